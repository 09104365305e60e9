//! Turns one process's records into entries of a trace, with a gap wherever some were lost.

use std::sync::Arc;

use monitor::trace::{Entry, Header as TraceHeader};
use monitor::{Event, Gap, Kind, Missing, Value};
use tracer_ebpf::maps::Process;
use tracer_ebpf::record::{Header, Transfer, kind, missed, via};

use super::identity::Identity;
use super::record::{Body, Record};

/// The kind of event that each kind of record stands for.
const KINDS: [(u16, Kind); 6] = [
    (kind::LAUNCH, Kind::Init),
    (kind::FORK, Kind::Fork),
    (kind::EXEC, Kind::Exec),
    (kind::EXIT, Kind::Exit),
    (kind::SEND, Kind::Send),
    (kind::RECV, Kind::Recv),
];

/// Says that some process has just lost events, ahead of the gap in its own trace.
pub(crate) fn loss_nearby(missed: u64, settled: u64) -> Gap {
    let kinds =
        KINDS.iter().filter(|&&(record, _)| missed & u64::from(missed::record(record)) != 0);
    let mut gap = Gap::new(Missing::Nearby);
    (gap.time, gap.kinds) = (settled, Some(kinds.map(|&(_, kind)| kind).collect()));
    gap
}

/// What decoding needs besides the process's own state.
pub(crate) struct Decoder {
    pub(crate) header: TraceHeader,
    /// Nothing was lost up to this time, except what has been reported.
    pub(crate) settled: u64,
    event: Event,
}

impl Decoder {
    pub(crate) fn new(capture: u32) -> Self {
        let header = TraceHeader::new(capture.into(), &["accepted", "peer", "local", "path"]);
        Self { header, settled: 0, event: Event::new("init") }
    }

    fn start(&mut self, kind: Kind, header: &Header) -> &mut Event {
        self.event
            .reset(kind.name())
            .set("time", header.time)
            .set("pid", header.pid)
            .set("tid", header.tid)
    }
}

/// What is remembered of a traced process.
#[derive(Debug)]
pub(crate) struct Subject {
    pid: u32,
    identity: Option<Arc<Identity>>,
    /// The user at its last `init` or `exec`. Other events carry theirs only if it differs.
    uid: Option<u32>,
    /// How much of its loss has been reported.
    lost: u32,
    missed: u16,
    has_begun: bool,
}

impl Subject {
    /// A process that is first heard of through a record of its own.
    pub(crate) fn new(pid: u32) -> Self {
        Self { pid, identity: None, uid: None, lost: 0, missed: 0, has_begun: false }
    }

    /// Gives `emit` what `record` stands for. For a fork, that includes the child's `init`, and
    /// the child is returned.
    #[inline]
    pub(crate) fn decode(
        &mut self,
        record: &Record<'_>,
        decoder: &mut Decoder,
        emit: &mut impl FnMut(Entry<'_>),
    ) -> Option<Self> {
        let header = &record.header;
        self.has_begun |= matches!(record.body, Body::Launch(_));
        if (header.lost, header.missed, true) != (self.lost, self.missed, self.has_begun) {
            self.catch_up(header.lost, header.missed, decoder.settled, emit);
        }
        let event = match &record.body {
            Body::Transfer { sends, transfer, data } => {
                describe_transfer(
                    decoder.start(if *sends { Kind::Send } else { Kind::Recv }, header),
                    transfer,
                    data,
                );
                decoder.header.annotate(&mut decoder.event);
                &mut decoder.event
            }
            Body::Launch(program) => {
                self.identity = Some(Identity::new(program).into());
                self.introduce(std::process::id(), header, decoder)
            }
            Body::Exec(program) => {
                (self.identity, self.uid) = (Some(Identity::new(program).into()), Some(header.uid));
                let event = decoder.start(Kind::Exec, header);
                Identity::describe(self.identity.as_deref(), event);
                event.set("uid", header.uid)
            }
            Body::Fork(fork) => decoder.start(Kind::Fork, header).set("child", fork.pid),
            Body::Exit(exit) => {
                let signal = exit.status & 0x7f;
                let code = if signal == 0 { exit.status >> 8 & 0xff } else { 128 + signal };
                decoder.start(Kind::Exit, header).set("code", code).set("signal", signal)
            }
            Body::ThreadExit => {
                emit(Entry::ThreadExit { pid: self.pid, tid: header.tid, time: header.time });
                return None;
            }
            Body::Notice => return None,
        };
        if self.uid != Some(header.uid) {
            event.set("uid", header.uid);
        }
        emit(Entry::Event(event));

        let Body::Fork(fork) = record.body else { return None };
        let mut child =
            Self { identity: self.identity.clone(), has_begun: true, ..Self::new(fork.pid) };
        emit(Entry::Event(child.introduce(
            self.pid,
            &Header { pid: fork.pid, tid: fork.pid, ..*header },
            decoder,
        )));
        Some(child)
    }

    fn introduce<'a>(
        &mut self,
        parent: u32,
        header: &Header,
        decoder: &'a mut Decoder,
    ) -> &'a mut Event {
        self.uid = Some(header.uid);
        let event = decoder.start(Kind::Init, header).set("parent", parent);
        Identity::describe(self.identity.as_deref(), event);
        event.set("uid", header.uid).set("attached", false)
    }

    /// Reports what the kernel's entry says was lost after the last record.
    #[expect(
        clippy::cast_possible_truncation,
        reason = "headers carry the low bits, and counts are compared modulo those"
    )]
    pub(crate) fn reconcile(
        &mut self,
        entry: &Process,
        settled: u64,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        self.catch_up(entry.lost as u32, entry.missed as u16, settled, emit);
    }

    /// Reports that the process has ended, although nothing says how.
    pub(crate) fn vanish(&mut self, settled: u64, emit: &mut impl FnMut(Entry<'_>)) {
        let everything = KINDS.iter().fold(0, |all, &(record, _)| all | missed::record(record));
        self.catch_up(self.lost, everything, settled, emit);
    }

    #[cold]
    fn catch_up(&mut self, lost: u32, missed: u16, settled: u64, emit: &mut impl FnMut(Entry<'_>)) {
        // Threads can commit their records in another order than they read the count.
        let newly_lost = u32::try_from(lost.wrapping_sub(self.lost).cast_signed()).unwrap_or(0);
        let news = missed & !self.missed;
        (self.lost, self.missed) = (self.lost.wrapping_add(newly_lost), self.missed | missed);
        let mut report = |cause, lost: u32, kinds, lasting| {
            let mut gap = Gap::new(cause);
            (gap.pid, gap.time, gap.lost, gap.kinds, gap.lasting) =
                (Some(self.pid), settled, lost.into(), Some(kinds), lasting);
            emit(Entry::Gap(&gap));
        };
        if !std::mem::replace(&mut self.has_begun, true) {
            report(Missing::Process, 0, vec![Kind::Init], false);
        }
        for (bit, cause) in
            [(missed::ASYNC_IO, Missing::AsyncIo), (missed::FOREIGN_ABI, Missing::Syscall)]
        {
            if news & bit != 0 {
                report(cause, 0, vec![Kind::Send, Kind::Recv], true);
            }
        }
        if news & missed::record(kind::THREAD_EXIT) != 0 {
            report(Missing::Threads, 0, Vec::new(), false);
        }
        if newly_lost > 0 || news & missed::record(kind::EXIT) != 0 {
            // The bits do not say which loss was of which kind, so each gap names them all.
            let kinds =
                KINDS[1..].iter().filter(|&&(record, _)| self.missed & missed::record(record) != 0);
            report(Missing::Events, newly_lost, kinds.map(|&(_, kind)| kind).collect(), false);
            if self.missed & missed::record(kind::EXEC) != 0 {
                self.identity = None;
            }
        }
    }
}

#[inline]
fn describe_transfer(event: &mut Event, transfer: &Transfer, data: &[u8]) {
    const UNKNOWN: Value<'_> = Value::Unknown(Missing::Field);
    let via = match transfer.via {
        via::TCP => "tcp".into(),
        via::UDP => "udp".into(),
        via::UNIX => "unix".into(),
        via::PIPE => "pipe".into(),
        via::FILE => "file".into(),
        via::TTY => "tty".into(),
        via::OTHER => "other".into(),
        _ => UNKNOWN,
    };
    let conn = if transfer.conn == 0 { UNKNOWN } else { transfer.conn.into() };
    event.set("fd", transfer.fd).set("via", via).set("conn", conn).set("len", transfer.len);
    if transfer.spliced != 0 {
        event.set("spliced", true);
    }
    if !data.is_empty() || transfer.len == 0 {
        event.set("data", data);
    }
}

//! Turns one process's records into entries of a trace, with a gap wherever some were lost.

use std::sync::Arc;

use foldhash::HashMap;
use monitor::trace::{Entry, Header as TraceHeader};
use monitor::{Event, Gap, Kind, Missing, Process, Value};
use tracer_ebpf::record::{Fork, Header, Transfer, kind, missed, via};

use super::identity;
use super::record::{Body, Record};
use crate::host::{Identity, Running};
use crate::kernel::Probes;

/// The kind of event that each kind of record stands for.
const KINDS: [(u16, Kind); 6] = [
    (kind::LAUNCH, Kind::Init),
    (kind::FORK, Kind::Fork),
    (kind::EXEC, Kind::Exec),
    (kind::EXIT, Kind::Exit),
    (kind::SEND, Kind::Send),
    (kind::RECV, Kind::Recv),
];

/// What keeps all of a process's later transfers from being seen.
const BLIND_SPOTS: [(u16, Missing); 3] = [
    (missed::ASYNC_IO, Missing::AsyncIo),
    (missed::FOREIGN_ABI, Missing::Syscall),
    (missed::ECHO, Missing::Echo),
];

fn kinds(missed: u16) -> Vec<Kind> {
    KINDS
        .iter()
        .filter(|&&(record, _)| missed & missed::record(record) != 0)
        .map(|&(_, kind)| kind)
        .collect()
}

/// What decoding needs besides the process's own state.
pub(crate) struct Decoder {
    header: TraceHeader,
    /// What /proc said of the processes that were attached to, by serial.
    attached: Arc<HashMap<u32, Running>>,
    /// Nothing was lost up to this time, except what has been reported.
    pub(crate) settled: u64,
    event: Event,
}

impl Decoder {
    pub(crate) fn header(capture: u32) -> TraceHeader {
        TraceHeader::new(capture.into(), &["accepted", "peer", "local", "path"])
    }

    pub(crate) fn new(capture: u32, attached: Arc<HashMap<u32, Running>>) -> Self {
        Self { header: Self::header(capture), attached, settled: 0, event: Event::new("init") }
    }

    fn start(&mut self, kind: Kind, time: u64, pid: u32, tid: u32) -> &mut Event {
        self.event.reset(kind.name()).set("time", time).set("pid", pid).set("tid", tid)
    }

    fn gap(&self, pid: u32, cause: Missing, lost: u32, kinds: Vec<Kind>, lasting: bool) -> Gap {
        let mut gap = Gap::new(cause);
        (gap.pid, gap.time, gap.lost, gap.kinds, gap.lasting) =
            (Some(pid), self.settled, lost.into(), Some(kinds), lasting);
        gap
    }
}

/// What is remembered of a traced process.
#[derive(Clone, Debug)]
pub(crate) struct Subject {
    pub(crate) serial: u32,
    pub(crate) tgid: u32,
    pub(crate) pid: u32,
    origin: Origin,
    pub(crate) born: u64,
    parent: Option<u32>,
    identity: Option<Arc<Identity>>,
    /// The user at its last `init` or `exec`. Other events carry theirs only if it differs.
    uid: Option<u32>,
    /// How much of its own loss has been reported, and of everyone's.
    lost: u32,
    missed: u16,
    mishaps: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Seen,
    /// It was already running, and these bits of [`missed`] held of it.
    Attached(u16),
    /// Its fork was lost.
    Unknown,
}

impl Subject {
    /// The process of which `record` is the first sign, unless that is a straggler.
    pub(crate) fn discover(
        record: &Record<'_>,
        decoder: &Decoder,
        probes: &Probes,
    ) -> Option<Self> {
        let header = &record.header;
        let subject =
            Self::new(Fork { serial: header.serial, pid: header.pid, tgid: header.tgid }, header);
        let running =
            || decoder.attached.get(&header.serial).cloned().or_else(|| newcomer(header, probes));
        Some(match &record.body {
            // A thread can report its end just after another has reported the process's.
            Body::ThreadExit if header.missed & missed::record(kind::LAUNCH) == 0 => return None,
            Body::Launch(program) => Self {
                parent: Some(std::process::id()),
                identity: Some(identity::of(program).into()),
                ..subject
            },
            Body::Exec(program) if header.missed & missed::BEGINNING != 0 => {
                Self { identity: Some(identity::of(program).into()), ..subject.attached(running()) }
            }
            _ if header.missed & missed::BEGINNING != 0 => subject.attached(running()),
            _ => Self { origin: Origin::Unknown, uid: None, ..subject },
        })
    }

    fn new(Fork { serial, pid, tgid }: Fork, at: &Header) -> Self {
        let (born, uid, mishaps) = (at.time, Some(at.uid), at.mishaps);
        Self {
            serial,
            tgid,
            pid,
            origin: Origin::Seen,
            born,
            parent: None,
            identity: None,
            uid,
            lost: 0,
            missed: 0,
            mishaps,
        }
    }

    fn attached(self, running: Option<Running>) -> Self {
        match running {
            Some(Running { identity, parent, uid, uses_io_uring, .. }) => {
                let origin = Origin::Attached(if uses_io_uring { missed::ASYNC_IO } else { 0 });
                Self { origin, identity, parent: Some(parent), uid: Some(uid), ..self }
            }
            None => Self { origin: Origin::Attached(0), ..self },
        }
    }

    /// The process's `init`, with the program that it runs now.
    pub(crate) fn init<'a>(&self, decoder: &'a mut Decoder) -> &'a mut Event {
        let known = |id: Option<u32>| id.map_or(Value::Unknown(Missing::Field), Value::from);
        let event = decoder
            .start(Kind::Init, self.born, self.pid, self.pid)
            .set("parent", known(self.parent));
        identity::describe(self.identity.as_deref(), event);
        event
            .set("uid", known(self.uid))
            .set("attached", matches!(self.origin, Origin::Attached(_)))
    }

    /// What `with` can read of the process.
    pub(crate) fn process(&self, decoder: &mut Decoder) -> Process {
        let mut process = Process::new();
        process.learn(self.init(decoder));
        process
    }

    /// Whether nothing that it did is missing.
    pub(crate) fn is_whole(&self) -> bool {
        self.missed & !missed::BEGINNING == 0 && self.origin != Origin::Unknown
    }

    /// Gives `emit` the start of the process's trace.
    pub(crate) fn begin(&mut self, decoder: &mut Decoder, emit: &mut impl FnMut(Entry<'_>)) {
        if self.origin == Origin::Unknown {
            return emit(Entry::Gap(&decoder.gap(
                self.pid,
                Missing::Process,
                0,
                vec![Kind::Init],
                false,
            )));
        }
        emit(Entry::Event(self.init(decoder)));
        if let Origin::Attached(missed) = self.origin {
            self.catch_up(0, missed, decoder, emit);
        }
    }

    /// Gives `emit` what `record` stands for, and returns any child that it introduces.
    ///
    /// `lost_kinds` gives the bits of [`missed`] for what all processes together have lost.
    #[inline]
    pub(crate) fn decode(
        &mut self,
        record: &Record<'_>,
        decoder: &mut Decoder,
        lost_kinds: impl FnOnce() -> u16,
        emit: &mut impl FnMut(Entry<'_>),
    ) -> Option<Self> {
        let header = &record.header;
        if header.mishaps > self.mishaps {
            self.mishaps = header.mishaps;
            emit(Entry::Gap(&decoder.gap(
                self.pid,
                Missing::Nearby,
                0,
                kinds(lost_kinds()),
                false,
            )));
        }
        if (header.lost, header.missed) != (self.lost, self.missed) {
            self.catch_up(header.lost, header.missed, decoder, emit);
        }
        let start =
            |decoder, kind| Decoder::start(decoder, kind, header.time, header.pid, header.tid);
        let event = match &record.body {
            Body::Transfer { sends, transfer, data } => {
                describe_transfer(
                    decoder.start(
                        if *sends { Kind::Send } else { Kind::Recv },
                        header.time,
                        header.pid,
                        header.tid,
                    ),
                    transfer,
                    data,
                );
                decoder.header.annotate(&mut decoder.event);
                &mut decoder.event
            }
            Body::Exec(program) => {
                (self.identity, self.uid) = (Some(identity::of(program).into()), Some(header.uid));
                let event = start(decoder, Kind::Exec);
                identity::describe(self.identity.as_deref(), event);
                event.set("uid", header.uid)
            }
            Body::Fork(fork) => start(decoder, Kind::Fork).set("child", fork.pid),
            Body::Exit(exit) => {
                let signal = exit.status & 0x7f;
                let code = if signal == 0 { exit.status >> 8 & 0xff } else { 128 + signal };
                start(decoder, Kind::Exit).set("code", code).set("signal", signal)
            }
            Body::ThreadExit => {
                emit(Entry::ThreadExit { pid: self.pid, tid: header.tid, time: header.time });
                return None;
            }
            Body::Attach(child) => {
                let running = decoder.attached.get(&child.serial).cloned();
                return Some(Self::new(*child, header).attached(running));
            }
            Body::Launch(_) | Body::Notice => return None,
        };
        if self.uid != Some(header.uid) {
            event.set("uid", header.uid);
        }
        emit(Entry::Event(event));
        let Body::Fork(child) = record.body else { return None };
        Some(Self {
            parent: Some(self.pid),
            identity: self.identity.clone(),
            ..Self::new(child, header)
        })
    }

    /// Reports that the process has ended, although nothing says how.
    pub(crate) fn vanish(&mut self, decoder: &Decoder, emit: &mut impl FnMut(Entry<'_>)) {
        let everything = KINDS.iter().fold(0, |all, &(record, _)| all | missed::record(record));
        self.catch_up(self.lost, everything, decoder, emit);
    }

    #[cold]
    fn catch_up(
        &mut self,
        lost: u32,
        missed: u16,
        decoder: &Decoder,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        // Threads can commit their records in another order than they read the count.
        let newly_lost = u32::try_from(lost.wrapping_sub(self.lost).cast_signed()).unwrap_or(0);
        let news = missed & !self.missed;
        (self.lost, self.missed) = (self.lost.wrapping_add(newly_lost), self.missed | missed);
        let pid = self.pid;
        let mut report = |cause, lost: u32, kinds, lasting| {
            emit(Entry::Gap(&decoder.gap(pid, cause, lost, kinds, lasting)))
        };
        for (bit, cause) in BLIND_SPOTS {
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

/// Looks up a process that has come into the target cgroup, if it is still there.
///
/// Its first record is older than this look, so an exec since then leaves its program unknown.
fn newcomer(first: &Header, probes: &Probes) -> Option<Running> {
    let mut running = Running::read(first.pid)?;
    // The probe learns of an exec only once the program is loaded, so this is asked first.
    let is_loading = Running::is_loading(first.pid);
    if probes.entry(first.tgid, first.serial)?.has_execed != 0 || is_loading {
        (running.identity, running.uid) = (None, first.uid);
    }
    Some(running)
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

//! Turns one process's records into entries of a trace, with a gap wherever some were lost.

use std::sync::Arc;

use monitor::internal::row::BlindSpot;
use monitor::trace::Entry;
use monitor::{Event, Kind, Missing, Process, Value};
use tracer_ebpf::operations::Hidden;
use tracer_ebpf::record::{Access, Fork, Header, Reap, Signal, Thread, kind, missed};

use super::context::DecodeContext;
use super::identity::Start;
use super::name_files::NameFiles;
use super::record::{Body, ExecRecord, Record};
use super::{access, arguments, identity, invocation};
use crate::os::{Identity, Running};
use crate::probes::kernel::Probes;
use crate::probes::kinds::{BLIND_SPOTS, hidden_by, lost_kinds, records_where};

/// What is remembered of a traced process.
#[derive(Clone, Debug)]
pub(crate) struct ProcessDecoder {
    pub(crate) serial: u32,
    pub(crate) tgid: u32,
    pub(crate) pid: u32,
    origin: Discovery,
    pub(crate) born: u64,
    parent: Option<u32>,
    identity: Option<Arc<Identity>>,
    /// The hosts file and the resolver's configuration that the process has read, if that is known.
    name_files: Option<Arc<NameFiles>>,
    /// What the command started with, if this process is the command.
    start: Option<Box<Start>>,
    /// The real and the effective user at its last `init` or `exec`. Other events carry theirs only if those
    /// differ.
    users: Option<[u32; 2]>,
    /// The process's own losses that have been reported so far, and the reported total for all
    /// processes.
    lost: u32,
    missed: u64,
    lost_records: u64,
    /// Whether the process has had a gap that `missed` does not show: for a skipped probe, or for an operation that
    /// it has submitted.
    has_other_gaps: bool,
    /// The closes that the process's latest call of exec causes if it succeeds.
    #[expect(
        clippy::box_collection,
        reason = "few processes have any, and every process has a decoder"
    )]
    closes: Option<Box<Vec<Event>>>,
}

/// How Onlooker came to know of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Discovery {
    Seen,
    /// The process was already running, and these bits of [`missed`] applied to it.
    Attached(u64),
    /// The process's fork was lost.
    Unknown,
    /// The process is the command, and its exec gave it privileges.
    Forbidden,
}

impl ProcessDecoder {
    /// A decoder for the process whose first record is `record`. Returns `None` for a late record
    /// of a process that has ended.
    ///
    /// `look_up` finds the program of a process that joined the target while it was running.
    pub(crate) fn discover(
        record: &Record<'_>,
        context: &DecodeContext,
        look_up: impl FnOnce() -> Option<Running>,
    ) -> Option<Self> {
        let header = &record.header;
        let Header { serial, pid, tgid, .. } = *header;
        let decoder = Self::new(Fork { serial, pid, tgid, inherits_perf_events: 0 }, header);
        let running = || context.attached.get(&header.serial).cloned().or_else(look_up);
        Some(match &record.body {
            // A thread's end, or a signal, can be reported just after the end of the process.
            Body::Thread(Thread { started: 0 }) | Body::Signal(_)
                if header.missed & missed::record(kind::LAUNCH) == 0 =>
            {
                return None;
            }
            Body::Launch(program) => Self {
                parent: context.launcher,
                identity: Some(identity::of(program).into()),
                start: Some(Start::of(program).into()),
                ..decoder
            },
            Body::Exec(program) if header.missed & missed::BEGINNING != 0 => {
                Self { identity: Some(identity::of(program).into()), ..decoder.attached(running()) }
            }
            _ if header.missed & missed::BEGINNING != 0 => decoder.attached(running()),
            _ if header.missed & missed::FORBIDDEN != 0 => {
                Self { origin: Discovery::Forbidden, ..decoder }
            }
            _ => Self { origin: Discovery::Unknown, users: None, ..decoder },
        })
    }

    fn new(Fork { serial, pid, tgid, .. }: Fork, at: &Header) -> Self {
        let (born, users, lost_records) = (at.time, Some(users(at)), at.lost_records);
        Self {
            serial,
            tgid,
            pid,
            origin: Discovery::Seen,
            born,
            parent: None,
            identity: None,
            start: None,
            name_files: None,
            users,
            lost: 0,
            missed: 0,
            lost_records,
            has_other_gaps: false,
            closes: None,
        }
    }

    fn attached(self, running: Option<Running>) -> Self {
        match running {
            Some(Running { identity, parent, users, uses_io_uring, .. }) => {
                let origin = Discovery::Attached(if uses_io_uring { missed::ASYNC_IO } else { 0 });
                Self { origin, identity, parent: Some(parent), users: Some(users), ..self }
            }
            None => Self { origin: Discovery::Attached(0), ..self },
        }
    }

    /// The process's `init`, with the program that it runs now.
    pub(crate) fn init<'a>(&self, context: &'a mut DecodeContext) -> &'a mut Event {
        let known = |id: Option<u32>| id.map_or(Value::Unknown(Missing::Field), Value::from);
        let event = context
            .start(Kind::Init, self.born, self.pid, self.pid)
            .set("parent", known(self.parent));
        identity::describe(self.identity.as_deref(), event);
        let [uid, euid] = [0, 1].map(|index| known(self.users.map(|users| users[index])));
        event.set("uid", uid).set("euid", euid);
        self.start.iter().for_each(|start| start.describe(event));
        event.set("attached", self.is_attached())
    }

    /// What `with` can read of the process.
    pub(crate) fn process(&self, context: &mut DecodeContext) -> Process {
        let mut process = Process::new();
        process.learn(self.init(context));
        process
    }

    pub(crate) fn is_attached(&self) -> bool {
        matches!(self.origin, Discovery::Attached(_))
    }

    /// Whether nothing that the process did is missing.
    pub(crate) fn misses_nothing(&self) -> bool {
        self.missed & !(missed::BEGINNING | missed::CONCURRENT) == 0
            && self.origin != Discovery::Unknown
            && !self.has_other_gaps
    }

    /// Makes the process's next record report again whether its calls can overlap.
    pub(crate) fn forget_threads(&mut self) {
        self.missed &= !missed::CONCURRENT;
    }

    /// Gives `emit` the start of the process's trace.
    pub(crate) fn begin(&mut self, context: &mut DecodeContext, emit: &mut impl FnMut(Entry<'_>)) {
        if self.origin == Discovery::Forbidden {
            return;
        }
        if self.origin == Discovery::Unknown {
            return emit(Entry::Gap(&context.gap(
                self.pid,
                Missing::Process,
                0,
                vec![Kind::Init],
                false,
            )));
        }
        emit(Entry::Event(self.init(context)));
        if self.is_attached() && context.inquiries.names {
            self.name_files = Some(context.name_files.of_running(self.pid).into());
        }
        if let Discovery::Attached(missed) = self.origin {
            self.catch_up(0, missed, context, emit);
        }
    }

    /// Gives `emit` what `record` stands for, and returns any child that it introduces.
    ///
    /// `all_missed` gives the bits of [`missed`] for what all processes together have lost.
    #[inline]
    pub(crate) fn decode(
        &mut self,
        record: &Record<'_>,
        context: &mut DecodeContext,
        all_missed: impl FnOnce() -> u64,
        emit: &mut impl FnMut(Entry<'_>),
    ) -> Option<Self> {
        let header = &record.header;
        self.report_header(header, context, all_missed, emit);
        let event = match &record.body {
            Body::Access(accessed) => {
                context.start_for(header)?;
                access::describe(accessed, &mut context.event, &mut context.texts);
                if context.inquiries.names && accessed.access.flags & Access::ACCEPTED == 0 {
                    context.name_files.take(&mut context.event, &mut self.name_files);
                }
                if accessed.access.flags & Access::ON_EXEC != 0 {
                    self.keep_until_exec(&context.event);
                    return None;
                }
                &mut context.event
            }
            Body::Arguments(values, access) => {
                let kind = context.start_for(header)?.kind()?;
                let (call, event) =
                    (context.calls.get(access.access.call, kind)?, &mut context.event);
                arguments::describe(call, values, access, event, &mut context.texts);
                // The call may have been timed for the sake of another kind.
                if !kind.row().takes_time {
                    event.set_began(None);
                }
                if kind == Kind::Setuid {
                    let [euid, egid] = header.effective;
                    event.set("uid", header.uid).set("euid", euid).set("egid", egid);
                }
                &mut context.event
            }
            Body::Exec(program) => {
                self.close_on_exec(program, header, emit);
                (self.identity, self.users) =
                    (Some(identity::of(program).into()), Some(users(header)));
                let event = context.start_for(header)?;
                identity::describe(self.identity.as_deref(), event);
                event.set("uid", header.uid).set("euid", header.effective[0]);
                Start::of(program).describe(event);
                event
            }
            Body::Fork(fork) => context.start_for(header)?.set("child", fork.pid),
            Body::Exit(exit) => {
                let signal = exit.status & 0x7f;
                let code = if signal == 0 { exit.status >> 8 & 0xff } else { 128 + signal };
                context.start_for(header)?.set("code", code).set("signal", signal)
            }
            Body::Signal(signal) => describe_signal(signal, context.start_for(header)?),
            Body::Reap(Reap { child: Reap::PERHAPS }) => {
                let gap = context.gap(self.pid, Missing::Wait, 0, vec![Kind::Reap], false);
                emit(Entry::Gap(&gap));
                return None;
            }
            Body::Reap(Reap { child: 0 }) => {
                context.start_for(header)?.set("child", Value::Unknown(Missing::Field))
            }
            Body::Reap(Reap { child }) => context.start_for(header)?.set("child", *child),
            Body::Invocation(invocation, bytes) => {
                context.start_for(header)?;
                let function = context.functions.get(invocation.function as usize)?;
                invocation::describe(
                    function,
                    header.kind == kind::RETURN,
                    invocation,
                    bytes,
                    &mut context.event,
                );
                &mut context.event
            }
            Body::Thread(Thread { started }) => {
                let (pid, time) = (self.pid, header.time);
                emit(match u32::try_from(*started) {
                    Ok(tid @ 1..) => Entry::ThreadStart { pid, tid, time },
                    _ => Entry::ThreadExit { pid, tid: header.tid, time },
                });
                return None;
            }
            Body::Attach(child) => {
                let running = context.attached.get(&child.serial).cloned();
                return Some(Self::new(*child, header).attached(running));
            }
            &Body::Hidden(hidden) => {
                self.hide(hidden, context, emit);
                return None;
            }
            Body::Launch(_) | Body::Session(_) | Body::Notice => return None,
        };
        if self.users != Some(users(header)) {
            event.set("uid", header.uid).set("euid", header.effective[0]);
        }
        emit(Entry::Event(event));
        let Body::Fork(child) = record.body else { return None };
        Some(Self {
            parent: Some(self.pid),
            identity: self.identity.clone(),
            name_files: self.name_files.clone(),
            ..Self::new(child, header)
        })
    }

    /// Gives `emit` what `header` says has changed since the previous record: losses, and a second thread.
    #[inline]
    fn report_header(
        &mut self,
        header: &Header,
        context: &mut DecodeContext,
        all_missed: impl FnOnce() -> u64,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        if header.lost_records > self.lost_records {
            self.lost_records = header.lost_records;
            emit(Entry::Gap(&context.gap(
                self.pid,
                Missing::Nearby,
                0,
                lost_kinds(all_missed()),
                false,
            )));
        }
        if (header.lost, header.missed) != (self.lost, self.missed) {
            if header.missed & !self.missed & missed::CONCURRENT != 0 {
                emit(Entry::Concurrent { pid: self.pid, time: header.time });
            }
            self.catch_up(header.lost, header.missed, context, emit);
        }
    }

    /// Keeps a `close` that happens only if the exec that has begun succeeds.
    fn keep_until_exec(&mut self, close: &Event) {
        let closes = self.closes.get_or_insert_default();
        closes.drain(..closes.partition_point(|earlier| earlier.time() < close.time()));
        closes.push(close.clone());
    }

    fn close_on_exec(
        &mut self,
        program: &ExecRecord<'_>,
        exec: &Header,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        let closes = self.closes.take().into_iter().flat_map(|closes| *closes);
        for mut close in closes.filter(|close| close.time() == program.attempt) {
            emit(Entry::Event(close.set("time", exec.time).set("tid", exec.tid)));
        }
    }

    /// Reports the events that the process's submitted operations can hide from now on.
    #[cold]
    fn hide(&mut self, hidden: Hidden, context: &DecodeContext, emit: &mut impl FnMut(Entry<'_>)) {
        for (records, only_files) in [(hidden.anywhere, false), (hidden.in_files, true)] {
            let mut gap = context.gap(self.pid, Missing::AsyncIo, 0, lost_kinds(records), true);
            gap.only_files = only_files;
            if records != 0 {
                emit(Entry::Gap(&gap));
            }
        }
        self.has_other_gaps = true;
    }

    /// Reports that the kernel may have skipped the probes for these `records`, as bits of [`missed`].
    #[cold]
    pub(crate) fn skip(
        &mut self,
        records: u64,
        context: &DecodeContext,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        let hides = |kind| records & missed::record(kind) != 0;
        let mut gap = context.gap(self.pid, Missing::Skipped, 0, lost_kinds(records), false);
        // To name `exit` would be to say that the process has ended.
        gap.kinds.take_if(|_| hides(kind::EXIT));
        emit(Entry::Gap(&gap));
        if hides(kind::THREAD) {
            emit(Entry::Gap(&context.gap(self.pid, Missing::Threads, 0, Vec::new(), false)));
        }
        if hides(kind::EXEC) {
            self.identity = None;
        }
        self.has_other_gaps = true;
        if records & missed::ASYNC_IO != 0 {
            let gap =
                context.gap(self.pid, Missing::Skipped, 0, hidden_by(BlindSpot::AsyncIo), true);
            emit(Entry::Gap(&gap));
        }
    }

    /// Reports that the process has ended, although no record says how.
    pub(crate) fn end_without_exit(
        &mut self,
        context: &DecodeContext,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        self.catch_up(self.lost, records_where(|_| true), context, emit);
    }

    #[cold]
    fn catch_up(
        &mut self,
        lost: u32,
        missed: u64,
        context: &DecodeContext,
        emit: &mut impl FnMut(Entry<'_>),
    ) {
        // Threads can commit their records in another order than they read the count.
        let newly_lost = u32::try_from(lost.wrapping_sub(self.lost).cast_signed()).unwrap_or(0);
        let newly_missed = missed & !self.missed;
        (self.lost, self.missed) = (self.lost.wrapping_add(newly_lost), self.missed | missed);
        let pid = self.pid;
        let mut report = |cause, lost: u32, kinds, lasting| {
            emit(Entry::Gap(&context.gap(pid, cause, lost, kinds, lasting)))
        };
        for (spot, bit, cause) in BLIND_SPOTS {
            if newly_missed & bit != 0 {
                report(cause, 0, hidden_by(spot), true);
            }
        }
        if newly_missed & missed::FORBIDDEN != 0 {
            return report(Missing::Forbidden, newly_lost, Kind::ALL.to_vec(), false);
        }
        if newly_missed & missed::record(kind::THREAD) != 0 {
            report(Missing::Threads, 0, Vec::new(), false);
        }
        if newly_lost > 0 || newly_missed & missed::record(kind::EXIT) != 0 {
            // The bits do not say which loss was of which kind, so each gap names them all.
            report(
                Missing::Events,
                newly_lost,
                lost_kinds(self.missed & !missed::record(kind::LAUNCH)),
                false,
            );
            if self.missed & missed::record(kind::EXEC) != 0 {
                self.identity = None;
            }
        }
    }
}

fn describe_signal<'a>(signal: &Signal, event: &'a mut Event) -> &'a mut Event {
    event.set("signal", signal.number);
    for (field, pid) in [("sender", signal.sender), ("child", signal.child)] {
        if pid != 0 {
            event.set(field, pid);
        }
    }
    event
}

/// The real and the effective user of a record's thread.
#[inline]
fn users(header: &Header) -> [u32; 2] {
    [header.uid, header.effective[0]]
}

/// Looks up a process that has come into the target cgroup, if it is still there.
///
/// The process's first record is older than this look-up, so an exec in between leaves its program
/// unknown.
pub(crate) fn read_new_process(first: &Header, probes: &Probes) -> Option<Running> {
    let mut running = Running::read(first.pid)?;
    running.uses_io_uring &= !probes.sees_operations();
    // The probe learns of an exec only once the program is loaded, so check for a loading program first.
    let is_loading = Running::is_loading(first.pid);
    if probes.entry(first.tgid, first.serial)?.has_execed != 0 || is_loading {
        (running.identity, running.users) = (None, users(first));
    }
    Some(running)
}

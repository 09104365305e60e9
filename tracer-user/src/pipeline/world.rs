//! The real [`World`] of a worker's tracers. It decodes their records into the sink, and queues their
//! mail.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use monitor::internal::Scope;
use monitor::trace::Entry;
use monitor::{Process, Spec, Unit};
use tracer_ebpf::survey::SurveyedSocket;

use super::choreography::{Message, TracerId, World};
use super::cutoff::Cutoff;
use super::sink::WorkerSink;
use super::task::Task;
use crate::probes::kernel::Probes;
use crate::probes::offload;
use crate::probes::records::{
    Body, DecodeContext, HeldWrites, ProcessDecoder, Record, SkipLog, SocketHistory,
    read_new_process,
};
use crate::probes::uprobes::{Coverage, Placer, ProbeGap};

pub(super) type Mail = (TracerId, Message<Traced, Bytes>);

/// What a tracer keeps of a process.
#[derive(Clone, Debug)]
pub(super) struct Traced {
    decoder: ProcessDecoder,
    /// The time of the process's fork, or of the exec at which it moved to another tracer.
    since: u64,
    /// The time by which the process's last entry was ordered. It never goes back.
    clock: u64,
    /// The time of the process's last record.
    latest: u64,
    /// Whether the kernel may have skipped a step of the process's inline properties.
    has_missed_steps: bool,
    /// Whether a `per tree` monitor may be watching the process, so that its children must keep its
    /// tracer.
    is_in_tree: bool,
    /// Whether the process's trace has begun, under this tracer or another.
    has_begun: bool,
    /// The inline properties that monitors have taken over.
    woken: u64,
    /// Tracks when the process's function probes are in place. Present only if functions are probed.
    coverage: Option<Box<Coverage>>,
    /// Present once the process has been surveyed.
    sockets: Option<Box<SocketHistory>>,
}

/// All that a worker's tracers act on: the probes, the decoding context, the outboxes and the sink.
pub(super) struct WorkerState {
    pub(super) probes: Arc<Probes>,
    pub(super) placer: Option<Arc<Placer>>,
    pub(super) spec: Spec,
    pub(super) context: DecodeContext,
    /// The unsent mail for each worker.
    pub(super) outboxes: Vec<VecDeque<Mail>>,
    pub(super) sink: WorkerSink,
    pub(super) cutoff: Arc<Cutoff>,
    /// See [`super::SessionPlan::ignores_connections`].
    pub(super) ignores_connections: bool,
    pub(super) skips: SkipLog,
    /// The start of the last pass over the ring.
    pub(super) settled: u64,
    /// The last pass read every call that began before this time.
    pub(super) horizon: u64,
    /// No write that is held back for its socket is older than this. Time does not settle beyond it.
    pub(super) held_write: Option<u64>,
    pub(super) failure: Option<anyhow::Error>,
}

impl WorkerState {
    /// Called just before `tracer` is started for `traced`.
    pub(super) fn hold(&mut self, tracer: TracerId, traced: &Traced) {
        self.sink.hold(tracer, traced.since, self.has_trees());
    }

    /// Lets time pass as if a pass had ended here, if that costs no message to another thread.
    pub(super) fn settle_within_pass(&mut self, settled: u64, horizon: u64) {
        if self.held_write.is_none()
            && self.sink.has_own_analyser()
            && settled >= self.settled
            && horizon > self.horizon
        {
            (self.settled, self.horizon) = (settled, horizon);
            self.sink.advance(settled, horizon);
        }
    }

    /// Reports what the end of the watch leaves unknown of a process. If it `is_gone`, it has ended
    /// without an exit record, and the probes have not noted the loss of one.
    pub(super) fn leave(&mut self, tracer: TracerId, traced: &mut Traced, is_gone: bool) {
        self.release_writes_until(tracer, traced, u64::MAX);
        let order = self.prepare(tracer, traced, self.settled);
        if is_gone {
            traced
                .decoder
                .end_without_exit(&self.context, &mut |entry| self.sink.take(tracer, order, entry));
        } else if let Some(coverage) = &mut traced.coverage {
            coverage
                .stop(self.context.settled, self.gap_reporter(tracer, order, traced.decoder.pid));
        }
    }

    /// Looks at the process's sockets, and reports what waits in them. `found` is an empty buffer.
    pub(super) fn survey(
        &mut self,
        tracer: TracerId,
        traced: &mut Traced,
        found: &mut Vec<SurveyedSocket>,
        is_last: bool,
    ) {
        // A tracer that has yet to catch up may still get earlier events.
        if !traced.has_begun || self.sink.held_since(tracer).is_some() {
            return;
        }
        let start = self.probes.clock.now();
        if let Err(error) = self.probes.survey(traced.decoder.tgid, traced.decoder.serial, found) {
            self.failure.get_or_insert(error);
        }
        let survey = (&found[..], [start, self.probes.clock.now()], is_last);
        let time = self.settled.max(traced.latest).min(self.cutoff.time());
        let order = self.prepare(tracer, traced, time);
        let emit = |event: &_| self.sink.take(tracer, order, Entry::Event(event));
        traced.sockets.get_or_insert_default().take(
            survey,
            (&traced.decoder, time),
            &mut self.context,
            emit,
        );
    }

    /// Readies the decoder for a record of this time, and gives the time to order its entries by.
    #[inline]
    fn prepare(&mut self, tracer: TracerId, traced: &mut Traced, time: u64) -> u64 {
        let held_since = self.sink.held_since(tracer);
        self.context.settled =
            held_since.unwrap_or(u64::MAX).min(self.settled).min(self.cutoff.time());
        let order = if held_since.is_some() { time } else { self.sink.ring_order(time) };
        traced.clock = traced.clock.max(order);
        traced.clock
    }

    /// Gives the process a gap if a probe may have been skipped between its last record and `time`.
    #[inline]
    fn account_for_skips(&mut self, tracer: TracerId, traced: &mut Traced, time: u64, order: u64) {
        if let Err(error) = self.skips.check(&self.probes, time) {
            self.failure.get_or_insert(error);
        }
        let records = self.skips.between(std::mem::replace(&mut traced.latest, time), time);
        if records == 0 {
            return;
        }
        traced
            .decoder
            .skip(records, &self.context, &mut |entry| self.sink.take(tracer, order, entry));
        traced.has_missed_steps |= records & offload::STEPPED != 0;
        if let Some(coverage) = &mut traced.coverage {
            coverage.miss(records, self.gap_reporter(tracer, order, traced.decoder.pid));
        }
    }

    /// Calls `act` with the process's held writes, if it can have any, and analyses the records that it gives.
    fn release_writes(
        &mut self,
        tracer: TracerId,
        traced: &mut Traced,
        act: impl FnOnce(&mut HeldWrites) -> Vec<Vec<u8>>,
    ) {
        // While they are taken out, the released records are not held again.
        let Some(mut held) = traced.coverage.as_mut().and_then(|own| own.held.take()) else {
            return;
        };
        for bytes in act(&mut held) {
            if let Some(released) = Record::parse(&bytes) {
                self.analyse(tracer, traced, &released);
            }
        }
        self.held_write = self.held_write.into_iter().chain(held.since()).min();
        if let Some(coverage) = &mut traced.coverage {
            coverage.held = Some(held);
        }
    }

    /// Analyses the plaintext that cannot wait beyond `record`, and returns whether `record` has to wait itself.
    #[inline(never)]
    fn holds_back(&mut self, tracer: TracerId, traced: &mut Traced, record: &Record<'_>) -> bool {
        let mut is_held = false;
        self.release_writes(tracer, traced, |held| {
            let released = held.release_before(record);
            is_held = held.hold(record);
            released
        });
        is_held
    }

    /// Stops waiting for the socket of the writes that the process has made up to `time`.
    pub(super) fn release_writes_until(
        &mut self,
        tracer: TracerId,
        traced: &mut Traced,
        time: u64,
    ) {
        self.release_writes(tracer, traced, |held| {
            if held.since().is_some_and(|since| since <= time) {
                held.release()
            } else {
                Vec::new()
            }
        });
    }

    fn cover(
        &self,
        decoder: &ProcessDecoder,
        parent: Option<(&Coverage, &Record<'_>)>,
    ) -> Option<Box<Coverage>> {
        self.placer.as_ref().map(|placer| Coverage::new(placer, decoder, parent).into())
    }

    fn gap_reporter(&mut self, tracer: TracerId, order: u64, pid: u32) -> impl FnMut(ProbeGap) {
        move |ProbeGap { kinds, cause, conn, is_lasting }| {
            let mut gap = self.context.gap(pid, cause, 0, kinds.to_vec(), is_lasting);
            (gap.conn, gap.accepted) = conn.unzip();
            self.sink.take(tracer, order, Entry::Gap(&gap));
        }
    }

    /// Whether any property may apply to the process. With `unit`, only the properties of that unit
    /// count.
    fn selects(&self, process: &Process, unit: Option<Unit>) -> bool {
        let mut relevant = self
            .spec
            .properties()
            .iter()
            .filter(|property| unit.is_none_or(|unit| property.unit() == unit));
        relevant.any(|property| property.selects(process) != Ok(false))
    }

    fn has_trees(&self) -> bool {
        self.spec.properties().iter().any(|property| property.unit() == Unit::Tree)
    }

    fn note_tree(&mut self, traced: &mut Traced) {
        if !traced.is_in_tree && self.has_trees() {
            let process = traced.decoder.process(&mut self.context);
            traced.is_in_tree = self.selects(&process, Some(Unit::Tree));
        }
    }
}

impl World for WorkerState {
    type State = Traced;
    type Event<'a> = Record<'a>;
    type Kept = Bytes;

    fn keep(record: &Record<'_>) -> Bytes {
        Bytes::copy_from_slice(record.bytes)
    }

    fn view(kept: &Bytes) -> Option<Record<'_>> {
        Record::parse(kept)
    }

    fn send(&mut self, to: TracerId, message: Message<Traced, Bytes>) {
        if let Message::Start { state, .. } = &message {
            self.sink.open(to, state.since);
        }
        let worker = to.worker(self.outboxes.len());
        self.outboxes[worker].push_back((to, message));
    }

    fn preempt(&mut self, traced: &Traced, tracer: TracerId) {
        if let Err(error) =
            self.probes.preempt(traced.decoder.tgid, traced.decoder.serial, tracer.0)
        {
            self.failure.get_or_insert(error);
        }
    }

    fn discover(&mut self, record: &Record<'_>) -> Option<Traced> {
        let decoder = ProcessDecoder::discover(record, &self.context, || {
            read_new_process(&record.header, &self.probes)
        })?;
        let coverage = self.cover(&decoder, None);
        Some(Traced {
            since: decoder.born,
            latest: decoder.born,
            has_missed_steps: false,
            decoder,
            clock: 0,
            is_in_tree: false,
            has_begun: false,
            woken: 0,
            sockets: None,
            coverage,
        })
    }

    fn introduce(&mut self, tracer: TracerId, traced: &mut Traced) {
        let has_moved = std::mem::replace(&mut traced.has_begun, true);
        if has_moved {
            // The new analyser needs the process's identity. No property selects the program that the
            // process runs before this exec.
            traced.decoder.forget_threads();
            let init = traced.decoder.init(&mut self.context).set("attached", true);
            return self.sink.analyse(tracer, Entry::Event(init));
        }
        log::debug!("following process {}", traced.decoder.pid);
        self.note_tree(traced);
        let order = self.prepare(tracer, traced, traced.decoder.born);
        traced.decoder.begin(&mut self.context, &mut |entry| self.sink.take(tracer, order, entry));
        if let Some(coverage) = &mut traced.coverage {
            coverage.after(
                None,
                traced.decoder.born,
                self.gap_reporter(tracer, order, traced.decoder.pid),
            );
        }
    }

    #[inline]
    fn analyse(
        &mut self,
        tracer: TracerId,
        traced: &mut Traced,
        record: &Record<'_>,
    ) -> Option<Traced> {
        if traced.coverage.is_some() && self.holds_back(tracer, traced, record) {
            return None;
        }
        let order = self.prepare(tracer, traced, record.header.time);
        self.account_for_skips(tracer, traced, record.header.time, order);
        if self.failure.is_some() {
            return None;
        }
        let is_watched = record.header.time <= self.cutoff.time();
        if let Some(coverage) = traced.coverage.as_mut().filter(|_| is_watched) {
            coverage.before(record, self.gap_reporter(tracer, order, record.header.pid));
        }
        let all_missed = || self.probes.shared.counts().missed;
        let mut handover =
            offload::handover(&record.header, &mut traced.woken, traced.has_missed_steps);
        let child = traced.decoder.decode(record, &mut self.context, all_missed, &mut |entry| {
            // A loss before this record does not concern a monitor that takes over at this record.
            let is_loss = matches!(entry, Entry::Gap(gap) if !gap.lasting);
            if let Some(handover) = handover.take_if(|_| !is_loss) {
                self.sink.hand_over(tracer, order, handover);
            }
            self.sink.take(tracer, order, entry)
        });
        if let Some(handover) = handover {
            self.sink.hand_over(tracer, order, handover);
        }
        if let Some(coverage) = traced.coverage.as_mut().filter(|_| is_watched) {
            coverage.after(
                Some(record),
                record.header.time,
                self.gap_reporter(tracer, order, record.header.pid),
            );
        }
        if self.ignores_connections
            && let Some(connection) = self.sink.take_ignorable()
            && connection.pid == traced.decoder.pid
            && let Err(error) = self.probes.ignore(traced.decoder.serial, connection)
        {
            self.failure.get_or_insert(error);
        }
        if matches!(record.body, Body::Exec(_)) || !traced.decoder.misses_nothing() {
            self.note_tree(traced);
        }
        // A child that may go to another worker must still be listed after its fork.
        child.map(|decoder| Traced {
            since: decoder.born,
            latest: decoder.born,
            has_missed_steps: false,
            coverage: self.cover(&decoder, traced.coverage.as_deref().zip(Some(record))),
            decoder,
            clock: order + u64::from(!traced.is_in_tree),
            is_in_tree: traced.is_in_tree,
            has_begun: false,
            woken: 0,
            sockets: None,
        })
    }

    /// Without properties every process is its own component, which spreads them over the rings.
    fn instruments_child(&mut self, child: &Traced) -> bool {
        let process = child.decoder.process(&mut self.context);
        !child.is_in_tree && (self.spec.properties().is_empty() || self.selects(&process, None))
    }

    /// A process can move only while it has no monitor, and no gap that a later monitor must be given.
    fn instruments_exec(
        &mut self,
        tracer: TracerId,
        traced: &mut Traced,
        exec: &Record<'_>,
    ) -> bool {
        let mut next = traced.decoder.clone();
        next.decode(exec, &mut self.context, || 0, &mut |_| {});
        if traced.is_in_tree || !next.misses_nothing() {
            return false;
        }
        let (before, after) =
            (traced.decoder.process(&mut self.context), next.process(&mut self.context));
        let moves = !self.selects(&before, None)
            && self.selects(&after, None)
            && !traced.coverage.as_ref().is_some_and(|coverage| coverage.is_blind())
            && self.sink.held_since(tracer).is_none();
        if moves {
            self.sink.run(Task::Release(Scope(tracer.0), traced.decoder.pid));
            traced.since = exec.header.time;
            traced.clock += 1;
            traced.is_in_tree = self.selects(&after, Some(Unit::Tree));
        }
        moves
    }

    fn caught_up(&mut self, tracer: TracerId) {
        self.sink.release(tracer);
    }
}

//! Where a worker's decoded entries go: to its analyser, and to the session if that merges them.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use anyhow::Result;
use foldhash::HashMap;
use monitor::internal::{Analyser, Ignorable, Scope};
use monitor::offload::Handover;
use monitor::trace::Entry;

use super::choreography::TracerId;
use super::cutoff::Cutoff;
use super::owned::spare_event;
use super::progress::ProgressReporter;
use super::task::{AnalyserThread, Task, send_results};
use super::{OwnedEntry, SessionMessage, SessionPlan, Totals};

/// Passes a worker's entries to its analyser and to its progress reports.
pub(super) struct WorkerSink {
    analyser: AnalyserLocation,
    progress: ProgressReporter,
    session: SyncSender<SessionMessage>,
    cutoff: Arc<Cutoff>,
    /// The latest time in the ring so far, which orders entries as the ring does.
    ring_clock: u64,
    /// The tracers that have not caught up.
    holds: HashMap<TracerId, Hold>,
}

/// Where the worker's analyser runs.
enum AnalyserLocation {
    /// There is nothing to check.
    Nowhere,
    Here(Box<Analyser>),
    Thread(AnalyserThread),
}

/// A tracer in priority mode.
struct Hold {
    /// The time of the tracer's first event. Any later event may still be on its way to the tracer.
    since: u64,
    /// Present only with a `per tree` property. Priority mode puts one process's routed events before
    /// another's earlier direct events, so the entries wait here to be put back in order.
    entries: Option<Vec<(u64, Held)>>,
}

enum Held {
    Entry(OwnedEntry),
    Handover(Handover),
}

impl WorkerSink {
    pub(super) fn new(
        plan: &SessionPlan,
        analyser: Analyser,
        progress: ProgressReporter,
        session: SyncSender<SessionMessage>,
        cutoff: Arc<Cutoff>,
    ) -> io::Result<Self> {
        let analyser = match (plan.spec.properties(), plan.is_analysis_external) {
            ([], _) => AnalyserLocation::Nowhere,
            (_, false) => AnalyserLocation::Here(analyser.into()),
            (_, true) => AnalyserLocation::Thread(AnalyserThread::start(
                analyser,
                cutoff.clone(),
                session.clone(),
            )?),
        };
        Ok(Self { analyser, progress, session, cutoff, ring_clock: 0, holds: HashMap::default() })
    }

    /// Takes an entry of `tracer`, which is to be merged with other workers' at the time `order`.
    #[inline]
    pub(super) fn take(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
        let time = match entry {
            Entry::Event(event) => event.time(),
            Entry::ThreadStart { time, .. }
            | Entry::ThreadExit { time, .. }
            | Entry::Concurrent { time, .. } => time,
            _ => 0,
        };
        if time > self.cutoff.time() {
            return;
        }
        match self.held_entries(tracer) {
            Some(held) => held.extend(OwnedEntry::new(entry).map(|own| (order, Held::Entry(own)))),
            None => self.deliver(tracer, order, entry),
        }
    }

    /// Takes a hand-over from the kernel, which goes before the event that caused it.
    #[cold]
    pub(super) fn hand_over(&mut self, tracer: TracerId, order: u64, handover: Handover) {
        match self.held_entries(tracer) {
            Some(held) => held.push((order, Held::Handover(handover))),
            None => self.run(Task::TakeOver(Scope(tracer.0), handover)),
        }
    }

    #[inline]
    fn held_entries(&mut self, tracer: TracerId) -> Option<&mut Vec<(u64, Held)>> {
        self.holds.get_mut(&tracer)?.entries.as_mut()
    }

    #[inline]
    fn deliver(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
        self.analyse(tracer, entry);
        if self.progress.add(order, entry) {
            self.report(None);
        }
    }

    /// Gives `entry` to the analyser alone.
    #[inline]
    pub(super) fn analyse(&mut self, tracer: TracerId, entry: Entry<'_>) {
        match &mut self.analyser {
            AnalyserLocation::Nowhere => {}
            AnalyserLocation::Here(analyser) => {
                self.cutoff.judge(analyser, Scope(tracer.0), entry);
                send_results(analyser, &self.session);
            }
            AnalyserLocation::Thread(thread) => {
                if let Some(owned) = OwnedEntry::new(entry) {
                    thread.submit(Task::Take(Scope(tracer.0), owned));
                }
            }
        }
    }

    pub(super) fn run(&mut self, task: Task) {
        match &mut self.analyser {
            AnalyserLocation::Nowhere => {}
            AnalyserLocation::Here(analyser) => {
                task.run(analyser, &self.cutoff, &self.session, &mut spare_event())
            }
            AnalyserLocation::Thread(thread) => thread.submit(task),
        }
    }

    /// Whether an analyser runs on the worker's thread.
    pub(super) fn has_own_analyser(&self) -> bool {
        matches!(self.analyser, AnalyserLocation::Here(_))
    }

    /// See [`Analyser::take_ignorable`]. An analyser on another thread gives none.
    #[inline]
    pub(super) fn take_ignorable(&mut self) -> Option<Ignorable> {
        let AnalyserLocation::Here(analyser) = &mut self.analyser else { return None };
        analyser.take_ignorable()
    }

    /// Notes that a record with this time has been read from the ring.
    #[inline]
    pub(super) fn note_record(&mut self, time: u64) {
        self.ring_clock = self.ring_clock.max(time);
    }

    /// The time by which to order an entry that is read now, and has this `time` of its own.
    #[inline]
    pub(super) fn ring_order(&self, time: u64) -> u64 {
        time.max(self.ring_clock)
    }

    /// This worker has sent the message that starts `tracer`, whose first event has the time `since`.
    pub(super) fn open(&mut self, tracer: TracerId, since: u64) {
        self.progress.opened(tracer, since);
    }

    /// `tracer` starts on this worker, and has yet to catch up with what has happened `since`.
    pub(super) fn hold(&mut self, tracer: TracerId, since: u64, has_trees: bool) {
        self.holds.insert(tracer, Hold { since, entries: has_trees.then(Vec::new) });
    }

    /// The time of the first event of `tracer`, if the tracer has not caught up yet.
    #[inline]
    pub(super) fn held_since(&self, tracer: TracerId) -> Option<u64> {
        self.holds.get(&tracer).map(|hold| hold.since)
    }

    /// Delivers the held entries of `tracer` in order, now that the tracer has caught up.
    pub(super) fn release(&mut self, tracer: TracerId) {
        let mut entries =
            self.holds.remove(&tracer).and_then(|hold| hold.entries).unwrap_or_default();
        entries.sort_by_key(|&(order, _)| order);
        for (order, held) in entries {
            match held {
                Held::Entry(owned) => self.deliver(tracer, order, owned.entry(&mut spare_event())),
                Held::Handover(handover) => self.hand_over(tracer, order, handover),
            }
        }
        self.progress.closed(tracer);
    }

    /// No deadline can pass beyond this time, since a tracer has yet to catch up or the run has ended.
    fn limit(&self) -> u64 {
        self.holds.values().map(|hold| hold.since).fold(self.cutoff.time(), u64::min)
    }

    /// Lets deadlines pass. The ring must have no more records from before `settled`, and none of a call
    /// that began before `horizon`.
    pub(super) fn advance(&mut self, settled: u64, horizon: u64) {
        self.run(Task::Advance(settled.min(self.limit()), horizon));
    }

    /// The analyser's next deadline, if that can pass without further mail.
    pub(super) fn next_deadline(&mut self) -> Option<u64> {
        let deadline = match &mut self.analyser {
            AnalyserLocation::Nowhere => None,
            AnalyserLocation::Here(analyser) => analyser.next_deadline(),
            AnalyserLocation::Thread(thread) => *thread.deadline.borrow_and_update(),
        };
        deadline.filter(|&deadline| deadline < self.limit())
    }

    /// Waits until an analyser on another thread has a different next deadline.
    pub(super) async fn deadline_changed(&mut self) {
        if let AnalyserLocation::Thread(thread) = &mut self.analyser
            && thread.deadline.changed().await.is_ok()
        {
            return;
        }
        std::future::pending().await
    }

    /// Whether the merge may be waiting for this worker's next report.
    pub(super) fn has_unreported(&self) -> bool {
        self.progress.has_unreported()
    }

    /// Tells the session how far the worker has come. `settled` is given at the end of a pass.
    pub(super) fn report(&mut self, settled: Option<u64>) {
        // The merge waits for a tracer that has yet to catch up, so its worker cannot wait for the
        // merge.
        let may_wait = self.holds.is_empty() && !self.cutoff.is_overdue();
        self.progress.send(&self.session, self.ring_clock, settled, may_wait);
    }

    /// Stops the monitors at `settled`, waits until their verdicts are on their way, and gives the
    /// totals.
    ///
    /// `unsettled` is when the oldest call began that is still under way.
    pub(super) fn close(mut self, settled: u64, unsettled: Option<u64>) -> Result<Totals> {
        let now = settled.min(self.cutoff.time());
        self.run(Task::Advance(now, unsettled.unwrap_or(now)));
        self.report(None);
        self.run(Task::Stop(unsettled));
        if let AnalyserLocation::Thread(thread) = self.analyser {
            thread.join()?;
        }
        Ok(self.progress.totals)
    }
}

//! Tells the session how far a worker has come, and gives it the entries that are to be merged.

use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use monitor::Kind;
use monitor::trace::Entry;

use super::backpressure::Pacer;
use super::choreography::TracerId;
use super::owned::EntryCollector;
use super::{OwnedEntry, SessionMessage, SessionPlan, Totals};

/// How many bytes of entries travel together. Each batch wakes the coordinator, and that wakes the other workers.
const BATCH: usize = 512 << 10;
/// How often a long pass reports its progress.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
/// How many events pass between two readings of the clock.
const EVENTS_PER_CLOCK_READ: u64 = 32;

/// What a worker has done since its last report.
#[derive(Default)]
pub(super) struct WorkerProgress {
    pub(super) worker: usize,
    /// The entries to merge, each with the time by which it is to be ordered.
    pub(super) lines: Vec<(u64, OwnedEntry)>,
    /// The tracers that the worker has started, with the time of the first event of each.
    pub(super) opened: Vec<(TracerId, u64)>,
    /// The worker's own tracers that have caught up.
    pub(super) closed: Vec<TracerId>,
    /// The worker's ring has no more records from before this time.
    pub(super) settled: Option<u64>,
    /// The worker has no more entries that are ordered before this time, although its pass may go on.
    pub(super) reached: u64,
    /// Whether the worker's wait for room in the merge has timed out.
    pub(super) has_waited: bool,
    /// The worker's totals since it began.
    pub(super) totals: Totals,
}

/// Collects a worker's entries and progress, and sends them to the coordinator in batches.
pub(super) struct ProgressReporter {
    next: WorkerProgress,
    /// The entries for `next`.
    lines: EntryCollector,
    /// Whether the session needs every entry, or only those that a history of the processes needs.
    is_listing: bool,
    has_history: bool,
    pacer: Pacer,
    /// When the last report was sent, and its `reached`.
    reported: (Instant, u64),
    /// Whether this pass has started a tracer, whose mail leaves only when the pass ends.
    has_opened: bool,
    pub(super) totals: Totals,
}

impl ProgressReporter {
    pub(super) fn new(worker: usize, plan: &SessionPlan, pacer: Pacer) -> Self {
        Self {
            next: WorkerProgress { worker, ..WorkerProgress::default() },
            lines: EntryCollector::default(),
            is_listing: plan.is_listing || plan.has_global(),
            has_history: plan.has_history,
            pacer,
            reported: (Instant::now(), 0),
            has_opened: false,
            totals: Totals::default(),
        }
    }

    /// Takes an entry that is to be merged at the time `order`, and gives whether a report is due.
    #[inline]
    pub(super) fn add(&mut self, order: u64, entry: Entry<'_>) -> bool {
        self.totals.count(entry);
        let is_in_history = || match entry {
            Entry::Event(event) => is_in_history(event.kind()),
            _ => matches!(entry, Entry::Gap(_)),
        };
        if self.is_listing || self.has_history && is_in_history() {
            self.lines.push(order, entry);
        }
        self.lines.size() >= BATCH
            || self.totals.events.is_multiple_of(EVENTS_PER_CLOCK_READ)
                && self.reported.0.elapsed() >= REPORT_INTERVAL
    }

    /// This worker has started `tracer`, whose first event has the time `since`.
    pub(super) fn opened(&mut self, tracer: TracerId, since: u64) {
        self.next.opened.push((tracer, since));
    }

    /// `tracer` has caught up.
    pub(super) fn closed(&mut self, tracer: TracerId) {
        self.next.closed.push(tracer);
    }

    /// Whether the next report has entries or changes of tracers, which the merge may be waiting for.
    pub(super) fn has_unreported(&self) -> bool {
        let WorkerProgress { opened, closed, .. } = &self.next;
        self.lines.size() > 0 || !opened.is_empty() || !closed.is_empty()
    }

    /// Says that the entries have `reached` this time. `settled` is given at the end of a pass.
    ///
    /// If the worker `may_wait`, it first waits for room in the merge.
    pub(super) fn send(
        &mut self,
        session: &SyncSender<SessionMessage>,
        reached: u64,
        settled: Option<u64>,
        may_wait: bool,
    ) {
        self.has_opened |= !self.next.opened.is_empty();
        let has_waited = self.lines.size() > 0
            && may_wait
            && !self.has_opened
            && self.pacer.wait(self.reported.1);
        if settled.is_some() {
            self.pacer.end_pass();
            self.has_opened = false;
        }
        let reached = reached.max(settled.unwrap_or(0)).max(self.reported.1);
        let next = WorkerProgress { worker: self.next.worker, ..WorkerProgress::default() };
        _ = session.send(SessionMessage::Progress(WorkerProgress {
            lines: self.lines.take(),
            settled,
            reached,
            has_waited,
            totals: self.totals,
            ..std::mem::replace(&mut self.next, next)
        }));
        self.reported = (Instant::now(), reached);
    }
}

/// Whether a history of the processes shows the events of `kind`.
pub(super) fn is_in_history(kind: Option<Kind>) -> bool {
    matches!(kind, Some(Kind::Init | Kind::Exec | Kind::Exit))
}

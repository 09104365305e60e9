//! Passes a worker's entries on to its analyser and the listing, in order.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use monitor::Kind;
use monitor::trace::Entry;

use super::backpressure::Pacer;
use super::choreography::TracerId;
use super::cutoff::Cutoff;
use super::station::{Station, Task};
use super::{OwnedEntry, SessionMessage, SessionPlan, Totals, WorkerProgress};
use crate::analysis::Scope;
use crate::probes::offload::Handover;

/// How many bytes of entries travel together.
const BATCH: usize = 128 << 10;
/// How often a long pass tells how far it has come, and how many events lie between two looks at the clock.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
const EVENTS_PER_LOOK: u64 = 32;

pub(super) struct Outlet {
    pub(super) station: Station,
    session: SyncSender<SessionMessage>,
    pub(super) cutoff: Arc<Cutoff>,
    is_listing: bool,
    has_history: bool,
    pub(super) progress: WorkerProgress,
    /// The size of the entries in `progress`.
    batch_size: usize,
    pacer: Pacer,
    /// The time of the last report, and how far that said the entries had come.
    reported: (Instant, u64),
    /// Whether this pass has started a tracer, whose mail leaves only when the pass ends.
    has_opened: bool,
    /// The latest time in the ring so far, which orders entries as the ring does.
    pub(super) ring_clock: u64,
    pub(super) totals: Totals,
    /// The tracers that have not caught up.
    pub(super) holds: HashMap<TracerId, Hold>,
}

pub(super) struct Hold {
    pub(super) since: u64,
    /// For a tree. Priority mode puts one process's routed events before another's earlier direct
    /// ones, so its entries wait here to be put back in order.
    entries: Option<Vec<(u64, Held)>>,
}

enum Held {
    Entry(OwnedEntry),
    Handover(Handover),
}

impl Outlet {
    pub(super) fn new(
        worker: usize,
        plan: &SessionPlan,
        station: Station,
        session: SyncSender<SessionMessage>,
        cutoff: Arc<Cutoff>,
        pacer: Pacer,
    ) -> Self {
        Self {
            station,
            session,
            cutoff,
            is_listing: plan.is_listing || plan.has_global(),
            has_history: plan.has_history,
            progress: WorkerProgress { worker, ..WorkerProgress::default() },
            batch_size: 0,
            pacer,
            reported: (Instant::now(), 0),
            has_opened: false,
            ring_clock: 0,
            totals: Totals::default(),
            holds: HashMap::default(),
        }
    }

    #[inline]
    pub(super) fn emit(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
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
        if let Some(entries) = self.holds.get_mut(&tracer).and_then(|hold| hold.entries.as_mut()) {
            return entries.extend(OwnedEntry::new(entry).map(|kept| (order, Held::Entry(kept))));
        }
        self.deliver(tracer, order, entry);
    }

    #[inline]
    pub(super) fn hand_over(&mut self, tracer: TracerId, order: u64, handover: Option<Handover>) {
        let Some(handover) = handover else { return };
        match self.holds.get_mut(&tracer).and_then(|hold| hold.entries.as_mut()) {
            Some(entries) => entries.push((order, Held::Handover(handover))),
            None => self.station.order(Task::TakeOver(Scope(tracer.0), handover)),
        }
    }

    #[inline]
    fn deliver(&mut self, tracer: TracerId, order: u64, entry: Entry<'_>) {
        self.totals.count(entry);
        self.station.take(Scope(tracer.0), entry);
        if (self.is_listing || self.has_history && is_milestone(entry))
            && let Some(kept) = OwnedEntry::new(entry)
        {
            self.batch_size += kept.size();
            self.progress.lines.push((order, kept));
        }
        if self.batch_size >= BATCH
            || self.totals.events.is_multiple_of(EVENTS_PER_LOOK)
                && self.reported.0.elapsed() >= REPORT_INTERVAL
        {
            self.report(None);
        }
    }

    /// `tracer` has yet to catch up with what has happened `since`.
    pub(super) fn hold(&mut self, tracer: TracerId, since: u64, has_trees: bool) {
        self.holds.insert(tracer, Hold { since, entries: has_trees.then(Vec::new) });
    }

    /// It has caught up.
    pub(super) fn release(&mut self, tracer: TracerId) {
        let mut entries =
            self.holds.remove(&tracer).and_then(|hold| hold.entries).unwrap_or_default();
        entries.sort_by_key(|&(order, _)| order);
        for (order, held) in entries {
            match held {
                Held::Entry(kept) => self.deliver(tracer, order, kept.entry()),
                Held::Handover(handover) => self.hand_over(tracer, order, Some(handover)),
            }
        }
        self.progress.closed.push(tracer);
    }

    /// `settled` is given at the end of a pass.
    pub(super) fn report(&mut self, settled: Option<u64>) {
        self.has_opened |= !self.progress.opened.is_empty();
        // The merge waits for a tracer that has yet to catch up, so its workers cannot wait for the merge.
        let may_wait = !self.has_opened && self.holds.is_empty() && !self.cutoff.is_overdue();
        let has_waited = self.batch_size > 0 && may_wait && self.pacer.wait(self.reported.1);
        if settled.is_some() {
            self.pacer.end_pass();
            self.has_opened = false;
        }
        let reached = self.ring_clock.max(settled.unwrap_or(0)).max(self.reported.1);
        let next = WorkerProgress { worker: self.progress.worker, ..WorkerProgress::default() };
        _ = self.session.send(SessionMessage::Progress(WorkerProgress {
            settled,
            reached,
            has_waited,
            totals: self.totals,
            ..std::mem::replace(&mut self.progress, next)
        }));
        self.reported = (Instant::now(), reached);
        self.batch_size = 0;
    }
}

fn is_milestone(entry: Entry<'_>) -> bool {
    match entry {
        Entry::Event(event) => matches!(event.kind(), Some(Kind::Init | Kind::Exec | Kind::Exit)),
        _ => matches!(entry, Entry::Gap(_)),
    }
}

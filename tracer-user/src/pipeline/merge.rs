//! Joins the workers' progress into one watermark, and their entries into one trace in time order.
//!
//! Entries wait here for the slowest worker. Past a budget of bytes the other workers wait too. A
//! worker that has waited long enough goes on checking, and its entries are replaced by gaps.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use monitor::Missing;
use monitor::trace::Entry;

use super::backpressure::Backpressure;
use super::choreography::TracerId;
use super::owned::{EntryCollector, spare_event};
use super::runs::Runs;
use super::{Dropped, OwnedEntry, WorkerProgress};

/// How many budgets the merge can hold while workers cannot wait. A new tracer keeps all
/// entries back until it has caught up, which may take a whole ring of events, and decoded events
/// are several times the size of their records.
const HARD_LIMIT: usize = 8;

pub(super) struct Merge {
    /// For each worker, the time before which it has analysed every event.
    settled: Vec<u64>,
    /// For each worker, the time before which it has no more entries to order. It is never behind
    /// `settled`.
    reached: Vec<u64>,
    /// The tracers that have not caught up. Any event from their start on may still be on its way.
    open: HashMap<TracerId, u64>,
    starts: BTreeSet<(u64, TracerId)>,
    /// The tracers whose catching up was reported before their start was.
    closed_early: HashSet<TracerId>,
    lines: Runs,
    /// The size of `lines`, and the size at which it counts as full.
    bytes: usize,
    budget: usize,
    /// Set when `bytes` exceeds the budget, and cleared only once half of the budget is free.
    is_full: bool,
    span: Option<DroppedSpan>,
    /// The gaps that come before any further line, last first.
    due: Vec<OwnedEntry>,
    /// How many events were left out.
    pub(super) dropped_events: u64,
    pub(super) backpressure: Arc<Backpressure>,
}

/// A stretch of time from which entries were dropped. They may belong between any two entries in it.
struct DroppedSpan {
    from: u64,
    to: u64,
    dropped: Dropped,
    /// Whether the span's gaps have been emitted since the last entry.
    has_emitted_gaps: bool,
}

impl Merge {
    pub(super) fn new(workers: usize, budget: usize) -> Self {
        let (open, starts, closed_early, lines, backpressure) = Default::default();
        Self {
            settled: vec![0; workers],
            reached: vec![0; workers],
            open,
            starts,
            closed_early,
            lines,
            bytes: 0,
            budget,
            is_full: false,
            span: None,
            due: Vec::new(),
            dropped_events: 0,
            backpressure,
        }
    }

    pub(super) fn add(&mut self, progress: WorkerProgress) {
        let WorkerProgress {
            worker, mut lines, opened, closed, settled, reached, has_waited, ..
        } = progress;
        for (tracer, start) in opened {
            if !self.closed_early.remove(&tracer) {
                self.open.insert(tracer, start);
                self.starts.insert((start, tracer));
            }
        }
        for tracer in closed {
            match self.open.remove(&tracer) {
                Some(start) => self.starts.remove(&(start, tracer)),
                None => self.closed_early.insert(tracer),
            };
        }
        self.settled[worker] = settled.unwrap_or(self.settled[worker]);
        self.reached[worker] = self.reached[worker].max(reached).max(self.settled[worker]);
        let frontier = self.frontier();
        let (count, spare) = (lines.len(), &mut spare_event());
        lines.retain(|&(time, ref line)| {
            let mut budgets =
                || match (Dropped::is_essential(line.entry(spare)), has_waited && self.is_full) {
                    (true, _) => HARD_LIMIT + 1,
                    (false, false) => HARD_LIMIT,
                    (false, true) => 0,
                };
            let fits = time <= frontier
                || !self.is_full && self.bytes < self.budget
                || self.bytes < self.budget.saturating_mul(budgets());
            if fits {
                self.bytes += line.size();
            } else {
                self.drop_line(time, line.entry(spare));
            }
            fits
        });
        // The entries that are left must not keep their whole batch in memory.
        if lines.len() < count {
            let mut left = EntryCollector::default();
            for (time, line) in &lines {
                left.push(*time, line.entry(spare));
            }
            lines = left.take();
        }
        self.lines.add(lines);
    }

    fn drop_line(&mut self, time: u64, line: Entry<'_>) {
        let span = self.span.get_or_insert_with(|| DroppedSpan {
            from: time,
            to: time,
            dropped: Dropped::new(Missing::Backlog),
            has_emitted_gaps: false,
        });
        (span.from, span.to, span.has_emitted_gaps) =
            (span.from.min(time), span.to.max(time), false);
        span.dropped.add(line);
        self.dropped_events += u64::from(matches!(line, Entry::Event(_)));
    }

    /// Says that no worker has any more to add.
    pub(super) fn close(&mut self) {
        self.reached.fill(u64::MAX);
        self.starts.clear();
    }

    /// Every event before this time has been analysed, and its entry has reached the merge.
    pub(super) fn watermark(&self) -> u64 {
        self.earliest(&self.settled)
    }

    /// Every entry that is ordered before this time has reached the merge.
    fn frontier(&self) -> u64 {
        self.earliest(&self.reached)
    }

    fn earliest(&self, marks: &[u64]) -> u64 {
        marks.iter().copied().chain(self.starts.first().map(|&(start, _)| start)).min().unwrap_or(0)
    }

    /// The workers that are not yet past `time`.
    pub(super) fn behind(&self, time: u64) -> impl Iterator<Item = usize> {
        (0..self.settled.len()).filter(move |&worker| self.settled[worker] <= time)
    }

    /// The time of the last entry that is waiting.
    pub(super) fn latest(&self) -> Option<u64> {
        self.lines.latest().max(self.span.as_ref().map(|span| span.to))
    }

    /// The earliest time after which a gap that is waiting may lie.
    pub(super) fn earliest_gap(&self) -> Option<u64> {
        self.lines
            .iter()
            .filter_map(|line| if let OwnedEntry::Gap(gap) = line { Some(gap.time) } else { None })
            .chain(self.span.as_ref().map(|span| span.dropped.time()))
            .min()
    }

    /// Takes the next entry. If an earlier entry may still come, returns `None` and sets the
    /// backpressure.
    pub(super) fn pop(&mut self) -> Option<OwnedEntry> {
        let frontier = self.frontier();
        let next = self.lines.earliest().map_or(frontier, |time| time.min(frontier));
        if let Some(span) = &mut self.span {
            if span.from <= next && !std::mem::replace(&mut span.has_emitted_gaps, true) {
                self.due.extend(
                    span.dropped.gaps().into_iter().rev().map(|gap| OwnedEntry::Gap(gap.into())),
                );
            }
            self.span.take_if(|span| span.to < next);
        }
        if let Some(gap) = self.due.pop() {
            return Some(gap);
        }
        let Some(line) = (next < frontier).then(|| self.lines.pop()).flatten() else {
            self.is_full = self.bytes > self.budget / if self.is_full { 2 } else { 1 };
            self.backpressure.set(self.is_full.then_some(frontier));
            return None;
        };
        self.bytes -= line.size();
        self.backpressure.set_draining();
        if let Some(span) = &mut self.span {
            span.has_emitted_gaps = false;
        }
        Some(line)
    }
}

#[cfg(test)]
mod tests {
    use monitor::Event;

    use super::*;

    fn progress(worker: usize, kind: &str, times: impl IntoIterator<Item = u64>) -> WorkerProgress {
        let mut collector = EntryCollector::default();
        for time in times {
            collector.push(time, Entry::Event(&Event::new(kind).at(time)));
        }
        let lines = collector.take();
        let reached = lines.last().map_or(0, |&(time, _)| time + 1);
        WorkerProgress { worker, lines, reached, ..WorkerProgress::default() }
    }

    fn drain(merge: &mut Merge) -> Vec<String> {
        let describe = |line: OwnedEntry| match line.entry(&mut spare_event()) {
            Entry::Event(event) => event.time().to_string(),
            Entry::Gap(gap) => format!("gap {}", gap.lost),
            _ => unreachable!(),
        };
        std::iter::from_fn(|| merge.pop()).map(describe).collect()
    }

    #[test]
    fn entries_leave_before_a_pass_has_ended() {
        let mut merge = Merge::new(2, 1 << 20);
        merge.add(progress(0, "send", [1, 4, 9]));
        merge.add(progress(1, "send", [2, 5]));
        assert_eq!(drain(&mut merge), ["1", "2", "4", "5"]);
        assert_eq!(merge.watermark(), 0);
    }

    #[test]
    fn a_gap_stands_at_each_place_where_a_dropped_entry_may_belong() {
        let mut merge = Merge::new(2, 100);
        merge.add(progress(0, "send", [10]));
        assert!(drain(&mut merge).is_empty() && merge.is_full);
        merge.add(WorkerProgress { has_waited: true, ..progress(0, "send", [20, 30, 40]) });
        merge.add(WorkerProgress { has_waited: true, ..progress(0, "exit", [50]) });
        merge.add(progress(1, "send", [5, 25, 35, 45]));
        merge.close();
        assert_eq!(
            drain(&mut merge),
            ["5", "10", "gap 3", "25", "gap 0", "35", "gap 0", "45", "50"]
        );
        assert_eq!((merge.dropped_events, merge.bytes), (3, 0));
    }

    #[test]
    fn an_entry_that_is_kept_does_not_keep_those_that_were_dropped() {
        let mut merge = Merge::new(2, 100);
        let progress = progress(0, "send", 1..1_000);
        let OwnedEntry::InBatch(batch, _) = &progress.lines[0].1 else { unreachable!() };
        let batch = Arc::downgrade(batch);
        merge.add(progress);
        assert!(merge.dropped_events > 0 && merge.lines.iter().count() > 0);
        assert_eq!(batch.strong_count(), 0);
    }

    #[test]
    fn nothing_takes_it_past_its_hard_limit() {
        for kind in ["send", "fork"] {
            let mut merge = Merge::new(2, 10_000);
            merge.add(progress(0, kind, 1..10_000));
            assert!(merge.bytes < 10_000 * (HARD_LIMIT + 2));
            assert_eq!(merge.dropped_events + merge.lines.iter().count() as u64, 9_999);
        }
    }
}

//! Joins the workers' progress into one watermark, and their entries into one trace in time order.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::{Kept, Progress};
use crate::choreography::TracerId;

pub(super) struct Merge {
    /// By worker.
    settled: Vec<u64>,
    /// The tracers that have not caught up. Any event from their start on may still be on its way.
    open: HashMap<TracerId, u64>,
    starts: BTreeSet<(u64, TracerId)>,
    /// Those that were heard to have caught up before they were heard to have started.
    closed_early: HashSet<TracerId>,
    /// By time, and then by arrival.
    lines: BTreeMap<(u64, u64), Kept>,
    arrivals: u64,
}

impl Merge {
    pub(super) fn new(workers: usize) -> Self {
        let (open, starts, closed_early, lines) = Default::default();
        Self { settled: vec![0; workers], open, starts, closed_early, lines, arrivals: 0 }
    }

    pub(super) fn add(
        &mut self,
        Progress { worker, lines, opened, closed, settled, .. }: Progress,
    ) {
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
        for (time, line) in lines {
            self.arrivals += 1;
            self.lines.insert((time, self.arrivals), line);
        }
        self.settled[worker] = settled.unwrap_or(self.settled[worker]);
    }

    /// Every event before this time has been analysed, and its entry is here.
    pub(super) fn watermark(&self) -> u64 {
        self.settled
            .iter()
            .copied()
            .chain(self.starts.first().map(|&(start, _)| start))
            .min()
            .unwrap_or(0)
    }

    /// The workers that are not yet past `time`.
    pub(super) fn behind(&self, time: u64) -> impl Iterator<Item = usize> {
        (0..self.settled.len()).filter(move |&worker| self.settled[worker] <= time)
    }

    /// The time of the last entry that is waiting.
    pub(super) fn latest(&self) -> Option<u64> {
        self.lines.last_key_value().map(|(&(time, _), _)| time)
    }

    /// The earliest time after which a gap that is waiting may lie.
    pub(super) fn earliest_gap(&self) -> Option<u64> {
        self.lines
            .values()
            .filter_map(|line| if let Kept::Gap(gap) = line { Some(gap.time) } else { None })
            .min()
    }

    /// Takes the entries before `time`, in order.
    pub(super) fn release(&mut self, time: u64) -> impl Iterator<Item = Kept> {
        std::iter::from_fn(move || {
            self.lines
                .first_entry()
                .filter(|first| first.key().0 < time)
                .map(std::collections::btree_map::OccupiedEntry::remove)
        })
    }
}

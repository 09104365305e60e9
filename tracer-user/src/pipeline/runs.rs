//! The entries that wait in the merge, in order of time and then of arrival.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::OwnedEntry;

/// Each batch stays a sorted run of its own, so an entry is not moved until it leaves.
#[derive(Default)]
pub(super) struct Runs {
    heap: BinaryHeap<Run>,
    arrivals: u64,
    /// The time of the latest entry, unless there is none.
    latest: Option<u64>,
}

/// Entries that came together. There is at least one, and the greatest run has the earliest.
struct Run {
    /// The time of the first entry, and the number of the run's arrival.
    first: (u64, u64),
    entries: std::vec::IntoIter<(u64, OwnedEntry)>,
}

impl Runs {
    pub(super) fn add(&mut self, mut entries: Vec<(u64, OwnedEntry)>) {
        if !entries.is_sorted_by_key(|&(time, _)| time) {
            entries.sort_by_key(|&(time, _)| time);
        }
        let (Some(&(first, _)), Some(&(last, _))) = (entries.first(), entries.last()) else {
            return;
        };
        // A batch may have lost most of its entries to the merge's budget.
        if entries.capacity() > 2 * entries.len() {
            entries.shrink_to_fit();
        }
        self.arrivals += 1;
        self.latest = self.latest.max(Some(last));
        self.heap.push(Run { first: (first, self.arrivals), entries: entries.into_iter() });
    }

    pub(super) fn earliest(&self) -> Option<u64> {
        self.heap.peek().map(|run| run.first.0)
    }

    pub(super) fn latest(&self) -> Option<u64> {
        self.latest
    }

    /// The entries, in no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &OwnedEntry> {
        self.heap.iter().flat_map(|run| run.entries.as_slice()).map(|(_, entry)| entry)
    }

    pub(super) fn pop(&mut self) -> Option<OwnedEntry> {
        let mut run = self.heap.peek_mut()?;
        let (_, entry) = run.entries.next()?;
        if let Some(&(next, _)) = run.entries.as_slice().first() {
            run.first.0 = next;
            drop(run);
        } else {
            PeekMut::pop(run);
        }
        self.latest.take_if(|_| self.heap.is_empty());
        Some(entry)
    }
}

impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        other.first.cmp(&self.first)
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.first == other.first
    }
}

impl Eq for Run {}

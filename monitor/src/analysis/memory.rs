//! `--total-memory-limit`: what the monitors of all analysers may hold together.

use std::collections::BinaryHeap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Analyser;
use super::group::Group;
use super::monitors::{MonitorId, Monitors};
use crate::event::{Missing, ProcessKey};
use crate::runtime::monitor::Monitor;

/// The estimated fixed cost of a running monitor, in bytes, on top of its heap.
pub(super) const MONITOR_SIZE: usize = 4 << 10;

pub(super) fn weight(monitor: &Monitor) -> usize {
    if monitor.is_running() { MONITOR_SIZE + monitor.heap_size() } else { 0 }
}

/// The memory limit that all analysers share, with each analyser's use when it was last measured.
pub struct MemoryBudget {
    limit: usize,
    used: Vec<AtomicUsize>,
}

impl MemoryBudget {
    /// A budget of `limit` bytes, for this many `analysers`.
    pub fn new(limit: usize, analysers: usize) -> Arc<Self> {
        Arc::new(Self { limit, used: (0..analysers).map(|_| AtomicUsize::new(0)).collect() })
    }

    /// How many bytes all analysers use.
    pub fn used(&self) -> usize {
        self.used.iter().map(|used| used.load(Ordering::Relaxed)).sum()
    }

    /// Whether the analysers together use more than the limit.
    pub fn is_exceeded(&self) -> bool {
        self.used() > self.limit
    }

    /// Whether the analyser at `index` must free memory: the limit is exceeded, and it is over its
    /// share.
    fn is_exceeded_by(&self, index: usize) -> bool {
        let users = self.used.iter().filter(|used| used.load(Ordering::Relaxed) > 0).count();
        self.is_exceeded() && self.used[index].load(Ordering::Relaxed) > self.limit / users.max(1)
    }
}

/// Something whose memory can be freed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Decoder(ProcessKey),
    Monitor(MonitorId),
}

/// One analyser's place in the budget.
pub(super) struct BudgetShare {
    budget: Arc<MemoryBudget>,
    index: usize,
    /// How many more entries the analyser takes before its monitors are weighed again.
    countdown: usize,
}

impl Analyser {
    /// Makes this analyser's monitors count against `budget`, in the place with this `index`.
    #[must_use]
    pub fn with_budget(self, budget: &Arc<MemoryBudget>, index: usize) -> Self {
        Self {
            budget_share: Some(BudgetShare { budget: Arc::clone(budget), index, countdown: 0 }),
            ..self
        }
    }

    /// Counts an entry, and weighs the monitors when the countdown ends.
    #[inline]
    pub(super) fn count_memory(&mut self) {
        match &mut self.budget_share {
            Some(BudgetShare { countdown: 0, .. }) => self.weigh(),
            Some(BudgetShare { countdown, .. }) => *countdown -= 1,
            None => {}
        }
    }

    /// Frees memory if this analyser is over its share. An idle analyser may hold what another one
    /// needs.
    pub fn yield_memory(&mut self) {
        if self.budget_share.as_ref().is_some_and(|own| own.budget.is_exceeded_by(own.index)) {
            self.weigh();
        }
    }

    /// Gives up the heaviest monitors and decoders, until the budget is kept.
    ///
    /// A property whose keys together outweigh any monitor or decoder first stops taking new ones.
    #[inline(never)]
    fn weigh(&mut self) {
        let Self { budget_share: Some(share), monitors, groups, processes, .. } = self else {
            return;
        };
        let BudgetShare { budget, index, countdown } = share;
        let decoders: Vec<_> = (processes.iter())
            .filter_map(|(key, own)| {
                Some((own.state.decoder.as_ref()?.heap_size(), Holder::Decoder(key)))
            })
            .collect();
        // Weighing visits every monitor and process, so this interval keeps its cost per entry constant.
        *countdown = monitors.len().max(processes.len()) / 2 + 64;
        let used = &budget.used[*index];
        let count = |monitors: &Monitors, groups: &[Group]| {
            let monitors = monitors.monitors().map(|(_, own)| weight(own));
            let others =
                groups.iter().map(Group::key_weight).chain(decoders.iter().map(|own| own.0));
            used.store(monitors.chain(others).sum(), Ordering::Relaxed)
        };
        count(monitors, groups);
        if !budget.is_exceeded_by(*index) {
            return;
        }
        let weights = monitors.monitors().map(|(_, own)| weight(own));
        let heaviest = weights.chain(decoders.iter().map(|own| own.0)).max().unwrap_or(0);
        for group in groups.iter_mut().filter(|group| group.key_weight() > heaviest) {
            group.close(monitors);
        }
        count(monitors, groups);
        let running = monitors.monitors().map(|(id, own)| (weight(own), Holder::Monitor(id)));
        let mut all: BinaryHeap<_> = running.chain(decoders).collect();
        while budget.is_exceeded_by(*index)
            && let Some((size, holder)) = all.pop()
        {
            let mut left = 0;
            match holder {
                Holder::Monitor(id) => {
                    monitors.with(id, |own| _ = own.abandon(Missing::TotalMemory))
                }
                Holder::Decoder(key) => {
                    if let Some(decoder) = &mut processes.entry(key).state.decoder {
                        decoder.shrink(Missing::TotalMemory);
                        left = decoder.heap_size();
                    }
                }
            }
            all.extend((left > 0).then_some((left, holder)));
            used.fetch_sub(size - left, Ordering::Relaxed);
        }
        self.deliver_updates();
    }
}

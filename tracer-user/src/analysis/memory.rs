//! `--total-memory-limit`: what the monitors of all analysers may hold together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use monitor::{Missing, Monitor, routing};

use super::Analyser;
use super::group::Group;
use super::watch::Watches;

/// What a running monitor is taken to cost beside what it holds.
pub(super) const MONITOR_SIZE: usize = 4 << 10;

pub(super) fn weight(monitor: &Monitor) -> usize {
    if monitor.is_running() { MONITOR_SIZE + routing::heap_size(monitor) } else { 0 }
}

/// What each analyser's monitors held when they were last weighed.
pub(crate) struct MemoryBudget {
    limit: usize,
    used: Vec<AtomicUsize>,
}

impl MemoryBudget {
    pub(crate) fn new(limit: usize, analysers: usize) -> Arc<Self> {
        Arc::new(Self { limit, used: (0..analysers).map(|_| AtomicUsize::new(0)).collect() })
    }

    pub(crate) fn used(&self) -> usize {
        self.used.iter().map(|used| used.load(Ordering::Relaxed)).sum()
    }

    pub(crate) fn is_exceeded(&self) -> bool {
        self.used() > self.limit
    }

    /// Whether that analyser has to free memory: all use too much, and it uses more than its share.
    fn is_exceeded_by(&self, index: usize) -> bool {
        let users = self.used.iter().filter(|used| used.load(Ordering::Relaxed) > 0).count();
        self.is_exceeded() && self.used[index].load(Ordering::Relaxed) > self.limit / users.max(1)
    }
}

/// One analyser's place in the budget.
pub(super) struct Account {
    budget: Arc<MemoryBudget>,
    index: usize,
    /// How many more entries it takes before its monitors are weighed again.
    countdown: usize,
}

impl Analyser {
    /// Has its monitors count against `budget`, as the analyser with this `index`.
    pub(crate) fn with_budget(self, budget: &Arc<MemoryBudget>, index: usize) -> Self {
        Self { account: Some(Account { budget: Arc::clone(budget), index, countdown: 0 }), ..self }
    }

    /// Called for each entry.
    #[inline]
    pub(super) fn count_memory(&mut self) {
        match &mut self.account {
            Some(Account { countdown: 0, .. }) => self.weigh(),
            Some(Account { countdown, .. }) => *countdown -= 1,
            None => {}
        }
    }

    /// An analyser that gets no entries may still hold the memory that another needs.
    pub(crate) fn yield_memory(&mut self) {
        if self.account.as_ref().is_some_and(|own| own.budget.is_exceeded_by(own.index)) {
            self.weigh();
        }
    }

    /// Gives up the heaviest monitors, until the budget is kept.
    ///
    /// A property whose keys together outweigh any monitor first stops taking new ones.
    #[inline(never)]
    fn weigh(&mut self) {
        let Self { account: Some(Account { budget, index, countdown }), watches, groups, .. } =
            self
        else {
            return;
        };
        // So each entry pays for a constant number of monitors.
        *countdown = watches.len() / 2 + 64;
        let used = &budget.used[*index];
        let count = |watches: &Watches, groups: &[Group]| {
            let monitors = watches.monitors().map(|(_, own)| weight(own));
            used.store(
                monitors.chain(groups.iter().map(Group::key_weight)).sum(),
                Ordering::Relaxed,
            )
        };
        count(watches, groups);
        if !budget.is_exceeded_by(*index) {
            return;
        }
        let heaviest = watches.monitors().map(|(_, own)| weight(own)).max().unwrap_or(0);
        for group in groups.iter_mut().filter(|group| group.key_weight() > heaviest) {
            group.close(watches);
        }
        count(watches, groups);
        let mut all: Vec<_> = watches.monitors().map(|(id, own)| (weight(own), id)).collect();
        all.sort_unstable();
        while budget.is_exceeded_by(*index)
            && let Some((size, id)) = all.pop()
        {
            watches.with(id, |monitor| _ = monitor.abandon(Missing::TotalMemory));
            used.fetch_sub(size, Ordering::Relaxed);
        }
        self.spread_news();
    }
}

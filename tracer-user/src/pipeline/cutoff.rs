//! The end of a session, as the workers must know it before they are told to finish.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use monitor::internal::{Analyser, Scope};
use monitor::trace::Entry;

use super::horizon::Horizon;
use crate::probes::kernel::Probes;

/// The time at which a session ends, shared with the workers and the analysers.
pub(super) struct Cutoff {
    time: AtomicU64,
    horizon: AtomicU64,
    /// Whether the end can wait no longer for the monitors.
    is_overdue: AtomicBool,
    /// How many events were skipped as overdue: by the workers' analysers, and by the global analyser.
    unjudged: [AtomicU64; 2],
}

impl Default for Cutoff {
    fn default() -> Self {
        let (is_overdue, unjudged) = Default::default();
        Self { time: u64::MAX.into(), horizon: u64::MAX.into(), is_overdue, unjudged }
    }
}

impl Cutoff {
    /// Events after this time are no part of the run.
    #[inline]
    pub(super) fn time(&self) -> u64 {
        self.time.load(Ordering::Relaxed)
    }

    /// The current horizon. A call that was under way at the end of the run still holds the horizon
    /// back, even if it has returned since.
    pub(super) fn horizon(&self, probes: &Probes) -> Horizon {
        let horizon = Horizon::look(probes);
        match self.horizon.load(Ordering::SeqCst) {
            u64::MAX => horizon,
            last => Horizon { time: horizon.time.min(last), writes: None, ..horizon },
        }
    }

    #[inline]
    pub(super) fn is_overdue(&self) -> bool {
        self.is_overdue.load(Ordering::Relaxed)
    }

    pub(super) fn set_overdue(&self) {
        self.is_overdue.store(true, Ordering::Relaxed);
    }

    /// Gives `entry` to `analyser`, unless the end is overdue.
    #[inline]
    pub(super) fn judge(&self, analyser: &mut Analyser, scope: Scope, entry: Entry<'_>) {
        if !self.is_overdue() {
            return analyser.take(scope, entry);
        }
        analyser.give_up();
        if matches!(entry, Entry::Event(_)) {
            self.unjudged[usize::from(analyser.is_global())].fetch_add(1, Ordering::Relaxed);
        }
    }

    /// How many events were skipped. Each event goes to one worker's analyser and to the global
    /// analyser, so this is the larger of the two counts.
    pub(super) fn unjudged(&self) -> u64 {
        self.unjudged.iter().map(|count| count.load(Ordering::Relaxed)).fold(0, u64::max)
    }

    /// Ends the run now. Returns the time, and the horizon if a call is under way at that time.
    pub(super) fn set(&self, probes: &Probes) -> (u64, Option<Horizon>) {
        let before = Horizon::look(probes);
        self.horizon.store(before.time, Ordering::SeqCst);
        let end = probes.clock.now();
        self.time.store(end, Ordering::Relaxed);
        let last = if before.has_calls {
            before
        } else {
            Horizon { writes: None, ..Horizon::look(probes) }
        };
        (end, Some(last).filter(|last| last.has_calls && last.time < end))
    }
}

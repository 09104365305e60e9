//! The end of a session, as the workers must know it before they are told to finish.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::kernel::Probes;

pub(super) struct Cutoff {
    time: AtomicU64,
    horizon: AtomicU64,
}

impl Default for Cutoff {
    fn default() -> Self {
        Self { time: u64::MAX.into(), horizon: u64::MAX.into() }
    }
}

impl Cutoff {
    /// Events after this time are no part of the run.
    #[inline]
    pub(super) fn time(&self) -> u64 {
        self.time.load(Ordering::Relaxed)
    }

    /// A call that began after this may be cut off, although it has returned.
    pub(super) fn horizon(&self) -> u64 {
        self.horizon.load(Ordering::SeqCst)
    }

    /// Ends the run now. Gives the time, and when the oldest call began that is then under way.
    pub(super) fn set(&self, probes: &Probes) -> (u64, Option<u64>) {
        let (now, before) = (probes.clock.now(), probes.oldest_call());
        self.horizon.store(before.unwrap_or(now), Ordering::SeqCst);
        let end = probes.clock.now();
        self.time.store(end, Ordering::Relaxed);
        (end, before.or_else(|| probes.oldest_call()).filter(|&began| began < end))
    }
}

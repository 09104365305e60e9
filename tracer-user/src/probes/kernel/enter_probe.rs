//! Tracks when `entering`, the probe at the start of each call, can be detached. That probe slows
//! every process on the host.

use std::sync::atomic::{AtomicU64, Ordering};

/// How long to wait for a thread before detaching, in nanoseconds. Most programs that have threads
/// start them sooner, and so have all their calls timed exactly.
const DETACH_DELAY: u64 = 500_000_000;
const DETACHED: u64 = u64::MAX;

/// The time at which the probes were last attached as needed, or [`DETACHED`].
#[derive(Default)]
pub(super) struct EnterProbeState(AtomicU64);

impl EnterProbeState {
    pub(super) fn mark_detached(&self) {
        self.0.store(DETACHED, Ordering::SeqCst);
    }

    pub(super) fn mark_attached(&self, now: u64) {
        self.0.store(now, Ordering::SeqCst);
    }

    pub(super) fn is_detached(&self) -> bool {
        self.0.load(Ordering::SeqCst) == DETACHED
    }

    pub(super) fn is_due(&self, now: u64) -> bool {
        now.saturating_sub(self.0.load(Ordering::SeqCst)) > DETACH_DELAY
    }
}

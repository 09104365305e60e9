//! Makes the workers that are ahead wait, for a while, when the merge is full.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::os::poll_until;

/// The merge's half of the backpressure: the limit that each worker's [`Pacer`] obeys.
pub(super) struct Backpressure {
    /// A worker that has reported entries up to a later time than this is to wait.
    limit: AtomicU64,
    /// Whether the merge is passing entries on, so that no slow worker is to blame for the wait.
    is_draining: AtomicBool,
}

impl Default for Backpressure {
    fn default() -> Self {
        Self { limit: u64::MAX.into(), is_draining: false.into() }
    }
}

impl Backpressure {
    /// Called when the merge has nothing to pass on. If the merge is full, `limit` is how far the
    /// slowest worker has come.
    pub(super) fn set(&self, limit: Option<u64>) {
        self.limit.store(limit.unwrap_or(u64::MAX), Ordering::Relaxed);
        self.is_draining.store(false, Ordering::Relaxed);
    }

    /// Until the next [`Self::set`], the workers' waiting does not count against their time limit.
    pub(super) fn set_draining(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }
}

/// A worker's half of the backpressure, which makes the worker wait while the merge is full.
pub(super) struct Pacer {
    backpressure: Arc<Backpressure>,
    /// How long the worker may wait for slower workers in one pass over its ring.
    max_wait: Duration,
    /// How long the worker has waited so far.
    waited: Duration,
}

impl Pacer {
    pub(super) fn new(backpressure: Arc<Backpressure>, max_wait: Duration) -> Self {
        Self { backpressure, max_wait, waited: Duration::ZERO }
    }

    /// Waits while the merge is full and this worker, which has `reached` a time, is ahead of others.
    ///
    /// Returns whether the wait timed out.
    pub(super) fn wait(&mut self, reached: u64) -> bool {
        let Self { backpressure, max_wait, waited } = self;
        let is_held = || reached > backpressure.limit.load(Ordering::Relaxed);
        let mut last = Instant::now();
        poll_until(|| {
            if !is_held() || waited >= max_wait {
                return true;
            }
            let pause = std::mem::replace(&mut last, Instant::now()).elapsed();
            if !backpressure.is_draining.load(Ordering::Relaxed) {
                *waited += pause;
            }
            false
        });
        waited >= max_wait && is_held()
    }

    /// Resets the time waited. After a timeout, it is reset only once the merge has room again.
    pub(super) fn end_pass(&mut self) {
        if self.waited < self.max_wait
            || self.backpressure.limit.load(Ordering::Relaxed) == u64::MAX
        {
            self.waited = Duration::ZERO;
        }
    }
}

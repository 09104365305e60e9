//! How long the end of a live session may wait for slow monitors, readers and hooks.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::locked;

/// The most time that any one step of the shutdown may take after a second signal.
const HURRIED_STEP: Duration = Duration::from_millis(500);
/// The shortest and the longest pause between two polls of a condition.
const PAUSES: [Duration; 2] = [Duration::from_micros(100), Duration::from_millis(5)];

/// The shutdown state that all waits share. Waits have no limit until `--for` ends or a second
/// signal comes.
#[derive(Clone, Default)]
pub(crate) struct Shutdown(Arc<Mutex<State>>);

#[derive(Clone, Copy, Default)]
struct State {
    deadline: Option<Instant>,
    signals: u32,
    has_begun: bool,
}

impl Shutdown {
    /// Sets the deadline, unless an earlier deadline is already set.
    pub(crate) fn set_deadline(&self, time: Instant) {
        let deadline = &mut locked(&self.0).deadline;
        *deadline = Some(deadline.map_or(time, |known| known.min(time)));
    }

    /// Counts a termination signal. The second signal moves the deadline to now.
    pub(crate) fn count_signal(&self) {
        locked(&self.0).signals += 1;
        if self.is_hurried() {
            self.set_deadline(Instant::now());
        }
    }

    /// Records that watching is over, so that waiting can no longer lose events.
    pub(crate) fn begin(&self) {
        locked(&self.0).has_begun = true;
    }

    pub(crate) fn has_begun(&self) -> bool {
        locked(&self.0).has_begun
    }

    pub(crate) fn was_signalled(&self) -> bool {
        locked(&self.0).signals > 0
    }

    /// Whether a second signal has come.
    pub(crate) fn is_hurried(&self) -> bool {
        locked(&self.0).signals > 1
    }

    /// Whether the deadline has come.
    pub(crate) fn is_due(&self) -> bool {
        locked(&self.0).deadline.is_some_and(|deadline| deadline <= Instant::now())
    }

    /// Whether a step that began at `start` has run for `allowance` past the deadline.
    pub(crate) fn is_overdue(&self, start: Instant, allowance: Duration) -> bool {
        let allowance = if self.is_hurried() { allowance.min(HURRIED_STEP) } else { allowance };
        locked(&self.0).deadline.is_some_and(|deadline| deadline.max(start).elapsed() > allowance)
    }

    /// Waits until `is_done` or until the wait is overdue, and returns the final value of `is_done`.
    pub(crate) fn wait(&self, allowance: Duration, mut is_done: impl FnMut() -> bool) -> bool {
        let start = Instant::now();
        poll_until(|| is_done() || self.is_overdue(start, allowance));
        is_done()
    }
}

/// Sleeps until `condition` holds.
pub(crate) fn poll_until(mut condition: impl FnMut() -> bool) {
    let mut pause = PAUSES[0];
    while !condition() {
        std::thread::sleep(pause);
        pause = (pause * 2).min(PAUSES[1]);
    }
}

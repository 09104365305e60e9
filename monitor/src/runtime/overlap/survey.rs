//! When the other orders of a window are tried although nothing has been concluded.

use std::collections::VecDeque;

use super::WINDOW;
use super::judge::Taken;

/// How many calls leave the window between two surveys.
const STRIDE: usize = WINDOW / 2;
/// The steps that each call earns for surveys, which so add a constant to its cost.
const STEPS_PER_CALL: usize = 4;
/// With fewer steps a survey would not get far, and more are not saved up.
const LEAST: usize = 512;
const MOST: usize = 8_192;

#[derive(Clone, Debug)]
pub(super) struct Survey {
    steps: usize,
    /// How many of the window's oldest calls have been surveyed.
    covered: usize,
}

impl Default for Survey {
    fn default() -> Self {
        Self { steps: MOST, covered: 0 }
    }
}

impl Survey {
    /// Whether a call is about to leave that overlapped another and has not been surveyed.
    pub(super) fn is_due(&self, window: &VecDeque<Taken>) -> bool {
        window.len() > WINDOW && window[0].is_contested && self.covered == 0 && self.steps >= LEAST
    }

    /// Gives the steps that it can spend.
    pub(super) fn begin(&mut self) -> &mut usize {
        self.covered = STRIDE;
        &mut self.steps
    }

    /// A call has left.
    pub(super) fn count(&mut self) {
        (self.steps, self.covered) =
            (MOST.min(self.steps + STEPS_PER_CALL), self.covered.saturating_sub(1));
    }
}

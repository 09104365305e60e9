//! Schedules *surveys*: searches of the window's other orders while there is no verdict yet.

use std::collections::VecDeque;

use super::WINDOW;
use super::judge::Taken;

/// How many calls leave the window between two surveys.
const STRIDE: usize = WINDOW / 2;
/// The search steps that each call adds to the budget, so that surveys cost a constant per call.
const STEPS_PER_CALL: usize = 4;
/// The smallest budget that is worth starting a survey with.
const LEAST: usize = 512;
/// The largest budget that can be saved up.
const MOST: usize = 8_192;

/// The budget and progress of one judge's surveys.
#[derive(Clone, Debug)]
pub(super) struct SurveySchedule {
    steps: usize,
    /// How many of the window's oldest calls have been surveyed.
    covered: usize,
}

impl Default for SurveySchedule {
    fn default() -> Self {
        Self { steps: MOST, covered: 0 }
    }
}

impl SurveySchedule {
    /// Whether to survey now: a call that overlapped another is about to leave the window
    /// unsurveyed, and the budget suffices.
    pub(super) fn is_due(&self, window: &VecDeque<Taken>) -> bool {
        window.len() > WINDOW && window[0].is_contested && self.covered == 0 && self.steps >= LEAST
    }

    /// Starts a survey, and returns the budget of steps for it to spend.
    pub(super) fn begin(&mut self) -> &mut usize {
        self.covered = STRIDE;
        &mut self.steps
    }

    /// Accounts for a call that has left the window.
    pub(super) fn count(&mut self) {
        (self.steps, self.covered) =
            (MOST.min(self.steps + STEPS_PER_CALL), self.covered.saturating_sub(1));
    }
}

//! The ways in which a monitor is ended from outside.

use super::{Monitor, State};
use crate::event::{Event, Missing};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, Options, PendingOutcome};
use crate::runtime::explain::Outcome;

impl Monitor {
    /// Says that the trace is complete, which settles whatever was pending.
    ///
    /// `last`, if given, is the event that ended it, and is shown as the deciding one.
    pub fn finish(&mut self, last: Option<&Event>) -> &Outcome {
        self.stop_decoding();
        match &mut self.state {
            State::Direct(evaluation) => evaluation.finish(&self.compiled, last),
            State::Ordering(sequencer) => sequencer.finish(&self.compiled, last),
            State::Over(_) => {}
        }
        self.collect();
        self.stop()
    }

    /// Says that watching ends although the trace may go on.
    pub fn stop(&mut self) -> &Outcome {
        self.stop_during(None)
    }

    /// Says that watching ends, like [`stop`](Self::stop), while a call that began at `unsettled`
    /// has yet to return.
    pub fn stop_during(&mut self, unsettled: Option<u64>) -> &Outcome {
        self.stop_decoding();
        if self.held_until > 0 {
            self.pass_held_deadlines(unsettled);
        }
        if let State::Ordering(sequencer) = &mut self.state {
            sequencer.stop(&self.compiled, unsettled);
            self.collect();
        }
        self.end_with(Evaluation::stopped)
    }

    /// Expires the deadlines up to `held_until`. The call that began at `unsettled` may be the
    /// write of an answer, so a deadline missed after that time is only inconclusive.
    fn pass_held_deadlines(&mut self, unsettled: Option<u64>) {
        let now = self.held_until;
        self.advance_past(now, unsettled.unwrap_or(now));
        if let State::Direct(evaluation) = &self.state
            && let Some(outcome) = evaluation.contested_by(&self.compiled, now)
        {
            self.publish(vec![PendingOutcome { outcome, is_instance: false }], true);
        }
    }

    /// Ends the monitor as inconclusive, unless it has an outcome.
    pub fn abandon(&mut self, cause: Missing) -> &Outcome {
        if let State::Ordering(sequencer) = &mut self.state {
            sequencer.abandon(cause);
            self.collect();
        }
        self.end_with(|evaluation, compiled| evaluation.abandoned(compiled, cause))
    }

    fn end_with(
        &mut self,
        outcome: impl FnOnce(&Evaluation, &CompiledProperty) -> Outcome,
    ) -> &Outcome {
        let own = self.evaluation().filter(|_| self.outcome.is_none());
        let own = own.map(|evaluation| outcome(evaluation, &self.compiled));
        (self.state, self.decoder) = (State::Over(self.judged()), None);
        let unstarted =
            || Evaluation::new(&self.compiled, Options::default()).stopped(&self.compiled);
        self.outcome.get_or_insert_with(|| own.unwrap_or_else(unstarted).into())
    }
}

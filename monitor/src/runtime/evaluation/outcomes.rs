//! Turns what an evaluation has found into outcomes.

use super::{Evaluation, PendingOutcome};
use crate::event::{Event, Missing, Verdict};
use crate::language::syntax::ast::Logic;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::engine::Conclusion;
use crate::runtime::explain::{Moment, Outcome};
use crate::runtime::reference::Ending;

impl Evaluation {
    /// The outcome to report if watching ends now.
    pub(crate) fn stopped(
        &self,
        CompiledProperty { definition, program, .. }: &CompiledProperty,
    ) -> Outcome {
        let moment = Moment { at: self.seen.events, event: None };
        let is_satisfiable = definition.logic != Logic::Branching;
        let doubt = self.engine.doubt(false);
        match doubt.or_else(|| self.engine.doubt(true).filter(|_| is_satisfiable)) {
            Some(conclusion) => {
                self.origins.explain(Outcome::new(conclusion, moment, definition, program))
            }
            None => Outcome::plain(Verdict::Undecided, None, moment, definition),
        }
    }

    /// The inconclusive outcome to report if the evaluation cannot go on because of `cause`.
    pub(crate) fn abandoned(&self, compiled: &CompiledProperty, cause: Missing) -> Outcome {
        let moment = Moment { at: self.seen.events, event: None };
        Outcome::plain(Verdict::Inconclusive, Some(cause), moment, &compiled.definition)
    }

    /// Turns what the engine has found into reports.
    pub(super) fn collect_outcomes(
        &mut self,
        compiled: &CompiledProperty,
        event: Option<&Event>,
        ending: Ending,
    ) {
        let CompiledProperty { definition, program, synthesised, .. } = compiled;
        let (moment, earlier) = (Moment { at: self.seen.events, event }, self.reports.len());
        let explain = |conclusion: Conclusion| {
            self.origins.explain(Outcome::new(conclusion, moment, definition, program))
        };
        let instances = self.engine.failures.drain(..).map(explain);
        self.reports.extend(instances.map(|outcome| PendingOutcome { outcome, is_instance: true }));

        let state = self.extension.as_ref().and_then(|extension| extension.state);
        let foregone =
            synthesised.as_ref().zip(state).and_then(|(own, state)| own.moore.verdict(state));
        let last = match (self.engine.result.take(), foregone) {
            (Some(conclusion), _) => Some(explain(*conclusion)),
            (None, Some(holds)) if self.reports.len() == earlier => {
                self.log.iter_mut().for_each(|log| {
                    log.abandon("no derivation: the verdict is a synthesised monitor's")
                });
                Some(Outcome::foregone(holds, moment, definition))
            }
            (None, Some(_)) => {
                self.extension.iter_mut().for_each(|extension| extension.state = None);
                None
            }
            (None, None) => self.is_too_large().then(|| {
                Outcome::plain(Verdict::Inconclusive, Some(Missing::Memory), moment, definition)
            }),
        };
        self.is_over |= last.is_some();
        self.reports.extend(last.map(|outcome| PendingOutcome { outcome, is_instance: false }));
        if let Some(first) = self.reports.get_mut(earlier) {
            first.outcome.set_derivation(self.log.take().map(|log| log.derive(definition, ending)));
        }
    }
}

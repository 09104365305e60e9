//! The papers' small-step rules, applied literally.
//!
//! This evaluator is deliberately naive: it rewrites a term one rule at a time, merges nothing,
//! indexes nothing, and judges a past operator by reading the trace again. It shares only the
//! meaning of expressions with the engine. It is the oracle that the engine is tested against,
//! and the source of the derivations that `--explain full` prints.

mod derivation;
mod log;
mod matching;
mod rules;
mod term;

use std::collections::VecDeque;
use std::rc::Rc;

pub(crate) use derivation::Derivation;
pub(crate) use log::{Ending, Log, Observation};

use crate::language::eval::Truth;
use crate::language::logic::Definition;
use rules::{Proof, Rules};
use term::{Env, Term};

/// Terms can double at each event. Past this size the interpreter gives up.
const SIZE_LIMIT: usize = 1_000;
/// How many of the interpreter's last steps are kept.
const STEP_LIMIT: usize = 1_000;

/// What a step reacts to.
#[derive(Clone, Copy)]
enum Label {
    Tau,
    /// The event at this position.
    Event(usize),
    Clock(u64),
    End,
}

/// Applies the rules to a whole trace, and keeps the last steps.
pub(crate) struct Interpreter<'a> {
    rules: Rules<'a>,
    term: Rc<Term<'a>>,
    /// How many events the interpreter has consumed.
    pub(crate) at: usize,
    steps: VecDeque<(Label, Proof<'a>)>,
    /// How many steps came before `steps`.
    dropped: usize,
    pub(crate) gave_up: bool,
}

impl<'a> Interpreter<'a> {
    pub(crate) fn new(
        definition: &'a Definition,
        trace: &'a [Observation],
        ending: Ending,
    ) -> Self {
        let term = Term::synthesise(&definition.formula, &Env::default(), None);
        let mut run = Self {
            rules: Rules::new(definition, trace),
            term,
            at: 0,
            steps: VecDeque::new(),
            dropped: 0,
            gave_up: false,
        };
        run.reduce();
        for (position, observation) in trace.iter().enumerate() {
            run.take(Label::Clock(observation.event.time()));
            run.take(Label::Event(position));
        }
        let (Ending::Stopped(now) | Ending::Complete(now)) = ending;
        run.take(Label::Clock(now));
        if let Ending::Complete(_) = ending {
            run.take(Label::End);
        }
        run
    }

    /// The verdict, if the term has become one.
    pub(crate) fn value(&self) -> Option<Truth> {
        self.term.value()
    }

    /// Whether the term would be a verdict if its unknown parts were known.
    #[cfg(test)]
    pub(crate) fn is_in_doubt(&self, value: bool) -> bool {
        self.term.could_be(value)
    }

    /// Takes every step on `label`, and the internal steps that follow.
    fn take(&mut self, label: Label) {
        while self.value().is_none() && !self.gave_up && self.step(label) {
            self.reduce();
            if let Label::Event(position) = label {
                self.at = position + 1;
                break;
            }
        }
    }

    fn reduce(&mut self) {
        while !self.gave_up && self.step(Label::Tau) {}
    }

    fn step(&mut self, label: Label) -> bool {
        let Some(proof) = self.rules.apply(&self.term, label) else { return false };
        self.term = Rc::clone(&proof.to);
        self.gave_up = self.term.size() > SIZE_LIMIT || self.rules.is_exhausted();
        self.steps.push_back((label, proof));
        if self.steps.len() > STEP_LIMIT {
            self.steps.pop_front();
            self.dropped += 1;
        }
        true
    }
}

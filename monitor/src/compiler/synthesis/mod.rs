//! The minimal Moore monitor of a formula without data, which gives the verdicts of LTL3.
//!
//! The formula and its negation each become an automaton over infinite traces. A prefix is
//! violated once the first has no run left that could be accepted, and satisfied once the second
//! has none. The construction is Bauer, Leucker and Schallhart's.

mod alternating;
mod liveness;
mod moore;

pub(crate) use moore::Moore;

use crate::compiler::letters::Alphabet;
use crate::compiler::program::{Matcher, Visibility};
use crate::language::logic::{Definition, Form, Formula, Guard, Pattern};
use crate::language::syntax::{Fault, Span};
use alternating::Automaton;

/// How many steps synthesis may take for a `decide`, which is about a second.
pub(crate) const BUDGET: u64 = 30_000_000;
/// A letter is a `u64` with a bit for each proposition.
const PROPOSITION_LIMIT: usize = u64::BITS as usize;

/// Why a formula has no Moore monitor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The formula has an unsupported construct at this span. The string names it, for the message.
    Form(&'static str, Span),
    Budget,
}

impl Refusal {
    pub(crate) fn fault(self, whole: Span) -> Fault {
        match self {
            Self::Form(what, span) => Fault::new(
                span,
                format!("`decide` takes a formula without data, and cannot have {what}"),
                "write `check`, whose verdicts come when the formula's own steps give them",
            ),
            Self::Budget => Fault::new(
                whole,
                "synthesis has run out of its budget for this formula",
                "split it into several properties, or write `check`",
            ),
        }
    }
}

struct Budget(u64);

impl Budget {
    fn spend(&mut self, steps: usize) -> Result<(), Refusal> {
        self.0 = self.0.checked_sub(steps as u64).ok_or(Refusal::Budget)?;
        Ok(())
    }
}

/// A Moore monitor, and the patterns that its letters have a bit for.
#[derive(Debug)]
pub(crate) struct Synthesised {
    pub(crate) moore: Moore,
    pub(crate) patterns: Vec<Matcher>,
}

impl Synthesised {
    pub(crate) fn new(definition: &Definition, visibility: &[Visibility]) -> Result<Self, Refusal> {
        let formula = &definition.formula;
        if let Some(inner) = formula.walk().find(|inner| matches!(inner.form, Form::Refer(..))) {
            return Err(Refusal::Form("a reference", inner.span));
        }
        let matcher = |guard: &&Guard| Matcher::plain(&guard.pattern, &definition.symbols);
        Ok(Self {
            moore: synthesise(formula, &Alphabet::new(definition, visibility), BUDGET)?,
            patterns: Propositions::of(formula).guards.iter().map(matcher).collect(),
        })
    }
}

/// Builds the Moore monitor of `formula`. A reference counts as a proposition of its own, which can have
/// either value at any position.
pub(crate) fn synthesise(
    formula: &Formula,
    alphabet: &Alphabet<'_>,
    budget: u64,
) -> Result<Moore, Refusal> {
    let (propositions, mut budget) = (Propositions::of(formula), Budget(budget));
    let sides = [false, true].map(|negated| {
        Automaton::new(formula, negated, &propositions, &alphabet.definition.symbols)
    });
    let [holds, fails] = sides;
    let (holds, fails) = (holds?, fails?);
    let letters = propositions.letters(alphabet, &mut budget)?;
    Moore::new([holds, fails], letters, &mut budget)
}

/// The distinct patterns of a formula, and then the views of its references.
#[derive(Default)]
struct Propositions<'a> {
    guards: Vec<&'a Guard>,
    references: Vec<usize>,
}

impl<'a> Propositions<'a> {
    fn of(formula: &'a Formula) -> Self {
        let (mut all, mut pending) = (Self::default(), vec![formula]);
        while let Some(next) = pending.pop().filter(|_| all.len() <= PROPOSITION_LIMIT) {
            match next.form {
                Form::Refer(view, _) if all.references.contains(&view) => {}
                Form::Refer(view, _) => all.references.push(view),
                _ => pending.extend(next.operands()),
            }
            let new = next.guard().filter(|guard| all.of_guard(guard).is_none());
            all.guards.extend(new);
        }
        all
    }

    fn len(&self) -> usize {
        self.guards.len() + self.references.len()
    }

    fn of_guard(&self, guard: &Guard) -> Option<usize> {
        self.guards.iter().position(|known| is_same(&known.pattern, &guard.pattern))
    }

    fn of_reference(&self, view: usize) -> Option<usize> {
        Some(self.guards.len() + self.references.iter().position(|&known| known == view)?)
    }

    /// The sets of propositions that can hold together at one event, as sorted bit sets.
    fn letters(&self, alphabet: &Alphabet<'_>, budget: &mut Budget) -> Result<Vec<u64>, Refusal> {
        if self.len() > PROPOSITION_LIMIT {
            return Err(Refusal::Budget);
        }
        let mut partial = foldhash::HashSet::default();
        alphabet.each_possible(&self.guards, |letter| {
            let known = self.guards.iter().map(|guard| letter.matches(guard));
            partial.insert(known.chain(self.references.iter().map(|_| None)).collect::<Vec<_>>());
        });
        let mut letters = Vec::new();
        for answers in partial {
            let mut own = vec![0];
            for (bit, answer) in answers.into_iter().enumerate() {
                budget.spend(own.len() * if answer.is_none() { 64 } else { 1 })?;
                let values = [false, true].into_iter().filter(|&value| answer != Some(!value));
                own = values
                    .flat_map(|value| {
                        own.iter().map(move |letter| letter | u64::from(value) << bit)
                    })
                    .collect();
            }
            letters.append(&mut own);
        }
        letters.sort_unstable();
        letters.dedup();
        Ok(letters)
    }
}

fn is_same(left: &Pattern, right: &Pattern) -> bool {
    match (left, right) {
        (Pattern::Atom(left), Pattern::Atom(right)) => {
            (left.kind, &left.items) == (right.kind, &right.items)
        }
        (Pattern::Not(left), Pattern::Not(right)) => is_same(left, right),
        (Pattern::Junction(one, left), Pattern::Junction(other, right)) => {
            (one, left.len()) == (other, right.len())
                && left.iter().zip(right).all(|(left, right)| is_same(left, right))
        }
        _ => false,
    }
}

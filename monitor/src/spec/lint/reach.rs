//! Which verdicts a formula can reach, and how early.

use std::cell::RefCell;
use std::fmt;

use foldhash::HashMap;

use crate::compiler::letters::{Alphabet, Letter};
use crate::event::{Value, named};
use crate::language::logic::{Expr, Form, Formula, Guard, SiteId};
use crate::language::syntax::ast::{Connective, Logic, Modality, Quantifier};

named! {
    /// The earliest that a verdict can come.
    #[derive(PartialOrd, Ord)]
    #[non_exhaustive]
    pub enum When {
        /// Before any event, and so always.
        AtOnce = "at_once",
        /// At an event or a deadline, while the process runs.
        Running = "while_running",
        /// Only when the process ends.
        AtEnd = "at_end",
        /// On no trace.
        Never = "never",
    }
}

/// What a property can conclude, and when. It displays as a sentence.
///
/// The analysis takes tests to be independent, so a verdict may in truth come later than stated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conclusions {
    /// When it can be violated.
    pub violated: When,
    /// When it can be satisfied.
    pub satisfied: When,
}

impl fmt::Display for Conclusions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let clause = |verdict, when| match when {
            When::AtOnce => format!("is {verdict} before any event"),
            When::Running => format!("can be {verdict} while the process runs"),
            When::AtEnd => format!("can be {verdict} only when the process ends"),
            When::Never => format!("can never be {verdict}"),
        };
        write!(
            f,
            "{}, and {}",
            clause("violated", self.violated),
            clause("satisfied", self.satisfied)
        )
    }
}

/// The earliest that a formula can be false, and the earliest that it can be true.
type Reach = [When; 2];

const NEVER: Reach = [When::Never; 2];

pub(super) fn conclusions(alphabet: &Alphabet<'_>) -> Conclusions {
    let formula = &alphabet.definition.formula;
    let analysis = Analysis { alphabet, fixpoints: RefCell::default(), known: RefCell::default() };
    // Recursion starts as reaching nothing, and each pass adds what one more unfolding can.
    let reach = loop {
        let before = analysis.fixpoints.borrow().clone();
        analysis.known.borrow_mut().clear();
        for inner in formula.walk() {
            if let Form::Fixpoint { site, body, .. } = &inner.form {
                let reach = analysis.reach(body);
                analysis.fixpoints.borrow_mut().insert(*site, reach);
            }
        }
        if *analysis.fixpoints.borrow() == before {
            // Without `on` a monitor sees at least one event.
            break if alphabet.definition.on.is_empty() {
                analysis.at_an_event(formula)
            } else {
                analysis.reach(formula)
            };
        }
    };
    let satisfied =
        if alphabet.definition.logic == Logic::Branching { When::Never } else { reach[1] };
    Conclusions { violated: reach[0], satisfied }
}

struct Analysis<'a> {
    alphabet: &'a Alphabet<'a>,
    fixpoints: RefCell<HashMap<SiteId, Reach>>,
    /// What `at_an_event` has found in this pass, by the formula's address.
    known: RefCell<HashMap<*const Formula, Reach>>,
}

/// What comes first in the rest of a trace.
#[derive(Clone, Copy)]
enum Next<'a> {
    Event(&'a Letter<'a>),
    End,
}

impl Analysis<'_> {
    fn reach(&self, formula: &Formula) -> Reach {
        either(self.at_an_event(formula), self.on(formula, Next::End))
    }

    fn on(&self, formula: &Formula, next: Next<'_>) -> Reach {
        // A deadline can pass before anything comes.
        let expired = match formula.form {
            Form::Every(quantifier, Some(_), _) => {
                only(quantifier != Quantifier::Eventually, When::Running)
            }
            Form::Until { weak, within: Some(_), .. } => only(weak, When::Running),
            _ => NEVER,
        };
        either(expired, self.in_time(formula, next))
    }

    fn in_time(&self, formula: &Formula, next: Next<'_>) -> Reach {
        let on = |inner| self.on(inner, next);
        match (&formula.form, next) {
            (Form::Const(value), _) => only(*value, When::AtOnce),
            (Form::Not(inner), _) => not(on(inner)),
            (Form::Junction(connective, all), _) => all
                .iter()
                .map(on)
                .reduce(|left, right| join(*connective, left, right))
                .unwrap_or(NEVER),
            (Form::Implies(premise, conclusion), _) => {
                join(Connective::Or, not(on(premise)), on(conclusion))
            }
            (Form::Fixpoint { body, .. }, _) => on(body),
            // The referenced property may not see this event.
            (Form::Refer(_, body), _) => self.reach(body),
            (Form::Recur(site, _), _) => {
                self.fixpoints.borrow().get(site).copied().unwrap_or(NEVER)
            }
            (Form::If(Expr::Const(value), then, otherwise), _) => {
                on(if value.get() == Value::Bool(true) { then } else { otherwise })
            }
            (Form::If(_, then, otherwise), _) => later(either(on(then), on(otherwise))),

            (Form::Modal(modality, ..), Next::End) => {
                only(*modality == Modality::Necessity, When::AtEnd)
            }
            (Form::Every(quantifier, ..), Next::End) => {
                only(*quantifier != Quantifier::Eventually, When::AtEnd)
            }
            (Form::Until { weak, .. }, Next::End) => only(*weak, When::AtEnd),
            (form, Next::End) => only(matches!(form, Form::Given(..)), When::AtEnd),

            (Form::Here(guard), Next::Event(letter)) => {
                choice(letter, guard, false, || only(true, When::Running))
            }
            (Form::Given(guard, then), Next::Event(letter)) => {
                choice(letter, guard, true, || on(then))
            }
            (Form::Modal(modality, guard, then), Next::Event(letter)) => {
                choice(letter, guard, *modality == Modality::Necessity, || self.reach(then))
            }
            (Form::Every(quantifier, within, inner), _) => {
                let goal =
                    |reach| if *quantifier == Quantifier::Always { not(reach) } else { reach };
                let holds = only(true, When::AtOnce);
                let eventually = until(
                    [holds, holds],
                    [goal(on(inner)), goal(self.at_an_event(inner))],
                    false,
                    *within,
                );
                if *quantifier == Quantifier::Eventually { eventually } else { not(eventually) }
            }
            (Form::Until { weak, within, hold, goal }, _) => until(
                [on(hold), self.at_an_event(hold)],
                [on(goal), self.at_an_event(goal)],
                *weak,
                *within,
            ),
            (Form::Previously(_) | Form::Once(_) | Form::Since(..), _) => [When::Running; 2],
        }
    }

    /// What `formula` can reach from a position at which there is an event.
    fn at_an_event(&self, formula: &Formula) -> Reach {
        let key = std::ptr::from_ref(formula);
        if let Some(&reach) = self.known.borrow().get(&key) {
            return reach;
        }
        let mut reach = NEVER;
        self.alphabet
            .each(formula, |letter| reach = either(reach, self.on(formula, Next::Event(letter))));
        self.known.borrow_mut().insert(key, reach);
        reach
    }
}

/// The reach of an `until`. `hold` and `goal` each give a reach on the first event, and on later ones.
fn until(hold: [Reach; 2], goal: [Reach; 2], weak: bool, within: Option<u64>) -> Reach {
    let round = |index: usize, again| {
        later(join(Connective::Or, goal[index], join(Connective::And, hold[index], again)))
    };
    let out_of_time = only(weak, if within.is_some() { When::Running } else { When::AtEnd });
    round(0, either(out_of_time, round(1, out_of_time)))
}

fn choice(
    letter: &Letter<'_>,
    guard: &Guard,
    otherwise: bool,
    then: impl FnOnce() -> Reach,
) -> Reach {
    let missed = only(otherwise, When::Running);
    match letter.matches(guard) {
        Some(false) => missed,
        Some(true) => later(then()),
        None => either(missed, later(then())),
    }
}

fn only(value: bool, when: When) -> Reach {
    if value { [When::Never, when] } else { [when, When::Never] }
}

fn not([fails, holds]: Reach) -> Reach {
    [holds, fails]
}

fn later(reach: Reach) -> Reach {
    reach.map(|when| when.max(When::Running))
}

fn either(left: Reach, right: Reach) -> Reach {
    [left[0].min(right[0]), left[1].min(right[1])]
}

fn join(connective: Connective, left: Reach, right: Reach) -> Reach {
    match connective {
        Connective::And => [left[0].min(right[0]), left[1].max(right[1])],
        Connective::Or => [left[0].max(right[0]), left[1].min(right[1])],
    }
}

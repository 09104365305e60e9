//! What an obligation turns into: a verdict, or a combination of further obligations.

use super::frames::Env;
use crate::compile::{NodeId, StateId};
use crate::event::Missing;
use crate::syntax::ast::Connective;

pub(super) const NO_DEADLINE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Obligation {
    pub(super) state: StateId,
    pub(super) env: Env,
    pub(super) deadline: u64,
}

/// Why a formula took its value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Why {
    /// It is `tt` or `ff`, or reduces to one.
    #[default]
    Constant,
    Matched,
    Missed,
    /// A condition had this value.
    Condition(bool),
    /// Every alternative of an `or` failed on this event.
    Exhausted,
    Past,
    Expired,
    Ended,
    Unknown(Missing),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Cause {
    pub(super) node: NodeId,
    pub(super) env: Env,
    pub(super) why: Why,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Content {
    Waiting(Obligation),
    /// A part whose value hangs on missing evidence. All of these count as equal.
    Unknown(Cause),
}

impl Default for Content {
    fn default() -> Self {
        Self::Unknown(Cause::default())
    }
}

impl Content {
    #[inline]
    pub(super) fn env(self) -> Env {
        match self {
            Self::Waiting(Obligation { env, .. }) | Self::Unknown(Cause { env, .. }) => env,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Term {
    Done(bool, Cause),
    /// The obligation itself, unchanged.
    Same,
    Leaf(Content),
    /// Two terms, neither `Done`. `same` says whether `Same` is among the flattened operands.
    Join {
        connective: Connective,
        same: bool,
        pair: usize,
    },
    /// The first of a pair, as one round of a top-level `always` that is reported on its own.
    Instance {
        pair: usize,
    },
}

impl Term {
    /// Whether the obligation can stay where it is, in a junction of this kind.
    #[inline]
    pub(super) fn stays_in(self, junction: Connective) -> bool {
        match self {
            Self::Same => true,
            Self::Join { connective, same, .. } => same && connective == junction,
            _ => false,
        }
    }
}

/// The operands of the terms made in one round.
#[derive(Debug, Default)]
pub(super) struct Terms {
    pub(super) pairs: Vec<[Term; 2]>,
}

impl Terms {
    /// Where both operands are verdicts, the cause is the first that decides, or else the last.
    #[inline]
    pub(super) fn join(&mut self, connective: Connective, left: Term, right: Term) -> Term {
        match (left, right) {
            (Term::Done(value, _), _) => {
                if value == connective.neutral() {
                    right
                } else {
                    left
                }
            }
            (_, Term::Done(value, _)) => {
                if value == connective.neutral() {
                    left
                } else {
                    right
                }
            }
            (Term::Same, Term::Same) => Term::Same,
            _ => {
                self.pairs.push([left, right]);
                let same = left.stays_in(connective) || right.stays_in(connective);
                Term::Join { connective, same, pair: self.pairs.len() - 1 }
            }
        }
    }

    pub(super) fn instance(&mut self, term: Term) -> Term {
        if matches!(term, Term::Done(true, _)) {
            return term;
        }
        self.pairs.push([term, Term::Same]);
        Term::Instance { pair: self.pairs.len() - 1 }
    }
}

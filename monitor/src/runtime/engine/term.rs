//! What an obligation turns into: a verdict, or a combination of further obligations.

use super::frames::Env;
use super::slab::Id;
use crate::compiler::program::{NodeId, StateId};
use crate::event::Missing;
use crate::language::syntax::ast::Connective;

pub(super) const NO_DEADLINE: u64 = u64::MAX;

/// A part of the formula that waits for events: a state, its variables and its deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Obligation {
    pub(super) state: StateId,
    pub(super) env: Env,
    pub(super) deadline: u64,
}

/// Why a formula took its value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Why {
    /// The formula is `tt` or `ff`, or reduces to one of them.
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

/// The sub-formula and bindings that gave a value, kept to explain the verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Cause {
    pub(super) node: NodeId,
    pub(super) env: Env,
    pub(super) why: Why,
}

/// What a leaf of the tree holds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Content {
    Waiting(Obligation),
    /// A part whose value depends on missing evidence. All unknown parts count as equal.
    Unknown(Cause),
}

impl Default for Content {
    fn default() -> Self {
        Self::Unknown(Cause::default())
    }
}

impl Content {
    #[inline]
    pub(super) fn has_deadline(self) -> bool {
        matches!(self, Self::Waiting(obligation) if obligation.deadline != NO_DEADLINE)
    }

    #[inline]
    pub(super) fn env(self) -> Env {
        match self {
            Self::Waiting(Obligation { env, .. }) | Self::Unknown(Cause { env, .. }) => env,
        }
    }
}

/// The unpacked form of a [`Term`].
#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Done(bool, Cause),
    /// The obligation itself, unchanged.
    Same,
    Leaf(Content),
    /// Two terms, neither `Done`. `same` says whether `Same` is among the flattened operands.
    Join {
        connective: Connective,
        same: bool,
        pair: [Term; 2],
    },
    /// One round of a top-level `always`, which is reported on its own.
    Instance(Term),
}

/// A [`Shape`] in one register, since every node of every step returns one.
///
/// From the lowest bit: a tag of 4 bits, a reason of 4, a node or state of 24, and a frame of 32.
/// A shape that does not fit is kept in [`Terms`], and the high bits say where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Term(u64);

const FALSE: u64 = 0;
const TRUE: u64 = 1;
const SAME: u64 = 2;
const WAITING: u64 = 3;
const KEPT: u64 = 4;

/// The reasons that a verdict can have.
const REASONS: [Why; 9] = [
    Why::Constant,
    Why::Matched,
    Why::Missed,
    Why::Condition(false),
    Why::Condition(true),
    Why::Exhausted,
    Why::Past,
    Why::Expired,
    Why::Ended,
];

#[expect(clippy::cast_possible_truncation, reason = "takes the word apart")]
impl Term {
    pub(super) const SAME: Self = Self(SAME);

    /// A specification's size limit keeps `index` within 24 bits.
    #[inline]
    fn pack(tag: u64, index: u32, env: Env) -> Self {
        Self(tag | u64::from(index) << 8 | u64::from(env.map_or(0, Id::number)) << 32)
    }

    #[inline]
    pub(super) fn done(value: bool, Cause { node, env, why }: Cause) -> Self {
        let reason = REASONS.iter().position(|&reason| reason == why).unwrap_or(0) as u64;
        Self::pack(u64::from(value) | reason << 4, node.0, env)
    }

    /// The term's value, if the term is a verdict.
    #[inline]
    pub(super) fn value(self) -> Option<bool> {
        (self.0 & 0xf <= TRUE).then_some(self.0 & 1 == TRUE)
    }

    #[inline]
    fn index(self) -> u32 {
        self.0 as u32 >> 8
    }

    #[inline]
    fn env(self) -> Env {
        Id::numbered((self.0 >> 32) as u32)
    }
}

/// The shapes of one round that do not fit in a [`Term`].
#[derive(Clone, Debug, Default)]
pub(super) struct Terms {
    pub(super) kept: Vec<Shape>,
}

#[expect(clippy::cast_possible_truncation, reason = "takes the word apart")]
impl Terms {
    #[inline]
    pub(super) fn shape(&self, term: Term) -> Shape {
        let (index, env) = (term.index(), term.env());
        match term.0 & 0xf {
            tag @ (FALSE | TRUE) => Shape::Done(
                tag == TRUE,
                Cause { node: NodeId(index), env, why: REASONS[usize::from(term.0 as u8 >> 4)] },
            ),
            SAME => Shape::Same,
            WAITING => Shape::Leaf(Content::Waiting(Obligation {
                state: StateId(index),
                env,
                deadline: NO_DEADLINE,
            })),
            _ => self.kept[(term.0 >> 8) as usize],
        }
    }

    #[inline]
    fn keep(&mut self, shape: Shape) -> Term {
        self.kept.push(shape);
        Term(KEPT | (self.kept.len() as u64 - 1) << 8)
    }

    #[inline]
    pub(super) fn leaf(&mut self, content: Content) -> Term {
        match content {
            Content::Waiting(Obligation { state, env, deadline: NO_DEADLINE }) => {
                Term::pack(WAITING, state.0, env)
            }
            _ => self.keep(Shape::Leaf(content)),
        }
    }

    /// Joins two terms. If both are verdicts, the result has the cause of the first operand that
    /// decides the junction, or else of the last operand.
    #[inline]
    pub(super) fn join(&mut self, connective: Connective, left: Term, right: Term) -> Term {
        match (left.value(), right.value()) {
            (Some(value), _) => {
                if value == connective.neutral() {
                    right
                } else {
                    left
                }
            }
            (_, Some(value)) => {
                if value == connective.neutral() {
                    left
                } else {
                    right
                }
            }
            _ if left == right => left,
            _ => {
                let same = self.stays_in(left, connective) || self.stays_in(right, connective);
                self.keep(Shape::Join { connective, same, pair: [left, right] })
            }
        }
    }

    pub(super) fn instance(&mut self, term: Term) -> Term {
        if term.value() == Some(true) { term } else { self.keep(Shape::Instance(term)) }
    }

    /// Whether the obligation that became `term` can stay where it is, in a junction of this kind.
    #[inline]
    pub(super) fn stays_in(&self, term: Term, junction: Connective) -> bool {
        match term.0 & 0xf {
            KEPT => {
                matches!(self.kept[(term.0 >> 8) as usize], Shape::Join { connective, same: true, .. } if connective == junction)
            }
            tag => tag == SAME,
        }
    }
}

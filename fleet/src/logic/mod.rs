//! Formulae over rounds, their monitors, and what is known of a monitor while facts are outstanding.

mod automaton;
mod condition;
mod encoding;
mod formula;
mod tableau;

pub(crate) use automaton::Automaton;
pub(crate) use encoding::{Answer, Conclusion, Encoding};
pub(crate) use formula::{Builder, Formulae, Id, Symbol, Term};
pub(crate) use tableau::OutOfBudget;

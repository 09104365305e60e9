//! The subcommands.

mod audience;
mod check;
mod doctor;
mod inputs;
mod live;
mod reaction;
mod reference;

pub(crate) use check::check;
pub(crate) use doctor::doctor;
pub(crate) use live::{attach, run, trace};
pub(crate) use reference::{completions, lint, list, manual};

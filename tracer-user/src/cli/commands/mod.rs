//! The subcommands.

mod actions;
mod check;
mod doctor;
mod fleet;
mod inputs;
mod live;
mod probing;
mod reference;
mod replay;
mod sink;

pub(crate) use self::fleet::{fleet, simulate};
pub(crate) use check::check;
pub(crate) use doctor::doctor;
pub(crate) use live::{attach, run, trace};
pub(crate) use reference::{completions, lint, list, manual};

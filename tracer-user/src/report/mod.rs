//! Everything that Onlooker writes.

pub(crate) mod catalogue;
pub(crate) mod checkup;
mod chronicle;
mod columns;
mod fleet;
mod html;
mod json;
mod junit;
pub(crate) mod lints;
mod listing;
mod notes;
mod output;
mod tally;
pub(crate) mod terminal;
mod text;
mod verdicts;

pub(crate) use self::fleet::FleetReport;
pub(crate) use chronicle::{Chronicle, Life, Place};
pub(crate) use json::{publishable, to_json};
pub(crate) use listing::Listing;
pub(crate) use notes::{print_diagnostic, print_error, print_note, print_warning};
pub(crate) use output::Output;
pub(crate) use tally::{Row, Scoreboard, Status, Totals};
pub(crate) use text::counted;
pub(crate) use verdicts::{Form, Report, conclude};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For people
    Text,
    /// JSON Lines
    Json,
}

//! Everything that Onlooker writes.

mod alerts;
mod basis;
pub(crate) mod catalogue;
pub(crate) mod checkup;
mod chronicle;
mod columns;
mod dropped;
mod fleet;
mod html;
mod json;
mod junit;
pub(crate) mod lints;
mod listing;
mod notes;
mod output;
mod shortfall;
mod skipped;
mod tally;
pub(crate) mod terminal;
mod text;
mod verdicts;
mod writer;

pub(crate) use self::fleet::FleetReport;
pub(crate) use alerts::{Alerts, Throttle};
pub(crate) use chronicle::{Chronicle, Life, Place};
pub(crate) use dropped::Dropped;
pub(crate) use json::{publishable, to_json};
pub(crate) use listing::{Listing, Queueing};
pub(crate) use notes::{
    Log, print_diagnostic, print_error, print_note, print_warning, skipped_notes,
};
pub(crate) use output::{Delivery, Output, drain_stderr, queue_stderr};
pub(crate) use skipped::{Skip, Skipped};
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

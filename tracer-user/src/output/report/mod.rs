//! Everything that Onlooker writes.

mod alerts;
mod basis;
pub(crate) mod catalogue;
pub(crate) mod checkup;
mod columns;
mod document;
mod event_line;
mod fleet;
mod history;
mod html;
mod json;
mod junit;
pub(crate) mod lints;
mod listing;
mod markdown;
mod repeats;
mod sarif;
mod scoreboard;
mod strict;
mod text;
mod verdicts;

pub(crate) use self::fleet::FleetReport;
pub(crate) use alerts::{Alerts, Throttle};
pub(crate) use history::{ProcessHistory, ProcessRecord, TreeRow};
pub(crate) use json::{publishable, to_json};
pub(crate) use listing::{Listing, Queueing};
pub(crate) use scoreboard::{PropertyRow, Scoreboard};
pub(crate) use verdicts::{Report, ReportFormat, conclude};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For people
    Text,
    /// JSON Lines
    Json,
}

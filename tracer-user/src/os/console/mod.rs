//! Writes lines to files and terminals, so that a slow reader cannot stall Onlooker.

mod json;
mod notes;
mod output;
pub(crate) mod style;
pub(crate) mod terminal;
mod writer;

pub(crate) use json::{write_json, write_json_value};
pub(crate) use notes::{
    VerboseLog, print_diagnostic, print_error, print_note, print_warning, skipped_notes,
};
pub(crate) use output::{Delivery, Output, REPORT_BACKLOG, drain_stderr, queue_stderr};
pub(crate) use style::counted;

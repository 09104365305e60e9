//! What goes to standard error beside a report.

use std::fmt;

use monitor::Diagnostic;

use super::Output;
use super::text::{RED, YELLOW, painted};

/// A message may have further lines that start with `help:`.
pub(crate) fn print_error(error: &anyhow::Error) {
    let mut output = Output::stderr();
    match error.downcast_ref::<Diagnostic>() {
        Some(diagnostic) => output.styled(diagnostic),
        None => output.line(format_args!("{}: {error:#}", painted(&output, RED, "error"))),
    }
}

pub(crate) fn print_diagnostic(warning: &Diagnostic) {
    let mut output = Output::stderr();
    output.styled(warning);
    output.line("");
}

pub(crate) fn print_warning(warning: impl fmt::Display) {
    let mut output = Output::stderr();
    output.line(format_args!("{}: {warning}", painted(&output, YELLOW, "warning")));
}

pub(crate) fn print_note(note: impl fmt::Display) {
    Output::stderr().line(format_args!("onlooker: {note}"));
}

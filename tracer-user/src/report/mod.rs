//! Everything that Onlooker writes.

pub(crate) mod checkup;
mod json;
pub(crate) mod lints;
mod listing;
mod output;
mod tally;
mod text;

use std::fmt;

use monitor::{Diagnostic, Options, Spec, Verdict};

pub(crate) use listing::Listing;
pub(crate) use output::Output;
pub(crate) use tally::{Status, Totals};
pub(crate) use text::counted;

use crate::analysis::Finding;
use json::{Summary, VerdictRecord};
use tally::Verdicts;

/// How many inconclusive verdicts of one property the text report explains. The rest are counted.
const EXPLAINED_DOUBTS: u64 = 3;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For people
    Text,
    /// JSON Lines
    Json,
}

/// The verdicts of a run, written as they come.
pub(crate) struct Report {
    output: Output,
    format: Format,
    options: Options,
    rows: Vec<Row>,
    all: Verdicts,
}

/// What one property has come to.
#[derive(Default)]
struct Row {
    name: String,
    verdicts: Verdicts,
    instances: u64,
    has_been_vacuous: bool,
    /// Whether a reload has taken the property away.
    is_withdrawn: bool,
}

impl Report {
    pub(crate) fn new(output: Output, format: Format, spec: &Spec, options: Options) -> Self {
        let mut report =
            Self { output, format, options, rows: Vec::new(), all: Verdicts::default() };
        report.expect(spec);
        report
    }

    /// Makes room for the properties of `spec`, which replaces any earlier one.
    pub(crate) fn expect(&mut self, spec: &Spec) {
        let names = || spec.properties().iter().map(monitor::Property::name);
        for name in names() {
            if self.rows.iter().all(|row| row.name != name) {
                self.rows.push(Row { name: name.to_owned(), ..Row::default() });
            }
        }
        for row in &mut self.rows {
            row.is_withdrawn = names().all(|name| name != row.name);
        }
    }

    pub(crate) fn add(&mut self, finding: &Finding) {
        let Finding { subject, outcome, is_instance, .. } = finding;
        let Some(row) = self.rows.iter_mut().find(|row| row.name == outcome.property()) else {
            return;
        };
        let is_shown = if *is_instance {
            row.instances += u64::from(outcome.verdict() == Verdict::Violated);
            !finding.repeats_verdict
        } else {
            self.all.add(outcome.verdict());
            let count = row.verdicts.add(outcome.verdict());
            match outcome.verdict() {
                Verdict::Violated => true,
                Verdict::Inconclusive => count <= EXPLAINED_DOUBTS,
                Verdict::Satisfied if self.options.derive => true,
                _ => outcome.is_vacuous() && !std::mem::replace(&mut row.has_been_vacuous, true),
            }
        };
        match self.format {
            Format::Json => self.output.json(&VerdictRecord::from(finding)),
            Format::Text if is_shown => {
                self.output.styled(outcome.about(&subject.to_string()));
                self.output.line("");
            }
            Format::Text => {}
        }
    }

    pub(crate) fn has_violation(&self) -> bool {
        self.all.gravest() == Some(Verdict::Violated)
    }

    pub(crate) fn flush(&mut self) {
        self.output.flush();
    }

    /// Writes the summary. `trouble` is an error from elsewhere, which must not hide a violation.
    pub(crate) fn close(mut self, totals: Totals, trouble: anyhow::Result<()>) -> Status {
        self.rows.retain(|row| !row.is_withdrawn || row.verdicts.gravest().is_some());
        let unmatched: Vec<_> = self
            .rows
            .iter()
            .filter(|row| row.verdicts.gravest().is_none())
            .map(|row| row.name.as_str())
            .collect();
        let status = match self.all.gravest() {
            Some(Verdict::Violated) => Status::Violated,
            Some(Verdict::Inconclusive) => Status::Inconclusive,
            _ if !unmatched.is_empty() => Status::Inconclusive,
            _ => Status::Clean,
        };
        match self.format {
            Format::Json => self.output.json(&Summary { totals, verdicts: self.all, unmatched }),
            Format::Text => {
                text::table(&mut self.output, &self.rows);
                self.output.line(totals);
            }
        }
        let Err(error) = self.output.close().and(trouble) else { return status };
        print_error(&error);
        if status == Status::Violated { status } else { Status::Error }
    }
}

/// Writes to standard error. A message may have further lines that start with `help:`.
pub(crate) fn print_error(error: &anyhow::Error) {
    let mut output = Output::stderr();
    match error.downcast_ref::<Diagnostic>() {
        Some(diagnostic) => output.styled(diagnostic),
        None => {
            output.line(format_args!("{}: {error:#}", text::painted(&output, text::RED, "error")))
        }
    }
}

pub(crate) fn print_warning(warning: impl fmt::Display) {
    let mut output = Output::stderr();
    output.line(format_args!("{}: {warning}", text::painted(&output, text::YELLOW, "warning")));
}

pub(crate) fn print_note(note: impl fmt::Display) {
    Output::stderr().line(format_args!("onlooker: {note}"));
}

/// The finding's record, as a line of JSON.
pub(crate) fn to_json(finding: &Finding) -> Vec<u8> {
    let mut line = Vec::new();
    output::write_json(&mut line, &VerdictRecord::from(finding))
        .map_or_else(|_| Vec::new(), |()| line)
}

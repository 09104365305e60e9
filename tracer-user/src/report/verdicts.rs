//! The report of `run`, `attach` and `check`.

use std::sync::{Arc, Mutex};

use monitor::trace::Entry;
use monitor::{Options, Spec, Verdict};

use super::json::{Summary, VerdictRecord};
use super::{Chronicle, Output, Row, Scoreboard, Status, Totals, html, junit, print_error, text};
use crate::analysis::Finding;
use crate::host::locked;

/// How many inconclusive verdicts of one property are explained. The rest are counted.
pub(super) const EXPLAINED_DOUBTS: u64 = 3;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Form {
    /// For people
    Text,
    /// JSON Lines
    Json,
    /// XML for a CI server, with a test for each property
    Junit,
    /// One page with the process tree, a timeline and the evidence
    Html,
}

impl Form {
    /// Whether it is written in one piece at the end.
    pub(crate) fn is_document(self) -> bool {
        matches!(self, Self::Junit | Self::Html)
    }
}

/// The verdicts of a run, written as they come.
pub(crate) struct Report {
    output: Output,
    form: Form,
    /// Takes the text report while a document goes to a file, so that a log says what went wrong.
    echo: Option<Output>,
    options: Options,
    pub(crate) scoreboard: Scoreboard,
    /// Kept only for what draws on it.
    chronicle: Option<Arc<Mutex<Chronicle>>>,
}

impl Report {
    pub(crate) fn new(output: Output, form: Form, spec: &Spec, options: Options) -> Self {
        let echo = (form.is_document() && output.is_named).then(Output::stderr);
        let chronicle = form.is_document().then(Arc::default);
        let mut scoreboard = Scoreboard::default();
        scoreboard.expect(spec);
        Self { output, form, echo, options, scoreboard, chronicle }
    }

    /// Has the processes and findings kept from now on.
    pub(crate) fn chronicle(&mut self) -> Arc<Mutex<Chronicle>> {
        Arc::clone(self.chronicle.get_or_insert_default())
    }

    #[inline]
    pub(crate) fn follow(&mut self, entry: Entry<'_>, redacts: bool) {
        if let Some(chronicle) = &self.chronicle {
            locked(chronicle).follow(entry, redacts);
        }
    }

    pub(crate) fn add(&mut self, finding: &Finding) {
        let Finding { subject, outcome, is_instance, .. } = finding;
        let Some(row) = self.scoreboard.count(
            outcome.property(),
            outcome.verdict(),
            *is_instance,
            finding.is_block,
        ) else {
            return;
        };
        let is_shown = match outcome.verdict() {
            verdict if finding.is_block && verdict != Verdict::Inconclusive => false,
            _ if *is_instance => !finding.repeats_verdict,
            Verdict::Violated => true,
            Verdict::Inconclusive => row.verdicts.of(Verdict::Inconclusive) <= EXPLAINED_DOUBTS,
            Verdict::Satisfied if self.options.derive => true,
            _ => outcome.is_vacuous() && !std::mem::replace(&mut row.has_been_vacuous, true),
        };
        if let Some(chronicle) = &self.chronicle {
            locked(chronicle).add(finding, is_shown);
        }
        if self.form == Form::Json {
            self.output.json(&VerdictRecord::from(finding));
        }
        if let Some(output) = self.text().filter(|_| is_shown) {
            output.styled(outcome.about(&subject.to_string()));
            output.line("");
        }
    }

    fn text(&mut self) -> Option<&mut Output> {
        if self.form == Form::Text { Some(&mut self.output) } else { self.echo.as_mut() }
    }

    pub(crate) fn flush(&mut self) {
        self.output.flush();
        self.echo.iter_mut().for_each(Output::flush);
    }

    /// Writes the summary. `trouble` is an error from elsewhere, which must not hide a violation.
    pub(crate) fn close(mut self, totals: Totals, trouble: anyhow::Result<()>) -> Status {
        let mut scoreboard = std::mem::take(&mut self.scoreboard);
        scoreboard.settle();
        if let Some(output) = self.text() {
            text::table(output, &scoreboard.rows);
            output.line(totals);
        }
        let chronicle = self.chronicle.unwrap_or_default();
        let (chronicle, error) = (locked(&chronicle), trouble.as_ref().err());
        match self.form {
            Form::Text => {}
            Form::Json => self.output.json(&Summary::new(totals, &scoreboard)),
            Form::Junit => {
                let (first, last) = chronicle.period.unwrap_or_default();
                let explanations = |row: &Row| chronicle.explanations(&row.name);
                self.output.line(junit::document(
                    &scoreboard,
                    explanations,
                    last - first,
                    &totals.to_string(),
                    error,
                ))
            }
            Form::Html => self.output.line(html::page(&scoreboard, &chronicle, totals, error)),
        }
        drop(self.echo);
        conclude(scoreboard.status(), self.output.close().and(trouble))
    }
}

/// An error must not hide a violation.
pub(crate) fn conclude(status: Status, trouble: anyhow::Result<()>) -> Status {
    let Err(error) = trouble else { return status };
    print_error(&error);
    if status == Status::Violated { status } else { Status::Error }
}

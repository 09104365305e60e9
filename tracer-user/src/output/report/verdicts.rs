//! The report of `run`, `attach` and `check`.

use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use monitor::analysis::Finding;
use monitor::trace::Entry;
use monitor::{Options, Spec, Verdict};

use super::document::{Document, Explained};
use super::json::{Summary, VerdictRecord};
use super::repeats::Repeats;
use super::{ProcessHistory, PropertyRow, Scoreboard, html, junit, markdown, sarif, text};
use crate::os::console::{Output, REPORT_BACKLOG, print_error, print_warning};
use crate::os::locked;
use crate::pipeline::{Skip, Status, Totals};

/// How many inconclusive verdicts of one property are explained. The rest are counted.
pub(super) const EXPLAINED_DOUBTS: u64 = 3;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum ReportFormat {
    /// For people
    Text,
    /// JSON Lines
    Json,
    /// XML for a CI server, with a test for each property
    Junit,
    /// One page with the process tree, a timeline and the evidence
    Html,
    /// SARIF 2.1.0, for a code-scanning service
    Sarif,
    /// A summary for a CI job's page
    Markdown,
}

impl ReportFormat {
    /// Whether the report is written in one piece at the end.
    pub(crate) fn is_document(self) -> bool {
        !matches!(self, Self::Text | Self::Json)
    }
}

/// The verdicts of a run, written as they come.
pub(crate) struct Report {
    output: Output,
    form: ReportFormat,
    /// Takes the text report while a document goes to a file, so that a log says what went wrong.
    echo: Option<Output>,
    options: Options,
    pub(crate) scoreboard: Scoreboard,
    /// Kept only for a document or the full-screen view.
    history: Option<Arc<Mutex<ProcessHistory>>>,
    repeats: Repeats,
    /// How many late answers each property has had. The text shows only the first few.
    late_answers: HashMap<String, u64>,
    /// How many records were dropped because the reader was behind.
    pub(crate) skipped: u64,
}

impl Report {
    pub(crate) fn new(output: Output, form: ReportFormat, spec: &Spec, options: Options) -> Self {
        let echo = (form.is_document() && output.is_named).then(Output::stderr);
        let history = form.is_document().then(Arc::default);
        let mut scoreboard = Scoreboard::default();
        scoreboard.expect(spec);
        Self {
            output,
            form,
            echo,
            options,
            scoreboard,
            history,
            repeats: Repeats::default(),
            late_answers: HashMap::default(),
            skipped: 0,
        }
    }

    /// Starts keeping the processes and findings, and returns the shared history.
    pub(crate) fn history(&mut self) -> Arc<Mutex<ProcessHistory>> {
        Arc::clone(self.history.get_or_insert_default())
    }

    #[inline]
    pub(crate) fn follow(&mut self, entry: Entry<'_>, redacts: bool) {
        if let Some(history) = &self.history {
            // A secret can be in any command line.
            locked(history).follow(entry, redacts || self.scoreboard.has_secrets);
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
        let limit = match outcome.verdict() {
            Verdict::Violated if !*is_instance && row.verdicts.of(Verdict::Violated) == 1 => {
                usize::MAX
            }
            Verdict::Violated => REPORT_BACKLOG,
            _ => REPORT_BACKLOG / 3 * 2,
        };
        let is_json = self.form == ReportFormat::Json;
        let is_counted = is_shown && !is_json && finding.is_violation();
        let group = is_counted.then(|| self.repeats.add(finding)).flatten();
        let is_repeat = group.is_some();
        let count = group.and_then(|group| group.is_due().then(|| group.to_string()));
        if let Some(history) = &self.history {
            // A page or a screen that shows processes explains the violation of each.
            let is_by_process = matches!(self.form, ReportFormat::Text | ReportFormat::Html);
            locked(history).add(finding, is_shown && (is_by_process || !is_repeat));
        }
        let has_text = is_shown && !is_repeat || count.is_some();
        let output =
            if is_json { Some(&mut self.output) } else { self.text().filter(|_| has_text) };
        let Some(output) = output else { return };
        if !output.make_room(limit, true) {
            self.skipped += 1;
            return;
        }
        if is_json {
            output.json(&VerdictRecord::from(finding));
        } else if let Some(count) = count {
            output.line(format_args!("{count}\n"));
        } else {
            output.styled(outcome.about(&subject.to_string()));
            output.line("");
        }
        output.end_record();
    }

    /// Says what has become of the request in a finding that has been added.
    pub(crate) fn add_late_answer(&mut self, finding: &Finding) {
        self.history.iter().for_each(|history| locked(history).amend(finding));
        let count = self.late_answers.entry(finding.outcome.property().to_owned()).or_default();
        *count += 1;
        let (is_json, is_shown) = (self.form == ReportFormat::Json, *count <= EXPLAINED_DOUBTS);
        let output =
            if is_json { Some(&mut self.output) } else { self.text().filter(|_| is_shown) };
        let Some(output) = output else { return };
        if !output.make_room(REPORT_BACKLOG / 3 * 2, true) {
            self.skipped += 1;
            return;
        }
        if is_json {
            output.json(&VerdictRecord::late_answer(finding));
        } else {
            output.line(format_args!(
                "{}\n",
                finding.outcome.late_answer(&finding.subject.to_string())
            ));
        }
        output.end_record();
    }

    /// Why the report cannot be written, unless that is only because its reader has gone.
    pub(crate) fn problem(&self) -> Option<String> {
        self.output.problem().filter(|_| !self.output.has_lost_its_reader())
    }

    fn text(&mut self) -> Option<&mut Output> {
        if self.form == ReportFormat::Text { Some(&mut self.output) } else { self.echo.as_mut() }
    }

    pub(crate) fn flush(&mut self) {
        self.output.flush();
        self.echo.iter_mut().for_each(Output::flush);
    }

    /// Writes the summary. `trouble` is an error from elsewhere, which must not hide a violation.
    pub(crate) fn close(mut self, mut totals: Totals, trouble: anyhow::Result<()>) -> Status {
        let mut scoreboard = std::mem::take(&mut self.scoreboard);
        scoreboard.settle(&totals);
        self.flush();
        for vacuity in scoreboard.rows.iter().filter_map(PropertyRow::vacuity) {
            print_warning(format_args!(
                "{vacuity}, so its verdicts say nothing of that protocol\n\
                 help: watch the program while it has such traffic, on the side that the property's `on` selects"
            ));
        }
        self.skipped += self.text().map_or(0, Output::catch_up);
        if self.form == ReportFormat::Json {
            self.skipped += self.output.catch_up();
        }
        totals.skipped[Skip::ReportRecords] = self.skipped;
        let repeats = std::mem::take(&mut self.repeats);
        let summarise = |output: &mut Output| {
            repeats.untold().for_each(|group| output.line(format_args!("{group}\n")));
            text::table(output, &scoreboard.rows);
            output.line(totals);
        };
        if let Some(output) = self.text() {
            summarise(output);
        }
        let history = self.history.unwrap_or_default();
        let (history, error) = (locked(&history), trouble.as_ref().err());
        let incidents = history.incidents.iter().filter(|_| self.form.is_document());
        let explained: Vec<_> =
            incidents.map(|(_, finding)| Explained::of(finding, &repeats)).collect();
        let (first, last) = history.period.unwrap_or_default();
        let document = Document {
            scoreboard: &scoreboard,
            explained: &explained,
            duration: last - first,
            summary: &totals.to_string(),
            trouble: error,
        };
        match self.form {
            ReportFormat::Text => {}
            ReportFormat::Json => self.output.json(&Summary::new(totals, &scoreboard)),
            ReportFormat::Junit => self.output.line(junit::document(document)),
            ReportFormat::Sarif => self.output.json(&sarif::log(document)),
            ReportFormat::Markdown => self.output.line(markdown::page(document)),
            ReportFormat::Html => {
                self.output.line(html::page(&scoreboard, &history, totals, error))
            }
        }
        let has_fallback = self.echo.take().is_none() && self.output.has_fallback();
        let written = self.output.close();
        if written.is_err() && has_fallback {
            summarise(&mut Output::stderr());
        }
        conclude(scoreboard.status(), written.and(trouble))
    }
}

/// Prints any error and returns the final status. An error must not hide a violation.
pub(crate) fn conclude(status: Status, trouble: anyhow::Result<()>) -> Status {
    let Err(error) = trouble else { return status };
    print_error(&error);
    if status == Status::Violated { status } else { Status::Error }
}

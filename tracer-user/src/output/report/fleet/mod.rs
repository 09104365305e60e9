//! The report of `fleet` and `simulate`.

mod item;

use std::collections::BTreeMap;

use fleet::{Cost, FleetUpdate, HostReport, PropertyInfo, SystemPlan, SystemVerdict};
use monitor::systems::{System, Systems};
use monitor::{Spec, Verdict};
use serde::Serialize;

use self::item::{Item, of_finding, of_loss, of_system_verdict, time};
use super::document::{Document, Explained};
use super::json::Summary;
use super::text::{self, inert};
use super::verdicts::{EXPLAINED_DOUBTS, conclude};
use super::{PropertyRow, ReportFormat, Scoreboard, html, junit, markdown, sarif};
use crate::os::console::style::painted;
use crate::os::console::{Output, counted, print_note, print_warning};
use crate::pipeline::{Status, Totals};

/// How many explanations of one property a document has.
const KEPT: usize = 100;

pub(crate) struct FleetReport {
    output: Output,
    form: ReportFormat,
    /// Takes the text report while a document goes to a file.
    echo: Option<Output>,
    scoreboard: Scoreboard,
    /// The systems of the specification, if one is given.
    systems: Vec<System>,
    /// Whether rounds count from 1970.
    has_dates: bool,
    /// The explanations by property, kept for a report that is written at the end.
    explanations: BTreeMap<String, Vec<Explained>>,
    /// A summary line for each undecided system, saying how many rounds it was judged on.
    undecided_lines: Vec<String>,
    costs: Vec<CostRecord>,
}

#[derive(Serialize)]
struct CostRecord {
    property: String,
    strategy: &'static str,
    hosts: usize,
    #[serde(flatten)]
    cost: Cost,
}

impl FleetReport {
    pub(crate) fn new(output: Output, form: ReportFormat, spec: &Spec, has_dates: bool) -> Self {
        let mut scoreboard = Scoreboard::default();
        scoreboard.expect(spec);
        scoreboard.rows.iter_mut().for_each(|row| row.absence = "no host checks it".into());
        let echo = (form.is_document() && output.is_named).then(Output::stderr);
        let (explanations, undecided_lines, costs) = Default::default();
        Self {
            output,
            form,
            echo,
            scoreboard,
            systems: Systems::of(spec).all.clone(),
            has_dates,
            explanations,
            undecided_lines,
            costs,
        }
    }

    pub(crate) fn take(&mut self, update: FleetUpdate) {
        self.take_shown(update, true);
    }

    /// Handles an update. A verdict counts in the summary and the exit code even if `is_shown` is false.
    pub(crate) fn take_shown(&mut self, update: FleetUpdate, is_shown: bool) {
        let (id, mut item) = match update {
            FleetUpdate::Note(note) => return print_note(note),
            FleetUpdate::Warning(warning) => return print_warning(warning),
            FleetUpdate::Property(PropertyInfo { name, description, block }) => {
                let row = self.row(&name);
                return (row.description, row.is_block, row.is_pending) =
                    (description, block, true);
            }
            FleetUpdate::System(name) => {
                let description = self.system(&name).and_then(|system| system.description.clone());
                return self.row(&name).description = description;
            }
            FleetUpdate::Finding { id, host, finding } => {
                self.row(finding.property()).is_block |= finding.is_block();
                (id, of_finding(&host, finding))
            }
            FleetUpdate::SystemVerdict { id, system_verdict } => {
                if system_verdict.verdict == Verdict::Undecided {
                    self.undecided_lines.push(self.undecided_line(&system_verdict));
                }
                let location = self.system(&system_verdict.system).map(|own| &own.location);
                (id, of_system_verdict(location, self.has_dates, &system_verdict))
            }
            FleetUpdate::Loss { id, host, cause, detail } => (id, of_loss(&host, cause, &detail)),
        };
        if !id.is_empty() {
            item.record["id"] = id.into();
        }
        self.add(&item, is_shown);
    }

    /// Finds or adds the row of a property. The name comes from a host, so it is escaped.
    fn row(&mut self, name: &str) -> &mut PropertyRow {
        let (name, rows) = (name.escape_debug().to_string(), &mut self.scoreboard.rows);
        let index = rows.iter().position(|row| row.name == name).unwrap_or_else(|| {
            rows.push(PropertyRow::new(name));
            rows.len() - 1
        });
        &mut rows[index]
    }

    fn system(&self, name: &str) -> Option<&System> {
        self.systems.iter().find(|system| system.name == name)
    }

    fn add(&mut self, item: &Item, is_shown: bool) {
        let PropertyRow { name, is_block, .. } = self.row(&item.row);
        let (name, is_block) = (name.clone(), *is_block);
        let Some(row) = self.scoreboard.count(&name, item.verdict, item.is_instance, is_block)
        else {
            return;
        };
        let is_explained = item.is_notable
            && match item.verdict {
                Verdict::Inconclusive => row.verdicts.of(Verdict::Inconclusive) <= EXPLAINED_DOUBTS,
                _ => !row.is_block,
            };
        let rest = inert(&format!(": {name} ({}){}", item.subject, item.grounds));
        if is_explained && self.form.is_document() {
            let kept = self.explanations.entry(name.clone()).or_default();
            kept.extend((kept.len() < KEPT).then(|| Explained {
                property: name,
                verdict: item.verdict,
                text: format!("{}{rest}", item.verdict),
                location: None,
                count: 1,
                fingerprint: None,
            }));
        }
        if is_shown && self.form == ReportFormat::Json {
            self.output.json(&item.record);
        }
        if let Some(output) = self.text().filter(|_| is_shown && is_explained) {
            let word = painted(output, text::colour(item.verdict), item.verdict.name());
            output.line(format_args!("{word}{rest}\n"));
        }
    }

    fn undecided_line(
        &self,
        SystemVerdict { system, rounds, round, .. }: &SystemVerdict,
    ) -> String {
        let (count, start) = (
            counted(rounds.end - rounds.start, "round"),
            time(rounds.start.saturating_mul(*round), self.has_dates),
        );
        format!("{system} was judged on {count} from {start}")
    }

    pub(crate) fn add_cost(&mut self, plan: &SystemPlan, cost: Cost) {
        let (property, strategy, hosts) =
            (plan.name.clone(), plan.strategy.name(), plan.hosts.len());
        self.costs.push(CostRecord { property, strategy, hosts, cost });
    }

    pub(crate) fn has_violation(&self) -> bool {
        self.scoreboard.has_violation()
    }

    pub(crate) fn has_no_reader(&self) -> bool {
        self.output.problem().is_some()
    }

    fn text(&mut self) -> Option<&mut Output> {
        if self.form == ReportFormat::Text { Some(&mut self.output) } else { self.echo.as_mut() }
    }

    pub(crate) fn flush(&mut self) {
        self.output.flush();
        self.echo.iter_mut().for_each(Output::flush);
    }

    /// Writes the summary. `trouble` is an error from elsewhere, which must not hide a violation.
    pub(crate) fn close(
        mut self,
        fleet::FleetTotals { hosts, unmatched, unchecked }: fleet::FleetTotals,
        trouble: anyhow::Result<()>,
    ) -> Status {
        let unmatched =
            unmatched.into_iter().map(|name| (name, "it selected no process".to_owned()));
        let nobody = (hosts.is_empty() && self.scoreboard.rows.is_empty())
            .then(|| ("fleet".into(), "no host has joined".into()));
        for (name, absence) in unmatched.chain(unchecked).chain(nobody) {
            let row = self.row(&name);
            (row.absence, row.is_pending) = (absence, false);
        }
        let sum =
            |count: fn(&HostReport) -> u64| hosts.iter().map(count).fold(0, u64::saturating_add);
        let totals = Totals {
            events: sum(|host| host.events),
            lost: sum(|host| host.lost),
            ..Totals::default()
        };
        let names: std::collections::BTreeSet<_> = hosts.iter().map(|host| &host.host).collect();
        let mut lines = std::mem::take(&mut self.undecided_lines);
        lines.extend(self.costs.iter().map(CostRecord::line));
        lines.push(format!("{}, {totals}", counted(names.len() as u64, "host")));

        let (scoreboard, error) = (std::mem::take(&mut self.scoreboard), trouble.as_ref().err());
        if let Some(output) = self.text() {
            text::table(output, &scoreboard.rows);
            for line in &lines {
                output.line(line);
            }
        }
        let explained: Vec<_> = self.explanations.into_values().flatten().collect();
        let document = Document {
            scoreboard: &scoreboard,
            explained: &explained,
            duration: 0,
            summary: &lines.join("\n"),
            trouble: error,
        };
        let explanations =
            |row: &PropertyRow| document.findings(row).map(|own| own.text.clone()).collect();
        match self.form {
            ReportFormat::Text => {}
            ReportFormat::Json => self.output.json(&FleetSummary {
                summary: Summary::new(totals, &scoreboard),
                hosts: &hosts,
                costs: &self.costs,
            }),
            ReportFormat::Junit => self.output.line(junit::document(document)),
            ReportFormat::Sarif => self.output.json(&sarif::log(document)),
            ReportFormat::Markdown => self.output.line(markdown::page(document)),
            ReportFormat::Html => {
                self.output.line(html::fleet_page(&scoreboard, explanations, &hosts, &lines, error))
            }
        }
        drop(self.echo);
        conclude(scoreboard.status(), self.output.close().and(trouble))
    }
}

#[derive(Serialize)]
struct FleetSummary<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    hosts: &'a [HostReport],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    costs: &'a [CostRecord],
}

impl CostRecord {
    fn line(&self) -> String {
        let (Self { property, strategy, .. }, Cost { rounds, delay, messages, bytes, imbalance }) =
            (self, self.cost);
        let (rounds, messages, bytes) =
            (counted(rounds, "round"), counted(messages, "message"), counted(bytes, "byte"));
        format!(
            "{property} as {strategy}: {rounds}, {messages}, {bytes}; delay {delay:.2} rounds, load imbalance {imbalance:.2}"
        )
    }
}

//! Counts, from which the summary and the exit code follow.

use std::fmt;

use monitor::internal::{EvidenceByProperty, JudgedEvidence};
use monitor::{Property, Spec, Unit, Verdict};
use serde::Serialize;

use super::strict::StrictFailure;
use crate::os::console::counted;
use crate::pipeline::{Status, Totals};

/// The verdict counts of all properties.
#[derive(Clone, Default)]
pub(crate) struct Scoreboard {
    pub(crate) rows: Vec<PropertyRow>,
    pub(crate) all: Verdicts,
    pub(crate) is_strict: bool,
    /// Whether a property has had a value that reports must not show.
    pub(super) has_secrets: bool,
    /// What `--strict` holds against the run itself. Always `None` without `--strict`.
    pub(super) strict_failure: Option<StrictFailure>,
}

/// The counts and status of one property or system, which make its line in the summary.
#[derive(Clone, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct PropertyRow {
    pub(crate) name: String,
    /// The latest property of this name. `None` for a system or another host's property.
    pub(crate) property: Option<Property>,
    pub(super) description: Option<String>,
    pub(super) is_block: bool,
    /// The reason to show if the property ends without a verdict.
    pub(super) absence: String,
    /// Whether a missing verdict only means that another host is still checking the property.
    pub(super) is_pending: bool,
    pub(crate) verdicts: Verdicts,
    pub(crate) instances: u64,
    /// How much the property has judged. Known only at the end, and only for this host's monitors.
    pub(super) basis: Option<JudgedEvidence>,
    /// How many of its monitors have come into doubt during a live session.
    pub(crate) doubts: u64,
    pub(super) has_been_vacuous: bool,
    /// Whether the property came with a whole module in which some property has judged messages. It
    /// then need not see any itself, since few programs are both a server and a client.
    pub(super) is_module_exercised: bool,
    /// Whether a reload has taken the property away.
    pub(crate) is_withdrawn: bool,
}

impl Scoreboard {
    /// Adds a row for each property of `spec`, and marks the rows of other properties as withdrawn.
    pub(crate) fn expect(&mut self, spec: &Spec) {
        self.rows.iter_mut().for_each(|row| row.is_withdrawn = true);
        self.has_secrets |= spec.secrets().next().is_some();
        for property in spec.properties() {
            if self.rows.iter().all(|row| row.name != property.name()) {
                self.rows.push(PropertyRow::new(property.name().to_owned()));
            }
            if let Some(row) = self.rows.iter_mut().find(|row| row.name == property.name()) {
                row.stand_for(property);
            }
        }
    }

    /// Counts a verdict of the property `name`, or one failing instance.
    pub(super) fn count(
        &mut self,
        name: &str,
        verdict: Verdict,
        is_instance: bool,
        is_block: bool,
    ) -> Option<&mut PropertyRow> {
        let row = self.rows.iter_mut().find(|row| row.name == name)?;
        if is_instance {
            row.instances += u64::from(verdict == Verdict::Violated);
        } else {
            row.verdicts.add(verdict);
            if !is_block {
                self.all.add(verdict);
            }
        }
        Some(row)
    }

    /// Counts the first doubt of a monitor of the property `name`.
    pub(crate) fn count_doubt(&mut self, name: &str) {
        if let Some(row) = self.rows.iter_mut().find(|row| row.name == name) {
            row.doubts += 1;
        }
    }

    pub(crate) fn add_bases(&mut self, mut bases: EvidenceByProperty) {
        for row in &mut self.rows {
            if let Some(basis) = bases.remove(&row.name) {
                *row.basis.get_or_insert_default() += basis;
            }
        }
    }

    pub(crate) fn has_violation(&self) -> bool {
        self.all.violated > 0
    }

    /// Finalises the rows once the run has ended.
    pub(super) fn settle(&mut self, totals: &Totals) {
        self.strict_failure = StrictFailure::of(totals).filter(|_| self.is_strict);
        self.rows.retain(|row| !row.is_withdrawn || row.verdicts.gravest().is_some());
        let exercised = self.rows.iter().filter(|row| row.has_judged_messages());
        let modules: Vec<_> =
            exercised.filter_map(PropertyRow::module).map(str::to_owned).collect();
        for row in &mut self.rows {
            row.is_module_exercised = modules.iter().any(|own| Some(&own[..]) == row.module());
        }
    }

    /// The properties that selected no process.
    pub(crate) fn unmatched(&self) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .filter(|row| row.standing().is_none() && !row.is_withdrawn)
            .map(|row| row.name.as_str())
    }

    /// Whether `--strict` fails the property, since it saw no message of its protocol.
    pub(super) fn rejects(&self, row: &PropertyRow) -> bool {
        self.is_strict && row.vacuity().is_some()
    }

    pub(super) fn status(&self) -> Status {
        match self.all.gravest() {
            Some(Verdict::Violated) => Status::Violated,
            Some(Verdict::Inconclusive) => Status::Inconclusive,
            _ if self.unmatched().next().is_some() => Status::Inconclusive,
            _ if self.rows.iter().any(|row| self.rejects(row)) => Status::Inconclusive,
            _ => self.strict_failure.map_or(Status::Clean, StrictFailure::status),
        }
    }
}

impl PropertyRow {
    pub(super) fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    fn stand_for(&mut self, property: &Property) {
        let absence = match property.unit() {
            Unit::Key => "it saw no event with a key",
            _ if property.has_thread_type() => "no thread had its type",
            _ => "it selected no process",
        };
        (self.description, self.absence) =
            (property.description().map(str::to_owned), absence.to_owned());
        (self.property, self.is_block, self.is_withdrawn) =
            (Some(property.clone()), property.is_block(), false);
    }

    /// The property's most serious verdict, or `None` if it has not been checked.
    pub(super) fn standing(&self) -> Option<Verdict> {
        self.verdicts.gravest().or(self.is_pending.then_some(Verdict::Undecided))
    }

    pub(super) fn word(&self) -> &'static str {
        match self.standing() {
            None => "not checked",
            Some(_) if self.is_block => "block",
            Some(verdict) => verdict.name(),
        }
    }

    pub(super) fn detail(&self) -> String {
        let counts = match (self.verdicts.gravest(), self.instances) {
            (None, _) if self.is_pending => "no monitor has concluded".to_owned(),
            (None, _) => self.absence.clone(),
            (_, 0) => self.verdicts.to_string(),
            (_, instances) => {
                format!("{}, {}", self.verdicts, counted(instances, "failing instance"))
            }
        };
        match self.basis_clause() {
            Some(basis) => format!("{counts}; {basis}"),
            None => counts,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Verdicts {
    violated: u64,
    satisfied: u64,
    undecided: u64,
    inconclusive: u64,
}

impl Verdicts {
    fn count(&mut self, verdict: Verdict) -> &mut u64 {
        match verdict {
            Verdict::Violated => &mut self.violated,
            Verdict::Satisfied => &mut self.satisfied,
            Verdict::Undecided => &mut self.undecided,
            Verdict::Inconclusive => &mut self.inconclusive,
        }
    }

    pub(super) fn add(&mut self, verdict: Verdict) {
        *self.count(verdict) += 1;
    }

    pub(crate) fn of(mut self, verdict: Verdict) -> u64 {
        *self.count(verdict)
    }

    /// The verdicts that occurred, most serious first.
    fn present(self) -> impl Iterator<Item = Verdict> {
        let all =
            [Verdict::Violated, Verdict::Inconclusive, Verdict::Undecided, Verdict::Satisfied];
        all.into_iter().filter(move |&verdict| self.of(verdict) > 0)
    }

    pub(crate) fn gravest(self) -> Option<Verdict> {
        self.present().next()
    }
}

impl fmt::Display for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<_> =
            self.present().map(|verdict| format!("{} {verdict}", self.of(verdict))).collect();
        f.write_str(&counts.join(", "))
    }
}

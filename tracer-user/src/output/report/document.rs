//! What a report that is written at the end has to tell.

use monitor::analysis::Finding;
use monitor::{Location, Verdict};

use super::repeats::{Repeats, fingerprint};
use super::{PropertyRow, Scoreboard};

#[derive(Clone, Copy)]
pub(super) struct Document<'a> {
    pub(super) scoreboard: &'a Scoreboard,
    pub(super) explained: &'a [Explained],
    /// How long the trace lasted, in nanoseconds.
    pub(super) duration: u64,
    pub(super) summary: &'a str,
    /// The error that ended the run early.
    pub(super) trouble: Option<&'a anyhow::Error>,
}

/// A verdict that is explained.
pub(super) struct Explained {
    pub(super) property: String,
    pub(super) verdict: Verdict,
    /// The explanation, as the text report has it.
    pub(super) text: String,
    pub(super) location: Option<Location>,
    /// How often it has happened.
    pub(super) count: u64,
    pub(super) fingerprint: Option<u64>,
}

impl Explained {
    pub(super) fn of(finding: &Finding, repeats: &Repeats) -> Self {
        let (outcome, count) = (&finding.outcome, repeats.count(finding));
        let text = outcome.about(&finding.subject.to_string()).to_string();
        Self {
            property: outcome.property().to_owned(),
            verdict: outcome.verdict(),
            text: if count > 1 { format!("{text}\n  This happened {count} times.") } else { text },
            location: outcome.location().cloned(),
            count,
            fingerprint: Some(fingerprint(finding)),
        }
    }
}

impl<'a> Document<'a> {
    pub(super) fn findings(self, row: &PropertyRow) -> impl Iterator<Item = &'a Explained> {
        self.explained.iter().filter(|own| own.property == row.name)
    }

    /// The worst that can be said of a property, unless it has passed. Whatever makes the exit code non-zero must
    /// not show as a pass.
    pub(super) fn problem(self, row: &PropertyRow) -> Option<Verdict> {
        match row.standing() {
            Some(_) if self.scoreboard.rejects(row) => Some(Verdict::Inconclusive),
            Some(_) if row.is_block => None,
            Some(Verdict::Violated) => Some(Verdict::Violated),
            Some(Verdict::Inconclusive) | None => Some(Verdict::Inconclusive),
            Some(Verdict::Satisfied | Verdict::Undecided) => None,
        }
    }

    /// The problems of the whole run.
    pub(super) fn problems_of_run(self) -> impl Iterator<Item = String> {
        let strict = self.scoreboard.strict_failure.map(|failure| failure.to_string());
        strict.into_iter().chain(self.trouble.map(|error| format!("{error:#}")))
    }
}

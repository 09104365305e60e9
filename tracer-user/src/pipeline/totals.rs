//! What is known of a session or a trace apart from its verdicts, and Onlooker's exit code.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use monitor::trace::Entry;
use serde::Serialize;

use super::Skipped;
use super::choreography::Counters;

/// Onlooker's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Clean = 0,
    Violated = 1,
    Error = 2,
    Inconclusive = 3,
    /// Only with `--strict`.
    CommandFailed = 4,
}

/// What is known of a run apart from its verdicts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Totals {
    pub(crate) events: u64,
    pub(crate) lost: u64,
    /// How the command ended, if there is one and it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) command: Option<ExitCause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tracers: Option<Counters>,
    /// Whether the trace was cut off.
    #[serde(rename = "cut", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_cut: bool,
    /// Whether a signal ended the watch on a command.
    #[serde(rename = "interrupted", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_interrupted: bool,
    #[serde(skip_serializing_if = "Skipped::is_empty")]
    pub(crate) skipped: Skipped,
}

impl std::ops::AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.events += other.events;
        self.lost += other.lost;
        if let (Some(tracers), Some(more)) = (&mut self.tracers, other.tracers) {
            *tracers += more;
        }
    }
}

impl Totals {
    #[inline]
    pub(crate) fn count(&mut self, entry: Entry<'_>) {
        match entry {
            Entry::Event(_) => self.events += 1,
            Entry::Gap(gap) => self.lost = self.lost.saturating_add(gap.lost),
            _ => {}
        }
    }
}

/// How the command ended, with the same fields as an `exit` event.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct ExitCause {
    pub(crate) code: i32,
    pub(crate) signal: i32,
}

impl From<ExitStatus> for ExitCause {
    fn from(status: ExitStatus) -> Self {
        let signal = status.signal().unwrap_or(0);
        Self { code: status.code().unwrap_or(128 + signal), signal }
    }
}

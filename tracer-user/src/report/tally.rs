//! Counts, from which the summary and the exit code follow.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use monitor::Verdict;
use monitor::trace::Entry;
use serde::Serialize;

use crate::choreography::Counters;

/// Onlooker's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Clean = 0,
    Violated = 1,
    Error = 2,
    Inconclusive = 3,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Verdicts {
    violated: u64,
    satisfied: u64,
    undecided: u64,
    inconclusive: u64,
}

impl Verdicts {
    /// Gives how many there are of this verdict now.
    pub(super) fn add(&mut self, verdict: Verdict) -> u64 {
        let count = match verdict {
            Verdict::Violated => &mut self.violated,
            Verdict::Satisfied => &mut self.satisfied,
            Verdict::Undecided => &mut self.undecided,
            Verdict::Inconclusive => &mut self.inconclusive,
        };
        *count += 1;
        *count
    }

    /// The verdicts that occurred, gravest first.
    pub(super) fn present(self) -> impl Iterator<Item = (Verdict, u64)> {
        let Self { violated, satisfied, undecided, inconclusive } = self;
        let verdicts =
            [Verdict::Violated, Verdict::Inconclusive, Verdict::Undecided, Verdict::Satisfied];
        verdicts
            .into_iter()
            .zip([violated, inconclusive, undecided, satisfied])
            .filter(|&(_, count)| count > 0)
    }

    pub(super) fn gravest(self) -> Option<Verdict> {
        self.present().next().map(|(verdict, _)| verdict)
    }
}

/// What is known of a run apart from its verdicts.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Totals {
    pub(crate) events: u64,
    pub(crate) lost: u64,
    /// How the command ended, if there is one and it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) command: Option<Ending>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tracers: Option<Counters>,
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

/// As in an `exit` event.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Ending {
    pub(super) code: i32,
    pub(super) signal: i32,
}

impl From<ExitStatus> for Ending {
    fn from(status: ExitStatus) -> Self {
        let signal = status.signal().unwrap_or(0);
        Self { code: status.code().unwrap_or(128 + signal), signal }
    }
}

//! What Onlooker has left undone, so as not to stall or to grow without bound.

use std::fmt;
use std::ops::{Index, IndexMut};

use serde::{Serialize, Serializer};

use crate::os::console::counted;

/// Something that can be skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Skip {
    /// Events that were still waiting for a monitor when the end was overdue.
    UnjudgedEvents,
    /// Events that did not fit in the merge of the workers' entries.
    UnmergedEvents,
    /// Events that a recording or a listing had no room for.
    UnwrittenEvents,
    ReportRecords,
    HookRuns,
    /// Warnings and notes, while standard error was not read.
    Warnings,
}

impl Skip {
    pub(crate) const ALL: [Self; 6] = [
        Self::UnjudgedEvents,
        Self::UnmergedEvents,
        Self::UnwrittenEvents,
        Self::ReportRecords,
        Self::HookRuns,
        Self::Warnings,
    ];

    /// The name that is the key in JSON, and the label in the metrics.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::UnjudgedEvents => "unjudged_events",
            Self::UnmergedEvents => "unmerged_events",
            Self::UnwrittenEvents => "unwritten_events",
            Self::ReportRecords => "report_records",
            Self::HookRuns => "hook_runs",
            Self::Warnings => "warnings",
        }
    }

    /// The text that follows the word "skipped" in a summary.
    pub(crate) fn describe(self, count: u64) -> String {
        match self {
            Self::UnjudgedEvents => format!("judging {} at the end", counted(count, "event")),
            Self::UnmergedEvents => format!("merging {}", counted(count, "event")),
            Self::UnwrittenEvents => format!("writing {}", counted(count, "event")),
            Self::ReportRecords => format!("{} of the report", counted(count, "record")),
            Self::HookRuns => format!("{} of the --on-violation command", counted(count, "run")),
            Self::Warnings => counted(count, "warning"),
        }
    }
}

/// A count for each [`Skip`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Skipped([u64; Skip::ALL.len()]);

impl Skipped {
    pub(crate) fn is_empty(&self) -> bool {
        self.present().next().is_none()
    }

    fn present(&self) -> impl Iterator<Item = (Skip, u64)> {
        Skip::ALL.into_iter().zip(self.0).filter(|&(_, count)| count > 0)
    }
}

impl Index<Skip> for Skipped {
    type Output = u64;

    fn index(&self, skip: Skip) -> &u64 {
        &self.0[skip as usize]
    }
}

impl IndexMut<Skip> for Skipped {
    fn index_mut(&mut self, skip: Skip) -> &mut u64 {
        &mut self.0[skip as usize]
    }
}

impl Serialize for Skipped {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.present().map(|(skip, count)| (skip.name(), count)))
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = self.present().map(|(skip, count)| skip.describe(count)).collect();
        write!(f, "skipped {}", parts.join(", "))
    }
}

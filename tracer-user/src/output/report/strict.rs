//! What `--strict` holds against a run, apart from its properties.

use std::fmt;

use crate::pipeline::{ExitCause, Status, Totals};

#[derive(Clone, Copy, Debug)]
pub(super) enum StrictFailure {
    Cut,
    Interrupted,
    Failed(ExitCause),
}

impl StrictFailure {
    /// The run's most serious failure, if it has any.
    pub(super) fn of(totals: &Totals) -> Option<Self> {
        if totals.is_cut {
            Some(Self::Cut)
        } else if totals.is_interrupted {
            Some(Self::Interrupted)
        } else {
            totals.command.filter(|ending| ending.code != 0).map(Self::Failed)
        }
    }

    pub(super) fn status(self) -> Status {
        match self {
            Self::Cut | Self::Interrupted => Status::Inconclusive,
            Self::Failed(_) => Status::CommandFailed,
        }
    }
}

impl fmt::Display for StrictFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cut => f.write_str("the trace was cut off"),
            Self::Interrupted => f.write_str("the run was interrupted"),
            Self::Failed(ending @ ExitCause { signal: 0, .. }) => write!(f, "the command {ending}"),
            Self::Failed(ending) => write!(f, "the command was {ending}"),
        }
    }
}

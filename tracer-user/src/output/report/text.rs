//! The lines of `--format text` that the monitors do not write themselves.

use std::fmt;

use monitor::{Escaped, Verdict};
use nix::sys::signal::Signal;

use super::PropertyRow;
use super::strict::StrictFailure;
use crate::os::console::style::{DIM, GREEN, PLAIN, RED, YELLOW, painted};
use crate::os::console::{Output, counted};
use crate::pipeline::{ExitCause, Totals};

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} lost", counted(self.events, "event"), self.lost)?;
        if self.is_cut {
            write!(f, "; {}", StrictFailure::Cut)?;
        }
        if self.is_interrupted {
            write!(f, "; {}", StrictFailure::Interrupted)?;
        }
        if !self.skipped.is_empty() {
            write!(f, "; {}", self.skipped)?;
        }
        match self.command {
            Some(ending @ ExitCause { signal: 0, .. }) => write!(f, "; the command {ending}"),
            Some(ending) => write!(f, "; the command was {ending}"),
            None => Ok(()),
        }
    }
}

impl fmt::Display for ExitCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.signal, Signal::try_from(self.signal)) {
            (0, _) => write!(f, "exited with {}", self.code),
            (_, Ok(name)) => write!(f, "killed by {name}"),
            (number, Err(_)) => write!(f, "killed by signal {number}"),
        }
    }
}

/// Escapes invisible characters in the user's own text, or in lines that are already escaped.
pub(super) fn inert(text: &str) -> String {
    let escape = |c: char| match c {
        '\n' | '\t' | '"' | '\\' => c.to_string(),
        _ => Escaped(c.encode_utf8(&mut [0; 4]).as_bytes()).to_string(),
    };
    text.chars().map(escape).collect()
}

pub(super) fn colour(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Violated => RED,
        Verdict::Inconclusive => YELLOW,
        Verdict::Satisfied => GREEN,
        Verdict::Undecided => PLAIN,
    }
}

/// A line for each property.
pub(super) fn table(output: &mut Output, rows: &[PropertyRow]) {
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    for row in rows {
        let colour = row
            .standing()
            .map_or(YELLOW, |verdict| if row.is_block { DIM } else { colour(verdict) });
        let word = painted(output, colour, &format!("{:12}", row.word()));
        output.line(format_args!("{:width$}  {word}  {}", row.name, row.detail()));
    }
}

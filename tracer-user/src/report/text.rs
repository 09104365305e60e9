//! The lines of `--format text` that the monitors do not write themselves.

use std::fmt;

use monitor::{Escaped, Verdict};
use nix::sys::signal::Signal;

use super::tally::{Ending, Totals};
use super::{Output, Row};
use crate::analysis::{Part, Subject};

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(pid) = self.pid else { return f.write_str("processes that were not followed") };
        if let Some(name) = &self.name {
            write!(f, "{}, ", Escaped(name))?;
        }
        write!(f, "pid {pid}")?;
        match self.part {
            Some(Part::Thread(tid)) => write!(f, ", thread {tid}"),
            Some(Part::Conn(conn)) => write!(f, ", conn {conn}"),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} lost", counted(self.events, "event"), self.lost)?;
        match self.command {
            Some(Ending { code, signal: 0 }) => write!(f, "; the command exited with {code}"),
            Some(Ending { signal, .. }) => match Signal::try_from(signal) {
                Ok(name) => write!(f, "; the command was killed by {name}"),
                Err(_) => write!(f, "; the command was killed by signal {signal}"),
            },
            None => Ok(()),
        }
    }
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    let plural = if noun.ends_with('s') { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}

/// `text` in bold, in the colour of this ANSI number, if `output` takes colours.
pub(super) fn painted(output: &Output, colour: u8, text: &str) -> String {
    if output.has_colour { format!("\x1b[1;{colour}m{text}\x1b[0m") } else { text.to_owned() }
}

pub(super) const RED: u8 = 91;
pub(super) const GREEN: u8 = 92;
pub(super) const YELLOW: u8 = 93;
const PLAIN: u8 = 39;

/// A line for each property.
pub(super) fn table(output: &mut Output, rows: &[Row]) {
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    for Row { name, verdicts, instances, .. } in rows {
        let (colour, word) = match verdicts.gravest() {
            Some(verdict @ Verdict::Violated) => (RED, verdict.name()),
            Some(verdict @ Verdict::Inconclusive) => (YELLOW, verdict.name()),
            Some(verdict @ Verdict::Satisfied) => (GREEN, verdict.name()),
            Some(verdict @ Verdict::Undecided) => (PLAIN, verdict.name()),
            None => (YELLOW, "not checked"),
        };
        let mut counts: Vec<_> =
            verdicts.present().map(|(verdict, count)| format!("{count} {verdict}")).collect();
        counts.extend((*instances > 0).then(|| counted(*instances, "failing instance")));
        let detail =
            if counts.is_empty() { "it selected no process".to_owned() } else { counts.join(", ") };
        output.line(format_args!(
            "{name:width$}  {}  {detail}",
            painted(output, colour, &format!("{word:12}"))
        ));
    }
}

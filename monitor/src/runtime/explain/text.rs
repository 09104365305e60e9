//! An outcome as text for people.

use std::fmt::{self, Write};

use annotate_snippets::{Group, Level};

use super::{BoundVariable, Outcome, Verdict};
use crate::event::{Escaped, Event, Missing, Time};
use crate::language::syntax::renderer;

/// How many bytes of a variable's value are shown.
const SHOWN: usize = 60;
/// How many programs of an ancestry are shown.
const ANCESTORS: usize = 12;

impl Outcome {
    /// Displays as the outcome does, with `subject` after the property's name.
    pub fn about<'a>(&'a self, subject: &'a str) -> impl fmt::Display + 'a {
        fmt::from_fn(move |f| self.write(f, &format!("{} ({subject})", self.property)))
    }

    /// Displays the lines below the title, with the place in the specification but none of its text.
    #[doc(hidden)]
    pub fn grounds(&self) -> impl fmt::Display + '_ {
        fmt::from_fn(|f| {
            self.write_events(f)?;
            self.write_ancestry(f)?;
            if let Some(location) = &self.location {
                write!(f, "\n  --> {location}: {}", self.timed_detail())?;
            }
            self.write_grounds(f)
        })
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, title: &str) -> fmt::Result {
        let level = match self.verdict {
            Verdict::Violated => Level::ERROR,
            Verdict::Inconclusive => Level::WARNING,
            Verdict::Satisfied | Verdict::Undecided => Level::NOTE,
        };
        let mut group =
            Group::with_title(level.with_name(self.verdict.name()).primary_title(title));
        let detail = self.timed_detail();
        if let Some(location) = &self.location {
            group = group.element(location.underlined(Some(&detail)));
        }
        let text = renderer(f).render(&[group]);
        let (title, formula) = text.split_at(text.find('\n').unwrap_or(text.len()));
        f.write_str(title)?;
        if let Some(claim) = &self.claim {
            // The values in it are escaped already, but the user's own words are not.
            write!(f, "\n  expected: {}", claim.replace(char::is_control, " "))?;
        }
        self.write_events(f)?;
        self.write_ancestry(f)?;
        f.write_str(formula)?;
        self.write_grounds(f)
    }

    /// The detail, with the deadline in it as a wall-clock time if that is known.
    fn timed_detail(&self) -> String {
        let shown = |epoch| Time(self.deadline.unwrap_or_default(), epoch).to_string();
        self.detail.replace(&shown(None), &shown(self.epoch))
    }

    /// A line for each program. It names the directory where that differs from the next program's.
    fn write_ancestry(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, own) in self.ancestry.iter().enumerate().take(ANCESTORS) {
            let label = if index == 0 { "command" } else { "   from" };
            write!(f, "\n  {label}: {}  (pid {}", own.command(), own.pid)?;
            let next = self.ancestry[..self.ancestry.len().min(ANCESTORS)].get(index + 1);
            match own.cwd.as_ref().filter(|_| next.is_none_or(|next| next.cwd != own.cwd)) {
                Some(cwd) => write!(f, ", in {})", Escaped(cwd))?,
                None => f.write_char(')')?,
            }
        }
        Ok(())
    }

    fn write_grounds(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(connection) = &self.connection {
            write!(f, "\n  {connection}")?;
        }
        if let Some((missing, remedy)) = self.missing.zip(self.remedy()) {
            write!(f, "\n  reason: {}\n  remedy: {remedy}", missing.reason())?;
        }
        if self.vacuous {
            f.write_str(
                "\n  note: the formula has no case for this event, so nothing after it was checked",
            )?;
            f.write_str("\n  help: hide such events with `on`, or add a case such as `[not (send or recv)] X`")?;
        }
        self.derivation.as_ref().map_or(Ok(()), |derivation| write!(f, "\n{derivation}"))
    }

    /// A line for each event, with the variables that it bound.
    fn write_events(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let events = || self.evidence().chain(&self.event);
        let several = events().any(|event| events().any(|other| other.pid() != event.pid()));
        let mut line = |event: Option<&Event>, bindings: &[BoundVariable]| {
            let mut line = String::new();
            if let Some(event) = event {
                let process =
                    if several { format!("pid {}  ", event.pid()) } else { String::new() };
                write!(line, "  {}  {process}{event} ", Time(event.time(), self.epoch))?;
                if let Some(began) =
                    event.began().filter(|_| self.missing == Some(Missing::Overlap))
                {
                    write!(line, " (thread {}, from {}) ", event.tid(), Time(began, self.epoch))?;
                }
            }
            for BoundVariable { name, value, .. } in bindings {
                write!(line, "  ${name} = {:.SHOWN$}", value.get())?;
            }
            if line.is_empty() { Ok(()) } else { write!(f, "\n{}", line.trim_end()) }
        };
        let deciding = self.trail.last().filter(|entry| entry.event.is_none() && entry.at > 0);
        for entry in &self.trail[..self.trail.len() - usize::from(deciding.is_some())] {
            line(entry.event.as_ref(), &entry.bindings)?;
        }
        line(self.event.as_ref(), deciding.map_or(&[], |entry| &entry.bindings))?;
        self.wait.iter().try_for_each(|wait| write!(f, "{wait}"))
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, &self.property)
    }
}

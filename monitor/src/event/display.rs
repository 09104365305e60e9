//! Events and times as text for people.

use std::fmt;

use super::{Escaped, Event, Field, Kind, Value};

/// How many bytes of a string are shown unless the format gives a precision.
const SHOWN: usize = 120;

/// Shows the kind and the fields, without time and process. The text is safe to print.
///
/// The precision, as in `{:.40}`, bounds how many bytes of each string are shown.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = f.precision().unwrap_or(SHOWN);
        write!(f, "{}", Escaped(self.kind_name().as_bytes()))?;
        let transfer = self.is_transfer();
        let via =
            self.field(Field::Via).as_bytes().filter(|_| self.kind().is_some_and(Kind::has_conn));
        if let Some(via) = via {
            write!(f, " {}", Escaped(via))?;
        }
        for (name, value) in self.fields() {
            match value {
                _ if name == "via" && via.is_some() || name == "data" && transfer => {}
                Value::None | Value::Bool(false) => {}
                Value::Bool(true) => write!(f, " {}", Escaped(name.as_bytes()))?,
                Value::Int(mode)
                    if name == "mode"
                        && self.kind().is_some_and(|kind| kind.fields().contains(&Field::Mode)) =>
                {
                    write!(f, " mode={mode:#o}")?
                }
                _ => write!(f, " {}={value:.shown$}", Escaped(name.as_bytes()))?,
            }
        }
        match self.data() {
            _ if !transfer => Ok(()),
            Value::None => Ok(()),
            Value::Cut { seen: [], .. } => f.write_str(" (not captured)"),
            data => write!(f, " {data:.shown$}"),
        }
    }
}

/// Shows a time in nanoseconds as seconds, to the microsecond.
pub(crate) struct Seconds(pub(crate) u64);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Traces written by hand count in ones.
        if (1..1_000_000).contains(&self.0) {
            return write!(f, "{}ns", self.0);
        }
        write!(f, "{}.{:06}s", self.0 / 1_000_000_000, self.0 % 1_000_000_000 / 1_000)
    }
}

/// Shows a time as a date in UTC, if the offset to 1970 is known, and otherwise as [`Seconds`].
#[derive(Clone, Copy)]
pub(crate) struct Time(pub(crate) u64, pub(crate) Option<i64>);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(wall) = self.1.and_then(|epoch| self.0.checked_add_signed(epoch)) else {
            return Seconds(self.0).fmt(f);
        };
        let wall = std::time::UNIX_EPOCH + std::time::Duration::from_nanos(wall);
        humantime::format_rfc3339_micros(wall).fmt(f)
    }
}

/// Shows nanoseconds as a specification would give them.
pub(crate) struct Duration(pub(crate) u64);

impl Duration {
    /// The units of a duration, largest first, in nanoseconds.
    pub(crate) const UNITS: &[(&str, u64)] = &[
        ("h", 3_600_000_000_000),
        ("m", 60_000_000_000),
        ("s", 1_000_000_000),
        ("ms", 1_000_000),
        ("us", 1_000),
        ("ns", 1),
    ];
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::UNITS.iter().find(|&&(_, unit)| self.0 >= unit && self.0.is_multiple_of(unit)) {
            Some((name, unit)) => write!(f, "{}{name}", self.0 / unit),
            None => f.write_str("0s"),
        }
    }
}

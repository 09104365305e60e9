//! Finds the key of an event, for a property that has a monitor for each key.

use std::fmt;
use std::sync::Arc;

use bumpalo::Bump;

use crate::event::{Event, Field, Gap, Missing, Process, Value};
use crate::language::eval::Context;
use crate::language::logic::{Expr, Read};
use crate::runtime::compiled::is_time_dependent;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

/// A value of the expression after `per key`. It displays as it would be written.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Key {
    /// A Boolean.
    Bool(bool),
    /// An integer.
    Int(i128),
    /// A string, or any other number as text.
    Bytes(Arc<[u8]>),
    /// A key that must not be shown, since it can hold payload bytes.
    Redacted,
}

impl Key {
    /// The only key of `property` whose events `gap` can hide, if there is such a key.
    pub(super) fn of_gap(property: &Property, gap: &Gap) -> Option<Self> {
        let is_by_conn = property.0.definition.key == Some(Expr::Read(Read::Field(Field::Conn)));
        gap.conn.filter(|_| is_by_conn).map(|conn| Self::Int(conn.into()))
    }

    /// The key of `event` for `property`, or `None` if it has no key. The error says why the key is
    /// unknown.
    fn of_event(
        property: &Property,
        process: &Process,
        event: &Event,
    ) -> Option<Result<Self, Missing>> {
        let expr = property.0.definition.key.as_ref()?;
        let context = Context { event, process, streams: None, arena: &Bump::new() };
        Some(match context.eval(expr, &|_| Value::None) {
            Value::None => return None,
            value if value.missing().is_some() => Err(value.missing()?),
            Value::Bool(value) => Ok(Self::Bool(value)),
            Value::Int(int) => Ok(Self::Int(int)),
            Value::Bytes(bytes) => Ok(Self::Bytes(bytes.into())),
            other => Ok(Self::Bytes(other.to_string().as_bytes().into())),
        })
    }

    /// The key as the value of a field.
    pub(super) fn value(&self) -> Value<'_> {
        match self {
            Self::Bool(value) => Value::Bool(*value),
            Self::Int(int) => Value::Int(*int),
            Self::Bytes(bytes) => Value::Bytes(bytes),
            Self::Redacted => Value::Unknown(Missing::Redacted),
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

/// An event that the monitor of some key sees.
pub(super) struct KeyedEvent<'a> {
    /// The event's key, or the reason why the key is unknown.
    pub(super) key: Result<Key, Missing>,
    /// Why it may be that no monitor sees the event here.
    pub(super) unsure: Option<Missing>,
    process: &'a Process,
    event: &'a Event,
    doubt: Option<Missing>,
}

impl<'a> KeyedEvent<'a> {
    /// Gives `None` if `property` does not see `event`, or the event has no key.
    pub(super) fn new(
        property: &Property,
        process: &'a Process,
        event: &'a Event,
        doubt: Option<Missing>,
    ) -> Option<Self> {
        let is_seen = property.0.sees(process, event).known();
        if is_seen == Ok(false) {
            return None;
        }
        let key = Key::of_event(property, process, event)?;
        Some(Self { key, unsure: doubt.or(is_seen.err()), process, event, doubt })
    }

    /// As [`Self::new`], for a `verdict` or a `census`, which with a `doubt` may belong at another time.
    pub(super) fn of_notice(
        property: &Property,
        process: &'a Process,
        event: &'a Event,
        doubt: Option<Missing>,
    ) -> Option<Self> {
        let doubt = doubt.filter(|_| property.0.depends_on_timing);
        let keyed = Self::new(property, process, event, doubt)?;
        let changes_key = |_: &Missing| property.0.definition.key.iter().any(is_time_dependent);
        Some(Self { key: doubt.filter(changes_key).map_or(keyed.key, Err), ..keyed })
    }

    /// Gives the event to `monitor`, as doubtful if the key is unknown and so may be another monitor's.
    pub(super) fn deliver(&self, monitor: &mut Monitor) {
        if self.event.began().is_some() {
            monitor.allow_for_overlaps();
        }
        monitor.step(self.process, self.event, self.doubt.or(self.key.clone().err()));
    }

    /// A gap that stands for the event, for the monitors that start later.
    pub(super) fn as_gap(&self, cause: Missing) -> Gap {
        Gap { kinds: self.event.kind().map(|kind| vec![kind]), ..Gap::new(cause) }
    }
}

//! What it takes to run the monitors of many processes together: to give each event to the monitor
//! of its key or its thread, and each verdict to the properties above.
//!
//! This module serves Onlooker's own analysis and changes with it. It is no part of the stable interface.

use std::fmt;
use std::sync::Arc;

use bumpalo::Bump;
use serde::{Serialize, Serializer};

pub use crate::protocol::{BlockedWrite, Writes};
pub use crate::runtime::evaluation::{Doubt, EventCounts};
pub use crate::runtime::overlap::LONGEST_CALL;

use crate::event::{Event, Field, Gap, MessageKind, Missing, NoticeKind, Process, Value, Verdict};
use crate::language::eval::{Context, Truth};
use crate::language::logic::{Expr, Read};
use crate::language::syntax::ast::Unit;
use crate::protocol::{Messages, backdate};
use crate::runtime::compiled::{CompiledProperty, Sensitivity, is_time_dependent};
use crate::runtime::engine::matches;
use crate::runtime::evaluation::PropertyGap;
use crate::runtime::explain::Outcome;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

/// Where a property stands among the others.
#[derive(Clone, Copy)]
pub struct Standing<'a>(&'a CompiledProperty);

impl<'a> Standing<'a> {
    /// That of `property`.
    #[inline]
    pub fn of(property: &'a Property) -> Self {
        Self(&property.0)
    }

    /// More than that of any property that it builds on.
    pub fn layer(self) -> usize {
        self.0.layer
    }

    /// Whether another property hears of its monitors.
    pub fn is_published(self) -> bool {
        self.0.is_published
    }

    /// Whether it hears of the monitors of `other`.
    pub fn reads_verdicts(self, other: &Property) -> bool {
        self.0.definition.reads_verdicts()
            && self.0.below.iter().any(|below| Arc::ptr_eq(below, &other.0))
    }

    /// Whether its monitors have to be where all the events are, in order of time.
    #[inline]
    pub fn is_global(self) -> bool {
        let definition = &self.0.definition;
        self.0.is_published
            || definition.reads_verdicts()
            || matches!(definition.unit, Unit::Run | Unit::Key)
    }

    /// Whether a verdict can rest on the order of calls that overlapped.
    pub fn depends_on_overlaps(self) -> bool {
        self.0.sensitivity == Sensitivity::Overlaps
    }

    /// Whether it has to know when a server's write began, even in a process with one thread.
    pub fn awaits_answers(self) -> bool {
        self.0.awaits_answers
    }

    /// The module, if it came with a `use` of all of it.
    pub fn module(self) -> Option<&'a str> {
        self.0.definition.module.as_deref()
    }

    /// Whether it has aggregates over the monitors that it hears of.
    pub fn counts(self) -> bool {
        self.0.definition.counts()
    }

    /// Why it cannot be told whether `event` passes `on`, if it cannot.
    pub fn doubts_seeing(self, process: &Process, event: &Event) -> Option<Missing> {
        self.0.sees(process, event).known().err()
    }

    /// The names of the kinds of message that it is about.
    pub fn messages(self) -> impl Iterator<Item = &'static str> {
        let own = MessageKind::ALL.iter().filter(|kind| self.0.messages.contains(kind));
        own.map(|kind| kind.name())
    }

    /// Whether a key can hold some of a payload.
    pub fn key_may_reveal(self) -> bool {
        !self.0.definition.key.as_ref().is_some_and(Expr::is_harmless)
    }

    /// The only key whose events `gap` can hide, if there is such a key.
    pub fn key_of(self, gap: &Gap) -> Option<Key> {
        let is_by_conn = self.0.definition.key == Some(Expr::Read(Read::Field(Field::Conn)));
        gap.conn.filter(|_| is_by_conn).map(|conn| Key::Int(conn.into()))
    }

    /// Whether only threads of some type have a monitor.
    pub fn has_thread_type(self) -> bool {
        self.0.program.entry.is_some()
    }

    /// Whether a thread has that type from `event` on.
    ///
    /// # Errors
    ///
    /// What is missing, if that cannot be told.
    pub fn gives_type(self, process: &Process, event: &Event) -> Result<bool, Missing> {
        let test = |entry| self.0.test(process, event, |input| matches(entry, input));
        self.0.program.entry.as_ref().map_or(Truth::True, test).known()
    }
}

/// A value of the expression after `per key`. It displays as it would be written.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// A Boolean.
    Bool(bool),
    /// An integer.
    Int(i128),
    /// A string, or any other number as text.
    Bytes(Arc<[u8]>),
    /// One that is not to be shown.
    Redacted,
}

impl Key {
    /// As the value of a field.
    pub fn value(&self) -> Value<'_> {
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

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value().serialize(serializer)
    }
}

/// Finds the keys of the events of a `per key` property, and of the messages in them.
#[derive(Debug)]
pub struct Router {
    compiled: Arc<CompiledProperty>,
    messages: Option<Messages>,
}

/// An event that a monitor of some key sees.
pub struct Routed<'a> {
    /// The error says why it could be any.
    pub key: Result<Key, Missing>,
    /// Why it may be that no monitor sees it here.
    pub unsure: Option<Missing>,
    process: &'a Process,
    event: &'a Event,
    doubt: Option<Missing>,
}

impl Router {
    /// `has_plaintext` is as in [`Options`](crate::Options).
    pub fn new(property: &Property, has_plaintext: bool) -> Self {
        Self { compiled: Arc::clone(&property.0), messages: property.0.reader(has_plaintext) }
    }

    /// Gives `take` the event, and then each message in it, if that is seen and has a key.
    pub fn route(&mut self, process: &Process, event: &Event, mut take: impl FnMut(Routed<'_>)) {
        let messages =
            self.messages.as_mut().map(|messages| messages.take(event)).unwrap_or_default();
        let backdated = backdate(event, &messages);
        let event = backdated.as_ref().unwrap_or(event);
        let messages = messages.iter().map(|message| (&message.event, message.doubt));
        for (event, doubt) in std::iter::once((event, None)).chain(messages) {
            if let Some(routed) = self.routed(process, event, doubt) {
                take(routed);
            }
        }
    }

    /// Likewise for a `verdict` or a `census`, which with a `doubt` may belong at another time.
    pub fn route_notice<'a>(
        &self,
        process: &'a Process,
        event: &'a Event,
        doubt: Option<Missing>,
    ) -> Option<Routed<'a>> {
        let doubt = doubt.filter(|_| self.compiled.depends_on_timing);
        let routed = self.routed(process, event, doubt)?;
        let is_fickle = |_: &Missing| self.compiled.definition.key.iter().any(is_time_dependent);
        Some(Routed { key: doubt.filter(is_fickle).map_or(routed.key, Err), ..routed })
    }

    fn routed<'a>(
        &self,
        process: &'a Process,
        event: &'a Event,
        doubt: Option<Missing>,
    ) -> Option<Routed<'a>> {
        let is_seen = self.compiled.sees(process, event).known();
        if is_seen == Ok(false) {
            return None;
        }
        let key = self.key(process, event)?;
        Some(Routed { key, unsure: doubt.or(is_seen.err()), process, event, doubt })
    }

    fn key(&self, process: &Process, event: &Event) -> Option<Result<Key, Missing>> {
        let expr = self.compiled.definition.key.as_ref()?;
        let context = Context { event, process, streams: None, arena: &Bump::new() };
        Some(match context.eval(expr, &|_| Value::None) {
            Value::None => return None,
            value if value.missing().is_some() => Err(value.missing()?),
            Value::Bool(value) => Ok(Key::Bool(value)),
            Value::Int(int) => Ok(Key::Int(int)),
            Value::Bytes(bytes) => Ok(Key::Bytes(bytes.into())),
            other => Ok(Key::Bytes(other.to_string().as_bytes().into())),
        })
    }

    /// Says that events may be missing here.
    pub fn gap(&mut self, gap: &Gap) {
        if let Some(messages) = &mut self.messages {
            messages.gap(gap);
        }
    }
}

impl Routed<'_> {
    /// Gives the event to a monitor. If its key is not known, that may not be the one.
    pub fn deliver(&self, monitor: &mut Monitor) {
        if self.event.began().is_some() {
            monitor.allow_for_overlaps();
        }
        monitor.step(self.process, self.event, self.doubt.or(self.key.clone().err()));
    }

    /// A gap that stands for it, for the monitors that start later.
    pub fn as_gap(&self, cause: Missing) -> Gap {
        Gap { kinds: self.event.kind().map(|kind| vec![kind]), ..Gap::new(cause) }
    }
}

/// What a monitor tells the properties above it.
#[derive(Clone, Copy)]
pub struct Notice<'a> {
    /// Its property.
    pub property: &'a str,
    /// A number that no other monitor has.
    pub monitor: u64,
    /// Its outcome, if it has one.
    pub outcome: Option<&'a Outcome>,
    /// Why it may have concluded all the same, if it has none.
    pub doubt: Option<Missing>,
    /// Whether what it watches goes on.
    pub is_live: Result<bool, Missing>,
}

impl Notice<'_> {
    /// As a `verdict`, unless it has none that is final.
    pub fn verdict(self) -> Option<Event> {
        let outcome = self.outcome.filter(|outcome| outcome.verdict() != Verdict::Undecided);
        outcome.map(|_| self.event(NoticeKind::Verdict))
    }

    /// As a `census`.
    pub fn census(self) -> Event {
        self.event(NoticeKind::Census)
    }

    fn event(self, kind: NoticeKind) -> Event {
        let known = self.outcome.map_or(Verdict::Undecided, Outcome::verdict).name();
        let missing = self.outcome.map_or(self.doubt, Outcome::missing);
        Event::new(kind.name())
            .with("property", self.property)
            .with("verdict", missing.map_or(known.into(), Value::Unknown))
            .with("live", self.is_live.map_or_else(Value::Unknown, Value::Bool))
            .with("monitor", self.monitor)
    }
}

/// Since when `monitor` may have reached a verdict without knowing, if it may.
#[inline]
pub fn doubt(monitor: &Monitor) -> Option<Doubt> {
    monitor.doubt()
}

/// Gives `monitor` a `verdict` or a `census`, which with a `doubt` may belong at another time.
pub fn hear(monitor: &mut Monitor, process: &Process, notice: &Event, doubt: Option<Missing>) {
    monitor.step(process, notice, doubt.filter(|_| monitor.compiled().depends_on_timing));
}

/// Tells `monitor` of the doubt of one below it.
pub fn suspect(monitor: &mut Monitor, doubt: Doubt) {
    monitor.suspect(doubt);
}

/// Tells `monitor` that `property` has, or may have, monitors that it will not hear of.
pub fn lose_count(monitor: &mut Monitor, property: &Property, doubt: Doubt) {
    let compiled = monitor.compiled();
    let mut hidden = PropertyGap::below(doubt, compiled);
    hidden.uncounted = compiled.below.iter().position(|below| Arc::ptr_eq(below, &property.0));
    monitor.take_gap(hidden);
}

/// Tells `monitor` of the writes that are under way, so that only those hold its deadlines up that
/// can carry an answer.
pub fn note_writes(monitor: &mut Monitor, writes: &Writes) {
    monitor.note_writes(writes);
}

/// About how many bytes `monitor` holds beyond what one has that is new.
pub fn heap_size(monitor: &Monitor) -> usize {
    monitor.heap_size()
}

/// What `monitor` has judged so far.
pub fn judged(monitor: &Monitor) -> EventCounts {
    monitor.judged()
}

/// How many bytes `event` holds outside itself.
pub fn event_heap_size(event: &Event) -> usize {
    event.heap_size()
}

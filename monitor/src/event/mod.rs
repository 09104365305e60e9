//! Events, and the values that they carry.

mod access;
mod batch;
mod calls;
mod display;
mod escape;
mod fields;
pub mod function;
mod json;
mod kinds;
mod missing;
mod name;
mod packed;
mod pool;
mod position;
mod process;
mod processes;
pub mod row;
mod schema;
mod store;
mod tls;
mod value;
mod verdict;

pub use batch::EventBatch;
pub(crate) use display::{Duration, Seconds, Time};
pub use escape::Escaped;
pub use fields::Field;
pub(crate) use fields::VIAS;
pub(crate) use function::Function;
pub use json::Member;
pub use kinds::Kind;
pub(crate) use kinds::KindSet;
pub(crate) use missing::GapExtent;
pub use missing::{Gap, Missing};
use name::Name;
pub(crate) use name::{FieldName, OwnName, Symbol};
pub use pool::PooledEvent;
pub use position::Position;
pub use process::Process;
pub use processes::{ProcessEntry, ProcessTable, Scope};
pub(crate) use processes::{ProcessKey, child_in, parent_in};
pub use schema::Type;
pub(crate) use schema::{Declared, named, table};
pub(crate) use store::{Owned, Plain, Stored};
pub use tls::looks_like_tls;
pub(crate) use tls::{looks_like_dtls_or_quic, looks_like_ssh};
pub use value::{List, Value};
pub(crate) use verdict::NoticeKind;
pub use verdict::Verdict;

/// Something that a process did: a kind, a time, and fields.
///
/// ```
/// use monitor::{Event, Value};
///
/// let event = Event::new("send").at(1_200).with("fd", 7).with("data", "hello");
/// assert_eq!(event.get("len"), Value::Int(5));
/// ```
///
/// An event owns its bytes. [`Event::reset`] reuses them, so that a stream of events needs no
/// allocation.
#[derive(Debug)]
pub struct Event {
    head: Head,
    fields: Vec<(Name, Stored)>,
    buffer: Vec<u8>,
    /// For each built-in field, one more than its index in `fields`, or 0.
    slots: [u16; Field::ALL.len()],
}

/// An event, apart from its fields and their bytes.
#[derive(Clone, Copy, Debug)]
struct Head {
    kind: Option<Kind>,
    kind_name: Name,
    time: u64,
    began: Option<u64>,
    position: Option<Position>,
    pid: u32,
    tid: Option<u32>,
}

impl Clone for Event {
    fn clone(&self) -> Self {
        Self { fields: self.fields.clone(), buffer: self.buffer.clone(), ..*self }
    }

    /// Reuses this event's memory.
    #[inline]
    fn clone_from(&mut self, source: &Self) {
        let Self { head, fields, buffer, slots } = self;
        (*head, *slots) = (source.head, source.slots);
        fields.clone_from(&source.fields);
        buffer.clone_from(&source.buffer);
    }
}

impl Event {
    /// An event of a built-in or declared kind, by process 1 at time 0.
    #[inline]
    pub fn new(kind: &str) -> Self {
        let head = Head {
            kind: None,
            kind_name: Name::built_in(0),
            time: 0,
            began: None,
            position: None,
            pid: 1,
            tid: None,
        };
        let mut event = Self { head, fields: Vec::new(), buffer: Vec::new(), slots: [0; _] };
        event.set_kind(kind);
        event
    }

    /// Makes this equal to `Event::new(kind)`, keeping its memory.
    #[inline]
    pub fn reset(&mut self, kind: &str) -> &mut Self {
        self.reset_to(Kind::Init, 0);
        self.set_kind(kind);
        self
    }

    #[inline]
    fn set_kind(&mut self, name: &str) {
        match Kind::named(name) {
            Some(kind) => self.set_built_in_kind(kind),
            None => self.set_own_kind(name.into()),
        }
    }

    #[inline]
    fn set_built_in_kind(&mut self, kind: Kind) {
        (self.head.kind, self.head.kind_name) = (Some(kind), Name::built_in(kind as u8));
    }

    #[inline]
    fn set_own_kind(&mut self, name: OwnName<'_>) {
        (self.head.kind, self.head.kind_name) = (None, Name::own(name, &mut self.buffer));
    }

    /// Makes this an event of a `kind` that is not built in, with the times, process and thread of
    /// `other` and no fields.
    #[inline]
    pub(crate) fn reset_like(&mut self, kind: &Symbol, other: &Self) {
        self.reset_to(Kind::Init, other.head.time);
        self.set_own_kind(kind.into());
        (self.head.began, self.head.pid, self.head.tid) =
            (other.head.began, other.head.pid, Some(other.tid()));
    }

    /// Switches this event to a declared kind, if its built-in kind is a [later](Kind::is_original) one
    /// and a declaration has the same name.
    #[inline]
    pub(crate) fn yield_to(&mut self, declared: &[Declared]) {
        if let Some(name) = self.kind().filter(|kind| !kind.is_original()).map(Kind::name)
            && declared.iter().any(|kind| kind.name == name)
        {
            self.set_own_kind(name.into());
        }
    }

    /// As [`Event::reset`], for a built-in kind at `time`.
    #[doc(hidden)]
    #[inline]
    pub fn reset_to(&mut self, kind: Kind, time: u64) {
        self.fields.clear();
        self.buffer.clear();
        self.set_built_in_kind(kind);
        (self.head.time, self.head.pid, self.head.tid) = (time, 1, None);
        self.head.began = None;
        self.head.position = None;
        self.slots = [0; _];
    }

    /// This event's kind, times, process, thread and position, without its fields.
    pub(crate) fn without_fields(&self) -> Self {
        let mut event = Self::new(self.kind_name());
        event.head = Head { kind_name: event.head.kind_name, kind: event.head.kind, ..self.head };
        event
    }

    /// Whether this is the `close` of the last descriptor that its process has for a connection.
    #[inline]
    pub(crate) fn ends_connection(&self) -> bool {
        self.kind() == Some(Kind::Close) && self.stored(Field::Duplicate).flag() == Some(false)
    }

    /// This event at `time`, in nanoseconds.
    #[must_use]
    pub fn at(mut self, time: u64) -> Self {
        self.head.time = time;
        self
    }

    /// This event with a field set. See [`Event::set`].
    #[must_use]
    pub fn with<'v>(mut self, field: &str, value: impl Into<Value<'v>>) -> Self {
        self.set(field, value);
        self
    }

    /// Sets a field. `time`, `pid` and `tid` take only integers that fit them.
    #[inline]
    pub fn set<'v>(&mut self, field: &str, value: impl Into<Value<'v>>) -> &mut Self {
        match Field::named(field) {
            Some(field) => self.set_field(field, value.into()),
            None => self.set_own(field.into(), value.into()),
        }
        self
    }

    /// The name of this event's kind.
    pub fn kind_name(&self) -> &str {
        self.head.kind_name.text(&self.buffer, |number| Kind::ALL[number].name())
    }

    /// The built-in kind that has this event's name, if any.
    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        self.head.kind
    }

    /// When it happened, in nanoseconds.
    #[inline]
    pub fn time(&self) -> u64 {
        self.head.time
    }

    /// When its call began, if that is known. It took effect between then and its [`time`](Self::time).
    #[inline]
    pub fn began(&self) -> Option<u64> {
        self.head.began
    }

    /// Sets [`began`](Self::began).
    #[inline]
    pub fn set_began(&mut self, began: Option<u64>) -> &mut Self {
        self.head.began = began;
        self
    }

    /// How many bytes had moved on the connection before this `send` or `recv`, if that is known.
    #[doc(hidden)]
    #[inline]
    pub fn position(&self) -> Option<Position> {
        self.head.position
    }

    /// Sets [`position`](Self::position).
    #[doc(hidden)]
    #[inline]
    pub fn set_position(&mut self, position: Option<Position>) -> &mut Self {
        self.head.position = position;
        self
    }

    /// The process that did it.
    #[inline]
    pub fn pid(&self) -> u32 {
        self.head.pid
    }

    /// The thread that did it: the process's first, unless set.
    #[inline]
    pub fn tid(&self) -> u32 {
        self.head.tid.unwrap_or(self.head.pid)
    }

    /// The field of that name. `len` and `data` are completed from each other, as in a pattern.
    #[inline]
    pub fn get(&self, field: &str) -> Value<'_> {
        let transfer = self.is_transfer();
        match Field::named(field) {
            Some(Field::Data) if transfer => self.data(),
            Some(Field::Len) if transfer => self.len(),
            Some(field) => self.field(field),
            None => self.own_field(field),
        }
    }

    /// The fields that were set, in that order, without `time`, `pid` and `tid`.
    pub fn fields(&self) -> impl Iterator<Item = (&str, Value<'_>)> {
        (self.fields.iter()).map(|(name, stored)| {
            (name.text(&self.buffer, |number| Field::ALL[number].name()), stored.get(&self.buffer))
        })
    }

    #[inline]
    pub(crate) fn is_transfer(&self) -> bool {
        matches!(self.kind(), Some(Kind::Send | Kind::Recv))
    }

    /// The position of this event's kind among `names`, unless it is built in.
    #[inline]
    pub(crate) fn own_kind_in<'a>(
        &self,
        names: impl IntoIterator<Item = &'a Symbol>,
    ) -> Option<usize> {
        self.head.kind_name.position_in(names, &self.buffer)
    }

    /// How many bytes a new copy of the event would hold on the heap.
    pub(crate) fn content_size(&self) -> usize {
        self.buffer.len() + size_of_val(&self.fields[..])
    }

    /// How many bytes the event holds on the heap.
    #[doc(hidden)]
    pub fn heap_size(&self) -> usize {
        self.buffer.capacity() + self.fields.capacity() * size_of::<(Name, Stored)>()
    }
}

//! Events, and the values that they carry.

mod display;
mod escape;
mod fields;
pub mod function;
mod json;
mod kinds;
mod missing;
mod packed;
mod position;
mod process;
mod processes;
pub mod row;
mod schema;
mod store;
mod tls;
mod value;
mod verdict;

pub(crate) use display::{Duration, Seconds};
pub use escape::Escaped;
pub use fields::Field;
pub(crate) use fields::VIAS;
pub(crate) use function::Function;
pub use kinds::Kind;
pub(crate) use kinds::KindSet;
pub use missing::{Gap, Missing};
pub use position::Position;
pub use process::Process;
pub use processes::{ProcessEntry, ProcessTable, Scope};
pub(crate) use processes::{ProcessKey, child_in, parent_in};
pub use schema::Type;
pub(crate) use schema::{Declared, named, table};
use store::Extent;
pub(crate) use store::{Owned, Plain, Stored};
pub use tls::looks_like_tls;
pub(crate) use tls::{looks_like_dtls_or_quic, looks_like_ssh};
pub use value::{List, Value};
pub(crate) use verdict::NoticeKind;
pub use verdict::Verdict;

/// Keeps every index into `fields` within a `u16`.
const OWN_FIELD_LIMIT: usize = 60_000;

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
#[derive(Clone, Debug)]
pub struct Event {
    kind: Name<Kind>,
    time: u64,
    began: Option<u64>,
    position: Option<Position>,
    pid: u32,
    tid: Option<u32>,
    fields: Vec<(Name<Field>, Stored)>,
    buffer: Vec<u8>,
    /// For each built-in field, one more than its index in `fields`, or 0.
    slots: [u16; Field::ALL.len()],
}

/// Built-in names are compared as numbers; the user's own are spelled out in the buffer.
#[derive(Clone, Copy, Debug)]
enum Name<T> {
    BuiltIn(T),
    Own(Extent),
}

impl<T> Name<T> {
    #[inline]
    fn new(built_in: Option<T>, name: &str, buffer: &mut Vec<u8>) -> Self {
        built_in.map_or_else(
            || Self::Own(Extent::push(buffer, name.as_bytes()).unwrap_or_default()),
            Self::BuiltIn,
        )
    }
}

impl Event {
    /// An event of a built-in or declared kind, by process 1 at time 0.
    pub fn new(kind: &str) -> Self {
        let mut buffer = Vec::new();
        let kind = Name::new(Kind::named(kind), kind, &mut buffer);
        let fields = Vec::new();
        Self {
            kind,
            time: 0,
            began: None,
            position: None,
            pid: 1,
            tid: None,
            fields,
            buffer,
            slots: [0; _],
        }
    }

    /// Makes this equal to `Event::new(kind)`, keeping its memory.
    #[inline]
    pub fn reset(&mut self, kind: &str) -> &mut Self {
        self.reset_to(Kind::Init, 0);
        self.kind = Name::new(Kind::named(kind), kind, &mut self.buffer);
        self
    }

    /// Switches this event to a declared kind, if its built-in kind is a [later](Kind::is_original) one
    /// and a declaration has the same name.
    #[inline]
    pub(crate) fn yield_to(&mut self, declared: &[Declared]) {
        if let Some(name) = self.kind().filter(|kind| !kind.is_original()).map(Kind::name)
            && declared.iter().any(|kind| kind.name == name)
        {
            self.kind = Name::new(None, name, &mut self.buffer);
        }
    }

    /// As [`Event::reset`], for a built-in kind at `time`.
    #[doc(hidden)]
    #[inline]
    pub fn reset_to(&mut self, kind: Kind, time: u64) {
        self.fields.clear();
        self.buffer.clear();
        (self.kind, self.time, self.pid, self.tid) = (Name::BuiltIn(kind), time, 1, None);
        self.began = None;
        self.position = None;
        self.slots = [0; _];
    }

    /// This event's kind, times, process, thread and position, without its fields.
    pub(crate) fn without_fields(&self) -> Self {
        let Self { time, began, position, pid, tid, .. } = *self;
        Self { time, began, position, pid, tid, ..Self::new(self.kind_name()) }
    }

    /// Whether this is the `close` of the last descriptor that its process has for a connection.
    #[inline]
    pub(crate) fn ends_connection(&self) -> bool {
        self.kind() == Some(Kind::Close)
            && matches!(self.field(Field::Duplicate), Value::None | Value::Bool(false))
    }

    /// This event at `time`, in nanoseconds.
    #[must_use]
    pub fn at(mut self, time: u64) -> Self {
        self.time = time;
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
            None => self.set_own(field, value.into()),
        }
        self
    }

    /// The name of this event's kind.
    pub fn kind_name(&self) -> &str {
        match self.kind {
            Name::BuiltIn(kind) => kind.name(),
            Name::Own(name) => self.spelled(name),
        }
    }

    /// The built-in kind that has this event's name, if any.
    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        match self.kind {
            Name::BuiltIn(kind) => Some(kind),
            Name::Own(_) => None,
        }
    }

    /// When it happened, in nanoseconds.
    #[inline]
    pub fn time(&self) -> u64 {
        self.time
    }

    /// When its call began, if that is known. It took effect between then and its [`time`](Self::time).
    #[inline]
    pub fn began(&self) -> Option<u64> {
        self.began
    }

    /// Sets [`began`](Self::began).
    #[inline]
    pub fn set_began(&mut self, began: Option<u64>) -> &mut Self {
        self.began = began;
        self
    }

    /// How many bytes had moved on the connection before this `send` or `recv`, if that is known.
    #[doc(hidden)]
    #[inline]
    pub fn position(&self) -> Option<Position> {
        self.position
    }

    /// Sets [`position`](Self::position).
    #[doc(hidden)]
    #[inline]
    pub fn set_position(&mut self, position: Option<Position>) -> &mut Self {
        self.position = position;
        self
    }

    /// The process that did it.
    #[inline]
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// The thread that did it: the process's first, unless set.
    #[inline]
    pub fn tid(&self) -> u32 {
        self.tid.unwrap_or(self.pid)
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
        self.fields.iter().map(|&(name, stored)| {
            let name = match name {
                Name::BuiltIn(field) => field.name(),
                Name::Own(name) => self.spelled(name),
            };
            (name, stored.get(&self.buffer))
        })
    }

    #[inline]
    pub(crate) fn is_transfer(&self) -> bool {
        matches!(self.kind(), Some(Kind::Send | Kind::Recv))
    }

    #[inline]
    pub(crate) fn is_own_kind(&self, name: &str) -> bool {
        matches!(self.kind, Name::Own(own) if own.of(&self.buffer) == name.as_bytes())
    }

    #[inline]
    pub(crate) fn set_field(&mut self, field: Field, value: Value<'_>) {
        match field {
            Field::Time => self.time = value.as_int().unwrap_or(self.time),
            Field::Pid => self.pid = value.as_int().unwrap_or(self.pid),
            Field::Tid => self.tid = value.as_int().or(self.tid),
            _ => {
                let stored = Stored::new(value, &mut self.buffer);
                self.store(field, stored);
            }
        }
    }

    /// Sets a field other than `time`, `pid` and `tid`.
    #[inline]
    pub(crate) fn set_plain(&mut self, field: Field, value: Plain<'_>) {
        let stored = match value {
            Plain::Int(int) => Stored::Int(int),
            Plain::Bytes(bytes) => Extent::push(&mut self.buffer, bytes)
                .map_or(Stored::Unknown(Missing::Payload), Stored::Bytes),
        };
        self.store(field, stored);
    }

    fn set_own(&mut self, field: &str, value: Value<'_>) {
        let stored = Stored::new(value, &mut self.buffer);
        match self.own_slot(field) {
            Some(slot) => self.fields[slot].1 = stored,
            None if self.fields.len() < OWN_FIELD_LIMIT => {
                self.fields.push((Name::new(None, field, &mut self.buffer), stored))
            }
            None => {}
        }
    }

    #[inline]
    fn store(&mut self, field: Field, stored: Stored) {
        if let Some(slot) = self.slot(field) {
            self.fields[slot].1 = stored;
        } else {
            self.fields.push((Name::BuiltIn(field), stored));
            self.slots[field as usize] = u16::try_from(self.fields.len()).unwrap_or(0);
        }
    }

    /// The value of `field`, if it is set and fits a [`Plain`].
    #[inline]
    pub(crate) fn plain(&self, field: Field) -> Option<Plain<'_>> {
        self.fields[self.slot(field)?].1.plain(&self.buffer)
    }

    /// The payload, if it is whole.
    #[inline]
    pub(crate) fn plain_data(&self) -> Option<Plain<'_>> {
        match (self.plain(Field::Data)?, self.plain(Field::Len)) {
            (Plain::Bytes(data), Some(Plain::Int(len)))
                if usize::try_from(len) != Ok(data.len()) =>
            {
                None
            }
            (data, _) => Some(data),
        }
    }

    #[inline]
    pub(crate) fn field(&self, field: Field) -> Value<'_> {
        match (field, self.slot(field)) {
            (_, Some(slot)) => self.fields[slot].1.get(&self.buffer),
            (Field::Time, _) => self.time.into(),
            (Field::Pid, _) => self.pid.into(),
            (Field::Tid, _) => self.tid().into(),
            _ => Value::None,
        }
    }

    #[inline]
    pub(crate) fn own_field(&self, field: &str) -> Value<'_> {
        self.own_slot(field).map_or(Value::None, |slot| self.fields[slot].1.get(&self.buffer))
    }

    /// The payload, which is cut when it is shorter than `len`.
    #[inline]
    pub(crate) fn data(&self) -> Value<'_> {
        let data = self.slot(Field::Data).map_or(Stored::None, |slot| self.fields[slot].1);
        let len = match self.plain(Field::Len) {
            Some(Plain::Int(len)) => usize::try_from(len).ok(),
            _ => None,
        };
        match (data, len) {
            (Stored::Bytes(seen), _) => Value::string(seen.of(&self.buffer), len.unwrap_or(0)),
            (Stored::None, Some(len)) => Value::string(&[], len),
            _ => data.get(&self.buffer),
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> Value<'_> {
        match self.field(Field::Len) {
            Value::None => match self.field(Field::Data) {
                Value::Bytes(bytes) => bytes.len().into(),
                Value::Cut { len, .. } => len.into(),
                other => other,
            },
            len => len,
        }
    }

    #[inline]
    fn slot(&self, field: Field) -> Option<usize> {
        usize::from(self.slots[field as usize]).checked_sub(1)
    }

    #[inline]
    fn own_slot(&self, field: &str) -> Option<usize> {
        self.fields.iter().position(
            |(name, _)| matches!(name, Name::Own(key) if key.of(&self.buffer) == field.as_bytes()),
        )
    }

    fn spelled(&self, name: Extent) -> &str {
        str::from_utf8(name.of(&self.buffer)).unwrap_or_default()
    }

    /// How many bytes the event holds on the heap.
    #[doc(hidden)]
    pub fn heap_size(&self) -> usize {
        self.buffer.capacity() + self.fields.capacity() * size_of::<(Name<Field>, Stored)>()
    }
}

//! What is known about a process, which patterns and `with` can read.

use super::{Event, Field, Missing, Stored, Value};

/// A process's `name`, `exe`, `argv`, `uid`, `euid` and `parent`.
#[derive(Clone, Debug, Default)]
pub struct Process {
    /// In the order of [`Field::IDENTITY`].
    fields: [Stored; Field::IDENTITY.len()],
    buffer: Vec<u8>,
}

impl Process {
    /// A process with no known fields.
    pub const fn new() -> Self {
        Self { fields: [Stored::None; _], buffer: Vec::new() }
    }

    /// Takes the fields that `event`, normally an `init` or an `exec`, carries.
    pub fn learn(&mut self, event: &Event) {
        *self = self.with(|field, old| {
            Some(event.field(field)).filter(|new| *new != Value::None).unwrap_or(old)
        });
    }

    /// Marks the program as unknown, since an `init` or an `exec` may have been missed.
    pub fn forget(&mut self, cause: Missing) {
        *self = self.with(|field, old| {
            if field == Field::Parent && old != Value::None { old } else { Value::Unknown(cause) }
        });
    }

    /// A child of this process, whose own id is `pid`.
    #[must_use]
    pub fn child_of(&self, pid: u32) -> Self {
        self.with(|field, old| if field == Field::Parent { pid.into() } else { old })
    }

    /// The field of that name.
    pub fn get(&self, name: &str) -> Value<'_> {
        Field::named(name).map_or(Value::None, |field| self.field(field))
    }

    pub(crate) fn field(&self, field: Field) -> Value<'_> {
        let position = Field::IDENTITY.iter().position(|&own| own == field);
        position.map_or(Value::None, |position| self.fields[position].get(&self.buffer))
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.buffer.capacity()
    }

    fn with<'a>(&'a self, value: impl Fn(Field, Value<'a>) -> Value<'a>) -> Self {
        let mut buffer = Vec::new();
        let fields = std::array::from_fn(|index| {
            Stored::new(
                value(Field::IDENTITY[index], self.fields[index].get(&self.buffer)),
                &mut buffer,
            )
        });
        buffer.shrink_to_fit();
        Self { fields, buffer }
    }
}

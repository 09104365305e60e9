//! What is known about a process, which patterns and `with` can read.

use super::{Event, Field, Missing, Owned, Value};

/// A process's `name`, `exe`, `argv`, `uid` and `parent`.
#[derive(Clone, Debug, Default)]
pub struct Process {
    fields: Vec<(Field, Owned)>,
}

impl Process {
    /// A process about which nothing was said.
    pub const fn new() -> Self {
        Self { fields: Vec::new() }
    }

    /// Takes the fields that `event`, normally an `init` or an `exec`, carries.
    pub fn learn(&mut self, event: &Event) {
        for &field in Field::IDENTITY {
            match event.field(field) {
                Value::None => {}
                value => self.set(field, value),
            }
        }
    }

    /// Marks the program as unknown, since an `init` or an `exec` may have been missed.
    pub fn forget(&mut self, cause: Missing) {
        for &field in Field::IDENTITY {
            if field != Field::Parent || self.field(field) == Value::None {
                self.set(field, Value::Unknown(cause));
            }
        }
    }

    /// A child of this process, whose own id is `pid`.
    #[must_use]
    pub fn child_of(&self, pid: u32) -> Self {
        let mut child = self.clone();
        child.set(Field::Parent, pid.into());
        child
    }

    /// The field of that name.
    pub fn get(&self, name: &str) -> Value<'_> {
        Field::named(name).map_or(Value::None, |field| self.field(field))
    }

    pub(crate) fn field(&self, field: Field) -> Value<'_> {
        self.fields
            .iter()
            .find(|(key, _)| *key == field)
            .map_or(Value::None, |(_, value)| value.get())
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.fields.iter().map(|(_, value)| size_of::<(Field, Owned)>() + value.heap_size()).sum()
    }

    fn set(&mut self, field: Field, value: Value<'_>) {
        match self.fields.iter_mut().find(|(key, _)| *key == field) {
            Some((_, old)) => old.set(value),
            None => self.fields.push((field, Owned::new(value))),
        }
    }
}

//! Tells from an event with only a few known fields whether a property's `on` hides all such events.

use bumpalo::Bump;

use crate::compiler::program::{Program, Visibility};
use crate::event::{Event, Kind, Missing, Process, Value};
use crate::language::eval::Context;
use crate::language::logic::Definition;
use crate::protocol::MessageKind;
use crate::runtime::engine::{SharedFields, Unseen};

/// Stands for all events of one kind that agree with it on the fields that it knows.
pub(crate) struct Sample(Event);

impl Sample {
    pub(crate) fn of(kind: Kind) -> Self {
        Self::unknown(kind.name(), kind.row().fields.iter().map(|field| field.name()))
    }

    pub(crate) fn of_message(kind: MessageKind) -> Self {
        Self::unknown(kind.name(), kind.schema().fields.iter().map(|(name, _)| name.as_str()))
    }

    fn unknown<'a>(kind: &str, fields: impl Iterator<Item = &'a str>) -> Self {
        let add = |event: Event, field| event.with(field, Value::Unknown(Missing::Field));
        Self(fields.fold(Event::new(kind), add))
    }

    pub(crate) fn with<'v>(self, field: &str, value: impl Into<Value<'v>>) -> Self {
        Self(self.0.with(field, value))
    }

    /// Whether any such event can pass `on`.
    pub(crate) fn may_be_seen(&self, definition: &Definition, program: &Program) -> bool {
        let (event, process) = (&self.0, &Process::new());
        let context = Context { event, process, streams: None, arena: &Bump::new() };
        definition.symbols.kind_of(event).is_some_and(|kind| {
            let unseen = Unseen { kinds: &[kind], context, likeness: SharedFields::Fields };
            program.visibility[kind.0] != Visibility::None && unseen.may_be_visible(program)
        })
    }
}

//! The connection that an inconclusive verdict names.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::event::{Event, Value};
use crate::protocol::MessageKind;

/// The fields of a descriptor, as far as they are known.
#[derive(Clone, Debug)]
pub(crate) struct DescriptorFields(Event);

impl DescriptorFields {
    /// The connection that `event` is on, or `None` if its `conn` is absent or unknown.
    pub(crate) fn of(event: &Event) -> Option<Self> {
        let mut own = Event::new("connect");
        for field in MessageKind::DESCRIPTOR {
            match event.field(field) {
                Value::None | Value::Unknown(_) => {}
                value => own.set_field(field, value),
            }
        }
        (own.get("conn") != Value::None).then_some(Self(own))
    }
}

impl fmt::Display for DescriptorFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("connection:")?;
        self.0.fields().try_for_each(|(name, value)| match value {
            Value::Bool(false) => Ok(()),
            Value::Bool(true) => write!(f, " {name}"),
            _ => write!(f, " {name}={value}"),
        })
    }
}

impl Serialize for DescriptorFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.fields())
    }
}

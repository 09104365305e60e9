//! Removes a traced program's payload bytes from an event.

use crate::event::{Event, Field, Kind, List, Missing, NoticeKind, Value};
use crate::protocol::MessageKind;

impl Event {
    /// This event without payload bytes, so that a test of them is unknown.
    ///
    /// The payload is `data`, the strings of a function, a message or a declared kind, and all of
    /// `argv` after its first item. Lengths, addresses, paths and numbers stay.
    #[must_use]
    pub fn redacted(&self) -> Self {
        let has_own_strings = matches!(self.kind(), None | Some(Kind::Call | Kind::Return));
        let is_message = MessageKind::named(self.kind_name()).is_some();
        let is_notice = NoticeKind::named(self.kind_name()).is_some_and(NoticeKind::is_published);
        let is_payload = |name: &str| match Field::named(name) {
            _ if is_notice && matches!(name, "property" | "verdict" | "name") => false,
            Some(Field::Data) | None => true,
            Some(Field::Function) => self.kind().is_none(),
            Some(field) => {
                has_own_strings && !(is_message && MessageKind::DESCRIPTOR.contains(&field))
            }
        };
        let mut copy = self.without_fields();
        for (name, value) in self.fields() {
            match value {
                Value::Bytes(_) | Value::Cut { .. } if is_payload(name) => {
                    if self.is_transfer() {
                        copy.set_field(Field::Len, self.len());
                    }
                    copy.set(name, Value::Unknown(Missing::Redacted))
                }
                Value::List(list) if list.items().nth(1).is_some() => {
                    let first = list.items().next().unwrap_or_default();
                    copy.set(name, List::new(&list.bytes[..=first.len()], false))
                }
                _ => copy.set(name, value),
            };
        }
        copy
    }
}

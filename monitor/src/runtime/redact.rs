//! Removes a traced program's payload bytes from an event.

use std::ops::Range;

use memchr::memmem;

use crate::event::{Event, Field, Kind, List, Missing, NoticeKind, Owned, Value};
use crate::protocol::MessageKind;

/// How much is kept out of reports and recordings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redaction {
    /// Payloads, but not the shape of a message: its method, its route, its host or its template.
    Values,
    /// Every byte of a payload.
    All,
}

/// The strings of messages that say what was asked, and hold nobody's data.
const SHAPE: [&str; 10] = [
    "command",
    "template",
    "sqlstate",
    "base",
    "record",
    "rcode",
    "addresses",
    "address",
    "names",
    "source",
];

/// The strings of messages that say what was asked, but can hold a user's data in a query, in parameters or in
/// front of a host.
const LOCATORS: [&str; 3] = ["target", "method", "host"];

/// One of the [`LOCATORS`], which starts with `seen`, without anything that can hold a user's data.
fn route<'a>(locator: Value<'a>, seen: &'a [u8]) -> Value<'a> {
    let before = |ends: &[u8]| seen.split(|byte| ends.contains(byte)).next().unwrap_or_default();
    match before(b"?#;") {
        _ if !seen.starts_with(b"/") && before(b"?#").contains(&b'@') => {
            Value::Unknown(Missing::Redacted)
        }
        route if route.len() < seen.len() => Value::string(route, seen.len()),
        _ => locator,
    }
}

impl Event {
    /// This event without payload bytes, so that a test of them is unknown.
    ///
    /// The payload is `data`, the strings of a function, a message or a declared kind, and all of
    /// `argv` after its first item. Lengths, addresses, paths and numbers stay.
    #[must_use]
    pub fn redacted(&self) -> Self {
        self.redacted_to(Redaction::All)
    }

    /// As [`Self::redacted`], at any `level`.
    #[doc(hidden)]
    #[must_use]
    pub fn redacted_to(&self, level: Redaction) -> Self {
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
                _ if is_message && level == Redaction::Values && SHAPE.contains(&name) => {
                    copy.set(name, value)
                }
                Value::Bytes(seen) | Value::Cut { seen, .. }
                    if is_message && level == Redaction::Values && LOCATORS.contains(&name) =>
                {
                    copy.set(name, route(value, seen))
                }
                Value::List(_) if is_message => copy.set(name, Value::Unknown(Missing::Redacted)),
                Value::Bytes(_) | Value::Cut { .. } if is_payload(name) => {
                    if self.is_transfer() {
                        copy.set_field(Field::Len, self.len());
                    }
                    copy.set(name, Value::Unknown(Missing::Redacted))
                }
                Value::List(list)
                    if list.items().nth(1).is_some() && (has_own_strings || name == "argv") =>
                {
                    let first = list.items().next().unwrap_or_default();
                    copy.set(name, List::new(&list.bytes[..=first.len()], false))
                }
                _ => copy.set(name, value),
            };
        }
        copy
    }

    /// Puts asterisks in place of `secrets`, wherever a field has one.
    pub(crate) fn conceal(&mut self, secrets: &[&[u8]]) {
        let hide = |(name, value): (&str, _)| Some((name.to_owned(), concealed(value, secrets)?));
        for (name, value) in self.fields().filter_map(hide).collect::<Vec<_>>() {
            self.set(&name, value.get());
        }
    }
}

/// `value` with asterisks in place of `secrets`, if it has one.
pub(crate) fn concealed(value: Value<'_>, secrets: &[&[u8]]) -> Option<Owned> {
    let (Value::Bytes(bytes) | Value::Cut { seen: bytes, .. } | Value::List(List { bytes, .. })) =
        value
    else {
        return None;
    };
    let mut bytes = bytes.to_vec();
    mask(&mut bytes, secrets).then(|| {
        Owned::new(match value {
            Value::List(list) => List::new(&bytes, list.is_whole()).into(),
            Value::Cut { len, .. } => Value::string(&bytes, len),
            _ => Value::Bytes(&bytes),
        })
    })
}

/// Overwrites `secrets` in `bytes`, and gives whether one was there. A NUL counts as a space and stays, since a
/// shell splits a secret into arguments at its spaces.
pub(super) fn mask(bytes: &mut [u8], secrets: &[&[u8]]) -> bool {
    let spaced =
        |bytes: &[u8]| bytes.iter().map(|&byte| if byte == 0 { b' ' } else { byte }).collect();
    let text: Vec<_> = spaced(bytes);
    let places: Vec<_> =
        secrets.iter().flat_map(|secret| places_of(&spaced(secret), &text)).collect();
    for place in &places {
        bytes[place.clone()].iter_mut().filter(|byte| **byte != 0).for_each(|byte| *byte = b'*');
    }
    !places.is_empty()
}

/// Where `bytes` have `secret`. It can be split between calls, or cut short with the rest of a payload, so a part
/// of it counts too if it reaches an end of `bytes`.
fn places_of(secret: &[u8], bytes: &[u8]) -> Vec<Range<usize>> {
    /// A shorter part is more likely chance.
    const SHORTEST_PART: usize = 4;
    let parts = || (SHORTEST_PART..secret.len().min(bytes.len() + 1)).rev();
    let mut places: Vec<_> =
        memmem::find_iter(bytes, secret).map(|at| at..at + secret.len()).collect();
    places.extend(parts().find(|&len| secret.ends_with(&bytes[..len])).map(|len| 0..len));
    let end = bytes.len();
    places.extend(parts().find(|&len| bytes.ends_with(&secret[..len])).map(|len| end - len..end));
    places
        .extend((end >= SHORTEST_PART && memmem::find(secret, bytes).is_some()).then_some(0..end));
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_locator_keeps_its_route_and_loses_its_query_and_its_password() {
        for (field, text, expected) in [
            ("target", "/a@b", Value::from("/a@b")),
            ("target", "/a;secret", Value::string(b"/a", 9)),
            ("target", "http://u:secret;x@h/", Value::Unknown(Missing::Redacted)),
            ("method", "/a.B/C?secret", Value::string(b"/a.B/C", 13)),
            ("host", "u:secret@h", Value::Unknown(Missing::Redacted)),
            ("host", "h:80", Value::from("h:80")),
        ] {
            let event = Event::new("http_request").with(field, text).redacted_to(Redaction::Values);
            assert_eq!(event.get(field), expected);
        }
    }
}

//! Events and values as JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Event, Missing, Value};

/// Serialises as a line of a trace.
///
/// A string that is not UTF-8 goes under its field's name with `_base64` added. Fields that are
/// unknown or cut are named in `incomplete`, except for `data`, which `len` shows to be cut.
/// Those that were taken out are named in `redacted`.
impl Serialize for Event {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.each_member(|key, member| match member {
            Member::Value(value) => map.serialize_entry(key, &value),
            Member::Texts(texts) => map.serialize_entry(key, texts),
        })?;
        map.end()
    }
}

/// What stands under one key in an event's line of a trace.
#[derive(Clone, Copy, Debug)]
pub enum Member<'a> {
    /// Any strings in it are UTF-8.
    Value(Value<'a>),
    /// An array of strings.
    Texts(&'a [String]),
}

impl Event {
    /// Gives `visit` each key of this event's line of a trace, and what stands under it.
    #[doc(hidden)]
    #[inline]
    pub fn each_member<E>(
        &self,
        mut visit: impl FnMut(&str, Member<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        visit("event", Member::Value(self.kind_name().into()))?;
        visit("time", Member::Value(self.time().into()))?;
        visit("pid", Member::Value(self.pid().into()))?;
        visit("tid", Member::Value(self.tid().into()))?;
        if let Some(began) = self.began() {
            visit("began", Member::Value(began.into()))?;
        }
        if let Some(position) = self.position() {
            visit("sent", Member::Value(position.sent.into()))?;
            visit("received", Member::Value(position.received.into()))?;
            if position.is_full {
                visit("full", Member::Value(true.into()))?;
            }
        }
        let (mut incomplete, mut redacted) = (Vec::new(), Vec::new());
        for (name, value) in self.fields() {
            let is_payload = || name == "data" && self.is_transfer();
            match value {
                Value::Int(_) | Value::Bool(_) | Value::Bytes(_) => {}
                Value::Cut { .. } if is_payload() && self.fields().any(|own| own.0 == "len") => {}
                Value::Cut { len, .. } if is_payload() => {
                    visit("len", Member::Value((len as u64).into()))?
                }
                Value::Unknown(Missing::Redacted) => redacted.push(name.to_owned()),
                _ if value.missing().is_some() => incomplete.push(name.to_owned()),
                _ => {}
            }
            let encoded_name = || [name, "_base64"].concat();
            match value {
                Value::None | Value::Unknown(_) => {}
                Value::Bytes(bytes) | Value::Cut { seen: bytes, .. } if !is_text(bytes) => {
                    visit(&encoded_name(), Member::Value(STANDARD.encode(bytes).as_str().into()))?;
                }
                Value::List(list) if !is_text(list.bytes) => {
                    let items: Vec<_> = list.items().map(|item| STANDARD.encode(item)).collect();
                    visit(&encoded_name(), Member::Texts(&items))?;
                }
                _ => visit(name, Member::Value(value))?,
            }
        }
        for (key, names) in [("incomplete", incomplete), ("redacted", redacted)] {
            if !names.is_empty() {
                visit(key, Member::Texts(&names))?;
            }
        }
        Ok(())
    }
}

#[inline]
fn is_text(bytes: &[u8]) -> bool {
    bytes.is_ascii() || str::from_utf8(bytes).is_ok()
}

/// A string that is not UTF-8 serialises as `{"base64": ...}`, a cut one as its captured bytes,
/// and an absent or unknown value as null.
impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::None | Self::Unknown(_) => serializer.serialize_none(),
            Self::Bool(value) => serializer.serialize_bool(value),
            Self::Int(int) => match i64::try_from(int) {
                Ok(int) => serializer.serialize_i64(int),
                Err(_) => serializer.serialize_i128(int),
            },
            Self::Real(real) => serializer.serialize_f64(real),
            Self::Bytes(bytes) | Self::Cut { seen: bytes, .. } => match str::from_utf8(bytes) {
                Ok(text) => serializer.serialize_str(text),
                Err(_) => serializer.collect_map([("base64", STANDARD.encode(bytes))]),
            },
            Self::List(list) => serializer.collect_seq(list.items().map(Value::Bytes)),
        }
    }
}

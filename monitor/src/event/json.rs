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
        map.serialize_entry("event", self.kind_name())?;
        map.serialize_entry("time", &self.time())?;
        map.serialize_entry("pid", &self.pid())?;
        map.serialize_entry("tid", &self.tid())?;
        if let Some(began) = self.began() {
            map.serialize_entry("began", &began)?;
        }
        if let Some(position) = self.position() {
            map.serialize_entry("sent", &position.sent)?;
            map.serialize_entry("received", &position.received)?;
            if position.is_full {
                map.serialize_entry("full", &true)?;
            }
        }
        let (mut incomplete, mut redacted) = (Vec::new(), Vec::new());
        for (name, value) in self.fields() {
            let is_payload = name == "data" && self.is_transfer();
            match value {
                Value::Cut { .. } if is_payload && self.fields().any(|(name, _)| name == "len") => {
                }
                Value::Cut { len, .. } if is_payload => map.serialize_entry("len", &len)?,
                Value::Unknown(Missing::Redacted) => redacted.push(name),
                _ if value.missing().is_some() => incomplete.push(name),
                _ => {}
            }
            match value {
                Value::None | Value::Unknown(_) => {}
                Value::Bytes(bytes) | Value::Cut { seen: bytes, .. } => match str::from_utf8(bytes)
                {
                    Ok(text) => map.serialize_entry(name, text)?,
                    Err(_) => map
                        .serialize_entry(&format_args!("{name}_base64"), &STANDARD.encode(bytes))?,
                },
                Value::List(list) if str::from_utf8(list.bytes).is_err() => {
                    let items: Vec<_> = list.items().map(|item| STANDARD.encode(item)).collect();
                    map.serialize_entry(&format_args!("{name}_base64"), &items)?;
                }
                _ => map.serialize_entry(name, &value)?,
            }
        }
        for (key, names) in [("incomplete", incomplete), ("redacted", redacted)] {
            if !names.is_empty() {
                map.serialize_entry(key, &names)?;
            }
        }
        map.end()
    }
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

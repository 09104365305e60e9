//! A compact copy of an event, kept as evidence by obligations that may number millions.

use super::{Event, Field, Kind, List, Missing, Name, Position, Stored, Value};

/// How many bytes of each string are kept.
const STRING_LIMIT: usize = 256;
/// The tag of a name that is not built in. It replaces the name's number, and the spelling follows.
const OWN: u8 = u8::MAX;

const INT: u8 = 0;
const BOOL: u8 = 1;
const STRING: u8 = 2;
const LIST: u8 = 3;
const WIDE: u8 = 4;
const NONE: u8 = 5;
const UNKNOWN: u8 = 6;

impl Event {
    /// Appends this event to `out`, with long strings cut.
    pub(crate) fn pack(&self, out: &mut Vec<u8>) {
        match self.kind {
            Name::BuiltIn(kind) => out.push(kind as u8),
            Name::Own(name) => put_string(out, OWN, name.of(&self.buffer), 0),
        }
        let duration =
            self.began.map_or(0, |began| self.time.saturating_sub(began).saturating_add(1));
        for int in [self.time, self.pid.into(), self.tid().into(), duration] {
            put_varint(out, int);
        }
        out.push(self.position.map_or(0, |position| 1 + u8::from(position.is_full)));
        if let Some(Position { sent, received, .. }) = self.position {
            put_varint(out, sent);
            put_varint(out, received);
        }
        for &(name, stored) in &self.fields {
            match name {
                Name::BuiltIn(field) => out.push(field as u8),
                Name::Own(name) => put_string(out, OWN, name.of(&self.buffer), 0),
            }
            match (stored, stored.get(&self.buffer)) {
                (Stored::Int(int), _) => {
                    out.push(INT);
                    put_varint(out, int.cast_unsigned());
                }
                (_, Value::Int(int)) => out.extend([WIDE].into_iter().chain(int.to_le_bytes())),
                (_, Value::None) => out.push(NONE),
                (_, Value::Bool(value)) => out.extend([BOOL, value.into()]),
                (_, Value::Bytes(bytes)) => put_string(out, STRING, bytes, bytes.len()),
                (_, Value::Cut { seen, len }) => put_string(out, STRING, seen, len),
                (_, Value::List(list)) => {
                    put_string(
                        out,
                        LIST,
                        list.bytes,
                        list.bytes.len() + usize::from(!list.is_whole()),
                    );
                }
                _ => out.push(UNKNOWN),
            }
        }
    }

    /// The event that [`Event::pack`] wrote.
    pub(crate) fn unpack(mut bytes: &[u8]) -> Option<Self> {
        let input = &mut bytes;
        let mut event =
            Self::new(take_name(input, |kind| Kind::ALL.get(kind).map(|kind| kind.name()))?);
        for &field in Field::STAMP {
            event.set_field(field, take_varint(input)?.into());
        }
        event.began = take_varint(input)?.checked_sub(1).map(|duration| event.time - duration);
        if let form @ 1.. = *input.split_off_first()? {
            let (sent, received) = (take_varint(input)?, take_varint(input)?);
            event.position = Some(Position { sent, received, is_full: form == 2 });
        }
        while !input.is_empty() {
            let name = take_name(input, |field| Field::ALL.get(field).map(|field| field.name()))?;
            let value = match *input.split_off_first()? {
                INT => take_varint(input)?.cast_signed().into(),
                WIDE => Value::Int(i128::from_le_bytes(*input.split_off(..16)?.first_chunk()?)),
                NONE => Value::None,
                BOOL => (*input.split_off_first()? != 0).into(),
                STRING => take_string(input).map(|(seen, len)| Value::string(seen, len))?,
                LIST => take_string(input)
                    .map(|(items, len)| List::new(items, len == items.len()))?
                    .into(),
                _ => Value::Unknown(Missing::Field),
            };
            event.set(name, value);
        }
        Some(event)
    }
}

#[expect(clippy::cast_possible_truncation, reason = "writes seven bits at a time")]
fn put_varint(out: &mut Vec<u8>, mut int: u64) {
    while int >= 0x80 {
        out.push(int as u8 | 0x80);
        int >>= 7;
    }
    out.push(int as u8);
}

fn put_string(out: &mut Vec<u8>, tag: u8, bytes: &[u8], len: usize) {
    let kept = &bytes[..bytes.len().min(STRING_LIMIT)];
    out.push(tag);
    put_varint(out, len as u64);
    put_varint(out, kept.len() as u64);
    out.extend_from_slice(kept);
}

fn take_varint(input: &mut &[u8]) -> Option<u64> {
    let last = input.iter().position(|&byte| byte < 0x80)?;
    let bytes = input.split_off(..=last)?;
    Some(bytes.iter().rev().fold(0, |int, &byte| int << 7 | u64::from(byte & 0x7f)))
}

fn take_string<'a>(input: &mut &'a [u8]) -> Option<(&'a [u8], usize)> {
    let len = usize::try_from(take_varint(input)?).ok()?;
    let kept = usize::try_from(take_varint(input)?).ok()?;
    Some((input.split_off(..kept)?, len))
}

fn take_name<'a>(
    input: &mut &'a [u8],
    built_in: impl Fn(usize) -> Option<&'static str>,
) -> Option<&'a str> {
    match *input.split_off_first()? {
        OWN => str::from_utf8(take_string(input)?.0).ok(),
        number => built_in(number.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_survives_packing_with_long_strings_cut() {
        let long = [b'x'; 1000];
        let mut event = Event::new("login")
            .at(u64::MAX)
            .with("pid", 300)
            .with("tries", -1)
            .with("conn", u64::MAX)
            .with("fd", Value::None)
            .with("spliced", true)
            .with("argv", List::new(b"a\0b\0", true))
            .with("note", &long[..]);
        event.set_position(Some(Position { sent: 1, received: u64::MAX, is_full: true }));
        let mut packed = Vec::new();
        event.pack(&mut packed);
        let copy = Event::unpack(&packed).unwrap();

        assert_eq!(
            (copy.kind_name(), copy.time(), copy.pid(), copy.tid()),
            ("login", u64::MAX, 300, 300)
        );
        assert_eq!(copy.position(), event.position());
        for field in ["tries", "conn", "fd", "spliced", "argv"] {
            assert_eq!(copy.get(field), event.get(field));
        }
        assert_eq!(copy.get("note"), Value::Cut { seen: &long[..STRING_LIMIT], len: 1000 });
    }
}

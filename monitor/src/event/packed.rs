//! A compact copy of an event, kept as evidence by obligations that may number millions.

use super::name::Spelling;
use super::{Event, Field, Kind, List, Missing, Name, Position, Stored, Value};

/// How many bytes of each string are kept.
const STRING_LIMIT: usize = 256;

// Each item starts with a byte that has a tag in its high half. The low half says how many bytes of
// an integer follow, or for `SHORT_NAME` how many of a name.
const INT: u8 = 0;
const BOOL: u8 = 1;
/// The integer is the length of the whole string. As many of its bytes follow as are kept.
const STRING: u8 = 2;
/// The integer is the length of the whole string, and a `STRING` with its known start follows.
const CUT: u8 = 3;
/// The integer says whether the list is whole, and a `STRING` with its items follows.
const LIST: u8 = 4;
const WIDE: u8 = 5;
const NONE: u8 = 6;
const UNKNOWN: u8 = 7;
/// The integer is the number of a built-in name. A long name is a `STRING`.
const BUILT_IN: u8 = 8;
const SHORT_NAME: u8 = 9;

impl Event {
    /// Appends this event to `out`, with long strings cut.
    pub(crate) fn pack(&self, out: &mut Vec<u8>) {
        self.put_name(out, &self.head.kind_name);
        let duration = self
            .head
            .began
            .map_or(0, |began| self.head.time.saturating_sub(began).saturating_add(1));
        put(out, INT, self.head.time);
        put(out, INT, u64::from(self.head.pid) << 32 | u64::from(self.tid()));
        put(out, if self.head.position.is_some() { BOOL } else { NONE }, duration);
        if let Some(Position { sent, received, is_full }) = self.head.position {
            put(out, is_full.into(), sent);
            put(out, INT, received);
        }
        for (name, stored) in &self.fields {
            self.put_name(out, name);
            match *stored {
                Stored::Int(int) => put(out, INT, int.cast_unsigned()),
                Stored::False => put(out, BOOL, 0),
                Stored::True => put(out, BOOL, 1),
                Stored::Bytes(bytes) => put_string(out, bytes.of(&self.buffer)),
                other => put_uncommon(out, other.get(&self.buffer)),
            }
        }
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the call would cost more than the work")]
    #[expect(clippy::cast_possible_truncation, reason = "a short name has at most 15 bytes")]
    fn put_name(&self, out: &mut Vec<u8>, name: &Name) {
        match name.spelling(&self.buffer) {
            Spelling::BuiltIn(number) => out.extend_from_slice(&[BUILT_IN << 4 | 1, number]),
            Spelling::Short(text) => {
                out.push(SHORT_NAME << 4 | text.len() as u8);
                put_start(out, &name.0, text.len());
            }
            Spelling::Long(text) => put_uncommon(out, text.into()),
        }
    }

    /// The event that [`Event::pack`] wrote.
    pub(crate) fn unpack(mut bytes: &[u8]) -> Option<Self> {
        let input = &mut bytes;
        let mut event =
            Self::new(take_name(input, |kind| Kind::ALL.get(kind).map(|kind| kind.name()))?);
        event.head.time = take(input)?.1;
        let ids = take(input)?.1;
        event.set("pid", ids >> 32).set("tid", ids & u64::from(u32::MAX));
        let (tag, duration) = take(input)?;
        event.head.began = duration.checked_sub(1).map(|duration| event.head.time - duration);
        if tag != NONE {
            let ((is_full, sent), (_, received)) = (take(input)?, take(input)?);
            event.head.position = Some(Position { sent, received, is_full: is_full != 0 });
        }
        while !input.is_empty() {
            let name = take_name(input, |field| Field::ALL.get(field).map(|field| field.name()))?;
            let value = match take(input)? {
                (INT, int) => int.cast_signed().into(),
                (WIDE, low) => Value::Int(i128::from(take(input)?.1) << 64 | i128::from(low)),
                (NONE, _) => Value::None,
                (BOOL, value) => (value != 0).into(),
                (STRING, len) => Value::string(take_kept(input, len)?, len.try_into().ok()?),
                (CUT, len) => Value::string(take_string(input)?.0, len.try_into().ok()?),
                (LIST, is_whole) => {
                    let (items, is_all) = take_string(input)?;
                    List::new(items, is_whole != 0 && is_all).into()
                }
                _ => Value::Unknown(Missing::Field),
            };
            event.set(name, value);
        }
        Some(event)
    }
}

/// Appends the first `len` bytes of `item`. A copy of a fixed size needs no call.
#[inline]
fn put_start<const SIZE: usize>(out: &mut Vec<u8>, item: &[u8; SIZE], len: usize) {
    let end = out.len() + len;
    out.extend_from_slice(item);
    out.truncate(end);
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "an integer has at most 8 bytes")]
fn put(out: &mut Vec<u8>, tag: u8, int: u64) {
    let (len, mut item) = ((int | 1).ilog2() as usize / 8 + 1, [0; 9]);
    item[0] = tag << 4 | len as u8;
    item[1..].copy_from_slice(&int.to_le_bytes());
    put_start(out, &item, 1 + len);
}

#[inline]
fn put_string(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, STRING, bytes.len() as u64);
    out.extend_from_slice(&bytes[..bytes.len().min(STRING_LIMIT)]);
}

#[inline(never)]
#[expect(clippy::cast_possible_truncation, reason = "writes the two halves")]
fn put_uncommon(out: &mut Vec<u8>, value: Value<'_>) {
    match value {
        Value::Int(int) => {
            put(out, WIDE, int.cast_unsigned() as u64);
            put(out, INT, (int.cast_unsigned() >> 64) as u64);
        }
        Value::None => put(out, NONE, 0),
        Value::Bytes(bytes) => put_string(out, bytes),
        Value::Cut { seen, len } => {
            put(out, CUT, len as u64);
            put_string(out, seen);
        }
        Value::List(list) => {
            put(out, LIST, list.is_whole().into());
            put_string(out, list.bytes);
        }
        _ => put(out, UNKNOWN, 0),
    }
}

/// The next item's tag, and the bytes that its first byte counts.
fn take_item<'a>(input: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let first = *input.split_off_first()?;
    Some((first >> 4, input.split_off(..usize::from(first & 0xf))?))
}

fn integer(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |int, &byte| int << 8 | u64::from(byte))
}

fn take(input: &mut &[u8]) -> Option<(u8, u64)> {
    take_item(input).map(|(tag, bytes)| (tag, integer(bytes)))
}

/// The bytes that were kept of a string of `len` bytes.
fn take_kept<'a>(input: &mut &'a [u8], len: u64) -> Option<&'a [u8]> {
    input.split_off(..usize::try_from(len).ok()?.min(STRING_LIMIT))
}

/// The bytes that were kept of a `STRING`, and whether those are all.
fn take_string<'a>(input: &mut &'a [u8]) -> Option<(&'a [u8], bool)> {
    let (_, len) = take(input)?;
    take_kept(input, len).map(|kept| (kept, kept.len() as u64 == len))
}

fn take_name<'a>(
    input: &mut &'a [u8],
    built_in: impl Fn(usize) -> Option<&'static str>,
) -> Option<&'a str> {
    match take_item(input)? {
        (BUILT_IN, number) => built_in((*number.first()?).into()),
        (SHORT_NAME, name) => str::from_utf8(name).ok(),
        (_, len) => str::from_utf8(take_kept(input, integer(len))?).ok(),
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
            .with("a_name_of_more_than_15_bytes", Value::Int(i128::MIN + 5))
            .with("data", Value::Cut { seen: b"abc", len: 70_000 })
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
        for field in
            ["tries", "conn", "fd", "spliced", "argv", "a_name_of_more_than_15_bytes", "data"]
        {
            assert_eq!(copy.get(field), event.get(field));
        }
        assert_eq!(copy.get("note"), Value::Cut { seen: &long[..STRING_LIMIT], len: 1000 });
    }
}

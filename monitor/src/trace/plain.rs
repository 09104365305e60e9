//! A shortcut for the lines that make up nearly every trace.
//!
//! It reads an event of a built-in kind whose kind comes first, and whose fields are built-in and
//! hold unsigned integers, Booleans, or strings without `\u`. On anything else it gives up, and
//! leaves the answer and any error to the general parser, which takes three times as long.

use crate::event::{Event, Field, Kind, Plain, Position, Type};

/// Fills `event`, keeping its time unless the line has one. `spare` is a buffer for unescaping.
#[inline]
pub(super) fn parse(line: &[u8], spare: &mut Vec<u8>, event: &mut Event) -> Option<Kind> {
    let mut rest = skip_space(line.strip_prefix(br#"{"event":"#)?).strip_prefix(b"\"")?;
    let kind = KINDS.iter().position(|name| name.is_prefix_of(rest))?;
    // A function's parameter can have the name of a built-in field, and another type.
    if matches!(Kind::ALL[kind], Kind::Call | Kind::Return) {
        return None;
    }
    rest = &rest[KINDS[kind].len..];
    let time = event.time();
    event.reset_to(Kind::ALL[kind], time);
    // Writers mostly put keys in the order of `FIELDS`, so each search starts after the last key.
    let mut index = 0;
    while let Some(next) = rest.strip_prefix(b",") {
        rest = skip_space(next).strip_prefix(b"\"")?;
        if matches!(rest, [b'b', ..] | [b's', b'e', ..]) {
            began_or_position(&mut rest, event)?;
            continue;
        }
        index =
            (index..KEYS.len()).chain(0..index).find(|&index| KEYS[index].is_prefix_of(rest))?;
        rest = skip_space(rest[KEYS[index].len..].strip_prefix(b":")?);
        let field = FIELDS[index];
        match (field, field.ty()) {
            (Field::Time, _) => event.set_field(field, integer(&mut rest)?.into()),
            (Field::Pid | Field::Tid, _) => {
                event.set_field(field, u32::try_from(integer(&mut rest)?).ok()?.into())
            }
            (_, Type::Int) => {
                event.set_plain(field, Plain::Int(integer(&mut rest)?.try_into().ok()?))
            }
            (_, Type::Str) => event.set_plain(field, Plain::Bytes(string(&mut rest, spare)?)),
            _ => {
                let value = rest.starts_with(b"t");
                rest = rest.strip_prefix(if value { &b"true"[..] } else { b"false" })?;
                event.set_field(field, value.into());
            }
        }
        index += 1;
    }
    (rest == b"}").then_some(Kind::ALL[kind])
}

/// Reads `began`, or `sent` and then `received`, from after the opening quote.
fn began_or_position(rest: &mut &[u8], event: &mut Event) -> Option<()> {
    if let Some(began) = rest.strip_prefix(b"began\":") {
        *rest = skip_space(began);
        event.set_began(Some(integer(rest)?));
    } else {
        *rest = rest.strip_prefix(b"sent\":")?;
        let sent = integer(rest)?;
        *rest = rest.strip_prefix(br#","received":"#)?;
        event.set_position(Some(Position { sent, received: integer(rest)?, is_full: false }));
    }
    Some(())
}

const FIELDS: [Field; 17] = {
    use Field as F;
    [
        F::Time,
        F::Pid,
        F::Tid,
        F::Fd,
        F::Via,
        F::Conn,
        F::Len,
        F::Data,
        F::Accepted,
        F::Peer,
        F::Local,
        F::Path,
        F::Spliced,
        F::Child,
        F::Code,
        F::Signal,
        F::Uid,
    ]
};

macro_rules! words {
    ($all:expr) => {{
        let mut words = [Word::new(""); $all.len()];
        let mut index = 0;
        while index < words.len() {
            words[index] = Word::new($all[index].name());
            index += 1;
        }
        words
    }};
}

const KEYS: [Word; FIELDS.len()] = words!(FIELDS);
const KINDS: [Word; Kind::ALL.len()] = words!(Kind::ALL);

/// A name and its closing quote, packed so that one integer comparison matches them.
#[derive(Clone, Copy)]
struct Word {
    bytes: u128,
    mask: u128,
    len: usize,
}

impl Word {
    const fn new(name: &str) -> Self {
        if name.len() >= 15 {
            // This matches nothing, so the general parser reads the line.
            return Self { bytes: 1, mask: 0, len: 0 };
        }
        let mut bytes = [0; 16];
        bytes.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        bytes[name.len()] = b'"';
        let len = name.len() + 1;
        Self { bytes: u128::from_le_bytes(bytes), mask: (1 << (8 * len)) - 1, len }
    }

    #[inline]
    fn is_prefix_of(&self, text: &[u8]) -> bool {
        match (text.first_chunk(), text.first_chunk()) {
            (Some(&long), _) => u128::from_le_bytes(long) & self.mask == self.bytes,
            (_, Some(&short)) if self.len <= 8 => {
                u128::from(u64::from_le_bytes(short)) & self.mask == self.bytes
            }
            _ => {
                text.len() >= self.len
                    && text
                        .iter()
                        .zip(&self.bytes.to_le_bytes()[..self.len])
                        .all(|(left, right)| left == right)
            }
        }
    }
}

#[inline]
fn skip_space(text: &[u8]) -> &[u8] {
    text.strip_prefix(b" ").unwrap_or(text)
}

#[inline]
fn integer(rest: &mut &[u8]) -> Option<u64> {
    let (mut int, mut len) = (0_u64, 0);
    while let Some(digit @ 0..=9) = rest.get(len).map(|byte| byte.wrapping_sub(b'0')) {
        (int, len) = (int.wrapping_mul(10).wrapping_add(digit.into()), len + 1);
    }
    // Up to 19 digits cannot overflow, and JSON has no leading zeros.
    let digits = rest.split_off(..len)?;
    (len == 1 || (2..=19).contains(&len) && digits[0] != b'0').then_some(int)
}

#[inline]
fn string<'a, 'line: 'a>(rest: &mut &'line [u8], spare: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    *rest = rest.strip_prefix(b"\"")?;
    spare.clear();
    loop {
        let run = rest.split_off(..end_of_run(rest)?)?;
        if !run.is_ascii() {
            str::from_utf8(run).ok()?;
        }
        let escaped = match rest.split_off_first()? {
            b'"' if spare.is_empty() => return Some(run),
            b'"' => {
                spare.extend_from_slice(run);
                return Some(spare);
            }
            b'\\' => match *rest.split_off_first()? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                byte @ (b'"' | b'\\' | b'/') => byte,
                _ => return None,
            },
            _ => return None,
        };
        spare.extend_from_slice(run);
        spare.push(escaped);
    }
}

/// Finds the first quote, backslash or control character. Runs between escapes are too short for `memchr`.
#[inline]
fn end_of_run(text: &[u8]) -> Option<usize> {
    let each = |byte: u8| u64::from_le_bytes([byte; 8]);
    // Sets the top bit of the first byte that is below `limit`, and of no earlier byte.
    let below = |word: u64, limit| word.wrapping_sub(each(limit)) & !word & each(0x80);
    let (words, tail) = text.as_chunks();
    for (index, &word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(word);
        let found = below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1) | below(word, b' ');
        if found != 0 {
            return Some(8 * index + found.trailing_zeros() as usize / 8);
        }
    }
    Some(8 * words.len() + tail.iter().position(|&byte| ends_run(byte))?)
}

fn ends_run(byte: u8) -> bool {
    matches!(byte, b'"' | b'\\' | ..b' ')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::trace::json::Parser;

    const LINE: &str = r#"\{"event": ?"(send|exit|sen)"(, ?"(time|pid|fd|len|data|via|accepted|uid|began|sent|received|dat)": ?([0-9]{1,3}|[1-9][0-9]{9,20}|-1|1\.0|true|false|"([aé\t"]|\\[nrtu"\\/x]){0,4}")){0,3}\}?"#;

    proptest! {
        #![proptest_config(Config { cases: 20_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_shortcut_changes_no_result(line in LINE) {
            let read = |in_general: bool| {
                let (mut parser, mut event) = (Parser::default(), Event::new("init").at(5));
                let parse = if in_general { Parser::parse_in_general } else { Parser::parse };
                parse(&mut parser, line.as_bytes(), &[], &mut event).map(|_| serde_json::to_string(&event).unwrap())
            };
            prop_assert_eq!(read(false), read(true));
        }

        #[test]
        fn a_run_ends_at_its_first_special_byte(text: Vec<u8>) {
            prop_assert_eq!(end_of_run(&text), text.iter().position(|&byte| ends_run(byte)));
        }
    }

    #[test]
    fn it_takes_what_onlooker_and_python_write() {
        for line in [
            r#"{"event":"recv","time":1,"pid":2,"sent":3,"received":4,"via":"tcp","data":"a\r\n"}"#,
            r#"{"event": "exit", "code": 0}"#,
        ] {
            assert!(
                parse(line.as_bytes(), &mut Vec::new(), &mut Event::new("init")).is_some(),
                "{line}"
            );
        }
    }
}

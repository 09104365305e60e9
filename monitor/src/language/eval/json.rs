//! `json(x, "/pointer")`: follows an RFC 6901 pointer, reading no further than the value.

use std::cell::Cell;

use bumpalo::Bump;
use jiter::{Jiter, JiterError, Peek};

use super::UNSEEN;
use super::text::Text;
use crate::event::Value;

/// A parse error within this many bytes of a cut may be caused by the cut. The longest token that can
/// fail as a whole is a surrogate pair.
const LONGEST_TOKEN: usize = r"\ud83d\ude00".len();

thread_local! {
    /// The reader's buffer for unescaping strings, kept to avoid an allocation on each call.
    static TAPE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub(super) fn lookup<'a>(document: Text<'a>, pointer: &[u8], arena: &'a Bump) -> Value<'a> {
    let mut reader = Jiter::with_tape(document.seen, TAPE.take());
    let result = follow(&mut reader, pointer, arena);
    let end = reader.current_index();
    TAPE.set(reader.into_tape());
    let at_cut =
        |index: usize, margin: usize| !document.is_whole() && index + margin >= document.seen.len();
    match result {
        Ok(Value::Int(_) | Value::Real(_)) if at_cut(end, 0) => UNSEEN,
        Ok(value) => value,
        Err(error) if at_cut(error.index, LONGEST_TOKEN) && may_be_json(document.seen) => UNSEEN,
        Err(_) => Value::None,
    }
}

fn may_be_json(start: &[u8]) -> bool {
    start.trim_ascii_start().first().is_none_or(|first| b"{[\"tfn-0123456789".contains(first))
}

fn follow<'a>(
    reader: &mut Jiter<'a>,
    pointer: &[u8],
    arena: &'a Bump,
) -> Result<Value<'a>, JiterError> {
    let mut segments = pointer.split(|&byte| byte == b'/');
    if segments.next() != Some(&[]) {
        return Ok(Value::None);
    }
    for segment in segments {
        let found = match reader.peek()? {
            Peek::Object => enter_member(reader, segment)?,
            Peek::Array => enter_element(reader, segment)?,
            _ => false,
        };
        if !found {
            return Ok(Value::None);
        }
    }
    Ok(match reader.peek()? {
        Peek::Null => reader.known_null().map(|()| Value::None)?,
        peek @ (Peek::True | Peek::False) => reader.known_bool(peek)?.into(),
        Peek::String => (&*arena.alloc_str(reader.known_str()?)).into(),
        peek @ (Peek::Object | Peek::Array) => {
            let start = reader.current_index();
            reader.known_skip(peek)?;
            reader.slice_to_current(start).into()
        }
        peek => {
            let digits = str::from_utf8(reader.known_number_bytes(peek)?).unwrap_or_default();
            digits
                .parse()
                .map_or_else(|_| digits.parse().map_or(Value::None, Value::number), Value::Int)
        }
    })
}

fn enter_member(reader: &mut Jiter<'_>, segment: &[u8]) -> Result<bool, JiterError> {
    let mut found = reader.known_object()?.map(|key| names(segment, key));
    while found == Some(false) {
        reader.next_skip()?;
        found = reader.next_key()?.map(|key| names(segment, key));
    }
    Ok(found.is_some())
}

fn enter_element(reader: &mut Jiter<'_>, segment: &[u8]) -> Result<bool, JiterError> {
    let Some(index) = str::from_utf8(segment).ok().and_then(|digits| digits.parse::<usize>().ok())
    else {
        return Ok(false);
    };
    let mut next = reader.known_array()?;
    for _ in 0..index {
        let Some(peek) = next else { break };
        reader.known_skip(peek)?;
        next = reader.array_step()?;
    }
    Ok(next.is_some())
}

/// Whether `segment` spells `key`, with `~0` for `~` and `~1` for `/`.
fn names(segment: &[u8], key: &str) -> bool {
    let spelled = key.bytes().flat_map(|byte| match byte {
        b'~' => [Some(b'~'), Some(b'0')],
        b'/' => [Some(b'~'), Some(b'1')],
        _ => [Some(byte), None],
    });
    spelled.flatten().eq(segment.iter().copied())
}

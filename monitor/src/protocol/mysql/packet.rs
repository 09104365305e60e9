//! The parts of MySQL's packets, and how to tell those packets from other bytes.

use crate::event::{Missing, Value};
use crate::protocol::framing::{Frame, Recognition};
use crate::protocol::sql::{self, Outcome};

pub(super) const HEADER_LEN: usize = 4;
/// A packet of this length goes on in the next.
pub(super) const FULL: usize = 0xff_ffff;

pub(super) const OK: u8 = 0x00;
pub(super) const LOCAL_FILE: u8 = 0xfb;
pub(super) const EOF: u8 = 0xfe;
pub(super) const ERROR: u8 = 0xff;
/// An `OK` packet that starts like an `EOF` is longer than this.
pub(super) const EOF_LEN: usize = 5;

pub(super) const QUERY: u8 = 0x03;
pub(super) const PREPARE: u8 = 0x16;
pub(super) const EXECUTE: u8 = 0x17;

/// The length of the body, and the sequence number.
pub(super) fn header(bytes: &[u8]) -> Option<(usize, u8)> {
    let &[low, middle, high, sequence] = bytes.first_chunk()?;
    Some((usize::from(high) << 16 | usize::from(middle) << 8 | usize::from(low), sequence))
}

/// The integer of variable length at `at`, and the position after it.
pub(super) fn integer(frame: Frame<'_>, at: usize) -> Result<(u64, usize), Missing> {
    let width = match frame.bytes(at)? {
        [0xfc] => 2,
        [0xfd] => 3,
        [0xfe] => 8,
        [small] => return Ok((small.into(), at + 1)),
    };
    let bytes = frame.body.get(at + 1..=at + width).ok_or(frame.fault())?;
    Ok((bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)), at + 1 + width))
}

/// The flags that an `OK` or an `EOF` gives of the session.
#[derive(Clone, Copy, Debug)]
pub(super) struct Status(u16);

impl Status {
    pub(super) fn of(frame: Frame<'_>) -> Result<Self, Missing> {
        let at = if frame.len == EOF_LEN { 3 } else { integer(frame, integer(frame, 1)?.1)?.1 };
        frame.bytes(at).map(|flags| Self(u16::from_le_bytes(flags)))
    }

    pub(super) fn in_transaction(self) -> bool {
        self.0 & 0x0001 != 0
    }

    pub(super) fn commits_each_statement(self) -> bool {
        self.0 & 0x0002 != 0
    }

    pub(super) fn has_more_results(self) -> bool {
        self.0 & 0x0008 != 0
    }

    pub(super) fn has_cursor(self) -> bool {
        self.0 & 0x0040 != 0
    }

    pub(super) fn has_escapes(self) -> bool {
        self.0 & 0x0200 == 0
    }
}

/// The error in `frame`, unless that is MariaDB's report of progress.
pub(super) fn error(frame: Frame<'_>) -> Result<Option<(u16, Outcome<'_>)>, Missing> {
    let code = u16::from_le_bytes(frame.bytes(1)?);
    let (sqlstate, error) = match frame.body[3..] {
        [b'#', _, _, _, _, _, ..] => (frame.body[4..9].into(), frame.text(9)),
        [] | [b'#', ..] if frame.cut.is_some() => return Err(frame.fault()),
        // An error in place of the greeting has no state, which clients then take to be this.
        _ => ("HY000".into(), frame.text(3)),
    };
    let outcome = Outcome { sqlstate, code: code.into(), error, ..Outcome::success(Value::None) };
    Ok((code != u16::MAX).then_some((code, outcome)))
}

/// Whether `bytes` start with the server's greeting, or with the error that it sends instead.
pub(super) fn greeting(bytes: &[u8]) -> Recognition {
    match *bytes {
        [_, _, 1..=u8::MAX, ..] | [_, _, _, 1..=u8::MAX, ..] => Recognition::No,
        [32..=u8::MAX, 0, _, _, 10, b'1'..=b'9', ..] | [_, 0 | 1, _, _, ERROR, _, 4, ..] => {
            Recognition::Yes
        }
        [_, 2..=u8::MAX, ..] | [_, _, _, _, _, _, _, ..] => Recognition::No,
        [_, _, _, _, first, ..] if first != 10 && first != ERROR => Recognition::No,
        _ => Recognition::Incomplete,
    }
}

/// Whether `bytes`, from the middle of a conversation, start with a query.
pub(super) fn query(bytes: &[u8]) -> Recognition {
    let Some((len, sequence)) = header(bytes) else { return Recognition::No };
    match &bytes[HEADER_LEN..] {
        _ if sequence != 0 || len < 5 => Recognition::No,
        [QUERY, 0, 1, text @ ..] | [QUERY | PREPARE, text @ ..] if text.len() >= 4 => {
            Recognition::of(sql::may_be_statement(text))
        }
        // The last four bytes are the count of iterations.
        [EXECUTE, _, _, _, _, 0..0x10, 1, 0, 0, 0, ..] => Recognition::Yes,
        // A server reads the header by itself.
        [] => Recognition::Incomplete,
        _ => Recognition::No,
    }
}

/// Whether `bytes` are one query in the framing of compression, which leaves a short packet as it is.
pub(super) fn is_compressed_query(bytes: &[u8]) -> bool {
    let Some((outer, rest)) = bytes.split_first_chunk::<7>() else { return false };
    outer[3..] == [0; 4]
        && header(outer).is_some_and(|(len, _)| len == rest.len())
        && query(rest) == Recognition::Yes
}

/// The SQLSTATE of each thing in `bytes` that looks like an error.
pub(super) fn errors(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memchr_iter(b'#', bytes).filter_map(|at| {
        match bytes.get(at.checked_sub(7)?..at + 6)? {
            [_, 0..3, 0, _, ERROR, _, 3..=0x13, b'#', state @ ..]
                if state.iter().all(u8::is_ascii_alphanumeric) =>
            {
                Some(state)
            }
            _ => None,
        }
    })
}

//! Tells PostgreSQL's messages from other bytes.

use memchr::memmem;

use crate::protocol::framing::Recognition;
use crate::protocol::parser::Toward;
use crate::protocol::sql;

/// The longest first message that a server takes.
const STARTUP_LIMIT: u32 = 10_000;
/// A client's request for encryption by GSSAPI.
pub(super) const GSSENC_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 48];

/// Whether a message of this `kind` can go `toward` that end.
#[inline]
pub(super) fn is_kind(kind: u8, toward: Toward) -> bool {
    match toward {
        Toward::Server => matches!(
            kind,
            b'B'..=b'F' | b'H' | b'P' | b'Q' | b'S' | b'X' | b'c' | b'd' | b'f' | b'p'
        ),
        Toward::Client => {
            matches!(kind, b'1'..=b'3' | b'A' | b'C'..=b'E' | b'G'..=b'I' | b'K' | b'N' | b'R'..=b'T' | b'V' | b'W' | b'Z')
                || matches!(kind, b'c' | b'd' | b'n' | b's' | b't' | b'v')
        }
    }
}

/// Whether `bytes` start with a client's first message, in version 3.
pub(super) fn startup(bytes: &[u8]) -> Recognition {
    match *bytes {
        [0, 0, high, low, 0, 3, 0, _, ..] => {
            Recognition::of((9..=STARTUP_LIMIT).contains(&u32::from_be_bytes([0, 0, high, low])))
        }
        []
        | [0]
        | [0, 0]
        | [0, 0, _]
        | [0, 0, _, _]
        | [0, 0, _, _, 0]
        | [0, 0, _, _, 0, 3]
        | [0, 0, _, _, 0, 3, 0] => Recognition::Incomplete,
        _ => Recognition::No,
    }
}

/// Takes the first message from `bytes`, as its kind and its body. Otherwise says whether one may start there.
fn take<'a>(bytes: &mut &'a [u8], toward: Toward) -> Result<(u8, &'a [u8]), Recognition> {
    match **bytes {
        [kind, ..] if !is_kind(kind, toward) => Err(Recognition::No),
        [_, 1..=u8::MAX, ..] | [_, 0, 0, 0, 0..4, ..] => Err(Recognition::No),
        [kind, _, high, middle, low, ..] => {
            let len = usize::from(high) << 16 | usize::from(middle) << 8 | usize::from(low);
            bytes
                .split_off(..=len)
                .map(|message| (kind, &message[5..]))
                .ok_or(Recognition::Incomplete)
        }
        _ => Err(Recognition::Incomplete),
    }
}

/// Whether `bytes`, from the middle of a conversation, start with a query.
pub(super) fn query(mut bytes: &[u8]) -> Recognition {
    if !matches!(bytes, [] | [b'Q' | b'P' | b'B', ..]) {
        return Recognition::No;
    }
    let strings = |body: &[u8]| memchr::memchr_iter(0, body).take(4).count();
    let is_query = match take(&mut bytes, Toward::Server) {
        Ok((b'Q', body)) => {
            body.ends_with(&[0])
                && strings(body) == 1
                && sql::may_be_statement(&body[..body.len() - 1])
        }
        Ok((_, body)) => strings(body) >= 3,
        Err(answer) => return answer,
    };
    Recognition::of(is_query && take(&mut bytes, Toward::Server) != Err(Recognition::No))
}

/// Whether `bytes`, from the middle of a conversation, are the server's messages up to its next wait.
pub(super) fn results(mut bytes: &[u8]) -> Recognition {
    loop {
        match take(&mut bytes, Toward::Client) {
            Ok((b'Z', [b'I' | b'T' | b'E'])) => return Recognition::Yes,
            Ok(_) => {}
            Err(answer) => return answer,
        }
    }
}

/// The SQLSTATE of each thing in `bytes` that looks like an error.
pub(super) fn errors(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let after =
        |start: &'static [u8]| memmem::find_iter(bytes, start).map(move |at| at + start.len());
    after(b"\0VERROR\0C").chain(after(b"\0VFATAL\0C")).filter_map(|at| bytes.get(at..at + 5))
}

//! The line that starts a request or a response.
//!
//! A request that a server accepts must not go unseen, so this accepts more than the standard does: any
//! bytes in a target, any minor version, runs of spaces, a bare newline, and HTTP/0.9.

use memchr::memmem;

use crate::protocol::chunk::agrees;

pub(super) const VERSION: &[u8] = b"HTTP/1.";

/// The longest method of capitals, `-` and `_`, which are all that nginx allows in a method. This is
/// nginx's default limit on a line.
const CAPITALS_LIMIT: usize = 8192;
/// The longest method with other characters. Some servers accept any token, but a long token is more
/// likely the text of another protocol.
const TOKEN_LIMIT: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct RequestLine<'a> {
    pub(super) method: &'a [u8],
    pub(super) target: &'a [u8],
    /// Whether the request is in HTTP/0.9, which has no version, no headers and no status line.
    pub(super) is_simple: bool,
}

impl RequestLine<'_> {
    /// Whether the line is as ordinary clients write it, and so unlike other text that ends in a
    /// version.
    pub(super) fn is_usual(&self) -> bool {
        !self.method.iter().any(u8::is_ascii_lowercase) && !self.target.contains(&b' ')
    }
}

/// Whether `bytes` can be the start of a request line, or of an empty line before one.
pub(super) fn may_be_request(bytes: &[u8]) -> bool {
    let bytes = without_breaks(bytes);
    let method = bytes.iter().take_while(|&&byte| byte != b' ').enumerate();
    let is_allowed = |(index, byte): (usize, &u8)| match byte {
        b'A'..=b'Z' | b'-' | b'_' => index < CAPITALS_LIMIT,
        _ => {
            index < TOKEN_LIMIT && (byte.is_ascii_alphanumeric() || b"!#$%&'*+.^`|~".contains(byte))
        }
    };
    !bytes.starts_with(b" ") && { method }.all(is_allowed)
}

/// Whether `bytes` can be the start of a status line, or of an empty line before one.
pub(super) fn may_be_response(bytes: &[u8]) -> bool {
    agrees(without_breaks(bytes), VERSION)
}

#[inline]
pub(super) fn is_blank(line: &[u8]) -> bool {
    line.iter().copied().all(is_break)
}

pub(super) fn is_http_2_preface(line: &[u8]) -> bool {
    line.starts_with(crate::protocol::http2::PREFACE_START)
}

/// Parses a request line, which must have passed [`may_be_request`].
pub(super) fn request(line: &[u8]) -> Option<RequestLine<'_>> {
    let line = line.trim_ascii();
    let (method, rest) = line.split_at(line.iter().position(|&byte| byte == b' ')?);
    let rest = rest.trim_ascii_start();
    let Some(space) = rest.iter().rposition(|&byte| byte == b' ') else {
        let is_target = rest.starts_with(b"/") || memmem::find(rest, b"://").is_some();
        let simple = RequestLine { method, target: rest, is_simple: true };
        return (method == b"GET" && is_target).then_some(simple);
    };
    let target = rest[..space].trim_ascii_end();
    after_version(&rest[space + 1..])?.is_empty().then_some(RequestLine {
        method,
        target,
        is_simple: false,
    })
}

/// The status of the line that `bytes` start with, whatever is wrong with the words after it.
pub(super) fn status(bytes: &[u8]) -> Option<u16> {
    let rest = after_version(without_breaks(bytes))?.strip_prefix(b" ")?.trim_ascii_start();
    let digits = rest.first_chunk::<3>().filter(|digits| digits.iter().all(u8::is_ascii_digit))?;
    Some(digits.iter().fold(0, |status, digit| 10 * status + u16::from(digit - b'0')))
}

/// The statuses of all that looks like a status line in `bytes`.
pub(super) fn statuses(bytes: &[u8]) -> impl Iterator<Item = u16> {
    memmem::find_iter(bytes, VERSION).filter_map(|at| status(&bytes[at..]))
}

/// Whether something in `bytes` looks like the end of a request line.
pub(super) fn has_request(bytes: &[u8]) -> bool {
    memmem::find_iter(bytes, b" HTTP/1.").any(|at| {
        after_version(&bytes[at + 1..]).is_some_and(|rest| matches!(rest, [b'\r' | b'\n', ..]))
    })
}

fn after_version(bytes: &[u8]) -> Option<&[u8]> {
    let minor = bytes.strip_prefix(VERSION)?;
    let digits = minor.iter().take_while(|byte| byte.is_ascii_digit()).count();
    (digits > 0).then(|| &minor[digits..])
}

#[inline]
fn without_breaks(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| is_break(byte)).count()..]
}

#[inline]
fn is_break(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

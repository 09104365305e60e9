//! Spares the copy of a large HTTP response's body, which no property reads.
//!
//! The parser in user space runs too late to say where a body is, so the probe reads `Content-Length`
//! itself. A mistake here leaves bytes unknown that the parser needs, which is inconclusive. To keep
//! mistakes rare and short, headers count only right after a request, and only until the next one.

use tracer_ebpf::maps::SHOWN;
use tracer_ebpf::record::{Access, kind};

use super::atomic::{at_most, load_word, shared};
use super::kernel::repeat;
use super::maps::config;
use super::once::verified_once;
use super::scratch::{CHUNK, Scratch};
use super::tracee::Tracee;
use super::{payload, position};

/// How many bytes are searched for the end of the headers. A call of no more than this is cheaper to copy.
const SEARCHED: u32 = 2048;
/// Where those bytes go in `Scratch::names`, clear of the socket's addresses.
const START: u32 = CHUNK;

/// How many bytes it takes to tell the start of a response.
const VERSION_SIZE: u32 = 7;
const STOP: u64 = 1;
/// A length that is spelled otherwise is not found, and its body is copied.
const LENGTH: &[u8; 16] = b"content-length: ";
/// `Transfer-Encoding` overrides the length.
const ENCODING: &[u8; 16] = b"transfer-encodin";
/// A word with a 1 in each byte.
const ONES: u64 = u64::MAX / 0xff;

/// The state of a search through a response's headers.
#[repr(C)]
pub(crate) struct HeaderSearch {
    length: u64,
    /// Where the search goes on, and where the digits of the length start, or 0.
    position: u32,
    digits: u32,
    /// The size of the headers, or 0 until their end is found.
    size: u32,
}

/// How many of the `wanted` bytes of the described transfer have to be copied. `kind` is its record's. Call
/// this after [`position::advance`].
#[inline(always)]
pub(crate) fn needed(tracee: &Tracee, kind: u32, wanted: u32) -> u32 {
    if wanted > SEARCHED { of_large(tracee, kind, wanted) as u32 } else { wanted }
}

verified_once! {
    fn of_large(tracee: &Tracee, kind: u32, wanted: u32) -> u64 {
        before_body(tracee, kind == kind::SEND, wanted).into()
    }
}

#[inline(always)]
fn before_body(tracee: &Tracee, sends: bool, all: u32) -> u32 {
    let scratch = tracee.scratch();
    let is_answer = sends == (scratch.access.flags & Access::ACCEPTED != 0);
    if !is_answer || scratch.access.flags & Access::COUNTED == 0 || config().bodies != 0 {
        return all;
    }
    let Some(counts) = position::counts_of(&scratch.access) else { return all };
    let end = if sends { shared!(counts => sent).get() } else { shared!(counts => received).get() };
    if end <= shared!(counts => body_end).get() {
        return SHOWN;
    }
    if scratch.follows_question == 0 {
        return all;
    }
    // Gathering uses the source up, and the record needs it again.
    scratch.rest = scratch.source;
    let len = payload::gather(scratch, START, SEARCHED);
    scratch.source = scratch.rest;
    if len < SEARCHED || !starts_response(scratch, 0) {
        return all;
    }
    let search = &mut scratch.header_search;
    (search.length, search.position, search.digits, search.size) = (0, 0, 0, 0);
    repeat(SEARCHED, search_on, &mut Searching(scratch));
    if scratch.header_search.digits != 0 {
        repeat(u64::MAX.ilog10(), add_digit, &mut Searching(scratch));
    }
    let HeaderSearch { length, size, .. } = scratch.header_search;
    let body = u64::from(scratch.access.len - size);
    // A response to HEAD has a length but no body, so the next response can follow it at once.
    let may_be_next =
        starts_response(scratch, size) || matches!(byte_at(scratch, size), b'\r' | b'\n');
    if size == 0 || length < body || may_be_next {
        return all;
    }
    shared!(counts => body_end).set(end.wrapping_add(length - body));
    all.min(size + SHOWN)
}

#[inline(always)]
fn byte_at(scratch: &Scratch, index: u32) -> u8 {
    // SAFETY: the position is within the names.
    unsafe { *scratch.names.as_ptr().add((START + at_most::<SEARCHED>(index)) as usize) }
}

#[inline(always)]
fn word_at(scratch: &Scratch, index: u32) -> u64 {
    let start = (START + at_most::<SEARCHED>(index)) as usize;
    // SAFETY: the word is within the names. The verifier allows a load that is not aligned.
    unsafe { load_word(scratch.names.as_ptr().add(start)) }
}

#[inline(always)]
fn starts_response(scratch: &Scratch, at: u32) -> bool {
    word_at(scratch, at) << 8 == u64::from_le_bytes(*b"\0HTTP/1.")
}

/// Whether the header at `at` starts with `text`, whose letters are in lower case.
#[inline(always)]
fn is_header(scratch: &Scratch, at: u32, text: &[u8; 16]) -> bool {
    let text = u128::from_le_bytes(*text);
    let lower = |index| word_at(scratch, index) | (ONES * 0x20);
    lower(at) == text as u64 && lower(at + 8) == (text >> 64) as u64
}

/// How many bytes of `word` there are up to and including its first newline, if it has one.
#[inline(always)]
fn line_end(word: u64) -> Option<u32> {
    let differences = word ^ (ONES * u64::from(b'\n'));
    let newlines = differences.wrapping_sub(ONES) & !differences & ONES << 7;
    // Each byte up to the first newline gets a 1, and the product adds those up in its highest byte.
    let before = (newlines ^ newlines.wrapping_sub(1)) & ONES;
    (newlines != 0).then_some((before.wrapping_mul(ONES) >> 56) as u32)
}

struct Searching<'a>(&'a mut Scratch);

/// Goes on by up to four words, or to the next line. A call for each byte would cost more than the copy
/// that the search saves.
extern "C" fn search_on(_: u32, Searching(scratch): &mut Searching<'_>) -> u64 {
    let start = scratch.header_search.position;
    let in_word =
        |index: u32| Some(start + 8 * index + line_end(word_at(scratch, start + 8 * index))?);
    let found = in_word(0).or_else(|| in_word(1)).or_else(|| in_word(2)).or_else(|| in_word(3));
    scratch.header_search.position = found.unwrap_or(start + 32);
    let line = scratch.header_search.position;
    // A blank line here must leave room to tell whether a response follows it.
    if line + VERSION_SIZE + 2 > SEARCHED {
        return STOP;
    }
    match word_at(scratch, line).to_le_bytes() {
        _ if found.is_none() => return 0,
        [b'\r', b'\n', ..] => scratch.header_search.size = line + 2,
        [b'\r' | b'\n', ..] => return STOP,
        _ if is_header(scratch, line, LENGTH) => scratch.header_search.digits = line + 16,
        _ if is_header(scratch, line, ENCODING) => return STOP,
        _ => {}
    }
    u64::from(scratch.header_search.size != 0)
}

extern "C" fn add_digit(index: u32, Searching(scratch): &mut Searching<'_>) -> u64 {
    let digit = byte_at(scratch, scratch.header_search.digits + index).wrapping_sub(b'0');
    if digit > 9 {
        return STOP;
    }
    let length = &mut scratch.header_search.length;
    *length = length.wrapping_mul(10).wrapping_add(digit.into());
    0
}

//! Spares the copy of a large HTTP response's body, which no property reads.
//!
//! The parser in user space runs too late to say where a body is, so the probe reads `Content-Length`
//! itself. A mistake here leaves bytes unknown that the parser needs, which is inconclusive. To keep
//! mistakes rare and short, headers count only right after a request, and only until the next one.

use tracer_ebpf::maps::SHOWN;
use tracer_ebpf::record::{Access, kind};

use super::atomic::{at_most, shared};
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

const VERSION: &[u8; 7] = b"HTTP/1.";
const LENGTH: u128 = u128::from_be_bytes(*b"\ncontent-length:");
/// `Transfer-Encoding` overrides the length.
const ENCODING: u128 = u128::from_be_bytes(*b"ransfer-encoding");
const BLANK_LINE: u32 = u32::from_be_bytes(*b"\r\n\r\n");

/// The state of a search through a response's headers.
#[repr(C)]
pub(crate) struct HeaderSearch {
    /// The last 16 bytes, in lower case. The second word has the newest.
    window: [u64; 2],
    length: u64,
    is_in_length: u32,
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
    (search.window[0], search.window[1], search.length, search.is_in_length, search.size) =
        (0, 0, 0, 0, 0);
    repeat(SEARCHED - VERSION.len() as u32, search_on, &mut Searching(scratch));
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
fn starts_response(scratch: &Scratch, at: u32) -> bool {
    let differences = (0..).zip(VERSION).map(|(index, byte)| byte ^ byte_at(scratch, at + index));
    differences.fold(0, |all, difference| all | difference) == 0
}

struct Searching<'a>(&'a mut Scratch);

extern "C" fn search_on(index: u32, Searching(scratch): &mut Searching<'_>) -> u64 {
    let byte = byte_at(scratch, index).to_ascii_lowercase();
    let search = &mut scratch.header_search;
    let [old, new] = search.window;
    let [old, new] = [old << 8 | new >> 56, new << 8 | u64::from(byte)];
    (search.window[0], search.window[1]) = (old, new);
    let is = |text: u128| old == (text >> 64) as u64 && new == text as u64;
    if is(LENGTH) {
        (search.length, search.is_in_length) = (0, 1);
    } else if search.is_in_length != 0 && byte.is_ascii_digit() {
        search.length = search.length.wrapping_mul(10).wrapping_add((byte - b'0').into());
    } else if byte != b' ' {
        search.is_in_length = 0;
    }
    if new as u32 == BLANK_LINE {
        search.size = index + 1;
    }
    u64::from(search.size != 0 || is(ENCODING))
}

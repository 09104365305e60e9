//! Spares the copy of a large HTTP body, which no property reads.
//!
//! The parser in user space runs too late to say where a body is, so the probe reads `Content-Length` and
//! the sizes of chunks itself. A mistake here leaves bytes unknown that the parser needs, which is inconclusive.
//! To keep mistakes rare, headers count only in the first call after the other side has spoken.

use bytemuck::{Pod, Zeroable};
use tracer_ebpf::maps::SHOWN;
use tracer_ebpf::record::Access;

use super::atomic::{at_most, load_word, shared};
use super::kernel::repeat;
use super::maps::config;
use super::once::verified_once;
use super::position::Counts;
use super::scratch::{CHUNK, Scratch};
use super::tracee::Tracee;
use super::{payload, position, ring};

/// How many bytes are searched for the end of the headers. A call of no more than this is cheaper to copy.
const SEARCHED: u32 = 2048;

/// How many bytes it takes to tell the start of a response.
const VERSION_SIZE: u32 = 7;
const STOP: u64 = 1;
/// The start of a body that has not been found. The compiler would spill the missing value of an `Option`, which the
/// verifier refuses.
const NOWHERE: u32 = u32::MAX;
/// A length that is spelled otherwise is not found, and its body is copied.
const LENGTH: &[u8; 16] = b"content-length: ";
/// `Transfer-Encoding` overrides the length. These are the start of that header, and its end if it is `chunked`.
const ENCODING: &[u8; 16] = b"transfer-encodin";
const CHUNKED: &[u8; 16] = b"ncoding: chunked";
const CHUNKED_OFFSET: u32 = 10;
/// How many bytes of the sizes of chunks are read in one call.
const SIZE_BYTES: u32 = 256;
/// A word with a 1 in each byte.
const ONES: u64 = u64::MAX / 0xff;

/// Where a body ends, or the chunk of it that has begun last.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct BodyEnd {
    /// The count of bytes in the body's direction, or 0 if the end is not known.
    count: u64,
    /// Non-zero if the size of another chunk follows.
    is_chunk: u64,
    /// The serial of the process that sent or received the length. The parser of any other does not know it.
    serial: u64,
}

/// The place of a call in its connection's conversation.
#[repr(C)]
pub(crate) struct Turn {
    /// The count of bytes in the call's direction, before the call has moved its own.
    start: u64,
    /// The serial of the process that makes the call.
    pub(super) serial: u32,
    /// Where the size of a chunk is in the call. It is at least [`SEARCHED`] if no such place is known.
    chunk: u32,
    /// Non-zero if the bytes go from the client to the server.
    pub(super) is_question: u8,
    /// Non-zero if the call before this one went the other way.
    pub(super) is_first: u8,
    /// Non-zero if all the bytes lie within a body or a chunk whose length is known.
    is_in_body: u8,
    /// Non-zero if the call ends where a chunk's line break should.
    ends_chunk: u8,
}

impl Turn {
    /// Notes how the `len` bytes from the count `start` lie in a body.
    #[inline(always)]
    pub(super) fn locate(&mut self, counts: *mut Counts, start: u64, len: u64) {
        if self.is_question != 0 {
            // The last response may have had no body despite its length.
            shared!(counts => response.count).set(0);
        }
        let body = self.body_in(counts);
        let is_own = shared!(body => serial).get() == self.serial.into();
        let end = if is_own { shared!(body => count).get() } else { 0 };
        self.start = start;
        self.is_in_body = (start.wrapping_add(len) <= end).into();
        let is_chunk = shared!(body => is_chunk).get() != 0 && end != 0;
        self.ends_chunk = (is_chunk && start.wrapping_add(len) == end).into();
        self.chunk = if is_chunk && self.is_in_body == 0 {
            end.wrapping_sub(start).min(SEARCHED.into()) as u32
        } else {
            SEARCHED
        };
    }

    #[inline(always)]
    fn body_in(&self, counts: *mut Counts) -> *mut BodyEnd {
        // SAFETY: the pointer is to a map's value, which stays mapped while a program runs.
        unsafe {
            if self.is_question != 0 {
                &raw mut (*counts).request
            } else {
                &raw mut (*counts).response
            }
        }
    }
}

/// The state of a search through a message's headers, or through the sizes of its chunks.
#[repr(C)]
pub(crate) struct HeaderSearch {
    length: u64,
    /// Where the call's first bytes are in `Scratch::names`.
    start: u32,
    /// Where the search goes on, and where the digits of the length start, or 0.
    position: u32,
    digits: u32,
    /// Where the body or the chunk starts, or 0 until that is found.
    size: u32,
    /// Non-zero if the headers say that the body has chunks.
    is_chunked: u32,
}

/// Writes the record of the described transfer, with those of its `wanted` bytes that may be needed. Call
/// this after [`position::advance`].
#[inline(always)]
pub(crate) fn write_transfer(tracee: &Tracee, kind: u32, wanted: u32) {
    let needed = if wanted > SEARCHED { of_large(tracee, wanted) as u32 } else { wanted };
    if ring::write_access(tracee, kind, needed) != 0 {
        note_recorded(tracee);
    }
}

/// Looks in the record that is still in the scratch buffer for headers whose body follows in later calls.
#[inline(always)]
fn note_recorded(tracee: &Tracee) {
    let scratch = tracee.scratch();
    let Access { local, peer, len, captured, flags, .. } = scratch.access;
    if flags & Access::COUNTED == 0 || len > SEARCHED || captured != len {
        return;
    }
    scratch.header_search.start = u32::from(local) + u32::from(peer);
    let may_matter = match scratch.turn {
        Turn { is_in_body: 1.., .. } => starts_response(scratch, 0),
        Turn { chunk: 0..SEARCHED, .. } => true,
        Turn { is_first: 0, .. } => false,
        Turn { is_question: 1.., .. } => starts_upload(scratch),
        // Most small responses bring their bodies with them, and are not worth a search.
        _ => match word_at(scratch, len.saturating_sub(8)).to_le_bytes() {
            [.., b'\n', b'0', _, _, _, _] => false,
            end => matches!(end, [.., b'\r', b'\n', b'\r', b'\n']),
        },
    };
    if may_matter {
        find_body(tracee);
    }
}

verified_once! {
    fn find_body(tracee: &Tracee) -> u64 {
        body_start(tracee.scratch()).into()
    }
}

verified_once! {
    fn of_large(tracee: &Tracee, all: u32) -> u64 {
        let scratch = tracee.scratch();
        let Turn { is_first, is_in_body, chunk, .. } = scratch.turn;
        let is_counted = scratch.access.flags & Access::COUNTED != 0;
        if !is_counted || config().bodies != 0 || is_first | is_in_body == 0 && chunk >= SEARCHED {
            return all.into();
        }
        let len = if is_in_body == 0 { SEARCHED } else { VERSION_SIZE };
        // The bytes go clear of the socket's addresses. Gathering uses the source up, and the record
        // needs it again.
        (scratch.header_search.start, scratch.rest) = (CHUNK, scratch.source);
        let is_read = payload::gather(scratch, CHUNK, len) == len;
        scratch.source = scratch.rest;
        let start = if is_read { find_body(tracee) as u32 } else { NOWHERE };
        let scratch = tracee.scratch();
        // After a chunk that ends in a bare newline, the last byte is a digit that the parser needs.
        let last = scratch.access.len - 1;
        if scratch.turn.ends_chunk != 0 && payload::byte_at(scratch, last) != Some(b'\n') {
            set_body_end(scratch, None, false);
            return all.into();
        }
        all.min(start.saturating_add(SHOWN)).into()
    }
}

/// Where a body or a chunk starts that fills the rest of the call, or [`NOWHERE`]. This also notes where it ends.
#[inline(always)]
fn body_start(scratch: &mut Scratch) -> u32 {
    let Turn { chunk, is_question, is_in_body, .. } = scratch.turn;
    // A response to HEAD has a length but no body, so the next response can follow it at once.
    let is_response = is_question == 0 && starts_response(scratch, 0);
    if is_in_body != 0 {
        if is_response {
            set_body_end(scratch, None, false);
        }
        return if is_response { NOWHERE } else { 0 };
    }
    let first_chunk = if chunk < SEARCHED {
        chunk
    } else if is_response || is_question != 0 && starts_upload(scratch) {
        scratch.header_search.restart_at(0);
        repeat(SEARCHED, search_on, &mut Searching(scratch));
        match scratch.header_search {
            HeaderSearch { size: 0, .. } => return NOWHERE,
            HeaderSearch { is_chunked: 0, .. } => return start_by_length(scratch, is_response),
            HeaderSearch { size, .. } => size,
        }
    } else {
        return NOWHERE;
    };
    start_of_last_chunk(scratch, first_chunk)
}

impl HeaderSearch {
    #[inline(always)]
    fn restart_at(&mut self, position: u32) {
        *self = Self { length: 0, start: self.start, position, digits: 0, size: 0, is_chunked: 0 };
    }
}

/// As [`body_start`], after headers that have no chunks.
#[inline(always)]
fn start_by_length(scratch: &mut Scratch, is_response: bool) -> u32 {
    if scratch.header_search.digits != 0 {
        repeat(u64::MAX.ilog10(), add_digit, &mut Searching(scratch));
    }
    let HeaderSearch { length, size, .. } = scratch.header_search;
    let Some(body) = scratch.access.len.checked_sub(size) else { return NOWHERE };
    let may_be_next = is_response
        && body > 0
        && (starts_response(scratch, size) || matches!(byte_at(scratch, size), b'\r' | b'\n'));
    if length < body.into() || may_be_next {
        return NOWHERE;
    }
    set_body_end(scratch, Some(length.wrapping_add(size.into())), false);
    size
}

/// As [`body_start`], for chunks that begin at `first`.
#[inline(always)]
fn start_of_last_chunk(scratch: &mut Scratch, first: u32) -> u32 {
    scratch.header_search.restart_at(first);
    if first == scratch.access.len {
        (scratch.header_search.size, scratch.header_search.length) = (first, first.into());
    } else {
        repeat(SIZE_BYTES, read_chunk_size, &mut Searching(scratch));
    }
    let HeaderSearch { length: end, size, .. } = scratch.header_search;
    scratch.turn.ends_chunk = (size != 0 && end == scratch.access.len.into()).into();
    set_body_end(scratch, (size != 0).then_some(end), true);
    if size == 0 { NOWHERE } else { size }
}

/// `end` counts from the start of the call.
#[inline(always)]
fn set_body_end(scratch: &Scratch, end: Option<u64>, is_chunk: bool) {
    let count = end.map_or(0, |end| scratch.turn.start.wrapping_add(end));
    if let Some(counts) = position::counts_of(&scratch.access) {
        let body = scratch.turn.body_in(counts);
        shared!(body => count).set(count);
        shared!(body => is_chunk).set(is_chunk.into());
        shared!(body => serial).set(scratch.turn.serial.into());
    }
}

#[inline(always)]
fn byte_at(scratch: &Scratch, index: u32) -> u8 {
    word_at(scratch, index) as u8
}

#[inline(always)]
fn word_at(scratch: &Scratch, index: u32) -> u64 {
    let start = at_most::<{ CHUNK + SEARCHED }>(scratch.header_search.start + index) as usize;
    // SAFETY: the word is within the names. The verifier allows a load that is not aligned.
    unsafe { load_word(scratch.names.as_ptr().add(start)) }
}

/// Whether the call starts with one of the methods that usually have a body.
#[inline(always)]
fn starts_upload(scratch: &Scratch) -> bool {
    matches!(&(word_at(scratch, 0) as u32).to_le_bytes(), b"POST" | b"PUT " | b"PATC")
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
    if line + VERSION_SIZE + 2 > SEARCHED || line >= scratch.access.len {
        return STOP;
    }
    match word_at(scratch, line).to_le_bytes() {
        _ if found.is_none() => return 0,
        [b'\r', b'\n', ..] => scratch.header_search.size = line + 2,
        [b'\r' | b'\n', ..] => return STOP,
        _ if is_header(scratch, line, LENGTH) => scratch.header_search.digits = line + 16,
        _ if !is_header(scratch, line, ENCODING) => {}
        _ if is_header(scratch, line + CHUNKED_OFFSET, CHUNKED) => {
            scratch.header_search.is_chunked = 1
        }
        _ => return STOP,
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

/// Reads a digit of a chunk's size, or goes on to the next chunk. At a chunk that reaches the end of the call, it
/// stops with the chunk's start in `size` and its end in `length`.
extern "C" fn read_chunk_size(_: u32, Searching(scratch): &mut Searching<'_>) -> u64 {
    let (len, HeaderSearch { position, length, .. }) = (scratch.access.len, &scratch.header_search);
    let (position, length) = (*position, *length);
    if position + 2 > len.min(SEARCHED) || length > u32::MAX.into() {
        return STOP;
    }
    let (bytes, search) = (word_at(scratch, position).to_le_bytes(), &mut scratch.header_search);
    let digit = match bytes {
        [digit @ b'0'..=b'9', ..] => digit - b'0',
        [letter @ (b'a'..=b'f' | b'A'..=b'F'), ..] => (letter | 0x20) - b'a' + 10,
        [b'\r', b'\n', ..] if length > 0 => {
            // A line break follows the size, and another follows the chunk.
            let end = u64::from(position) + length + 4;
            if end >= len.into() {
                (search.size, search.length) = (position + 2, end);
                return STOP;
            }
            search.restart_at(end as u32);
            return 0;
        }
        _ => return STOP,
    };
    (search.position, search.length) = (position + 1, length << 4 | u64::from(digit));
    0
}

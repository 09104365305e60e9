//! Copies bytes from a process's memory into a record.

use tracer_ebpf::filter::PREFIX;

use super::atomic::at_most;
use super::kernel::{copy_from_user, read_user, read_words, repeat};
use super::ring::Tail;
use super::scratch::{CHUNK, Scratch};

/// The kernel refuses more iovecs than this in one call.
const IOVEC_LIMIT: u32 = 1024;
const STOP: u64 = 1;

/// Bytes in a process's memory: a buffer, and then the buffers that an array of iovecs lists.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct UserBytes {
    pub(crate) address: u64,
    pub(crate) len: u64,
    iovecs: u64,
    count: u32,
    /// The size of a pointer in the iovecs.
    word: u32,
}

impl UserBytes {
    #[inline(always)]
    pub(crate) fn buffer(address: u64, len: u64) -> Self {
        Self { address, len, ..Self::default() }
    }

    #[inline(always)]
    pub(crate) fn iovecs(iovecs: u64, count: u64, word: u32) -> Self {
        Self { iovecs, count: count as u32, word, ..Self::default() }
    }

    /// Moves on to the next iovec. Returns `None` if there is no more, or it cannot be read.
    #[inline(always)]
    fn advance(&mut self) -> Option<()> {
        self.count = self.count.checked_sub(1)?;
        [self.address, self.len] = read_words(self.iovecs, self.word)?;
        self.iovecs += u64::from(2 * self.word);
        Some(())
    }
}

/// Whether `scratch.source` has room for a byte.
#[inline(always)]
pub(crate) fn has_room(scratch: &mut Scratch) -> bool {
    struct Skipping<'a>(&'a mut UserBytes);
    extern "C" fn skip_empty(_: u32, Skipping(source): &mut Skipping<'_>) -> u64 {
        u64::from(source.len > 0 || source.advance().is_none())
    }
    repeat(IOVEC_LIMIT, skip_empty, &mut Skipping(&mut scratch.source));
    scratch.source.len > 0
}

/// Reads up to `len` of the first bytes of `scratch.source` into `scratch.prefix`, and gives how
/// many it could. The source stays as it is.
#[inline(always)]
pub(crate) fn peek(scratch: &mut Scratch, len: u32) -> u32 {
    struct PeekState<'a>(&'a mut Scratch);
    extern "C" fn peek_part(_: u32, PeekState(scratch): &mut PeekState<'_>) -> u64 {
        let (rest, position) = (&mut scratch.rest, at_most::<PREFIX>(scratch.peeked as u32));
        if position >= scratch.end || rest.len == 0 && rest.advance().is_none() {
            return STOP;
        }
        let len = at_most::<PREFIX>(rest.len.min((scratch.end - position).into()) as u32);
        // SAFETY: `position` and `len` are each at most `PREFIX`, and the prefix holds twice that.
        let is_read = unsafe {
            copy_from_user(scratch.prefix.as_mut_ptr().add(position as usize), len, rest.address)
        };
        (rest.len, scratch.peeked) = (0, u64::from(position + len * u32::from(is_read)));
        u64::from(!is_read || position + len == scratch.end)
    }
    (scratch.rest, scratch.peeked, scratch.end) = (scratch.source, 0, len.min(PREFIX));
    repeat(IOVEC_LIMIT, peek_part, &mut PeekState(scratch));
    scratch.peeked as u32
}

/// The byte at `index` in `scratch.source`, which stays as it is.
#[inline(always)]
pub(crate) fn byte_at(scratch: &mut Scratch, index: u32) -> Option<u8> {
    struct Seeking<'a>(&'a mut Scratch);
    extern "C" fn seek(_: u32, Seeking(scratch): &mut Seeking<'_>) -> u64 {
        let Scratch { rest, position, .. } = scratch;
        if u64::from(*position) < rest.len {
            return STOP;
        }
        (*position, rest.len) = (*position - rest.len as u32, 0);
        u64::from(rest.advance().is_none())
    }
    (scratch.rest, scratch.position) = (scratch.source, index);
    repeat(IOVEC_LIMIT, seek, &mut Seeking(scratch));
    let (rest, position) = (&scratch.rest, u64::from(scratch.position));
    if position < rest.len { read_user(rest.address + position) } else { None }
}

/// Copies up to `len` bytes of `scratch.source` to `position` in `scratch.names`, and gives how many it
/// could. Both numbers must be at most a chunk.
#[inline(always)]
pub(crate) fn gather(scratch: &mut Scratch, position: u32, len: u32) -> u32 {
    struct Gathering<'a>(&'a mut Scratch);
    extern "C" fn gather_next(_: u32, Gathering(scratch): &mut Gathering<'_>) -> u64 {
        u64::from(scratch.source.advance().is_none() || !gather_buffer(scratch))
    }
    (scratch.position, scratch.end) = (position, position + len);
    if gather_pair(scratch) && gather_buffer(scratch) && scratch.source.count > 0 {
        repeat(IOVEC_LIMIT, gather_next, &mut Gathering(scratch));
    }
    scratch.position - position
}

/// Reads the first two iovecs at once, if there are two, since a server often has one for its headers and
/// one for its body. It copies from the first, and gives whether to go on with the second.
#[inline(always)]
fn gather_pair(scratch: &mut Scratch) -> bool {
    let Scratch { source, pair, .. } = scratch;
    // SAFETY: `pair` has room for that many bytes.
    let mut read = || unsafe { copy_from_user(pair.as_mut_ptr().cast(), 32, source.iovecs) };
    if source.len != 0 || source.count < 2 || source.word != 8 || !read() {
        return true;
    }
    (source.iovecs, source.count) = (source.iovecs + 32, source.count - 2);
    (source.address, source.len) = (pair[0], pair[1]);
    let goes_on = gather_buffer(scratch);
    (scratch.source.address, scratch.source.len) = (scratch.pair[2], scratch.pair[3]);
    goes_on
}

/// Copies from the current buffer of `scratch.source`, and gives whether to go on with the next.
#[inline(always)]
fn gather_buffer(scratch: &mut Scratch) -> bool {
    let UserBytes { address, len, .. } = scratch.source;
    let position = at_most::<{ 2 * CHUNK }>(scratch.position);
    let len = at_most::<CHUNK>(len.min((scratch.end - position).into()) as u32);
    // SAFETY: the end is within the names. The verifier cannot see that, but the chunk follows the names.
    let is_read = len == 0
        || unsafe {
            copy_from_user(scratch.names.as_mut_ptr().add(position as usize), len, address)
        };
    scratch.position += len * u32::from(is_read);
    is_read && scratch.position != scratch.end
}

struct Copying<'a> {
    scratch: &'a mut Scratch,
    tail: Tail,
}

/// Copies up to `len` bytes of `scratch.source` to `position`, and gives how many it could.
#[inline(always)]
pub(crate) fn copy(scratch: &mut Scratch, tail: Tail, position: u32, len: u32) -> u32 {
    (scratch.position, scratch.end) = (position, position + len);
    let mut copying = Copying { scratch, tail };
    repeat(IOVEC_LIMIT + len / CHUNK + 1, copy_chunk, &mut copying);
    copying.scratch.position - position
}

extern "C" fn copy_chunk(_: u32, Copying { scratch, tail }: &mut Copying<'_>) -> u64 {
    let source = &mut scratch.source;
    if scratch.position == scratch.end || source.len == 0 && source.advance().is_none() {
        return STOP;
    }
    let len = at_most::<CHUNK>(source.len.min((scratch.end - scratch.position).into()) as u32);
    // SAFETY: the chunk has room for `len` bytes.
    let is_read = unsafe { copy_from_user(scratch.chunk.as_mut_ptr(), len, source.address) };
    if !is_read || !tail.put(scratch.position, scratch.chunk.as_ptr(), len) {
        return STOP;
    }
    source.address += u64::from(len);
    source.len -= u64::from(len);
    scratch.position += len;
    0
}

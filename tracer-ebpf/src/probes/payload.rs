//! Copies bytes from a process's memory into a record.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_probe_read_user;

use crate::atomic::at_most;
use crate::kernel::{read_user, repeat};
use crate::ring::Tail;

/// No helper reads user memory straight into a record of variable size, so bytes go by way of this.
pub(crate) const CHUNK: u32 = 16 << 10;
const IOVEC_SIZE: u64 = 16;
/// The kernel refuses more iovecs than this in one call.
const IOVEC_LIMIT: u32 = 1024;

/// Working memory, which is too large for the stack and out of the verifier's sight.
#[repr(C)]
pub(crate) struct Scratch {
    pub(crate) source: Source,
    /// Where the next byte goes in the record, and where the bytes end.
    position: u32,
    end: u32,
    pub(crate) walk: crate::exec::Walk,
    pub(crate) chunk: [u8; CHUNK as usize],
}

/// Bytes in a process's memory: a buffer, and then the buffers that an array of iovecs lists.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Source {
    address: u64,
    len: u64,
    iovecs: u64,
    count: u64,
}

impl Source {
    #[inline(always)]
    pub(crate) fn buffer(address: u64, len: u64) -> Self {
        Self { address, len, ..Self::default() }
    }

    #[inline(always)]
    pub(crate) fn iovecs(iovecs: u64, count: u64) -> Self {
        Self { iovecs, count, ..Self::default() }
    }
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
    const STOP: u64 = 1;
    let source = &mut scratch.source;
    if source.len == 0 {
        let next = if source.count > 0 { read_user::<[u64; 2]>(source.iovecs) } else { None };
        let Some([address, len]) = next else { return STOP };
        *source =
            Source { address, len, iovecs: source.iovecs + IOVEC_SIZE, count: source.count - 1 };
    }
    let len = at_most::<CHUNK>(source.len.min((scratch.end - scratch.position).into()) as u32);
    // SAFETY: the chunk has room for `len` bytes, and the helper checks the address.
    let unread = unsafe {
        bpf_probe_read_user(scratch.chunk.as_mut_ptr().cast(), len, source.address as *const c_void)
    };
    if unread != 0 || !tail.put(scratch.position, scratch.chunk.as_ptr(), len) {
        return STOP;
    }
    source.address += u64::from(len);
    source.len -= u64::from(len);
    scratch.position += len;
    u64::from(scratch.position == scratch.end)
}

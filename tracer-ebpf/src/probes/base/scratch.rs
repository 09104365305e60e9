//! The scratch buffer, for data that is too large for the stack or that the verifier should not track.

use bytemuck::Pod;
use tracer_ebpf::calls::Role;
use tracer_ebpf::filter::PREFIX;
use tracer_ebpf::operations::Hidden;
use tracer_ebpf::record::{Access, Arguments, Exec, Header, Invocation, Location};

use super::bodies::{HeaderSearch, Turn};
use super::frames::FrameKey;
use super::kernel::{copy_from_kernel, has_direct_loads, load};
use super::lookup::Lookup;
use super::path::Walk;
use super::payload::UserBytes;

/// The size of `Scratch::chunk`. No helper reads user memory straight into a record of variable
/// size, so bytes are copied through that buffer.
pub(crate) const CHUNK: u32 = 8 << 10;
/// The size of `Scratch::names`: room for two paths, or for a chunk of names and a chunk of payload.
pub(crate) const NAMES: u32 = 2 * CHUNK;

/// The size of `Scratch::recent_files`, which is a power of two.
pub(crate) const RECENT_FILES: usize = 4;

/// A probe's working memory. Each CPU has a few of these.
#[repr(C)]
pub(crate) struct Scratch {
    /// The arguments of the system call.
    pub(crate) arguments: [u64; 6],
    pub(crate) source: UserBytes,
    /// Where the next byte goes in the record, and where the bytes end.
    pub(crate) position: u32,
    pub(crate) end: u32,
    /// The start of a payload, how much of it has been read, and where the rest is.
    pub(crate) prefix: [u8; 2 * PREFIX as usize],
    pub(crate) peeked: u64,
    pub(crate) rest: UserBytes,
    /// Two iovecs, which are read at once.
    pub(crate) pair: [u64; 4],
    pub(crate) credit: Credit,
    /// The files that were described last, by the lowest bits of their descriptors.
    pub(crate) recent_files: [RecentFile; RECENT_FILES],
    pub(crate) walk: Walk,
    pub(crate) location: Location,
    /// The socket that was last described, or 0, and its type.
    pub(crate) sock: u64,
    pub(crate) socket_type: u64,
    pub(crate) transfer: Transfer,
    pub(crate) closing: Closing,
    pub(crate) hidden: Hidden,
    pub(crate) request: Request,
    pub(crate) reading: Reading,
    pub(crate) tls: Tls,
    pub(crate) turn: Turn,
    pub(crate) header_search: HeaderSearch,
    pub(crate) invocation: Invocation,
    pub(crate) exec: Exec,
    pub(crate) call: Arguments,
    /// The header, the access and the names are contiguous, as they are in a record.
    pub(crate) header: Header,
    pub(crate) access: Access,
    pub(crate) names: [u8; NAMES as usize],
    pub(crate) chunk: [u8; CHUNK as usize],
    pub(crate) lookup: Lookup,
}

// If these were on the stack, the verifier would explore each of their values separately.

/// A call that has moved bytes.
#[repr(C)]
pub(crate) struct Transfer {
    pub(crate) result: u32,
    /// The size of the call's pointers, in bytes.
    pub(crate) word: u32,
    pub(crate) role: Role,
}

/// How many more bytes may be written to a ring without asking how full it is.
#[repr(C)]
pub(crate) struct Credit {
    pub(crate) ring: u32,
    pub(crate) bytes: u32,
}

/// A copy of an entry in the map of open files.
#[repr(C)]
pub(crate) struct RecentFile {
    pub(crate) key: u64,
    pub(crate) inode: u64,
    pub(crate) conn: u64,
    /// The copy holds for as long as `Control::files` has this value.
    pub(crate) version: u64,
}

/// A call that closes descriptors.
#[repr(C)]
pub(crate) struct Closing {
    pub(crate) first: u32,
    /// How many more entries of the descriptor table the call may search for duplicates.
    pub(crate) budget: u32,
    pub(crate) is_exec: bool,
    /// Whether another thread is closing descriptors too.
    pub(crate) has_other_closer: bool,
}

/// The strings and buffers of a function.
#[repr(C)]
pub(crate) struct Reading {
    /// A bit for each slot whose value is known.
    pub(crate) known: u32,
    /// How many bytes the strings and buffers take, and where the next one goes in the record.
    pub(crate) size: u32,
    pub(crate) position: u32,
}

impl Scratch {
    /// # Safety
    ///
    /// The value must lie within the chunk, and `position` be a multiple of its alignment.
    #[inline(always)]
    pub(crate) unsafe fn in_chunk<T: Pod>(&self, position: u64) -> T {
        // SAFETY: the caller vouches for the position, and the chunk is aligned for any integer.
        unsafe { self.chunk.as_ptr().add(position as usize).cast::<T>().read() }
    }
}

/// Reads two fields of a kernel structure. Without direct loads it makes one copy into the chunk, since a
/// second helper call costs more than the bytes between them. The offsets are constants to the verifier,
/// which checks the accesses.
#[inline(always)]
pub(crate) fn fields<A: Pod, B: Pod>(
    scratch: &mut Scratch,
    address: u64,
    a: u64,
    b: u64,
) -> (A, B) {
    if has_direct_loads() {
        return (load(address + a), load(address + b));
    }
    let start = a.min(b) & !7;
    let end = (a + size_of::<A>() as u64).max(b + size_of::<B>() as u64).next_multiple_of(8);
    // SAFETY: kernel structures are smaller than the chunk, and their fields are aligned.
    unsafe {
        copy_from_kernel(scratch.chunk.as_mut_ptr(), (end - start) as u32, address + start);
        (scratch.in_chunk(a - start), scratch.in_chunk(b - start))
    }
}

/// The call of a TLS library that a probe is concerned with.
#[repr(C)]
pub(crate) struct Tls {
    pub(crate) key: FrameKey,
    pub(crate) session: u64,
    pub(crate) rest: Rest,
    /// The size of the write that is to be recorded.
    pub(crate) written: u32,
}

/// What is left to do once a system call's ciphertext has been recorded.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Rest {
    Nothing,
    /// The call is inside a read that a goroutine began before the attach.
    NoteRead,
    /// The call has shown which socket a session has that may be older than the attach.
    ReportTie,
    /// The call has sent the end of a goroutine's write.
    RecordWrite,
}

/// An operation of `io_uring` that has been submitted.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Request {
    /// The registers of the system call that does the same.
    pub(crate) registers: [u64; 16],
    /// The serial of its process, and the kernel's id for that.
    pub(crate) serial: u32,
    pub(crate) tgid: u32,
    /// Non-zero if it counts among the process's unfinished operations.
    pub(crate) is_counted: u64,
    /// What its descriptor referred to.
    pub(crate) file: u64,
    /// A hash of the memory that its arguments point to.
    pub(crate) digest: u64,
    /// When it began, if it is timed.
    pub(crate) began: u64,
    /// For a close, the descriptor with its addresses or its path. Its `via` is 0 if the close is not recorded.
    pub(crate) closed: Access,
    pub(crate) names: [u8; Self::NAMES as usize],
}

impl Request {
    pub(crate) const NAMES: u32 = 512;
}

//! Working memory, which is too large for the stack and out of the verifier's sight.

use bytemuck::Pod;
use tracer_ebpf::calls::Role;
use tracer_ebpf::filter::PREFIX;
use tracer_ebpf::record::{Access, Arguments, Header, Invocation};

use super::kernel::copy_from_kernel;
use super::path::Walk;
use super::payload::UserBytes;

/// No helper reads user memory straight into a record of variable size, so bytes go by way of this.
pub(crate) const CHUNK: u32 = 8 << 10;
/// Room for two paths, or for names and a payload of a chunk between them.
pub(crate) const NAMES: u32 = 2 * CHUNK;

#[repr(C)]
pub(crate) struct Scratch {
    /// The system call's.
    pub(crate) arguments: [u64; 6],
    pub(crate) source: UserBytes,
    /// Where the next byte goes in the record, and where the bytes end.
    pub(crate) position: u32,
    pub(crate) end: u32,
    /// The start of a payload, how much of it has been read, and where the rest is.
    pub(crate) prefix: [u8; 2 * PREFIX as usize],
    pub(crate) peeked: u64,
    pub(crate) rest: UserBytes,
    pub(crate) walk: Walk,
    /// The socket that was last described, or 0, and its type.
    pub(crate) sock: u64,
    pub(crate) socket_type: u64,
    pub(crate) transfer: Transfer,
    pub(crate) closing: Closing,
    pub(crate) reading: Reading,
    pub(crate) invocation: Invocation,
    pub(crate) call: Arguments,
    /// These three lie as they do in a record.
    pub(crate) header: Header,
    pub(crate) access: Access,
    pub(crate) names: [u8; NAMES as usize],
    pub(crate) chunk: [u8; CHUNK as usize],
}

// The verifier would follow each value of these apart if they were on the stack.

/// A call that has moved bytes.
#[repr(C)]
pub(crate) struct Transfer {
    pub(crate) result: u32,
    pub(crate) role: Role,
}

/// A call that closes descriptors.
#[repr(C)]
pub(crate) struct Closing {
    pub(crate) first: u32,
    /// How many more entries of the table it may search for duplicates.
    pub(crate) budget: u32,
    pub(crate) is_exec: bool,
    /// Whether another thread is closing descriptors too.
    pub(crate) has_rival: bool,
}

/// The strings and buffers of a function.
#[repr(C)]
pub(crate) struct Reading {
    /// A bit for each slot whose value is known.
    pub(crate) known: u32,
    /// How many bytes they take, and where the next goes in the record.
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

/// Two fields of the structure at a kernel address, by way of the chunk. A helper costs more than
/// the bytes between them. The offsets are constants to the verifier, which checks the accesses.
#[inline(always)]
pub(crate) fn fields<A: Pod, B: Pod>(
    scratch: &mut Scratch,
    address: u64,
    a: u64,
    b: u64,
) -> (A, B) {
    let start = a.min(b) & !7;
    let end = (a + size_of::<A>() as u64).max(b + size_of::<B>() as u64).next_multiple_of(8);
    // SAFETY: kernel structures are smaller than the chunk, and their fields are aligned.
    unsafe {
        copy_from_kernel(scratch.chunk.as_mut_ptr(), (end - start) as u32, address + start);
        (scratch.in_chunk(a - start), scratch.in_chunk(b - start))
    }
}

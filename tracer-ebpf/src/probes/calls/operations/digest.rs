//! A program may reuse the paths and iovecs of an operation once it has submitted it, and they are read only when
//! it completes. A hash of them shows whether they are still the same.

use tracer_ebpf::operations::Memory;

use super::operation;
use crate::base::atomic::{at_most, load_word};
use crate::base::kernel::{copy_from_user, copy_string, read_words, repeat};
use crate::base::once::verified_once;
use crate::base::path::{self, PATH_MAX};
use crate::base::scratch::{CHUNK, Scratch};
use crate::base::tracee::Tracee;

/// The hash of memory that cannot be read, or is too large.
pub(super) const UNREADABLE: u64 = 0;

const LIMIT: u32 = CHUNK - 8;
const IOVEC: u64 = 16;
/// The length that stands for a string.
const TO_NUL: u32 = u32::MAX;

/// The hash for the operation with this `number` and the arguments in `scratch.arguments`.
#[inline(always)]
pub(super) fn of(tracee: &Tracee, number: u32) -> u64 {
    tracee.scratch().request.digest = 1;
    let is_read = add_memory(tracee, number, 0) != 0 && add_memory(tracee, number, 1) != 0;
    if is_read { tracee.scratch().request.digest | 1 } else { UNREADABLE }
}

verified_once! {
    fn add_memory(tracee: &Tracee, number: u32, index: u32) -> u64 {
        let (scratch, index) = (tracee.scratch(), at_most::<1>(index) as usize & 1);
        let position = at_most::<4>(operation!(number, memory[index].argument).into()) as usize;
        // SAFETY: the position and the next are within the array.
        let [address, size] = unsafe { scratch.arguments.as_ptr().add(position).cast::<[u64; 2]>().read() };
        let add = |address, len: u64| {
            tracee.scratch().source.address = address;
            len <= LIMIT.into() && add_bytes(tracee, len as u32) != 0
        };
        let is_read = match operation!(number, memory[index].form) {
            Memory::STRING => {
                scratch.source.address = address;
                let is_read = add_bytes(tracee, TO_NUL) != 0;
                // A relative path starts at the directory in the argument before it.
                if position > 0 && scratch.chunk[0] != b'/' {
                    // SAFETY: the position is within the array.
                    let directory = unsafe { *scratch.arguments.get_unchecked(at_most::<4>(position as u32 - 1) as usize) };
                    scratch.request.digest ^= path::base(false, directory as u32)[1];
                }
                is_read
            }
            Memory::DESTINATION => {
                let [name, len] = read_words(address, 8).unwrap_or([0, 0]);
                add(name, if name == 0 { 0 } else { (len as u32).into() })
            }
            Memory::BYTES => add(address, size),
            Memory::IOVECS => add(address, size * IOVEC),
            Memory::MESSAGE => {
                let [iovecs, count] = read_words(address + 16, 8).unwrap_or([0, u32::MAX.into()]);
                // The kernel changes the length of the address.
                add(address, 8) && add(address + 16, 16) && add(iovecs, count.min(LIMIT.into()) * IOVEC)
            }
            _ => true,
        };
        is_read.into()
    }
}

verified_once! {
    /// Adds the bytes at `scratch.source.address`. Gives 0 if they cannot be read.
    fn add_bytes(tracee: &Tracee, len: u32) -> u64 {
        let scratch = tracee.scratch();
        let address = scratch.source.address;
        let len = if len == TO_NUL {
            copy_string(&mut scratch.chunk[..=PATH_MAX as usize], address).unwrap_or(TO_NUL)
        // SAFETY: the chunk has room for that many bytes.
        } else if len == 0 || unsafe { copy_from_user(scratch.chunk.as_mut_ptr(), at_most::<LIMIT>(len), address) } {
            len
        } else {
            TO_NUL
        };
        if len == TO_NUL {
            return 0;
        }
        scratch.end = len;
        repeat(len.div_ceil(8), add_word, &mut Hashing(scratch));
        1
    }
}

struct Hashing<'a>(&'a mut Scratch);

extern "C" fn add_word(index: u32, Hashing(scratch): &mut Hashing<'_>) -> u64 {
    let start = at_most::<LIMIT>(index * 8);
    // SAFETY: a word fits in the chunk after `start`.
    let word = unsafe { load_word(scratch.chunk.as_ptr().add(start as usize)) };
    let beyond = 8 * (start + 8).saturating_sub(scratch.end);
    let digest = &mut scratch.request.digest;
    *digest = (*digest ^ word << (beyond & 63)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    0
}

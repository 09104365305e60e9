//! The table of calls that are under way. User space reads it, so it is an array and not a hash map.

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::maps::{InFlightCall, InFlightRow};

use super::atomic::shared;
use super::kernel::{KernelPointer, offset, repeat};
use super::maps::CONTROL;

#[map]
static IN_FLIGHT: Array<InFlightRow> = Array::with_max_entries(InFlightRow::ROWS, BPF_F_MMAPABLE);

/// The first entry in the row of `tid` that passes `test`.
#[inline(always)]
fn first_in_row(tid: u32, test: impl Fn(*mut InFlightCall) -> bool) -> Option<*mut InFlightCall> {
    let row = IN_FLIGHT.get_ptr_mut(tid % InFlightRow::ROWS)?.cast::<InFlightCall>();
    (0..InFlightRow::COLUMNS).map(|column| row.wrapping_add(column)).find(|&call| test(call))
}

#[inline(always)]
pub(crate) fn find(tid: u32) -> Option<*mut InFlightCall> {
    first_in_row(tid, |call| shared!(call => owner).get() as u32 == tid && tid != 0)
}

/// Claims an entry for a call by `tid`. Returns `None` if the row is full, or if the thread is
/// inside a timed function.
#[inline(always)]
pub(crate) fn claim(tid: u32, flags: u64) -> Option<*mut InFlightCall> {
    let owner = u64::from(tid) | flags;
    match find(tid) {
        Some(call) if shared!(call => owner).get() & InFlightCall::FUNCTION != 0 => None,
        // The entry is left over from a call that returned while the programs were being changed.
        Some(call) => {
            shared!(call => owner).set(owner);
            Some(call)
        }
        None => {
            let (row, control) = (tid % InFlightRow::ROWS, CONTROL.get_ptr_mut(0)?);
            let (used, bit) = (shared!(control => used_rows[row as usize / 64]), 1 << (row % 64));
            if used.get() & bit == 0 {
                used.or(bit);
            }
            first_in_row(tid, |call| shared!(call => owner).replace(0, owner))
        }
    }
}

/// Frees the current thread's entry, once its call is over and the call's records are written. An
/// entry that has any of `keep_flags` stays.
#[inline(always)]
pub(crate) fn finish(keep_flags: u64) {
    if CONTROL.get_ptr_mut(0).is_some_and(|control| shared!(control => has_timed_calls).get() != 0)
    {
        free(KernelPointer::current_task().get(offset!(task_tid)), keep_flags);
    }
}

/// As [`finish`], for the thread `tid`.
#[inline(never)]
pub(crate) fn free_entry(tid: u32, keep_flags: u64) {
    free(tid, keep_flags);
}

#[inline(always)]
fn free(tid: u32, keep_flags: u64) {
    if let Some(call) = find(tid)
        && shared!(call => owner).get() & keep_flags == 0
    {
        shared!(call => began).set(0);
        shared!(call => owner).set(0);
    }
}

/// When the thread's call began, or 0. Not inlined, to keep the caller's stack frame small.
#[inline(never)]
pub(crate) fn began(tid: u32) -> u64 {
    find(tid).map_or(0, |call| shared!(call => began).get())
}

/// An id that no thread has, for the goroutine or the operation with this `key`.
#[inline(always)]
pub(crate) fn threadless_id(key: u64) -> u32 {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32 | 1 << 31
}

/// The flags of an entry with such an id, in the process `tgid`.
#[inline(always)]
pub(crate) fn threadless_flags(tgid: u32) -> u64 {
    u64::from(tgid) << 40 | InFlightCall::FUNCTION
}

/// Frees all such entries of the process `tgid`, whose program has ended.
#[inline(never)]
pub(crate) fn free_threadless(tgid: u32) {
    extern "C" fn free_in_row(row: u32, flags: &mut u64) -> u64 {
        let free = |call: *mut InFlightCall| {
            if shared!(call => owner).get() >> 32 == *flags >> 32 {
                shared!(call => began).set(0);
                shared!(call => owner).set(0);
            }
            false
        };
        first_in_row(row, free);
        0
    }
    repeat(InFlightRow::ROWS, free_in_row, &mut threadless_flags(tgid));
}

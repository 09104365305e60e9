//! The calls that are under way. User space reads the table, so it is an array and no hash map.

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::maps::{InFlightCall, InFlightRow};

use super::atomic::shared;
use super::kernel::{Typed, offset};
use super::maps::CONTROL;

#[map]
static IN_FLIGHT: Array<InFlightRow> = Array::with_max_entries(InFlightRow::ROWS, BPF_F_MMAPABLE);

/// The first place in the row of `tid` that passes `test`.
#[inline(always)]
fn place(tid: u32, test: impl Fn(*mut InFlightCall) -> bool) -> Option<*mut InFlightCall> {
    let row = IN_FLIGHT.get_ptr_mut(tid % InFlightRow::ROWS)?.cast::<InFlightCall>();
    (0..InFlightRow::COLUMNS).map(|column| row.wrapping_add(column)).find(|&call| test(call))
}

#[inline(always)]
pub(crate) fn find(tid: u32) -> Option<*mut InFlightCall> {
    place(tid, |call| shared!(call => owner).get() as u32 == tid && tid != 0)
}

/// Gives `None` if the row is full, or the call is part of a function that has begun earlier.
#[inline(always)]
pub(crate) fn claim(tid: u32, flags: u64) -> Option<*mut InFlightCall> {
    let owner = u64::from(tid) | flags;
    match find(tid) {
        Some(call) if shared!(call => owner).get() & InFlightCall::FUNCTION != 0 => None,
        // It is left over from a call whose return came while the programs were being changed.
        Some(call) => {
            shared!(call => owner).set(owner);
            Some(call)
        }
        None => place(tid, |call| shared!(call => owner).replace(0, owner)),
    }
}

/// The current thread's call is over and has had its records, unless it has any of the flags `spared`.
#[inline(always)]
pub(crate) fn finish(spared: u64) {
    if CONTROL.get_ptr_mut(0).is_some_and(|control| shared!(control => has_timed_calls).get() != 0)
    {
        vacate(Typed::current_task().get(offset!(task_tid)), spared);
    }
}

/// As [`finish`], for the thread `tid`.
#[inline(never)]
pub(crate) fn vacate(tid: u32, spared: u64) {
    if let Some(call) = find(tid)
        && shared!(call => owner).get() & spared == 0
    {
        shared!(call => began).set(0);
        shared!(call => owner).set(0);
    }
}

/// When the thread's call began, or 0. It has a frame of its own, to keep its caller's small.
#[inline(never)]
pub(crate) fn began(tid: u32) -> u64 {
    find(tid).map_or(0, |call| shared!(call => began).get())
}

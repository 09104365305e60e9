//! The calls that are under way. User space reads the table, so it is an array and no hash map.

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::maps::{Flight, Flights};

use super::atomic::shared;

#[map]
static FLIGHTS: Array<Flights> = Array::with_max_entries(Flights::ROWS, BPF_F_MMAPABLE);

/// The first place in the row of `tid` that passes `test`.
#[inline(always)]
fn place(tid: u32, test: impl Fn(*mut Flight) -> bool) -> Option<*mut Flight> {
    let row = FLIGHTS.get_ptr_mut(tid % Flights::ROWS)?.cast::<Flight>();
    (0..Flights::COLUMNS).map(|column| row.wrapping_add(column)).find(|&flight| test(flight))
}

#[inline(always)]
pub(crate) fn find(tid: u32) -> Option<*mut Flight> {
    place(tid, |flight| shared!(flight => owner).get() as u32 == tid && tid != 0)
}

/// Gives `None` if the row is full.
#[inline(always)]
pub(crate) fn claim(tid: u32, waits: bool) -> Option<*mut Flight> {
    let owner = u64::from(tid) | (u64::from(waits) * Flight::WAITS);
    // One is left over if a tracer has changed the number of a call.
    let stale = find(tid).inspect(|&flight| shared!(flight => owner).set(owner));
    stale.or_else(|| place(tid, |flight| shared!(flight => owner).replace(0, owner)))
}

/// When the thread's call began, or 0. It has a frame of its own, to keep its caller's small.
#[inline(never)]
pub(crate) fn began(tid: u32) -> u64 {
    find(tid).map_or(0, |flight| shared!(flight => began).get())
}

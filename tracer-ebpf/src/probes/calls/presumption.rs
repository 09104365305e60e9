//! Stands in for `entering`, which user space detaches while no process has threads.
//!
//! From a process's first new thread until `entering` is attached again, each call is presumed to
//! begin when the thread's last call returned.

use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::macros::{map, raw_tracepoint};
use aya_ebpf::maps::HashMap;
use aya_ebpf::programs::RawTracePointContext;
use tracer_ebpf::arch;
use tracer_ebpf::maps::{InFlightCall, InFlightRow};

use super::timing;
use crate::base::atomic::shared;
use crate::base::in_flight;
use crate::base::kernel::{KernelPointer, offset, read};

/// What an interrupt leaves in place of a call's number.
const NO_CALL: i64 = -1;

/// Where the kernel keeps the user's registers, for each thread that has had a presumed call.
///
/// Calls are presumed during only one period of a run, so no entry is removed. If a thread does not
/// fit, its presumed call goes on counting as under way.
#[map]
static REGISTERS: HashMap<u32, u64> =
    HashMap::with_max_entries(InFlightRow::ROWS * InFlightRow::COLUMNS as u32, BPF_F_NO_PREALLOC);

#[inline(always)]
pub(super) fn presume(task: KernelPointer) {
    let tid: u32 = task.get(offset!(task_tid));
    _ = REGISTERS.insert(tid, KernelPointer::current_registers().0 as u64, 0);
    timing::begin(task, InFlightCall::PRESUMED);
}

/// `(tid)`: cancels the thread's presumed call, if the last interrupt found the thread in user space.
///
/// User space runs this once `entering` is attached again, so the thread's next call is seen to begin.
#[raw_tracepoint]
pub(crate) fn refute(context: RawTracePointContext) {
    let tid = context.arg::<u64>(0) as u32;
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let registers = unsafe { REGISTERS.get(tid) }.copied();
    let (Some(call), Some(registers)) = (in_flight::find(tid), registers) else { return };
    let began = shared!(call => began).get();
    if shared!(call => owner).get() & InFlightCall::PRESUMED != 0
        && read::<i64>(registers + arch::CALL_NUMBER) == NO_CALL
    {
        // The swap fails if a real call has just begun.
        shared!(call => began).replace(began, 0);
    }
}

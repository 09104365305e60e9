//! When each call began, for the properties that mind the order of calls that overlap.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::maps::{Flight, timing};

use super::call::Call;
use crate::base::atomic::shared;
use crate::base::flights;
use crate::base::kernel::{Typed, offset};
use crate::base::maps::{CONTROL, PROCESSES, wants};
use crate::base::traced::may_be_traced;

const TASK_INTERRUPTIBLE: u32 = 1;

#[btf_tracepoint(function = "sys_enter")]
pub(crate) fn entering(context: BtfTracePointContext) {
    let Some(call) = Call::current(Typed(context.arg(0))).filter(|call| call.role.is_timed())
    else {
        return;
    };
    let has_threads = call.task.follow(offset!(task_signal)).get::<u32>(offset!(signal_live)) > 1;
    if !has_threads && wants().timing != timing::ALL {
        return;
    }
    let (Some(process), Some(control)) =
        (PROCESSES.get_ptr_mut(call.task.get::<u32>(offset!(task_tgid))), CONTROL.get_ptr_mut(0))
    else {
        return;
    };
    // A probe can only go by the order of the returns.
    let (word, ordered) = (shared!(process => inline), wants().ordered);
    if has_threads && word.get() & ordered != ordered {
        word.or(ordered);
    }
    if shared!(control => has_flights).get() == 0 {
        shared!(control => has_flights).set(1);
    }
    let tid = call.task.get(offset!(task_tid));
    if let Some(flight) = flights::claim(tid, call.role.waits()) {
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// Runs after the programs that write the call's records.
#[btf_tracepoint(function = "sys_exit")]
pub(crate) fn leaving(context: BtfTracePointContext) {
    let call = Call::current(Typed(context.arg(0))).filter(|call| call.role.is_timed());
    if let Some(flight) = call.and_then(|call| flights::find(call.task.get(offset!(task_tid)))) {
        shared!(flight => began).set(0);
        shared!(flight => owner).set(0);
    }
}

/// A call that sleeps until there is something to take has had no effect yet, so it begins anew.
#[btf_tracepoint(function = "sched_switch")]
pub(crate) fn switching(context: BtfTracePointContext) {
    let flight = |task: Typed| {
        if may_be_traced(task) { flights::find(task.get(offset!(task_tid))) } else { None }
    };
    let sleeps = context.arg::<u8>(0) == 0 && context.arg::<u32>(3) & TASK_INTERRUPTIBLE != 0;
    if sleeps
        && let Some(flight) = flight(Typed(context.arg(1)))
        && shared!(flight => owner).get() & Flight::WAITS != 0
    {
        shared!(flight => began).set(0);
    }
    if let Some(flight) = flight(Typed(context.arg(2)))
        && shared!(flight => began).get() == 0
    {
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

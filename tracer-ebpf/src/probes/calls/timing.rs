//! When each call began, for the properties that mind the order of calls that overlap.
//!
//! While no process has threads, user space may detach `entering`. From the first thread until it is
//! back, a call is presumed to begin when its thread's last one returned.

use aya_ebpf::helpers::{bpf_ktime_get_ns, bpf_task_pt_regs};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::arch;
use tracer_ebpf::calls::Role;
use tracer_ebpf::maps::{Flight, timing};
use tracer_ebpf::record::kind;

use super::call::Call;
use crate::base::atomic::shared;
use crate::base::flights;
use crate::base::kernel::{Typed, offset};
use crate::base::maps::{CONTROL, PROCESSES, is_wanted, wants};
use crate::base::subject::note_thread;
use crate::base::traced::may_be_traced;

const TASK_INTERRUPTIBLE: u32 = 1;
/// What stands for the result until a call has one: `-ENOSYS`.
const NO_RESULT: i64 = -38;

#[btf_tracepoint(function = "sys_enter")]
pub(crate) fn entering(context: BtfTracePointContext) {
    let task = Typed::current_task();
    if !may_be_traced(task) || !is_timed(task) {
        return;
    }
    if let Some(flags) = Call::current(Typed(context.arg(0))).and_then(flags) {
        begin(task, flags);
    }
}

/// Those of its [`Flight`], if it is to have one.
#[inline(always)]
fn flags(Call { role, task, .. }: Call) -> Option<u64> {
    // An exec gives any other thread the leader's number, by which its place could not be found again.
    let is_leader = task.get::<u32>(offset!(task_tid)) == task.get::<u32>(offset!(task_tgid));
    (role.is_timed() && can_show(role) && (is_leader || !role.execs()))
        .then_some(u64::from(role.waits()) * Flight::WAITS)
}

/// A call that can have no record is not waited for, so one that blocks holds no verdict up.
#[inline(always)]
fn can_show(role: Role) -> bool {
    let is_shown = match role {
        Role::Write | Role::WriteVectors => is_wanted(kind::SEND),
        Role::SendTo | Role::SendMessage => is_wanted(kind::SEND) || is_wanted(kind::CONNECT),
        _ if role.splices() => is_wanted(kind::SEND) || is_wanted(kind::RECV),
        _ => true,
    };
    is_shown || is_wanted(kind::FAIL)
}

/// The programs that see a call return.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Witness {
    Transfer,
    Outcome,
}

/// The current thread's call has returned, and `witness` has written its records of it.
#[inline(always)]
pub(super) fn end(context: &BtfTracePointContext, witness: Witness) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    if shared!(control => has_flights).get() != 0
        || shared!(control => has_threads).get() != 0 && wants().dozes != 0
    {
        end_if_last(Typed(context.arg(0)), context.arg(1), witness);
    }
}

/// It looks the call up again, or the verifier would follow each kind of call through all of its caller.
#[inline(never)]
fn end_if_last(registers: Typed, result: i64, witness: Witness) {
    let (Some(Call { role, .. }), wants) = (Call::current(registers), wants()) else { return };
    let is_transfer = role.is_transfer() && result >= 0 && wants.transfers != 0;
    let last =
        if is_transfer || wants.outcomes == 0 { Witness::Transfer } else { Witness::Outcome };
    if witness == last {
        // A function that the thread is in goes on, unless this was an exec.
        go_on(if role.execs() && result == 0 { 0 } else { Flight::FUNCTION });
    }
}

/// What the current thread was in is over, unless it has any of the flags `spared`.
#[inline(always)]
pub(crate) fn go_on(spared: u64) {
    flights::land(spared);
    let task = Typed::current_task();
    if wants().dozes != 0 && has_threads(task) {
        begin(task, Flight::PRESUMED);
    }
}

#[inline(always)]
pub(crate) fn is_timed(task: Typed) -> bool {
    let timing = wants().timing;
    timing == timing::ALL || timing == timing::THREADS && has_threads(task)
}

#[inline(always)]
fn has_threads(task: Typed) -> bool {
    task.follow(offset!(task_signal)).get::<u32>(offset!(signal_live)) > 1
}

/// `flags` are those of [`Flight`].
#[inline(always)]
pub(crate) fn begin(task: Typed, flags: u64) {
    let (Some(process), Some(control)) =
        (PROCESSES.get_ptr_mut(task.get::<u32>(offset!(task_tgid))), CONTROL.get_ptr_mut(0))
    else {
        return;
    };
    note_thread(task, process);
    if shared!(control => has_flights).get() == 0 {
        shared!(control => has_flights).set(1);
    }
    if let Some(flight) = flights::claim(task.get(offset!(task_tid)), flags) {
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// A call that sleeps until there is something to take has had no effect yet, so it begins anew.
#[btf_tracepoint(function = "sched_switch")]
pub(crate) fn switching(context: BtfTracePointContext) {
    let flight = |task: Typed| {
        if may_be_traced(task) { flights::find(task.get(offset!(task_tid))) } else { None }
    };
    let sleeps = context.arg::<u8>(0) == 0 && context.arg::<u32>(3) & TASK_INTERRUPTIBLE != 0;
    if let Some(flight) = flight(Typed(context.arg(1))) {
        let owner = shared!(flight => owner);
        if owner.get() & Flight::PRESUMED != 0
            && let Some(flags) = unfinished_call().and_then(flags)
        {
            owner.set(owner.get() & !Flight::PRESUMED | flags);
        }
        if sleeps && owner.get() & (Flight::WAITS | Flight::PRESUMED) != 0 {
            shared!(flight => began).set(0);
        }
    }
    if let Some(flight) = flight(Typed(context.arg(2)))
        && shared!(flight => began).get() == 0
    {
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// The call that the current thread is in, if that has no result yet.
#[inline(always)]
fn unfinished_call() -> Option<Call> {
    // SAFETY: the helper takes any task that the verifier knows to be one.
    let registers = Typed(unsafe { bpf_task_pt_regs(Typed::current_task().0 as *mut _) } as _);
    Call::current(registers).filter(|_| registers.get::<i64>(arch::RESULT) == NO_RESULT)
}

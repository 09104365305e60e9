//! When each call began, for the properties that depend on the order of overlapping calls.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::calls::Role;
use tracer_ebpf::maps::{InFlightCall, timing};
use tracer_ebpf::record::kind;

use super::call::{Call, shape};
use super::descriptor;
use super::presumption::presume;
use crate::base::atomic::shared;
use crate::base::in_flight;
use crate::base::kernel::{KernelPointer, file_at, is_leader, offset};
use crate::base::maps::{CONTROL, PROCESSES, config, is_wanted};
use crate::base::traced::may_be_traced;
use crate::base::tracee::note_thread;
use crate::base::tracepoint::TracepointArguments;

const TASK_RUNNING: u32 = 0;
const TASK_INTERRUPTIBLE: u32 = 1;

/// Notes the start of the call that begins now, if that is timed. Gives the call's role, if it may be traced.
#[inline(always)]
pub(super) fn enter(arguments: &TracepointArguments) -> Option<Role> {
    let task = KernelPointer::current_task();
    if !may_be_traced(task) {
        return None;
    }
    let (timing, call) = (config().timing, Call::of(task, arguments.registers()));
    let may_send = |call: Call| call.role.is_transfer() && !call.role.waits();
    if times_all_calls(task, timing) || timing == timing::SENDS && call.is_some_and(may_send) {
        match call.and_then(flags) {
            Some(flags) => begin(task, flags),
            // This call is not timed, but the thread may have an entry for a presumed call.
            None => in_flight::finish(InFlightCall::FUNCTION),
        }
    }
    call.map(|call| call.role)
}

/// The flags of the call's [`InFlightCall`], or `None` if the call is not timed.
#[inline(always)]
fn flags(call @ Call { role, task, .. }: Call) -> Option<u64> {
    // An exec gives a non-leader thread the leader's id, under which its entry could not be found again.
    let is_timed = role.is_timed() && can_show(role) && (is_leader(task) || !role.execs());
    (is_timed || shape!(call.index, is_timed) != 0 && call.is_made_of_arguments())
        .then_some(u64::from(role.waits()) * InFlightCall::WAITS)
}

/// Whether the call can produce a record. Other calls are not timed, so they delay no verdict if
/// they block.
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
pub(super) enum ExitProgram {
    Transfer,
    Outcome,
    Both,
}

/// Called when the current thread's call has returned, and `program` has written its records of the
/// call.
#[inline(always)]
pub(super) fn end(arguments: &TracepointArguments, program: ExitProgram) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    if shared!(control => has_timed_calls).get() != 0
        || shared!(control => has_threads).get() != 0 && config().enter_detached != 0
    {
        end_if_last(arguments.registers(), program);
    }
}

/// Ends the call's entry if `program` is the last to record the call. This looks the call up again,
/// or the verifier would explore each kind of call through all of the caller.
#[inline(never)]
fn end_if_last(registers: KernelPointer, program: ExitProgram) {
    let Some(call) = Call::at(|| registers) else { return };
    let (role, result, config) = (call.role, call.result(), config());
    let is_transfer = role.is_transfer() && result >= 0 && config.transfers != 0;
    let last = if is_transfer || config.outcomes == 0 {
        ExitProgram::Transfer
    } else {
        ExitProgram::Outcome
    };
    if program == last || program == ExitProgram::Both {
        // A function call that the thread is inside continues, unless this was an exec.
        leave(if role.execs() && result == 0 { 0 } else { InFlightCall::FUNCTION });
    }
}

/// Frees the current thread's entry, unless it has any of `keep_flags`. The next call may then be
/// presumed.
#[inline(always)]
pub(crate) fn leave(keep_flags: u64) {
    in_flight::finish(keep_flags);
    let task = KernelPointer::current_task();
    if config().enter_detached != 0 && has_threads(task) {
        presume(task);
    }
}

#[inline(always)]
pub(crate) fn times_sends(task: KernelPointer) -> bool {
    let timing = config().timing;
    timing == timing::SENDS || times_all_calls(task, timing)
}

#[inline(always)]
fn times_all_calls(task: KernelPointer, timing: u64) -> bool {
    timing == timing::ALL || timing != timing::NONE && has_threads(task)
}

#[inline(always)]
fn has_threads(task: KernelPointer) -> bool {
    task.follow(offset!(task_signal)).get::<u32>(offset!(signal_live)) > 1
}

/// Notes that `task` begins a call now. `flags` are the flags of [`InFlightCall`].
#[inline(always)]
pub(crate) fn begin(task: KernelPointer, flags: u64) {
    begin_as(task, task.get(offset!(task_tid)), flags, 0);
}

/// As [`begin`], for a goroutine or an operation. Its call writes to `conn`, unless that is 0.
#[inline(always)]
pub(super) fn begin_threadless(task: KernelPointer, id: u32, conn: u64) {
    let tgid: u32 = task.get(offset!(task_tgid));
    if let Some(process) = PROCESSES.get_ptr_mut(tgid) {
        // SAFETY: a map's value stays mapped while a program runs, and every thread stores the same.
        unsafe { (*process).has_threadless_calls = 1 };
        begin_as(task, id, in_flight::threadless_flags(tgid), conn);
    }
}

#[inline(always)]
fn begin_as(task: KernelPointer, id: u32, flags: u64, conn: u64) {
    let (Some(process), Some(control)) =
        (PROCESSES.get_ptr_mut(task.get::<u32>(offset!(task_tgid))), CONTROL.get_ptr_mut(0))
    else {
        return;
    };
    note_thread(task, process);
    if shared!(control => has_timed_calls).get() == 0 {
        shared!(control => has_timed_calls).set(1);
    }
    if let Some(call) = in_flight::claim(id, flags) {
        shared!(call => conn).set(conn);
        // SAFETY: the helper has no preconditions.
        shared!(call => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// Runs on each context switch. A call that sleeps while it waits for input has had no effect yet,
/// so its start time is reset when it wakes. Any other sleeping call may delay verdicts for long,
/// so its entry names the socket that it writes to.
#[btf_tracepoint(function = "sched_switch")]
pub(crate) fn switching(context: BtfTracePointContext) {
    let call_of = |task: KernelPointer| {
        if may_be_traced(task) { in_flight::find(task.get(offset!(task_tid))) } else { None }
    };
    let (is_preempted, state) = (context.arg::<u8>(0) != 0, context.arg::<u32>(3));
    if !is_preempted
        && state != TASK_RUNNING
        && let Some(call) = call_of(KernelPointer(context.arg(1)))
    {
        if state & TASK_INTERRUPTIBLE != 0 && has_had_no_effect(shared!(call => owner).get()) {
            shared!(call => began).set(0);
        } else {
            shared!(call => conn).set(written_socket());
        }
    }
    if let Some(call) = call_of(KernelPointer(context.arg(2)))
        && shared!(call => began).get() == 0
    {
        // SAFETY: the helper has no preconditions.
        shared!(call => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// The [`InFlightCall::conn`] of the current thread's call.
#[inline(always)]
fn written_socket() -> u64 {
    let Some(call) =
        Call::at(KernelPointer::current_registers).filter(|call| !call.is_socket_call())
    else {
        return 0;
    };
    let fd = match call.role {
        Role::Write
        | Role::WriteVectors
        | Role::Send
        | Role::SendTo
        | Role::SendMessage
        | Role::SendMessages
        | Role::SendFile => call.int::<0>(),
        Role::Splice => call.int::<2>(),
        _ => return InFlightCall::NO_SOCKET,
    };
    descriptor::socket_number(file_at(fd)).unwrap_or(InFlightCall::NO_SOCKET)
}

/// Whether the current thread, which is going to sleep, only waits. `owner` is from its
/// [`InFlightCall`].
#[inline(always)]
fn has_had_no_effect(owner: u64) -> bool {
    let real = || Call::at(KernelPointer::current_registers).and_then(flags);
    let flags = if owner & InFlightCall::PRESUMED == 0 { Some(owner) } else { real() };
    flags.is_none_or(|flags| flags & InFlightCall::WAITS != 0)
}

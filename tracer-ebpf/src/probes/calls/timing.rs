//! When each call began, for the properties that mind the order of calls that overlap.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::calls::Role;
use tracer_ebpf::maps::{Flight, timing};
use tracer_ebpf::record::kind;

use super::call::Call;
use super::descriptor;
use super::presumption::presume;
use crate::base::atomic::shared;
use crate::base::flights;
use crate::base::kernel::{Typed, file_at, is_leader, offset};
use crate::base::maps::{CONTROL, PROCESSES, is_wanted, wants};
use crate::base::subject::note_thread;
use crate::base::traced::may_be_traced;
use crate::base::tracepoint::{Arguments, tracepoint};

const TASK_RUNNING: u32 = 0;
const TASK_INTERRUPTIBLE: u32 = 1;

tracepoint! {
    on "sys_enter" fn entering(arguments: &Arguments) {
        let task = Typed::current_task();
        if !may_be_traced(task) || !is_timed(task) {
            return;
        }
        match Call::current(arguments).and_then(flags) {
            Some(flags) => begin(task, flags),
            // It may have been presumed to be one that is timed.
            None => flights::land(Flight::FUNCTION),
        }
    }
}

/// Those of its [`Flight`], if it is to have one.
#[inline(always)]
fn flags(Call { role, task, .. }: Call) -> Option<u64> {
    // An exec gives any other thread the leader's number, by which its place could not be found again.
    (role.is_timed() && can_show(role) && (is_leader(task) || !role.execs()))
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
pub(super) fn end(arguments: &Arguments, witness: Witness) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    if shared!(control => has_flights).get() != 0
        || shared!(control => has_threads).get() != 0 && wants().dozes != 0
    {
        end_if_last(arguments.registers(), witness);
    }
}

/// It looks the call up again, or the verifier would follow each kind of call through all of its caller.
#[inline(never)]
fn end_if_last(registers: Typed, witness: Witness) {
    let Some(call) = Call::at(|| registers) else { return };
    let (role, result, wants) = (call.role, call.result(), wants());
    let is_transfer = role.is_transfer() && result >= 0 && wants.transfers != 0;
    let last =
        if is_transfer || wants.outcomes == 0 { Witness::Transfer } else { Witness::Outcome };
    if witness == last {
        // A function that the thread is in goes on, unless this was an exec.
        leave(if role.execs() && result == 0 { 0 } else { Flight::FUNCTION });
    }
}

/// The current thread leaves its call, unless that has any of the flags `spared`. Its next may be presumed.
#[inline(always)]
pub(crate) fn leave(spared: u64) {
    flights::land(spared);
    let task = Typed::current_task();
    if wants().dozes != 0 && has_threads(task) {
        presume(task);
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
        shared!(flight => conn).set(0);
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// A call that sleeps until there is something to take has had no effect yet, so it begins anew.
/// Any other that sleeps may hold verdicts up for long, so it says which socket it writes to.
#[btf_tracepoint(function = "sched_switch")]
pub(crate) fn switching(context: BtfTracePointContext) {
    let flight = |task: Typed| {
        if may_be_traced(task) { flights::find(task.get(offset!(task_tid))) } else { None }
    };
    let (is_preempted, state) = (context.arg::<u8>(0) != 0, context.arg::<u32>(3));
    if !is_preempted
        && state != TASK_RUNNING
        && let Some(flight) = flight(Typed(context.arg(1)))
    {
        if state & TASK_INTERRUPTIBLE != 0 && has_had_no_effect(shared!(flight => owner).get()) {
            shared!(flight => began).set(0);
        } else {
            shared!(flight => conn).set(written_socket());
        }
    }
    if let Some(flight) = flight(Typed(context.arg(2)))
        && shared!(flight => began).get() == 0
    {
        // SAFETY: the helper has no preconditions.
        shared!(flight => began).set(unsafe { bpf_ktime_get_ns() });
    }
}

/// The [`Flight::conn`] of the current thread's call.
#[inline(always)]
fn written_socket() -> u64 {
    let Some(call) = Call::at(Typed::current_registers).filter(|call| !call.is_socket_call())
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
        _ => return Flight::NO_SOCKET,
    };
    descriptor::socket_number(file_at(fd)).unwrap_or(Flight::NO_SOCKET)
}

/// Whether the current thread, which falls asleep, only waits. `owner` is that of its flight.
#[inline(always)]
fn has_had_no_effect(owner: u64) -> bool {
    let real = || Call::at(Typed::current_registers).and_then(flags);
    let flags = if owner & Flight::PRESUMED == 0 { Some(owner) } else { real() };
    flags.is_none_or(|flags| flags & Flight::WAITS != 0)
}

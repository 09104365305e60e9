//! `reap`: a wait that has reaped a child.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Reap, kind};

use crate::base::kernel::{KernelPointer, ends_child, offset, read, read_user};
use crate::base::ring;
use crate::base::tracee::Tracee;

const WNOHANG: u64 = 0x1;
const WSTOPPED: u64 = 0x2;
const WEXITED: u64 = 0x4;
const WCONTINUED: u64 = 0x8;
const WNOWAIT: u64 = 0x100_0000;
const P_PID: u64 = 1;
/// The low bits of the status of a child that has only stopped or continued.
const STILL_ALIVE: u32 = 0x7f;
/// The offset of `si_code` in a `siginfo_t`. `si_pid` is one pointer's size further on.
const CODE: u64 = 8;

/// Handles a wait that has succeeded with `result`. `word` is the size of the call's pointers.
#[inline(never)]
pub(super) fn waited(tracee: &Tracee, role: Role, result: u32, word: u32) {
    let [first, second, third, fourth, ..] = tracee.scratch().arguments;
    let child = match role {
        Role::Wait if result == 0 => None,
        Role::Wait => match read_user::<u32>(second) {
            Some(status) => (status & STILL_ALIVE != STILL_ALIVE).then_some(result),
            None if may_report_live_child(third) => Some(Reap::PERHAPS),
            None => Some(result),
        },
        _ if fourth & (WEXITED | WNOWAIT) != WEXITED => None,
        _ => match read_user::<i32>(third + CODE) {
            Some(code) if ends_child(code) => read_user(third + CODE + u64::from(word)),
            Some(_) => None,
            None if fourth & WNOHANG != 0 || may_report_live_child(fourth) => Some(Reap::PERHAPS),
            None => Some(if first == P_PID { second as u32 } else { 0 }),
        },
    };
    if let Some(child) = child {
        ring::write_with::<Reap>(tracee, kind::REAP, 0, |tail, _| tail.put_body(&Reap { child }));
    }
}

/// Whether a wait with these options can return for a child that has only stopped or continued.
/// A debugger's wait can do so without asking for it.
#[inline(always)]
fn may_report_live_child(options: u64) -> bool {
    let task = KernelPointer::current_task().0 as u64;
    let has_tracees = |task: u64| {
        let list = task + offset!(task_tracees);
        read::<u64>(list) != list
    };
    options & (WSTOPPED | WCONTINUED) != 0
        || has_tracees(task)
        || has_tracees(read(task + offset!(task_leader)))
}

//! `reap`: a wait that has taken a child's remains away.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Reap, kind};

use crate::base::kernel::{ends_child, read_user};
use crate::base::ring;
use crate::base::subject::Subject;

const WNOWAIT: u64 = 0x100_0000;
const P_PID: u64 = 1;
/// The low bits of the status of a child that has only stopped or continued.
const STILL_ALIVE: u32 = 0x7f;
/// Where a `siginfo_t` has `si_code`. Its `si_pid` is at the next boundary of a pointer.
const CODE: u64 = 8;

/// The call has succeeded with `result`, and its pointers have `word` bytes.
#[inline(never)]
pub(super) fn waited(subject: &Subject, role: Role, result: u32, word: u32) {
    let [first, second, third, fourth, ..] = subject.scratch().arguments;
    let child = match role {
        Role::Wait => {
            let status: u32 = read_user(second).unwrap_or(0);
            (result != 0 && status & STILL_ALIVE != STILL_ALIVE).then_some(result)
        }
        _ if fourth & WNOWAIT != 0 => None,
        _ => match read_user::<i32>(third + CODE) {
            Some(code) if ends_child(code) => read_user(third + CODE + u64::from(word)),
            Some(_) => None,
            None => Some(if first == P_PID { second as u32 } else { 0 }),
        },
    };
    if let Some(child) = child {
        ring::write_with::<Reap>(subject, kind::REAP, 0, |tail, _| tail.put_body(&Reap { child }));
    }
}

//! Tells a signal that `kill` sends from the kernel's own, where neither comes with a `siginfo`.

use tracer_ebpf::calls::Role;

use super::call::Call;
use crate::base::kernel::{PF_EXITING, Typed, offset};

/// Whether the current thread, traced or not, is sending `signal` by that call.
#[inline(always)]
pub(crate) fn is_sending(signal: u32) -> bool {
    let task = Typed::current_task();
    // One that dies of its own `kill` still has those registers when its orphans are signalled.
    task.get::<u32>(offset!(task_flags)) & PF_EXITING == 0
        && Call::of(task, Typed::current_registers())
            .is_some_and(|call| call.role == Role::Kill && call.int::<1>() == signal)
}

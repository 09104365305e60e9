//! Distinguishes a signal sent by `kill` from a kernel signal, when neither comes with a `siginfo`.

use tracer_ebpf::calls::Role;

use super::call::Call;
use crate::base::kernel::{KernelPointer, PF_EXITING, offset};

/// Whether the current thread, traced or not, is sending `signal` with `kill`.
#[inline(always)]
pub(crate) fn is_sending(signal: u32) -> bool {
    let task = KernelPointer::current_task();
    // A thread that dies of its own `kill` still has that call's registers when its orphans are
    // signalled.
    task.get::<u32>(offset!(task_flags)) & PF_EXITING == 0
        && Call::of(task, KernelPointer::current_registers())
            .is_some_and(|call| call.role == Role::Kill && call.int::<1>() == signal)
}

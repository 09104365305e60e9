//! Whether a process has outlived its first thread, to which the kernel ties probes on functions.
//!
//! That thread's exit probe can come too late to tell. In Linux 6.12 and before, it runs after the
//! function probes have stopped firing and the joining threads have been woken, so those threads
//! may act, and even end, first.

use super::kernel::{PF_EXITING, has_signal, offset, read};

pub(crate) const SIGNAL_GROUP_EXIT: u32 = 4;
const PF_SIGNALED: u32 = 0x400;
const SIGKILL: u32 = 9;
/// The part of an exit status that gives a signal.
const FATAL_SIGNAL: u32 = 0x7f;

/// Whether the first thread of `task`'s process is ending by itself, and not with the other threads.
#[inline(never)]
pub(crate) fn has_left(task: u64) -> bool {
    let leader: u64 = read(task + offset!(task_leader));
    if read::<u32>(leader + offset!(task_flags)) & (PF_EXITING | PF_SIGNALED) != PF_EXITING {
        return false;
    }
    let signal: u64 = read(task + offset!(task_signal));
    if read::<u32>(signal + offset!(signal_flags)) & SIGNAL_GROUP_EXIT == 0 {
        return read::<u32>(signal + offset!(signal_live)) != 0;
    }
    // The first thread was already exiting when another thread or a signal ended the process. A
    // core dump sends it no SIGKILL.
    has_signal(read(leader + offset!(task_pending)), SIGKILL)
        || read::<u32>(signal + offset!(signal_exit_code)) & FATAL_SIGNAL != 0
}

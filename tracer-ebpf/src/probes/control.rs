//! Programs that are attached to nothing. User space runs them, in its own context.

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::raw_tracepoint;
use aya_ebpf::programs::RawTracePointContext;

use crate::atomic::shared;
use crate::kernel::{Typed, offset, read};
use crate::maps::CONTROL;

/// Notes where the calling thread lives, and makes its next child the first traced process.
///
/// Inside a pid namespace, user space has no other way to name itself to the probes.
#[raw_tracepoint]
pub(crate) fn expect_launch(_: RawTracePointContext) {
    let (Some(control), task) = (CONTROL.get_ptr_mut(0), Typed::current_task()) else { return };
    let fs = task.follow(offset!(task_fs));
    shared!(control => level)
        .set(task.follow(offset!(task_pid)).get::<u32>(offset!(pid_level)).into());
    shared!(control => root[0]).set(read(fs.0 as u64 + offset!(fs_root_mount)));
    shared!(control => root[1]).set(read(fs.0 as u64 + offset!(fs_root_dentry)));
    shared!(control => launcher).set(task.get::<u32>(offset!(task_tid)).into());
}

/// Shows the probes' clock, from which user space's differs inside a time namespace.
#[raw_tracepoint]
pub(crate) fn read_clock(_: RawTracePointContext) {
    if let Some(control) = CONTROL.get_ptr_mut(0) {
        // SAFETY: the helper has no preconditions.
        shared!(control => clock).set(unsafe { bpf_ktime_get_ns() });
    }
}

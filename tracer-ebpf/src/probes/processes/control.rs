//! Programs that are attached to nothing. User space runs them, in its own context.

use core::mem::offset_of;

use aya_ebpf::helpers::bpf_ktime_get_ns;
use aya_ebpf::macros::raw_tracepoint;
use aya_ebpf::programs::RawTracePointContext;
use tracer_ebpf::maps::{TracedProcess, adoption};

use crate::base::adoption::{adopt, next_serial};
use crate::base::atomic::{Shared, shared};
use crate::base::ignoring;
use crate::base::kernel::{KernelPointer, file_at, namespace_at_level, offset, read};
use crate::base::maps::{CONTROL, LOST_EXITS, PROCESSES};

/// Stores Onlooker's process id, pid namespace and root directory in `CONTROL`, with the probes' clock.
///
/// Inside a pid or time namespace, user space has no other way to learn the kernel's id or clock.
#[raw_tracepoint]
pub(crate) fn introduce(_: RawTracePointContext) {
    let (Some(control), task) = (CONTROL.get_ptr_mut(0), KernelPointer::current_task()) else {
        return;
    };
    let fs = task.follow(offset!(task_fs));
    shared!(control => onlooker).set(task.get::<u32>(offset!(task_tgid)).into());
    shared!(control => level)
        .set(task.follow(offset!(task_pid)).get::<u32>(offset!(pid_level)).into());
    shared!(control => namespace)
        .set(namespace_at_level(task.0 as u64, shared!(control => level).get()));
    shared!(control => root[0]).set(read(fs.0 as u64 + offset!(fs_root_mount)));
    shared!(control => root[1]).set(read(fs.0 as u64 + offset!(fs_root_dentry)));
    let mounts = read::<u64>(
        read::<u64>(task.0 as u64 + offset!(task_namespaces)) + offset!(namespaces_mounts),
    );
    let top = read::<u64>(mounts + offset!(mounts_top)) + offset!(mount_vfsmount);
    shared!(control => top).set(read(top + offset!(vfsmount_root)));
    // SAFETY: the helper has no preconditions.
    shared!(control => clock).set(unsafe { bpf_ktime_get_ns() });
}

/// The first thread of the process whose directory in /proc is open at the descriptor `fd`.
#[inline(always)]
fn leader_at(fd: u32) -> Option<u64> {
    let inode: u64 = read(file_at(fd) + offset!(file_inode));
    let pid: u64 = read(inode - offset!(proc_inode) + offset!(proc_pid));
    let link: u64 = read(pid + offset!(pid_tasks));
    (link != 0).then(|| link - offset!(task_pid_links))
}

/// `(is_other, directory)`: makes the next child of a thread the first traced process. That is the calling
/// thread, or else the first thread of the process whose directory in /proc is open at that descriptor.
#[raw_tracepoint]
pub(crate) fn expect_launch(context: RawTracePointContext) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    let tid: u32 = if context.arg::<u64>(0) == 0 {
        KernelPointer::current_task().get(offset!(task_tid))
    } else {
        leader_at(context.arg::<u64>(1) as u32).map_or(0, |leader| read(leader + offset!(task_tid)))
    };
    shared!(control => launcher).set(tid.into());
}

/// `(directory, muted, inline)`: follows the process whose directory in /proc is open at that
/// descriptor.
///
/// Unlike a pid, the directory identifies one process permanently, in any namespace.
#[raw_tracepoint]
pub(crate) fn attach(context: RawTracePointContext) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    let (leader, serial) =
        (leader_at(context.arg::<u64>(0) as u32).unwrap_or(0), next_serial(control));
    let result = if leader == 0 {
        adoption::PASSED_OVER
    } else {
        adopt(leader, serial, (context.arg::<u64>(1) != 0, context.arg(2)), false, control)
    };
    shared!(control => adopted[0]).set(result);
    shared!(control => adopted[1]).set(serial.into());
    shared!(control => adopted[2]).set(read::<u32>(leader.wrapping_add(offset!(task_tgid))).into());
}

/// `(tgid, serial, tracer)`: sends the process's later records to `tracer`.
#[raw_tracepoint]
pub(crate) fn preempt(context: RawTracePointContext) {
    let (serial, tracer) = (context.arg::<u64>(1) << 32, context.arg::<u64>(2));
    let Some(entry) = PROCESSES.get_ptr_mut(context.arg::<u64>(0) as u32) else { return };
    // SAFETY: the tracer and the serial are one aligned word of a map's value.
    let route = unsafe { Shared::new(entry.byte_add(offset_of!(TracedProcess, tracer)).cast()) };
    // If the entry has passed to another process, its serial differs and nothing is written.
    route.replace(serial | u64::from(route.get() as u32), serial | tracer);
}

/// `(conn, serial, until, time)`: see [`ignoring::request`].
#[raw_tracepoint]
pub(crate) fn ignore(context: RawTracePointContext) {
    ignoring::request(context.arg(0), context.arg(1), context.arg(2), context.arg(3));
}

/// `(key, is_lost_exit)`: copies an entry of `PROCESSES`, or of `LOST_EXITS`, to `CONTROL`.
#[raw_tracepoint]
pub(crate) fn look_up(context: RawTracePointContext) {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    let key = context.arg::<u64>(0) as u32;
    let entry =
        if context.arg::<u64>(1) == 0 { PROCESSES.get_ptr(key) } else { LOST_EXITS.get_ptr(key) };
    shared!(control => has_entry).set(0);
    if let Some(entry) = entry {
        // SAFETY: both are values of maps, which stay mapped while a program runs.
        unsafe { (*control).entry = *entry };
        shared!(control => has_entry).set(1);
    }
}

/// `(serial)`: removes an entry of `LOST_EXITS` that user space has read.
#[raw_tracepoint]
pub(crate) fn remove_lost_exit(context: RawTracePointContext) {
    _ = LOST_EXITS.remove(context.arg::<u64>(0) as u32);
}

/// `(fd)`: stores the address of that file's inode in `CONTROL`. Records name a mapped file by that
/// address.
#[raw_tracepoint]
pub(crate) fn identify(context: RawTracePointContext) {
    if let Some(control) = CONTROL.get_ptr_mut(0) {
        shared!(control => inode)
            .set(read(file_at(context.arg::<u64>(0) as u32) + offset!(file_inode)));
    }
}

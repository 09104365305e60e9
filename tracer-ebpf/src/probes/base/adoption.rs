//! Starts following a process that is already running.

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::helpers::bpf_get_current_uid_gid;
use tracer_ebpf::filter::flags;
use tracer_ebpf::maps::{Control, TracedProcess, adoption};

use super::atomic::shared;
use super::kernel::{offset, optional_offset, read, visible_id};
use super::maps::{CGROUP, CONTROL, ENDED, PROCESSES, setting};
use super::traced;

const TASK_NEW: u32 = 0x800;
const PF_KTHREAD: u32 = 0x0020_0000;
const EEXIST: i32 = 17;

/// Allocates a serial for a process. It is never 0, even after the count wraps.
#[inline(always)]
pub(crate) fn next_serial(control: *mut Control) -> u32 {
    (shared!(control => serials).add(1) % u64::from(u32::MAX)) as u32 + 1
}

/// Adds the process of `leader` to the map, for the root tracer. Returns one of [`adoption`].
///
/// A process that is ending is passed over, unless the caller `reports_exit` itself.
#[inline(always)]
pub(crate) fn adopt(
    leader: u64,
    serial: u32,
    (muted, inline): (bool, u64),
    reports_exit: bool,
    control: *mut Control,
) -> u64 {
    let (tgid, signal): (u32, u64) =
        (read(leader + offset!(task_tgid)), read(leader + offset!(task_signal)));
    let is_over = || !reports_exit && read::<u32>(signal + offset!(signal_live)) == 0;
    let pid = visible_id(leader, control);
    if pid == 0
        || u64::from(tgid) == shared!(control => onlooker).get()
        || read::<u32>(leader + offset!(task_flags)) & PF_KTHREAD != 0
        || is_over()
    {
        return adoption::PASSED_OVER;
    }
    if read::<u32>(leader + offset!(task_state)) == TASK_NEW {
        return adoption::TOO_YOUNG;
    }
    let entry =
        TracedProcess { signal, ..TracedProcess::adopted(serial, pid, tgid, muted, inline) };
    traced::mark(tgid, true);
    // Count the process before inserting it, so that its exit cannot make `live` too low.
    shared!(control => live).add(1);
    let result = match PROCESSES.insert(tgid, entry, BPF_NOEXIST.into()) {
        // The last thread may have passed the exit probe just before the entry was inserted.
        Ok(()) if is_over() && PROCESSES.remove(tgid).is_ok() => adoption::PASSED_OVER,
        // The process may have called exec since user space checked it. The exec probe checks from
        // now on.
        Ok(()) if setting!(is_restricted) != 0 && !is_callers(leader) => {
            _ = PROCESSES.remove(tgid);
            adoption::FORBIDDEN
        }
        Ok(()) => {
            let has_threads = read::<u32>(signal + offset!(signal_live)) > 1;
            shared!(control => has_threads).or(has_threads.into());
            return adoption::ADOPTED;
        }
        Err(error) if error == -EEXIST => adoption::PASSED_OVER,
        Err(_) => adoption::NO_ROOM,
    };
    shared!(control => live).add(1_u64.wrapping_neg());
    result
}

/// Whether an exec has given `task` privileges, so that its user could not ptrace it.
#[inline(always)]
pub(crate) fn is_privileged(task: u64) -> bool {
    let cred: u64 = read(task + offset!(task_cred));
    !is_dumpable_by_user(task)
        || read::<u32>(cred + offset!(cred_euid)) != read(cred + offset!(cred_uid))
        || read::<u32>(cred + offset!(cred_egid)) != read(cred + offset!(cred_gid))
}

/// Newer kernels keep the dumpable mode outside the flags of the address space, and leave the old
/// bits unused.
#[inline(always)]
fn is_dumpable_by_user(task: u64) -> bool {
    const MASK: u32 = 3;
    const BY_USER: u32 = 1;
    let (holder, field) = optional_offset!(task_exec_state)
        .zip(optional_offset!(exec_state_dumpable))
        .unwrap_or((offset!(task_mm), offset!(mm_flags)));
    read::<u32>(read::<u64>(task + holder) + field) & MASK == BY_USER
}

/// Whether `task` has the same user and group as the current task, and no further privileges.
#[inline(always)]
fn is_callers(task: u64) -> bool {
    let cred: u64 = read(task + offset!(task_cred));
    let (uid, gid): (u32, u32) = (read(cred + offset!(cred_uid)), read(cred + offset!(cred_gid)));
    u64::from(gid) << 32 | u64::from(uid) == bpf_get_current_uid_gid() && !is_privileged(task)
}

/// Follows the current task if it has come into the target cgroup from outside.
#[inline(never)]
pub(crate) fn adopt_if_in_cgroup(task: u64, is_ending: bool) -> bool {
    let Some(control) = CONTROL.get_ptr_mut(0) else { return false };
    if CGROUP.current_task_under_cgroup(0) != Ok(true) {
        return false;
    }
    // Onlooker's own children run the user's reaction to a violation.
    let parent: u32 = read(read::<u64>(task + offset!(task_parent)) + offset!(task_tgid));
    if u64::from(parent) == shared!(control => onlooker).get() {
        return false;
    }
    if is_ending && !claim_end(task) {
        return false;
    }
    // Only user space can tell what was missed of a process that joins, so the monitors take over
    // at once.
    if adopt(
        read(task + offset!(task_leader)),
        next_serial(control),
        (false, setting!(filter.start) | flags::OUTLINE),
        is_ending,
        control,
    ) == adoption::NO_ROOM
    {
        shared!(control => unfollowed).add(1);
    }
    true
}

/// Whether the process has ended, and `task` is the first of its threads to claim that end.
///
/// The other threads find no entry for the process, and must not adopt it as new to the cgroup.
#[inline(always)]
pub(crate) fn claim_end(task: u64) -> bool {
    let (tgid, signal): (u32, u64) =
        (read(task + offset!(task_tgid)), read(task + offset!(task_signal)));
    read::<u32>(signal + offset!(signal_live)) == 0
        && ENDED.insert([tgid.into(), signal], 0, BPF_NOEXIST.into()).is_ok()
}

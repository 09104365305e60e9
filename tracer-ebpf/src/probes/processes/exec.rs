//! A successful exec: the path that was given, the executable that it led to, and what the new
//! program starts with.

use tracer_ebpf::filter::EXEC_ROW;
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::record::{Exec, kind, missed};

use super::lifecycle::{step_inline, unfollow};
use crate::base::adoption::is_privileged;
use crate::base::atomic::at_most;
use crate::base::kernel::{
    KernelPointer, copy_from_kernel, descriptors, offset, perf_events, read,
};
use crate::base::maps::{config, setting};
use crate::base::path::{self, AT_FDCWD, End, PATH_MAX};
use crate::base::payload::{self, UserBytes};
use crate::base::scratch::{NAMES, Scratch};
use crate::base::tracee::{Probe, Tracee};
use crate::base::tracepoint::{TracepointArguments, tracepoint};
use crate::base::{in_flight, ring};

const S_ISUID: u16 = 0o4000;
const S_ISGID: u16 = 0o2000;

tracepoint! {
    on "sched_process_exec" fn process_exec(arguments: &TracepointArguments) {
        let (task, program) = (KernelPointer::current_task(), arguments.program());
        // A thread other than the first has just taken the leader's number.
        let former_tid = arguments.former_tid();
        let was_leader = former_tid == task.get(offset!(task_tid));
        if !was_leader {
            in_flight::free_entry(former_tid, 0);
        }
        Tracee::with(task, Probe::Exec, |tracee| {
            if setting!(is_restricted) != 0 && is_privileged(task.0 as u64) {
                let entry = tracee.entry();
                let missed = entry.missed | missed::FORBIDDEN | missed::record(kind::EXIT);
                unfollow(tracee, TracedProcess { missed, launching: 0, ..entry }, kind::NOTICE, ());
            } else {
                let keeps = was_leader && perf_events(task.0 as u64) != 0;
                tracee.scratch().exec.flags = u32::from(!keeps) * Exec::DROPS_PERF_EVENTS;
                record(tracee, task, program);
            }
        });
    }
}

#[inline(always)]
fn record(tracee: &Tracee, task: KernelPointer, program: u64) {
    let kind = if tracee.is_launching() { kind::LAUNCH } else { kind::EXEC };
    if kind == kind::EXEC {
        step_inline(tracee, EXEC_ROW);
    }
    // SAFETY: the entry is a map's value, and its process has no other thread now.
    let entry = unsafe { &mut *tracee.process };
    if entry.has_threadless_calls != 0 {
        in_flight::free_threadless(entry.tgid);
    }
    (entry.launching, entry.has_execed, entry.has_threadless_calls) = (0, 1, 0);
    entry.has_tls_bypass = 0;
    if program == 0 {
        return tracee.lose(kind);
    }

    let given: u64 = read(program + offset!(exec_filename));
    let is_script = read::<u64>(program + offset!(exec_interpreter)) != given;
    let filename = path::append::<PATH_MAX>(tracee.scratch(), 0, given).saturating_sub(1);
    let memory: u64 = read(task.0 as u64 + offset!(task_mm));
    let exe: u64 = read(memory + offset!(mm_exe));
    let add_path = |at, position| {
        path::walk_from(tracee, at, position);
        (tracee.scratch().walk.len, u32::from(tracee.scratch().walk.end == End::Root))
    };
    let (exe_end, has_exe) = add_path(path::place_of(exe), filename);
    let (cwd_end, has_cwd) = add_path(path::base(false, AT_FDCWD), exe_end);
    let scratch = tracee.scratch();
    scratch.exec = Exec {
        inode: read(exe + offset!(file_inode)),
        attempt: tracee.entry().exec_attempt,
        filename,
        exe: exe_end - filename,
        cwd: cwd_end - exe_end,
        descriptors: 0,
        argv: 0,
        flags: scratch.exec.flags
            | (u32::from(is_script) * Exec::SCRIPT)
            | (has_exe * Exec::WHOLE_EXE)
            | (has_cwd * Exec::WHOLE_CWD)
            | (u32::from(is_elevated(task, exe)) * Exec::ELEVATED),
    };
    add_descriptors(scratch, cwd_end);

    let names = cwd_end + scratch.exec.descriptors;
    let start: u64 = read(memory + offset!(mm_arg_start));
    let size = read::<u64>(memory + offset!(mm_arg_end)) - start;
    let wanted = size.min((setting!(ring_size) / 4).into()) as u32;
    scratch.source = UserBytes::buffer(start, size);
    ring::write_with::<Exec>(tracee, kind, names + wanted, |tail, position| {
        tail.put(position, scratch.names.as_ptr(), at_most::<NAMES>(names));
        scratch.exec.argv = payload::copy(scratch, tail, position + names, wanted);
        scratch.exec.flags |= u32::from(u64::from(scratch.exec.argv) == size) * Exec::WHOLE_ARGV;
        tail.put_body(&scratch.exec);
    });
}

/// Puts the start of the bitmap of the open descriptors at `position` in `scratch.names`, if that is wanted.
#[inline(always)]
fn add_descriptors(scratch: &mut Scratch, position: u32) {
    const LIMIT: u32 = PATH_MAX / 2;
    if config().exec_descriptors == 0 {
        return;
    }
    let table = descriptors();
    let all = table.get::<u32>(offset!(table_len)) / 8;
    // A path ends at most one name beyond `NAMES - PATH_MAX`.
    let (position, len) = (at_most::<{ NAMES - LIMIT }>(position), at_most::<LIMIT>(all));
    let bitmap = table.get(offset!(table_open));
    // SAFETY: `len` bytes fit after `position`.
    unsafe { copy_from_kernel(scratch.names.as_mut_ptr().add(position as usize), len, bitmap) };
    scratch.exec.descriptors = len;
    scratch.exec.flags |= u32::from(len == all) * Exec::WHOLE_DESCRIPTORS;
}

/// Whether the executable `exe` has given `task` more than its real user has, by a mode bit or by capabilities.
#[inline(always)]
fn is_elevated(task: KernelPointer, exe: u64) -> bool {
    let cred: u64 = read(task.0 as u64 + offset!(task_cred));
    let mode: u16 = read(read::<u64>(exe + offset!(file_inode)) + offset!(inode_mode));
    let differ = |one, other| read::<u32>(cred + one) != read::<u32>(cred + other);
    // The root of a user namespace gets capabilities from any program, but they hold only in there.
    let has_capabilities = || {
        read::<u64>(cred + offset!(cred_permitted)) != read(cred + offset!(cred_ambient))
            && read::<u32>(cred + offset!(cred_euid)) != 0
            && read::<u32>(
                read::<u64>(cred + offset!(cred_namespace)) + offset!(user_namespace_level),
            ) == 0
    };
    read::<u32>(cred + offset!(cred_uid)) != 0
        && (mode & S_ISUID != 0 && differ(offset!(cred_uid), offset!(cred_euid))
            || mode & S_ISGID != 0 && differ(offset!(cred_gid), offset!(cred_egid))
            || has_capabilities())
}

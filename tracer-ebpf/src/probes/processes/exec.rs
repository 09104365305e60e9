//! A successful exec: the path that was given, the executable that it led to, and the arguments.

use tracer_ebpf::filter::EXEC_ROW;
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::record::{Exec, kind, missed};

use super::lifecycle::{step_inline, unfollow};
use crate::base::adoption::is_privileged;
use crate::base::atomic::at_most;
use crate::base::kernel::{KernelPointer, offset, read};
use crate::base::maps::setting;
use crate::base::path::{self, End, PATH_MAX};
use crate::base::payload::{self, UserBytes};
use crate::base::scratch::NAMES;
use crate::base::tracee::{Probe, Tracee};
use crate::base::tracepoint::{TracepointArguments, tracepoint};
use crate::base::{in_flight, ring};

tracepoint! {
    on "sched_process_exec" fn process_exec(arguments: &TracepointArguments) {
        let (task, program) = (KernelPointer::current_task(), arguments.program());
        // A thread other than the first has just taken the leader's number.
        let former_tid = arguments.former_tid();
        if former_tid != task.get(offset!(task_tid)) {
            in_flight::free_entry(former_tid, 0);
        }
        Tracee::with(task, Probe::Exec, |tracee| {
            if setting!(is_restricted) != 0 && is_privileged(task.0 as u64) {
                let entry = tracee.entry();
                let missed = entry.missed | missed::FORBIDDEN | missed::record(kind::EXIT);
                unfollow(tracee, TracedProcess { missed, launching: 0, ..entry }, kind::NOTICE, ());
            } else {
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
    (entry.launching, entry.has_execed, entry.loose_sessions) = (0, 1, 0);
    if program == 0 {
        return tracee.lose(kind);
    }

    let given: u64 = read(program + offset!(exec_filename));
    let is_script = read::<u64>(program + offset!(exec_interpreter)) != given;
    let filename = path::append::<PATH_MAX>(tracee.scratch(), 0, given).saturating_sub(1);
    let memory: u64 = read(task.0 as u64 + offset!(task_mm));
    let exe: u64 = read(memory + offset!(mm_exe));
    path::walk(tracee, exe, filename);

    let scratch = tracee.scratch();
    let (paths, arrived) = (scratch.walk.len, u32::from(scratch.walk.end == End::Root));
    let start: u64 = read(memory + offset!(mm_arg_start));
    let size = read::<u64>(memory + offset!(mm_arg_end)) - start;
    let wanted = size.min((setting!(ring_size) / 4).into()) as u32;
    scratch.source = UserBytes::buffer(start, size);
    ring::write_with::<Exec>(tracee, kind, paths + wanted, |tail, position| {
        tail.put(position, scratch.names.as_ptr(), at_most::<NAMES>(paths));
        let argv = payload::copy(scratch, tail, position + paths, wanted);
        let flags = (u32::from(is_script) * Exec::SCRIPT)
            | (arrived * Exec::WHOLE_EXE)
            | (u32::from(u64::from(argv) == size) * Exec::WHOLE_ARGV);
        let (inode, attempt) = (read(exe + offset!(file_inode)), tracee.entry().exec_attempt);
        tail.put_body(&Exec { inode, attempt, filename, exe: paths - filename, argv, flags });
    });
}

//! A successful exec: the path that was given, the executable that it led to, and the arguments.

use tracer_ebpf::maps::Process;
use tracer_ebpf::record::{Exec, kind, missed};
use tracer_ebpf::sieve::EXEC_ROW;

use super::lifecycle::{step_inline, unfollow};
use crate::base::adoption::is_privileged;
use crate::base::atomic::at_most;
use crate::base::kernel::{Typed, offset, read};
use crate::base::maps::setting;
use crate::base::path::{self, End, PATH_MAX};
use crate::base::payload::{self, Source};
use crate::base::scratch::NAMES;
use crate::base::subject::{Probe, Subject};
use crate::base::tracepoint::{Arguments, tracepoint};
use crate::base::{flights, ring};

tracepoint! {
    on "sched_process_exec" fn process_exec(arguments: &Arguments) {
        let (task, program) = (Typed::current_task(), arguments.program());
        // A thread other than the first has just taken the leader's number.
        let former_tid = arguments.former_tid();
        if former_tid != task.get(offset!(task_tid)) {
            flights::vacate(former_tid, 0);
        }
        Subject::with(task, Probe::Exec, |subject| {
            if setting!(is_restricted) != 0 && is_privileged(task.0 as u64) {
                let entry = subject.entry();
                let missed = entry.missed | missed::FORBIDDEN | missed::record(kind::EXIT);
                unfollow(subject, Process { missed, launching: 0, ..entry }, kind::NOTICE, ());
            } else {
                record(subject, task, program);
            }
        });
    }
}

#[inline(always)]
fn record(subject: &Subject, task: Typed, program: u64) {
    let kind = if subject.is_launching() { kind::LAUNCH } else { kind::EXEC };
    if kind == kind::EXEC {
        step_inline(subject, EXEC_ROW);
    }
    // SAFETY: the entry is a map's value, and its process has no other thread now.
    let entry = unsafe { &mut *subject.process };
    (entry.launching, entry.has_execed, entry.loose_sessions) = (0, 1, 0);
    if program == 0 {
        return subject.lose(kind);
    }

    let given: u64 = read(program + offset!(exec_filename));
    let is_script = read::<u64>(program + offset!(exec_interpreter)) != given;
    let filename = path::append::<PATH_MAX>(subject.scratch(), 0, given).saturating_sub(1);
    let memory: u64 = read(task.0 as u64 + offset!(task_mm));
    let exe: u64 = read(memory + offset!(mm_exe));
    path::walk(subject, exe, filename);

    let scratch = subject.scratch();
    let (paths, arrived) = (scratch.walk.len, u32::from(scratch.walk.end == End::Root));
    let start: u64 = read(memory + offset!(mm_arg_start));
    let size = read::<u64>(memory + offset!(mm_arg_end)) - start;
    let wanted = size.min((setting!(ring_size) / 4).into()) as u32;
    scratch.source = Source::buffer(start, size);
    ring::write_with::<Exec>(subject, kind, paths + wanted, |tail, position| {
        tail.put(position, scratch.names.as_ptr(), at_most::<NAMES>(paths));
        let argv = payload::copy(scratch, tail, position + paths, wanted);
        let flags = (u32::from(is_script) * Exec::SCRIPT)
            | (arrived * Exec::WHOLE_EXE)
            | (u32::from(u64::from(argv) == size) * Exec::WHOLE_ARGV);
        let (inode, attempt) = (read(exe + offset!(file_inode)), subject.entry().exec_attempt);
        tail.put_body(&Exec { inode, attempt, filename, exe: paths - filename, argv, flags });
    });
}

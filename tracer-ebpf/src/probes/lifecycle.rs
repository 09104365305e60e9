//! Forks and exits, which also keep the map of traced processes.

use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use aya_log_ebpf::{debug, warn};
use tracer_ebpf::maps::{Control, Process};
use tracer_ebpf::record::{Exit, Fork, Header, kind, missed};

use crate::adoption::{claim_end, next_serial};
use crate::atomic::shared;
use crate::kernel::{Typed, offset, thread_id};
use crate::maps::{CONTROL, PROCESSES, TOMBS, setting};
use crate::ring;
use crate::subject::{Probe, Subject};

const SIGNAL_GROUP_EXIT: u32 = 4;

/// Runs in the parent, before the child has been scheduled for the first time.
#[btf_tracepoint(function = "sched_process_fork")]
pub(crate) fn process_fork(context: BtfTracePointContext) {
    let (parent, child) = (Typed(context.arg(0)), Typed(context.arg(1)));
    if child.get::<u32>(offset!(task_tid)) != child.get(offset!(task_tgid)) {
        return;
    }
    if Subject::with(parent, Probe::Fork, |subject| forked(&context, subject, child)).is_some() {
        return;
    }
    let Some(control) = CONTROL.get_ptr_mut(0) else { return };
    let launcher = shared!(control => launcher);
    if launcher.get() != 0 && launcher.get() == parent.get::<u32>(offset!(task_tid)).into() {
        launcher.set(0);
        follow(&context, child, control, None);
    }
}

#[inline(always)]
fn forked(context: &BtfTracePointContext, subject: &Subject, child: Typed) {
    match follow(context, child, subject.control, Some(subject.header.tracer)) {
        Some(fork) if ring::write(subject, kind::FORK, fork) => {}
        // The record stood for the child's `init` too.
        Some(_) => {
            if let Some(entry) = PROCESSES.get_ptr_mut(child.get::<u32>(offset!(task_tgid))) {
                shared!(entry => missed).or(missed::record(kind::LAUNCH).into());
                shared!(entry => lost).add(1);
            }
            subject.count_loss(kind::LAUNCH, 1);
        }
        None => subject.lose(kind::FORK),
    }
}

/// A child inherits the `tracer` that its fork is reported to. The command has none to inherit.
#[inline(always)]
fn follow(
    context: &BtfTracePointContext,
    child: Typed,
    control: *mut Control,
    tracer: Option<u32>,
) -> Option<Fork> {
    let serial = next_serial(control);
    let (pid, tgid) =
        (thread_id(child, shared!(control => level).get()), child.get(offset!(task_tgid)));
    let entry = Process {
        lost: 0,
        missed: 0,
        tracer: tracer.unwrap_or(0),
        serial,
        pid,
        tgid,
        launching: tracer.is_none().into(),
        has_execed: 0,
    };
    if PROCESSES.insert(tgid, entry, 0).is_err() {
        shared!(control => unfollowed).add(1);
        warn!(context, "process {} does not fit in the map, and is not followed", pid);
        return None;
    }
    shared!(control => live).add(1);
    debug!(context, "following process {}", pid);
    Some(Fork { serial, pid, tgid })
}

/// Runs in each thread as it ends, after it has been taken off its process's count.
#[btf_tracepoint(function = "sched_process_exit")]
pub(crate) fn process_exit(context: BtfTracePointContext) {
    let task = Typed(context.arg(0));
    Subject::with(task, Probe::Exit, |subject| ended(subject, task));
}

#[inline(always)]
fn ended(subject: &Subject, task: Typed) {
    // Another thread that is ending may free the entry for reuse at any moment.
    let (mut entry, tgid): (_, u32) = (subject.entry(), task.get(offset!(task_tgid)));
    if entry.tgid != tgid || entry.serial != subject.header.serial {
        return;
    }
    if task.get::<u32>(offset!(task_tid)) != tgid {
        ring::write(subject, kind::THREAD_EXIT, ());
        entry.missed |= subject.entry().missed & u64::from(missed::record(kind::THREAD_EXIT));
    }
    // Threads that end together can all see a count of zero, but only one removes the entry.
    let signal = task.follow(offset!(task_signal));
    if signal.get::<u32>(offset!(signal_live)) != 0 {
        return;
    }
    if setting!(has_cgroup) != 0 {
        claim_end(task.0 as u64);
    }
    if PROCESSES.remove(tgid).is_err() {
        return;
    }
    let status: u32 = if signal.get::<u32>(offset!(signal_flags)) & SIGNAL_GROUP_EXIT == 0 {
        task.follow(offset!(task_leader)).get(offset!(task_exit_code))
    } else {
        signal.get(offset!(signal_exit_code))
    };
    // Which thread ends last is a race, so the exit goes under the process's own id.
    let header = Header {
        tid: entry.pid,
        lost: entry.lost as u32,
        missed: entry.missed as u16,
        ..subject.header(kind::EXIT)
    };
    if entry.launching == 0 && !ring::try_write(header, Exit { status: status.into() }) {
        entry.tracer = header.tracer;
        entry.lost += 1;
        entry.missed |= u64::from(missed::record(kind::EXIT));
        _ = TOMBS.insert(entry.serial, entry, 0);
        subject.count_loss(kind::EXIT, 1);
    }
    shared!(subject.control => live).add(1_u64.wrapping_neg());
}

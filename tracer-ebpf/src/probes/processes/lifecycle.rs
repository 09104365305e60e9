//! Forks and exits. Their probes also maintain the map of traced processes.

use aya_ebpf::macros::raw_tracepoint;
use aya_ebpf::programs::RawTracePointContext;
use bytemuck::{Pod, Zeroable};
use tracer_ebpf::filter::{FORK_ROW, flags};
use tracer_ebpf::maps::{Control, TracedProcess};
use tracer_ebpf::operations::Hidden;
use tracer_ebpf::record::{Exit, Fork, Header, Thread, kind, missed};

use crate::base::adoption::{claim_end, next_serial};
use crate::base::atomic::shared;
use crate::base::kernel::{KernelPointer, id_at_level, is_leader, offset, perf_events, read};
use crate::base::leader::SIGNAL_GROUP_EXIT;
use crate::base::maps::{CONTROL, LOST_EXITS, PROCESSES, setting};
use crate::base::tracee::{Probe, Tracee, count_loss, lose};
use crate::base::tracepoint::{TracepointArguments, discard_pointer, tracepoint};
use crate::base::{in_flight, inline, ring, traced};

tracepoint! {
    /// Runs in the parent, before the child has been scheduled for the first time.
    on "sched_process_fork" fn process_fork(arguments: &TracepointArguments) {
        let (parent, child) = (KernelPointer::current_task(), arguments.child());
        if read::<u32>(child + offset!(task_tid)) != read(child + offset!(task_tgid)) {
            // A thread's end may be reported too late, after its process's end, so its start is
            // reported too.
            Tracee::with(parent, Probe::Fork, |tracee| {
                shared!(tracee.control => has_threads).or(1);
                let started = id_at_level(child, shared!(tracee.control => level).get()).into();
                ring::write(tracee, kind::THREAD, Thread { started });
            });
            return;
        }
        if Tracee::with(parent, Probe::Fork, |tracee| forked(tracee, child)).is_some() {
            return;
        }
        let Some(control) = CONTROL.get_ptr_mut(0) else { return };
        let launcher = shared!(control => launcher);
        if launcher.get() != 0 && launcher.get() == parent.get::<u32>(offset!(task_tid)).into() {
            launcher.set(0);
            follow(child, control, None);
        }
    }
}

#[inline(always)]
fn forked(tracee: &Tracee, child: u64) {
    step_inline(tracee, FORK_ROW);
    match follow(child, tracee.control, Some(tracee)) {
        Some(fork) if ring::write(tracee, kind::FORK, fork) => {}
        // The record stood for the child's `init` too.
        Some(_) => {
            if let Some(entry) = PROCESSES.get_ptr_mut(read::<u32>(child + offset!(task_tgid))) {
                lose(entry, tracee.control, missed::record(kind::LAUNCH), 1);
            }
        }
        None => {
            shared!(tracee.process => missed).or(missed::CHILD);
            tracee.lose(kind::FORK);
            if child == 0 {
                tracee.lose(kind::THREAD);
            }
        }
    }
}

/// Adds `child` to the map. It inherits the tracer that its fork is reported to. The launched
/// command has no `parent` that is traced.
#[inline(always)]
fn follow(child: u64, control: *mut Control, parent: Option<&Tracee>) -> Option<Fork> {
    if child == 0 {
        shared!(control => unfollowed).add(1);
        return None;
    }
    let serial = next_serial(control);
    let (pid, tgid) =
        (id_at_level(child, shared!(control => level).get()), read(child + offset!(task_tgid)));
    let entry = TracedProcess {
        tracer: parent.map_or(0, |parent| parent.header().tracer),
        has_tls_bypass: parent.map_or(0, |parent| parent.entry().has_tls_bypass),
        serial,
        pid,
        tgid,
        launching: parent.is_none().into(),
        inline: setting!(filter.start),
        signal: read(child + offset!(task_signal)),
        ..TracedProcess::zeroed()
    };
    traced::mark(tgid, true);
    if PROCESSES.insert(tgid, entry, 0).is_err() {
        shared!(control => unfollowed).add(1);
        return None;
    }
    shared!(control => live).add(1);
    Some(Fork { serial, pid, tgid, inherits_perf_events: inherits_perf_events(child).into() })
}

/// Probes on functions are perf events of a process's first thread. A thread that is older than those lacks them,
/// and so do its children.
#[inline(always)]
fn inherits_perf_events(child: u64) -> bool {
    let leader = || KernelPointer::current_task().get(offset!(task_leader));
    setting!(has_function_probes) != 0 && (1..=perf_events(child)).contains(&perf_events(leader()))
}

tracepoint! {
    /// Runs in each thread as it ends, after it has been taken off its process's count.
    on "sched_process_exit" fn process_exit(_arguments: &TracepointArguments) {
        let task = KernelPointer::current_task();
        discard_pointer();
        in_flight::finish(0);
        Tracee::with(task, Probe::Exit, |tracee| ended(tracee, task));
    }
}

#[inline(always)]
fn ended(tracee: &Tracee, task: KernelPointer) {
    // Another thread that is ending may free the entry for reuse at any moment.
    let (mut entry, tgid): (_, u32) = (tracee.entry(), task.get(offset!(task_tgid)));
    if entry.tgid != tgid || entry.serial != tracee.header().serial {
        return;
    }
    let is_leader = is_leader(task);
    if !is_leader {
        ring::write(tracee, kind::THREAD, Thread { started: 0 });
        entry.missed |= tracee.entry().missed & missed::record(kind::THREAD);
    }
    // Threads that end together can all see a count of zero, but only one removes the entry.
    let signal = task.follow(offset!(task_signal));
    let ends_all = signal.get::<u32>(offset!(signal_flags)) & SIGNAL_GROUP_EXIT != 0;
    if signal.get::<u32>(offset!(signal_live)) != 0 {
        if setting!(has_function_probes) != 0 && is_leader && !ends_all {
            // The bit is usually set by now, but perhaps no record has reported it yet.
            shared!(tracee.process => missed).or(missed::LEADERLESS);
            ring::write(tracee, kind::NOTICE, ());
        }
        return;
    }
    if entry.unfinished != 0 {
        inline::hand_over(tracee);
        ring::write(
            tracee,
            kind::SUBMITTED,
            Hidden { anywhere: entry.unfinished_records, in_files: 0 },
        );
    }
    if entry.has_threadless_calls != 0 {
        in_flight::free_threadless(tgid);
    }
    if setting!(has_cgroup) != 0 {
        claim_end(task.0 as u64);
    }
    let status: u32 = if ends_all {
        signal.get(offset!(signal_exit_code))
    } else {
        task.follow(offset!(task_leader)).get(offset!(task_exit_code))
    };
    unfollow(tracee, entry, kind::EXIT, Exit { status: status.into() });
}

/// Takes a process out of the map, and writes its last record.
#[inline(always)]
pub(super) fn unfollow(tracee: &Tracee, mut entry: TracedProcess, kind: u32, body: impl Pod) {
    if PROCESSES.remove(entry.tgid).is_err() {
        return;
    }
    traced::mark(entry.tgid, false);
    entry.inline |= flags::OUTLINE;
    // Which thread ends last is a race, so the record goes under the process's own id.
    tracee.stamp(kind);
    let header = Header {
        tid: entry.pid,
        lost: entry.lost as u32,
        missed: entry.missed,
        inline: entry.inline,
        ..tracee.header()
    };
    if entry.launching == 0 && !ring::try_write(header, body) {
        entry.tracer = header.tracer;
        lose_exit(&mut entry, tracee.control);
    }
    shared!(tracee.control => live).add(1_u64.wrapping_neg());
}

/// `(tgid, serial)`: stops following a process that has ended without its exit probe having run.
#[raw_tracepoint]
pub(crate) fn forget(context: RawTracePointContext) {
    let (tgid, serial) = (context.arg::<u64>(0) as u32, context.arg::<u64>(1) as u32);
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let entry = unsafe { PROCESSES.get(tgid) }.copied();
    let (Some(mut entry), Some(control)) = (entry, CONTROL.get_ptr_mut(0)) else { return };
    if entry.serial != serial || PROCESSES.remove(tgid).is_err() {
        return;
    }
    traced::mark(tgid, false);
    if entry.launching == 0 {
        entry.inline |= flags::OUTLINE;
        lose_exit(&mut entry, control);
    }
    shared!(control => live).add(1_u64.wrapping_neg());
}

/// Puts the `entry` of an ended process in `LOST_EXITS` for user space, in place of its last record.
#[inline(always)]
fn lose_exit(entry: &mut TracedProcess, control: *mut Control) {
    entry.lost += 1;
    entry.missed |= missed::record(kind::EXIT) | missed::INLINE;
    _ = LOST_EXITS.insert(entry.serial, *entry, 0);
    count_loss(control, missed::record(kind::EXIT), 1);
}

/// Steps the inline properties on a fork or an exec. The event is recorded whatever the step says.
#[inline(always)]
pub(super) fn step_inline(tracee: &Tracee, row: u32) {
    if setting!(filter.slots) != 0 {
        inline::step(tracee, row);
    }
}

//! Steps the properties that run in the kernel. See [`tracer_ebpf::filter`].

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::helpers::generated::bpf_send_signal_thread;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::filter::flags::{HANDS_OVER, OUTLINE, STATE, STOPS, VIOLATES};
use tracer_ebpf::filter::{Row, SLOTS, STATES};
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::record::missed;

use super::atomic::{Shared, shared};
use super::kernel::{KernelPointer, offset};
use super::maps::{PROCESSES, config, setting};
use super::tracee::Tracee;

const SIGSTOP: u32 = 19;
/// How often a step is tried when other threads keep changing the word of states.
const ATTEMPTS: u32 = 4;

#[map]
pub(crate) static ROWS: Array<Row> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// What an event does to a word of states.
#[derive(Clone, Copy)]
struct InlineStep {
    found: u64,
    before: u64,
    after: u64,
    /// The bytes that the row gives, for the slots that the probes still run.
    changes: u64,
}

impl InlineStep {
    #[inline(always)]
    fn new(row: &Row, word: Shared) -> Self {
        let found = word.get();
        let before = found | config().retired;
        let inactive = (((before | before << 1) & OUTLINE) >> 7) * 0xff;
        let changes = successors(row, before) & !inactive;
        Self { found, before, after: before & inactive | changes & !VIOLATES, changes }
    }

    #[inline(always)]
    fn needs_record(self, row: &Row) -> bool {
        let waiting = self.before & !(self.before << 1) & row.passes_for;
        row.passes != 0 || self.changes & !STATE | waiting != 0
    }

    /// Stores the new states. Fails if another thread has changed the word since it was read.
    #[inline(always)]
    fn take(self, word: Shared) -> bool {
        self.after == self.before || word.replace(self.found, self.after)
    }
}

/// Steps the inline properties on an event, and puts their states in the header. Returns whether
/// the event's record is to be written.
#[inline(always)]
pub(crate) fn step(tracee: &Tracee, row: u32) -> bool {
    let Some(row) = ROWS.get(row) else { return true };
    if setting!(filter.slots) == 0 {
        return row.passes != 0;
    }
    let word = shared!(tracee.process => inline);
    for _ in 0..ATTEMPTS {
        let step = InlineStep::new(row, word);
        if step.take(word) {
            let stops = step.changes & VIOLATES != 0 && config().stops != 0;
            let hands_over = step.changes & OUTLINE != 0;
            tracee.set_inline_states(
                step.after | (u64::from(hands_over) * HANDS_OVER) | (u64::from(stops) * STOPS),
            );
            return step.needs_record(row);
        }
    }
    hand_over(tracee);
    true
}

/// Steps on a transfer by `task`, but only if the step needs no record. Returns whether it has stepped.
#[inline(always)]
pub(crate) fn step_quietly(task: KernelPointer, row: &Row) -> bool {
    let Some(process) = PROCESSES.get_ptr_mut(task.get::<u32>(offset!(task_tgid))) else {
        return false;
    };
    // SAFETY: a map's value stays mapped while a program runs.
    if unsafe { *process }.is_muted() {
        return false;
    }
    let word = shared!(process => inline);
    let step = InlineStep::new(row, word);
    !step.needs_record(row) && step.take(word)
}

#[inline(always)]
fn successors(row: &Row, word: u64) -> u64 {
    let next = |slot: usize| {
        u64::from(row.next[slot][(word >> (8 * slot)) as usize % STATES]) << (8 * slot)
    };
    (0..SLOTS)
        .take_while(|&slot| (slot as u32) < setting!(filter.slots))
        .fold(0, |all, slot| all | next(slot))
}

/// Makes the monitors in user space take over, starting at this probe's record.
#[inline(always)]
pub(crate) fn hand_over(tracee: &Tracee) {
    if setting!(filter.slots) != 0 {
        let word = shared!(tracee.process => inline);
        word.or(OUTLINE);
        tracee.set_inline_states(word.get() | HANDS_OVER);
    }
}

/// Notes that an event was missed without a step. The monitors then take over, with a gap.
#[inline(always)]
pub(crate) fn miss(process: *mut TracedProcess) {
    if setting!(filter.slots) != 0 {
        shared!(process => missed).or(missed::INLINE);
        shared!(process => inline).or(OUTLINE);
    }
}

/// Whether a monitor takes over with the record that is being written.
#[inline(always)]
pub(crate) fn hands_over(tracee: &Tracee) -> bool {
    setting!(filter.slots) != 0 && tracee.header().inline & HANDS_OVER != 0
}

/// Called after a record has been written. Only then may the process be stopped, or user space
/// might never learn of the stop.
#[inline(always)]
pub(crate) fn written(tracee: &Tracee) {
    if setting!(filter.slots) != 0 {
        let shown = tracee.header().inline;
        if shown & STOPS != 0 {
            // SAFETY: the helper has no preconditions. It takes effect as the call returns.
            unsafe { bpf_send_signal_thread(SIGSTOP) };
        }
        tracee.set_inline_states(shown & !(HANDS_OVER | STOPS));
    }
}

/// Called when a record is lost. Marks a gap for each inline property whose monitor has taken over.
#[inline(always)]
pub(crate) fn lost(tracee: &Tracee) {
    if setting!(filter.slots) != 0 {
        let shown = tracee.header().inline;
        shared!(tracee.process => missed).or(missed::inline(shown & !(shown << 1)));
        tracee.set_inline_states(shown & !(HANDS_OVER | STOPS));
    }
}

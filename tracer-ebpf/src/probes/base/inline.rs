//! Steps the properties that run in the kernel. See [`tracer_ebpf::sieve`].

use aya_ebpf::helpers::generated::bpf_send_signal_thread;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::maps::Process;
use tracer_ebpf::record::missed;
use tracer_ebpf::sieve::flags::{DECIDING, DONE, OUTLINE, STATE};
use tracer_ebpf::sieve::{Row, SLOTS, STATES};

use super::atomic::shared;
use super::maps::{setting, wants};
use super::subject::Subject;

const SIGSTOP: u32 = 19;
/// How often a step is tried while other threads get in between.
const ATTEMPTS: u32 = 4;

#[map]
pub(crate) static ROWS: Array<Row> = Array::with_max_entries(1, 0);

/// Steps on an event, readies the header for its record, and gives whether that is to be written.
#[inline(always)]
pub(crate) fn step(subject: &Subject, row: u32) -> bool {
    let Some(row) = ROWS.get(row) else { return true };
    if setting!(sieve.slots) == 0 {
        return row.passes != 0;
    }
    let word = shared!(subject.process => inline);
    for _ in 0..ATTEMPTS {
        let found = word.get();
        let before = found | wants().retired;
        let is_resting = (((before | before << 1) & OUTLINE) >> 7) * 0xff;
        let changes = successors(row, before) & !is_resting;
        let after = before & is_resting | changes & !DECIDING;
        if after == before || word.replace(found, after) {
            if changes & DECIDING != 0 && wants().stops != 0 {
                // SAFETY: the helper has no preconditions. It takes effect as the call returns.
                unsafe { bpf_send_signal_thread(SIGSTOP) };
            }
            // A monitor takes over from the state before a verdict too, so as to explain it.
            let verdicts = changes & DONE;
            subject.show(after & !verdicts | verdicts << 1 | verdicts >> 1);
            let waiting = before & !(before << 1) & row.passes_for;
            return row.passes != 0 || changes & !STATE | waiting != 0;
        }
    }
    hand_over(subject);
    true
}

#[inline(always)]
fn successors(row: &Row, word: u64) -> u64 {
    let next = |slot: usize| {
        u64::from(row.next[slot][(word >> (8 * slot)) as usize % STATES]) << (8 * slot)
    };
    (0..SLOTS)
        .take_while(|&slot| (slot as u32) < setting!(sieve.slots))
        .fold(0, |all, slot| all | next(slot))
}

/// Has the monitors in user space take over, with this probe's record.
#[inline(always)]
pub(crate) fn hand_over(subject: &Subject) {
    if setting!(sieve.slots) != 0 {
        let word = shared!(subject.process => inline);
        word.or(OUTLINE);
        subject.show(word.get());
    }
}

/// An event has gone by without a step.
#[inline(always)]
pub(crate) fn miss(process: *mut Process) {
    if setting!(sieve.slots) != 0 {
        shared!(process => missed).or(missed::INLINE);
        shared!(process => inline).or(OUTLINE);
    }
}

/// A record that showed this word is lost. If a monitor needed it, that must learn of the gap.
#[inline(always)]
pub(crate) fn lose(process: *mut Process, shown: u64) {
    let awake = shown & !(shown << 1) & OUTLINE;
    if setting!(sieve.slots) != 0 && awake != 0 {
        // What a verdict would have made needless is needed after all, and may have been left out.
        let deciding = shown & DECIDING;
        shared!(process => missed)
            .or(missed::inline(awake) | if deciding == 0 { 0 } else { missed::TRANSFERS });
        shared!(process => inline).or(deciding << 2);
        shared!(process => inline).and(!(deciding << 1));
    }
}

//! Two bits for each process id. One says that the process may be traced, which saves all other processes
//! a look-up in a hash map. The other says that it has lost a record, which saves user space a walk of that map.

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use tracer_ebpf::maps::PROCESS_IDS;

use super::atomic::shared;
use super::kernel::{KernelPointer, offset};
use super::maps::setting;

#[repr(C)]
struct Word(u64);

#[map]
static TRACED: Array<Word> = Array::with_max_entries(PROCESS_IDS / u64::BITS, 0);

#[map]
static LOSSY: Array<Word> = Array::with_max_entries(PROCESS_IDS / u64::BITS, BPF_F_MMAPABLE);

#[inline(always)]
pub(crate) fn may_be_traced(task: KernelPointer) -> bool {
    let tgid: u32 = task.get(offset!(task_tgid));
    setting!(has_cgroup) != 0
        || TRACED.get(tgid / u64::BITS).is_some_and(|word| word.0 >> (tgid % u64::BITS) & 1 == 1)
}

/// Sets or clears a process's bit. Set it before adding the process to the map, and clear it after
/// removal.
#[inline(always)]
pub(crate) fn mark(tgid: u32, is_traced: bool) {
    set(&TRACED, tgid, is_traced);
    if !is_traced {
        set(&LOSSY, tgid, false);
    }
}

/// Notes that a process has lost a record. Not inlined, to keep the caller's stack frame small.
#[inline(never)]
pub(crate) fn mark_lossy(tgid: u32) {
    set(&LOSSY, tgid, true);
}

#[inline(always)]
fn set(bits: &Array<Word>, tgid: u32, value: bool) {
    if let Some(word) = bits.get_ptr_mut(tgid / u64::BITS) {
        let (word, bit) = (shared!(word => 0), 1 << (tgid % u64::BITS));
        if value { word.or(bit) } else { word.and(!bit) }
    }
}

//! A bit for each process that may be traced, which saves all other processes a look-up in a hash map.

use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;

use super::atomic::shared;
use super::kernel::{KernelPointer, offset};
use super::maps::setting;

/// `PID_MAX_LIMIT`
const IDS: u32 = 1 << 22;

#[repr(C)]
struct Word(u64);

#[map]
static TRACED: Array<Word> = Array::with_max_entries(IDS / u64::BITS, 0);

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
    if let Some(word) = TRACED.get_ptr_mut(tgid / u64::BITS) {
        let (word, bit) = (shared!(word => 0), 1 << (tgid % u64::BITS));
        if is_traced { word.or(bit) } else { word.and(!bit) }
    }
}

//! The maps. User space sets the sizes that are given as 1 here.

use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC};
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, HashMap, LruHashMap, PerCpuArray, RingBuf};
use tracer_ebpf::maps::{Activity, Control, Process, Settings};

use crate::descriptor::OpenFile;
use crate::payload::Scratch;

#[unsafe(no_mangle)]
// SAFETY: `Settings` is plain integers.
pub(crate) static SETTINGS: Settings = unsafe { core::mem::zeroed() };

/// Reads a setting. The verifier knows its value, and prunes and checks accesses by it.
macro_rules! setting {
    ($($field:ident).+) => {{
        let field = &raw const $crate::maps::SETTINGS.$($field).+;
        // SAFETY: it points into a static. Being volatile keeps the placeholder from being folded in.
        unsafe { field.read_volatile() }
    }};
}
pub(crate) use setting;

#[map]
pub(crate) static RING: RingBuf = RingBuf::with_byte_size(1, 0);

#[map]
pub(crate) static PROCESSES: HashMap<u32, Process> = HashMap::with_max_entries(1, 0);

/// Processes whose exit record was lost, by serial, until user space collects them.
#[map]
pub(crate) static TOMBS: HashMap<u32, Process> = HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);

/// By kernel address. The kernel reuses addresses, so few are ever in use, and the stale go first.
#[map]
pub(crate) static FILES: LruHashMap<u64, OpenFile> = LruHashMap::with_max_entries(1 << 16, 0);

#[map]
pub(crate) static CONTROL: Array<Control> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
pub(crate) static ACTIVITY: Array<Activity> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// One for each program that copies bytes. The kernel never nests a program within itself on a CPU.
#[map]
pub(crate) static SCRATCH: PerCpuArray<Scratch> = PerCpuArray::with_max_entries(2, 0);

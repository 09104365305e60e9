//! The maps. User space sets the sizes that are given as 1 here.

use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC};
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, CgroupArray, HashMap, LruHashMap, RingBuf};
use tracer_ebpf::filter::FilterTests;
use tracer_ebpf::maps::{
    Activity, CaptureConfig, Control, ProbeSettings, RINGS, TracedProcess, WakeupRequest,
};
use tracer_ebpf::record::missed;

use super::scratch::Scratch;

#[unsafe(no_mangle)]
// SAFETY: `ProbeSettings` is plain integers, so zeros are valid.
pub(crate) static SETTINGS: ProbeSettings = unsafe { core::mem::zeroed() };

#[unsafe(no_mangle)]
// SAFETY: `FilterTests` is plain integers, so zeros are valid.
pub(crate) static FILTER_TESTS: FilterTests = unsafe { core::mem::zeroed() };

/// Reads a setting. The verifier knows the value, and uses it to prune branches and check accesses.
macro_rules! setting {
    (filter.$($field:tt)+) => { $crate::base::maps::setting!(in FILTER_TESTS.$($field)+) };
    ($($field:ident).+) => { $crate::base::maps::setting!(in SETTINGS.$($field).+) };
    (in $($place:tt)+) => {{
        let field = &raw const $crate::base::maps::$($place)+;
        // SAFETY: `field` points into a static. A volatile read keeps the placeholder from being
        // folded in.
        unsafe { field.read_volatile() }
    }};
}
pub(crate) use setting;

/// Defines the rings, and `ring_of`. A map of maps would be neater, but each insertion into such a
/// map waits for an RCU grace period.
macro_rules! rings {
    ($($index:literal $name:ident)*) => {
        $(#[map] static $name: RingBuf = RingBuf::with_byte_size(4096, 0);)*

        /// The ring that carries the records for `tracer`, and the ring's index.
        #[inline(always)]
        pub(crate) fn ring_of(tracer: u32) -> (&'static RingBuf, u32) {
            let index = tracer.checked_rem(setting!(rings)).unwrap_or(0);
            // `at_most` keeps the optimiser from making these tests a table of pointers, which BPF
            // cannot have.
            $(if $index < setting!(rings) && crate::base::atomic::at_most::<15>(index) == $index { return (&$name, index); })*
            (&RING_0, 0)
        }
    };
}
rings!(1 RING_1 2 RING_2 3 RING_3 4 RING_4 5 RING_5 6 RING_6 7 RING_7 8 RING_8 9 RING_9 10 RING_10 11 RING_11 12 RING_12 13 RING_13 14 RING_14 15 RING_15);

#[map]
static RING_0: RingBuf = RingBuf::with_byte_size(1, 0);

#[map]
pub(crate) static CGROUP: CgroupArray = CgroupArray::with_max_entries(1, 0);

#[map]
pub(crate) static PROCESSES: HashMap<u32, TracedProcess> = HashMap::with_max_entries(1, 0);

/// Processes whose exit record was lost, by serial, until user space collects them.
#[map]
pub(crate) static LOST_EXITS: HashMap<u32, TracedProcess> =
    HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);

/// The processes that ended most recently while a cgroup is watched, by their id and kernel address.
#[map]
pub(crate) static ENDED: LruHashMap<[u64; 2], u8> = LruHashMap::with_max_entries(1 << 12, 0);

#[map]
pub(crate) static CONTROL: Array<Control> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
pub(crate) static ACTIVITY: Array<Activity> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[map]
pub(crate) static WAKEUP_REQUESTS: Array<WakeupRequest> =
    Array::with_max_entries(RINGS.len() as u32, BPF_F_MMAPABLE);

#[map]
pub(crate) static SCRATCH: Array<Scratch> = Array::with_max_entries(1, 0);

#[map]
static CONFIG: Array<CaptureConfig> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[inline(always)]
pub(crate) fn config() -> CaptureConfig {
    CONFIG.get(0).copied().unwrap_or_default()
}

/// Whether records of this kind are to be written.
#[inline(always)]
pub(crate) fn is_wanted(kind: u32) -> bool {
    config().records & missed::record(kind) != 0
}

//! Reading memory without faulting, and the few facts of a task that several probes need.

use core::ffi::c_void;

use aya_ebpf::helpers::{bpf_get_current_task_btf, bpf_loop, generated};
use bytemuck::Pod;

/// The offset of a kernel field. See [`tracer_ebpf::offsets`].
macro_rules! offset {
    ($field:ident) => {
        u64::from($crate::maps::setting!(offsets.$field))
    };
}
pub(crate) use offset;

/// The value at a kernel address, or zero if it cannot be read.
#[inline(always)]
pub(crate) fn read<T: Pod>(address: u64) -> T {
    let mut value = core::mem::MaybeUninit::<T>::uninit();
    // SAFETY: the helper checks the address, and fills `value` either way, with zeros on failure.
    unsafe {
        generated::bpf_probe_read_kernel(
            value.as_mut_ptr().cast(),
            size_of::<T>() as u32,
            address as *const c_void,
        );
        value.assume_init()
    }
}

/// The value at an address of the current process, unless its page is not in memory.
#[inline(always)]
pub(crate) fn read_user<T: Pod>(address: u64) -> Option<T> {
    let mut value = core::mem::MaybeUninit::<T>::uninit();
    // SAFETY: the helper checks the address, and fills `value` either way.
    unsafe {
        let status = generated::bpf_probe_read_user(
            value.as_mut_ptr().cast(),
            size_of::<T>() as u32,
            address as *const c_void,
        );
        (status == 0).then_some(value.assume_init())
    }
}

/// Calls `round` up to `count` times, until it returns non-zero.
///
/// The verifier follows a loop until its state repeats, so what changes from round to round
/// belongs in a map, not in `state`.
#[inline(always)]
pub(crate) fn repeat<T>(count: u32, round: extern "C" fn(u32, &mut T) -> u64, state: &mut T) {
    // SAFETY: the helper passes `state` on to `round`, whose type matches, and keeps neither.
    unsafe { bpf_loop(count, round as *mut c_void, core::ptr::from_mut(state).cast(), 0) };
}

/// A pointer whose type the verifier knows, so that fields are loaded without a helper's cost.
#[derive(Clone, Copy)]
pub(crate) struct Typed(pub(crate) *const u8);

impl Typed {
    #[inline(always)]
    pub(crate) fn current_task() -> Self {
        // SAFETY: the helper has no preconditions.
        Self(unsafe { bpf_get_current_task_btf() }.cast())
    }

    #[inline(always)]
    pub(crate) fn get<T: Pod>(self, offset: u64) -> T {
        // SAFETY: the verifier checks the access against BTF, and a load that faults gives zero.
        unsafe { self.0.add(offset as usize).cast::<T>().read_volatile() }
    }

    #[inline(always)]
    pub(crate) fn follow(self, offset: u64) -> Self {
        Self(self.get::<u64>(offset) as *const u8)
    }
}

/// The id of `task` in the pid namespace at `level`, which must be its own or one around it.
#[inline(always)]
pub(crate) fn thread_id(task: Typed, level: u64) -> u32 {
    if level == 0 {
        return task.get(offset!(task_tid));
    }
    id_at_level(task.0 as u64, level)
}

/// As [`thread_id`], for the task at an address.
#[inline(always)]
pub(crate) fn id_at_level(task: u64, level: u64) -> u32 {
    /// `struct upid` is an id and a pointer.
    const UPID_SIZE: u64 = 16;
    let pid: u64 = read(task + offset!(task_pid));
    read(pid + offset!(pid_numbers) + level * UPID_SIZE)
}

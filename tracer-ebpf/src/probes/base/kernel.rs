//! Reading memory without faulting, and the few facts of a task that several probes need.

use core::ffi::c_void;

use aya_ebpf::helpers::{bpf_get_current_task_btf, bpf_loop, bpf_task_pt_regs, generated};
use bytemuck::Pod;
use tracer_ebpf::maps::Control;
use tracer_ebpf::offsets::CAST_PLACEHOLDER;

use super::atomic::shared;
use super::maps::setting;

/// The flag of a task that is ending.
pub(crate) const PF_EXITING: u32 = 0x4;

/// The offset of a kernel field. See [`tracer_ebpf::offsets`].
macro_rules! offset {
    ($field:ident) => {
        u64::from($crate::base::maps::setting!(offsets.$field))
    };
}
pub(crate) use offset;

/// The offset of a field that some kernels lack.
macro_rules! optional_offset {
    ($field:ident) => {
        $crate::base::kernel::offset!($field).checked_sub(1)
    };
}
pub(crate) use optional_offset;

/// Whether [`load`] is cheaper than a copy.
#[inline(always)]
pub(crate) fn has_direct_loads() -> bool {
    setting!(words_type) != 0
}

/// As [`read`] for up to two words, but several times faster on most kernels. It takes more code, so it is
/// for the path of each transfer.
#[inline(always)]
pub(crate) fn load<T: Pod>(address: u64) -> T {
    const { assert!(size_of::<T>() <= 2 * size_of::<u64>()) };
    match setting!(words_type) {
        0 => read(address),
        // SAFETY: with this setting, user space has linked the call to `bpf_rdonly_cast`, which has this
        // signature. The verifier checks the load, and a load that faults gives zero.
        words => unsafe {
            let cast: extern "C" fn(u64, u32) -> *const T =
                core::mem::transmute(CAST_PLACEHOLDER as usize);
            cast(address, words).read_volatile()
        },
    }
}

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

/// Two pointers or sizes of the current process, each of `word` bytes.
#[inline(always)]
pub(crate) fn read_words(address: u64, word: u32) -> Option<[u64; 2]> {
    if word == 4 {
        read_user::<[u32; 2]>(address).map(|words| words.map(u64::from))
    } else {
        read_user(address)
    }
}

/// Copies from the current process, and gives whether all of it was in memory.
///
/// # Safety
///
/// There must be room for `len` bytes at `to`.
#[inline(always)]
pub(crate) unsafe fn copy_from_user(to: *mut u8, len: u32, address: u64) -> bool {
    // SAFETY: the caller vouches for `to`, and the helper checks the address.
    unsafe { generated::bpf_probe_read_user(to.cast(), len, address as *const c_void) == 0 }
}

/// Copies from the kernel, with zeros on failure.
///
/// # Safety
///
/// There must be room for `len` bytes at `to`.
#[inline(always)]
pub(crate) unsafe fn copy_from_kernel(to: *mut u8, len: u32, address: u64) {
    // SAFETY: the caller vouches for `to`, and the helper checks the address.
    unsafe { generated::bpf_probe_read_kernel(to.cast(), len, address as *const c_void) };
}

/// Copies a string of the current process, and gives its length unless it is unreadable or too long.
#[inline(always)]
pub(crate) fn copy_string(to: &mut [u8], address: u64) -> Option<u32> {
    // SAFETY: the helper writes no more than the slice's length, and checks the address.
    let size = unsafe {
        generated::bpf_probe_read_user_str(
            to.as_mut_ptr().cast(),
            to.len() as u32,
            address as *const c_void,
        )
    };
    // The size counts the NUL, but older kernels give 0 for an empty string.
    Some(u32::try_from(size).ok().filter(|&size| (size as usize) < to.len())?.saturating_sub(1))
}

/// Calls `round` up to `count` times through `bpf_loop`, until it returns non-zero.
///
/// The verifier follows a loop until its state repeats, so what changes from round to round
/// belongs in a map, not in `state`.
#[inline(always)]
pub(crate) fn repeat<T>(count: u32, round: extern "C" fn(u32, &mut T) -> u64, state: &mut T) {
    // SAFETY: the helper passes `state` on to `round`, whose type matches, and keeps neither.
    unsafe { bpf_loop(count, round as *mut c_void, core::ptr::from_mut(state).cast(), 0) };
}

/// As [`repeat`], for a `state` that is already on the stack and is only read. This saves stack, of which
/// a chain of calls has 512 bytes, with each frame rounded up to 32 on Linux 6.1.
#[inline(always)]
pub(crate) fn repeat_with<T>(count: u32, round: extern "C" fn(u32, &T) -> u64, state: &T) {
    // SAFETY: the helper passes `state` on to `round`, which does not write to it, and keeps neither.
    unsafe {
        bpf_loop(count, round as *mut c_void, core::ptr::from_ref(state).cast_mut().cast(), 0)
    };
}

/// A pointer whose type the verifier knows, so that fields are loaded without a helper's cost.
#[derive(Clone, Copy)]
pub(crate) struct KernelPointer(pub(crate) *const u8);

impl KernelPointer {
    #[inline(always)]
    pub(crate) fn current_task() -> Self {
        // SAFETY: the helper has no preconditions.
        Self(unsafe { bpf_get_current_task_btf() }.cast())
    }

    /// The registers that the current task had in user space.
    #[inline(always)]
    pub(crate) fn current_registers() -> Self {
        // SAFETY: the helper takes any pointer that the verifier knows to be a task.
        Self(unsafe { bpf_task_pt_regs(bpf_get_current_task_btf()) } as *const u8)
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

/// Whether `task` is the first thread of its process.
#[inline(always)]
pub(crate) fn is_leader(task: KernelPointer) -> bool {
    task.get::<u32>(offset!(task_tid)) == task.get(offset!(task_tgid))
}

/// The id of `task` in the pid namespace at `level`, which must be the task's namespace or an ancestor.
#[inline(always)]
pub(crate) fn thread_id(task: KernelPointer, level: u64) -> u32 {
    if level == 0 {
        return task.get(offset!(task_tid));
    }
    id_at_level(task.0 as u64, level)
}

/// `struct upid` is an id and a pointer to its namespace.
const UPID_SIZE: u64 = 16;

/// As [`thread_id`], for the task at an address.
#[inline(always)]
pub(crate) fn id_at_level(task: u64, level: u64) -> u32 {
    let pid: u64 = load(task + offset!(task_pid));
    load(pid + offset!(pid_numbers) + level * UPID_SIZE)
}

/// The task's pid namespace, or its ancestor, at `level`. Returns 0 if the task is not nested so deeply.
#[inline(always)]
pub(crate) fn namespace_at_level(task: u64, level: u64) -> u64 {
    let pid: u64 = read(task + offset!(task_pid));
    if u64::from(read::<u32>(pid + offset!(pid_level))) < level {
        return 0;
    }
    read(pid + offset!(pid_numbers) + level * UPID_SIZE + UPID_SIZE / 2)
}

/// The id of any task in Onlooker's pid namespace, or 0 if it has none there.
#[inline(always)]
pub(crate) fn visible_id(task: u64, control: *mut Control) -> u32 {
    let level = shared!(control => level).get();
    let is_inside = namespace_at_level(task, level) == shared!(control => namespace).get();
    if is_inside { id_at_level(task, level) } else { 0 }
}

/// Whether the `si_code` of a SIGCHLD says that the child has exited, was killed or dumped core.
#[inline(always)]
pub(crate) fn ends_child(code: i32) -> bool {
    (1..=3).contains(&code)
}

#[inline(always)]
pub(crate) fn has_signal(set: u64, signal: u32) -> bool {
    set >> (signal - 1) & 1 == 1
}

/// The current task's table of descriptors.
#[inline(always)]
pub(crate) fn descriptors() -> KernelPointer {
    KernelPointer::current_task().follow(offset!(task_files)).follow(offset!(files_table))
}

/// The address of the open file at `fd`, or 0.
#[inline(always)]
pub(crate) fn file_at(fd: u32) -> u64 {
    let table = descriptors();
    if fd >= table.get(offset!(table_len)) {
        return 0;
    }
    load(table.get::<u64>(offset!(table_files)) + u64::from(fd) * size_of::<u64>() as u64)
}

/// How many perf events the task at this address has. The count is of no use before Linux 6.2.
#[inline(always)]
pub(crate) fn perf_events(task: u64) -> u32 {
    match (optional_offset!(task_perf_events), optional_offset!(perf_event_count)) {
        (Some(context), Some(count)) => read(read::<u64>(task + context) + count),
        _ => 0,
    }
}

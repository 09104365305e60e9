//! Programs on tracepoints that a kernel may preempt, and how they get their arguments.
//!
//! From Linux 7.0 a task can be preempted inside a BTF tracepoint's program, and the kernel then
//! skips that program for every other task on the CPU. A program that is attached through a perf
//! event runs with preemption off, but is not given the tracepoint's pointers. Each of these
//! programs can be loaded either way, and the verifier drops the code for the other way.

use core::ffi::c_void;

use aya_ebpf::EbpfContext;
use aya_ebpf::helpers::bpf_get_current_task;
use aya_ebpf::macros::{map, raw_tracepoint};
use aya_ebpf::maps::HashMap;
use aya_ebpf::programs::{BtfTracePointContext, RawTracePointContext};

use super::kernel::{KernelPointer, optional_offset, read};
use super::maps::setting;

/// Defines a program that can be loaded for a BTF tracepoint or for a perf event.
macro_rules! tracepoint {
    ($(#[$doc:meta])* on $tracepoint:literal fn $name:ident($arguments:ident: &TracepointArguments) $body:block) => {
        $(#[$doc])*
        #[unsafe(no_mangle)]
        #[unsafe(link_section = concat!("tp_btf/", $tracepoint))]
        extern "C" fn $name(context: *mut core::ffi::c_void) -> u32 {
            // The stack of Linux 6.1 has no room for another frame.
            #[inline(always)]
            fn body($arguments: &TracepointArguments) $body

            body(&TracepointArguments::new(context));
            // A BTF tracepoint's program must return 0. A perf event's program must not, since 0
            // would hide the event from other tracers.
            $crate::base::maps::setting!(uses_perf)
        }
    };
}
pub(crate) use tracepoint;

/// The pointer that a task's fork or exec has saved for a perf event's program, by the task's address.
#[map]
static POINTERS: HashMap<u64, u64> = HashMap::with_max_entries(1, 0);

/// Runs on `task_newtask`, shortly before `sched_process_fork`.
#[raw_tracepoint]
pub(crate) fn leave_child(context: RawTracePointContext) {
    _ = POINTERS.insert(current_task(), context.arg::<u64>(0), 0);
}

/// Runs on `sched_prepare_exec`, which `sched_process_exec` follows unless the process dies.
#[raw_tracepoint]
pub(crate) fn leave_program(context: RawTracePointContext) {
    _ = POINTERS.insert(current_task(), context.arg::<u64>(1), 0);
}

/// Removes and returns the pointer that the current task has saved, or returns 0.
#[inline(never)]
fn take_pointer() -> u64 {
    let task = current_task();
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let pointer = unsafe { POINTERS.get(task) }.copied().unwrap_or(0);
    _ = POINTERS.remove(task);
    pointer
}

/// Removes the pointer that the current task has saved, since the task is ending and no program will.
#[inline(always)]
pub(crate) fn discard_pointer() {
    if uses_perf() {
        take_pointer();
    }
}

#[inline(always)]
fn current_task() -> u64 {
    // SAFETY: the helper has no preconditions.
    unsafe { bpf_get_current_task() }
}

#[inline(always)]
fn uses_perf() -> bool {
    setting!(uses_perf) != 0
}

/// A tracepoint's arguments. Each method is valid only on the tracepoints that its comment names.
pub(crate) struct TracepointArguments(BtfTracePointContext);

impl TracepointArguments {
    #[inline(always)]
    pub(crate) fn new(context: *mut c_void) -> Self {
        Self(BtfTracePointContext::new(context))
    }

    /// `sys_enter` and `sys_exit`: the registers that the task had in user space.
    #[inline(always)]
    pub(crate) fn registers(&self) -> KernelPointer {
        if uses_perf() { KernelPointer::current_registers() } else { KernelPointer(self.0.arg(0)) }
    }

    /// `sched_process_fork`: the address of the new task, or 0 if it was not saved.
    #[inline(always)]
    pub(crate) fn child(&self) -> u64 {
        if uses_perf() { take_pointer() } else { self.number(1) }
    }

    /// `sched_process_exec`: the address of the `linux_binprm`, or 0 if it was not saved.
    #[inline(always)]
    pub(crate) fn program(&self) -> u64 {
        if uses_perf() { take_pointer() } else { self.number(2) }
    }

    /// `sched_process_exec`: the id that the thread had before the exec.
    #[inline(always)]
    pub(crate) fn former_tid(&self) -> u32 {
        /// The offset of `old_pid`, after the common header, the file name's location and the new id.
        const OLD_PID: u64 = 16;
        if uses_perf() { read(self.as_ptr() as u64 + OLD_PID) } else { self.number(1) as u32 }
    }

    /// `io_uring_submit_req`: the address of the request, or 0 if that is not known.
    #[inline(always)]
    pub(crate) fn submitted(&self) -> u64 {
        if uses_perf() { self.field(optional_offset!(submission_request)) } else { self.number(0) }
    }

    /// `io_uring_complete`: the address of the request. It is 0 if the operation goes on, as a multishot one does.
    #[inline(always)]
    pub(crate) fn completed(&self) -> u64 {
        if uses_perf() { self.field(optional_offset!(completion_request)) } else { self.number(1) }
    }

    #[inline(always)]
    fn field(&self, offset: Option<u64>) -> u64 {
        offset.map_or(0, |offset| read(self.as_ptr() as u64 + offset))
    }

    /// A BTF tracepoint's argument, without the type that the verifier would give it.
    #[inline(always)]
    fn number(&self, position: u64) -> u64 {
        read(self.as_ptr() as u64 + position * size_of::<u64>() as u64)
    }
}

impl EbpfContext for TracepointArguments {
    fn as_ptr(&self) -> *mut c_void {
        self.0.as_ptr()
    }
}

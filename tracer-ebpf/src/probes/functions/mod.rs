//! Programs that user space places on functions, one process at a time.

mod declared;
mod tls;

use aya_ebpf::EbpfContext;
use aya_ebpf::helpers::generated::{bpf_get_attach_cookie, bpf_get_func_ip, bpf_tail_call};
use aya_ebpf::macros::map;
use aya_ebpf::maps::HashMap;
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Cookie, RESULT, site_key};

use crate::base::frames::{self, Caller, Frame, FrameKey, GoStack};
use crate::base::kernel::{KernelPointer, optional_offset, read};
use crate::base::maps::{PROCESSES, setting};
use crate::base::tracee::{Probe, Tracee};

/// The cookie of each site of the trace events, by [`site_key`].
#[map]
static SITES: HashMap<u64, u64> = HashMap::with_max_entries(1, 0);

/// A thread at the start or the return of a probed function.
///
/// A return probe would crash Go, so there a plain probe is on each instruction that returns.
#[derive(Clone, Copy)]
struct Hit {
    registers: KernelPointer,
    cookie: Cookie,
    /// The top of the goroutine's stack, in Go.
    top: u64,
}

impl Hit {
    /// `None` if the probe was placed for another process, or the process's calls are not recorded.
    ///
    /// A process gets its probes just before it is attached to. The calls that begin in between are noted too,
    /// so that their returns can be recorded.
    #[inline(always)]
    fn new(context: &impl EbpfContext) -> Option<Self> {
        keep_to_own_stack(context);
        // SAFETY: the helper is given the program's context.
        let mut cookie: Cookie = bytemuck::cast(unsafe { bpf_get_attach_cookie(context.as_ptr()) });
        if cookie.flags & Cookie::INDIRECT != 0 {
            // SAFETY: the helper is given the program's context, and the map's value is copied at once.
            let own = unsafe { SITES.get(site_key(cookie.pid, bpf_get_func_ip(context.as_ptr()))) };
            cookie = bytemuck::cast(*own?);
        }
        // SAFETY: the value is read at once, and a map's values stay mapped while a program runs.
        if let Some(process) = unsafe { PROCESSES.get(frames::process() as u32) }
            && (cookie.pid != 0 && cookie.pid != process.pid || process.is_muted())
        {
            return None;
        }
        let mut hit = Self { registers: KernelPointer(context.as_ptr().cast()), cookie, top: 0 };
        if hit.is_go() {
            hit.top = hit.caller().stack_top();
        }
        Some(hit)
    }

    #[inline(always)]
    fn is_go(self) -> bool {
        self.cookie.flags & Cookie::GO != 0
    }

    #[inline(always)]
    fn caller(self) -> Caller {
        if self.is_go() {
            Caller::goroutine(self.registers.get(arch::GOROUTINE))
        } else {
            Caller::thread()
        }
    }

    #[inline(always)]
    fn arguments(self) -> Frame {
        let load = |[a, b, c, d, e, f]: [u64; 6]| {
            let get = |register| self.registers.get::<u64>(register);
            [get(a), get(b), get(c), get(d), get(e), get(f), self.top]
        };
        // Both are loaded, since the verifier refuses a choice between two addresses in the context.
        let (usual, go) = (load(arch::FUNCTION_ARGUMENTS), load(arch::GO_ARGUMENTS));
        if self.is_go() { go } else { usual }
    }

    #[inline(always)]
    fn result(self) -> u64 {
        self.registers.get(arch::RESULT)
    }

    /// Identifies the call, at its start or at its return. `space` is 0 or [`FrameKey::TLS`].
    #[inline(always)]
    fn key(self, space: u64, is_start: bool) -> FrameKey {
        let stack = self.registers.get::<u64>(arch::STACK);
        let position = if self.is_go() {
            self.top.wrapping_sub(stack)
        } else {
            stack + u64::from(is_start) * arch::RETURN_ADDRESS_SIZE
        };
        FrameKey {
            caller: self.caller(),
            position,
            function: space | u64::from(self.cookie.function),
        }
    }

    /// At the return of the call with this `key` and `frame`: where the bytes of its argument `address` are now.
    #[inline(always)]
    fn follow(self, address: u64, key: &FrameKey, frame: &Frame) -> u64 {
        let stack = GoStack { top: frame[RESULT], depth: key.position };
        if stack.top == self.top { address } else { stack.follow(address, self.top) }
    }
}

/// From Linux 6.13 on, a program gets one stack for each CPU, although a probe on a function can be preempted. Two
/// threads then overwrite each other's pointers, which crashes the kernel. A program that has a tail call keeps to its
/// thread's stack, even if the call cannot be reached.
#[inline(always)]
fn keep_to_own_stack(context: &impl EbpfContext) {
    if setting!(rings) == 0 {
        // SAFETY: there is always a ring, so the verifier removes the call.
        unsafe { bpf_tail_call(context.as_ptr(), core::ptr::null_mut(), 0) };
    }
}

/// At the start of a function: calls `lose` if the kernel will not probe its return.
#[inline(always)]
fn expect_return(lose: impl FnOnce(&Tracee)) {
    /// `MAX_URETPROBE_DEPTH`
    const DEPTH_LIMIT: u32 = 64;
    let task = KernelPointer::current_task();
    if let (Some(state), Some(depth)) =
        (optional_offset!(task_uprobes), optional_offset!(uprobes_depth))
        && read::<u32>(read::<u64>(task.0 as u64 + state) + depth) >= DEPTH_LIMIT
    {
        Tracee::with(task, Probe::Function, lose);
    }
}

//! Programs that user space places on functions, one process at a time.

mod declared;
mod tls;

use aya_ebpf::EbpfContext;
use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::helpers::generated::bpf_get_attach_cookie;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::arch;
use tracer_ebpf::functions::Cookie;
use tracer_ebpf::record::missed;

use crate::base::kernel::{KernelPointer, optional_offset, read};
use crate::base::maps::PROCESSES;
use crate::base::tracee::{Probe, Tracee};

/// The arguments of the calls that have yet to return, by thread, stack and probe.
///
/// The entries of calls that never return, because of longjmp, are eventually evicted.
#[map]
static FRAMES: LruHashMap<[u64; 3], [u64; 7]> = LruHashMap::with_max_entries(1, 0);

/// A thread at the start or the return of a probed function.
#[derive(Clone, Copy)]
struct Hit {
    registers: KernelPointer,
    cookie: Cookie,
    serial: u32,
}

impl Hit {
    /// `None` unless the probe was placed for the current process, and that process's calls are
    /// recorded.
    #[inline(always)]
    fn new(context: &impl EbpfContext) -> Option<Self> {
        // SAFETY: the helper is given the program's context.
        let cookie: Cookie = bytemuck::cast(unsafe { bpf_get_attach_cookie(context.as_ptr()) });
        // SAFETY: the value is read at once, and a map's values stay mapped while a program runs.
        let process = unsafe { PROCESSES.get((bpf_get_current_pid_tgid() >> 32) as u32) }?;
        (process.pid == cookie.pid && process.launching == 0 && process.missed & missed::ECHO == 0)
            .then_some(Self {
                registers: KernelPointer(context.as_ptr().cast()),
                cookie,
                serial: process.serial,
            })
    }

    #[inline(always)]
    fn arguments(self) -> [u64; 7] {
        let load = |[a, b, c, d, e, f]: [u64; 6]| {
            let get = |register| self.registers.get::<u64>(register);
            [get(a), get(b), get(c), get(d), get(e), get(f), 0]
        };
        // Both are loaded, since the verifier refuses a choice between two addresses in the context.
        let (usual, go) = (load(arch::FUNCTION_ARGUMENTS), load(arch::GO_ARGUMENTS));
        if self.cookie.is_go == 0 { usual } else { go }
    }

    #[inline(always)]
    fn result(self) -> u64 {
        self.registers.get(arch::RESULT)
    }

    /// At a function's start: saves `frame` for the return. `space` separates declared functions
    /// from OpenSSL's.
    #[inline(always)]
    fn push(self, space: u64, frame: &[u64; 7]) {
        _ = FRAMES.insert(self.key(space, arch::RETURN_ADDRESS_SIZE), frame, 0);
    }

    /// At a function's return: takes the frame that `push` saved, and returns whether there was one.
    #[inline(always)]
    fn pop(self, space: u64, frame: &mut [u64; 7]) -> bool {
        let key = self.key(space, 0);
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        let Some(kept) = (unsafe { FRAMES.get(key) }) else { return false };
        *frame = *kept;
        // If the entry was evicted meanwhile, the copy may be another call's frame.
        FRAMES.remove(key).is_ok()
    }

    #[inline(always)]
    fn key(self, space: u64, popped: u64) -> [u64; 3] {
        let stack = self.registers.get::<u64>(arch::STACK) + popped;
        [bpf_get_current_pid_tgid(), stack, space << 32 | u64::from(self.cookie.function)]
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

//! The least that a probe can cost, for the benchmarks to compare Onlooker's with.

#![no_std]
#![no_main]
#![expect(clippy::needless_pass_by_value, reason = "aya hands a program its context by value")]

use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::helpers::{bpf_get_current_pid_tgid, bpf_ktime_get_ns, generated};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::{HashMap, RingBuf};
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::arch::{CALL_ARGUMENTS, CALL_NUMBER};

/// `read`, `write`, `writev`, `sendto` and `recvfrom`, by their numbers on x86-64.
const TRANSFERS: u64 = 1 | 1 << 1 | 1 << 20 | 1 << 44 | 1 << 45;
const CAPTURE: u32 = 64;

#[repr(C)]
struct Record {
    time: u64,
    thread: u64,
    len: i64,
    data: [u8; CAPTURE as usize],
}

/// For each traced process, how many of its records did not fit.
#[map]
static TRACED: HashMap<u32, u64> = HashMap::with_max_entries(1024, 0);

#[map]
static RING: RingBuf = RingBuf::with_byte_size(16 << 20, 0);

/// It reads nothing, of any process.
#[btf_tracepoint(function = "sys_exit")]
fn empty(_: BtfTracePointContext) {}

#[btf_tracepoint(function = "sys_exit")]
fn floor(context: BtfTracePointContext) {
    let thread = bpf_get_current_pid_tgid();
    let Some(lost) = TRACED.get_ptr_mut((thread >> 32) as u32) else { return };
    let (registers, len) = (context.arg::<*const u64>(0), context.arg::<i64>(1));
    // SAFETY: the verifier checks each access against the layout of `pt_regs`.
    let register = |offset: u64| unsafe { registers.add((offset / 8) as usize).read() };
    let number = register(CALL_NUMBER);
    if len <= 0 || number >= 64 || TRANSFERS >> number & 1 == 0 {
        return;
    }
    let Some(mut entry) = RING.reserve::<Record>(0) else {
        // SAFETY: a map's value stays mapped while a program runs.
        return unsafe { *lost += 1 };
    };
    // SAFETY: the record is reserved, and the helper checks the address.
    unsafe {
        let record = entry.as_mut_ptr();
        ((*record).time, (*record).thread, (*record).len) = (bpf_ktime_get_ns(), thread, len);
        let (data, buffer) = (&raw mut (*record).data, register(CALL_ARGUMENTS[1]));
        generated::bpf_probe_read_user(data.cast(), CAPTURE, buffer as *const _);
    }
    entry.submit(BPF_RB_NO_WAKEUP.into());
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}

//! Signals, recorded as they are sent. A probe on delivery would miss ignored, awaited and fatal
//! signals.

use aya_ebpf::EbpfContext;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use tracer_ebpf::arch;
use tracer_ebpf::record::{Signal, kind};

use crate::base::kernel::{KernelPointer, ends_child, offset, read, visible_id};
use crate::base::ring;
use crate::base::tracee::{Probe, Tracee};
use crate::calls::kill;

/// The tracepoint's result when the queue was full, and the sender got an error.
const OVERFLOW: u32 = 3;
/// Special values of the `siginfo` pointer. Newer kernels pass `NO_INFO` for `kill` too.
const NO_INFO: u64 = 0;
const FROM_KERNEL: u64 = 1;
/// The `si_code` of kill, sigqueue and tgkill.
const SI_USER: i32 = 0;
const SI_QUEUE: i32 = -1;
const SI_TKILL: i32 = -6;
const SIGCHLD: u32 = 17;
const SA_NOCLDWAIT: u64 = 2;

/// Runs in the sender or in an interrupt, before the receiver can act on the signal.
#[btf_tracepoint(function = "signal_generate")]
pub(crate) fn signal_sent(context: BtfTracePointContext) {
    let receiver = KernelPointer(context.arg(2));
    Tracee::with(receiver, Probe::Signal, |tracee| {
        // The receiver may be ending on another CPU, which frees its entry for reuse.
        let is_current = tracee.entry().tgid == tracee.header().tgid;
        if !is_current || tracee.is_launching() || context.arg::<u32>(4) == OVERFLOW {
            return;
        }
        // This argument need not be a pointer, so it is taken as a plain number.
        let info: u64 = read(context.as_ptr() as u64 + size_of::<u64>() as u64);
        let code: i32 = read(info + offset!(info_code));
        let number = context.arg(0);
        let has_sender = match info {
            NO_INFO => kill::is_sending(number),
            FROM_KERNEL => false,
            _ => matches!(code, SI_USER | SI_QUEUE | SI_TKILL),
        };
        let sender = if has_sender {
            visible_id(
                read(KernelPointer::current_task().0 as u64 + offset!(task_leader)),
                tracee.control,
            )
        } else {
            0
        };
        let leaves_zombie = number == SIGCHLD
            && info > FROM_KERNEL
            && ends_child(code)
            && !has_children_auto_reaped(receiver);
        let child = if leaves_zombie { read(info + offset!(info_child)) } else { 0 };
        let signal = Signal { number, sender, child };
        ring::write_with::<Signal>(tracee, kind::SIGNAL, 0, |tail, _| tail.put_body(&signal));
    });
}

/// Whether the kernel reaps the task's children automatically. A task that ignores SIGCHLD needs no
/// check, since it is not sent that signal.
#[inline(always)]
fn has_children_auto_reaped(task: KernelPointer) -> bool {
    let handlers: u64 = read(task.0 as u64 + offset!(task_handlers));
    let action = handlers + offset!(handlers_actions) + u64::from(SIGCHLD - 1) * arch::ACTION_SIZE;
    read::<u64>(action + offset!(action_flags)) & SA_NOCLDWAIT != 0
}

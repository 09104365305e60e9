//! `send` and `recv`, from the return of every system call that moves bytes.

use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use aya_log_ebpf::debug;
use tracer_ebpf::record::{Transfer, kind, missed, via};

use crate::arch::{Call, Registers};
use crate::atomic::shared;
use crate::descriptor::{self, describe};
use crate::kernel::{Typed, offset, read, read_user, repeat};
use crate::maps::{SCRATCH, setting};
use crate::payload::{self, Scratch, Source};
use crate::ring;
use crate::subject::{Probe, Subject};

const MSG_PEEK: u64 = 0x2;
const MSG_TRUNC: u64 = 0x20;
const MSG_ERRQUEUE: u64 = 0x2000;
const FMODE_WRITE: u32 = 0x2;

/// The offset of `msg_iov` in a `msghdr`, which `msg_iovlen` follows.
const MSG_IOV: u64 = 16;
/// The offset of `msg_len` in an `mmsghdr`, and the size of one.
const MMSG_LEN: u64 = 56;
const MMSG_SIZE: u64 = 64;

/// One call, or one message of a call. Its bytes are at `scratch.source`.
struct Movement<'a> {
    subject: &'a Subject,
    scratch: &'a mut Scratch,
    /// For a call with several messages, where their headers are.
    messages: u64,
    flags: u64,
    fd: u32,
    sends: bool,
    spliced: bool,
}

#[btf_tracepoint(function = "sys_exit")]
pub(crate) fn syscall_exit(context: BtfTracePointContext) {
    let (task, registers) = (Typed::current_task(), Registers(Typed(context.arg(0))));
    if registers.is_foreign(task) {
        Subject::with(task, Probe::Syscall, |subject| {
            go_blind(&context, subject, missed::FOREIGN_ABI)
        });
        return;
    }
    let (Some(call), Ok(result)) =
        (Call::numbered(registers.number()), u32::try_from(context.arg::<i64>(1)))
    else {
        return;
    };
    Subject::with(task, Probe::Syscall, |subject| match call {
        _ if subject.is_muted() || registers.was_trapped(task, result) => {}
        Call::Open => descriptor::opened(result),
        Call::Asynchronous => go_blind(&context, subject, missed::ASYNC_IO),
        _ => moved(subject, call, registers.arguments(), result),
    });
}

/// From here on the process can move bytes unseen.
#[inline(always)]
fn go_blind(context: &BtfTracePointContext, subject: &Subject, cause: u16) {
    let missed = shared!(subject.process => missed);
    if missed.get() & u64::from(cause) == 0 {
        missed.or(cause.into());
        ring::write(subject, kind::NOTICE, ());
        debug!(context, "process {} can now move bytes unseen", subject.header.pid);
    }
}

#[inline(always)]
fn moved(subject: &Subject, call: Call, arguments: [u64; 4], result: u32) {
    let Some(scratch) = SCRATCH.get_ptr_mut(0) else { return };
    // SAFETY: no other program uses this slot, and this one is not nested on a CPU.
    let scratch = unsafe { &mut *scratch };
    let [fd, address, size, fourth] = arguments;
    let (sends, source, flags) = match call {
        // With no room for a byte, `read` and the vectored calls return without reaching the file.
        Call::Plain { sends: false } if size == 0 => return,
        Call::Vectored { .. } | Call::Splice { .. } if result == 0 => return,
        Call::Plain { sends } => (sends, Source::buffer(address, size), 0),
        Call::Vectored { sends } => (sends, Source::iovecs(address, size), 0),
        Call::Addressed { sends } => (sends, Source::buffer(address, size), fourth),
        Call::Message { sends } => (sends, message(address), size),
        Call::Messages { sends } => (sends, Source::default(), fourth),
        Call::VmSplice => {
            let mode: u32 = read(descriptor::file_at(fd as u32) + offset!(file_mode));
            (mode & FMODE_WRITE != 0, Source::iovecs(address, size), 0)
        }
        _ => (false, Source::default(), 0),
    };
    if !sends && flags & (MSG_PEEK | MSG_ERRQUEUE) != 0 {
        return;
    }
    scratch.source = source;
    let mut movement = Movement {
        subject,
        scratch,
        messages: address,
        flags,
        fd: fd as u32,
        sends,
        spliced: false,
    };
    match call {
        Call::Messages { .. } => repeat(result, record_message, &mut movement),
        Call::Splice { from, to } => {
            let argument = |index| {
                (match index {
                    0 => fd,
                    1 => address,
                    _ => size,
                }) as u32
            };
            movement.spliced = true;
            if let Some(from) = from {
                movement.fd = argument(from);
                record(&mut movement, result);
            }
            (movement.fd, movement.sends) = (argument(to), true);
            record(&mut movement, result);
        }
        _ => record(&mut movement, result),
    }
}

#[inline(always)]
fn message(header: u64) -> Source {
    read_user(header + MSG_IOV)
        .map_or_else(Source::default, |[iovecs, count]: [u64; 2]| Source::iovecs(iovecs, count))
}

extern "C" fn record_message(index: u32, movement: &mut Movement<'_>) -> u64 {
    let header = movement.messages + u64::from(index) * MMSG_SIZE;
    movement.scratch.source = message(header);
    match read_user(header + MMSG_LEN) {
        Some(len) => record(movement, len),
        None => movement.subject.lose(if movement.sends { kind::SEND } else { kind::RECV }),
    }
    0
}

#[inline(never)]
fn record(movement: &mut Movement<'_>, len: u32) {
    let Movement { subject, fd, sends, spliced, flags, .. } = *movement;
    let description = describe(fd, subject.control);
    if len == 0 && !description.carries_empty(sends) {
        return;
    }
    // On TCP this flag throws the bytes away, and leaves the buffer as it was.
    let discarded = !sends && flags & MSG_TRUNC != 0 && description.via == via::TCP;
    let wanted = if spliced || discarded { 0 } else { len.min(setting!(capture)) };
    ring::write_with(
        subject,
        if sends { kind::SEND } else { kind::RECV },
        wanted,
        |tail, start| {
            let captured =
                if wanted == 0 { 0 } else { payload::copy(movement.scratch, tail, start, wanted) };
            Transfer {
                conn: description.conn,
                fd,
                len,
                captured,
                via: description.via,
                spliced: spliced.into(),
            }
        },
    );
}

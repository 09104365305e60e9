//! `close`, from the start of each call that closes descriptors, while they can still be described.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Access, kind, via};

use super::call::Call;
use super::{descriptor, shutdown, waiting};
use crate::base::atomic::shared;
use crate::base::kernel::{
    copy_from_kernel, descriptors, file_at, offset, optional_offset, read, repeat,
};
use crate::base::maps::config;
use crate::base::once::verified_once;
use crate::base::ring;
use crate::base::scratch::{CHUNK, Closing};
use crate::base::tracee::{Probe, Tracee};
use crate::base::tracepoint::TracepointArguments;

const O_CLOEXEC: u32 = 0o2_000_000;
const CLOSE_RANGE_UNSHARE: u32 = 1 << 1;

/// How many of a table's entries one call may search for duplicates, which bounds its delay.
const SEARCH_BUDGET: u32 = 1 << 17;
/// How many descriptors one call may close before the rest count as lost.
const RANGE_LIMIT: u32 = 1 << 17;
/// How many entries of the table are copied at once.
const BATCH: u32 = 64;

/// Whether [`enter`] has anything to record of a call.
#[inline(always)]
pub(super) fn matters(role: Role) -> bool {
    role.closes() || role == Role::Shutdown
}

/// Records what the call that begins now will close.
#[inline(always)]
pub(super) fn enter(arguments: &TracepointArguments) {
    let Some(call) = Call::current(arguments).filter(|call| matters(call.role)) else { return };
    call.with_tracee(
        Probe::Syscall,
        #[inline(always)]
        |mut tracee| {
            let scratch = tracee.scratch();
            let [first, second, flags, ..] = scratch.arguments.map(|argument| argument as u32);
            if call.role == Role::Shutdown {
                return shutdown::begin(tracee, first);
            }
            let is_replacing = || first != second && file_at(first) != 0;
            let is_exec = call.role.execs();
            let has_other_closer = !is_exec && shared!(tracee.process => closers).add(1) > 0;
            let (first, last) = match call.role {
                Role::Close => (first, first),
                Role::Replace if is_replacing() => (second, second),
                Role::ReplaceWithFlags if flags & !O_CLOEXEC == 0 && is_replacing() => {
                    (second, second)
                }
                Role::CloseRange if flags & !CLOSE_RANGE_UNSHARE == 0 => (first, second),
                _ if is_exec => {
                    // SAFETY: a map's value stays mapped while a program runs.
                    unsafe { (*tracee.process).exec_attempt = tracee.header().time };
                    (0, u32::MAX)
                }
                _ => return,
            };
            let end = descriptors().get::<u32>(offset!(table_len)).min(last.saturating_add(1));
            let count = end.saturating_sub(first);
            scratch.closing = Closing { first, budget: SEARCH_BUDGET, is_exec, has_other_closer };
            repeat(count.min(RANGE_LIMIT), close_one, &mut tracee);
            if count > RANGE_LIMIT {
                tracee.lose(kind::CLOSE);
            }
        },
    );
}

/// Handles the return of a call that [`closing`] may have seen begin.
#[inline(always)]
pub(super) fn closed(tracee: &Tracee) {
    let closers = shared!(tracee.process => closers);
    if closers.get() > 0 {
        closers.add(1_u64.wrapping_neg());
    }
}

#[inline(always)]
fn closes_on_exec(fd: u32) -> bool {
    let bits: u8 = read(descriptors().get::<u64>(offset!(table_close_on_exec)) + u64::from(fd / 8));
    bits >> (fd % 8) & 1 == 1
}

extern "C" fn close_one(index: u32, tracee: &mut &Tracee) -> u64 {
    let Closing { first, is_exec, .. } = tracee.scratch().closing;
    let fd = first + index;
    if is_exec && !closes_on_exec(fd) {
        return 0;
    }
    if describe(tracee, fd) {
        ring::write_access(tracee, kind::CLOSE, 0);
    }
    0
}

verified_once! {
    /// Describes a descriptor that an operation of `io_uring` is to close. Gives 1 if that is to be recorded.
    pub(super) fn prepare_close(tracee: &Tracee, fd: u32) -> u64 {
        let has_other_closer = shared!(tracee.process => closers).get() > 0;
        tracee.scratch().closing = Closing { first: fd, budget: SEARCH_BUDGET, is_exec: false, has_other_closer };
        describe(tracee, fd).into()
    }
}

/// Describes `fd` as it is before `scratch.closing` closes it. Returns whether that is to be recorded.
#[inline(always)]
fn describe(tracee: &Tracee, fd: u32) -> bool {
    let is_exec = tracee.scratch().closing.is_exec;
    if config().file_closes == 0 && !descriptor::is_socket(file_at(fd)) {
        return false;
    }
    let file = descriptor::describe(tracee, fd);
    if file == 0 {
        return false;
    }
    let scratch = tracee.scratch();
    scratch.access.flags |= u16::from(is_exec) * Access::ON_EXEC;
    shutdown::describe(scratch);
    // A pipe's two ends are two files, with one `conn`.
    let is_pipe = scratch.access.via == via::PIPE;
    if is_pipe || is_shared(file) {
        let len: u32 = descriptors().get(offset!(table_len));
        if let Some(rest) = scratch.closing.budget.checked_sub(len) {
            scratch.closing.budget = rest;
            let inode = if is_pipe { read(file + offset!(file_inode)) } else { 0 };
            repeat(len, compare, &mut Search { tracee, file, inode });
        } else {
            scratch.access.flags |= Access::UNKNOWN_DUPLICATE;
        }
    } else if config().waits != 0 {
        waiting::note_close(tracee);
    }
    true
}

/// Whether anything but one descriptor may refer to `file`.
#[inline(always)]
fn is_shared(file: u64) -> bool {
    match (optional_offset!(file_count), optional_offset!(file_count_less_one)) {
        (Some(count), _) => read::<u64>(file + count) != 1,
        (_, Some(count)) => read::<u64>(file + count) != 0,
        _ => true,
    }
}

/// A search for another descriptor of the described `file`, or of `inode` unless that is 0.
struct Search<'a> {
    tracee: &'a Tracee,
    file: u64,
    inode: u64,
}

extern "C" fn compare(fd: u32, &mut Search { tracee, file, inode }: &mut Search<'_>) -> u64 {
    const ENTRY: u32 = size_of::<u64>() as u32;
    const { assert!(BATCH * ENTRY <= CHUNK) };
    let scratch = tracee.scratch();
    let batch = scratch.chunk.as_mut_ptr();
    if fd.is_multiple_of(BATCH) {
        let entries: u64 = descriptors().get(offset!(table_files));
        // SAFETY: a batch fits in the chunk. A table is made of whole batches.
        unsafe { copy_from_kernel(batch, BATCH * ENTRY, entries + u64::from(fd * ENTRY)) };
    }
    // SAFETY: the position is within the batch.
    let other: u64 = unsafe { scratch.in_chunk((fd % BATCH * ENTRY).into()) };
    if other != file
        && (inode == 0 || other == 0 || read::<u64>(other + offset!(file_inode)) != inode)
    {
        return 0;
    }
    // The descriptors that this call has been reported to close so far are still in the table.
    let is_closed = (scratch.closing.first..=scratch.access.fd).contains(&fd)
        && (!scratch.closing.is_exec || closes_on_exec(fd));
    let flag = if scratch.closing.has_other_closer {
        Access::UNKNOWN_DUPLICATE
    } else {
        Access::DUPLICATE
    };
    scratch.access.flags |= u16::from(!is_closed) * flag;
    u64::from(!is_closed)
}

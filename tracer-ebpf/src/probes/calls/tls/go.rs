//! What is particular to Go's crypto/tls, whose calls block while other goroutines go on.

use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::arch;
use tracer_ebpf::functions::GoRead;
use tracer_ebpf::record::{kind, missed};

use super::{Tie, TlsCall, record_plaintext};
use crate::base::frames::{Caller, FrameKey, GoStack};
use crate::base::in_flight;
use crate::base::kernel::{KernelPointer, offset, read, read_user, repeat};
use crate::base::once::verified_once;
use crate::base::payload::UserBytes;
use crate::base::scratch::{Rest, Scratch};
use crate::base::tracee::Tracee;
use crate::calls::timing;

/// The fewest bytes that any cipher adds to a record.
const OVERHEAD: u32 = 21;
/// How many callers of a system call are searched for the read. It is the eleventh, if nothing wraps the socket.
const CALLERS: u32 = 32;

/// A write that has yet to return.
///
/// Once the peer has its last record, another goroutine can close the socket before the write returns. So the
/// plaintext is recorded with that record, and at the return only if the write has failed.
#[derive(Clone, Copy)]
#[repr(C)]
struct Write {
    buffer: u64,
    stack: GoStack,
    len: u32,
    /// At least how much of the plaintext is still to be sent.
    unsent: u32,
}

#[map]
static WRITES: LruHashMap<Caller, Write> = LruHashMap::with_max_entries(1, 0);

/// The read of each probed program, by the address of the program's inode.
#[map]
static GO_READS: LruHashMap<u64, GoRead> = LruHashMap::with_max_entries(1, 0);

/// Notes that a goroutine begins to write `len` bytes to `session`.
#[inline(always)]
pub(crate) fn begin_write(
    caller: &Caller,
    session: u64,
    (buffer, len): (u64, u32),
    stack: GoStack,
) {
    _ = WRITES.insert(caller, Write { buffer, stack, len, unsent: len }, 0);
    let task = KernelPointer::current_task();
    if timing::times_sends(task) {
        timing::begin_threadless(task, caller.id(), Tie::of(session).conn);
    }
}

/// Ends the write of `caller`. Gives how many of its bytes have been recorded, or `u32::MAX` if that is not known.
#[inline(always)]
pub(crate) fn end_write(caller: &Caller) -> u32 {
    // SAFETY: the value is read at once, and a map's values stay mapped while a program runs.
    let write = unsafe { WRITES.get(caller) };
    let recorded = write.map_or(u32::MAX, |write| if write.unsent == 0 { write.len } else { 0 });
    if WRITES.remove(caller).is_ok() { recorded } else { u32::MAX }
}

/// Counts the described send, which a write has made. Returns whether its plaintext has yet to be recorded.
#[inline(always)]
pub(super) fn count_sent(Scratch { tls, access, .. }: &mut Scratch) -> bool {
    let Some(write) = WRITES.get_ptr_mut(tls.key.caller) else { return true };
    // SAFETY: a map's value stays mapped while a program runs, and only this goroutine uses this entry.
    let write = unsafe { &mut *write };
    if write.unsent == 0 {
        return false;
    }
    write.unsent = write.unsent.saturating_sub(access.len.saturating_sub(OVERHEAD));
    if write.unsent == 0 {
        (tls.rest, tls.written) = (Rest::RecordWrite, write.len);
    }
    true
}

/// Records the plaintext of the write whose last record the current system call has sent.
#[inline(always)]
pub(super) fn record_write(tracee: &Tracee) {
    locate_write(tracee);
    record_plaintext(tracee, kind::SEND, tracee.scratch().source.len as u32, 0);
    in_flight::free_entry(tracee.scratch().tls.key.caller.id(), 0);
}

verified_once! {
    fn locate_write(tracee: &Tracee) {
        let Scratch { tls, source, .. } = tracee.scratch();
        let caller = tls.key.caller;
        // SAFETY: the value is read at once, and a map's values stay mapped while a program runs.
        let write = unsafe { WRITES.get(caller) };
        let buffer = write.map_or(0, |write| write.stack.follow(write.buffer, caller.stack_top()));
        *source = UserBytes::buffer(buffer, tls.written.into());
        tracee.set_began(in_flight::began(caller.id()));
    }
}

/// A search up a goroutine's stack, for a return into the code from `start` to `end`.
struct Search {
    frame: u64,
    start: u64,
    end: u64,
    is_found: u64,
}

extern "C" fn go_up(_: u32, search: &mut Search) -> u64 {
    let [caller, address] = read_user(search.frame).unwrap_or([0, 0]);
    search.frame = caller;
    search.is_found = (search.start..search.end).contains(&address).into();
    search.is_found | u64::from(caller == 0)
}

verified_once! {
    /// Looks for a read that the goroutine in `scratch.tls` began before the attach, as on every idle connection.
    /// If there is one, this leaves its frame for [`super::finish_call`], and gives 1.
    pub(super) fn find_read(tracee: &Tracee) -> u64 {
        let entry = tracee.entry();
        if entry.missed & missed::BEGINNING == 0 || entry.has_execed != 0 {
            return 0;
        }
        let memory: u64 = KernelPointer::current_task().get(offset!(task_mm));
        let inode: u64 = read(read::<u64>(memory + offset!(mm_exe)) + offset!(file_inode));
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        let Some(&GoRead { start, len, function }) = (unsafe { GO_READS.get(inode) }) else { return 0 };
        let Scratch { tls, invocation, .. } = tracee.scratch();
        tls.key.function = FrameKey::TLS | u64::from(function);
        let start = start + read::<u64>(memory + offset!(mm_code_start));
        let frame = KernelPointer::current_registers().get(arch::FRAME);
        let mut search = Search { frame, start, end: start + u64::from(len), is_found: 0 };
        repeat(CALLERS, go_up, &mut search);
        // The read's return address follows its frame, and then come the arguments that it has saved.
        let stack = search.frame + 8;
        let [session, buffer] = read_user(stack + arch::RETURN_ADDRESS_SIZE).unwrap_or([0, 0]);
        if search.is_found == 0 || session == 0 {
            return 0;
        }
        let top = tls.key.caller.stack_top();
        (tls.session, tls.key.position) = (session, top.wrapping_sub(stack));
        invocation.values = [session, buffer, 0, 0, 0, TlsCall::NONE.0, top];
        tls.rest = Rest::NoteRead;
        1
    }
}

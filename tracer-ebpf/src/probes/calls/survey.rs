//! Looks at the sockets of a traced process, on Onlooker's behalf. A process that is frozen makes no calls, so
//! nothing else would show what waits for it.
//!
//! The process runs on meanwhile, and can free whatever is being read. A read cannot fault, and what has been
//! read counts only if it is still in place afterwards.

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::{map, raw_tracepoint};
use aya_ebpf::maps::Array;
use aya_ebpf::programs::RawTracePointContext;
use bytemuck::Zeroable;
use tracer_ebpf::record::{Access, state, via};
use tracer_ebpf::survey::{Survey, SurveyedSocket};

use super::socket::{self, SOCK_STREAM};
use super::{descriptor, waiting};
use crate::base::atomic::{at_most, shared};
use crate::base::kernel::{copy_from_kernel, offset, read, repeat};
use crate::base::maps::PROCESSES;
use crate::base::position;
use crate::base::scratch::Scratch;

/// How many descriptors one run looks at, which bounds how long it holds its CPU.
const DESCRIPTORS: u32 = 1024;
/// How many threads are tried for the table of descriptors, which a thread that has ended lacks.
const THREADS: usize = 4;
const TCP_CLOSE: u8 = 7;
const TCP_CLOSE_WAIT: u8 = 8;

#[map]
static SURVEY: Array<Survey> = Array::with_max_entries(1, BPF_F_MMAPABLE);
#[map]
static SURVEY_SCRATCH: Array<Scratch> = Array::with_max_entries(1, 0);

struct Run<'a> {
    survey: &'a mut Survey,
    scratch: &'a mut Scratch,
    /// The address of the process's array of files.
    files: u64,
    first: u32,
    /// Whether a thread is in a `close`, whose event comes before its descriptor is gone.
    is_closing: u32,
}

/// `(tgid, serial, first)`: fills `SURVEY` with the process's sockets, from the descriptor `first` on.
#[raw_tracepoint]
pub(crate) fn survey(context: RawTracePointContext) {
    let (Some(survey), Some(scratch)) = (SURVEY.get_ptr_mut(0), SURVEY_SCRATCH.get_ptr_mut(0))
    else {
        return;
    };
    // SAFETY: a map's value stays mapped while a program runs, and user space runs this one under a lock.
    let (survey, scratch) = unsafe { (&mut *survey, &mut *scratch) };
    (survey.count, survey.next) = (0, 0);
    let (tgid, first) = (context.arg::<u64>(0) as u32, context.arg::<u64>(2) as u32);
    let Some(process) = PROCESSES.get_ptr_mut(tgid) else { return };
    // SAFETY: a map's value stays mapped while a program runs.
    let (serial, launching, signal) =
        unsafe { ((*process).serial, (*process).launching, (*process).signal) };
    if u64::from(serial) != context.arg::<u64>(1) || launching != 0 {
        return;
    }
    let is_closing = (shared!(process => closers).get() != 0).into();
    let table: u64 = read(files_of(signal, tgid) + offset!(files_table));
    let left = read::<u32>(table + offset!(table_len)).saturating_sub(first);
    if left > DESCRIPTORS {
        survey.next = u64::from(first) + u64::from(DESCRIPTORS);
    }
    let files = read(table + offset!(table_files));
    repeat(left.min(DESCRIPTORS), examine, &mut Run { survey, scratch, files, first, is_closing });
}

/// The `files_struct` of the process that has this `signal_struct`, or 0.
#[inline(always)]
fn files_of(signal: u64, tgid: u32) -> u64 {
    let mut link = signal + offset!(signal_threads);
    for _ in 0..THREADS {
        link = read(link);
        let task = link.wrapping_sub(offset!(task_thread_link));
        let files: u64 = read(task.wrapping_add(offset!(task_files)));
        if files != 0 && read::<u32>(task.wrapping_add(offset!(task_tgid))) == tgid {
            return files;
        }
    }
    0
}

extern "C" fn examine(index: u32, run: &mut Run<'_>) -> u64 {
    const LAST: u32 = Survey::SOCKETS as u32 - 1;
    let fd = run.first + index;
    let count = run.survey.count as u32;
    if count > LAST {
        run.survey.next = fd.into();
        return 1;
    }
    let place = run.files + u64::from(fd) * size_of::<u64>() as u64;
    let file: u64 = read(place);
    let Some(conn) = Some(file).filter(|&file| file != 0).and_then(descriptor::socket_number)
    else {
        return 0;
    };
    let (scratch, sock) =
        (&mut *run.scratch, read(read::<u64>(file + offset!(file_private)) + offset!(socket_sock)));
    scratch.access = Access { conn, fd, flags: Access::NUMBERED, ..Access::zeroed() };
    socket::describe(scratch, sock);
    // SAFETY: the index is within the array.
    let found = unsafe { run.survey.sockets.get_unchecked_mut(at_most::<LAST>(count) as usize) };
    (found.oldest, found.taken, found.queued, found.drops) = (0, 0, 0, 0);
    match scratch.access.via {
        via::TCP if waiting::is_listening(sock) => tcp_listener(scratch, found),
        via::TCP if waiting::is_tcp(sock) => tcp_connection(scratch, found, run.is_closing != 0),
        via::UNIX if socket::is_connection(scratch) => unix(scratch, found),
        _ => return 0,
    }
    let is_news =
        found.queued > 0 || scratch.access.state & (state::LISTENING | state::SHUT_BY_PEER) != 0;
    if is_news && read::<u64>(place) == file && descriptor::socket_number(file) == Some(conn) {
        found.access = scratch.access;
        let (to, len) = (found.addresses.as_mut_ptr(), size_of_val(&found.addresses) as u32);
        // SAFETY: `len` is the size of the destination.
        unsafe { copy_from_kernel(to, len, scratch.names.as_ptr() as u64) };
        run.survey.count = u64::from(count) + 1;
    }
    0
}

#[inline(always)]
fn tcp_listener(Scratch { access, sock, .. }: &mut Scratch, found: &mut SurveyedSocket) {
    let queue = waiting::queue_of(*sock);
    let oldest = || read::<u64>(queue + offset!(listener_first));
    let (request, port) = (oldest(), |sock| read::<u16>(sock + offset!(inet_port)));
    let child: u64 = read(request + offset!(request_sock));
    let waited = waiting::since(child + offset!(tcp_last_sent));
    if request != 0 && port(child) == port(queue) && oldest() == request {
        access.waited = waited;
    }
    access.state |= state::LISTENING;
    access.len = read(queue + offset!(sock_unaccepted));
    found.drops = read::<u32>(queue + offset!(sock_drops)).into();
}

#[inline(always)]
fn tcp_connection(scratch: &mut Scratch, found: &mut SurveyedSocket, is_closing: bool) {
    let sock = scratch.sock;
    // A close that has been reported must not be followed by the socket's hangup.
    let is_ended = matches!(read(sock + offset!(sock_state)), TCP_CLOSE | TCP_CLOSE_WAIT);
    if is_ended && !is_closing && scratch.access.peer > 0 && socket::has_stopped_receiving(scratch)
    {
        scratch.access.state |= state::SHUT_BY_PEER;
    }
    found.taken = read(sock + offset!(tcp_read));
    scratch.access.len = waiting::unread_bytes(scratch);
    if scratch.access.len > 0 && is_awaited(scratch) {
        found.queued = scratch.access.len;
        scratch.access.waited = waiting::since(sock + offset!(tcp_last_received));
    }
}

#[inline(always)]
fn unix(scratch: &mut Scratch, found: &mut SurveyedSocket) {
    let (sock, is_listening) = (scratch.sock, waiting::is_listening(scratch.sock));
    let queued = || read::<u32>(sock + offset!(sock_queued));
    if !is_listening
        && (queued() == 0 || scratch.socket_type != SOCK_STREAM || !is_awaited(scratch))
    {
        return;
    }
    // In this order, an item that is taken meanwhile makes the wait seem shorter, and not longer.
    found.taken = waiting::taken_from(scratch.access.conn);
    found.oldest = read(sock + offset!(sock_first_queued));
    found.queued = if is_listening { queued() } else { queued().min(1) };
    if is_listening {
        scratch.access.state |= state::LISTENING;
        scratch.access.len = found.queued;
    }
}

/// Whether the bytes in the described connection are a client's, and that client has left room for an answer.
#[inline(always)]
fn is_awaited(scratch: &Scratch) -> bool {
    scratch.access.flags & Access::ACCEPTED != 0 && !position::is_full(scratch.sock)
}

//! Ties OpenSSL's sessions to sockets, by the system calls that a thread makes inside OpenSSL.
//!
//! Reading the descriptor out of the session would depend on the version of OpenSSL, and fail
//! for a program that brings its own transport.

use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use bytemuck::{Pod, Zeroable};
use tracer_ebpf::record::Access;

use super::descriptor::is_socket;
use crate::base::kernel::file_at;
use crate::base::payload;
use crate::base::tracee::Tracee;

/// A call of an OpenSSL function that a thread is inside.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct OpenSslCall {
    pub(crate) session: u64,
    /// One more than the descriptor of the last socket that the thread has used in this call, or 0.
    pub(crate) socket: u32,
    /// Non-zero if the function writes plaintext.
    pub(crate) writes: u32,
}

/// The socket that an OpenSSL session last used.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct SessionSocket {
    pub(crate) conn: u64,
    pub(crate) fd: u64,
}

/// The OpenSSL call that each thread is inside, keyed by thread.
#[map]
pub(crate) static BUSY: LruHashMap<u64, OpenSslCall> = LruHashMap::with_max_entries(1, 0);

/// The connections on which a process moves a session's ciphertext itself, by `conn`.
#[map]
static SOCKETS: LruHashMap<u64, u8> = LruHashMap::with_max_entries(1, 0);

/// Notes that the thread has tried to move bytes through `fd`, if it is inside OpenSSL and `fd` is
/// a socket.
#[inline(always)]
pub(super) fn note_use(fd: u32) {
    if let Some(busy) = BUSY.get_ptr_mut(bpf_get_current_pid_tgid())
        && is_socket(file_at(fd))
    {
        // SAFETY: a map's value stays mapped while a program runs, and only this thread uses this entry.
        unsafe { (*busy).socket = fd.wrapping_add(1) };
    }
}

/// The flags of [`Access`] that tie a transfer of `len` bytes on the described socket to a probed
/// session.
#[inline(always)]
pub(super) fn flags(tracee: &Tracee, sends: bool, len: u32) -> u16 {
    // SAFETY: the value is read at once, and a map's values stay mapped while a program runs.
    match unsafe { BUSY.get(bpf_get_current_pid_tgid()) } {
        Some(busy) if sends && busy.writes != 0 => Access::DECRYPTED | Access::WRITING,
        Some(_) => Access::DECRYPTED,
        None => u16::from(is_carried(tracee, sends, len)) * Access::DECRYPTED,
    }
}

/// Whether the process moves a probed session's ciphertext on this socket itself. Each session
/// without a socket is matched to the next socket on which the process sends TLS.
#[inline(always)]
fn is_carried(tracee: &Tracee, sends: bool, len: u32) -> bool {
    let scratch = tracee.scratch();
    let conn = scratch.access.conn;
    if SOCKETS.get_ptr(conn).is_some() {
        return true;
    }
    // SAFETY: a map's value stays mapped while a program runs. A race can only miscount.
    let loose = unsafe { &mut (*tracee.process).loose_sessions };
    let is_match = sends
        && *loose > 0
        && payload::peek(scratch, len) >= 2
        && matches!(scratch.prefix, [20..=23, 3, ..]);
    *loose -= u16::from(is_match);
    is_match && SOCKETS.insert(conn, 0, 0).is_ok()
}

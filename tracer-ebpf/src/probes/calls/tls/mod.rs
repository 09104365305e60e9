//! Ties the sessions of a TLS library to sockets, by the system calls that are made inside the library.
//!
//! Reading the descriptor out of the session would depend on the library's version, and fail for a program that
//! brings its own transport.

pub(crate) mod carried;
pub(crate) mod go;

use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use bytemuck::Zeroable;
use tracer_ebpf::arch;
use tracer_ebpf::record::{Access, kind, via};

use super::descriptor;
use crate::base::frames::{self, Caller};
use crate::base::kernel::KernelPointer;
use crate::base::maps::{config, is_wanted};
use crate::base::once::verified_once;
use crate::base::scratch::{Rest, Scratch};
use crate::base::tracee::Tracee;
use crate::base::{bodies, position, ring};

/// The innermost call of a TLS library: the address of its session, with flags in the lowest bits. 0 is no call.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct TlsCall(pub(crate) u64);

impl TlsCall {
    pub(crate) const NONE: Self = Self(0);
    /// The function writes plaintext.
    pub(crate) const WRITES: u64 = 1;
    /// Any write that the function makes on its own session repeats plaintext that is reported anyway.
    pub(crate) const REPEATS: u64 = 2;

    #[inline(always)]
    pub(crate) fn of(caller: Caller) -> Self {
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        unsafe { CALLS.get(caller) }.map_or(Self::NONE, |call| *call)
    }

    #[inline(always)]
    pub(crate) fn set_for(self, caller: &Caller) {
        _ = if self == Self::NONE { CALLS.remove(caller) } else { CALLS.insert(caller, self, 0) };
    }

    #[inline(always)]
    pub(crate) fn session(self) -> u64 {
        self.0 & !(Self::WRITES | Self::REPEATS)
    }
}

/// The socket of a session.
#[derive(Clone, Copy)]
#[repr(C)]
struct Tie {
    /// 0 if the socket is not known.
    conn: u64,
    fd: u32,
    /// Non-zero if the program moves the ciphertext itself.
    is_carried: u32,
}

impl Tie {
    #[inline(always)]
    fn of(session: u64) -> Self {
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        let found = unsafe { SESSIONS.get([frames::process(), session]) };
        found.map_or(Self { conn: 0, fd: u32::MAX, is_carried: 0 }, |tie| *tie)
    }

    #[inline(always)]
    fn set_for(self, session: u64) {
        _ = SESSIONS.insert([frames::process(), session], self, 0);
    }
}

#[map]
static CALLS: LruHashMap<Caller, TlsCall> = LruHashMap::with_max_entries(1, 0);

/// The socket of each session, by process and by the session's address.
#[map]
static SESSIONS: LruHashMap<[u64; 2], Tie> = LruHashMap::with_max_entries(1, 0);

/// The sockets whose ciphertext can move outside the library without hiding any plaintext, by process and `conn`.
#[map]
static SOCKETS: LruHashMap<[u64; 2], u8> = LruHashMap::with_max_entries(1, 0);
/// The program moves the ciphertext of a probed session on the socket.
const CARRIED: u8 = 1;
/// The socket's session has been freed, so what still arrives cannot be decrypted.
const ENDED: u8 = 2;

/// Forgets a session that is being freed.
#[inline(always)]
pub(crate) fn end(session: u64) {
    let Tie { conn, is_carried, .. } = Tie::of(session);
    if conn != 0 && is_carried == 0 {
        _ = SOCKETS.insert([frames::process(), conn], ENDED, 0);
    }
    _ = SESSIONS.remove([frames::process(), session]);
}

verified_once! {
    /// The flags of [`Access`] that tie the described transfer on a socket to a probed session.
    pub(super) fn attribute(tracee: &Tracee, sends: u32) -> u64 {
        const DECRYPTED: u64 = Access::DECRYPTED as u64;
        let scratch = tracee.scratch();
        // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
        let state = unsafe { SOCKETS.get([frames::process(), scratch.access.conn]) }.map_or(0, |state| *state);
        if state == CARRIED {
            return u64::from(tracee.entry().has_tls_bypass == 0) * DECRYPTED;
        }
        let call = current_call(&mut scratch.tls.key.caller);
        scratch.tls.session = call.session();
        if sends != 0 && carried::tie_sent(tracee) != 0 {
            return DECRYPTED;
        }
        if call == TlsCall::NONE {
            if sends != 0 || state == ENDED {
                return u64::from(sends == 0) * DECRYPTED;
            }
            if go::find_read(tracee) == 0 {
                carried::note_received(tracee);
                return 0;
            }
        }
        let scratch = tracee.scratch();
        let (Access { conn, fd, .. }, known) = (scratch.access, Tie::of(scratch.tls.session));
        // A callback of a session that is carried can use any socket.
        if known.is_carried != 0 {
            return 0;
        }
        if (known.conn, known.fd) != (conn, fd) {
            Tie { conn, fd, is_carried: 0 }.set_for(scratch.tls.session);
        }
        let is_writing = sends != 0 && call.0 & TlsCall::WRITES != 0 && go::count_sent(scratch);
        if is_writing { DECRYPTED | u64::from(Access::WRITING) } else { DECRYPTED }
    }
}

/// Does what a system call that has moved ciphertext has left to do, for which there was no room on the stack.
#[inline(always)]
pub(super) fn finish_call(tracee: &Tracee) {
    let Scratch { tls, invocation, access, .. } = tracee.scratch();
    match tls.rest {
        Rest::Nothing => {}
        Rest::NoteRead => {
            tls.key.push(&invocation.values);
            TlsCall(tls.session).set_for(&tls.key.caller);
        }
        Rest::ReportTie => {
            access.sent = tls.session;
            ring::write_access(tracee, kind::SESSION, 0);
        }
        Rest::RecordWrite => go::record_write(tracee),
    }
}

/// The call that the current system call is inside. `caller` becomes its thread, or else the goroutine.
#[inline(always)]
fn current_call(caller: &mut Caller) -> TlsCall {
    *caller = Caller::thread();
    let call = TlsCall::of(*caller);
    if call != TlsCall::NONE {
        return call;
    }
    *caller = Caller::goroutine(KernelPointer::current_registers().get(arch::GOROUTINE));
    TlsCall::of(*caller)
}

verified_once! {
    /// Records that the session in `scratch.tls` has moved `len` bytes of plaintext, which are at `scratch.source`.
    pub(crate) fn record_plaintext(tracee: &Tracee, kind: u32, len: u32, is_spliced: u32) {
        if !is_wanted(kind) {
            return;
        }
        let Tie { conn, fd, .. } = Tie::of(tracee.scratch().tls.session);
        descriptor::describe(tracee, fd);
        let (access, config) = (&mut tracee.scratch().access, config());
        // The descriptor may have been closed, and perhaps reused.
        if access.conn != conn || conn == 0 {
            *access = Access::zeroed();
            access.sent = tracee.scratch().tls.session;
        }
        (access.via, access.len) = (via::TLS, len);
        let mut wanted = len.min(if kind == kind::SEND { config.sent } else { config.received });
        if is_spliced != 0 {
            access.flags |= Access::SPLICED;
            wanted = 0;
        }
        if position::advance(tracee, kind == kind::SEND) {
            bodies::write_transfer(tracee, kind, wanted);
        }
    }
}

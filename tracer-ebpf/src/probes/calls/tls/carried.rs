//! Ties a session to its socket when the program moves the ciphertext itself.
//!
//! The start of a record is as good as random. So it is noted where it is first seen, in the library or on a socket,
//! and recognised in the other place.

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::record::{Access, missed};

use super::{CARRIED, SOCKETS, Tie, TlsCall};
use crate::base::kernel::read_user;
use crate::base::maps::PROCESSES;
use crate::base::once::verified_once;
use crate::base::scratch::{Rest, Scratch};
use crate::base::tracee::Tracee;
use crate::base::{frames, payload};

/// The size of a record's header, and of the sample that follows it. No encrypted record is shorter than both.
const HEADER: u32 = 5;
const SAMPLE: u32 = 16;
/// The type of a record of the handshake.
const HANDSHAKE: u8 = 22;

/// The records that have been seen in one place, by process, direction and sample. The value is the session that
/// has made a record, or the socket that has received it. It is 0 if two records have the same sample.
#[map]
static RECORDS: LruHashMap<[u64; 2], u64> = LruHashMap::with_max_entries(1, 0);

#[inline(always)]
fn key([first, second]: [u64; 2], sends: bool) -> [u64; 2] {
    [frames::process() << 1 | u64::from(sends), first ^ second.rotate_left(29)]
}

#[inline(always)]
fn note(key: &[u64; 2], value: u64) {
    // A program may try more than once to pass the same record on.
    if RECORDS.insert(key, value, BPF_NOEXIST.into()).is_err() && find(key) != value {
        _ = RECORDS.insert(key, 0, 0);
    }
}

#[inline(always)]
fn find(key: &[u64; 2]) -> u64 {
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    unsafe { RECORDS.get(key) }.map_or(0, |value| *value)
}

#[inline(always)]
fn take(key: &[u64; 2]) -> u64 {
    let value = find(key);
    if value != 0 && RECORDS.remove(key).is_ok() { value } else { 0 }
}

#[inline(always)]
fn tie(session: u64, conn: u64, fd: u32) {
    Tie { conn, fd, is_carried: 1 }.set_for(session);
    _ = SOCKETS.insert([frames::process(), conn], CARRIED, 0);
}

/// Notes that ciphertext on the process's tied sockets no longer shows that its plaintext was seen.
#[inline(always)]
pub(crate) fn note_bypass() {
    if let Some(process) = PROCESSES.get_ptr_mut(frames::process() as u32) {
        // SAFETY: a map's value stays mapped while a program runs, and every thread stores the same.
        unsafe { (*process).has_tls_bypass = 1 };
    }
}

/// Whether `call` may be of a session that is carried, and whose socket is not known yet.
#[inline(always)]
pub(crate) fn is_untied(call: TlsCall) -> bool {
    call != TlsCall::NONE && Tie::of(call.session()).is_carried == 0
}

/// Notes the `len` bytes of ciphertext that the library gives to the transport of `session`.
#[inline(always)]
pub(crate) fn note_pushed(session: u64, buffer: u64, len: u32) {
    if len >= HEADER + SAMPLE
        && let Some(sample) = read_user(buffer + u64::from(HEADER))
    {
        note(&key(sample, true), session);
    }
}

/// Takes the `len` bytes that the library has taken from the transport of `session`. Gives the socket that has
/// received them, or 0.
#[inline(always)]
pub(crate) fn tie_pulled(session: u64, buffer: u64, len: u32) -> u64 {
    // The library asks for a record's header and body together, or one after the other.
    let socket_at = |start: u32| match read_user(buffer + u64::from(start)) {
        Some(sample) if len >= start + SAMPLE => take(&key(sample, false)),
        _ => 0,
    };
    let socket = match socket_at(0) {
        0 => socket_at(HEADER),
        socket => socket,
    };
    if socket != 0 {
        tie(session, socket >> 32, socket as u32);
    }
    socket >> 32
}

/// Whether the described transfer starts with a record. If so, [`sample`] gives its sample.
#[inline(always)]
fn starts_record(scratch: &mut Scratch) -> bool {
    scratch.access.len >= HEADER + SAMPLE
        && payload::peek(scratch, HEADER + SAMPLE) == HEADER + SAMPLE
        && matches!(scratch.prefix, [20..=23, 3, ..])
}

#[inline(always)]
fn sample(scratch: &Scratch) -> [u64; 2] {
    let [a, b, c, ..] = bytemuck::cast::<_, [u64; 8]>(scratch.prefix);
    let (skipped, kept) = (8 * HEADER, 64 - 8 * HEADER);
    [a >> skipped | b << kept, b >> skipped | c << kept]
}

verified_once! {
    /// Takes a send on the described socket, inside the session of `scratch.tls` or outside any. Gives 1 if
    /// another session has made its bytes.
    pub(super) fn tie_sent(tracee: &Tracee) -> u64 {
        let scratch = tracee.scratch();
        let session = if starts_record(scratch) { take(&key(sample(scratch), true)) } else { 0 };
        if session == 0 || session == scratch.tls.session {
            return 0;
        }
        tie(session, scratch.access.conn, scratch.access.fd);
        // A session that begins with a handshake is new, although it may have an older one's address.
        if tracee.entry().missed & missed::BEGINNING != 0 && scratch.prefix[0] != HANDSHAKE {
            (scratch.tls.rest, scratch.tls.session) = (Rest::ReportTie, session);
        }
        1
    }
}

verified_once! {
    /// Takes a receive on the described socket that is outside the library.
    pub(super) fn note_received(tracee: &Tracee) {
        let scratch = tracee.scratch();
        if starts_record(scratch) {
            // A socket's `conn` has 32 bits.
            let Access { conn, fd, .. } = scratch.access;
            note(&key(sample(scratch), false), conn << 32 | u64::from(fd));
        }
    }
}

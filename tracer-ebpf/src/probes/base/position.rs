//! Counts the bytes of each connection, lost records included, so that a reader of messages can
//! tell which connections a loss has hit.
//!
//! Where a count cannot be kept exact, it jumps by a multiple of [`JUMP`] instead.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use bytemuck::{Pod, Zeroable};
use tracer_ebpf::maps::Control;
use tracer_ebpf::record::{Access, state, via};

use super::atomic::{clear, shared};
use super::bodies::BodyEnd;
use super::ignoring::{self, Ignoring};
use super::kernel::{load, offset, optional_offset, read};
use super::maps::config;
use super::once::verified_once;
use super::scratch::Scratch;
use super::tracee::Tracee;

/// A step so large that a reader does not take it for a count of lost bytes.
const JUMP: u64 = 1 << 41;
/// Counts wrap here, since every JSON parser represents a smaller number exactly.
const LIMIT: u64 = 1 << 53;
const IPPROTO_TCP: u16 = 6;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Counts {
    sent: u64,
    received: u64,
    /// Where the latest known bodies end.
    pub(super) request: BodyEnd,
    pub(super) response: BodyEnd,
    /// Non-zero if the latest call came from the client.
    is_asked: u64,
    pub(super) ignoring: Ignoring,
}

/// The byte counts, keyed by connection and by whether the bytes are TLS plaintext.
#[map]
static POSITIONS: LruHashMap<u64, Counts> = LruHashMap::with_max_entries(1 << 14, 0);

#[inline(always)]
fn key_of(access: &Access) -> u64 {
    access.conn << 1 | u64::from(access.via == via::TLS)
}

#[inline(always)]
pub(super) fn counts_of(access: &Access) -> Option<*mut Counts> {
    POSITIONS.get_ptr_mut(key_of(access))
}

/// The counts of a connection's own bytes.
#[inline(always)]
pub(super) fn counts_of_socket(conn: u64) -> Option<*mut Counts> {
    POSITIONS.get_ptr_mut(conn << 1)
}

verified_once! {
    fn start_counting(tracee: &Tracee) {
        // An entry that was evicted must not seem to continue its old counts.
        let origin = shared!(tracee.control => origins).add(1).wrapping_mul(JUMP);
        let mut first = MaybeUninit::<Counts>::uninit();
        let first = clear(&mut first);
        (first.sent, first.received) = (origin, origin);
        // The stack has no room for a copy.
        let first: &Counts = first;
        _ = POSITIONS.insert(key_of(&tracee.scratch().access), first, BPF_NOEXIST.into());
    }
}

/// Puts the connection's byte counts in `scratch.access`, and then adds the access's length to them.
///
/// Returns false if the connection is [ignored](ignoring). Its counts then stay, so that they show no hole.
#[inline(always)]
pub(crate) fn advance(tracee: &Tracee, sends: bool) -> bool {
    let Scratch { access, sock, turn, .. } = tracee.scratch();
    if config().positions == 0 || access.conn == 0 {
        return true;
    }
    let key = key_of(access);
    let Some(counts) = POSITIONS.get_ptr_mut(key).or_else(|| {
        start_counting(tracee);
        POSITIONS.get_ptr_mut(key)
    }) else {
        return true;
    };
    let is_question = sends != (access.flags & Access::ACCEPTED != 0);
    (turn.serial, turn.is_question) = (tracee.entry().serial, is_question.into());
    turn.is_first = (shared!(counts => is_asked).get() != u64::from(is_question)).into();
    shared!(counts => is_asked).set(is_question.into());
    if shared!(counts => ignoring.request).get() != 0 && ignoring::leaves_out(tracee) != 0 {
        return false;
    }
    let len = u64::from(access.len);
    let (sent, received) = if sends {
        (shared!(counts => sent).add(len), shared!(counts => received).get())
    } else {
        (shared!(counts => sent).get(), shared!(counts => received).add(len))
    };
    turn.locate(counts, if sends { sent } else { received }, len);
    let jumps = shared!(tracee.control => uncounted).get().wrapping_mul(JUMP);
    access.sent = sent.wrapping_add(jumps) % LIMIT;
    access.received = received.wrapping_add(jumps) % LIMIT;
    access.flags |= Access::COUNTED;
    if access.flags & Access::ACCEPTED != 0 && is_full(*sock) {
        access.state |= state::FULL;
    }
    true
}

/// The negation of the kernel's `sk_stream_is_writeable` for TCP, and otherwise of its `unix_writable`.
#[inline(always)]
pub(crate) fn is_full(sock: u64) -> bool {
    let size = |offset| u64::from(load::<u32>(sock + offset));
    let limit = size(offset!(sock_send_limit));
    match size(offset!(sock_send_queued)) {
        0 => 4 * size(offset!(sock_send_allocated)) > limit,
        queued => queued + queued / 2 > limit || has_too_much_unsent(sock) == Some(true),
    }
}

/// Notes that bytes have moved on some connection without being counted.
#[inline(always)]
pub(crate) fn lose_count(control: *mut Control) {
    shared!(control => uncounted).add(1);
}

/// Whether `tcp_notsent_lowat`, of the socket or its network namespace, keeps the socket from being
/// writable.
#[inline(always)]
fn has_too_much_unsent(sock: u64) -> Option<bool> {
    let written: u32 = load(sock + optional_offset!(tcp_written)?);
    let unsent = written.wrapping_sub(load(sock + optional_offset!(tcp_sent)?));
    if unsent == 0 || read::<u16>(sock + offset!(sock_protocol)) != IPPROTO_TCP {
        return Some(false);
    }
    let limit = match read::<u32>(sock + optional_offset!(tcp_unsent_limit)?) {
        0 => {
            let net: u64 = read(sock + optional_offset!(sock_net)?);
            read(net + optional_offset!(net_unsent_limit)?)
        }
        own => own,
    };
    Some(unsent >= limit / 2)
}

//! The plaintext that passes through a TLS library, as `send` and `recv`.

use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::{uprobe, uretprobe};
use aya_ebpf::programs::{ProbeContext, RetProbeContext};
use bytemuck::Zeroable;
use tracer_ebpf::functions::{SLOTS, tls};
use tracer_ebpf::maps::InFlightCall;
use tracer_ebpf::record::{Access, kind};

use super::Hit;
use crate::base::frames::{Frame, FrameKey, GoStack};
use crate::base::kernel::{KernelPointer, read_user};
use crate::base::payload::UserBytes;
use crate::base::tracee::{Probe, Tracee};
use crate::base::{in_flight, position, ring};
use crate::calls::timing;
use crate::calls::tls::{self as sessions, TlsCall, carried, go};

/// The slot of a frame that has the enclosing call. No probed function has that many arguments.
const OUTER: usize = 5;
/// A number of bytes that is not known.
const UNKNOWN: u32 = u32::MAX;

#[uprobe]
pub(crate) fn tls_call(context: ProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let (mut frame, key) = (hit.arguments(), hit.key(FrameKey::TLS, true));
    let (role, outer) = (tls::role(hit.cookie.function), TlsCall::of(key.caller));
    frame[OUTER] = outer.0;
    match role {
        tls::FREE => sessions::end(frame[0]),
        tls::BYPASS => carried::note_bypass(),
        tls::PUSH | tls::PULL if !carried::is_untied(outer) => {}
        tls::PUSH => carried::note_pushed(outer.session(), frame[1], frame[2] as u32),
        tls::PULL => key.push(&frame),
        _ => enter(hit, &key, &frame),
    }
    0
}

#[inline(always)]
fn enter(hit: Hit, key: &FrameKey, frame: &Frame) {
    let role = tls::role(hit.cookie.function);
    key.push(frame);
    super::expect_return(|tracee| lose(tracee, kind_of(role)));
    let flags = match role {
        tls::READ | tls::READ_EX | tls::HANDSHAKE => 0,
        tls::FLUSH => TlsCall::REPEATS,
        _ if is_repeated(frame) => frame[OUTER] & (TlsCall::WRITES | TlsCall::REPEATS),
        _ => TlsCall::WRITES | TlsCall::REPEATS,
    };
    TlsCall(frame[0] | flags).set_for(&key.caller);
    // Only writes are timed: the peer can have the bytes before a write returns, whereas the
    // program gets the bytes of a read only at its return.
    let task = KernelPointer::current_task();
    if !hit.is_go() {
        if kind_of(role) == kind::SEND && frame[OUTER] == 0 && timing::times_sends(task) {
            timing::begin(task, InFlightCall::FUNCTION);
        }
    } else if role == tls::WRITE {
        let stack = GoStack { top: hit.top, depth: key.position };
        go::begin_write(&key.caller, frame[0], (frame[1], frame[2] as u32), stack);
    }
}

/// Whether a write with this `frame` is made by the library itself, for a call that is reported anyway.
#[inline(always)]
fn is_repeated(frame: &Frame) -> bool {
    frame[OUTER] & !TlsCall::WRITES == frame[0] | TlsCall::REPEATS
}

#[uretprobe]
pub(crate) fn tls_return(context: RetProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let (mut frame, key) = ([0; SLOTS], hit.key(FrameKey::TLS, false));
    let (role, has_frame) = (tls::role(hit.cookie.function), key.pop(&mut frame));
    let (outer, count) = (TlsCall(frame[OUTER]), u32::try_from(hit.result() as i32).unwrap_or(0));
    if role == tls::PULL {
        if has_frame {
            pulled(outer.session(), frame[1], count);
        }
        return 0;
    }
    outer.set_for(&key.caller);
    let mut len = moved(role, &frame, count);
    if len != 0 && !has_frame {
        len = UNKNOWN;
    }
    if kind_of(role) == kind::SEND && is_repeated(&frame) {
        len = 0;
    }
    let is_go_write = hit.is_go() && role == tls::WRITE;
    if is_go_write {
        len = match go::end_write(&key.caller) {
            0 => len,
            recorded if recorded == len && len != UNKNOWN => 0,
            _ => UNKNOWN,
        };
    }
    let id = if is_go_write { key.caller.id() } else { bpf_get_current_pid_tgid() as u32 };
    if len != 0 {
        let buffer = hit.follow(frame[1], &key, &frame);
        record(role, (frame[0], buffer, len), id);
    }
    if is_go_write {
        in_flight::free_entry(id, 0);
    } else if outer == TlsCall::NONE && !hit.is_go() {
        timing::leave(0);
    }
    0
}

/// Records the `len` bytes that the thread or goroutine with this `id` has moved.
#[inline(always)]
fn record(role: u8, (session, buffer, len): (u64, u64, u32), id: u32) {
    Tracee::with(
        KernelPointer::current_task(),
        Probe::Function,
        #[inline(always)]
        |tracee| {
            if len == UNKNOWN {
                return lose(tracee, kind_of(role));
            }
            let scratch = tracee.scratch();
            (scratch.tls.session, scratch.source) =
                (session, UserBytes::buffer(buffer, len.into()));
            tracee.set_began(in_flight::began(id));
            sessions::record_plaintext(tracee, kind_of(role), len, (role == tls::SEND_FILE).into());
        },
    );
}

/// Takes the ciphertext that the library has read for `session`.
#[inline(never)]
fn pulled(session: u64, buffer: u64, len: u32) {
    let conn = carried::tie_pulled(session, buffer, len);
    if conn != 0 {
        Tracee::with(
            KernelPointer::current_task(),
            Probe::Function,
            #[inline(always)]
            |tracee| {
                tracee.scratch().access = Access { conn, sent: session, ..Access::zeroed() };
                ring::write_access(tracee, kind::SESSION, 0);
            },
        );
    }
}

/// Accounts for a call that has moved an unknown number of bytes.
#[inline(always)]
fn lose(tracee: &Tracee, kind: u32) {
    position::lose_count(tracee.control);
    tracee.lose(kind);
}

#[inline(always)]
fn kind_of(role: u8) -> u32 {
    if role == tls::READ || role == tls::READ_EX { kind::RECV } else { kind::SEND }
}

/// How many bytes a call has moved that has returned `count`, or 0 for an error. It can be [`UNKNOWN`].
#[inline(always)]
fn moved(role: u8, frame: &Frame, count: u32) -> u32 {
    match role {
        tls::READ | tls::WRITE | tls::SEND_FILE => count,
        tls::READ_EX | tls::WRITE_EX if count == 1 => read_user(frame[3]).unwrap_or(UNKNOWN),
        tls::WRITE_EX2 if count == 1 => read_user(frame[4]).unwrap_or(UNKNOWN),
        tls::UNSEEN_WRITE => UNKNOWN,
        _ => 0,
    }
}

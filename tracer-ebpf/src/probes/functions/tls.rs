//! The plaintext that passes through OpenSSL, as `send` and `recv`.

use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::{map, uprobe, uretprobe};
use aya_ebpf::maps::LruHashMap;
use aya_ebpf::programs::{ProbeContext, RetProbeContext};
use bytemuck::Zeroable;
use tracer_ebpf::functions::tls;
use tracer_ebpf::maps::InFlightCall;
use tracer_ebpf::record::{Access, kind, via};

use super::Hit;
use crate::base::kernel::{KernelPointer, read_user};
use crate::base::maps::{config, is_wanted};
use crate::base::payload::UserBytes;
use crate::base::tracee::{Probe, Tracee};
use crate::base::{bodies, in_flight, position};
use crate::calls::{BUSY, OpenSslCall, SessionSocket, descriptor, timing};

const SPACE: u64 = 1;

/// The socket of each session, keyed by the process's serial and the session's address.
#[map]
static SESSIONS: LruHashMap<[u64; 2], SessionSocket> = LruHashMap::with_max_entries(1, 0);

#[uprobe]
pub(crate) fn tls_call(context: ProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let (mut frame, thread) = (hit.arguments(), bpf_get_current_pid_tgid());
    if hit.cookie.function == tls::FREE {
        _ = SESSIONS.remove([hit.serial.into(), frame[0]]);
        return 0;
    }
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let outer = unsafe { BUSY.get(thread) }.copied().unwrap_or_default();
    // Save the enclosing OpenSSL call, if any, in two slots of the frame that no probed function uses.
    [frame[5], frame[6]] = bytemuck::cast::<_, [u64; 2]>(outer);
    hit.push(SPACE, &frame);
    super::expect_return(|tracee| lose(tracee, kind_of(hit.cookie.function)));
    let writes =
        kind_of(hit.cookie.function) == kind::SEND && hit.cookie.function != tls::HANDSHAKE;
    _ = BUSY.insert(thread, OpenSslCall { session: frame[0], socket: 0, writes: writes.into() }, 0);
    // Only writes are timed: the peer can have the bytes before a write returns, whereas the
    // program gets the bytes of a read only at its return.
    let task = KernelPointer::current_task();
    if kind_of(hit.cookie.function) == kind::SEND && outer.session == 0 && timing::times_sends(task)
    {
        timing::begin(task, InFlightCall::FUNCTION);
    }
    0
}

#[uretprobe]
pub(crate) fn tls_return(context: RetProbeContext) -> u32 {
    let Some(hit) = Hit::new(&context) else { return 0 };
    let (mut frame, thread) = ([0; 7], bpf_get_current_pid_tgid());
    let has_frame = hit.pop(SPACE, &mut frame);
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let socket = unsafe { BUSY.get(thread) }.map_or(0, |busy| busy.socket);
    let outer: OpenSslCall = bytemuck::cast([frame[5], frame[6]]);
    if outer.session == 0 {
        _ = BUSY.remove(thread);
    } else {
        _ = BUSY.insert(thread, outer, 0);
    }
    let function = hit.cookie.function;
    let kind = kind_of(function);
    Tracee::with(KernelPointer::current_task(), Probe::Function, |tracee| {
        if !has_frame {
            return lose(tracee, kind);
        }
        describe(tracee, frame[0], socket);
        let is_inner = function == tls::WRITE_EX2 && outer.session == frame[0];
        if is_inner || !is_wanted(kind) {
            return;
        }
        tracee.set_began(in_flight::began(thread as u32));
        match moved(function, &frame, hit.result()) {
            Some(0) => {}
            Some(len) => {
                let (scratch, config) = (tracee.scratch(), config());
                let mut wanted =
                    len.min(if kind == kind::SEND { config.sent } else { config.received });
                if function == tls::SEND_FILE {
                    scratch.access.flags |= Access::SPLICED;
                    wanted = 0;
                }
                (scratch.access.len, scratch.source) =
                    (len, UserBytes::buffer(frame[1], len.into()));
                if position::advance(tracee, kind == kind::SEND) {
                    bodies::write_transfer(tracee, kind, wanted);
                }
            }
            None => lose(tracee, kind),
        }
    });
    if outer.session == 0 {
        timing::leave(0);
    }
    0
}

/// Accounts for a call that has moved an unknown number of bytes.
#[inline(always)]
fn lose(tracee: &Tracee, kind: u32) {
    position::lose_count(tracee.control);
    tracee.lose(kind);
}

#[inline(always)]
fn kind_of(function: u16) -> u32 {
    if function == tls::READ || function == tls::READ_EX { kind::RECV } else { kind::SEND }
}

/// How many bytes a call has moved, or `None` if the count cannot be read.
#[inline(always)]
fn moved(function: u16, frame: &[u64; 7], result: u64) -> Option<u32> {
    let count = u32::try_from(result as i32).unwrap_or(0);
    match function {
        tls::READ | tls::WRITE | tls::SEND_FILE => Some(count),
        tls::READ_EX | tls::WRITE_EX if count == 1 => read_user(frame[3]),
        tls::WRITE_EX2 if count == 1 => read_user(frame[4]),
        _ => Some(0),
    }
}

/// Starts `scratch.access` with the socket that `session` has just used, or else used before.
#[inline(always)]
fn describe(tracee: &Tracee, session: u64, socket: u32) {
    let key = [tracee.header().serial.into(), session];
    // SAFETY: the value is copied at once, and a map's values stay mapped while a program runs.
    let found = unsafe { SESSIONS.get(key) }.copied();
    let known = found.unwrap_or(SessionSocket { conn: 0, fd: u32::MAX.into() });
    if socket == 0 && found.is_none() {
        _ = SESSIONS.insert(key, known, 0);
        // SAFETY: a map's value stays mapped while a program runs. A race can only miscount.
        let loose = unsafe { &mut (*tracee.process).loose_sessions };
        *loose = loose.saturating_add(1);
    }
    let fd = socket.checked_sub(1).map_or(known.fd, u64::from);
    descriptor::describe(tracee, fd as u32);
    let access = &mut tracee.scratch().access;
    if socket != 0 && (access.conn, fd) != (known.conn, known.fd) {
        _ = SESSIONS.insert(key, SessionSocket { conn: access.conn, fd }, 0);
    } else if access.conn != known.conn {
        // The descriptor has been closed, and perhaps reused.
        access.conn = 0;
    }
    if access.conn == 0 {
        *access = Access::zeroed();
    }
    access.via = via::TLS;
}

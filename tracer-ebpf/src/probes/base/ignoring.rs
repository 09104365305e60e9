//! Leaves out the calls of a connection whose protocol no property reads.
//!
//! Only the parsers in user space can tell such a connection, and they lag behind. So their first request only
//! has the probes test each call, and withdraw the request at a call that could matter. Calls are left out
//! after a second request, which must rest on a call that was tested.

use bytemuck::{Pod, Zeroable};
use tracer_ebpf::ignoring::{CallStart, START, UNTIL_HTTP};

use super::atomic::shared;
use super::bodies::Turn;
use super::once::verified_once;
use super::scratch::Scratch;
use super::tracee::Tracee;
use super::{payload, position};

/// The bits of a request that hold one of the `UNTIL` constants.
const UNTIL: u64 = 0xff;
/// The request has been made for the second time.
const CONFIRMED: u64 = 1 << 8;
/// The calls of both directions are being left out.
const BEGUN: u64 = 1 << 9;
const SERIAL_SHIFT: u32 = 32;

/// Whether a connection is ignored.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Ignoring {
    /// The serial of the process that the request is for, with the bits above. It is 0 if there is no request.
    pub(super) request: u64,
    /// The time of the first call that was tested, or 0.
    tested_since: u64,
}

/// Asks that the process's calls on `conn` be ignored, as its parsers have found at the call with this `time`.
#[inline(always)]
pub(crate) fn request(conn: u64, serial: u64, until: u64, time: u64) {
    let Some(counts) = position::counts_of_socket(conn) else { return };
    let (request, since) =
        (shared!(counts => ignoring.request), shared!(counts => ignoring.tested_since));
    let own = serial << SERIAL_SHIFT | until;
    if request.get() & !(CONFIRMED | BEGUN) != own {
        since.set(0);
        request.set(own);
    } else if (1..=time).contains(&since.get()) {
        request.replace(own, own | CONFIRMED);
    }
}

/// Has the calls on the socket `conn` recorded again, since it has made a new connection.
#[inline(always)]
pub(crate) fn withdraw(conn: u64) {
    if let Some(counts) = position::counts_of_socket(conn) {
        shared!(counts => ignoring.request).set(0);
    }
}

verified_once! {
    /// Returns non-zero if the described transfer is to be left out. `scratch.turn` has its place.
    pub(super) fn leaves_out(tracee: &Tracee) -> u64 {
        let scratch = tracee.scratch();
        let Some(counts) = position::counts_of(&scratch.access) else { return 0 };
        let (request, since) = (shared!(counts => ignoring.request), shared!(counts => ignoring.tested_since));
        let (own, Turn { is_question, is_first, .. }) = (request.get(), &scratch.turn);
        let (is_question, is_first) = (*is_question != 0, *is_first != 0);
        let is_other_process = own >> SERIAL_SHIFT != scratch.turn.serial.into();
        if is_other_process || own & UNTIL == UNTIL_HTTP && may_start_http(scratch, is_question, is_first) {
            request.set(0);
            return 0;
        }
        if since.get() == 0 {
            since.set(tracee.header().time);
        }
        // The parsers have to be left after an answer, so that the question which resumes them begins a turn.
        if own & (CONFIRMED | BEGUN) == CONFIRMED && is_question && is_first {
            return request.replace(own, own | BEGUN).into();
        }
        u64::from(own & BEGUN != 0 || own & CONFIRMED != 0 && !is_first)
    }
}

/// See [`CallStart::may_start_http_or_tls`]. Bytes that cannot be read may be anything.
#[inline(always)]
fn may_start_http(scratch: &mut Scratch, is_question: bool, is_first: bool) -> bool {
    let len = scratch.access.len;
    let is_read = payload::peek(scratch, len.min(START)) == len.min(START);
    let [word, ..] = bytemuck::cast::<_, [u64; 8]>(scratch.prefix);
    !is_read || CallStart { word, len, is_question, is_first }.may_start_http_or_tls()
}

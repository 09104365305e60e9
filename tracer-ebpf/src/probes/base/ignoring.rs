//! Leaves out the calls of a connection whose protocol no property reads.
//!
//! Only the parsers in user space can tell such a connection, and they lag behind. So their first request only
//! has the probes test each call, and withdraw the request at a call that could matter. Calls are left out
//! after a second request, which must rest on a call that was tested.

use bytemuck::{Pod, Zeroable};
use tracer_ebpf::ignoring::{CallStart, START, UNTIL_HTTP, UNTIL_TUNNEL};

use super::atomic::shared;
use super::bodies::Turn;
use super::once::verified_once;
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

verified_once! {
    /// Returns non-zero if the described transfer is to be left out. `scratch.turn` has its place.
    pub(super) fn leaves_out(tracee: &Tracee) -> u64 {
        let scratch = tracee.scratch();
        let Some(counts) = position::counts_of(&scratch.access) else { return 0 };
        let (request, since) = (shared!(counts => ignoring.request), shared!(counts => ignoring.tested_since));
        let (own, len) = (request.get(), scratch.access.len);
        let is_read = payload::peek(scratch, len.min(START)) == len.min(START);
        let Turn { is_question, is_first, .. } = scratch.turn;
        let [first, second, ..] = bytemuck::cast::<_, [u64; 8]>(scratch.prefix);
        let call = CallStart { words: [first, second], len, is_question: is_question != 0, is_first: is_first != 0 };
        let resumes = if is_read { call.resumes(own & UNTIL) } else { own & UNTIL == UNTIL_HTTP };
        if resumes || own >> SERIAL_SHIFT != tracee.entry().serial.into() {
            request.set(0);
            return 0;
        }
        if since.get() == 0 {
            since.set(tracee.header().time);
        }
        // The parsers have to be left after an answer, so that the question which resumes them begins a turn.
        let begins = call.is_question && call.is_first;
        if own & (CONFIRMED | BEGUN) == CONFIRMED && begins {
            return request.replace(own, own | BEGUN).into();
        }
        let is_within_turn = !call.is_first && own & UNTIL != UNTIL_TUNNEL;
        u64::from(own & BEGUN != 0 || own & CONFIRMED != 0 && is_within_turn)
    }
}

//! Which end of a connection was the first to end it. The socket itself does not remember that.

use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::record::state;

use super::{descriptor, socket};
use crate::base::scratch::Scratch;
use crate::base::tracee::Tracee;

/// By `conn`, the connections that a traced process shut down before its peer did. The oldest are
/// evicted.
#[map]
static SHUT_DOWN: LruHashMap<u64, u8> = LruHashMap::with_max_entries(1 << 14, 0);

/// Called as `shutdown` on `fd` begins. Remembers the connection if the peer has not shut it down yet.
#[inline(always)]
pub(super) fn begin(tracee: &Tracee, fd: u32) {
    descriptor::describe(tracee, fd);
    let scratch = tracee.scratch();
    if socket::is_connection(scratch) && !socket::has_stopped_receiving(scratch) {
        _ = SHUT_DOWN.insert(scratch.access.conn, 0, 0);
    }
}

/// Notes in `scratch.access` which end was the first to shut the connection, if either has.
#[inline(always)]
pub(super) fn describe(scratch: &mut Scratch) {
    if !socket::is_connection(scratch) {
        return;
    }
    if SHUT_DOWN.get_ptr(scratch.access.conn).is_some() {
        scratch.access.state |= state::SHUT_BY_SELF;
    } else if socket::has_stopped_receiving(scratch) {
        scratch.access.state |= state::SHUT_BY_PEER;
    }
}

//! Connections, which can be made at once, in the background, or across a restart.

use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::calls::Role;
use tracer_ebpf::record::{Access, kind, via};

use super::call::Call;
use super::descriptor;
use super::errno::{EALREADY, ECONNRESET, EINPROGRESS, EINTR, EPIPE, ERESTARTSYS};
use crate::base::kernel::read_user;
use crate::base::maps::is_wanted;
use crate::base::tracee::Tracee;
use crate::base::{ignoring, ring};

pub(super) const MSG_FASTOPEN: u64 = 0x2000_0000;
const SOL_SOCKET: u32 = 1;
pub(super) const SO_ERROR: u32 = 4;

/// The sockets that are connecting in the background, each with the call that began to connect, or
/// else [`SUCCEEDED`]. A later call may finish the connection, and must not report it again.
#[map]
static CONNECTING: LruHashMap<u64, u16> = LruHashMap::with_max_entries(1 << 12, 0);

const SUCCEEDED: u16 = u16::MAX;

/// Reports a connection once, however it is made.
#[inline(always)]
pub(super) fn attempted(tracee: &Tracee, Call { role, index, .. }: Call, errno: u16) {
    let [fd, _, third, fourth, ..] = tracee.scratch().arguments;
    let is_fast_open = (if role == Role::SendMessage { third } else { fourth }) & MSG_FASTOPEN != 0;
    if role != Role::Connect && !is_fast_open || errno == EALREADY {
        return;
    }
    descriptor::describe(tracee, fd as u32);
    let Access { conn, via, local, peer, .. } = tracee.scratch().access;
    let was_reported = CONNECTING.remove(conn).is_ok();
    let goes_on =
        errno == EINPROGRESS || via == via::TCP && (errno == EINTR || errno == ERESTARTSYS);
    if goes_on {
        _ = CONNECTING.insert(conn, index as u16, 0);
    }
    // Connecting to AF_UNSPEC removes the socket's peer.
    let has_peer = if role == Role::Connect {
        peer > 0 || local == 0 && via != via::UNIX
    } else {
        via == via::TCP
    };
    let is_new = errno == EINPROGRESS || (errno == 0 || goes_on) && !was_reported;
    if has_peer && is_new && is_wanted(kind::CONNECT) {
        ignoring::withdraw(conn);
        ring::write_access(tracee, kind::CONNECT, 0);
    }
}

/// Reports the failure of a background connect, which a process learns of through `SO_ERROR`.
#[inline(never)]
pub(super) fn asked_about(tracee: &Tracee) {
    let [fd, level, option, answer, ..] = tracee.scratch().arguments;
    if (level as u32, option as u32) != (SOL_SOCKET, SO_ERROR) {
        return;
    }
    descriptor::describe(tracee, fd as u32);
    let access = &mut tracee.scratch().access;
    let (Some(began), Some(errno)) =
        (CONNECTING.get_ptr_mut(access.conn), read_user::<u16>(answer))
    else {
        return;
    };
    // SAFETY: a map's value stays mapped while a program runs.
    let call = unsafe { began.replace(SUCCEEDED) };
    // ECONNRESET and EPIPE happen only to a connection that was established.
    if call != SUCCEEDED && !matches!(errno, 0 | ECONNRESET | EPIPE) {
        (access.call, access.errno) = (call, errno);
        ring::write_access(tracee, kind::FAIL, 0);
    }
}

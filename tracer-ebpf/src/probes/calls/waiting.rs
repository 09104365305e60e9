//! How long connections and bytes wait in a server's sockets.
//!
//! TCP notes when a connection was made and when its latest bytes came, in ticks of the kernel's clock. A Unix
//! socket notes no time. There the probes count what is taken from its queue, and user space compares that
//! with the lengths that earlier surveys have found.

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::helpers::bpf_jiffies64;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use tracer_ebpf::record::{Access, state, via};

use super::descriptor;
use super::socket::{IPPROTO_MPTCP, IPPROTO_TCP, has_stopped_receiving};
use crate::base::atomic::shared;
use crate::base::kernel::{file_at, load, offset, optional_offset, read};
use crate::base::maps::{config, setting};
use crate::base::once::verified_once;
use crate::base::scratch::Scratch;
use crate::base::tracee::Tracee;

const TCP_LISTEN: u8 = 10;

#[repr(C)]
struct Taken {
    count: u64,
}

/// By `conn`, how many connections or reads have been taken from each Unix socket that a survey has found.
#[map]
static TAKEN: LruHashMap<u64, Taken> = LruHashMap::with_max_entries(1 << 14, 0);

/// The count of the Unix socket `conn`, which starts now if there is none.
#[inline(always)]
pub(super) fn taken_from(conn: u64) -> u32 {
    _ = TAKEN.insert(conn, Taken { count: 0 }, BPF_NOEXIST.into());
    TAKEN.get_ptr_mut(conn).map_or(0, |taken| shared!(taken => count).get() as u32)
}

#[inline(always)]
fn count_taken(conn: u64) {
    if let Some(taken) = TAKEN.get_ptr_mut(conn) {
        shared!(taken => count).add(1);
    }
}

/// At least how many nanoseconds have passed since the tick that is stored at `address`.
#[inline(always)]
pub(super) fn since(address: u64) -> u64 {
    let then: u32 = load(address);
    // SAFETY: the helper has no preconditions.
    let ticks = (unsafe { bpf_jiffies64() } as u32).wrapping_sub(then).cast_signed();
    // The first tick may have been nearly over.
    u64::try_from(i64::from(ticks) - 1).unwrap_or(0) * u64::from(setting!(tick))
}

/// Whether `sock` is a `tcp_sock`. A socket of Multipath TCP is none.
#[inline(always)]
pub(super) fn is_tcp(sock: u64) -> bool {
    load::<u16>(sock + offset!(sock_protocol)) == IPPROTO_TCP
}

#[inline(always)]
pub(super) fn is_listening(sock: u64) -> bool {
    read::<u8>(sock + offset!(sock_state)) == TCP_LISTEN
}

/// The socket that holds the queue of the TCP listener `sock`. For Multipath TCP that is another.
#[inline(always)]
pub(super) fn queue_of(sock: u64) -> u64 {
    match optional_offset!(mptcp_first) {
        Some(first) if read::<u16>(sock + offset!(sock_protocol)) == IPPROTO_MPTCP => {
            read(sock + first)
        }
        _ => sock,
    }
}

/// How many bytes wait in the described TCP socket. The peer's FIN takes a sequence number too.
#[inline(always)]
pub(super) fn unread_bytes(scratch: &Scratch) -> u32 {
    let taken: u32 = read(scratch.sock + offset!(tcp_read));
    let unread = read::<u32>(scratch.sock + offset!(tcp_received)).wrapping_sub(taken);
    unread.saturating_sub(has_stopped_receiving(scratch).into())
}

/// Notes in `scratch.access` how long the bytes of the described receive have waited.
#[inline(always)]
pub(super) fn received(tracee: &Tracee) {
    if config().waits != 0 && tracee.scratch().access.flags & Access::ACCEPTED != 0 {
        note_receive(tracee);
    }
}

verified_once! {
    fn note_receive(tracee: &Tracee) {
        let Scratch { access, sock, .. } = tracee.scratch();
        if access.via == via::UNIX {
            count_taken(access.conn);
        } else if is_tcp(*sock) {
            access.waited = since(*sock + offset!(tcp_last_received));
        }
    }
}

verified_once! {
    /// Notes in `scratch.access` how long the described connection has waited to be accepted.
    pub(super) fn note_accept(tracee: &Tracee) {
        let Scratch { access, sock, arguments, .. } = tracee.scratch();
        if access.via == via::UNIX {
            count_taken(descriptor::socket_number(file_at(arguments[0] as u32)).unwrap_or(0));
        } else if access.via == via::TCP && is_tcp(*sock) {
            // Until the first send, this is the time at which the connection was made.
            access.waited = since(*sock + offset!(tcp_last_sent));
        }
    }
}

verified_once! {
    /// Notes in `scratch.access` what is lost by closing the last descriptor of the described socket.
    pub(super) fn note_close(tracee: &Tracee) {
        let scratch = tracee.scratch();
        let (sock, Access { via, flags, .. }) = (scratch.sock, scratch.access);
        let is_unserved = match via {
            via::TCP | via::UNIX if is_listening(sock) => {
                let queue = if via == via::TCP { queue_of(sock) + offset!(sock_unaccepted) } else { sock + offset!(sock_queued) };
                scratch.access.len = read(queue);
                true
            }
            via::TCP if flags & Access::ACCEPTED != 0 && is_tcp(sock) => {
                scratch.access.len = unread_bytes(scratch);
                let unread = read::<u32>(sock + offset!(tcp_received)).wrapping_sub(read(sock + offset!(tcp_read)));
                read::<u64>(sock + offset!(tcp_bytes_received)) == unread.into() && read::<u64>(sock + offset!(tcp_bytes_sent)) == 0
            }
            _ => false,
        };
        if is_unserved && scratch.access.len > 0 {
            scratch.access.state |= state::UNSERVED;
        }
    }
}

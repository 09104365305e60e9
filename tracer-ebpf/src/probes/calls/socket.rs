//! A socket's protocol and addresses, and which end of its connection it is.
//!
//! All of this is read from the socket itself, so it works even if the socket's creation was not seen.

use bytemuck::Pod;
use tracer_ebpf::record::{Access, state, via};

use crate::base::atomic::at_most;
use crate::base::kernel::{
    copy_from_kernel, copy_from_user, has_direct_loads, load, offset, optional_offset, read,
};
use crate::base::scratch::{Scratch, fields};

const AF_UNIX: u16 = 1;
const AF_INET: u16 = 2;
const AF_INET6: u16 = 10;
const AF_PACKET: u16 = 17;
pub(super) const SOCK_STREAM: u64 = 1;
const SOCK_DGRAM: u64 = 2;
const SOCK_SEQPACKET: u64 = 5;
pub(super) const IPPROTO_TCP: u16 = 6;
const IPPROTO_UDP: u16 = 17;
pub(super) const IPPROTO_MPTCP: u16 = 262;
const TCP_ESTABLISHED: u8 = 1;
const RCV_SHUTDOWN: u8 = 1;

/// The size of `sock_common`. Without direct loads it is copied whole, since a helper call costs more than the extra bytes.
const COMMON_SIZE: u32 = 136;
/// The longest `sockaddr`.
pub(super) const ADDRESS_LIMIT: u32 = 128;
/// The hashes of abstract Unix sockets are greater than this, and those of other Unix sockets are not.
const UNIX_HASH_MOD: u32 = 255;

#[inline(always)]
pub(super) fn describe(scratch: &mut Scratch, sock: u64) {
    let (socket_type, protocol): (u16, u16) =
        fields(scratch, sock, offset!(sock_type), offset!(sock_protocol));
    (scratch.sock, scratch.socket_type) = (sock, socket_type.into());
    if !has_direct_loads() {
        // SAFETY: the chunk is larger than `COMMON_SIZE`.
        unsafe { copy_from_kernel(scratch.chunk.as_mut_ptr(), COMMON_SIZE, sock) };
    }
    match common(scratch, offset!(sock_family)) {
        AF_UNIX => unix(scratch, sock),
        family @ (AF_INET | AF_INET6) => internet(scratch, sock, family, protocol),
        // Where a frame goes is in its own bytes.
        AF_PACKET => {
            (scratch.access.via, scratch.access.state) = (via::OTHER, state::RAW);
            scratch.access.flags |= Access::UNKNOWN_PEER;
        }
        _ => scratch.access.via = via::OTHER,
    }
}

#[inline(always)]
fn common<T: Pod>(scratch: &Scratch, offset: u64) -> T {
    if has_direct_loads() {
        return load(scratch.sock + offset);
    }
    // SAFETY: every caller passes the offset of a field of type `T` in `sock_common`, which fits in
    // the chunk.
    unsafe { scratch.in_chunk(offset) }
}

#[inline(always)]
fn put<T: Pod>(scratch: &mut Scratch, position: usize, value: T) {
    // SAFETY: every caller's position is small, and aligned for its value.
    unsafe { scratch.names.as_mut_ptr().add(position).cast::<T>().write(value) }
}

#[inline(always)]
fn internet(scratch: &mut Scratch, sock: u64, family: u16, protocol: u16) {
    scratch.access.via = match (scratch.socket_type, protocol) {
        (SOCK_STREAM, IPPROTO_TCP | IPPROTO_MPTCP) => via::TCP,
        (SOCK_DGRAM, IPPROTO_UDP) => via::UDP,
        _ => via::OTHER,
    };
    // A connection that has been reset has released its port, but `inet_sport` still has it.
    let port = match common::<u16>(scratch, offset!(sock_local_port)) {
        0 => read(sock + offset!(inet_port)),
        port => port.to_be(),
    };
    let peer_port: u16 = common(scratch, offset!(sock_peer_port));
    // Each address is laid out as a `sockaddr_in6` or a `sockaddr_in`, cut off after the IP address.
    let size = if let (AF_INET6, Some(local), Some(peer)) =
        (family, optional_offset!(sock_local6), optional_offset!(sock_peer6))
    {
        put(scratch, 8, common::<[u64; 2]>(scratch, local));
        put(scratch, 24, [family, peer_port]);
        put(scratch, 32, common::<[u64; 2]>(scratch, peer));
        24
    } else {
        put(scratch, 4, common::<u32>(scratch, offset!(sock_local)));
        put(scratch, 8, [family, peer_port]);
        put(scratch, 12, common::<u32>(scratch, offset!(sock_peer)));
        8
    };
    put(scratch, 0, [family, port]);
    (scratch.access.local, scratch.access.peer) = (size, if peer_port == 0 { 0 } else { size });
    if scratch.access.via == via::OTHER {
        scratch.access.state = state::RAW;
        // A raw socket can be connected without a port.
        if common::<u8>(scratch, offset!(sock_state)) == TCP_ESTABLISHED {
            scratch.access.peer = size;
        }
    }
    if scratch.access.via == via::TCP && peer_port != 0 && is_passive(sock, family, protocol) {
        scratch.access.flags |= Access::ACCEPTED;
    }
}

/// Whether the socket was accepted. An accepted socket inherits its listener's backlog. In case
/// that was 0, the kernel also stores the SYN's interface in a multicast option, which no program
/// can set on TCP. Multipath TCP does neither, but has a flag.
#[inline(always)]
fn is_passive(sock: u64, family: u16, protocol: u16) -> bool {
    if let (IPPROTO_MPTCP, Some(is_server)) = (protocol, optional_offset!(mptcp_is_server)) {
        return read::<u8>(sock + is_server) != 0;
    }
    let interface6 = || {
        let options: u64 = read(sock + optional_offset!(inet_ipv6)?);
        Some(read::<u32>(options + optional_offset!(ipv6_interface)?))
    };
    load::<u32>(sock + offset!(sock_backlog)) != 0
        || load::<u32>(sock + offset!(inet_interface)) != 0
        || family == AF_INET6 && interface6().unwrap_or(0) != 0
}

#[inline(always)]
fn unix(scratch: &mut Scratch, sock: u64) {
    scratch.access.via = via::UNIX;
    // An accepted socket has its listener's name, without being bound to that name.
    let is_bound = common::<u64>(scratch, offset!(sock_bound)) != 0
        || common::<u32>(scratch, offset!(sock_hash)) > UNIX_HASH_MOD;
    scratch.access.local = unix_name(scratch, 0, sock);
    let peer: u64 = load(sock + offset!(unix_peer));
    scratch.access.peer =
        if peer == 0 { 0 } else { unix_name(scratch, scratch.access.local, peer) };
    if scratch.access.local > 0 && !is_bound {
        scratch.access.flags |= Access::ACCEPTED;
    }
}

#[inline(always)]
fn unix_name(scratch: &mut Scratch, position: u8, sock: u64) -> u8 {
    let name: u64 = load(sock + offset!(unix_name));
    if name == 0 {
        return 0;
    }
    let len = at_most::<ADDRESS_LIMIT>(read(name + offset!(unix_name_len)));
    let position = at_most::<ADDRESS_LIMIT>(position.into()) as usize;
    let bytes = name + offset!(unix_name_bytes);
    // SAFETY: `position` and `len` are each at most `ADDRESS_LIMIT`, and `scratch.names` holds both.
    unsafe { copy_from_kernel(scratch.names.as_mut_ptr().add(position), len, bytes) };
    len as u8
}

/// Sets the peer to the `sockaddr` that a call was given, or has filled in.
#[inline(always)]
pub(super) fn set_peer(scratch: &mut Scratch, address: u64, len: u32) {
    let len = at_most::<ADDRESS_LIMIT>(len);
    let position = at_most::<ADDRESS_LIMIT>(scratch.access.local.into()) as usize;
    // SAFETY: `position` and `len` are each at most `ADDRESS_LIMIT`, and `scratch.names` holds both.
    if unsafe { copy_from_user(scratch.names.as_mut_ptr().add(position), len, address) } {
        scratch.access.peer = len as u8;
    } else {
        scratch.access.flags |= Access::UNKNOWN_PEER;
    }
}

/// Whether the described socket is an Internet or Unix socket, whose addresses can be shown.
#[inline(always)]
pub(super) fn has_addresses(scratch: &Scratch) -> bool {
    scratch.access.local > 0 || scratch.access.via == via::UNIX
}

/// Whether each message on the described socket has a peer of its own.
#[inline(always)]
pub(super) fn is_connectionless(scratch: &Scratch) -> bool {
    has_addresses(scratch) && !is_connection(scratch)
}

/// Whether the described socket is of a connection-oriented type.
#[inline(always)]
pub(super) fn is_connection(scratch: &Scratch) -> bool {
    matches!(scratch.socket_type, SOCK_STREAM | SOCK_SEQPACKET)
}

/// Whether no more bytes can reach the described socket, as after its peer's close, shutdown or reset.
#[inline(always)]
pub(super) fn has_stopped_receiving(scratch: &Scratch) -> bool {
    read::<u8>(scratch.sock + offset!(sock_shutdown)) & RCV_SHUTDOWN != 0
}

/// Whether a call that moved no bytes on the described socket still moved an empty message.
#[inline(always)]
pub(super) fn carries_empty(scratch: &Scratch, sends: bool) -> bool {
    let has_ended =
        || has_stopped_receiving(scratch) && read::<u32>(scratch.sock + offset!(sock_queued)) == 0;
    scratch.socket_type > SOCK_STREAM && (sends || !has_ended())
}

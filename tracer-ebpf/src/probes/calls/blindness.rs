//! The calls after which a process can move bytes unseen.

use tracer_ebpf::calls::Role;
use tracer_ebpf::record::missed;

use crate::base::maps::setting;
use crate::base::ring;
use crate::base::tracee::Tracee;

pub(super) const FICLONE: u32 = 0x4004_9409;
pub(super) const FICLONERANGE: u32 = 0x4020_940d;
const SOL_TCP: u32 = 6;
const TCP_ZEROCOPY_RECEIVE: u32 = 35;
const SOL_PACKET: u32 = 263;
const PACKET_RX_RING: u32 = 5;
const PACKET_TX_RING: u32 = 13;
const SOL_XDP: u32 = 283;

/// Reports a blind spot if this successful call has opened one.
#[inline(never)]
pub(super) fn examine(tracee: &Tracee, role: Role) {
    let [_, second, third, ..] = tracee.scratch().arguments;
    let cause = match (role, second as u32, third as u32) {
        (Role::Asynchronous, ..) if setting!(sees_submissions) == 0 => missed::ASYNC_IO,
        (Role::Foreign, ..) => missed::FOREIGN_ABI,
        (Role::Ioctl, FICLONE | FICLONERANGE, _)
        | (Role::SocketOption, SOL_TCP, TCP_ZEROCOPY_RECEIVE)
        | (Role::SocketOption, SOL_PACKET, PACKET_RX_RING | PACKET_TX_RING)
        | (Role::SocketOption, SOL_XDP, _) => missed::UNDECODED,
        _ => return,
    };
    ring::write_blindness(tracee, cause);
}

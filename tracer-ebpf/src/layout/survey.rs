//! What a survey finds in one process's sockets.

use bytemuck::{Pod, Zeroable};

use super::record::Access;

/// The result of one run of the program `survey`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Survey {
    /// How many of `sockets` are filled in.
    pub count: u64,
    /// The descriptor at which the next run has to go on, or 0 if there is no further one.
    pub next: u64,
    /// The listeners, the accepted connections with unread bytes, and the connections that a peer has ended.
    pub sockets: [SurveyedSocket; Survey::SOCKETS],
}

impl Survey {
    /// How many sockets one run can give.
    pub const SOCKETS: usize = 64;
}

/// One socket.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SurveyedSocket {
    /// The socket's description. Its state has `SHUT_BY_PEER` if the peer has ended a TCP connection.
    pub access: Access,
    /// The kernel address of the oldest item in the socket's queue, if that is not a TCP socket's. It only
    /// tells that item from others.
    pub oldest: u64,
    /// How much the processes have taken from the queue, from an arbitrary start, and how much is in it. Both
    /// count bytes for TCP. Otherwise they count connections, or reads.
    pub taken: u32,
    /// See `taken`.
    pub queued: u32,
    /// How many attempts to connect a listener has turned away in its life.
    pub drops: u64,
    /// The socket's own address and its peer's, with the lengths in `access`.
    pub addresses: [u8; 256],
}

//! What the probes on functions are told.

use bytemuck::{Pod, Zeroable};

/// Six arguments, and then the result.
pub const SLOTS: usize = 7;
/// The result's slot.
pub const RESULT: usize = SLOTS - 1;

/// What each placed probe carries with it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cookie {
    /// The id of the process that it was placed for. A child of vfork runs into its parent's too.
    pub pid: u32,
    /// A position in the map of functions, or one of [`tls`].
    pub function: u16,
    /// Non-zero if the arguments are passed as in Go.
    pub is_go: u8,
    /// Non-zero if its return is probed too.
    pub has_return: u8,
}

/// The bytes that an argument or a result points to.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Pointee {
    /// One of `Pointee`'s constants, or 0 if it is only a number.
    pub form: u8,
    /// The slot that holds the length.
    pub holder: u8,
    /// How many of that slot's high bits are no part of its value.
    pub unused_bits: u8,
    /// Non-zero if that value is signed.
    pub is_signed: u8,
    /// The length, if it is fixed.
    pub fixed: u32,
}

impl Pointee {
    /// A NUL ends them.
    pub const STRING: u8 = 1;
    /// There are `fixed` of them.
    pub const FIXED: u8 = 2;
    /// The `holder` says how many there are.
    pub const HELD: u8 = 3;
}

/// What a function of OpenSSL does. The first argument of each is the session.
pub mod tls {
    /// `(session, buffer, size)`, and gives the count.
    pub const READ: u16 = 0;
    /// Likewise.
    pub const WRITE: u16 = 1;
    /// `(session, buffer, size, pointer to the count)`, and gives 1.
    pub const READ_EX: u16 = 2;
    /// Likewise.
    pub const WRITE_EX: u16 = 3;
    /// `(session, buffer, size, flags, pointer to the count)`, and gives 1. `WRITE_EX` may call it.
    pub const WRITE_EX2: u16 = 4;
    /// `(session, fd, offset, size)`, and gives the count.
    pub const SEND_FILE: u16 = 5;
    /// Moves ciphertext but no plaintext, as a handshake does.
    pub const HANDSHAKE: u16 = 6;
    /// Ends the session, after which its address can be reused.
    pub const FREE: u16 = 7;
}

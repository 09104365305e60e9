//! The configuration that user space gives the probes on functions.

use bytemuck::{Pod, Zeroable};

/// How many values a function has slots for: six arguments, and then the result.
pub const SLOTS: usize = 7;
/// The result's slot.
pub const RESULT: usize = SLOTS - 1;

/// The BPF cookie that is attached to each placed probe.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cookie {
    /// The id of the process that the probe was placed for. A vfork child hits its parent's probes too.
    pub pid: u32,
    /// A position in the map of functions, or one of [`tls`].
    pub function: u16,
    /// Non-zero if the arguments are passed as in Go.
    pub is_go: u8,
    /// Non-zero if the function's return is probed too.
    pub has_return: u8,
}

/// The bytes that an argument or a result points to.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Pointee {
    /// One of `Pointee`'s constants, or 0 if the value is a plain number and not a pointer.
    pub form: u8,
    /// The slot that holds the length.
    pub holder: u8,
    /// How many high bits of the `holder` slot are not part of the length.
    pub unused_bits: u8,
    /// Non-zero if the length in the `holder` slot is signed.
    pub is_signed: u8,
    /// The length, if it is fixed.
    pub fixed: u32,
}

impl Pointee {
    /// The bytes are a string that ends with a NUL.
    pub const STRING: u8 = 1;
    /// The number of bytes is `fixed`.
    pub const FIXED: u8 = 2;
    /// The number of bytes is in the slot `holder`.
    pub const HELD: u8 = 3;
}

/// What a function of OpenSSL does. The first argument of each is the session.
pub mod tls {
    /// Reads plaintext: `(session, buffer, size)`. Returns the count.
    pub const READ: u16 = 0;
    /// Writes plaintext: `(session, buffer, size)`. Returns the count.
    pub const WRITE: u16 = 1;
    /// Reads plaintext: `(session, buffer, size, pointer to the count)`. Returns 1 on success.
    pub const READ_EX: u16 = 2;
    /// Writes plaintext: `(session, buffer, size, pointer to the count)`. Returns 1 on success.
    pub const WRITE_EX: u16 = 3;
    /// Writes plaintext: `(session, buffer, size, flags, pointer to the count)`. Returns 1 on
    /// success. `WRITE_EX` may call this function.
    pub const WRITE_EX2: u16 = 4;
    /// Sends part of a file: `(session, fd, offset, size)`. Returns the count.
    pub const SEND_FILE: u16 = 5;
    /// Moves ciphertext but no plaintext, as a handshake does.
    pub const HANDSHAKE: u16 = 6;
    /// Ends the session, after which its address can be reused.
    pub const FREE: u16 = 7;
}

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
    /// The id of the process that the probe was placed for, or 0 if it serves several. A vfork child hits its
    /// parent's probes too.
    pub pid: u32,
    /// A position in the map of functions, or a [`tls::function`].
    pub function: u16,
    /// Bits of `Cookie`'s constants.
    pub flags: u16,
}

impl Cookie {
    /// The function is written in Go.
    pub const GO: u16 = 1;
    /// The function's return is probed too.
    pub const HAS_RETURN: u16 = 2;
    /// The cookie is that of a trace event. `pid` is the event's id, and the map of sites
    /// has the real cookie under the [`site_key`].
    pub const INDIRECT: u16 = 4;
}

/// The key of the site at `address` in the trace event with this `id`. The site's offset in its file gives the same
/// key, since files are mapped by pages.
#[inline]
pub const fn site_key(id: u32, address: u64) -> u64 {
    (id as u64) << 12 | address & 0xfff
}

/// Where a Go program has the function that reads TLS.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct GoRead {
    /// The distance of the function from the start of the program's code.
    pub start: u64,
    /// The size of the function.
    pub len: u32,
    /// The function's [`Cookie::function`].
    pub function: u32,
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

/// What a function of a TLS library does. Its first argument is the session, unless another is named.
pub mod tls {
    /// Reads plaintext: `(session, buffer, size)`. Returns the count.
    pub const READ: u8 = 0;
    /// Writes plaintext: `(session, buffer, size)`. Returns the count.
    pub const WRITE: u8 = 1;
    /// Reads plaintext: `(session, buffer, size, pointer to the count)`. Returns 1 on success.
    pub const READ_EX: u8 = 2;
    /// Writes plaintext: `(session, buffer, size, pointer to the count)`. Returns 1 on success.
    pub const WRITE_EX: u8 = 3;
    /// Writes plaintext: `(session, buffer, size, flags, pointer to the count)`. Returns 1 on
    /// success.
    pub const WRITE_EX2: u8 = 4;
    /// Sends part of a file: `(session, fd, offset, size)`. Returns the count.
    pub const SEND_FILE: u8 = 5;
    /// Takes plaintext that it may or may not send later.
    pub const UNSEEN_WRITE: u8 = 6;
    /// Moves ciphertext but no plaintext, as a handshake does.
    pub const HANDSHAKE: u8 = 7;
    /// Writes again what earlier writes have buffered.
    pub const FLUSH: u8 = 8;
    /// Ends the session, after which its address can serve another.
    pub const FREE: u8 = 9;
    /// Gives ciphertext to a transport: `(transport, buffer, size)`.
    pub const PUSH: u8 = 10;
    /// Takes ciphertext from a transport: `(transport, buffer, size)`. Returns the count.
    pub const PULL: u8 = 11;
    /// Gives the program a way to move plaintext that is not probed. It has no arguments.
    pub const BYPASS: u8 = 12;

    /// Identifies the function with this `role` and `number`. Two functions that do the same can share a frame, if
    /// one ends by jumping to the other.
    #[inline]
    pub const fn function(role: u8, number: u8) -> u16 {
        u16::from_le_bytes([role, number])
    }

    /// The role of a [`function`].
    #[inline]
    pub const fn role(function: u16) -> u8 {
        function.to_le_bytes()[0]
    }
}

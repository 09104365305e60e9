//! The operations that a process can submit to io_uring or to kernel AIO.

use bytemuck::{Pod, Zeroable};

/// The size of the table of operations, which has the numbers of io_uring.
pub const COUNT: u32 = 128;
/// Stands for any operation. No kernel has one with this number.
pub const UNKNOWN: u32 = COUNT - 1;

/// `IORING_OP_FSYNC`
pub const FSYNC: u32 = 3;
/// `IORING_OP_POLL_ADD`
pub const POLL: u32 = 6;
/// `IORING_OP_ACCEPT`
pub const ACCEPT: u32 = 13;
/// `IORING_OP_READ`
pub const READ: u32 = 22;
/// `IORING_OP_WRITE`
pub const WRITE: u32 = 23;

/// Whether the operation acts on its descriptor alone: a read or a write in any form, or a sync.
#[inline]
pub const fn has_one_descriptor(operation: u32) -> bool {
    matches!(operation, 1..=5 | READ | WRITE | 60 | 61)
}

/// How an operation of `io_uring` corresponds to a system call.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Operation {
    /// The events that it can give, as the two halves of a word of [`missed::record`](super::record::missed::record).
    pub records: [u32; 2],
    /// One more than the number of the call, or 0 if the operation is not followed.
    pub call: u16,
    /// The bits of the entry's `ioprio` with which it is not followed, such as that for multishot.
    pub modes: u16,
    /// The [`field`] of the entry that is each argument of the call.
    pub arguments: [u8; 6],
    /// The memory that the arguments point to, apart from the payload.
    pub memory: [Memory; 2],
    /// Unused.
    pub padding: u16,
}

/// Memory that a program may reuse as soon as it has submitted an operation.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Memory {
    /// One of `Memory`'s constants, or 0 if there is none.
    pub form: u8,
    /// The position of the argument that has its address. The next argument has its size, if it needs one.
    pub argument: u8,
}

impl Memory {
    /// A string that ends with a NUL.
    pub const STRING: u8 = 1;
    /// A number of bytes.
    pub const BYTES: u8 = 2;
    /// A number of iovecs.
    pub const IOVECS: u8 = 3;
    /// A `msghdr`, with its iovecs.
    pub const MESSAGE: u8 = 4;
    /// The address in a `msghdr`.
    pub const DESTINATION: u8 = 5;
}

/// The fields of a submission queue entry, by the names of their first use.
pub mod field {
    /// No field. The argument is 0.
    pub const NONE: u8 = 0;
    /// `fd`
    pub const FD: u8 = 1;
    /// `off`
    pub const OFFSET: u8 = 2;
    /// `addr`
    pub const ADDRESS: u8 = 3;
    /// `len`
    pub const LEN: u8 = 4;
    /// `rw_flags`
    pub const FLAGS: u8 = 5;
    /// `file_index`, which is also `addr_len`.
    pub const INDEX: u8 = 6;
}

/// The events that submitted operations can hide, as bits of [`missed::record`](super::record::missed::record).
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Hidden {
    /// The hidden events that can concern any descriptor or path.
    pub anywhere: u64,
    /// The hidden events that are known to concern only the descriptors of regular files.
    pub in_files: u64,
}

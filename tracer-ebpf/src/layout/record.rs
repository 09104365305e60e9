//! What the probes write to a ring: a [`Header`], the body that its `kind` names, and any bytes.

use bytemuck::{Pod, Zeroable};

/// The start of every record.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    /// `CLOCK_MONOTONIC`, in nanoseconds.
    pub time: u64,
    /// See [`super::maps::Control::mishaps`]. It tells a tree's monitor where another member's gap is.
    pub mishaps: u64,
    /// See [`super::maps::Process::serial`].
    pub serial: u32,
    /// The tracer that the process had when the record was begun.
    pub tracer: u32,
    /// The kernel's own number for the process.
    pub tgid: u32,
    /// The process, in Onlooker's pid namespace.
    pub pid: u32,
    /// The thread, likewise.
    pub tid: u32,
    /// The thread's real user id.
    pub uid: u32,
    /// How many events the process had lost by now, which tells its monitors where the gap is.
    pub lost: u32,
    /// The bits of [`missed`] that the process had by now.
    pub missed: u16,
    /// One of [`kind`].
    pub kind: u16,
}

/// The kinds of record.
pub mod kind {
    /// The command's own exec. The body is an [`Exec`](super::Exec).
    pub const LAUNCH: u16 = 0;
    /// The body is a [`Fork`](super::Fork).
    pub const FORK: u16 = 1;
    /// The body is an [`Exec`](super::Exec).
    pub const EXEC: u16 = 2;
    /// The body is an [`Exit`](super::Exit).
    pub const EXIT: u16 = 3;
    /// The body is a [`Transfer`](super::Transfer).
    pub const SEND: u16 = 4;
    /// The body is a [`Transfer`](super::Transfer).
    pub const RECV: u16 = 5;
    /// A thread other than the first has ended. There is no body.
    pub const THREAD_EXIT: u16 = 6;
    /// The header has a new bit of [`missed`](super::missed). There is no body.
    pub const NOTICE: u16 = 7;
    /// Made in user space: a running process is attached to. The header is its parent's, and the
    /// body a [`Fork`](super::Fork).
    pub const ATTACH: u16 = 8;
}

/// What a process's records may lack.
pub mod missed {
    /// A record of this [`kind`](super::kind) did not fit in the ring.
    pub const fn record(kind: u16) -> u16 {
        1 << kind
    }

    /// It was running before it was followed.
    pub const BEGINNING: u16 = 1 << 12;
    /// It passes on Onlooker's own output, so recording its transfers would never end.
    pub const ECHO: u16 = 1 << 13;
    /// It has used io_uring or kernel AIO.
    pub const ASYNC_IO: u16 = 1 << 14;
    /// It has made a system call of another ABI, such as a 32-bit one.
    pub const FOREIGN_ABI: u16 = 1 << 15;
}

/// A new process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Fork {
    /// Its serial.
    pub serial: u32,
    /// Its id.
    pub pid: u32,
    /// The kernel's own number for it.
    pub tgid: u32,
}

/// A new program. Three strings follow, in the order of their lengths here.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Exec {
    /// The length of the path that was given to execve.
    pub filename: u32,
    /// The length of the executable's path: its components, last first, each ended by a NUL.
    pub exe: u32,
    /// The length of the arguments that were captured, each ended by a NUL.
    pub argv: u32,
    /// Bits of `Exec`'s constants.
    pub flags: u32,
}

impl Exec {
    /// The file is run by an interpreter.
    pub const SCRIPT: u32 = 1;
    /// The executable's path was followed to the root.
    pub const WHOLE_EXE: u32 = 2;
    /// Every argument was captured.
    pub const WHOLE_ARGV: u32 = 4;
}

/// The end of a process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Exit {
    /// Its status, as `wait` gives it.
    pub status: u64,
}

/// Bytes that moved through a descriptor. The first `captured` of them follow.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Transfer {
    /// The socket, pipe or open file, or 0 if that is not known.
    pub conn: u64,
    /// The descriptor.
    pub fd: u32,
    /// How many bytes moved.
    pub len: u32,
    /// How many were copied.
    pub captured: u32,
    /// One of [`via`].
    pub via: u16,
    /// Non-zero if the bytes never passed through the process.
    pub spliced: u16,
}

/// What a descriptor refers to.
pub mod via {
    /// The descriptor was closed before the probe could look.
    pub const UNKNOWN: u16 = 0;
    /// A TCP socket.
    pub const TCP: u16 = 1;
    /// A UDP socket.
    pub const UDP: u16 = 2;
    /// A Unix socket.
    pub const UNIX: u16 = 3;
    /// A pipe or FIFO.
    pub const PIPE: u16 = 4;
    /// A regular file.
    pub const FILE: u16 = 5;
    /// A terminal.
    pub const TTY: u16 = 6;
    /// Anything else.
    pub const OTHER: u16 = 7;
}

//! What the probes write to a ring: a [`Header`], the body that its `kind` names, and any bytes.

use bytemuck::{Pod, Zeroable};

use super::functions::SLOTS;

/// The start of every record.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    /// `CLOCK_MONOTONIC`, in nanoseconds.
    pub time: u64,
    /// When the record's call began, or 0 if the call was not timed.
    pub began: u64,
    /// See [`super::maps::Control::lost_records`]. It tells a tree's monitor where another member's
    /// gap is.
    pub lost_records: u64,
    /// The bits of [`missed`] that the process had by now.
    pub missed: u64,
    /// The states of the process's inline properties, from which a monitor can take over at this record.
    pub inline: u64,
    /// See [`super::maps::TracedProcess::serial`].
    pub serial: u32,
    /// The tracer that the process had when the record was begun.
    pub tracer: u32,
    /// The kernel's own number for the process.
    pub tgid: u32,
    /// The process, in Onlooker's pid namespace.
    pub pid: u32,
    /// The thread, in Onlooker's pid namespace.
    pub tid: u32,
    /// The thread's real user id.
    pub uid: u32,
    /// The thread's effective user and group ids.
    pub effective: [u32; 2],
    /// How many events the process had lost by now, which tells its monitors where the gap is.
    pub lost: u32,
    /// One of [`kind`].
    pub kind: u32,
}

/// The kinds of record. A record of an event has the number of its kind in the table of kinds.
///
/// Only the kinds that have probe code of their own have a constant here. Any other number stands
/// for a kind whose event is made of a system call's [`Arguments`].
pub mod kind {
    /// The command's own exec, which gives its `init`. The body is an [`Exec`](super::Exec).
    pub const LAUNCH: u32 = 0;
    /// The body is a [`Fork`](super::Fork).
    pub const FORK: u32 = 1;
    /// The body is an [`Exec`](super::Exec).
    pub const EXEC: u32 = 2;
    /// The body is an [`Exit`](super::Exit).
    pub const EXIT: u32 = 3;
    /// Bytes were sent. The body is an [`Access`](super::Access), as for every kind up to [`FAIL`].
    pub const SEND: u32 = 4;
    /// Bytes were received.
    pub const RECV: u32 = 5;
    /// A file was opened.
    pub const OPEN: u32 = 6;
    /// A descriptor is being closed.
    pub const CLOSE: u32 = 7;
    /// A connection was made or begun.
    pub const CONNECT: u32 = 8;
    /// A read reached the end of its input.
    pub const EOF: u32 = 10;
    /// A call failed.
    pub const FAIL: u32 = 11;
    /// The body is a [`Signal`](super::Signal).
    pub const SIGNAL: u32 = 12;
    /// A function was entered. The body is an [`Invocation`](super::Invocation).
    pub const CALL: u32 = 13;
    /// A function returned. The body is an [`Invocation`](super::Invocation).
    pub const RETURN: u32 = 14;
    /// The body is a [`Reap`](super::Reap).
    pub const REAP: u32 = 15;

    /// How many kinds of event there can be. Records from this number on do not stand for events.
    pub const EVENTS: u32 = 128;

    /// The body is a [`Thread`](super::Thread).
    pub const THREAD: u32 = EVENTS;
    /// The header has a new bit of [`missed`](super::missed). There is no body.
    pub const NOTICE: u32 = EVENTS + 1;
    /// Made in user space: a running process is attached to. The header is its parent's, and the
    /// body a [`Fork`](super::Fork).
    pub const ATTACH: u32 = EVENTS + 2;
    /// A file was mapped as code. The body is an [`Access`](super::Access), whose `conn` is the
    /// address of the file's inode.
    pub const MAPPED: u32 = EVENTS + 3;
    /// The process has submitted operations. The body is a [`Hidden`](crate::operations::Hidden).
    pub const SUBMITTED: u32 = EVENTS + 4;
    /// A session of TLS that may be older than the attach has been tied to its socket. The body is an
    /// [`Access`](super::Access), whose `sent` is the session's address. After a read, it has nothing else but the `conn`.
    pub const SESSION: u32 = EVENTS + 5;

    /// Whether records of this kind say which processes there are, and what they run.
    pub const fn is_lifecycle(kind: u32) -> bool {
        kind <= EXIT || kind == THREAD
    }
}

/// What a process's records may lack.
pub mod missed {
    use super::kind;

    /// How many bits stand for kinds of event, and how many of those are never shared.
    const EVENT_BITS: u32 = 43;
    const OWN_BITS: u32 = kind::REAP + 1;

    /// A record of this [`kind`] did not fit in the ring.
    ///
    /// There are more kinds than bits, so later kinds share bits. A loss of one such kind counts as
    /// a possible loss of every kind that shares its bit.
    #[inline]
    pub const fn record(kind: u32) -> u64 {
        1 << match kind {
            ..EVENT_BITS => kind,
            EVENT_BITS..kind::EVENTS => OWN_BITS + (kind - OWN_BITS) % (EVENT_BITS - OWN_BITS),
            kind::EVENTS..=kind::MAPPED => EVENT_BITS + kind % 4,
            _ => EVENT_BITS + kind::NOTICE % 4,
        }
    }

    /// A send or a receive did not fit.
    pub const TRANSFERS: u64 = record(kind::SEND) | record(kind::RECV);
    /// A record of any kind that a probe on a system call or a function can write did not fit.
    pub const CALLS: u64 = (BEGINNING - record(kind::SEND)) & !record(kind::THREAD);

    /// The process was running before it was followed.
    pub const BEGINNING: u64 = 1 << 47;
    /// The process passes on Onlooker's own output, so recording its transfers would never end.
    pub const ECHO: u64 = 1 << 48;
    /// The process may have submitted any operation to `io_uring` or kernel AIO.
    pub const ASYNC_IO: u64 = 1 << 49;
    /// The process has used some other way to move bytes that is not decoded.
    pub const UNDECODED: u64 = 1 << 50;
    /// The process's first thread has ended, and the kernel ties probes on functions to that thread.
    pub const LEADERLESS: u64 = 1 << 51;
    /// The process has gained privileges, and is no longer followed.
    pub const FORBIDDEN: u64 = 1 << 52;
    /// The process has made a system call of an ABI that is not decoded.
    pub const FOREIGN_ABI: u64 = 1 << 53;
    /// A thread other than the first has acted, so records may not be in the order of their effects.
    pub const CONCURRENT: u64 = 1 << 54;
    /// The process has a child that is not followed.
    pub const CHILD: u64 = 1 << 55;
    /// A bit for each inline property that a loss in this process affects.
    pub const INLINE: u64 = inline(u64::MAX);

    /// The bits of [`INLINE`] for the slots that have [`crate::filter::flags::OUTLINE`] in `word`.
    #[inline]
    pub const fn inline(word: u64) -> u64 {
        // The product gathers the highest bit of each byte in its own highest byte.
        (word & crate::filter::flags::OUTLINE).wrapping_mul(0x0002_0408_1020_4081) >> 56 << 56
    }

    #[test]
    fn every_kind_has_a_bit_that_only_later_kinds_of_event_share() {
        for kind in 0..=kind::MAPPED {
            let sharers = (0..=kind::MAPPED).filter(|&other| record(other) == record(kind));
            let can_share = (OWN_BITS..kind::EVENTS).contains(&kind);
            assert!(record(kind) < BEGINNING && (can_share || sharers.eq([kind])), "{kind}");
            assert_eq!(record(kind) & CALLS == 0, kind::is_lifecycle(kind), "{kind}");
        }
    }
}

/// A new process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Fork {
    /// The child's serial.
    pub serial: u32,
    /// The child's id in Onlooker's pid namespace.
    pub pid: u32,
    /// The kernel's own id for the child.
    pub tgid: u32,
    /// Non-zero if the child has inherited the perf events of its parent's first thread.
    pub inherits_perf_events: u32,
}

/// A thread other than the first has begun or ended.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Thread {
    /// The id of the new thread, or 0 if the thread in the header has ended.
    pub started: u64,
}

/// A new program. Five strings follow, in the order of their lengths here.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Exec {
    /// The address of the executable's inode.
    pub inode: u64,
    /// See [`super::maps::TracedProcess::exec_attempt`].
    pub attempt: u64,
    /// The length of the path that was given to execve.
    pub filename: u32,
    /// The length of the executable's path: its components, last first, each ended by a NUL.
    pub exe: u32,
    /// The length of the working directory's path, in the same form.
    pub cwd: u32,
    /// The length of a bitmap of the open descriptors, or 0 if that was not asked for.
    pub descriptors: u32,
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
    /// The working directory's path was followed to the root.
    pub const WHOLE_CWD: u32 = 8;
    /// The executable gave the process privileges that its user lacks.
    pub const ELEVATED: u32 = 16;
    /// The bitmap has all the descriptors.
    pub const WHOLE_DESCRIPTORS: u32 = 32;
    /// The process may have lost its perf events, as it does when the program is not to be inspected.
    pub const DROPS_PERF_EVENTS: u32 = 64;
}

/// The end of a process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Exit {
    /// The exit status, as `wait` gives it.
    pub status: u64,
}

/// A signal that was sent to the process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Signal {
    /// The signal's number.
    pub number: u32,
    /// The sending process, or 0 if the sender is the kernel or is outside Onlooker's pid namespace.
    pub sender: u32,
    /// The child that has ended and is left to be reaped, by its id in the receiver's namespace, or 0.
    pub child: u32,
}

/// A wait that has reaped a child.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Reap {
    /// The child's id in the waiting process's namespace, or 0 if the call did not say.
    pub child: u32,
}

impl Reap {
    /// The call did not say whether it has reaped a child at all.
    pub const PERHAPS: u32 = u32::MAX;
}

/// A function's call or return. The captured bytes of each slot follow, in order.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Invocation {
    /// The registers.
    pub values: [u64; SLOTS],
    /// How many bytes each slot points to, or one of `Invocation`'s constants.
    pub lens: [u32; SLOTS],
    /// How many bytes of each slot were copied.
    pub captured: [u32; SLOTS],
    /// The function's position among the declared functions.
    pub function: u32,
    /// Zero for a return whose call was not seen.
    pub has_arguments: u32,
}

impl Invocation {
    /// The slot points to nothing.
    pub const ABSENT: u32 = u32::MAX;
    /// The length could not be found.
    pub const UNKNOWN: u32 = u32::MAX - 1;
}

/// A system call whose event is made of its arguments, as its
/// [`CallShape`](super::calls::CallShape) says.
///
/// An [`Access`] follows, which describes the call's descriptor if it has one, and always has its
/// `call`. The payload of that `Access` is the strings, of which a path is a [`Location`].
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Arguments {
    /// The six arguments, and the result.
    pub registers: [u64; 7],
    /// How long each string is, or one of `Arguments`' constants.
    pub strings: [u32; 2],
}

impl Arguments {
    /// The call was given a null pointer.
    pub const ABSENT: u32 = u32::MAX;
    /// The string could not be read, or the path could not be resolved.
    pub const UNKNOWN: u32 = u32::MAX - 1;
}

/// Where a file is. Four strings follow, in the order of their lengths here. All but `given` are the
/// components of a path, last first, each ended by a NUL.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Location {
    /// The number of the file's inode, if `links` is more than 1.
    pub inode: u64,
    /// The kernel's number for the device of the file system.
    pub device: u32,
    /// How many names the file has. It is 1 for a directory, and for a name that was not looked up.
    pub links: u32,
    /// The length of the file's path.
    pub path: u32,
    /// The length of the path, within the file system, of the directory that the file's mount shows.
    pub root: u16,
    /// The length of the path that the call was given, or 0.
    pub given: u16,
    /// The length of the path of the directory at which `given` starts.
    pub base: u32,
    /// How many bytes of `path` lie within the file's own mount.
    pub inside: u16,
    /// 0 if the path was resolved. Otherwise only `given` and `base` count, and this is one more than the
    /// call's [`last`](super::calls::last).
    pub unresolved: u16,
}

/// Something done to a descriptor or a path. Four strings follow, in the order of their lengths here.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Access {
    /// The socket, pipe or open file, or 0 if that is not known.
    pub conn: u64,
    /// How many bytes the connection had sent before this event. The count starts at an arbitrary value. For
    /// plaintext without a `conn`, it is the address of the session.
    pub sent: u64,
    /// How many bytes the connection had received before this event, also from an arbitrary start.
    pub received: u64,
    /// At least how many nanoseconds the connection or its bytes have waited in the kernel, or 0.
    pub waited: u64,
    /// The descriptor.
    pub fd: u32,
    /// How many bytes moved. For a close or a survey, how many bytes or connections wait in the socket.
    pub len: u32,
    /// One of [`via`].
    pub via: u8,
    /// Bits of [`state`].
    pub state: u8,
    /// Bits of `Access`'s constants.
    pub flags: u16,
    /// For a failure or for [`Arguments`], the call's position in the table of [`super::calls`].
    pub call: u16,
    /// For a failure, the error.
    pub errno: u16,
    /// The length of the socket's own address, as a `sockaddr`.
    pub local: u8,
    /// The length of the peer's address, as a `sockaddr`.
    pub peer: u8,
    /// The length of the path, which is a [`Location`] unless [`Access::GIVEN_PATH`] is set.
    pub path: u16,
    /// How many bytes of the payload were copied.
    pub captured: u32,
}

impl Access {
    /// `fd` is set.
    pub const NUMBERED: u16 = 1;
    /// The bytes never passed through the process.
    pub const SPLICED: u16 = 1 << 1;
    /// The socket is the server's end of a connection.
    pub const ACCEPTED: u16 = 1 << 2;
    /// There may be a peer, but its address could not be read.
    pub const UNKNOWN_PEER: u16 = 1 << 3;
    /// There is a path, but it could not be read.
    pub const UNKNOWN_PATH: u16 = 1 << 4;
    /// The path is the string that the call was given.
    pub const GIVEN_PATH: u16 = 1 << 5;
    /// The file was opened for reading.
    pub const READABLE: u16 = 1 << 6;
    /// The file was opened for writing.
    pub const WRITABLE: u16 = 1 << 7;
    /// Opening the file created it.
    pub const CREATED: u16 = 1 << 8;
    /// The process keeps another descriptor for the same `conn`.
    pub const DUPLICATE: u16 = 1 << 9;
    /// It is not known whether a duplicate remains: there were too many descriptors to search, or
    /// another thread may be closing the duplicate.
    pub const UNKNOWN_DUPLICATE: u16 = 1 << 10;
    /// The descriptor is closed only if the exec that has just begun succeeds.
    pub const ON_EXEC: u16 = 1 << 11;
    /// These bytes belong to a session of TLS that is probed.
    pub const DECRYPTED: u16 = 1 << 12;
    /// These bytes were sent inside a write of TLS, which has yet to return how much plaintext it
    /// wrote.
    pub const WRITING: u16 = 1 << 13;
    /// `sent` and `received` are set.
    pub const COUNTED: u16 = 1 << 14;
    /// Opening the file emptied it.
    pub const TRUNCATED: u16 = 1 << 15;
}

/// The state of a connection or an open file.
pub mod state {
    /// The other end was the first to close the connection or shut it down.
    pub const SHUT_BY_PEER: u8 = 1;
    /// This end was the first to shut the connection down.
    pub const SHUT_BY_SELF: u8 = 1 << 1;
    /// So many bytes wait for the other end to read them that `poll` reports no room to send.
    pub const FULL: u8 = 1 << 2;
    /// The socket reaches the network by another protocol than TCP and UDP.
    pub const RAW: u8 = 1 << 3;
    /// Each write to the file waits for the disk.
    pub const SYNCHRONOUS: u8 = 1 << 4;
    /// The close resets connections that the process has done nothing for.
    pub const UNSERVED: u8 = 1 << 5;
    /// The socket listens.
    pub const LISTENING: u8 = 1 << 6;
}

/// What a descriptor refers to.
pub mod via {
    /// There is no descriptor.
    pub const NONE: u8 = 0;
    /// A TCP socket.
    pub const TCP: u8 = 1;
    /// A UDP socket.
    pub const UDP: u8 = 2;
    /// A Unix socket.
    pub const UNIX: u8 = 3;
    /// A pipe or FIFO.
    pub const PIPE: u8 = 4;
    /// A regular file.
    pub const FILE: u8 = 5;
    /// A terminal.
    pub const TTY: u8 = 6;
    /// Anything else.
    pub const OTHER: u8 = 7;
    /// A session of TLS.
    pub const TLS: u8 = 8;
    /// The descriptor was closed before the probe could look.
    pub const UNKNOWN: u8 = 9;
}

//! The table that tells the probes what each system call does. User space fills it in by name.

use bytemuck::{Pod, Zeroable};

/// Where the 32-bit calls start in the table. The 64-bit ones come before them.
pub const COMPAT: u32 = 512;
/// Where the operations of the 32-bit `socketcall` start.
pub const SOCKET: u32 = 2 * COMPAT;
/// The size of the table.
pub const COUNT: u32 = SOCKET + 32;

/// What the probes read of a system call whose event is made of its arguments.
///
/// A register is given by its position in [`Arguments::registers`](super::record::Arguments::registers).
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct CallShape {
    /// The events that the call can give. It gives the first whose condition holds.
    pub choices: [Choice; 2],
    /// Non-zero if the call takes effect some time before its return.
    pub is_timed: u8,
    /// The register of a descriptor that is to be described, or [`CallShape::NO_REGISTER`].
    pub descriptor: u8,
    /// The strings that are to be copied.
    pub strings: [StringShape; 2],
}

impl CallShape {
    /// Stands for no register.
    pub const NO_REGISTER: u8 = u8::MAX;
}

/// A kind of event that a system call can give.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Choice {
    /// The kind, or 0 if there is no such choice.
    pub kind: u8,
    /// One of [`condition`].
    pub condition: u8,
}

/// When a call that has succeeded gives its event. The table of kinds describes each condition.
#[expect(missing_docs, reason = "see `Condition` in the table of kinds")]
pub mod condition {
    pub const ALWAYS: u8 = 0;
    pub const SYNCS: u8 = 1;
    pub const FIRST_WRITE: u8 = 2;
    pub const CLONES_FILE: u8 = 3;
    pub const SETS_FLAGS: u8 = 4;
    pub const SHARED_WRITABLE: u8 = 5;
    pub const BINDS_UDP: u8 = 6;
    pub const BINDS_PATH: u8 = 7;
    pub const ATTACHES: u8 = 8;
    pub const UNSHARES: u8 = 9;
    pub const CLONE_UNSHARES: u8 = 10;
    pub const CLONE3_UNSHARES: u8 = 11;
}

/// What becomes of the last component of a path. The table of kinds describes each way.
#[expect(missing_docs, reason = "see `Last` in the table of kinds")]
pub mod last {
    pub const NAME: u8 = 0;
    pub const MOVED: u8 = 1;
    /// This and the next differ only in their lowest bit.
    pub const ITSELF: u8 = 2;
    pub const FOLLOWED: u8 = 3;
}

/// Bytes that a system call is given by their address.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct StringShape {
    /// One of the constants, or 0 if there is no such string.
    pub form: u8,
    /// The register of the address.
    pub address: u8,
    /// The register of a path's directory or of a `sockaddr`'s length, or [`CallShape::NO_REGISTER`].
    pub other: u8,
    /// For a path, one of [`last`].
    pub last: u8,
    /// The register of the flags, and the number of the flag that swaps [`last::ITSELF`] and
    /// [`last::FOLLOWED`]. The number is 0 if there is no such flag.
    pub swap: [u8; 2],
}

impl StringShape {
    /// A string that ends with a NUL.
    pub const TEXT: u8 = 1;
    /// A path that ends with a NUL, which is to be resolved.
    pub const PATH: u8 = 2;
    /// A `sockaddr`.
    pub const ADDRESS: u8 = 3;
    /// The text of the symbolic link that the previous string names.
    pub const TARGET: u8 = 4;
}

/// What a system call does, and with which arguments. The methods rely on the order of the variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Role {
    /// Only the call's failure is of interest.
    Other,

    /// `(fd, buffer, size)`
    Read,
    /// `(fd, buffer, size)`
    Write,
    /// `(fd, iovecs, count)`
    ReadVectors,
    /// `(fd, iovecs, count)`
    WriteVectors,
    /// `(fd, buffer, size, flags)`
    Receive,
    /// `(fd, buffer, size, flags)`
    Send,
    /// `(fd, buffer, size, flags, address, pointer to its size)`
    ReceiveFrom,
    /// `(fd, buffer, size, flags, address, its size)`
    SendTo,
    /// `(fd, msghdr, flags)`
    ReceiveMessage,
    /// `(fd, msghdr, flags)`
    SendMessage,
    /// `(fd, mmsghdrs, count, flags)`
    ReceiveMessages,
    /// `(fd, mmsghdrs, count, flags)`
    SendMessages,
    /// `(fd, buffer, size)`, on a message queue.
    Dequeue,
    /// `(fd, buffer, size)`, on a message queue. The result is 0, not a count.
    Enqueue,
    /// `(fd, iovecs, count)`, in whichever direction the pipe's end allows.
    VmSplice,
    /// `(to, from, offset, size)`
    SendFile,
    /// `(from, offset, to, offset, size)`
    Splice,
    /// `(from, to, size)`, which leaves its source as it is.
    Tee,

    /// Sets up or enters an `io_uring`.
    Asynchronous,
    /// `(context, count, requests)`, of kernel AIO.
    Submit,
    /// Belongs to an ABI that is not decoded.
    Foreign,
    /// `(fd, request)`
    Ioctl,
    /// `(fd, level, option)`
    SocketOption,

    /// `(path, flags)`
    Open,
    /// `(path)`, which creates or empties the file.
    OpenEmpty,
    /// `(directory, path, flags)`
    OpenAt,
    /// `(directory, path, pointer to the flags)`
    OpenHow,
    /// `(mount, handle, flags)`
    OpenHandle,
    /// Makes an open file that has no path, and is no socket or pipe.
    Create,

    /// `(fd, address, its size)`
    Connect,
    /// `(fd)`
    Accept,
    /// `(address, size, protection, flags, fd)`
    Map,
    /// `(child, status)`
    Wait,
    /// `(kind of id, id, siginfo, options)`
    WaitForId,

    /// `(fd)`
    Close,
    /// `(old, new)`
    Replace,
    /// `(old, new, flags)`
    ReplaceWithFlags,
    /// `(first, last, flags)`
    CloseRange,
    /// `(path)`
    Exec,
    /// `(directory, path)`
    ExecAt,

    /// `(process, signal)`
    Kill,
    /// `(fd, how)`
    Shutdown,

    /// `(fd)`, where the descriptor is needed to describe a failure.
    OnDescriptor,
    /// `(path)`, where the path is needed to describe a failure.
    OnPath,
    /// `(directory, path)`, where the path is needed to describe a failure.
    OnPathAt,
    /// `(anything, directory, path)`, where the path is needed to describe a failure.
    OnThirdPath,
    /// `(operation, arguments)`
    SocketCall,
}

impl Role {
    /// Whether the call moves bytes.
    pub fn is_transfer(self) -> bool {
        (Self::Read..=Self::Tee).contains(&self)
    }

    /// Whether the call moves bytes that never pass through the process's memory.
    pub fn splices(self) -> bool {
        matches!(self, Self::SendFile | Self::Splice | Self::Tee)
    }

    /// Whether the call runs another program.
    pub fn execs(self) -> bool {
        matches!(self, Self::Exec | Self::ExecAt)
    }

    /// Whether the call can open a blind spot, in which bytes move unseen.
    pub fn may_blind(self) -> bool {
        (Self::Asynchronous..=Self::SocketOption).contains(&self)
    }

    /// Whether the call returns a new open file that is neither a socket nor a pipe.
    pub fn opens(self) -> bool {
        (Self::Open..=Self::Create).contains(&self)
    }

    /// Whether the call takes effect some time before its return, which is when its record is stamped.
    pub fn is_timed(self) -> bool {
        self.is_transfer() || self.waits() || self.execs() || self == Self::Connect
    }

    /// Whether the call only waits when it sleeps, and so has had no effect yet.
    pub fn waits(self) -> bool {
        use Role as R;
        let receives = matches!(
            self,
            R::Read | R::ReadVectors | R::Receive | R::ReceiveFrom | R::ReceiveMessage | R::Dequeue
        );
        receives
            || self.opens()
            || matches!(self, R::ReceiveMessages | R::Accept | R::Wait | R::WaitForId)
    }

    /// Whether the call can close descriptors.
    pub fn closes(self) -> bool {
        (Self::Close..=Self::ExecAt).contains(&self)
    }
}

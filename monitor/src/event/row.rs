//! What a row of the table of kinds says.

use super::Field;

/// All that is particular to one built-in kind of event.
#[derive(Clone, Copy, Debug)]
pub struct KindRow {
    /// The fields that its events have, beside those that all events have.
    pub fields: &'static [Field],
    /// Where the probes get its events.
    pub source: EventSource,
    /// Whether an event takes effect at some moment within a call, and is stamped when the call
    /// returns. The probes then time the call, and monitors allow for its overlaps.
    pub takes_time: bool,
    /// The ways in which a process can do the same thing unseen.
    pub hidden_by: &'static [BlindSpot],
    /// Whether a property sees the kind without naming it. No further kind may become a default, or
    /// `any` would change its meaning.
    pub(super) is_default: bool,
    /// The names that people try for this kind, so that the error can suggest it.
    pub(crate) aliases: &'static [&'static str],
    /// The colour of its lines in `onlooker trace`.
    pub tone: Tone,
    /// The arrow before its peer or path in those lines.
    pub arrow: Arrow,
    /// Whether an event is about its peer or path. Those lines then show all of a long one, and not only
    /// its end, and the probes capture the path for explanations even if no property reads it.
    pub is_about_place: bool,
}

impl KindRow {
    /// The base for the row of a system call. A row must give its own `source`, or it is refused. The
    /// other values are the most cautious, so a row that leaves them out gives no false verdict.
    pub(super) const SYSTEM_CALL: Self = Self {
        fields: &[],
        source: EventSource::Arguments(&[]),
        takes_time: true,
        hidden_by: &[BlindSpot::AsyncIo, BlindSpot::ForeignAbi, BlindSpot::Echo],
        is_default: false,
        aliases: &[],
        tone: Tone::Plain,
        arrow: Arrow::None,
        is_about_place: true,
    };

    /// The base for the row of a system call that `io_uring` has no operation for.
    pub(super) const SYNCHRONOUS_CALL: Self =
        Self { hidden_by: &[BlindSpot::ForeignAbi, BlindSpot::Echo], ..Self::SYSTEM_CALL };

    pub(super) const TRANSFER: Self = Self {
        source: EventSource::Transfer,
        hidden_by: &[
            BlindSpot::AsyncIo,
            BlindSpot::UndecodedTransfer,
            BlindSpot::ForeignAbi,
            BlindSpot::Echo,
        ],
        is_default: true,
        is_about_place: false,
        ..Self::SYSTEM_CALL
    };

    pub(super) const LIFECYCLE: Self = Self {
        source: EventSource::Lifecycle,
        takes_time: false,
        hidden_by: &[],
        is_default: true,
        tone: Tone::Process,
        ..Self::SYSTEM_CALL
    };

    pub(super) const SURVEY: Self = Self {
        source: EventSource::Survey,
        takes_time: false,
        hidden_by: &[],
        tone: Tone::Failure,
        arrow: Arrow::In,
        ..Self::SYSTEM_CALL
    };

    pub(super) const FUNCTION: Self = Self {
        fields: &[Field::Function],
        source: EventSource::Function,
        takes_time: false,
        hidden_by: &[BlindSpot::Echo],
        tone: Tone::Function,
        ..Self::SYSTEM_CALL
    };
}

/// Where the probes get the events of a kind, which says which probes to attach.
#[derive(Clone, Copy, Debug)]
pub enum EventSource {
    /// The scheduler's tracepoints, which are always attached.
    Lifecycle,
    /// The return of a call that moves bytes.
    Transfer,
    /// The return of any other call, through probe code of the kind's own.
    Outcome,
    /// The return of one of these calls, if it succeeds. This needs no probe code.
    Arguments(&'static [SystemCall]),
    /// The tracepoint at which the kernel generates a signal.
    Signal,
    /// A probe on a declared function.
    Function,
    /// A look at the process's sockets, which Onlooker takes many times a second.
    Survey,
}

/// A way in which a process can act without the probes seeing it. It lasts for the process's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlindSpot {
    /// The process has a child that did not fit among the processes that are followed.
    UnfollowedChild,
    /// The process uses `io_uring` or kernel AIO.
    AsyncIo,
    /// The process uses packet rings, zero-copy receives or file clones.
    UndecodedTransfer,
    /// The process makes system calls of an ABI that is not decoded.
    ForeignAbi,
    /// The process passes on Onlooker's own output, so its calls are left out.
    Echo,
}

/// System calls that have the same arguments, and the fields that those arguments give.
#[derive(Clone, Copy, Debug)]
pub struct SystemCall {
    /// The calls' names on x86-64. The 32-bit version of a call has the same name.
    pub names: &'static [&'static str],
    /// They must give every field of the kind, apart from `call` and those that describe a file. At most one is a descriptor,
    /// and at most two are a text, a path or an address.
    pub arguments: &'static [Argument],
    /// When a call that has succeeded gives an event.
    pub condition: Condition,
}

impl SystemCall {
    /// Calls that give an event whenever they succeed.
    pub const fn new(names: &'static [&'static str], arguments: &'static [Argument]) -> Self {
        Self { names, arguments, condition: Condition::Always }
    }

    pub(super) const fn when(self, condition: Condition) -> Self {
        Self { condition, ..self }
    }
}

/// What a call must have done to give an event. Each condition has probe code. A call can be in two rows, if
/// their conditions exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// Nothing more than to succeed.
    Always,
    /// As [`Self::Always`], and the next write to any file counts as a first write.
    Syncs,
    /// It is a program's first write to a regular file.
    FirstWrite,
    /// An `ioctl` has made a file share the contents of another.
    ClonesFile,
    /// An `ioctl` has set a file's flags, as `chattr` does.
    SetsFlags,
    /// An `mmap` has mapped a file as shared and writable.
    SharedWritable,
    /// A `bind` was of a UDP socket.
    BindsUdp,
    /// A `bind` has made the file of a Unix socket, which gives `path`.
    BindsPath,
    /// A `ptrace` has begun to trace a process.
    Attaches,
    /// An `unshare` has made a namespace.
    Unshares,
    /// A `clone` has made a namespace.
    CloneUnshares,
    /// A `clone3` has made a namespace. Its flags then count as its first argument.
    Clone3Unshares,
}

/// What a call does with the last component of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Last {
    /// It makes or removes that name.
    Name,
    /// It moves a file to that name.
    Moved,
    /// It acts on the file of that name, even if that is a symbolic link.
    Itself,
    /// It follows a symbolic link there.
    Followed,
    /// As [`Self::Followed`], unless the register has the flag `AT_SYMLINK_NOFOLLOW`.
    FollowedUnlessFlag(Register),
    /// As [`Self::Itself`], unless the register has the flag `AT_SYMLINK_FOLLOW`.
    FollowedIfFlag(Register),
}

/// Where a system call has a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say which argument")]
pub enum Register {
    First,
    Second,
    Third,
    Fourth,
    Fifth,
    Sixth,
    /// What the call returns.
    Result,
}

/// How a field is read from a system call, at the moment that the call returns.
///
/// A null pointer gives no field. What cannot be read gives a field that is unknown.
#[derive(Clone, Copy, Debug)]
pub enum Argument {
    /// A descriptor, which gives `fd`, `via` and `conn`, and `accepted`, `peer`, `local` or `path`.
    Descriptor(Register),
    /// A C `int`.
    Int(Field, Register),
    /// A C `unsigned int`, such as a mode.
    Unsigned(Field, Register),
    /// A user's or a group's id, which gives no field if it is -1.
    Id(Field, Register),
    /// A signed 64-bit integer. A 32-bit call splits it over two registers, so there this field and
    /// the fields of later arguments are unknown.
    Long(Field, Register),
    /// A Boolean that is true if the register has any of these bits.
    Flag(Field, Register, u32),
    /// A Boolean that is always true.
    True(Field),
    /// No field, because this call has no such value although the kind's other calls do.
    Absent(Field),
    /// A field that the probes do not find out for this call.
    Unknown(Field),
    /// A string that a NUL ends.
    Text(Field, Register),
    /// A path, which is resolved from the process's root or working directory.
    Path(Field, Register, Last),
    /// As [`Self::Path`], for two registers that hold a directory's descriptor and a path. A path that is
    /// empty or null stands for the descriptor's own file.
    PathAt(Field, Register, Register, Last),
    /// The target of a symbolic link, which is joined to the directory of `to`. It must come after `to`.
    Target(Field, Register),
    /// The `CLONE_NEW` flags, as a list of names.
    Namespaces(Register),
    /// Two registers that hold a pointer to a `sockaddr` and its length.
    Address(Field, Register, Register),
}

#[cfg(test)]
impl Argument {
    /// The field that it gives, and the type of its value.
    pub(super) fn field(self) -> (Field, super::Type) {
        use super::Type;
        match self {
            Self::Descriptor(_) => (Field::Conn, Type::Int),
            Self::Int(field, _)
            | Self::Unsigned(field, _)
            | Self::Id(field, _)
            | Self::Long(field, _) => (field, Type::Int),
            Self::Flag(field, ..) | Self::True(field) => (field, Type::Bool),
            Self::Namespaces(_) => (Field::Namespaces, Type::List),
            Self::Absent(field) | Self::Unknown(field) => (field, field.ty()),
            Self::Text(field, _)
            | Self::Target(field, _)
            | Self::Path(field, ..)
            | Self::PathAt(field, ..)
            | Self::Address(field, ..) => (field, Type::Str),
        }
    }
}

/// What the colour of a line in `onlooker trace` says.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "each names a group of kinds")]
pub enum Tone {
    Plain,
    Process,
    Sent,
    Received,
    Failure,
    Signal,
    Function,
}

/// The direction that a line in `onlooker trace` shows.
#[derive(Clone, Copy, Debug)]
pub enum Arrow {
    /// No arrow.
    None,
    /// From the process to its peer.
    Out,
    /// From the peer to the process.
    In,
}

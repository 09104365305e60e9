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
    /// They must give every field of the kind, apart from a descriptor's. At most one is a descriptor,
    /// and at most two are a text, a path or an address.
    pub arguments: &'static [Argument],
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
    /// A signed 64-bit integer. A 32-bit call splits it over two registers, so there this field and
    /// the fields of later arguments are unknown.
    Long(Field, Register),
    /// A Boolean that is true if the register has any of these bits.
    Flag(Field, Register, u32),
    /// A Boolean that is always true.
    True(Field),
    /// No field, because this call has no such value although the kind's other calls do.
    Absent(Field),
    /// A string that a NUL ends.
    Text(Field, Register),
    /// A path, made absolute from the process's root or working directory. Links and `..` in it are
    /// not resolved.
    Path(Field, Register),
    /// As [`Self::Path`], for two registers that hold a directory's descriptor and a path.
    PathAt(Field, Register, Register),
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
            Self::Int(field, _) | Self::Unsigned(field, _) | Self::Long(field, _) => {
                (field, Type::Int)
            }
            Self::Flag(field, ..) | Self::True(field) => (field, Type::Bool),
            Self::Absent(field) => (field, field.ty()),
            Self::Text(field, _)
            | Self::Path(field, _)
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

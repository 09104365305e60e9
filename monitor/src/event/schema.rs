//! The built-in kinds of event, their fields, and the fields' types.

use std::fmt;

/// Declares an enum together with the name that each variant has in specifications and traces.
macro_rules! named {
    ($(#[$meta:meta])* $vis:vis enum $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $vis enum $type { $($(#[$doc])* $variant,)* }

        #[allow(dead_code, reason = "not every private enum needs all three")]
        impl $type {
            /// Every variant, in order.
            $vis const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in specifications and traces.
            $vis const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The variant of that name.
            #[inline]
            $vis fn named(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }
        }
    };
}
pub(crate) use named;

named! {
    /// A built-in kind of event.
    #[non_exhaustive]
    pub enum Kind {
        /// A process's first event.
        Init = "init",
        /// A process made a child.
        Fork = "fork",
        /// A process replaced its program.
        Exec = "exec",
        /// A process's last thread ended.
        Exit = "exit",
        /// Bytes left a process.
        Send = "send",
        /// Bytes entered a process.
        Recv = "recv",
        /// A process opened a file.
        Open = "open",
        /// A process closed a descriptor.
        Close = "close",
        /// A process made a connection, or began to.
        Connect = "connect",
        /// A process took a connection from a listening socket.
        Accept = "accept",
        /// A process met the end of a stream or file.
        Eof = "eof",
        /// A system call failed.
        Fail = "fail",
        /// A signal was sent to a process.
        Signal = "signal",
        /// A process entered a declared function.
        Call = "call",
        /// A declared function returned.
        Return = "return",
        /// A process waited for a child that had ended.
        Reap = "reap",
    }
}

named! {
    /// A built-in field.
    pub(crate) enum Field {
        Time = "time",
        Pid = "pid",
        Tid = "tid",
        Parent = "parent",
        Name = "name",
        Exe = "exe",
        Argv = "argv",
        Uid = "uid",
        Attached = "attached",
        Child = "child",
        Script = "script",
        Code = "code",
        Signal = "signal",
        Fd = "fd",
        Via = "via",
        Conn = "conn",
        Len = "len",
        Data = "data",
        Spliced = "spliced",
        Accepted = "accepted",
        Peer = "peer",
        Local = "local",
        Path = "path",
        Readable = "readable",
        Writable = "writable",
        Created = "created",
        Duplicate = "duplicate",
        ShutBy = "shut_by",
        Call = "call",
        Errno = "errno",
        Sender = "sender",
        Function = "function",
        Truncated = "truncated",
    }
}

/// The values that `via` takes.
pub(crate) const VIAS: &[&str] = &["tcp", "udp", "unix", "pipe", "file", "tty", "tls", "other"];

impl Kind {
    /// Whether a property sees this kind without naming it.
    pub(crate) fn is_basic(self) -> bool {
        matches!(self, Self::Init | Self::Fork | Self::Exec | Self::Exit | Self::Send | Self::Recv)
    }

    /// Whether the first release had this kind, so that a declaration of its name takes its place.
    ///
    /// A declaration of a later kind's name may be older than that kind. So it makes a kind of the
    /// user's own, which has nothing to do with the built-in one.
    #[inline]
    pub(crate) fn is_original(self) -> bool {
        self as usize <= Self::Reap as usize
    }

    /// Whether its events can concern a socket, a pipe or an open file.
    pub fn has_conn(self) -> bool {
        self.fields().contains(&Field::Conn)
    }

    /// The fields that events of this kind have, beside those that all have.
    pub(crate) fn fields(self) -> &'static [Field] {
        use Field as F;
        macro_rules! descriptor_and {
            ($($more:ident),*) => {
                &[F::Fd, F::Via, F::Conn, $(F::$more,)* F::Accepted, F::Peer, F::Local, F::Path]
            };
        }
        match self {
            Self::Init => &[F::Attached, F::Script],
            Self::Fork | Self::Reap => &[F::Child],
            Self::Exec => &[F::Script],
            Self::Exit => &[F::Code, F::Signal],
            Self::Send | Self::Recv => descriptor_and!(Len, Data, Spliced),
            Self::Open => &[
                F::Fd,
                F::Via,
                F::Conn,
                F::Path,
                F::Readable,
                F::Writable,
                F::Created,
                F::Truncated,
            ],
            Self::Close => descriptor_and!(Duplicate, ShutBy),
            Self::Connect | Self::Accept => {
                &[F::Fd, F::Via, F::Conn, F::Accepted, F::Peer, F::Local]
            }
            Self::Eof => descriptor_and!(),
            Self::Fail => descriptor_and!(Call, Errno),
            Self::Signal => &[F::Signal, F::Sender, F::Child],
            Self::Call | Self::Return => &[F::Function],
        }
    }
}

impl Field {
    /// The fields that were added after the first release. Another tool's trace may use their names
    /// for something else.
    pub(crate) const LATER: [Self; 2] = [Self::Truncated, Self::ShutBy];

    /// The fields that every event has.
    pub(crate) const STAMP: &[Self] = &[Self::Time, Self::Pid, Self::Tid];
    /// The fields that describe a process, and can be read on any of its events.
    pub(crate) const IDENTITY: &[Self] =
        &[Self::Name, Self::Exe, Self::Argv, Self::Uid, Self::Parent];

    pub(crate) fn ty(self) -> Type {
        match self {
            Self::Attached
            | Self::Spliced
            | Self::Accepted
            | Self::Readable
            | Self::Writable
            | Self::Created
            | Self::Truncated
            | Self::Duplicate => Type::Bool,
            Self::Argv => Type::List,
            Self::Name
            | Self::Exe
            | Self::Script
            | Self::Via
            | Self::Data
            | Self::Peer
            | Self::Local
            | Self::Path
            | Self::Call
            | Self::Errno
            | Self::ShutBy
            | Self::Function => Type::Str,
            Self::Time
            | Self::Pid
            | Self::Tid
            | Self::Parent
            | Self::Uid
            | Self::Child
            | Self::Code
            | Self::Signal
            | Self::Fd
            | Self::Conn
            | Self::Len
            | Self::Sender => Type::Int,
        }
    }
}

/// The static type of a field or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Bool,
    Int,
    Str,
    /// A list of strings.
    List,
    /// Whatever a JSON document turns out to hold.
    Json,
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a Boolean",
            Self::Int => "an integer",
            Self::Str => "a string",
            Self::List => "a list of strings",
            Self::Json => "a JSON value",
        })
    }
}

/// A kind of the user's own: `event login(user: str, tries: int)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Declared {
    pub(crate) name: String,
    pub(crate) fields: Vec<(String, Type)>,
}

impl Declared {
    pub(crate) fn type_of(&self, field: &str) -> Option<Type> {
        self.fields.iter().find(|(name, _)| name == field).map(|&(_, ty)| ty)
    }
}

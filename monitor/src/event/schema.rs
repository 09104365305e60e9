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
    }
}

/// The values that `via` takes.
pub(crate) const VIAS: &[&str] = &["tcp", "udp", "unix", "pipe", "file", "tty", "other"];

impl Kind {
    /// The fields that only events of this kind have.
    pub(crate) fn fields(self) -> &'static [Field] {
        use Field as F;
        match self {
            Self::Init => &[F::Attached, F::Script],
            Self::Fork => &[F::Child],
            Self::Exec => &[F::Script],
            Self::Exit => &[F::Code, F::Signal],
            Self::Send | Self::Recv => &[
                F::Fd,
                F::Via,
                F::Conn,
                F::Len,
                F::Data,
                F::Spliced,
                F::Accepted,
                F::Peer,
                F::Local,
                F::Path,
            ],
        }
    }
}

impl Field {
    /// The fields that every event has.
    pub(crate) const STAMP: &[Self] = &[Self::Time, Self::Pid, Self::Tid];
    /// The fields that describe a process, and can be read on any of its events.
    pub(crate) const IDENTITY: &[Self] =
        &[Self::Name, Self::Exe, Self::Argv, Self::Uid, Self::Parent];

    pub(crate) fn ty(self) -> Type {
        match self {
            Self::Attached | Self::Spliced | Self::Accepted => Type::Bool,
            Self::Argv => Type::List,
            Self::Name
            | Self::Exe
            | Self::Script
            | Self::Via
            | Self::Data
            | Self::Peer
            | Self::Local
            | Self::Path => Type::Str,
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
            | Self::Len => Type::Int,
        }
    }

    pub(crate) const fn bit(self) -> u64 {
        1 << self as u32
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

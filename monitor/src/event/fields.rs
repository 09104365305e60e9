//! The table of built-in fields.

use super::{Type, table};

table! {
    /// A built-in field. Its row is its type. A new field goes at the end.
    pub enum Field: Type {
        /// When the event happened, in nanoseconds.
        Time = "time" => Type::Int,
        /// The process.
        Pid = "pid" => Type::Int,
        /// The thread.
        Tid = "tid" => Type::Int,
        /// The process's parent.
        Parent = "parent" => Type::Int,
        /// The name of the process's program.
        Name = "name" => Type::Str,
        /// The path of the process's executable.
        Exe = "exe" => Type::Str,
        /// The process's arguments.
        Argv = "argv" => Type::List,
        /// The real user id.
        Uid = "uid" => Type::Int,
        /// Whether the process was running before it was watched.
        Attached = "attached" => Type::Bool,
        /// A child process.
        Child = "child" => Type::Int,
        /// The file that an interpreter was started for.
        Script = "script" => Type::Str,
        /// The exit code.
        Code = "code" => Type::Int,
        /// The number of a signal.
        Signal = "signal" => Type::Int,
        /// The descriptor.
        Fd = "fd" => Type::Int,
        /// What the descriptor refers to: one of `VIAS`.
        Via = "via" => Type::Str,
        /// The number of a socket, a pipe or an open file.
        Conn = "conn" => Type::Int,
        /// How many bytes moved.
        Len = "len" => Type::Int,
        /// The bytes that moved.
        Data = "data" => Type::Str,
        /// Whether the bytes moved without passing through the process.
        Spliced = "spliced" => Type::Bool,
        /// Whether the socket is the server's end of a connection.
        Accepted = "accepted" => Type::Bool,
        /// The address of the socket's other end.
        Peer = "peer" => Type::Str,
        /// The socket's own address.
        Local = "local" => Type::Str,
        /// The path of a file.
        Path = "path" => Type::Str,
        /// Whether a file was opened for reading.
        Readable = "readable" => Type::Bool,
        /// Whether a file was opened for writing.
        Writable = "writable" => Type::Bool,
        /// Whether opening a file made it.
        Created = "created" => Type::Bool,
        /// Whether the process keeps another descriptor for the same `conn`.
        Duplicate = "duplicate" => Type::Bool,
        /// The name of a system call that failed.
        Call = "call" => Type::Str,
        /// The name of its error.
        Errno = "errno" => Type::Str,
        /// The process that sent a signal.
        Sender = "sender" => Type::Int,
        /// The name of a declared function.
        Function = "function" => Type::Str,
        /// Whether opening a file emptied it.
        Truncated = "truncated" => Type::Bool,
        /// Which end was the first to shut a connection down.
        ShutBy = "shut_by" => Type::Str,
    }
}

/// The values that `via` takes.
pub(crate) const VIAS: &[&str] = &["tcp", "udp", "unix", "pipe", "file", "tty", "tls", "other"];

impl Field {
    /// The fields that every event has.
    pub(crate) const STAMP: &[Self] = &[Self::Time, Self::Pid, Self::Tid];
    /// The fields that describe a process, and can be read on any of its events.
    pub(crate) const IDENTITY: &[Self] =
        &[Self::Name, Self::Exe, Self::Argv, Self::Uid, Self::Parent];

    /// Whether the first release had this field. Another tool's trace may use the name of a later
    /// field for something else.
    #[inline]
    pub(crate) fn is_original(self) -> bool {
        self as usize <= Self::Function as usize
    }

    #[inline]
    pub(crate) fn ty(self) -> Type {
        *self.row()
    }
}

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
        /// The name of a system call.
        Call = "call" => Type::Str,
        /// The name of the error of a call that failed.
        Errno = "errno" => Type::Str,
        /// The process that sent a signal.
        Sender = "sender" => Type::Int,
        /// The name of a declared function.
        Function = "function" => Type::Str,
        /// Whether opening a file emptied it.
        Truncated = "truncated" => Type::Bool,
        /// Which end was the first to shut a connection down.
        ShutBy = "shut_by" => Type::Str,
        /// The effective user id.
        Euid = "euid" => Type::Int,
        /// The effective group id.
        Egid = "egid" => Type::Int,
        /// The working directory in which a program starts.
        Cwd = "cwd" => Type::Str,
        /// The descriptors that a program starts with.
        Fds = "fds" => Type::List,
        /// Whether an executable gave the process more privileges than its user has.
        Elevated = "elevated" => Type::Bool,
        /// The new name that a file gets.
        To = "to" => Type::Str,
        /// `path` as the process spelled it, if that leads through a symbolic link.
        Given = "given" => Type::Str,
        /// The same for `to`.
        ToGiven = "to_given" => Type::Str,
        /// Onlooker's own path for the file, if the process reached it through another mount.
        Origin = "origin" => Type::Str,
        /// The same for `to`.
        ToOrigin = "to_origin" => Type::Str,
        /// The device and the inode of a file that has several hard links.
        Inode = "inode" => Type::Str,
        /// Whether an open file has no name.
        Unlinked = "unlinked" => Type::Bool,
        /// Whether Onlooker's caller has opened the file for the command to write to.
        Redirected = "redirected" => Type::Bool,
        /// Whether each write to a file waits for the disk.
        Synchronous = "synchronous" => Type::Bool,
        /// Whether a directory was removed.
        Directory = "directory" => Type::Bool,
        /// Whether a link is symbolic.
        Symbolic = "symbolic" => Type::Bool,
        /// Whether two files swapped their names.
        Exchanged = "exchanged" => Type::Bool,
        /// The permissions of a file.
        Mode = "mode" => Type::Int,
        /// A file's new owner.
        Owner = "owner" => Type::Int,
        /// A file's new group.
        Group = "group" => Type::Int,
        /// A file's new size.
        Size = "size" => Type::Int,
        /// Whether a socket reaches the network by another protocol than TCP and UDP.
        Raw = "raw" => Type::Bool,
        /// The process that another takes control of.
        Tracee = "tracee" => Type::Int,
        /// The types of the namespaces that a process makes or enters.
        Namespaces = "namespaces" => Type::List,
        /// How long a connection or its bytes have waited in the kernel, in nanoseconds.
        Waited = "waited" => Type::Int,
        /// How many bytes or connections wait in a socket.
        Unread = "unread" => Type::Int,
        /// Whether a close resets connections that the process has done nothing for.
        Unserved = "unserved" => Type::Bool,
        /// Whether a socket listens.
        Listening = "listening" => Type::Bool,
        /// How many attempts to connect a listener has turned away.
        Dropped = "dropped" => Type::Int,
        /// The names on each line of the process's hosts file that has the peer's address.
        HostsLines = "hosts_lines" => Type::List,
        /// Whether the peer is one of the process's name servers.
        Nameserver = "nameserver" => Type::Bool,
        /// The domains that the process's resolver tries after a name.
        Search = "search" => Type::List,
    }
}

/// The values that `via` takes.
pub(crate) const VIAS: &[&str] = &["tcp", "udp", "unix", "pipe", "file", "tty", "tls", "other"];

impl Field {
    /// The fields that every event has.
    pub(crate) const STAMP: &[Self] = &[Self::Time, Self::Pid, Self::Tid];
    /// The fields that describe a process, and can be read on any of its events.
    pub(crate) const IDENTITY: &[Self] =
        &[Self::Name, Self::Exe, Self::Argv, Self::Uid, Self::Euid, Self::Parent];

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

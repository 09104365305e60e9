//! The table of built-in kinds of event.
//!
//! All that the language, the probes and the reports know of a kind follows from its row.

use super::Field as F;
use super::calls;
use super::row::{Arrow, BlindSpot, EventSource, KindRow, Tone};
use super::table;

/// The fields that describe a descriptor, with the fields in `more` inserted after `conn`.
macro_rules! descriptor_and {
    ($($more:ident),*) => {
        &[F::Fd, F::Via, F::Conn, $(F::$more,)* F::Accepted, F::Peer, F::Local, F::Path, F::Origin, F::Inode]
    };
}

/// The fields that describe a file, which a call gives by its descriptor or by its path, and then `more`.
macro_rules! file_and {
    ($($more:ident),*) => {
        &[F::Fd, F::Via, F::Conn, F::Path, F::Given, F::Origin, F::Inode, F::Unlinked, $(F::$more),*]
    };
}

/// The fields that describe a name in a directory, and then `more`.
macro_rules! name_and {
    ($($more:ident),*) => {
        &[F::Path, F::Given, F::Origin, $(F::$more),*]
    };
}

table! {
    /// A built-in kind of event.
    #[non_exhaustive]
    pub enum Kind: KindRow {
        /// A process's first event.
        Init = "init" => KindRow { fields: &[F::Attached, F::Script, F::Cwd, F::Fds, F::Elevated], ..KindRow::LIFECYCLE },
        /// A process made a child.
        Fork = "fork" => KindRow {
            fields: &[F::Child],
            hidden_by: &[BlindSpot::UnfollowedChild],
            aliases: &["clone", "spawn"],
            ..KindRow::LIFECYCLE
        },
        /// A process replaced its program.
        Exec = "exec" => KindRow {
            fields: &[F::Script, F::Cwd, F::Fds, F::Elevated],
            takes_time: true,
            ..KindRow::LIFECYCLE
        },
        /// A process's last thread ended.
        Exit = "exit" => KindRow { fields: &[F::Code, F::Signal], ..KindRow::LIFECYCLE },
        /// Bytes left a process.
        Send = "send" => KindRow {
            fields: descriptor_and!(Len, Data, Spliced, Raw, HostsLines, Nameserver, Search),
            aliases: &["write", "writev"],
            tone: Tone::Sent,
            arrow: Arrow::Out,
            ..KindRow::TRANSFER
        },
        /// Bytes entered a process.
        Recv = "recv" => KindRow {
            fields: descriptor_and!(Len, Data, Spliced, Raw, Waited),
            aliases: &["read", "readv", "receive"],
            tone: Tone::Received,
            arrow: Arrow::In,
            ..KindRow::TRANSFER
        },
        /// A process opened a file.
        Open = "open" => KindRow {
            fields: file_and!(Readable, Writable, Created, Truncated, Redirected),
            source: EventSource::Outcome,
            aliases: &["openat"],
            ..KindRow::SYSTEM_CALL
        },
        /// A process closed a descriptor.
        Close = "close" => KindRow {
            fields: descriptor_and!(Duplicate, ShutBy, Unread, Unserved),
            source: EventSource::Outcome,
            takes_time: false,
            is_about_place: false,
            ..KindRow::SYSTEM_CALL
        },
        /// A process made a connection, or began to.
        Connect = "connect" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Accepted, F::Peer, F::Local, F::HostsLines, F::Nameserver],
            source: EventSource::Outcome,
            arrow: Arrow::Out,
            ..KindRow::SYSTEM_CALL
        },
        /// A process took a connection from a listening socket.
        Accept = "accept" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Accepted, F::Peer, F::Local, F::Waited],
            source: EventSource::Arguments(calls::ACCEPT),
            arrow: Arrow::In,
            ..KindRow::SYSTEM_CALL
        },
        /// A process met the end of a stream or file.
        Eof = "eof" => KindRow {
            fields: descriptor_and!(),
            source: EventSource::Transfer,
            arrow: Arrow::In,
            is_about_place: false,
            ..KindRow::SYSTEM_CALL
        },
        /// A system call failed.
        Fail = "fail" => KindRow {
            fields: descriptor_and!(Call, Errno, HostsLines, Nameserver),
            source: EventSource::Outcome,
            aliases: &["error"],
            tone: Tone::Failure,
            ..KindRow::SYSTEM_CALL
        },
        /// A signal was sent to a process.
        Signal = "signal" => KindRow {
            fields: &[F::Signal, F::Sender, F::Child],
            source: EventSource::Signal,
            takes_time: false,
            hidden_by: &[],
            aliases: &["kill"],
            tone: Tone::Signal,
            ..KindRow::SYSTEM_CALL
        },
        /// A process entered a declared function.
        Call = "call" => KindRow::FUNCTION,
        /// A declared function returned.
        Return = "return" => KindRow::FUNCTION,
        /// A process waited for a child that had ended.
        Reap = "reap" => KindRow {
            fields: &[F::Child],
            source: EventSource::Outcome,
            aliases: &["wait", "waitpid"],
            tone: Tone::Process,
            ..KindRow::SYSTEM_CALL
        },
        /// A file got another name in place of its old one.
        Rename = "rename" => KindRow {
            fields: name_and!(To, ToGiven, ToOrigin, Exchanged),
            source: EventSource::Arguments(calls::RENAME),
            aliases: &["renameat", "renameat2", "move"],
            ..KindRow::SYSTEM_CALL
        },
        /// The name of a file or a directory was removed.
        Unlink = "unlink" => KindRow {
            fields: name_and!(Directory),
            source: EventSource::Arguments(calls::UNLINK),
            aliases: &["unlinkat", "rmdir", "remove", "delete"],
            ..KindRow::SYSTEM_CALL
        },
        /// A directory was made.
        Mkdir = "mkdir" => KindRow {
            fields: name_and!(Mode),
            source: EventSource::Arguments(calls::MKDIR),
            aliases: &["mkdirat"],
            ..KindRow::SYSTEM_CALL
        },
        /// A named pipe, a device or the file of a Unix socket was made.
        Mknod = "mknod" => KindRow {
            fields: file_and!(Mode),
            source: EventSource::Arguments(calls::MKNOD),
            aliases: &["mknodat", "mkfifo"],
            ..KindRow::SYSTEM_CALL
        },
        /// A hard or symbolic link was made.
        Link = "link" => KindRow {
            fields: name_and!(Inode, To, ToGiven, ToOrigin, Symbolic),
            source: EventSource::Arguments(calls::LINK),
            aliases: &["linkat", "symlink", "symlinkat"],
            ..KindRow::SYSTEM_CALL
        },
        /// A file's permissions were set.
        Chmod = "chmod" => KindRow {
            fields: file_and!(Mode),
            source: EventSource::Arguments(calls::CHMOD),
            aliases: &["fchmod", "fchmodat"],
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A file's owner or group was set.
        Chown = "chown" => KindRow {
            fields: file_and!(Owner, Group),
            source: EventSource::Arguments(calls::CHOWN),
            aliases: &["fchown", "lchown", "fchownat"],
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A file's size was set, or room in it was allocated or freed.
        Truncate = "truncate" => KindRow {
            fields: file_and!(Size, Redirected),
            source: EventSource::Arguments(calls::TRUNCATE),
            aliases: &["ftruncate", "fallocate"],
            ..KindRow::SYSTEM_CALL
        },
        /// A file's times, extended attributes or flags were set.
        Setattr = "setattr" => KindRow {
            fields: file_and!(Call),
            source: EventSource::Arguments(calls::SETATTR),
            aliases: &["utime", "utimensat", "setxattr", "touch"],
            ..KindRow::SYSTEM_CALL
        },
        /// A program began to write to a regular file.
        Modify = "modify" => KindRow {
            fields: file_and!(Synchronous, Redirected),
            source: EventSource::Arguments(calls::MODIFY),
            takes_time: false,
            ..KindRow::SYSTEM_CALL
        },
        /// A file was mapped as shared and writable.
        Mmap = "mmap" => KindRow {
            fields: file_and!(),
            source: EventSource::Arguments(calls::MMAP),
            takes_time: false,
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A file or a file system was synced to its disk.
        Fsync = "fsync" => KindRow {
            fields: file_and!(Call),
            source: EventSource::Arguments(calls::FSYNC),
            aliases: &["fdatasync", "syncfs"],
            ..KindRow::SYSTEM_CALL
        },
        /// A socket began to listen, or a UDP socket was bound.
        Listen = "listen" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Local],
            source: EventSource::Arguments(calls::LISTEN),
            aliases: &["bind"],
            ..KindRow::SYSTEM_CALL
        },
        /// A thread set its user ids, its group ids or its capabilities.
        Setuid = "setuid" => KindRow {
            fields: &[F::Call, F::Egid],
            source: EventSource::Arguments(calls::SETUID),
            takes_time: false,
            tone: Tone::Process,
            aliases: &["credentials", "setgid", "seteuid", "setresuid", "capset"],
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A process took control of another, or reached into its memory or descriptors.
        Ptrace = "ptrace" => KindRow {
            fields: &[F::Call, F::Tracee],
            source: EventSource::Arguments(calls::PTRACE),
            takes_time: false,
            tone: Tone::Process,
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A file system was mounted, moved or unmounted.
        Mount = "mount" => KindRow {
            fields: name_and!(Call),
            source: EventSource::Arguments(calls::MOUNT),
            aliases: &["umount", "pivot_root"],
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// A process made or entered a namespace, or changed its root directory.
        Namespace = "namespace" => KindRow {
            fields: &[F::Call, F::Namespaces],
            source: EventSource::Arguments(calls::NAMESPACE),
            takes_time: false,
            tone: Tone::Process,
            aliases: &["unshare", "setns", "chroot"],
            ..KindRow::SYNCHRONOUS_CALL
        },
        /// Connections or bytes wait in a server's socket, or the socket has turned connections away.
        Backlog = "backlog" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Listening, F::Waited, F::Unread, F::Dropped, F::Accepted, F::Peer, F::Local],
            ..KindRow::SURVEY
        },
        /// The peer has ended a TCP connection that the process still has open.
        Hangup = "hangup" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Unread, F::Accepted, F::Peer, F::Local],
            aliases: &["close_wait"],
            ..KindRow::SURVEY
        },
        // A new kind goes here, at the end: the probes number the kinds as this table does.
    }
}

impl Kind {
    /// Whether its events can concern a socket, a pipe or an open file.
    pub fn has_conn(self) -> bool {
        self.fields().contains(&F::Conn)
    }

    /// The fields that events of this kind have, beside those that all events have.
    pub(crate) fn fields(self) -> &'static [F] {
        self.row().fields
    }

    /// Whether a property sees this kind without naming it.
    pub(crate) fn is_default(self) -> bool {
        self.row().is_default
    }

    /// Whether its events take effect at some moment within a call, and not when they are stamped.
    pub(crate) fn takes_time(self) -> bool {
        self.row().takes_time
    }

    /// Whether the first release had this kind, so that a declaration of its name takes its place.
    ///
    /// A user's declaration with the name of a later kind may be older than that kind. So it declares a
    /// separate kind, which has nothing to do with the built-in one.
    #[inline]
    pub(crate) fn is_original(self) -> bool {
        self as usize <= Self::Reap as usize
    }
}

/// A set of built-in kinds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KindSet([u64; 2]);

const _: () = assert!(Kind::ALL.len() <= 8 * size_of::<KindSet>());

impl KindSet {
    #[inline]
    pub(crate) fn contains(self, kind: Kind) -> bool {
        self.0[kind as usize / 64] >> (kind as usize % 64) & 1 == 1
    }
}

impl FromIterator<Kind> for KindSet {
    fn from_iter<I: IntoIterator<Item = Kind>>(kinds: I) -> Self {
        let mut set = Self::default();
        for kind in kinds {
            set.0[kind as usize / 64] |= 1 << (kind as usize % 64);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::row::SystemCall;

    #[test]
    fn each_argument_gives_a_field_of_its_kind_and_type() {
        for &kind in Kind::ALL {
            let EventSource::Arguments(calls) = kind.row().source else { continue };
            for argument in calls.iter().flat_map(|call| call.arguments) {
                let (field, ty) = argument.field();
                assert!(kind.fields().contains(&field), "{kind:?} lacks the field {field:?}");
                assert_eq!(field.ty(), ty, "{kind:?}: {argument:?}");
            }
        }
    }

    /// A field that a call left out would be absent, so a test of it would pass in silence.
    #[test]
    fn each_call_gives_every_field_of_its_kind() {
        // These follow from a descriptor or a path, or from the record's header.
        const DERIVED: [&[F]; 3] = [
            descriptor_and!(),
            file_and!(ToGiven, ToOrigin, Redirected, Synchronous),
            &[F::Call, F::Egid, F::Waited],
        ];
        for &kind in Kind::ALL {
            let EventSource::Arguments(calls) = kind.row().source else { continue };
            assert!(!calls.is_empty(), "{kind:?} has no source");
            for SystemCall { names, arguments, .. } in calls {
                let gives = |field| arguments.iter().any(|own| own.field().0 == field);
                for &field in kind.fields() {
                    let is_derived =
                        DERIVED.concat().contains(&field) && (field != F::Path || gives(F::Conn));
                    assert!(is_derived || gives(field), "{names:?} gives no {field:?}");
                }
            }
        }
    }
}

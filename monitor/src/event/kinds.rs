//! The table of built-in kinds of event.
//!
//! All that the language, the probes and the reports know of a kind follows from its row.

use super::Field as F;
use super::row::{Argument, Arrow, BlindSpot, EventSource, KindRow, Register, SystemCall, Tone};
use super::table;

/// The fields that describe a descriptor, with the fields in `more` inserted after `conn`.
macro_rules! descriptor_and {
    ($($more:ident),*) => {
        &[F::Fd, F::Via, F::Conn, $(F::$more,)* F::Accepted, F::Peer, F::Local, F::Path]
    };
}

table! {
    /// A built-in kind of event.
    #[non_exhaustive]
    pub enum Kind: KindRow {
        /// A process's first event.
        Init = "init" => KindRow { fields: &[F::Attached, F::Script], ..KindRow::LIFECYCLE },
        /// A process made a child.
        Fork = "fork" => KindRow {
            fields: &[F::Child],
            hidden_by: &[BlindSpot::UnfollowedChild],
            aliases: &["clone", "spawn"],
            ..KindRow::LIFECYCLE
        },
        /// A process replaced its program.
        Exec = "exec" => KindRow { fields: &[F::Script], takes_time: true, ..KindRow::LIFECYCLE },
        /// A process's last thread ended.
        Exit = "exit" => KindRow { fields: &[F::Code, F::Signal], ..KindRow::LIFECYCLE },
        /// Bytes left a process.
        Send = "send" => KindRow {
            fields: descriptor_and!(Len, Data, Spliced),
            aliases: &["write", "writev"],
            tone: Tone::Sent,
            arrow: Arrow::Out,
            ..KindRow::TRANSFER
        },
        /// Bytes entered a process.
        Recv = "recv" => KindRow {
            fields: descriptor_and!(Len, Data, Spliced),
            aliases: &["read", "readv", "receive"],
            tone: Tone::Received,
            arrow: Arrow::In,
            ..KindRow::TRANSFER
        },
        /// A process opened a file.
        Open = "open" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Path, F::Readable, F::Writable, F::Created, F::Truncated],
            source: EventSource::Outcome,
            aliases: &["openat"],
            ..KindRow::SYSTEM_CALL
        },
        /// A process closed a descriptor.
        Close = "close" => KindRow {
            fields: descriptor_and!(Duplicate, ShutBy),
            source: EventSource::Outcome,
            takes_time: false,
            is_about_place: false,
            ..KindRow::SYSTEM_CALL
        },
        /// A process made a connection, or began to.
        Connect = "connect" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Accepted, F::Peer, F::Local],
            source: EventSource::Outcome,
            arrow: Arrow::Out,
            ..KindRow::SYSTEM_CALL
        },
        /// A process took a connection from a listening socket.
        Accept = "accept" => KindRow {
            fields: &[F::Fd, F::Via, F::Conn, F::Accepted, F::Peer, F::Local],
            source: EventSource::Arguments(&[SystemCall {
                names: &["accept", "accept4"],
                arguments: &[Argument::Descriptor(Register::Result), Argument::True(F::Accepted)],
            }]),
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
            fields: descriptor_and!(Call, Errno),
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
        const DESCRIPTOR: &[F] = descriptor_and!();
        for &kind in Kind::ALL {
            let EventSource::Arguments(calls) = kind.row().source else { continue };
            assert!(!calls.is_empty(), "{kind:?} has no source");
            for SystemCall { names, arguments } in calls {
                let gives = |field| arguments.iter().any(|own| own.field().0 == field);
                for &field in kind.fields() {
                    let is_optional =
                        DESCRIPTOR.contains(&field) && (gives(F::Conn) || gives(F::Path));
                    assert!(is_optional || gives(field), "{names:?} gives no {field:?}");
                }
            }
        }
    }
}

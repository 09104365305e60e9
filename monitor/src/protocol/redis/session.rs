//! The states of a client that decide whether, and how soon, its commands are answered.

use super::commands::Command;
use super::subscriptions::Change;
use crate::event::Missing;

const BLOCKING: [&str; 12] = [
    "BLMOVE",
    "BLMOVEM",
    "BLMPOP",
    "BLPOP",
    "BRPOP",
    "BRPOPLPUSH",
    "BZMOVE",
    "BZMPOP",
    "BZPOPMAX",
    "BZPOPMIN",
    "WAIT",
    "WAITAOF",
];

/// What a command gets from the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Nothing,
    Reply,
    /// A reply, and unless that is an error a transaction has begun.
    Transaction,
    /// A confirmation for each of this many channels, or an error.
    Confirmations(Change, u64),
    /// An error, or else nothing, since the server ends.
    Shutdown,
    /// An error, or else a snapshot and then the server's own commands.
    Snapshot,
    /// The reply depends on something that is not known.
    Unknown(Missing),
}

/// What `CLIENT REPLY` has set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Replies {
    #[default]
    On,
    Off,
    Skip,
}

/// The client's state after the commands that it has sent, if the server accepts them.
#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "the server keeps each as a flag of its own")]
pub(super) struct ClientState {
    replies: Replies,
    /// Whether `CLIENT REPLY` has been used, which a server can refuse.
    pub(super) has_silenced: bool,
    pub(super) is_in_multi: bool,
    /// Whether the client has subscribed since it was last reset.
    has_subscribed: bool,
    monitors: bool,
    /// Whether the client has quit or become a replica, so that nothing more is answered.
    pub(super) has_left: bool,
    /// Why the client's commands can no longer be paired with replies, if they cannot.
    pub(super) unpaired: Option<Missing>,
    /// Whether a transaction has a command whose replies do not fit the reply to `EXEC`.
    pub(super) breaks_exec: bool,
}

impl ClientState {
    /// Whether `command`, whose `name` is in capitals, can wait for other clients.
    pub(super) fn blocks(&self, name: &[u8], command: &Command) -> Option<bool> {
        match name {
            _ if self.is_in_multi => Some(false),
            b"XREAD" | b"XREADGROUP" => has_block_option(command),
            _ => Some(BLOCKING.iter().any(|known| known.as_bytes() == name)),
        }
    }

    /// Takes a command whose `name` is in capitals, and empty for an empty line.
    pub(super) fn take(&mut self, name: &[u8], command: &Command) -> Due {
        let is_skipped = self.replies == Replies::Skip;
        if is_skipped {
            self.replies = Replies::On;
        }
        let had_left = self.has_left;
        let due = self.follow(name, command, is_skipped).unwrap_or_else(|| {
            self.unpaired.get_or_insert(Missing::Payload);
            Due::Nothing
        });
        match self.unpaired {
            _ if had_left => Due::Nothing,
            Some(cause) => Due::Unknown(cause),
            None => due,
        }
    }

    /// Updates the state for `command`, and returns what it is due. Returns `None` if a word that
    /// matters was not captured.
    fn follow(&mut self, name: &[u8], command: &Command, mut is_skipped: bool) -> Option<Due> {
        let (change, mode) = (Change::named(name), reply_mode(name, command).ok()?);
        let due = match (name, change, mode) {
            _ if command.len == 0 => Due::Nothing,
            (b"QUIT", ..) => {
                self.has_left = true;
                Due::Reply
            }
            (b"RESET", ..) if command.len == 1 => {
                let Self { has_silenced, has_left, unpaired, .. } = *self;
                *self = Self { has_silenced, has_left, unpaired, ..Self::default() };
                Due::Reply
            }
            (b"MULTI" | b"EXEC" | b"DISCARD", ..) if command.len == 1 => {
                let was_in_multi = std::mem::replace(&mut self.is_in_multi, name == b"MULTI");
                if self.is_in_multi && !was_in_multi { Due::Transaction } else { Due::Reply }
            }
            _ if self.is_in_multi => {
                self.breaks_exec |=
                    change.is_some() || mode.is_some_and(|mode| mode != Replies::On);
                Due::Reply
            }
            (_, Some(change), _) => {
                self.has_subscribed |= change.adds;
                // Whether confirmations are sent all the same differs between versions.
                if is_skipped || self.replies == Replies::Off {
                    self.unpaired.get_or_insert(Missing::Protocol);
                }
                Due::Confirmations(change, command.len - 1)
            }
            (_, _, Some(Replies::On)) => {
                self.replies = Replies::On;
                is_skipped = false;
                Due::Reply
            }
            (_, _, Some(mode)) => {
                // RESP2 refuses this command from a subscriber, and the client may still be subscribed.
                if self.has_subscribed {
                    self.unpaired.get_or_insert(Missing::Protocol);
                }
                if self.replies == Replies::On {
                    self.replies = mode;
                }
                self.has_silenced = true;
                Due::Nothing
            }
            (b"MONITOR", ..) if std::mem::replace(&mut self.monitors, true) => Due::Nothing,
            (b"REPLCONF", ..) if command.has(1, "ACK")? || command.has(1, "GETACK")? => {
                Due::Nothing
            }
            (b"SHUTDOWN", ..) if !command.has(1, "ABORT")? => Due::Shutdown,
            (b"SYNC" | b"PSYNC", ..) => {
                self.has_left = true;
                Due::Snapshot
            }
            _ => Due::Reply,
        };
        Some(if is_skipped || self.replies == Replies::Off { Due::Nothing } else { due })
    }
}

/// The mode that `command` sets, if it is a valid `CLIENT REPLY`.
fn reply_mode(name: &[u8], command: &Command) -> Result<Option<Replies>, Missing> {
    let has = |index, wanted| command.has(index, wanted).ok_or(Missing::Payload);
    if name == b"CLIENT" && command.len == 3 && has(1, "REPLY")? {
        for (word, mode) in [("ON", Replies::On), ("OFF", Replies::Off), ("SKIP", Replies::Skip)] {
            if has(2, word)? {
                return Ok(Some(mode));
            }
        }
    }
    Ok(None)
}

/// Whether an `XREAD` or `XREADGROUP` has the option `BLOCK`. A group, a consumer or a stream can have
/// that name too.
fn has_block_option(command: &Command) -> Option<bool> {
    let mut index = 1;
    while (index as u64) < command.len && !command.has(index, "STREAMS")? {
        if command.has(index, "BLOCK")? {
            return Some(true);
        }
        index += if command.has(index, "GROUP")? { 3 } else { 1 };
    }
    Some(false)
}

//! What the reader of each protocol is told, and what it does.

use super::chunk::Chunk;
use super::output::Out;

/// A protocol of questions and answers.
pub(super) trait Reader {
    /// Reads all of `chunk`, unless it stops at an answer for which it [may wait](Call::may_wait).
    fn read(&mut self, chunk: &mut Chunk<'_>, call: Call, out: &mut Out<'_>);

    /// Whether a question has yet to get the start of its answer.
    fn owes_answer(&self) -> bool;

    /// Whether an answer can start in the next bytes toward the client, asked for or not.
    fn may_answer(&self) -> bool;

    fn heap_size(&self) -> usize;
}

/// How a chunk stands in its conversation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Call {
    pub(super) toward: Toward,
    pub(super) origin: Origin,
    /// Whether the process is the server.
    pub(super) is_server: bool,
    /// Whether an answer to nothing may yet be followed by the write of its question.
    pub(super) may_wait: bool,
    pub(super) hint: Hint,
}

/// What suggests the protocol of a line of text, which could be of many.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    None,
    /// The connection has had a request line.
    Http,
    /// The process has answered commands on another connection.
    Redis,
}

/// Which way bytes go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Toward {
    Server,
    Client,
}

/// What is known of a conversation before its first call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// Its connection was seen to begin, or it is inside a tunnel that was.
    Seen,
    /// The process got the connection from another, which hands it over between messages.
    Inherited,
    /// The connection is older than the attach, which can have come inside a message.
    Attached,
}

/// The calls in one direction that were passed over because they start no message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Skipped {
    #[default]
    Nothing,
    /// Only calls from before the other end next spoke. They can be the end of a message.
    Opening,
    More,
}

impl Skipped {
    pub(super) fn add(&mut self, chunk: Chunk<'_>) {
        *self = match *self {
            Self::Nothing => Self::Opening,
            Self::Opening if !chunk.is_turn => Self::Opening,
            _ => Self::More,
        };
    }

    /// Whether a reader that has yet to find a message can take `chunk` to be between messages.
    ///
    /// The two ends take turns, so one starts a message once the other has spoken. A client is
    /// mostly silent between its questions, so its first call starts one too.
    pub(super) fn allows(self, chunk: Chunk<'_>, call: Call) -> bool {
        let is_first = self == Self::Nothing;
        match (call.toward, call.origin) {
            (Toward::Server, _) | (Toward::Client, Origin::Inherited) => is_first || chunk.is_turn,
            (Toward::Client, Origin::Seen) => is_first,
            (Toward::Client, Origin::Attached) => chunk.is_turn,
        }
    }

    /// Whether whole messages can follow the end of an unseen one within the latest call.
    pub(super) fn may_hide_messages(self, call: Call) -> bool {
        self == Self::Opening && call.origin != Origin::Seen
    }
}

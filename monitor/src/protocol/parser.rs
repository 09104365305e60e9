//! The trait that each protocol implements, and what its parser is told.

use std::fmt::Debug;

use super::chunk::Chunk;
use super::ignoring::IgnoreUntil;
use super::kinds::MessageKinds;
use super::lateness::Place;
use super::output::Out;

/// Reads both directions of one connection in one protocol.
///
/// The parser pairs answers with questions itself, so answers can come in any order.
pub(super) trait Parser: Debug + Send {
    /// Reads all of `chunk`. It stops early only at a protocol switch, or at an answer for which it
    /// [may wait](CallInfo::may_wait).
    ///
    /// Bytes that were lost or not captured come as a chunk too, at their place in the stream. If
    /// they destroy the parser's state, it has to [`doubt`](Out::doubt) each kind of message that it
    /// can no longer find, for this chunk and for each later one.
    ///
    /// The bytes may be of another protocol. The parser passes over those without any message.
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch>;

    /// How sure the parser is that the connection speaks its protocol.
    fn claim(&self) -> Claim;

    /// The kinds of answer that the server owes. A slow client puts their deadlines in doubt.
    fn owed(&self) -> MessageKinds;

    /// Whether the protocol's own flow control keeps the server from sending, as a full socket would.
    fn is_held_up(&self) -> bool {
        false
    }

    /// Whether the next bytes toward the client can complete an answer of one of these `kinds`, asked for
    /// or not. If so, a deadline waits for a write that blocks. True is the cautious reply.
    fn may_answer(&self, kinds: MessageKinds) -> bool;

    /// Whether the next bytes of either direction may continue a message. A child that is forked now starts
    /// from there. [`Place::InsideQuestion`] is the cautious reply.
    fn place(&self) -> Place;

    /// Forgets the conversation, since the plaintext of TLS begins a new one.
    fn restart(&mut self);

    /// The connection has ended, which in some protocols completes a message.
    fn close(&mut self, _: &mut Out<'_>) {}

    /// For how long the calls can be left out, if this is the connection's only parser. `is_wanted` says whether
    /// its messages are. A protocol that can carry others must override this, and never give [`IgnoreUntil::End`].
    fn ignorable(&self, is_wanted: bool, _: Origin) -> Option<IgnoreUntil> {
        (!is_wanted && self.claim() == Claim::Certain).then_some(IgnoreUntil::End)
    }

    /// About how many bytes the parser holds outside itself. The memory limits bound this.
    fn heap_size(&self) -> usize;

    /// What is asked of the parser after each call, in a single dynamic call. Do not override it.
    fn status(&self) -> Status {
        Status {
            claim: self.claim(),
            owed: self.owed(),
            is_held_up: self.is_held_up(),
            place: self.place(),
            size: size_of_val(self) + self.heap_size(),
        }
    }
}

/// See [`Parser::status`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Status {
    pub(super) claim: Claim,
    pub(super) owed: MessageKinds,
    pub(super) is_held_up: bool,
    pub(super) place: Place,
    /// The bytes of the parser itself, and those that it holds.
    pub(super) size: usize,
}

/// How sure a parser is that a connection speaks its protocol. The stronger claims come later.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    /// The connection speaks another protocol, so the parser can be dropped. This is final and casts no
    /// doubt, so it is wrong for a message of the protocol that the parser merely does not know.
    Refused,
    /// The parser has found no message yet.
    #[default]
    None,
    /// The parser has found a question. Later protocols get [`Hint::Contested`], or are ruled out if the
    /// connection's start was not seen.
    Tentative,
    /// The parser has found an answer. This rules out the later protocols that have found nothing.
    Confirmed,
    /// No other protocol can follow on the connection. This also rules out the earlier protocols that have
    /// found nothing.
    Certain,
}

impl Claim {
    pub(super) fn is_made(self) -> bool {
        self >= Self::Tentative
    }
}

/// Says that a new conversation starts at the next byte of each direction.
#[derive(Debug)]
pub(super) enum ProtocolSwitch {
    /// The connection has become a tunnel, so every protocol is tried again, the present one included.
    Tunnel,
    /// This parser, of the protocol that has this name, takes the connection over.
    To(&'static str, Box<dyn Parser>),
}

/// What a parser is told about the call that a chunk comes from.
#[derive(Clone, Copy, Debug)]
pub(super) struct CallInfo {
    /// The direction of the bytes. A datagram socket is never accepted, so its sends go toward the
    /// server.
    pub(super) toward: Toward,
    pub(super) origin: Origin,
    /// Whether the process has accepted the connection.
    pub(super) is_server: bool,
    /// Whether an answer that has no question may still be followed by the event that writes the
    /// question. The parser can then leave the answer in the chunk, and gets it again after the next
    /// question.
    pub(super) may_wait: bool,
    pub(super) hint: Hint,
}

impl CallInfo {
    /// A call whose other fields depend on the parser that gets it.
    pub(super) fn new(toward: Toward, is_server: bool) -> Self {
        Self { toward, origin: Origin::Seen, is_server, may_wait: false, hint: Hint::None }
    }
}

/// What suggests the protocol of bytes that could be of several. A parser whose messages cannot be
/// mistaken for another protocol's can ignore it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    None,
    /// A protocol that takes precedence has found a question, which has no answer yet. The parser should
    /// not take the same bytes for a question of its own.
    Contested,
    /// The process has answered in the parser's protocol on another connection, so the parser can accept
    /// a looser form of message.
    Served,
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
    /// The process got the connection from another process, which is not known to have been inside a
    /// message, and so is assumed to have passed it on between messages.
    Inherited,
    /// The process was attached to, or forked, at a time when the connection may have been inside a message.
    Attached,
}

/// The calls in one direction that were passed over because they start no message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum SkippedCalls {
    #[default]
    Nothing,
    /// Only calls from before the other end's next call were skipped. They can be the end of a message.
    Opening,
    More,
}

impl SkippedCalls {
    pub(super) fn add(&mut self, chunk: Chunk<'_>) {
        *self = match *self {
            Self::Nothing => Self::Opening,
            Self::Opening if !chunk.is_turn => Self::Opening,
            _ => Self::More,
        };
    }

    /// Whether a parser that has yet to find a message can assume that `chunk` starts between messages.
    ///
    /// The two ends take turns, so a call starts a message if the previous call went the other way. A
    /// client seldom sends anything between its questions, so its first call starts a message too.
    pub(super) fn allows(self, chunk: Chunk<'_>, call: CallInfo) -> bool {
        let is_first = self == Self::Nothing;
        match (call.toward, call.origin) {
            (Toward::Server, _) | (Toward::Client, Origin::Inherited) => is_first || chunk.is_turn,
            (Toward::Client, Origin::Seen) => is_first,
            (Toward::Client, Origin::Attached) => chunk.is_turn,
        }
    }

    /// Whether the latest skipped call can hold whole messages, after the end of a message whose start
    /// was not seen.
    pub(super) fn may_hide_messages(self, call: CallInfo) -> bool {
        self == Self::Opening && call.origin != Origin::Seen
    }
}

//! What a monitor or a filter wants of the messages, and what it takes to find those.

use super::contact::CONTACT;
use super::kinds::{MessageKind, MessageKinds};
use super::{dns, http, http2, redis, sql, tls};
use crate::event::{Kind, named};

/// The kinds that say what a client has asked, and when it had its answer.
const EXCHANGES: MessageKinds = MessageKinds::of(&[
    http::REQUEST,
    http::RESPONSE,
    http::CANCEL,
    sql::QUERY,
    sql::RESULT,
    sql::PREPARE,
    sql::PREPARED,
    redis::COMMAND,
    redis::REPLY,
    dns::QUERY,
    dns::ANSWER,
]);

/// The kinds that can tell the name of a host.
const NAMING: MessageKinds = MessageKinds::of(&[dns::ANSWER, tls::HELLO, http::REQUEST]);

/// What a monitor or a filter wants of the messages.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Subscription {
    pub(crate) kinds: MessageKinds,
    pub(crate) details: Details,
    /// The shortest deadline for a server's answer, if there is one. A slow client must not make a
    /// server miss it, so the messages in a write that blocked count from when the write began.
    pub(crate) deadline: Option<u64>,
}

impl Subscription {
    /// The subscription that covers both.
    pub(crate) fn union(mut self, other: Self) -> Self {
        self.kinds |= other.kinds;
        self.details.0 |= other.details.0;
        self.deadline = self.deadline.into_iter().chain(other.deadline).min();
        self
    }

    /// The kinds to look for on the connections that the process has `accepted`, or on its other sockets.
    ///
    /// A late answer is explained by what the server was asking others meanwhile.
    #[inline]
    pub(crate) fn parsed(self, accepted: bool) -> MessageKinds {
        let explaining = EXCHANGES.only_if(self.deadline.is_some());
        let naming = NAMING.only_if(self.kinds.contains(CONTACT));
        self.kinds.union(explaining.union(naming).only_if(!accepted))
    }

    #[inline]
    pub(super) fn wants(self, detail: Detail) -> bool {
        self.details.contains(detail) || detail == Detail::Host && self.kinds.contains(CONTACT)
    }
}

impl MessageKind {
    /// Whether a message of this kind is a client's question, or ends the wait for its answer.
    pub(crate) fn is_of_exchange(self) -> bool {
        EXCHANGES.contains(self)
    }
}

impl MessageKinds {
    /// Whether some of these come in many short frames, so that a reader needs all of a long call to keep its place.
    pub(crate) fn are_framed(self) -> bool {
        self.intersects(sql::ALL.union(http2::GRPC))
    }

    /// Whether a decoder needs events of `kind` to find these messages.
    pub(crate) fn need(self, kind: Kind) -> bool {
        match kind {
            Kind::Send | Kind::Recv | Kind::Accept | Kind::Connect | Kind::Close | Kind::Exit => {
                !self.is_empty()
            }
            Kind::Fail => self.contains(CONTACT),
            // An open tells which hosts file and which resolver's configuration a process has.
            Kind::Open => self.intersects(Self::of(&[CONTACT, dns::QUERY, dns::ANSWER])),
            _ => false,
        }
    }

    /// The kinds of event that can complete one of these messages, so that their loss hides it.
    pub(crate) fn carriers(self) -> &'static [Kind] {
        if self.contains(CONTACT) {
            &[Kind::Send, Kind::Recv, Kind::Connect, Kind::Fail]
        } else {
            &[Kind::Send, Kind::Recv]
        }
    }
}

named! {
    /// A field that is costly to make, and so is there only if a property reads it.
    pub(crate) enum Detail {
        Host = "host",
        Headers = "headers",
        Template = "template",
    }
}

/// A set of details.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Details(u8);

impl Details {
    #[inline]
    fn contains(self, detail: Detail) -> bool {
        self.0 >> detail as u8 & 1 == 1
    }
}

impl FromIterator<Detail> for Details {
    fn from_iter<I: IntoIterator<Item = Detail>>(details: I) -> Self {
        Self(details.into_iter().fold(0, |all, detail| all | 1 << detail as u8))
    }
}

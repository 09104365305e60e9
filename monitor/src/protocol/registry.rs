//! What a protocol declares about itself, and which sockets can carry which kinds of message.

use super::PROTOCOLS;
use super::contact::CONTACT;
use super::kinds::MessageKinds;
use super::parser::Parser;
use super::tls::{HELLO, Handshake};
use crate::event::{Event, Field};

/// The record of one protocol.
#[derive(Debug)]
pub(super) struct Protocol {
    /// The name by which another parser hands a connection over to this protocol.
    pub(super) name: &'static str,
    pub(super) transports: &'static [Transport],
    /// The kinds of message that its parser reports.
    pub(super) kinds: MessageKinds,
    /// Whether a session of TLS that began so may hide the protocol.
    pub(super) may_be_inside: fn(Handshake) -> bool,
    /// Makes the parser for one connection.
    pub(super) new: fn(Transport) -> Box<dyn Parser>,
    /// A conversation on each transport, which the shared test splits, cuts and interrupts in every way.
    #[cfg(test)]
    pub(super) sample: fn(Transport) -> super::conformance::Sample,
}

/// How a socket delivers bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transport {
    /// The boundaries between calls mean nothing.
    Stream,
    /// Each call is one datagram.
    Datagram,
}

impl Transport {
    /// The transport of the socket that `event` concerns, if that can carry messages.
    ///
    /// A trace written by hand may leave `via` out, and then has a stream.
    #[inline]
    fn of(event: &Event) -> Option<Self> {
        match event.bytes(Field::Via) {
            None | Some(b"tcp" | b"unix" | b"tls") => Some(Self::Stream),
            Some(b"udp") => Some(Self::Datagram),
            Some(_) => None,
        }
    }

    /// The kinds of the protocols that use this transport.
    const fn kinds(self) -> MessageKinds {
        let (mut all, mut index) = (MessageKinds::NONE, 0);
        while index < PROTOCOLS.len() {
            let mut transports = PROTOCOLS[index].transports;
            while let [first, rest @ ..] = transports {
                all = all.union(PROTOCOLS[index].kinds.only_if(*first as u8 == self as u8));
                transports = rest;
            }
            index += 1;
        }
        all
    }
}

const ON_STREAMS: MessageKinds =
    Transport::Stream.kinds().union(MessageKinds::of(&[HELLO, CONTACT]));
const ON_DATAGRAMS: MessageKinds = Transport::Datagram.kinds().union(MessageKinds::of(&[CONTACT]));

impl MessageKinds {
    /// The positions in [`PROTOCOLS`] of the protocols that have one of these kinds on `transport`.
    pub(super) fn protocols(self, transport: Transport) -> impl Iterator<Item = usize> {
        (0..PROTOCOLS.len()).filter(move |&index| {
            self.intersects(PROTOCOLS[index].kinds)
                && PROTOCOLS[index].transports.contains(&transport)
        })
    }

    /// The kinds that a session of TLS may hide, if it began with `handshake`.
    pub(super) fn hidden_by(handshake: Handshake) -> Self {
        let inside = PROTOCOLS.iter().filter(|protocol| (protocol.may_be_inside)(handshake));
        inside.fold(Self::NONE, |all, protocol| all.union(protocol.kinds))
    }

    /// The transport of the socket that `event` concerns, if that can carry one of these kinds.
    #[inline]
    pub(super) fn transport_of(self, event: &Event) -> Option<Transport> {
        Transport::of(event).filter(|transport| match transport {
            Transport::Stream => self.are_on_streams(),
            Transport::Datagram => self.are_on_datagrams(),
        })
    }

    /// Whether the socket that `event` concerns can carry one of these kinds.
    pub(crate) fn may_be_carried_by(self, event: &Event) -> bool {
        self.transport_of(event).is_some() || self.are_on_raw_sockets() && event.is_true(Field::Raw)
    }

    pub(crate) fn are_on_streams(self) -> bool {
        self.intersects(ON_STREAMS)
    }

    pub(crate) fn are_on_datagrams(self) -> bool {
        self.intersects(ON_DATAGRAMS)
    }

    pub(crate) fn are_on_raw_sockets(self) -> bool {
        self.contains(CONTACT)
    }
}

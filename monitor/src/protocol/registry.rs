//! What a protocol declares about itself, and the kinds of message that follow from all the
//! declarations.

use std::sync::LazyLock;

use super::PROTOCOLS;
use super::parser::Parser;
use crate::event::{Declared, Event, Field, FieldName, Symbol, Type};

/// The record of one protocol.
#[derive(Debug)]
pub(super) struct Protocol {
    /// The name by which another parser hands a connection over to this protocol.
    pub(super) name: &'static str,
    pub(super) transports: &'static [Transport],
    pub(super) kinds: &'static [MessageSchema],
    /// Makes the parser for one connection.
    pub(super) new: fn(Transport) -> Box<dyn Parser>,
    /// A conversation, which the shared test splits, cuts and interrupts in every way.
    #[cfg(test)]
    pub(super) sample: super::conformance::Sample,
}

/// One kind of message, as a specification sees it.
#[derive(Debug)]
pub(super) struct MessageSchema {
    /// `PROTOCOL_NOUN`. Reports split it at the first `_`, and make the noun plural.
    pub(super) name: &'static str,
    pub(super) role: MessageRole,
    /// The kind's own fields. It also gets the fields of [`MessageKind::DESCRIPTOR`].
    pub(super) fields: &'static [(&'static str, Type)],
}

/// The length of the longest name of a kind of message.
pub fn longest_message_kind() -> usize {
    MessageKind::all().map(|kind| kind.name().len()).max().unwrap_or(0)
}

/// Which end of a connection sends a kind of message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageRole {
    /// The client sends it.
    Question,
    /// The server sends it.
    Answer,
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

    /// The values of `via` that system calls on this transport have.
    fn vias(self) -> &'static [&'static str] {
        match self {
            Self::Stream => &["tcp", "unix"],
            Self::Datagram => &["udp"],
        }
    }
}

/// A kind of message, by its position among those of all protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MessageKind(usize);

impl MessageKind {
    /// The fields that a message takes from the call that carries it.
    pub(crate) const DESCRIPTOR: [Field; 6] =
        [Field::Fd, Field::Via, Field::Conn, Field::Accepted, Field::Peer, Field::Local];

    pub(crate) const COUNT: usize = first_kind(PROTOCOLS.len());

    /// The kind of this name. As a constant, it does not compile unless a protocol declares the name.
    pub(super) const fn declared(name: &str) -> Self {
        let mut index = 0;
        while !SCHEMAS[index].name.eq_ignore_ascii_case(name) {
            index += 1;
        }
        Self(index)
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::all().find(|kind| kind.name() == name)
    }

    pub(crate) fn index(self) -> usize {
        self.0
    }

    #[inline]
    pub(crate) fn name(self) -> &'static str {
        SCHEMAS[self.0].name
    }

    pub(crate) fn role(self) -> MessageRole {
        SCHEMAS[self.0].role
    }

    pub(super) fn fields(self) -> &'static [(&'static str, Type)] {
        SCHEMAS[self.0].fields
    }

    /// The names of the kind and of its own fields, prepared for use on events.
    #[inline]
    pub(super) fn names(self) -> &'static MessageNames {
        static ALL: LazyLock<[MessageNames; MessageKind::COUNT]> = LazyLock::new(|| {
            SCHEMAS.map(|schema| MessageNames {
                kind: schema.name.into(),
                fields: schema.fields.iter().map(|&(name, _)| name.into()).collect(),
            })
        });
        &ALL[self.0]
    }

    /// The declaration that a user would write for this kind.
    pub(crate) fn schema(self) -> &'static Declared {
        static ALL: LazyLock<Vec<Declared>> = LazyLock::new(|| {
            let declare = |kind: MessageKind| {
                let shared = MessageKind::DESCRIPTOR.map(|field| (field.name(), field.ty()));
                let fields =
                    kind.fields().iter().chain(&shared).map(|&(name, ty)| (name.to_owned(), ty));
                Declared { name: kind.name().to_owned(), fields: fields.collect() }
            };
            MessageKind::all().map(declare).collect()
        });
        &ALL[self.0]
    }
}

/// See [`MessageKind::names`].
pub(super) struct MessageNames {
    pub(super) kind: Symbol,
    pub(super) fields: Box<[FieldName]>,
}

/// The position of the first kind of the protocol at `protocol` in [`PROTOCOLS`].
const fn first_kind(protocol: usize) -> usize {
    match protocol.checked_sub(1) {
        Some(previous) => first_kind(previous) + PROTOCOLS[previous].kinds.len(),
        None => 0,
    }
}

/// The kinds of all protocols, in one list.
const SCHEMAS: [&MessageSchema; MessageKind::COUNT] = {
    let mut all = [&PROTOCOLS[0].kinds[0]; _];
    let (mut index, mut protocol) = (0, 0);
    while index < all.len() {
        if index == first_kind(protocol + 1) {
            protocol += 1;
        }
        all[index] = &PROTOCOLS[protocol].kinds[index - first_kind(protocol)];
        index += 1;
    }
    all
};

/// A set of kinds of message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct MessageKinds(u64);

const _: () = assert!(MessageKind::COUNT < u64::BITS as usize);

impl MessageKinds {
    pub(super) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self((1 << MessageKind::COUNT) - 1);

    /// The kinds of the protocol at `protocol` in [`PROTOCOLS`].
    pub(super) fn of_protocol(protocol: usize) -> Self {
        const ALL: [MessageKinds; PROTOCOLS.len()] = {
            let (mut all, mut index) = ([MessageKinds(0); _], 0);
            while index < all.len() {
                all[index] = MessageKinds((1 << first_kind(index + 1)) - (1 << first_kind(index)));
                index += 1;
            }
            all
        };
        ALL[protocol]
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(crate) fn contains(self, kind: MessageKind) -> bool {
        self.0 >> kind.0 & 1 == 1
    }

    #[inline]
    pub(crate) fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = MessageKind> {
        MessageKind::all().filter(move |&kind| self.contains(kind))
    }

    /// The kind of `event`, if that is in this set.
    #[inline]
    pub(crate) fn kind_of(self, event: &Event) -> Option<MessageKind> {
        if self.is_empty() || event.kind().is_some() {
            return None;
        }
        self.iter().find(|kind| event.is_own_kind(&kind.names().kind))
    }

    /// The positions in [`PROTOCOLS`] of the protocols that have one of these kinds on `transport`.
    pub(super) fn protocols(self, transport: Transport) -> impl Iterator<Item = usize> {
        (0..PROTOCOLS.len()).filter(move |&index| {
            self.intersects(Self::of_protocol(index))
                && PROTOCOLS[index].transports.contains(&transport)
        })
    }

    #[inline]
    fn travel_on(self, transport: Transport) -> bool {
        static CARRIED: LazyLock<[MessageKinds; 2]> = LazyLock::new(|| {
            [Transport::Stream, Transport::Datagram].map(|transport| {
                let carried = MessageKinds::ALL.protocols(transport).map(MessageKinds::of_protocol);
                MessageKinds(carried.fold(0, |all, own| all | own.0))
            })
        });
        self.intersects(CARRIED[transport as usize])
    }

    /// The transport of the socket that `event` concerns, if that can carry one of these kinds.
    #[inline]
    pub(super) fn transport_of(self, event: &Event) -> Option<Transport> {
        Transport::of(event).filter(|&transport| self.travel_on(transport))
    }

    /// Whether the socket that `event` concerns can carry one of these kinds.
    pub(crate) fn may_be_carried_by(self, event: &Event) -> bool {
        self.transport_of(event).is_some()
    }

    /// The values of `via` on the system calls that can carry these kinds.
    pub(crate) fn vias(self) -> impl Iterator<Item = &'static str> {
        let transports = [Transport::Stream, Transport::Datagram].into_iter();
        transports.filter(move |&own| self.travel_on(own)).flat_map(Transport::vias).copied()
    }
}

impl From<MessageKind> for MessageKinds {
    #[inline]
    fn from(kind: MessageKind) -> Self {
        Self(1 << kind.0)
    }
}

impl std::ops::BitOrAssign for MessageKinds {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl FromIterator<MessageKind> for MessageKinds {
    fn from_iter<I: IntoIterator<Item = MessageKind>>(kinds: I) -> Self {
        Self(kinds.into_iter().fold(0, |all, kind| all | 1 << kind.0))
    }
}

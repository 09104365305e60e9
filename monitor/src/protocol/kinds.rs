//! The kinds of message, and sets of them.

use std::sync::LazyLock;

use super::FAMILIES;
use crate::event::{Declared, Event, Field, FieldName, Symbol, Type, Value};

type Fields = &'static [(&'static str, Type)];

/// One kind of message, as a specification sees it.
#[derive(Debug)]
pub(super) struct MessageSchema {
    /// `PROTOCOL_NOUN`. Reports split it at the first `_`, and make the noun plural.
    pub(super) name: &'static str,
    role: MessageRole,
    /// The kind's own fields. It also gets the fields of [`MessageKind::DESCRIPTOR`].
    fields: Fields,
    is_rare: bool,
    is_numbered_apart: bool,
    gives_up_if: GivesUp,
    when_held_up: &'static [(&'static str, Value<'static>)],
}

/// When an answer says that its question has been given up instead.
#[derive(Clone, Copy, Debug)]
pub(super) enum GivesUp {
    Never,
    Always,
    /// If the flag of this name has this value.
    If(&'static str, bool),
}

impl MessageSchema {
    /// A kind that the client sends.
    pub(super) const fn question(name: &'static str, fields: Fields) -> Self {
        Self {
            name,
            role: MessageRole::Question,
            fields,
            is_rare: false,
            is_numbered_apart: false,
            gives_up_if: GivesUp::Never,
            when_held_up: &[],
        }
    }

    /// A kind that the server sends, or that ends the client's wait in another way.
    pub(super) const fn answer(name: &'static str, fields: Fields) -> Self {
        Self { role: MessageRole::Answer, ..Self::question(name, fields) }
    }

    /// Says that most traffic has no such message, so that reports do not remark on its absence.
    pub(super) const fn rare(self) -> Self {
        Self { is_rare: true, ..self }
    }

    /// Says that the `number` of this kind counts other questions than the protocol's usual ones.
    pub(super) const fn numbered_apart(self) -> Self {
        Self { is_numbered_apart: true, ..self }
    }

    pub(super) const fn gives_up(self, gives_up_if: GivesUp) -> Self {
        Self { gives_up_if, ..self }
    }

    /// Gives the `values` that an answer is taken to have if only a slow client keeps it from being sent.
    pub(super) const fn when_held_up(
        self,
        values: &'static [(&'static str, Value<'static>)],
    ) -> Self {
        Self { when_held_up: values, ..self }
    }
}

/// The length of the longest name of a kind of message.
pub fn longest_message_kind() -> usize {
    MessageKind::all().map(|kind| kind.name().len()).max().unwrap_or(0)
}

/// Whether most traffic has no message of the kind that has this name.
pub fn is_rare_message(name: &str) -> bool {
    MessageKind::named(name).is_some_and(MessageKind::is_rare)
}

/// Which end of a connection sends a kind of message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageRole {
    /// The client sends it.
    Question,
    /// The server sends it.
    Answer,
}

/// A kind of message, by its position among those of all families.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MessageKind(usize);

impl MessageKind {
    /// The fields that a message takes from the call that carries it.
    pub(crate) const DESCRIPTOR: [Field; 6] =
        [Field::Fd, Field::Via, Field::Conn, Field::Accepted, Field::Peer, Field::Local];

    pub(crate) const COUNT: usize = first_kind(FAMILIES.len());

    /// The kind of this name. As a constant, it does not compile unless a family declares the name.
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

    /// See [`MessageSchema::rare`].
    pub(crate) fn is_rare(self) -> bool {
        SCHEMAS[self.0].is_rare
    }

    /// See [`MessageSchema::numbered_apart`].
    pub(crate) fn is_numbered_apart(self) -> bool {
        SCHEMAS[self.0].is_numbered_apart
    }

    /// Whether `answer`, which is of this kind, says that its question has been given up.
    pub(crate) fn gives_up(self, answer: &Event) -> bool {
        match SCHEMAS[self.0].gives_up_if {
            GivesUp::Never => false,
            GivesUp::Always => true,
            GivesUp::If(flag, value) => answer.own_field(flag) == value.into(),
        }
    }

    pub(super) fn fields(self) -> Fields {
        SCHEMAS[self.0].fields
    }

    /// See [`MessageSchema::when_held_up`].
    pub(super) fn when_held_up(self) -> &'static [(&'static str, Value<'static>)] {
        SCHEMAS[self.0].when_held_up
    }

    /// The names of the kind and of its own fields, prepared for use on events.
    #[inline]
    pub(super) fn names(self) -> &'static MessageNames {
        &NAMES[self.0]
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

static NAMES: LazyLock<[MessageNames; MessageKind::COUNT]> = LazyLock::new(|| {
    SCHEMAS.map(|schema| MessageNames {
        kind: schema.name.into(),
        fields: schema.fields.iter().map(|&(name, _)| name.into()).collect(),
    })
});

/// See [`MessageKind::names`].
pub(super) struct MessageNames {
    pub(super) kind: Symbol,
    pub(super) fields: Box<[FieldName]>,
}

/// The position of the first kind of the family at `family` in [`FAMILIES`].
const fn first_kind(family: usize) -> usize {
    match family.checked_sub(1) {
        Some(previous) => first_kind(previous) + FAMILIES[previous].len(),
        None => 0,
    }
}

/// The kinds of all families, in one list.
const SCHEMAS: [&MessageSchema; MessageKind::COUNT] = {
    let mut all = [&FAMILIES[0][0]; _];
    let (mut index, mut family) = (0, 0);
    while index < all.len() {
        if index == first_kind(family + 1) {
            family += 1;
        }
        all[index] = &FAMILIES[family][index - first_kind(family)];
        index += 1;
    }
    all
};

/// A set of kinds of message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct MessageKinds(u32);

const _: () = assert!(MessageKind::COUNT < u32::BITS as usize);

impl MessageKinds {
    pub(super) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self((1 << MessageKind::COUNT) - 1);

    pub(super) const fn of(mut kinds: &[MessageKind]) -> Self {
        let mut all = 0;
        while let [first, rest @ ..] = kinds {
            all |= 1 << first.0;
            kinds = rest;
        }
        Self(all)
    }

    #[inline]
    pub(super) const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub(super) const fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(super) const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// This set if `condition` holds, and otherwise the empty set.
    #[inline]
    pub(super) const fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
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
    pub(crate) fn iter(mut self) -> impl Iterator<Item = MessageKind> {
        std::iter::from_fn(move || {
            let first = (self.0 != 0).then(|| MessageKind(self.0.trailing_zeros() as usize));
            self.0 &= self.0.wrapping_sub(1);
            first
        })
    }

    /// The kind of `event`, if that is in this set.
    #[inline]
    pub(crate) fn kind_of(self, event: &Event) -> Option<MessageKind> {
        if self.is_empty() || event.kind().is_some() {
            return None;
        }
        let index = event.own_kind_in(NAMES.iter().map(|names| &names.kind));
        index.map(MessageKind).filter(|&kind| self.contains(kind))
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

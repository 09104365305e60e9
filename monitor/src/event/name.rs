//! The names of kinds and fields, in forms that are compared without reading a string.

use std::ops::Deref;

use super::Field;
use super::store::Extent;

/// The name of an event's kind or of one of its fields, in two machine words.
///
/// The last byte is the length of a short name, which the bytes before it spell, or else one of the tags
/// below. An enum would be copied and compared piece by piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(8))]
pub(super) struct Name(pub(super) [u8; 16]);

/// The first byte is the number of a built-in name.
const BUILT_IN: u8 = 16;
/// The first word is the [`Extent`] of the name in the event's buffer.
const LONG: u8 = 17;

/// What a [`Name`] holds.
pub(super) enum Spelling<'a> {
    BuiltIn(u8),
    Short(&'a [u8]),
    Long(&'a [u8]),
}

/// A name that is not built in, ready to be looked for in an event.
#[derive(Clone, Copy)]
pub(crate) struct OwnName<'a> {
    text: &'a str,
    name: Name,
}

impl<'a> From<&'a str> for OwnName<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Self { text, name: Name::unplaced(text) }
    }
}

/// An [`OwnName`] that is prepared once, for use on many events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Symbol {
    text: Box<str>,
    name: Name,
}

impl From<&str> for Symbol {
    fn from(text: &str) -> Self {
        Self { text: text.into(), name: Name::unplaced(text) }
    }
}

impl Deref for Symbol {
    type Target = str;

    fn deref(&self) -> &str {
        &self.text
    }
}

impl<'a> From<&'a Symbol> for OwnName<'a> {
    #[inline]
    fn from(symbol: &'a Symbol) -> Self {
        Self { text: &symbol.text, name: symbol.name }
    }
}

/// The name of a field, resolved once so that it can be set on many events.
#[derive(Clone, Debug)]
pub(crate) enum FieldName {
    BuiltIn(Field),
    Own(Symbol),
}

impl From<&str> for FieldName {
    fn from(name: &str) -> Self {
        Field::named(name).map_or_else(|| Self::Own(name.into()), Self::BuiltIn)
    }
}

impl Name {
    #[inline]
    fn tagged(word: u64, tag: u8) -> Self {
        Self((u128::from(tag) << 120 | u128::from(word)).to_le_bytes())
    }

    #[inline]
    pub(super) fn built_in(number: u8) -> Self {
        Self::tagged(number.into(), BUILT_IN)
    }

    /// A short name, or else a long one that is in no buffer yet.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "a short name has fewer than 16 bytes")]
    fn unplaced(text: &str) -> Self {
        if text.len() >= BUILT_IN.into() {
            return Self::tagged(0, LONG);
        }
        let mut name = Self::tagged(0, text.len() as u8);
        name.0[..text.len()].copy_from_slice(text.as_bytes());
        name
    }

    #[inline]
    fn tag(&self) -> u8 {
        self.0[15]
    }

    /// The number of a built-in name.
    #[inline]
    pub(super) fn number(&self) -> Option<u8> {
        (self.tag() == BUILT_IN).then_some(self.0[0])
    }

    #[inline]
    pub(super) fn own(OwnName { text, name }: OwnName<'_>, buffer: &mut Vec<u8>) -> Self {
        if name.tag() == LONG { Self::long(text, buffer) } else { name }
    }

    #[cold]
    fn long(text: &str, buffer: &mut Vec<u8>) -> Self {
        Self::tagged(Extent::push(buffer, text.as_bytes()).unwrap_or_default().0, LONG)
    }

    #[inline]
    pub(super) fn is(&self, OwnName { text, name }: OwnName<'_>, buffer: &[u8]) -> bool {
        if name.tag() == LONG { self.is_long(text, buffer) } else { *self == name }
    }

    /// The position of this name among `symbols`.
    #[inline]
    pub(super) fn position_in<'a>(
        &self,
        symbols: impl IntoIterator<Item = &'a Symbol>,
        buffer: &[u8],
    ) -> Option<usize> {
        let mut symbols = symbols.into_iter();
        match self.tag() {
            LONG => symbols.position(|symbol| self.is_long(symbol, buffer)),
            _ => symbols.position(|symbol| symbol.name == *self),
        }
    }

    /// The first of `items` that has this `name`.
    #[inline]
    pub(super) fn find<'a, T>(
        items: &'a [(Self, T)],
        name: OwnName<'_>,
        buffer: &[u8],
    ) -> Option<&'a T> {
        let found = match name.name.tag() {
            LONG => Self::find_long(items, name.text, buffer),
            _ => items.iter().find(|(own, _)| *own == name.name),
        };
        found.map(|(_, item)| item)
    }

    #[cold]
    fn find_long<'a, T>(
        items: &'a [(Self, T)],
        text: &str,
        buffer: &[u8],
    ) -> Option<&'a (Self, T)> {
        items.iter().find(|(own, _)| own.is_long(text, buffer))
    }

    #[cold]
    fn is_long(&self, text: &str, buffer: &[u8]) -> bool {
        matches!(self.spelling(buffer), Spelling::Long(own) if own == text.as_bytes())
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "takes the first word")]
    pub(super) fn spelling<'a>(&'a self, buffer: &'a [u8]) -> Spelling<'a> {
        match self.tag() {
            len @ ..BUILT_IN => Spelling::Short(&self.0[..len.into()]),
            BUILT_IN => Spelling::BuiltIn(self.0[0]),
            _ => Spelling::Long(Extent(u128::from_le_bytes(self.0) as u64).of(buffer)),
        }
    }

    /// The name as text. `built_in` spells the built-in name that has a number.
    pub(super) fn text<'a>(
        &'a self,
        buffer: &'a [u8],
        built_in: fn(usize) -> &'static str,
    ) -> &'a str {
        match self.spelling(buffer) {
            Spelling::BuiltIn(number) => built_in(number.into()),
            Spelling::Short(bytes) | Spelling::Long(bytes) => {
                str::from_utf8(bytes).unwrap_or_default()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::event::{Event, Value};

    #[test]
    fn names_of_any_length_stay_apart() {
        let long = "a".repeat(40);
        let names = (0..40).map(|len| &long[..len]).chain(["a\0", "\0", "\0a", "é"]);
        let mut event = Event::new("a\0");
        for (number, name) in names.clone().enumerate() {
            event.set(name, number);
            assert_eq!(Event::new(name).kind_name(), name);
        }
        let expected = names.enumerate().map(|(number, name)| (name, Value::from(number)));
        assert!(expected.clone().all(|(name, value)| event.get(name) == value));
        assert!(event.fields().eq(expected));
    }
}

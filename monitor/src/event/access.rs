//! Sets and reads an event's fields by their numbers, as the path of each event does.

use super::store::Extent;
use super::{Event, Field, FieldName, Missing, Name, OwnName, Plain, Stored, Type, Value};

/// Keeps every index into `fields` within a `u16`.
const OWN_FIELD_LIMIT: usize = 60_000;

#[expect(clippy::inline_always, reason = "a constant field or type leaves only one arm of a match")]
impl Event {
    /// As [`Event::set`], for a built-in field.
    #[doc(hidden)]
    #[inline(always)]
    pub fn set_field(&mut self, field: Field, value: Value<'_>) {
        match field {
            Field::Time => self.head.time = value.as_int().unwrap_or(self.head.time),
            Field::Pid => self.head.pid = value.as_int().unwrap_or(self.head.pid),
            Field::Tid => self.head.tid = value.as_int().or(self.head.tid),
            _ => {
                let stored = Stored::new(value, &mut self.buffer);
                self.store(field, stored);
            }
        }
    }

    /// Sets a field other than `time`, `pid` and `tid`.
    #[inline]
    pub(crate) fn set_plain(&mut self, field: Field, value: Plain<'_>) {
        let stored = Stored::new(value.into(), &mut self.buffer);
        self.store(field, stored);
    }

    /// As [`Event::set_field`], for a field that this event does not have yet and that is not `time`, `pid`
    /// or `tid`.
    #[doc(hidden)]
    #[inline(always)]
    pub fn add_field(&mut self, field: Field, value: Value<'_>) {
        let stored = Stored::new(value, &mut self.buffer);
        self.append(field, stored);
    }

    /// Sets a field that this event does not have yet.
    #[inline(always)]
    pub(crate) fn add_named(&mut self, name: &FieldName, value: &Value<'_>) {
        match name {
            &FieldName::BuiltIn(field) => self.set_uncommon(field, *value),
            FieldName::Own(name) => {
                let stored = Stored::new(*value, &mut self.buffer);
                self.fields.push((Name::own(name.into(), &mut self.buffer), stored));
            }
        }
    }

    #[inline(never)]
    fn set_uncommon(&mut self, field: Field, value: Value<'_>) {
        self.set_field(field, value);
    }

    /// Adds a field as [`Event::add_field`] does, if `from` has a value for it.
    #[inline(always)]
    pub(crate) fn copy_field(&mut self, field: Field, from: &Self) {
        let stored = from.stored(field);
        // Tests in the order of likelihood are faster than a jump by the variant.
        if let (Type::Str, Stored::Bytes(bytes)) = (field.ty(), stored) {
            self.add_field(field, bytes.of(&from.buffer).into());
        } else if matches!(stored, Stored::False | Stored::True | Stored::Int(_)) {
            self.append(field, stored);
        } else if !matches!(stored, Stored::None) {
            self.copy_uncommon(field, from);
        }
    }

    #[cold]
    fn copy_uncommon(&mut self, field: Field, from: &Self) {
        self.set_field(field, from.field(field));
    }

    pub(super) fn set_own(&mut self, name: OwnName<'_>, value: Value<'_>) {
        let stored = Stored::new(value, &mut self.buffer);
        match self.fields.iter().position(|(own, _)| own.is(name, &self.buffer)) {
            Some(slot) => self.fields[slot].1 = stored,
            None if self.fields.len() < OWN_FIELD_LIMIT => {
                self.fields.push((Name::own(name, &mut self.buffer), stored))
            }
            None => {}
        }
    }

    #[inline(always)]
    fn store(&mut self, field: Field, stored: Stored) {
        if let Some(slot) = self.slot(field) {
            self.fields[slot].1 = stored;
        } else {
            self.append(field, stored);
        }
    }

    #[inline(always)]
    #[expect(clippy::cast_possible_truncation, reason = "see `OWN_FIELD_LIMIT`")]
    fn append(&mut self, field: Field, stored: Stored) {
        debug_assert!(self.slot(field).is_none(), "{field:?} is set twice");
        self.slots[field as usize] = self.fields.len() as u16 + 1;
        self.fields.push((Name::built_in(field as u8), stored));
    }

    #[inline(always)]
    fn slot(&self, field: Field) -> Option<usize> {
        usize::from(self.slots[field as usize]).checked_sub(1)
    }

    /// How a field other than `time`, `pid` and `tid` is stored.
    #[inline(always)]
    pub(crate) fn stored(&self, field: Field) -> Stored {
        let slot = usize::from(self.slots[field as usize]).wrapping_sub(1);
        self.fields.get(slot).map_or(Stored::None, |&(_, stored)| stored)
    }

    #[inline(always)]
    pub(crate) fn own_stored<'n>(&self, name: impl Into<OwnName<'n>>) -> Stored {
        Name::find(&self.fields, name.into(), &self.buffer).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn field(&self, field: Field) -> Value<'_> {
        match field {
            Field::Time => self.head.time.into(),
            Field::Pid => self.head.pid.into(),
            Field::Tid => self.tid().into(),
            _ => self.stored(field).get(&self.buffer),
        }
    }

    #[inline]
    pub(crate) fn own_field<'n>(&self, name: impl Into<OwnName<'n>>) -> Value<'_> {
        self.own_stored(name).get(&self.buffer)
    }

    /// The value of `field`, if it is set and fits a [`Plain`].
    #[inline(always)]
    pub(crate) fn plain(&self, field: Field) -> Option<Plain<'_>> {
        self.stored(field).plain(&self.buffer)
    }

    #[inline(always)]
    pub(crate) fn own_plain<'n>(&self, name: impl Into<OwnName<'n>>) -> Option<Plain<'_>> {
        self.own_stored(name).plain(&self.buffer)
    }

    /// Why `field` is not wholly known, if it is not.
    #[inline(always)]
    pub(crate) fn missing(&self, field: Field) -> Option<Missing> {
        match self.stored(field) {
            Stored::None | Stored::False | Stored::True | Stored::Int(_) | Stored::Bytes(_) => None,
            other => other.get(&self.buffer).missing(),
        }
    }

    /// Whether `field` is known to be true.
    #[inline(always)]
    pub(crate) fn is_true(&self, field: Field) -> bool {
        matches!(self.stored(field), Stored::True)
    }

    /// The value of `field`, if that is a whole string.
    #[inline(always)]
    pub(crate) fn bytes(&self, field: Field) -> Option<&[u8]> {
        self.extent(field).map(|bytes| bytes.of(&self.buffer))
    }

    #[inline(always)]
    fn extent(&self, field: Field) -> Option<Extent> {
        if let Stored::Bytes(bytes) = self.stored(field) { Some(bytes) } else { None }
    }

    /// The bytes of the payload that were captured.
    #[inline(always)]
    pub(crate) fn seen(&self) -> &[u8] {
        self.bytes(Field::Data).unwrap_or_else(|| match self.field(Field::Data) {
            Value::Cut { seen, .. } => seen,
            _ => &[],
        })
    }

    /// The payload, if it is whole.
    #[inline]
    pub(crate) fn plain_data(&self) -> Option<Plain<'_>> {
        match (self.plain(Field::Data)?, self.stored(Field::Len)) {
            (Plain::Bytes(data), Stored::Int(len)) if usize::try_from(len) != Ok(data.len()) => {
                None
            }
            (data, _) => Some(data),
        }
    }

    /// The payload, which is cut when it is shorter than `len`.
    #[inline(always)]
    pub(crate) fn data(&self) -> Value<'_> {
        let len = match self.stored(Field::Len) {
            Stored::Int(len) => usize::try_from(len).ok(),
            _ => None,
        };
        match (self.stored(Field::Data), len) {
            (Stored::Bytes(seen), _) => Value::string(seen.of(&self.buffer), len.unwrap_or(0)),
            (Stored::None, Some(len)) => Value::string(&[], len),
            (data, _) => data.get(&self.buffer),
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> Value<'_> {
        if let Stored::Int(len) = self.stored(Field::Len) { len.into() } else { self.implied_len() }
    }

    fn implied_len(&self) -> Value<'_> {
        match self.field(Field::Len) {
            Value::None => match self.field(Field::Data) {
                Value::Bytes(bytes) => bytes.len().into(),
                Value::Cut { len, .. } => len.into(),
                other => other,
            },
            len => len,
        }
    }
}

//! Values that own their bytes. The bytes of many values share one reusable buffer.

use super::{List, Missing, Value};

/// A range of a buffer: its start in the high half, and its length in the low half.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent(pub(super) u64);

impl Extent {
    /// Appends `bytes` to `buffer`, or gives `None` if that would take it past 4 GiB.
    #[inline]
    pub(crate) fn push(buffer: &mut Vec<u8>, bytes: &[u8]) -> Option<Self> {
        let start = buffer.len();
        u32::try_from(start + bytes.len()).ok()?;
        buffer.extend_from_slice(bytes);
        Some(Self((start as u64) << 32 | bytes.len() as u64))
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "takes the word apart")]
    pub(crate) fn of(self, buffer: &[u8]) -> &[u8] {
        let start = (self.0 >> 32) as usize;
        &buffer[start..start + self.0 as u32 as usize]
    }
}

/// A [`Value`] whose bytes lie in a buffer kept beside it.
///
/// No variant holds anything but one word, so that the compiler keeps this in two registers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Stored {
    #[default]
    None,
    False,
    True,
    Int(i64),
    Bytes(Extent),
    /// The position of the cause in [`Missing::ALL`].
    Unknown(u64),
    /// An integer beyond 64 bits, which is rare enough to live in the buffer.
    Wide(Extent),
    /// The bits of the number.
    Real(u64),
    /// The captured bytes, and then the whole string's length as a `u64`.
    Cut(Extent),
    List(Extent),
    /// A list that may have more items.
    CutList(Extent),
}

#[expect(clippy::inline_always, reason = "a value of a known type leaves only one arm of a match")]
impl Stored {
    const TOO_LONG: Self = Self::Unknown(Missing::Payload as u64);

    #[inline(always)]
    pub(crate) fn new(value: Value<'_>, buffer: &mut Vec<u8>) -> Self {
        match value {
            Value::None => Self::None,
            Value::Bool(false) => Self::False,
            Value::Bool(true) => Self::True,
            Value::Int(int) if let Ok(int) = i64::try_from(int) => Self::Int(int),
            Value::Bytes(bytes) => Extent::push(buffer, bytes).map_or(Self::TOO_LONG, Self::Bytes),
            _ => Self::uncommon(value, buffer).unwrap_or(Self::TOO_LONG),
        }
    }

    #[inline(never)]
    fn uncommon(value: Value<'_>, buffer: &mut Vec<u8>) -> Option<Self> {
        Some(match value {
            Value::None | Value::Bool(_) | Value::Bytes(_) => Self::new(value, buffer),
            Value::Unknown(missing) => Self::Unknown(missing as u64),
            Value::Int(int) => Self::Wide(Extent::push(buffer, &int.to_le_bytes())?),
            Value::Real(real) => Self::Real(real.to_bits()),
            Value::Cut { seen, len } => {
                let (seen, len) = (Extent::push(buffer, seen)?, (len as u64).to_le_bytes());
                Extent::push(buffer, &len)?;
                Self::Cut(Extent(seen.0 + len.len() as u64))
            }
            Value::List(list) if list.is_whole() => Self::List(Extent::push(buffer, list.bytes)?),
            Value::List(list) => Self::CutList(Extent::push(buffer, list.bytes)?),
        })
    }

    /// The value of a Boolean field, which is false when it is absent. Gives `None` for any other value.
    #[inline(always)]
    pub(crate) fn flag(self) -> Option<bool> {
        match self {
            Self::None | Self::False => Some(false),
            Self::True => Some(true),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn plain(self, buffer: &[u8]) -> Option<Plain<'_>> {
        match self {
            Self::Int(int) => Some(Plain::Int(int)),
            Self::Bytes(bytes) => Some(Plain::Bytes(bytes.of(buffer))),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn get(self, buffer: &[u8]) -> Value<'_> {
        match self {
            Self::None => Value::None,
            Self::Int(int) => Value::Int(int.into()),
            Self::Bytes(bytes) => Value::Bytes(bytes.of(buffer)),
            _ => self.get_any(buffer),
        }
    }

    #[inline(never)]
    #[expect(clippy::cast_possible_truncation, reason = "each was made from a `usize`")]
    fn get_any(self, buffer: &[u8]) -> Value<'_> {
        match self {
            Self::None | Self::Int(_) | Self::Bytes(_) => self.get(buffer),
            Self::False => Value::Bool(false),
            Self::True => Value::Bool(true),
            Self::Unknown(cause) => Value::Unknown(Missing::ALL[cause as usize]),
            Self::Wide(bytes) => (bytes.of(buffer).try_into())
                .map_or(Value::None, |bytes| Value::Int(i128::from_le_bytes(bytes))),
            Self::Real(bits) => Value::Real(f64::from_bits(bits)),
            Self::Cut(bytes) => (bytes.of(buffer).split_last_chunk())
                .map_or(Value::None, |(seen, &len)| {
                    Value::string(seen, u64::from_le_bytes(len) as usize)
                }),
            Self::List(items) => Value::List(List::new(items.of(buffer), true)),
            Self::CutList(items) => Value::List(List::new(items.of(buffer), false)),
        }
    }
}

/// The usual kinds of value. Unlike a [`Value`], this fits in registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Plain<'a> {
    Int(i64),
    Bytes(&'a [u8]),
}

impl<'a> From<Plain<'a>> for Value<'a> {
    #[inline]
    fn from(plain: Plain<'a>) -> Self {
        match plain {
            Plain::Int(int) => int.into(),
            Plain::Bytes(bytes) => bytes.into(),
        }
    }
}

/// One value that owns its bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Owned {
    stored: Stored,
    buffer: Vec<u8>,
}

impl Owned {
    pub(crate) fn new(value: Value<'_>) -> Self {
        let mut buffer = Vec::new();
        Self { stored: Stored::new(value, &mut buffer), buffer }
    }

    /// Takes another value without giving up the buffer.
    pub(crate) fn set(&mut self, value: Value<'_>) {
        self.buffer.clear();
        self.stored = Stored::new(value, &mut self.buffer);
    }

    #[inline]
    pub(crate) fn get(&self) -> Value<'_> {
        self.stored.get(&self.buffer)
    }

    #[inline]
    pub(crate) fn plain(&self) -> Option<Plain<'_>> {
        self.stored.plain(&self.buffer)
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.buffer.capacity()
    }
}

impl PartialEq for Owned {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

//! Values that own their bytes. The bytes of many values share one reusable buffer.

use super::{List, Missing, Value};

/// A range of a buffer.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    start: u32,
    end: u32,
}

impl Extent {
    /// Appends `bytes` to `buffer`, or gives `None` if that would take it past 4 GiB.
    #[inline]
    pub(crate) fn push(buffer: &mut Vec<u8>, bytes: &[u8]) -> Option<Self> {
        let start = u32::try_from(buffer.len()).ok()?;
        let end = u32::try_from(buffer.len() + bytes.len()).ok()?;
        buffer.extend_from_slice(bytes);
        Some(Self { start, end })
    }

    #[inline]
    pub(crate) fn of(self, buffer: &[u8]) -> &[u8] {
        &buffer[self.start as usize..self.end as usize]
    }
}

/// A [`Value`] whose bytes lie in a buffer kept beside it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Stored {
    #[default]
    None,
    Unknown(Missing),
    Bool(bool),
    Int(i64),
    /// An integer beyond 64 bits, which is rare enough to live in the buffer.
    Wide(Extent),
    Real(f64),
    Bytes(Extent),
    Cut {
        seen: Extent,
        len: u32,
    },
    List {
        items: Extent,
        whole: bool,
    },
}

impl Stored {
    #[inline]
    pub(crate) fn new(value: Value<'_>, buffer: &mut Vec<u8>) -> Self {
        let stored = match value {
            Value::None => Some(Self::None),
            Value::Unknown(missing) => Some(Self::Unknown(missing)),
            Value::Bool(value) => Some(Self::Bool(value)),
            Value::Int(int) => match i64::try_from(int) {
                Ok(int) => Some(Self::Int(int)),
                Err(_) => Extent::push(buffer, &int.to_le_bytes()).map(Self::Wide),
            },
            Value::Real(real) => Some(Self::Real(real)),
            Value::Bytes(bytes) => Extent::push(buffer, bytes).map(Self::Bytes),
            Value::Cut { seen, len } => Extent::push(buffer, seen)
                .zip(u32::try_from(len).ok())
                .map(|(seen, len)| Self::Cut { seen, len }),
            Value::List(list) => Extent::push(buffer, list.bytes)
                .map(|items| Self::List { items, whole: list.is_whole() }),
        };
        stored.unwrap_or(Self::Unknown(Missing::Payload))
    }

    #[inline]
    pub(crate) fn plain<'a>(&self, buffer: &'a [u8]) -> Option<Plain<'a>> {
        match *self {
            Self::Int(int) => Some(Plain::Int(int)),
            Self::Bytes(bytes) => Some(Plain::Bytes(bytes.of(buffer))),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn get(self, buffer: &[u8]) -> Value<'_> {
        match self {
            Self::None => Value::None,
            Self::Unknown(missing) => Value::Unknown(missing),
            Self::Bool(value) => Value::Bool(value),
            Self::Int(int) => Value::Int(int.into()),
            Self::Wide(bytes) => bytes
                .of(buffer)
                .try_into()
                .map_or(Value::None, |bytes| Value::Int(i128::from_le_bytes(bytes))),
            Self::Real(real) => Value::Real(real),
            Self::Bytes(bytes) => Value::Bytes(bytes.of(buffer)),
            Self::Cut { seen, len } => Value::string(seen.of(buffer), len as usize),
            Self::List { items, whole } => Value::List(List::new(items.of(buffer), whole)),
        }
    }
}

/// The usual kinds of value. Unlike a [`Value`], this fits in registers.
#[derive(Clone, Copy)]
pub(crate) enum Plain<'a> {
    Int(i64),
    Bytes(&'a [u8]),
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

//! The values of fields, variables and expressions.

use std::fmt;

use super::{Escaped, Missing};

/// The value of a field or a variable, borrowed from where it is stored.
///
/// It displays as it would be written in a specification, and is safe to print.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value: an absent field, or the result of `int("abc")`.
    None,
    /// There may be a value, but the evidence is missing.
    Unknown(Missing),
    /// `true` or `false`.
    Bool(bool),
    /// An integer.
    Int(i128),
    /// A number that is no integer. Only JSON payloads have these.
    Real(f64),
    /// A string of bytes.
    Bytes(&'a [u8]),
    /// A string of which only the start was captured.
    Cut {
        /// The captured bytes.
        seen: &'a [u8],
        /// The length of the whole string, which exceeds that of `seen`.
        len: usize,
    },
    /// A list of strings, such as `argv`.
    List(List<'a>),
}

impl<'a> Value<'a> {
    /// The string of `len` bytes that starts with `seen`.
    #[inline]
    pub(crate) fn string(seen: &'a [u8], len: usize) -> Self {
        if len > seen.len() { Self::Cut { seen, len } } else { Self::Bytes(seen) }
    }

    /// A number in its one representation, so that equal numbers hash alike.
    #[expect(clippy::cast_possible_truncation, reason = "checked to be whole and in range")]
    pub(crate) fn number(real: f64) -> Self {
        if real.is_nan() {
            Self::None
        } else if real.fract() == 0.0 && real.abs() < 1e38 {
            Self::Int(real as i128)
        } else {
            Self::Real(real)
        }
    }

    /// The integer, if this is one and it fits in `T`.
    #[inline]
    pub fn as_int<T: TryFrom<i128>>(self) -> Option<T> {
        match self {
            Self::Int(int) => int.try_into().ok(),
            _ => None,
        }
    }

    /// The bytes, if this is a whole string.
    pub fn as_bytes(self) -> Option<&'a [u8]> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// Why this value is not wholly known, if it is not.
    #[inline]
    pub(crate) fn missing(self) -> Option<Missing> {
        match self {
            Self::Unknown(missing) => Some(missing),
            Self::Cut { .. } => Some(Missing::Payload),
            Self::List(list) if !list.is_whole() => Some(Missing::Field),
            _ => None,
        }
    }
}

/// A list of strings, each ended by a NUL as in `/proc/PID/cmdline`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct List<'a> {
    pub(crate) bytes: &'a [u8],
    whole: bool,
}

impl<'a> List<'a> {
    /// The list of the NUL-terminated strings in `bytes`.
    ///
    /// Unless it is `whole`, more strings may follow them. An unterminated last string is dropped.
    pub fn new(bytes: &'a [u8], whole: bool) -> Self {
        let end = memchr::memrchr(0, bytes).map_or(0, |last| last + 1);
        Self { bytes: &bytes[..end], whole: whole && end == bytes.len() }
    }

    /// The strings that are known, in order.
    pub fn items(self) -> impl Iterator<Item = &'a [u8]> {
        self.bytes.split_inclusive(|&byte| byte == 0).map(|item| &item[..item.len() - 1])
    }

    /// Whether every string is known.
    pub fn is_whole(self) -> bool {
        self.whole
    }
}

/// The precision, as in `{:.40}`, bounds how many bytes of each string are shown, and how many items of a list.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = f.precision().unwrap_or(usize::MAX);
        let mut quote = |bytes: &[u8], len: usize| {
            let shown = &bytes[..bytes.len().min(limit)];
            write!(f, "\"{}\"{}", Escaped(shown), if shown.len() < len { "..." } else { "" })
        };
        match *self {
            Self::Bytes(bytes) => quote(bytes, bytes.len()),
            Self::Cut { seen, len } => quote(seen, len),
            Self::None => f.write_str("(no value)"),
            Self::Unknown(Missing::Redacted) => f.write_str("(redacted)"),
            Self::Unknown(_) => f.write_str("(unknown)"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Int(value) => write!(f, "{value}"),
            Self::Real(value) => write!(f, "{value}"),
            Self::List(list) => {
                f.write_str("[")?;
                for (index, item) in list.items().take(limit).enumerate() {
                    f.write_str(if index == 0 { "" } else { ", " })?;
                    Value::Bytes(item).fmt(f)?;
                }
                f.write_str(if list.whole && list.items().nth(limit).is_none() {
                    "]"
                } else {
                    ", ...]"
                })
            }
        }
    }
}

macro_rules! from_integers {
    ($($int:ty)*) => {$(
        impl From<$int> for Value<'_> {
            #[inline]
            fn from(int: $int) -> Self {
                Self::Int(int.into())
            }
        }
    )*};
}
from_integers!(u8 u16 u32 u64 i32 i64);

impl From<usize> for Value<'_> {
    #[inline]
    fn from(int: usize) -> Self {
        Self::Int(int as i128)
    }
}

impl From<bool> for Value<'_> {
    #[inline]
    fn from(value: bool) -> Self {
        Self::Bool(value)
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytes)
    }
}

impl<'a> From<&'a str> for Value<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Self::Bytes(text.as_bytes())
    }
}

impl<'a> From<List<'a>> for Value<'a> {
    fn from(list: List<'a>) -> Self {
        Self::List(list)
    }
}

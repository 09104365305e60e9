//! The pieces of RESP 2 and 3 that commands and replies share.

use crate::event::Value;
use crate::protocol::chunk::{Chunk, decimal};

/// How many bytes of a string are kept.
pub(super) const TEXT_LIMIT: usize = 256;

/// The line that starts a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Head<'a> {
    Status(&'a [u8]),
    Error(&'a [u8]),
    Integer(Option<u64>),
    /// Any other value that ends with its line.
    Scalar,
    /// With the length of the string that follows.
    Bulk(u64),
    BulkError(u64),
    /// With how many values follow.
    Aggregate(u64),
    Push(u64),
    Attribute(u64),
}

impl<'a> Head<'a> {
    /// `line` is without its line break.
    #[inline]
    pub(super) fn parse(line: &'a [u8]) -> Option<Self> {
        let (marker, rest) = line.split_first()?;
        let count = || decimal(rest);
        Some(match marker {
            b'+' => Self::Status(rest),
            b'-' => Self::Error(rest),
            b':' => Self::Integer(count()),
            b'_' | b',' | b'#' | b'(' => Self::Scalar,
            b'$' if rest == b"-1" => Self::Scalar,
            b'*' if rest == b"-1" => Self::Aggregate(0),
            b'$' | b'=' => Self::Bulk(count()?),
            b'!' => Self::BulkError(count()?),
            b'*' | b'~' => Self::Aggregate(count()?),
            b'%' => Self::Aggregate(count()?.checked_mul(2)?),
            b'>' => Self::Push(count()?),
            b'|' => Self::Attribute(count()?.checked_mul(2)?),
            _ => return None,
        })
    }
}

/// Whether a value can start with this byte.
pub(super) fn is_marker(byte: u8) -> bool {
    b"+-:_,#($=!*~%>|".contains(&byte)
}

/// The start of a string, and its length.
#[derive(Clone, Copy, Debug)]
pub(super) struct Text<'a> {
    pub(super) start: &'a [u8],
    pub(super) len: usize,
}

impl<'a> Text<'a> {
    /// The kept bytes, up to [`TEXT_LIMIT`]. Returns `None` if some of them were not captured.
    pub(super) fn known(self) -> Option<&'a [u8]> {
        (self.start.len() == self.len.min(TEXT_LIMIT)).then_some(self.start)
    }

    pub(super) fn value(self) -> Value<'a> {
        Value::string(self.start, self.len)
    }
}

/// A string of known length that is being read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bulk {
    /// How many bytes are left, counting the line break.
    left: u64,
    /// How many more bytes are to be kept.
    room: usize,
    /// The length of the string, if its start is to be kept.
    pub(super) kept: Option<usize>,
}

impl Bulk {
    #[inline]
    pub(super) fn new(len: u64, is_kept: bool) -> Self {
        let kept = is_kept.then(|| usize::try_from(len).unwrap_or(usize::MAX));
        Self { left: len.saturating_add(2), room: kept.unwrap_or(0).min(TEXT_LIMIT), kept }
    }

    /// Reads on, adds the bytes that are to be kept to `start`, and gives whether the string has ended.
    #[inline]
    pub(super) fn read(&mut self, chunk: &mut Chunk<'_>, start: &mut Vec<u8>) -> bool {
        let taken = &chunk.seen()[..self.room.min(chunk.seen().len())];
        start.extend_from_slice(taken);
        // After bytes that were not captured, the rest would not follow on from the start.
        self.room = if chunk.is_whole() { self.room - taken.len() } else { 0 };
        self.left = chunk.skip(self.left);
        self.left == 0
    }
}

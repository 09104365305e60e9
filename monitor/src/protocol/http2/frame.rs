//! The header of a frame, as RFC 9113 defines it.

use crate::event::Missing;
use crate::protocol::framing::{Frame, Recognition};

pub(super) const HEADER_LEN: usize = 9;
/// What a client sends first.
pub(super) const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

pub(super) const DATA: u8 = 0;
pub(super) const HEADERS: u8 = 1;
const PRIORITY: u8 = 2;
pub(super) const RST_STREAM: u8 = 3;
pub(super) const SETTINGS: u8 = 4;
pub(super) const PUSH_PROMISE: u8 = 5;
const PING: u8 = 6;
pub(super) const GOAWAY: u8 = 7;
pub(super) const WINDOW_UPDATE: u8 = 8;
pub(super) const CONTINUATION: u8 = 9;

const END_STREAM: u8 = 0x01;
const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const HAS_PRIORITY: u8 = 0x20;

/// The largest frame, unless the peer has allowed larger ones.
const USUAL_LEN: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) len: usize,
    pub(super) kind: u8,
    flags: u8,
    pub(super) stream: u32,
}

impl Header {
    #[inline]
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let &[high, middle, low, kind, flags, ref stream @ ..] =
            bytes.first_chunk::<HEADER_LEN>()?;
        let len = usize::from(high) << 16 | usize::from(middle) << 8 | usize::from(low);
        Some(Self { len, kind, flags, stream: without_reserved_bit(*stream) })
    }

    pub(super) fn ends_stream(self) -> bool {
        matches!(self.kind, DATA | HEADERS) && self.flags & END_STREAM != 0
    }

    pub(super) fn ends_headers(self) -> bool {
        self.flags & END_HEADERS != 0
    }

    /// Whether the peer would take the frame. It ignores types and flags that it does not know.
    #[inline]
    pub(super) fn is_valid(self) -> bool {
        match self.kind {
            DATA | HEADERS | PUSH_PROMISE | CONTINUATION => self.stream != 0,
            PRIORITY => self.stream != 0 && self.len == 5,
            RST_STREAM => self.stream != 0 && self.len == 4,
            SETTINGS => self.stream == 0 && self.len.is_multiple_of(6),
            PING => self.stream == 0 && self.len == 8,
            GOAWAY => self.stream == 0 && self.len >= 8,
            WINDOW_UPDATE => self.len == 4,
            _ => self.len <= USUAL_LEN,
        }
    }

    /// Whether the frame is as ordinary peers send it, and so unlike bytes from the middle of a body.
    fn is_usual(self) -> bool {
        const FLAGS: [u8; 10] = [0x09, 0x2d, 0, 0, 0x01, 0x0c, 0x01, 0, 0, 0x04];
        self.is_valid()
            && FLAGS.get(usize::from(self.kind)).is_some_and(|known| self.flags & !known == 0)
            && (self.stream == 0 || self.stream % 2 == 1)
            && (self.len > 0 || self.ends_stream() || self.kind == SETTINGS)
    }

    /// The part of `frame` that holds data or compressed headers, as far as it is known.
    pub(super) fn content(self, frame: Frame<'_>) -> Result<&[u8], Missing> {
        let is_padded = self.kind != CONTINUATION && self.flags & PADDED != 0;
        let padding = if is_padded { frame.bytes::<1>(0)?[0] } else { 0 };
        let start = usize::from(is_padded)
            + match self.kind {
                HEADERS if self.flags & HAS_PRIORITY != 0 => 5,
                PUSH_PROMISE => 4,
                _ => 0,
            };
        let end = self.len.checked_sub(padding.into()).filter(|&end| end >= start);
        let end = end.ok_or(Missing::Protocol)?.min(frame.body.len());
        Ok(frame.body.get(start..end).unwrap_or_default())
    }
}

pub(super) fn without_reserved_bit(word: [u8; 4]) -> u32 {
    u32::from_be_bytes(word) & (u32::MAX >> 1)
}

/// Whether `bytes`, from the middle of a connection, are a run of frames.
pub(super) fn recognise(mut bytes: &[u8]) -> Recognition {
    let mut whole = 0;
    while let Some(header) = Header::of(bytes) {
        if !header.is_usual() {
            return Recognition::No;
        }
        match bytes.get(HEADER_LEN + header.len..) {
            Some([]) => return Recognition::Yes,
            Some(rest) => (bytes, whole) = (rest, whole + 1),
            None if whole > 0 => return Recognition::Yes,
            None if header.len > USUAL_LEN => return Recognition::No,
            None => break,
        }
    }
    if bytes.first().is_some_and(|&high| high != 0) {
        Recognition::No
    } else {
        Recognition::Incomplete
    }
}

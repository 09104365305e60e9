//! The bytes of one call, of which only the first may have been captured.

use crate::event::{Event, Field, Missing};

/// The longest line that is read. No server accepts a longer one.
const LINE_LIMIT: usize = 1 << 20;
/// How a header of the PROXY protocol starts in version 1. `PROXY` alone can be a method of HTTP.
const PROXY_HEADERS: [&[u8]; 3] = [b"PROXY TCP4 ", b"PROXY TCP6 ", b"PROXY UNKNOWN"];

/// The unread bytes of one call: first the captured bytes, and then a count of uncaptured ones.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chunk<'a> {
    seen: &'a [u8],
    /// How many uncaptured bytes follow `seen`, or `u64::MAX` if their number is unknown.
    unseen: u64,
    /// Why the bytes after `seen` are not known.
    cause: Missing,
    pub(super) is_spliced: bool,
    /// Whether the call before this one went the other way.
    pub(super) is_turn: bool,
}

/// A chunk that outlives its event.
#[derive(Debug)]
pub(super) struct OwnedChunk {
    seen: Box<[u8]>,
    rest: Chunk<'static>,
}

impl OwnedChunk {
    pub(super) fn chunk(&self) -> Chunk<'_> {
        Chunk { seen: &self.seen, ..self.rest }
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.seen.len()
    }
}

impl<'a> Chunk<'a> {
    #[inline]
    pub(super) fn of(event: &'a Event) -> Self {
        let (seen, missing) = (event.seen(), event.missing(Field::Data));
        let len = event.len().as_int().unwrap_or(u64::from(missing.is_some()));
        Self {
            seen,
            unseen: len.saturating_sub(seen.len() as u64),
            cause: missing.unwrap_or(Missing::Payload),
            is_spliced: event.is_true(Field::Spliced),
            is_turn: false,
        }
    }

    pub(super) fn whole(seen: &'a [u8]) -> Self {
        Self { seen, ..Self::hole(Some(0), Missing::Payload) }
    }

    /// The bytes of calls that are missing. Without `len`, there may be any number, even none.
    pub(super) fn hole(len: Option<u64>, cause: Missing) -> Self {
        let unseen = len.unwrap_or(u64::MAX);
        Self { seen: &[], unseen, cause, is_spliced: false, is_turn: false }
    }

    pub(super) fn copied(self) -> OwnedChunk {
        let Self { seen, unseen, cause, is_spliced, is_turn } = self;
        OwnedChunk {
            seen: seen.into(),
            rest: Chunk { seen: &[], unseen, cause, is_spliced, is_turn },
        }
    }

    /// Skips a header of the PROXY protocol, which a load balancer sends first to name the client.
    pub(super) fn skip_proxy_header(&mut self) {
        let len = match self.seen.strip_prefix(b"\r\n\r\n\0\r\nQUIT\n") {
            Some(&[_, _, high, low, ..]) => 16 + usize::from(u16::from_be_bytes([high, low])),
            _ if PROXY_HEADERS.iter().any(|start| self.seen.starts_with(start)) => {
                memchr::memchr(b'\n', self.seen).map_or(0, |at| at + 1)
            }
            _ => 0,
        };
        self.skip(len as u64);
    }

    pub(super) fn seen(&self) -> &'a [u8] {
        self.seen
    }

    pub(super) fn is_empty(&self) -> bool {
        self.seen.is_empty() && self.unseen == 0
    }

    /// Whether every byte of the chunk was captured.
    pub(super) fn is_whole(&self) -> bool {
        self.unseen == 0
    }

    /// Why the chunk's end is not known, if it is not. A spliced file is taken to hold no message.
    pub(super) fn missing_end(&self) -> Option<Missing> {
        (self.unseen > 0 && !self.is_spliced).then_some(self.cause)
    }

    /// Why the next byte is not known, if it is not.
    pub(super) fn missing(&self) -> Option<Missing> {
        (self.seen.is_empty() && self.unseen > 0).then_some(self.cause)
    }

    /// Fails if the chunk is a hole of unknown size, in which not even a body can be skipped.
    pub(super) fn require_size(&self) -> Result<(), Missing> {
        if self.unseen == u64::MAX { Err(self.cause) } else { Ok(()) }
    }

    pub(super) fn skip_all(&mut self) {
        self.seen = &[];
        self.unseen = 0;
    }

    /// Passes over up to `count` bytes, and gives how many of them are still to come.
    #[inline]
    pub(super) fn skip(&mut self, count: u64) -> u64 {
        let known =
            usize::try_from(count).map_or(self.seen.len(), |count| count.min(self.seen.len()));
        let unknown = (count - known as u64).min(self.unseen);
        (self.seen, self.unseen) = (&self.seen[known..], self.unseen - unknown);
        count - known as u64 - unknown
    }

    /// Passes over whole lines, as long as the first bytes from the start of each pass `test`.
    #[inline]
    pub(super) fn skip_lines<const LEN: usize>(&mut self, test: impl Fn(&[u8; LEN]) -> bool) {
        let mut rest = self.seen;
        while rest.first_chunk().is_some_and(&test)
            && let Some(end @ ..LINE_LIMIT) = find_newline(rest)
        {
            rest = &rest[end + 1..];
        }
        self.seen = rest;
    }

    /// Reads up to and including a newline, and gives the line if it has ended.
    ///
    /// `partial` holds the start of a line that has taken several chunks. Clear it after each line.
    ///
    /// # Errors
    ///
    /// Why the end of the line cannot be found.
    #[inline]
    pub(super) fn read_line<'line>(
        &mut self,
        partial: &'line mut Vec<u8>,
    ) -> Result<Option<&'line [u8]>, Missing>
    where
        'a: 'line,
    {
        match find_newline(self.seen) {
            Some(end @ ..LINE_LIMIT) if partial.is_empty() => Ok(self.seen.split_off(..=end)),
            end => self.read_partial_line(end, partial),
        }
    }

    /// As [`Self::read_line`]. `end` is where the chunk has its first newline.
    #[cold]
    fn read_partial_line<'line>(
        &mut self,
        end: Option<usize>,
        partial: &'line mut Vec<u8>,
    ) -> Result<Option<&'line [u8]>, Missing> {
        let (taken, rest) = self.seen.split_at(end.map_or(self.seen.len(), |at| at + 1));
        self.seen = rest;
        partial.extend_from_slice(taken);
        match end {
            _ if partial.len() > LINE_LIMIT => Err(Missing::Protocol),
            None if self.unseen > 0 => Err(self.cause),
            end => Ok(end.map(|_| &partial[..])),
        }
    }
}

/// Most lines end within a few words, which are tested in less time than it takes to call `memchr`.
#[inline(always)]
fn find_newline(bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    let mut at = 0;
    while at < 48
        && let Some(&word) = bytes[at..].first_chunk()
    {
        let differences = u64::from_le_bytes(word) ^ (ONES * u64::from(b'\n'));
        match differences.wrapping_sub(ONES) & !differences & ONES << 7 {
            0 => at += 8,
            newlines => return Some(at + newlines.trailing_zeros() as usize / 8),
        }
    }
    match &bytes[at..] {
        short if short.len() < 8 => short.iter().position(|&byte| byte == b'\n'),
        long => memchr::memchr(b'\n', long),
    }
    .map(|found| at + found)
}

/// The number that `text` is in decimal, with or without a plus sign.
#[inline]
pub(super) fn decimal(text: &[u8]) -> Option<u64> {
    let digits = text.strip_prefix(b"+").unwrap_or(text);
    digits.first()?;
    digits.iter().try_fold(0_u64, |number, &digit| {
        number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })
}

/// Whether the shorter of the two slices is a prefix of the other.
#[inline]
pub(super) fn agrees(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.starts_with(prefix) || prefix.starts_with(bytes)
}

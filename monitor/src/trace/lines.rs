//! Splits input into lines without copying them.

use std::io::{self, Read};
use std::ops::Range;

/// A payload of 64 MiB fits in a line however it is escaped.
pub(super) const LINE_LIMIT: usize = 512 << 20;
const CHUNK: usize = 64 << 10;

pub(super) struct Lines<R> {
    input: R,
    buffer: Vec<u8>,
    /// The part of `buffer` that is read but not yet returned.
    unread: Range<usize>,
    /// The number of the line last returned, from 1.
    pub(super) number: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Newline,
    EndOfInput,
    TooLong,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input, buffer: vec![0; CHUNK], unread: 0..0, number: 0 }
    }

    /// Whether a line can be returned without waiting for the input.
    pub(super) fn has_line(&self) -> bool {
        memchr::memchr(b'\n', &self.buffer[self.unread.clone()]).is_some()
    }

    /// Where the next line is, without its newline. It stays there until the next call.
    #[inline]
    pub(super) fn next(&mut self) -> io::Result<Option<(Range<usize>, Ending)>> {
        let mut searched = 0;
        let (len, ending) = loop {
            if let Some(at) =
                memchr::memchr(b'\n', &self.buffer[self.unread.start + searched..self.unread.end])
            {
                break (searched + at, Ending::Newline);
            }
            searched = self.unread.len();
            if searched >= LINE_LIMIT {
                break (searched, Ending::TooLong);
            }
            if !self.fill()? {
                if searched == 0 {
                    return Ok(None);
                }
                break (searched, Ending::EndOfInput);
            }
        };
        let start = self.unread.start;
        self.unread.start += len + usize::from(ending == Ending::Newline);
        self.number += 1;
        Ok(Some((start..start + len, ending)))
    }

    #[inline]
    pub(super) fn get(&self, line: Range<usize>) -> &[u8] {
        &self.buffer[line]
    }

    fn fill(&mut self) -> io::Result<bool> {
        if self.unread.start > 0 {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
        }
        if self.unread.end == self.buffer.len() {
            self.buffer.resize(2 * self.buffer.len(), 0);
        }
        loop {
            match self.input.read(&mut self.buffer[self.unread.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => {
                    let count = result?;
                    self.unread.end += count;
                    return Ok(count > 0);
                }
            }
        }
    }
}

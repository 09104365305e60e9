//! Splits input into lines without copying them.

use std::io::{self, Read};
use std::ops::Range;

use crate::input::TextReader;

/// A payload of 64 MiB fits in a line however it is escaped.
pub(super) const LINE_LIMIT: usize = 512 << 20;
const CHUNK: usize = 64 << 10;

pub(super) struct Lines<R> {
    input: TextReader<R>,
    buffer: Vec<u8>,
    /// The part of `buffer` that is read but not yet returned.
    unread: Range<usize>,
    /// The number of the line last returned, from 1.
    pub(super) number: u64,
    /// The byte that ends a line, which is detected from the first line.
    terminator: Option<u8>,
    /// Whether the input is compressed and was cut off.
    pub(super) is_cut: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Newline,
    EndOfInput,
    TooLong,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        let input = TextReader::new(input);
        Self {
            input,
            buffer: vec![0; CHUNK],
            unread: 0..0,
            number: 0,
            terminator: None,
            is_cut: false,
        }
    }

    /// Whether a line can be returned without waiting for the input.
    pub(super) fn has_line(&self) -> bool {
        memchr::memchr(self.terminator.unwrap_or(b'\n'), &self.buffer[self.unread.clone()])
            .is_some()
    }

    /// Detects the line terminator. Old programs for the Mac end lines with a carriage return alone.
    #[cold]
    fn find_terminator(&self) -> Option<u8> {
        let unread = &self.buffer[self.unread.clone()];
        let rest = &unread[memchr::memchr2(b'\r', b'\n', unread)?..];
        let next = rest.iter().find(|&&byte| byte != b'\r')?;
        Some(if *next == b'\n' { b'\n' } else { b'\r' })
    }

    fn may_end_after(&self, searched: usize) -> bool {
        let from = self.unread.start + searched.saturating_sub(1);
        memchr::memchr2(b'\r', b'\n', &self.buffer[from..self.unread.end]).is_some()
    }

    /// The range of the next line in the buffer, without its newline. It is valid until the next call.
    #[inline]
    pub(super) fn next(&mut self) -> io::Result<Option<(Range<usize>, Ending)>> {
        let mut searched = 0;
        let (len, ending) = loop {
            if self.terminator.is_none() && self.may_end_after(searched) {
                (self.terminator, searched) = (self.find_terminator(), 0);
            }
            let unsearched = &self.buffer[self.unread.start + searched..self.unread.end];
            if let Some(at) = self.terminator.and_then(|end| memchr::memchr(end, unsearched)) {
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
        while !self.is_cut {
            match self.input.read(&mut self.buffer[self.unread.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => self.is_cut = true,
                result => {
                    let count = result?;
                    self.unread.end += count;
                    return Ok(count > 0);
                }
            }
        }
        Ok(false)
    }
}

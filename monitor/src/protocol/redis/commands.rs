//! Finds where each command ends, and keeps its first words.

use super::inline;
use super::resp::{Bulk, TEXT_LIMIT, Text};
use crate::event::Missing;
use crate::protocol::chunk::{Chunk, decimal};

/// How many words of a command are kept. The options of `XREADGROUP` fit.
const WORDS: usize = 16;

/// A Redis command. An empty line counts as a command without words.
#[derive(Debug, Default)]
pub(super) struct Command {
    /// The start of each word that is kept, the first in capitals.
    bytes: Vec<u8>,
    /// For each of those words, where it ends in `bytes`, and its whole length.
    words: Vec<(usize, usize)>,
    /// How many words the command has, including those that are not kept.
    pub(super) len: u64,
}

impl Command {
    fn reset(&mut self, len: u64) {
        self.bytes.clear();
        self.words.clear();
        self.len = len;
    }

    /// Ends a word of `len` bytes, whose start has been added to `bytes`.
    #[inline]
    fn end_word(&mut self, len: usize) {
        if self.words.is_empty() {
            self.bytes.make_ascii_uppercase();
        }
        self.words.push((self.bytes.len(), len));
    }

    fn set_inline(&mut self, line: &[u8]) {
        let all = inline::words(line);
        self.reset(all.len() as u64);
        for word in all.iter().take(WORDS) {
            self.bytes.extend(word.iter().take(TEXT_LIMIT));
            self.end_word(word.len());
        }
    }

    #[inline]
    pub(super) fn word(&self, index: usize) -> Option<Text<'_>> {
        let &(end, len) = self.words.get(index)?;
        let start = index.checked_sub(1).map_or(0, |previous| self.words[previous].0);
        Some(Text { start: &self.bytes[start..end], len })
    }

    /// Whether the word at `index` is `wanted`. Returns `None` if that word was not captured.
    pub(super) fn has(&self, index: usize, wanted: &str) -> Option<bool> {
        match self.word(index) {
            Some(word) => Some(word.known()?.eq_ignore_ascii_case(wanted.as_bytes())),
            None => (index as u64 >= self.len).then_some(false),
        }
    }
}

/// Splits the bytes toward the server into commands.
#[derive(Debug, Default)]
pub(super) struct Commands {
    line: Vec<u8>,
    bulk: Option<Bulk>,
    /// The command that is being read, or that has just ended.
    pub(super) current: Command,
    /// How many words of the current command have yet to begin.
    owed: u64,
}

impl Commands {
    pub(super) fn heap_size(&self) -> usize {
        let Command { bytes, words, .. } = &self.current;
        self.line.capacity() + bytes.capacity() + words.capacity() * size_of::<(usize, usize)>()
    }

    pub(super) fn is_between(&self) -> bool {
        self.owed == 0 && self.line.is_empty() && self.bulk.is_none()
    }

    /// Reads on by a line, a word or both, and gives whether the current command has ended.
    #[inline]
    pub(super) fn read(&mut self, chunk: &mut Chunk<'_>) -> Result<bool, Missing> {
        let mut bulk = match self.bulk.take() {
            Some(bulk) => bulk,
            None if self.owed == 0 => return self.read_first_line(chunk),
            None => {
                let Some(line) = chunk.read_line(&mut self.line)? else { return Ok(false) };
                let len = line.trim_ascii_end().strip_prefix(b"$").and_then(decimal);
                self.line.clear();
                self.owed -= 1;
                Bulk::new(len.ok_or(Missing::Protocol)?, self.current.words.len() < WORDS)
            }
        };
        if !bulk.read(chunk, &mut self.current.bytes) {
            self.bulk = Some(bulk);
            return Ok(false);
        }
        if let Some(len) = bulk.kept {
            self.current.end_word(len);
        }
        Ok(self.owed == 0)
    }

    fn read_first_line(&mut self, chunk: &mut Chunk<'_>) -> Result<bool, Missing> {
        let Some(line) = chunk.read_line(&mut self.line)? else { return Ok(false) };
        match line.trim_ascii_end() {
            [b'*', b'-', ..] => self.current.reset(0),
            [b'*', count @ ..] => {
                self.owed = decimal(count).ok_or(Missing::Protocol)?;
                self.current.reset(self.owed);
            }
            line => self.current.set_inline(line),
        }
        self.line.clear();
        Ok(self.owed == 0)
    }
}

//! Finds where each command ends, and keeps its first words.

use super::inline;
use super::resp::{Bulk, Head, Text};
use crate::event::Missing;
use crate::protocol::chunk::Chunk;

/// How many words of a command are kept. The options of `XREADGROUP` fit.
const WORDS: usize = 16;

/// A Redis command. An empty line counts as a command without words.
#[derive(Debug, Default)]
pub(super) struct Command {
    pub(super) words: Vec<Text>,
    /// How many words the command has, including those that are not kept.
    pub(super) len: u64,
}

impl Command {
    pub(super) fn inline(line: &[u8]) -> Self {
        let all = inline::words(line);
        let words = all.iter().take(WORDS).map(|word| Text::new(word)).collect();
        Self { words, len: all.len() as u64 }
    }

    /// Whether the word at `index` is `wanted`. Returns `None` if that word was not captured.
    pub(super) fn has(&self, index: usize, wanted: &str) -> Option<bool> {
        match self.words.get(index) {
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
    current: Command,
    /// How many words of the current command have yet to begin.
    owed: u64,
}

impl Commands {
    pub(super) fn heap_size(&self) -> usize {
        self.line.capacity()
    }

    /// Reads on, and gives the command if one has ended.
    pub(super) fn read(&mut self, chunk: &mut Chunk<'_>) -> Result<Option<Command>, Missing> {
        if let Some(bulk) = &mut self.bulk {
            if !bulk.read(chunk) {
                return Ok(None);
            }
            self.current.words.extend(self.bulk.take().and_then(|bulk| bulk.text));
            return Ok((self.owed == 0).then(|| std::mem::take(&mut self.current)));
        }
        if !chunk.read_line(&mut self.line)? {
            return Ok(None);
        }
        let line = self.line.trim_ascii_end();
        let command = match (self.owed, line, Head::parse(line)) {
            (0, [b'*', b'-', ..], _) | (0, [b'*', ..], Some(Head::Aggregate(0))) => {
                Some(Command::default())
            }
            (0, [b'*', ..], Some(Head::Aggregate(len))) => {
                self.current.len = len;
                self.owed = len;
                None
            }
            (1.., [b'$', ..], Some(Head::Bulk(len))) => {
                self.owed -= 1;
                self.bulk = Some(Bulk::new(len, self.current.words.len() < WORDS));
                None
            }
            (0, [b'*', ..], _) | (1.., ..) => return Err(Missing::Protocol),
            (0, ..) => Some(Command::inline(line)),
        };
        self.line.clear();
        Ok(command)
    }
}

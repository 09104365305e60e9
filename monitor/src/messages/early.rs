//! Answers that seem to come before their question.
//!
//! A call is stamped when it returns. In a client that writes on one thread and reads on another,
//! the read of an answer can so be stamped before the write that asked for it.

use std::collections::VecDeque;

use super::chunk::{Chunk, Kept};
use super::{Out, Toward};

/// More than this many calls are not waiting for one that is about to return.
const LIMIT: usize = 64;

/// A protocol of questions and answers.
pub(super) trait Reader {
    /// Reads `chunk`. If `may_wait`, it stops at an answer to nothing and leaves the rest unread.
    fn read(&mut self, chunk: &mut Chunk<'_>, toward: Toward, may_wait: bool, out: &mut Out<'_>);
}

/// A reader, and what it has left unread.
#[derive(Debug, Default)]
pub(super) struct Patient<R> {
    pub(super) reader: R,
    early: VecDeque<Kept>,
}

impl<R: Reader> Patient<R> {
    pub(super) fn take(
        &mut self,
        mut chunk: Chunk<'_>,
        toward: Toward,
        is_server: bool,
        out: &mut Out<'_>,
    ) {
        if toward == Toward::Server || self.early.is_empty() {
            self.reader.read(&mut chunk, toward, !is_server && toward == Toward::Client, out);
        }
        if !chunk.is_empty() {
            self.early.push_back(chunk.keep());
        }
        if toward == Toward::Server || self.early.len() > LIMIT {
            self.retry(self.early.len() <= LIMIT, out);
        }
    }

    /// No question can come any more.
    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        self.retry(false, out);
    }

    pub(super) fn early_size(&self) -> usize {
        self.early.iter().map(Kept::size).sum()
    }

    fn retry(&mut self, may_wait: bool, out: &mut Out<'_>) {
        while let Some(kept) = self.early.pop_front() {
            let mut chunk = kept.chunk();
            self.reader.read(&mut chunk, Toward::Client, may_wait, out);
            if !chunk.is_empty() {
                return self.early.push_front(chunk.keep());
            }
        }
    }
}

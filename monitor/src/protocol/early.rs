//! Answers that seem to come before their question.
//!
//! A call is stamped when it returns. In a client that writes on one thread and reads on another,
//! the read of an answer can so be stamped before the write that asked for it.

use std::collections::VecDeque;

use super::chunk::{Chunk, Kept};
use super::output::Out;
use super::reader::{Call, Reader, Toward};

/// More than this many calls are not waiting for one that is about to return.
const LIMIT: usize = 64;

/// A reader, and what it has left unread.
#[derive(Debug, Default)]
pub(super) struct Patient<R> {
    pub(super) reader: R,
    early: VecDeque<(Kept, Call)>,
}

impl<R: Reader> Patient<R> {
    pub(super) fn take(&mut self, mut chunk: Chunk<'_>, call: Call, out: &mut Out<'_>) {
        let is_question = call.toward == Toward::Server;
        if is_question || self.early.is_empty() {
            let may_wait = !call.is_server && !is_question;
            self.reader.read(&mut chunk, Call { may_wait, ..call }, out);
        }
        if !chunk.is_empty() {
            self.early.push_back((chunk.keep(), call));
        }
        if is_question || self.early.len() > LIMIT {
            self.retry(self.early.len() <= LIMIT, out);
        }
    }

    /// No question can come any more.
    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        self.retry(false, out);
    }

    pub(super) fn restart(&mut self, reader: R) {
        *self = Self { reader, early: VecDeque::new() };
    }

    pub(super) fn heap_size(&self) -> usize {
        self.reader.heap_size() + self.early.iter().map(|(kept, _)| kept.size()).sum::<usize>()
    }

    fn retry(&mut self, may_wait: bool, out: &mut Out<'_>) {
        while let Some((kept, call)) = self.early.pop_front() {
            let mut chunk = kept.chunk();
            self.reader.read(&mut chunk, Call { may_wait, ..call }, out);
            if !chunk.is_empty() {
                return self.early.push_front((chunk.keep(), call));
            }
        }
    }
}

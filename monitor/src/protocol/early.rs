//! Holds back answers that seem to come before their question.
//!
//! A call is stamped when it returns. So in a client that writes on one thread and reads on another,
//! the read of an answer can be stamped before the write that asked for it.

use std::collections::VecDeque;

use super::chunk::{Chunk, OwnedChunk};
use super::output::Out;
use super::parser::{CallInfo, Parser, ProtocolSwitch, Toward};

/// The most calls that are held back. With more, their question is assumed not to be coming.
const LIMIT: usize = 64;

/// The calls toward the client that one parser has left unread, oldest first.
#[derive(Debug, Default)]
pub(super) struct EarlyAnswers(VecDeque<(OwnedChunk, CallInfo)>);

impl EarlyAnswers {
    /// Gives `chunk` to `parser`, or holds it back. Bytes stay in `chunk` only after a protocol switch.
    #[inline]
    pub(super) fn feed(
        &mut self,
        parser: &mut dyn Parser,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        let is_question = call.toward == Toward::Server;
        if is_question || self.0.is_empty() {
            let may_wait = !call.is_server && !is_question;
            if let Some(switch) = parser.feed(chunk, CallInfo { may_wait, ..call }, out) {
                return Some(switch);
            }
        }
        if chunk.is_empty() && self.0.is_empty() {
            None
        } else {
            self.hold(parser, chunk, call, out)
        }
    }

    /// Holds back what is left of `chunk`. After a question, the parser gets the held answers again.
    #[cold]
    fn hold(
        &mut self,
        parser: &mut dyn Parser,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        if !chunk.is_empty() {
            self.0.push_back((chunk.copied(), call));
            chunk.skip_all();
        }
        let is_full = self.0.len() > LIMIT;
        if call.toward == Toward::Server || is_full {
            self.retry(parser, !is_full, out)
        } else {
            None
        }
    }

    /// Has `parser` read all that is held back, since no question can come any more.
    pub(super) fn flush(&mut self, parser: &mut dyn Parser, out: &mut Out<'_>) {
        while self.retry(parser, false, out).is_some() {}
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn drain(&mut self) -> impl DoubleEndedIterator<Item = (OwnedChunk, CallInfo)> {
        self.0.drain(..)
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        if self.0.is_empty() { 0 } else { self.0.iter().map(|(chunk, _)| chunk.size()).sum() }
    }

    fn retry(
        &mut self,
        parser: &mut dyn Parser,
        may_wait: bool,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        while let Some((held, call)) = self.0.pop_front() {
            let mut chunk = held.chunk();
            let switch = parser.feed(&mut chunk, CallInfo { may_wait, ..call }, out);
            if !chunk.is_empty() {
                self.0.push_front((chunk.copied(), call));
            }
            if switch.is_some() || !chunk.is_empty() {
                return switch;
            }
        }
        None
    }
}

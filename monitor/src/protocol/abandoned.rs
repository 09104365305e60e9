//! What takes the place of a parser that has outgrown a memory limit.

use super::chunk::Chunk;
use super::kinds::MessageKinds;
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Parser, ProtocolSwitch};
use crate::event::Missing;

/// Reads nothing, and reports at each call that messages may be missing.
#[derive(Debug)]
pub(super) struct Abandoned {
    pub(super) cause: Missing,
    /// The claim of the former parser.
    pub(super) claim: Claim,
    /// The kinds of the parsers that take precedence, and so go on. Any other kind may be missing, since
    /// only the former parser knew which bytes were its own.
    pub(super) still_read: MessageKinds,
}

impl Parser for Abandoned {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        _: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        chunk.skip_all();
        self.close(out);
        None
    }

    fn claim(&self) -> Claim {
        self.claim
    }

    fn owed(&self) -> MessageKinds {
        MessageKinds::NONE
    }

    fn may_answer(&self, _: MessageKinds) -> bool {
        true
    }

    fn place(&self) -> Place {
        Place::InsideQuestion
    }

    fn restart(&mut self) {}

    fn close(&mut self, out: &mut Out<'_>) {
        out.doubt_each(MessageKinds::ALL.without(self.still_read), self.cause);
    }

    fn heap_size(&self) -> usize {
        0
    }
}

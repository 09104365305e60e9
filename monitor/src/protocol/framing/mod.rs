//! The parser for any protocol whose messages are frames with a length. It finds where the conversation
//! starts, cuts the bytes into frames, and reports missing messages once it has lost its place. All that is
//! particular to the protocol is in its [`Framed`].

mod frames;

use std::fmt::Debug;

pub(super) use frames::{Extent, Frame};

use super::chunk::Chunk;
use super::kinds::{MessageKinds, MessageRole};
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Origin, Parser, ProtocolSwitch, Toward};
use crate::event::Missing;
use frames::Frames;

/// The most bytes that are kept until the protocol is recognised in them.
const RECOGNITION_LIMIT: usize = 32 << 10;
/// A conversation can follow a short exchange in another protocol, as with SOCKS or a refusal of TLS. Such
/// an exchange has at most this many turns, and the client's are no longer than this.
const PREAMBLE_TURNS: u8 = 8;
const PREAMBLE_LEN: usize = 520;

/// One conversation, frame by frame.
pub(super) trait Framed: Debug + Default + Send {
    /// The kinds of message that it reports.
    const KINDS: MessageKinds;
    /// The kinds that a frame in either direction, or the end of the connection, can complete.
    const EITHER_WAY: MessageKinds = MessageKinds::NONE;
    /// Whether both ends can send at once. Each direction is then recognised by itself. Otherwise one end's
    /// start of a message shows that the other end is between messages.
    const IS_DUPLEX: bool = false;

    /// Whether `bytes` start with a frame. They are what one end has sent since a point where it may have
    /// been between messages.
    fn recognise(&mut self, bytes: &[u8], call: CallInfo) -> Recognition;

    /// Takes bytes in which no frame was recognised, and reports any message that they may hold.
    ///
    /// # Errors
    ///
    /// Why the protocol's messages cannot be found in what follows.
    fn pass_over(&mut self, _: &[u8], _: CallInfo, _: &mut Out<'_>) -> Result<(), Missing> {
        Ok(())
    }

    /// The length of the next frame's header.
    fn header_len(&self, toward: Toward) -> usize;

    /// The extent of the body that follows `header`.
    ///
    /// # Errors
    ///
    /// [`Missing::Protocol`], if no frame has such a header.
    fn extent(&self, header: &[u8], toward: Toward) -> Result<Extent, Missing>;

    /// Takes a frame, and reports the messages that it completes.
    ///
    /// # Errors
    ///
    /// Why the conversation cannot be followed any further.
    fn take(&mut self, frame: Frame<'_>, call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing>;

    /// Whether the server's frame that starts with `next` answers a question that has no event yet.
    fn is_unasked(&self, next: &[u8]) -> bool;

    /// See [`Parser::claim`].
    fn claim(&self) -> Claim;

    /// See [`Parser::owed`].
    fn owed(&self) -> MessageKinds;

    /// See [`Parser::is_held_up`].
    fn is_held_up(&self) -> bool {
        false
    }

    /// Whether the conversation goes on inside TLS, so that the plaintext does not begin a new one.
    fn awaits_tls(&self) -> bool {
        false
    }

    /// See [`Parser::close`].
    fn close(&mut self, _: &mut Out<'_>) {}

    /// See [`Parser::heap_size`].
    fn heap_size(&self) -> usize;
}

/// Whether some bytes start with a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recognition {
    Yes,
    No,
    /// Only further bytes can tell.
    Incomplete,
}

impl Recognition {
    pub(super) fn of(is_frame: bool) -> Self {
        if is_frame { Self::Yes } else { Self::No }
    }
}

/// The parser of the protocol `P`.
#[derive(Debug, Default)]
pub(super) struct FrameParser<P> {
    protocol: P,
    /// The state of each direction: toward the server, and toward the client.
    sides: [Side; 2],
    /// Why the parser has lost its place, and the claim that it had then.
    lost: Option<(Missing, Claim)>,
    /// How many turns have been passed over.
    turns: u8,
    is_refused: bool,
}

#[derive(Debug, Default)]
struct Side {
    stage: Stage,
    /// The bytes that are too few to be recognised.
    unrecognised: Vec<u8>,
    frames: Frames,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// The next byte, or the first that is kept, may start a frame.
    #[default]
    Seeking,
    /// No frame is known to start before this end's next turn.
    Skipping,
    Reading,
}

impl<P: Framed> Parser for FrameParser<P> {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        if self.lost.is_none() && !self.is_refused {
            let result = match self.sides[call.toward as usize].stage {
                Stage::Reading => self.read(chunk, call, out),
                _ => self.seek(chunk, call, out),
            };
            match (result, self.protocol.claim()) {
                (Ok(()), _) => return None,
                // Bytes that only looked like the protocol cast no doubt.
                (Err(Missing::Protocol), Claim::None) => {
                    *self = Self { turns: self.turns.saturating_add(1), ..Self::default() };
                    self.sides[call.toward as usize].stage = Stage::Skipping;
                }
                (Err(cause), claim) => {
                    *self = Self { lost: Some((cause, claim)), ..Self::default() }
                }
            }
        }
        if let Some((cause, _)) = self.lost {
            let role = if call.toward == Toward::Server {
                MessageRole::Question
            } else {
                MessageRole::Answer
            };
            let own: MessageKinds = P::KINDS.iter().filter(|kind| kind.role() == role).collect();
            out.doubt_each(own.union(P::EITHER_WAY), cause);
        }
        chunk.skip_all();
        None
    }

    fn claim(&self) -> Claim {
        match self.lost {
            Some((_, claim)) => claim,
            None if self.is_refused => Claim::Refused,
            None => self.protocol.claim(),
        }
    }

    fn owed(&self) -> MessageKinds {
        self.protocol.owed()
    }

    fn is_held_up(&self) -> bool {
        self.protocol.is_held_up()
    }

    fn may_answer(&self, _: MessageKinds) -> bool {
        self.lost.is_some() || self.sides.iter().any(|side| side.stage == Stage::Reading)
    }

    fn place(&self) -> Place {
        Place::of(|toward| {
            let side = &self.sides[toward as usize];
            self.lost.is_some() || !side.unrecognised.is_empty() || !side.frames.is_between()
        })
    }

    fn restart(&mut self) {
        if !self.protocol.awaits_tls() {
            *self = Self::default();
        }
    }

    fn close(&mut self, out: &mut Out<'_>) {
        match self.lost {
            Some((cause, _)) => out.doubt_each(P::EITHER_WAY, cause),
            None => self.protocol.close(out),
        }
    }

    fn heap_size(&self) -> usize {
        let own = |side: &Side| side.unrecognised.capacity() + side.frames.heap_size();
        self.protocol.heap_size() + own(&self.sides[0]) + own(&self.sides[1])
    }
}

impl<P: Framed> FrameParser<P> {
    /// A parser whose conversation goes on with the next byte of each direction.
    pub(super) fn resuming(protocol: P) -> Self {
        let sides = [(); 2].map(|()| Side { stage: Stage::Reading, ..Side::default() });
        Self { protocol, sides, ..Self::default() }
    }

    #[inline]
    fn read(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let frames = &mut self.sides[call.toward as usize].frames;
        while !chunk.is_empty() {
            if call.may_wait && frames.is_between() && self.protocol.is_unasked(chunk.seen()) {
                break;
            }
            if let Some(frame) = frames.read(chunk, &self.protocol, call.toward)? {
                self.protocol.take(frame, call, out)?;
            }
        }
        Ok(())
    }

    /// Looks for the first frame in one direction.
    fn seek(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let own = call.toward as usize;
        // A file that is sent is no frame's start.
        let is_body = chunk.is_spliced && (call.toward == Toward::Client || self.turns > 0);
        if let Some(cause) = chunk.missing().filter(|_| !is_body) {
            return Err(cause);
        }
        let mut kept = std::mem::take(&mut self.sides[own].unrecognised);
        if chunk.is_turn && !P::IS_DUPLEX && !kept.is_empty() {
            self.pass_over(&std::mem::take(&mut kept), call, out)?;
        }
        let may_start = chunk.is_turn || P::IS_DUPLEX && call.origin != Origin::Seen;
        let (seen, earlier) = (chunk.seen(), kept.len());
        if is_body || self.sides[own].stage == Stage::Skipping && !may_start {
            self.sides[own].stage = Stage::Skipping;
            chunk.skip_all();
            return self.protocol.pass_over(seen, call, out);
        }
        self.sides[own].stage = Stage::Seeking;
        kept.extend_from_slice(if earlier > 0 { seen } else { &[] });
        let bytes = if earlier > 0 { &kept } else { seen };
        match (self.protocol.recognise(bytes, call), chunk.missing_end()) {
            (Recognition::Yes, _) => {
                for side in &mut self.sides[if P::IS_DUPLEX { own..=own } else { 0..=1 }] {
                    *side = Side { stage: Stage::Reading, ..Side::default() };
                }
                let first = CallInfo { may_wait: false, ..call };
                self.read(&mut Chunk::whole(&kept[..earlier]), first, out)?;
                return self.read(chunk, call, out);
            }
            (Recognition::Incomplete, Some(cause)) if bytes.len() <= RECOGNITION_LIMIT => {
                return Err(cause);
            }
            (Recognition::Incomplete, _) if bytes.len() <= RECOGNITION_LIMIT => {
                self.sides[own].unrecognised = if earlier > 0 { kept } else { seen.to_vec() }
            }
            _ => self.pass_over(bytes, call, out)?,
        }
        chunk.skip_all();
        Ok(())
    }

    /// Gives up on the turn that starts with `bytes`.
    fn pass_over(
        &mut self,
        bytes: &[u8],
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        self.sides[call.toward as usize].stage = Stage::Skipping;
        self.turns = self.turns.saturating_add(1);
        let is_preamble = self.turns <= PREAMBLE_TURNS
            && (call.toward == Toward::Client || bytes.len() <= PREAMBLE_LEN);
        self.protocol.pass_over(bytes, call, out)?;
        self.is_refused = call.origin == Origin::Seen && !is_preamble;
        Ok(())
    }
}

//! DNS, over UDP and over TCP.

mod lookups;
#[cfg(test)]
pub(super) mod sample;
mod search;
#[cfg(test)]
mod tests;

use super::chunk::Chunk;
use super::framing::{Extent, Frame, FrameParser, Framed, Recognition};
use super::kinds::{MessageKind, MessageKinds, MessageSchema};
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Parser, ProtocolSwitch, Toward};
use super::registry::{Protocol, Transport};
use crate::event::{Missing, Type};
use lookups::{Lookup, Lookups};

pub(super) const KINDS: &[MessageSchema] = &[
    MessageSchema::question(
        "dns_query",
        &[("host", Type::Str), ("record", Type::Str), ("number", Type::Int), ("base", Type::Str)],
    ),
    MessageSchema::answer(
        "dns_answer",
        &[
            ("rcode", Type::Str),
            ("host", Type::Str),
            ("record", Type::Str),
            ("number", Type::Int),
            ("base", Type::Str),
            ("may_be_last", Type::Bool),
            ("resolved", Type::Bool),
            ("addresses", Type::List),
            ("duration", Type::Int),
        ],
    ),
];

pub(super) const QUERY: MessageKind = MessageKind::declared("dns_query");
pub(super) const ANSWER: MessageKind = MessageKind::declared("dns_answer");
const BOTH: MessageKinds = MessageKinds::of(&[QUERY, ANSWER]);

/// The port of DNS over TLS.
const TLS_PORT: u16 = 853;

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "dns",
    transports: &[Transport::Stream, Transport::Datagram],
    kinds: BOTH,
    may_be_inside: |handshake| handshake.port == Some(TLS_PORT),
    new: |transport| match transport {
        Transport::Stream => Box::<FrameParser<OverTcp>>::default(),
        Transport::Datagram => Box::<OverUdp>::default(),
    },
    #[cfg(test)]
    sample: sample::sample,
};

/// Whether `bytes` can be the start of a message with one question.
fn may_start_message(bytes: &[u8]) -> bool {
    const OPCODE: u8 = 0x78;
    bytes.get(2).is_none_or(|flags| flags & OPCODE == 0)
        && bytes.get(4).is_none_or(|&high| high == 0)
        && bytes.get(5).is_none_or(|&low| low == 1)
}

/// The parser of one UDP socket, which can serve many peers, and can both ask and answer.
#[derive(Debug, Default)]
struct OverUdp {
    lookups: Lookups,
    /// The kind that the socket's latest message has shown it to send, and the kind that it receives.
    kinds: Option<[MessageKind; 2]>,
}

impl Parser for OverUdp {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        let (seen, is_sent) = (chunk.seen(), call.toward == Toward::Server);
        let cut = chunk.missing_end().or(chunk.missing());
        match (Lookup::parse(seen), cut, self.kinds) {
            (Some(lookup), ..) => {
                out.is_serving = is_sent == (lookup.kind() == ANSWER);
                self.kinds = Some(if out.is_serving { [ANSWER, QUERY] } else { [QUERY, ANSWER] });
                self.lookups.take(&lookup, cut, out);
            }
            (None, Some(cause), _) if may_start_message(seen) => {
                for is_serving in [false, true] {
                    out.is_serving = is_serving;
                    out.doubt(if is_sent == is_serving { ANSWER } else { QUERY }, cause);
                }
            }
            (None, None, Some(kinds)) if !lookups::is_other_message(seen) => {
                out.is_serving = kinds[0] == ANSWER;
                out.doubt(kinds[usize::from(!is_sent)], Missing::Protocol);
            }
            _ => {}
        }
        out.is_serving = false;
        chunk.skip_all();
        None
    }

    fn claim(&self) -> Claim {
        if self.kinds.is_some() { Claim::Confirmed } else { Claim::None }
    }

    fn owed(&self) -> MessageKinds {
        self.lookups.owed()
    }

    fn may_answer(&self, _: MessageKinds) -> bool {
        self.kinds.is_some()
    }

    fn place(&self) -> Place {
        Place::BetweenMessages
    }

    fn restart(&mut self) {}

    fn heap_size(&self) -> usize {
        self.lookups.heap_size()
    }
}

/// A connection on which each message follows its length.
#[derive(Debug, Default)]
struct OverTcp {
    lookups: Lookups,
    claim: Claim,
}

impl Framed for OverTcp {
    const KINDS: MessageKinds = BOTH;

    fn recognise(&mut self, bytes: &[u8], call: CallInfo) -> Recognition {
        /// No query is longer, even with padding.
        const QUERY_LIMIT: u8 = 4;
        let expected = if call.toward == Toward::Server { QUERY } else { ANSWER };
        match *bytes {
            [QUERY_LIMIT..=u8::MAX, ..] => Recognition::No,
            [high, low, ref rest @ ..] => {
                match rest.get(..u16::from_be_bytes([high, low]).into()) {
                    Some(message) => Recognition::of(
                        Lookup::parse(message).is_some_and(|own| own.kind() == expected),
                    ),
                    None if may_start_message(rest) => Recognition::Incomplete,
                    None => Recognition::No,
                }
            }
            _ => Recognition::Incomplete,
        }
    }

    fn header_len(&self, _: Toward) -> usize {
        2
    }

    fn extent(&self, header: &[u8], _: Toward) -> Result<Extent, Missing> {
        let len = u16::from_be_bytes(header.try_into().map_err(|_| Missing::Protocol)?).into();
        Ok(Extent { len, needed: len })
    }

    fn take(&mut self, frame: Frame<'_>, _: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        let Some(lookup) = Lookup::parse(frame.body) else {
            return if frame.cut.is_none() && lookups::is_other_message(frame.body) {
                Ok(())
            } else {
                Err(frame.fault())
            };
        };
        self.claim =
            self.claim.max(if lookup.kind() == ANSWER { Claim::Certain } else { Claim::Tentative });
        self.lookups.take(&lookup, frame.cut, out).ok_or(frame.fault())
    }

    fn is_unasked(&self, _: &[u8]) -> bool {
        false
    }

    fn claim(&self) -> Claim {
        self.claim
    }

    fn owed(&self) -> MessageKinds {
        self.lookups.owed()
    }

    fn heap_size(&self) -> usize {
        self.lookups.heap_size()
    }
}

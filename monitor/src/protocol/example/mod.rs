//! A small protocol that exists only in tests. It is a template for a new protocol, with datagrams,
//! answers out of order, and a switch to another protocol.
//!
//! Each frame has four bytes: [`MAGIC`], a type, an id and a value. The type `?` asks for the key in
//! the value, `!` answers the question of that id with a status, and `>` switches to Redis.

#[cfg(test)]
mod tests;

use foldhash::HashMap;

use super::chunk::Chunk;
#[cfg(test)]
use super::conformance::Sample;
use super::kinds::{MessageKind, MessageKinds, MessageSchema};
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Parser, ProtocolSwitch, Toward};
use super::redis;
use super::registry::{Protocol, Transport};
use crate::event::{Missing, Type, Value};

pub(super) const KINDS: &[MessageSchema] = &[
    MessageSchema::question("example_query", &[("id", Type::Int), ("key", Type::Int)]),
    MessageSchema::answer(
        "example_answer",
        &[("id", Type::Int), ("status", Type::Int), ("key", Type::Int)],
    ),
];

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "example",
    transports: &[Transport::Stream, Transport::Datagram],
    kinds: MessageKinds::of(&[QUERY, ANSWER]),
    may_be_inside: |_| true,
    new: |transport| Box::new(Example::new(transport)),
    #[cfg(test)]
    sample: |_| Sample {
        calls: &[
            (Toward::Server, b"\xe7?\x01\x0a\xe7?\x02\x14"),
            (Toward::Client, b"\xe7!\x02\x00"),
            (Toward::Server, b"\xe7?\x02\x1e"),
            (Toward::Client, b"\xe7!\x02\x07\xe7!\x01\x00"),
        ],
        messages: &[
            "example_query id=1 key=10",
            "example_query id=2 key=20",
            "example_answer id=2 status=0 key=20",
            "example_query id=2 key=30",
            "example_answer id=2 status=7 key=30",
            "example_answer id=1 status=0 key=10",
        ],
    },
};

const QUERY: MessageKind = MessageKind::declared("example_query");
const ANSWER: MessageKind = MessageKind::declared("example_answer");
const MAGIC: u8 = 0xe7;

#[derive(Debug)]
struct Example {
    transport: Transport,
    claim: Claim,
    /// For each direction, the start of a frame, or why the next frame cannot be found.
    frames: [Result<Vec<u8>, Missing>; 2],
    /// The key of each question that has no answer yet, by its id.
    pending: HashMap<u8, u8>,
}

impl Example {
    fn new(transport: Transport) -> Self {
        let frames = [Ok(Vec::new()), Ok(Vec::new())];
        Self { transport, claim: Claim::None, frames, pending: HashMap::default() }
    }

    fn take_frame(&mut self, [_, r#type, id, value]: [u8; 4], out: &mut Out<'_>) {
        if r#type == b'?' {
            self.claim = self.claim.max(Claim::Tentative);
            self.pending.insert(id, value);
            out.emit(QUERY, &[id.into(), value.into()]);
        } else {
            self.claim = Claim::Confirmed;
            let key = self.pending.remove(&id).map_or(Value::Unknown(Missing::Field), Value::from);
            out.emit(ANSWER, &[id.into(), value.into(), key]);
        }
    }

    /// Missing bytes can hold questions that reuse ids, so they destroy the pairing. In a stream they
    /// also hide where the next frame starts.
    fn lose(&mut self, toward: Toward, cause: Missing, out: &mut Out<'_>) {
        self.pending.clear();
        self.frames[toward as usize] =
            if self.transport == Transport::Stream { Err(cause) } else { Ok(Vec::new()) };
        out.doubt(if toward == Toward::Server { QUERY } else { ANSWER }, cause);
    }
}

impl Parser for Example {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        while !chunk.is_empty() && self.claim != Claim::Refused {
            let frame = match (&mut self.frames[call.toward as usize], chunk.missing()) {
                (&mut Err(cause), _) | (_, Some(cause)) => {
                    self.lose(call.toward, cause, out);
                    break;
                }
                (Ok(frame), None) => frame,
            };
            frame.push(chunk.seen()[0]);
            chunk.skip(1);
            match frame[..] {
                [MAGIC, b'>', _, _] => {
                    let Protocol { name, new, .. } = redis::PROTOCOL;
                    return Some(ProtocolSwitch::To(name, new(self.transport)));
                }
                [MAGIC, r#type, id, value] => {
                    frame.clear();
                    self.take_frame([MAGIC, r#type, id, value], out);
                }
                [MAGIC, ..] => {}
                // Every frame starts with `MAGIC`, so these bytes cannot be of this protocol.
                _ if self.claim == Claim::None => self.claim = Claim::Refused,
                _ => self.lose(call.toward, Missing::Protocol, out),
            }
        }
        chunk.skip_all();
        None
    }

    fn claim(&self) -> Claim {
        self.claim
    }

    fn owed(&self) -> MessageKinds {
        MessageKinds::from(ANSWER).only_if(!self.pending.is_empty())
    }

    fn may_answer(&self, _: MessageKinds) -> bool {
        self.claim != Claim::Refused
    }

    fn place(&self) -> Place {
        Place::of(|toward| !self.frames[toward as usize].as_ref().is_ok_and(Vec::is_empty))
    }

    fn restart(&mut self) {
        *self = Self::new(self.transport);
    }

    fn heap_size(&self) -> usize {
        2 * self.pending.capacity()
    }
}

//! The call of gRPC that a stream carries.

use super::head::{Head, Picked};
use crate::event::{Missing, Type, Value};
use crate::protocol::chunk::decimal;
use crate::protocol::kinds::{GivesUp, MessageKind, MessageKinds, MessageSchema};
use crate::protocol::output::Out;
use crate::protocol::parser::Toward;
use crate::protocol::subscription::Detail;

pub(in crate::protocol) const KINDS: &[MessageSchema] = &[
    MessageSchema::question(
        "grpc_call",
        &[
            ("method", Type::Str),
            ("number", Type::Int),
            ("host", Type::Str),
            ("headers", Type::List),
        ],
    ),
    MessageSchema::question(
        "grpc_request",
        &[("method", Type::Str), ("number", Type::Int), ("answered", Type::Bool)],
    ),
    MessageSchema::answer(
        "grpc_reply",
        &[
            ("method", Type::Str),
            ("number", Type::Int),
            ("duration", Type::Int),
            ("cancelled", Type::Bool),
        ],
    )
    .gives_up(GivesUp::If("cancelled", true)),
    MessageSchema::answer(
        "grpc_message",
        &[
            ("method", Type::Str),
            ("number", Type::Int),
            ("len", Type::Int),
            ("from_server", Type::Bool),
        ],
    ),
    MessageSchema::answer(
        "grpc_result",
        &[
            ("method", Type::Str),
            ("number", Type::Int),
            ("status", Type::Int),
            ("error", Type::Str),
            ("duration", Type::Int),
            ("cancelled", Type::Bool),
        ],
    )
    .gives_up(GivesUp::If("cancelled", true)),
];

const CALL: MessageKind = MessageKind::declared("grpc_call");
const REQUEST: MessageKind = MessageKind::declared("grpc_request");
const REPLY: MessageKind = MessageKind::declared("grpc_reply");
const MESSAGE: MessageKind = MessageKind::declared("grpc_message");
const RESULT: MessageKind = MessageKind::declared("grpc_result");

/// The kinds that the server owes, and that the client can bring about too.
pub(super) const ANSWERS: MessageKinds = MessageKinds::of(&[REPLY, MESSAGE, RESULT]);
pub(in crate::protocol) const ALL: MessageKinds = ANSWERS.union(MessageKinds::of(&[CALL, REQUEST]));

/// A flag for compression, and the message's length.
const PREFIX_LEN: usize = 5;

const CANCELLED: u8 = 1;
const UNKNOWN: u8 = 2;
const DEADLINE_EXCEEDED: u8 = 4;
const PERMISSION_DENIED: u8 = 7;
const RESOURCE_EXHAUSTED: u8 = 8;
const UNIMPLEMENTED: u8 = 12;
const INTERNAL: u8 = 13;
const UNAVAILABLE: u8 = 14;
const UNAUTHENTICATED: u8 = 16;

/// A call that ends without the server's status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Interruption {
    /// The client has reset the stream, or left.
    ByClient,
    /// The server has not begun the call, so the client can make it again.
    Refused,
    /// The server has reset the stream, with this error of HTTP/2.
    Reset(u32),
    /// The server has ended the connection.
    Dropped,
}

/// What a message says of its call.
#[derive(Clone, Copy)]
pub(super) struct About<'a> {
    pub(super) request: &'a Head,
    pub(super) number: Value<'a>,
}

impl About<'_> {
    fn method(&self) -> Value<'_> {
        self.request.get(Picked::Path)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The stream's start was not seen.
    Unseen,
    /// The request's type is unknown, so its first data have to tell.
    Unsure,
    Open,
}

/// A stream that is, or may be, a call.
#[derive(Debug)]
pub(super) struct Call {
    stage: Stage,
    began: Option<u64>,
    /// When the client finished sending.
    requested: Option<u64>,
    is_answered: bool,
    /// The state of each direction, or why its next message cannot be found.
    prefixes: [Result<Prefix, Missing>; 2],
}

/// The message that is being read.
#[derive(Clone, Copy, Debug, Default)]
struct Prefix {
    bytes: [u8; PREFIX_LEN],
    /// How many bytes of the prefix and the message have come.
    read: u64,
}

impl Prefix {
    fn len(self) -> u64 {
        let [_, len @ ..] = self.bytes;
        u32::from_be_bytes(len).into()
    }
}

impl Call {
    /// The call that a request may begin.
    pub(super) fn begin(about: About<'_>, out: &mut Out<'_>) -> Option<Self> {
        let is_post =
            matches!(about.request.get(Picked::Method), Value::Bytes(b"POST") | Value::Unknown(_));
        let stage = match about.request.get(Picked::ContentType) {
            Value::Bytes(name) => match name.strip_prefix(b"application/grpc")? {
                [] | [b'+' | b';', ..] => Stage::Open,
                _ => return None,
            },
            Value::Unknown(_) if is_post => Stage::Unsure,
            _ => return None,
        };
        if stage == Stage::Open {
            report_call(about, out);
        }
        let prefixes = [Ok(Prefix::default()); 2];
        Some(Self { stage, began: Some(out.time()), requested: None, is_answered: false, prefixes })
    }

    /// What a stream from before the attach may be.
    pub(super) fn unseen() -> Self {
        let prefixes = [Err(Missing::Beginning); 2];
        Self { stage: Stage::Unseen, began: None, requested: None, is_answered: true, prefixes }
    }

    /// Whether the bytes of data have to be read.
    pub(super) fn reads_data(&self, out: &Out<'_>) -> bool {
        self.stage == Stage::Unsure || out.wanted().contains(MESSAGE)
    }

    /// Takes the bytes of a frame of data, of which only the start is known if it is `cut`. Returns false if
    /// they show that the stream is no call.
    pub(super) fn take_data(
        &mut self,
        (data, cut): (&[u8], Option<Missing>),
        toward: Toward,
        about: About<'_>,
        out: &mut Out<'_>,
    ) -> bool {
        match (self.stage, toward, data) {
            // A message of 256 MB or more is beyond what any server takes.
            (Stage::Unsure, Toward::Server, [0 | 1, 0..0x10, _, _, _, ..]) => {
                self.stage = Stage::Open;
                report_call(about, out);
            }
            (Stage::Unsure, Toward::Server, [] | [0 | 1, ..]) if data.len() < PREFIX_LEN => {
                out.doubt_each(ALL, cut.unwrap_or(Missing::HeaderTable));
                self.stage = Stage::Unseen;
            }
            (Stage::Unsure, Toward::Server, _) => return false,
            (Stage::Open, Toward::Client, _) => self.reply(false, about, out),
            _ => {}
        }
        if self.stage != Stage::Open {
            self.prefixes[toward as usize] = Err(Missing::Beginning);
        }
        if out.wanted().contains(MESSAGE) {
            self.read_messages((data, cut), toward, about, out);
        }
        true
    }

    fn read_messages(
        &mut self,
        (mut data, cut): (&[u8], Option<Missing>),
        toward: Toward,
        about: About<'_>,
        out: &mut Out<'_>,
    ) {
        let state = &mut self.prefixes[toward as usize];
        while let (Ok(prefix), [first, ..]) = (&mut *state, data) {
            let count = if let Some(byte) =
                usize::try_from(prefix.read).ok().and_then(|at| prefix.bytes.get_mut(at))
            {
                *byte = *first;
                1
            } else {
                let left = PREFIX_LEN as u64 + prefix.len() - prefix.read;
                data.len().min(left.try_into().unwrap_or(usize::MAX))
            };
            data = &data[count..];
            prefix.read += count as u64;
            if prefix.read == PREFIX_LEN as u64 + prefix.len() {
                let from_server = (toward == Toward::Client).into();
                out.emit(
                    MESSAGE,
                    &[about.method(), about.number, prefix.len().into(), from_server],
                );
                *prefix = Prefix::default();
            }
        }
        if let Some(cause) = state.err().or(cut) {
            *state = Err(cause);
            out.doubt(MESSAGE, cause);
        }
    }

    /// The client has sent all that it will.
    pub(super) fn end_request(&mut self, about: About<'_>, out: &mut Out<'_>) {
        if self.stage == Stage::Open && self.requested.is_none() {
            self.requested = Some(out.time());
            out.emit(REQUEST, &[about.method(), about.number, self.is_answered.into()]);
        }
    }

    fn reply(&mut self, is_cancelled: bool, about: About<'_>, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.is_answered, true) {
            let duration = out.duration(self.requested.or(self.began));
            out.emit(REPLY, &[about.method(), about.number, duration, is_cancelled.into()]);
        }
    }

    /// The server has ended its response, whose status in HTTP is `status`, with these `trailers`.
    pub(super) fn finish(
        mut self,
        status: Value<'_>,
        trailers: Option<&Head>,
        about: About<'_>,
        out: &mut Out<'_>,
    ) {
        let given = trailers.map_or(Value::None, |own| own.number(Picked::GrpcStatus));
        let error = trailers.map_or(Value::None, |own| own.get(Picked::GrpcMessage));
        let error = if error == Value::Bytes(b"") { Value::None } else { error };
        let duration = out.duration(self.began);
        let values = |status| [about.method(), about.number, status, error, duration, false.into()];
        match (self.stage, given) {
            (Stage::Open, _) | (_, Value::Int(_)) => {
                self.reply(false, about, out);
                out.emit(
                    RESULT,
                    &values(if given == Value::None { implied_by(status) } else { given }),
                );
            }
            (_, Value::Unknown(cause)) => out.emit_possible(RESULT, &values(given), cause),
            _ => {}
        }
    }

    pub(super) fn interrupt(mut self, how: Interruption, about: About<'_>, out: &mut Out<'_>) {
        const CANCEL: u32 = 8;
        const ENHANCE_YOUR_CALM: u32 = 11;
        const INADEQUATE_SECURITY: u32 = 12;
        // The timeout began before the call was seen here, so it runs out a little sooner.
        let elapsed = self.began.map_or(0, |began| out.time().saturating_sub(began));
        let is_overdue =
            timeout(about.request).is_some_and(|timeout| elapsed >= timeout - timeout / 10);
        let (status, is_cancelled) = match how {
            Interruption::ByClient | Interruption::Reset(CANCEL) if is_overdue => {
                (DEADLINE_EXCEEDED, false)
            }
            Interruption::ByClient => (CANCELLED, true),
            Interruption::Refused => (UNAVAILABLE, true),
            Interruption::Dropped => (UNAVAILABLE, false),
            Interruption::Reset(CANCEL) => (CANCELLED, false),
            Interruption::Reset(ENHANCE_YOUR_CALM) => (RESOURCE_EXHAUSTED, false),
            Interruption::Reset(INADEQUATE_SECURITY) => (PERMISSION_DENIED, false),
            Interruption::Reset(_) => (INTERNAL, false),
        };
        let duration = out.duration(self.began);
        let values = [
            about.method(),
            about.number,
            status.into(),
            Value::None,
            duration,
            is_cancelled.into(),
        ];
        if self.stage != Stage::Open {
            return out.emit_possible(RESULT, &values, Missing::Beginning);
        }
        if how != Interruption::Dropped {
            self.reply(!matches!(how, Interruption::Reset(_)), about, out);
        }
        out.emit(RESULT, &values);
    }
}

fn report_call(about: About<'_>, out: &mut Out<'_>) {
    let host = out.detail(Detail::Host, about.request.get(Picked::Authority));
    let headers = out.detail(Detail::Headers, about.request.list());
    out.emit(CALL, &[about.method(), about.number, host, headers]);
}

/// The status that a client makes of a response without one, such as a proxy's.
fn implied_by(status: Value<'_>) -> Value<'static> {
    match status {
        Value::Unknown(cause) => return Value::Unknown(cause),
        Value::Int(400) => INTERNAL,
        Value::Int(401) => UNAUTHENTICATED,
        Value::Int(403) => PERMISSION_DENIED,
        Value::Int(404) => UNIMPLEMENTED,
        Value::Int(429 | 502..=504) => UNAVAILABLE,
        _ => UNKNOWN,
    }
    .into()
}

/// The nanoseconds that the client has allowed the call.
fn timeout(request: &Head) -> Option<u64> {
    let (unit, digits) = request.get(Picked::Timeout).as_bytes()?.split_last()?;
    decimal(digits)?.checked_mul(match unit {
        b'H' => 3_600_000_000_000,
        b'M' => 60_000_000_000,
        b'S' => 1_000_000_000,
        b'm' => 1_000_000,
        b'u' => 1_000,
        _ => 1,
    })
}

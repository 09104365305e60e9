//! The messages that HTTP/1 and HTTP/2 share.

use super::kinds::{GivesUp, MessageKind, MessageKinds, MessageSchema};
use super::output::Out;
use super::subscription::Detail;
use crate::event::{Field, Missing, Type, Value};

pub(super) const KINDS: &[MessageSchema] = &[
    MessageSchema::question(
        "http_request",
        &[
            ("method", Type::Str),
            ("target", Type::Str),
            ("number", Type::Int),
            ("host", Type::Str),
            ("waited", Type::Int),
            ("headers", Type::List),
        ],
    ),
    MessageSchema::answer(
        "http_response",
        &[
            ("status", Type::Int),
            ("method", Type::Str),
            ("target", Type::Str),
            ("number", Type::Int),
            ("host", Type::Str),
            ("waited", Type::Int),
            ("duration", Type::Int),
            ("headers", Type::List),
        ],
    )
    .when_held_up(&[("waited", Value::None)]),
    MessageSchema::answer(
        "http_end",
        &[
            ("status", Type::Int),
            ("method", Type::Str),
            ("target", Type::Str),
            ("number", Type::Int),
            ("host", Type::Str),
            ("waited", Type::Int),
            ("duration", Type::Int),
            ("complete", Type::Bool),
            ("cancelled", Type::Bool),
        ],
    )
    .when_held_up(&[("waited", Value::None), ("complete", Value::Bool(true))])
    .gives_up(GivesUp::If("complete", false)),
    MessageSchema::answer(
        "http_cancel",
        &[
            ("method", Type::Str),
            ("target", Type::Str),
            ("number", Type::Int),
            ("refused", Type::Bool),
        ],
    )
    .rare()
    .gives_up(GivesUp::Always),
];

pub(super) const REQUEST: MessageKind = MessageKind::declared("http_request");
pub(super) const RESPONSE: MessageKind = MessageKind::declared("http_response");
pub(super) const END: MessageKind = MessageKind::declared("http_end");
pub(super) const CANCEL: MessageKind = MessageKind::declared("http_cancel");

/// The kinds that a server owes to a request that it has yet to answer.
pub(super) const ANSWERS: MessageKinds = MessageKinds::of(&[RESPONSE, END]);

/// When a request ended.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub(super) time: u64,
    /// How long its last bytes had waited in the kernel by then, or 0.
    waited: u64,
}

impl Arrival {
    /// The arrival of a request that ends in the current call.
    #[inline]
    pub(super) fn now(out: &Out<'_>) -> Self {
        Self { time: out.time(), waited: out.carrier().field(Field::Waited).as_int().unwrap_or(0) }
    }
}

/// How a response ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Complete,
    /// The server stopped before the end.
    Cut,
    /// The client left, or asked for no more.
    Cancelled,
}

/// A request, as each message about it describes it.
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a> {
    pub(super) method: Value<'a>,
    pub(super) target: Value<'a>,
    pub(super) number: Value<'a>,
    pub(super) host: Value<'a>,
    /// `None` if the request was not seen.
    pub(super) arrival: Option<Arrival>,
}

impl Exchange<'_> {
    /// A request that was not seen.
    pub(super) const UNSEEN: Self = {
        let unknown = Value::Unknown(Missing::Field);
        Self { method: unknown, target: unknown, number: unknown, host: unknown, arrival: None }
    };

    #[inline]
    pub(super) fn report_request(&self, headers: Value<'_>, out: &mut Out<'_>) {
        let (host, headers) =
            (out.detail(Detail::Host, self.host), out.detail(Detail::Headers, headers));
        out.emit(
            REQUEST,
            &[self.method, self.target, self.number, host, self.waited(out), headers],
        );
    }

    #[inline]
    pub(super) fn report_response(&self, status: Value<'_>, headers: Value<'_>, out: &mut Out<'_>) {
        out.emit(RESPONSE, &self.response(status, headers, out));
    }

    /// Reports bytes that look like a response, but may be part of another message.
    pub(super) fn report_possible(&self, status: Value<'_>, cause: Missing, out: &mut Out<'_>) {
        out.emit_possible(RESPONSE, &self.response(status, Value::Unknown(cause), out), cause);
    }

    #[inline]
    fn response<'v>(
        &'v self,
        status: Value<'v>,
        headers: Value<'v>,
        out: &Out<'_>,
    ) -> [Value<'v>; 8] {
        [
            status,
            self.method,
            self.target,
            self.number,
            out.detail(Detail::Host, self.host),
            self.waited(out),
            out.duration(self.arrival.map(|own| own.time)),
            out.detail(Detail::Headers, headers),
        ]
    }

    pub(super) fn report_end(&self, status: Value<'_>, ending: Ending, out: &mut Out<'_>) {
        out.emit(END, &self.end(status, ending, out));
    }

    /// Reports that the response may be complete with its headers, as one to a `HEAD` is.
    pub(super) fn report_possible_end(&self, status: Value<'_>, out: &mut Out<'_>) {
        out.emit_possible(END, &self.end(status, Ending::Complete, out), Missing::Beginning);
    }

    fn end<'v>(&'v self, status: Value<'v>, ending: Ending, out: &Out<'_>) -> [Value<'v>; 9] {
        let [status, method, target, number, host, waited, duration, _] =
            self.response(status, Value::None, out);
        let [complete, cancelled] =
            [Ending::Complete, Ending::Cancelled].map(|own| (own == ending).into());
        [status, method, target, number, host, waited, duration, complete, cancelled]
    }

    pub(super) fn report_cancel(&self, is_refused: bool, out: &mut Out<'_>) {
        out.emit(CANCEL, &[self.method, self.target, self.number, is_refused.into()]);
    }

    /// The time that the request waited in the kernel, unless its own client has held the server up since.
    #[inline]
    fn waited(&self, out: &Out<'_>) -> Value<'static> {
        match self.arrival {
            Some(Arrival { time, waited: waited @ 1.. })
                if out.held_up_at <= time.saturating_sub(waited) =>
            {
                waited.into()
            }
            _ => Value::None,
        }
    }
}

/// Adds a header to the bytes of a `headers` list.
pub(super) fn list_header(list: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    // A NUL would end the item.
    let visible = |&byte: &u8| if byte == 0 { b' ' } else { byte };
    list.extend(name.iter().map(|byte| visible(byte).to_ascii_lowercase()));
    list.extend_from_slice(b": ");
    list.extend(value.iter().map(visible));
    list.push(0);
}

//! Pairs each response with its request.

use std::collections::VecDeque;

use super::body::Expected;
use super::start::RequestLine;
use super::{REQUEST, RESPONSE};
use crate::event::Value;
use crate::protocol::output::Out;
use crate::protocol::queue::TextQueue;

/// The requests that have begun and have no response, oldest first.
#[derive(Debug, Default)]
pub(super) struct Pending {
    requests: VecDeque<Request>,
    /// The method and the target of each request.
    texts: TextQueue,
    /// How many requests the connection has had.
    count: u64,
}

#[derive(Debug)]
struct Request {
    /// The length of the method, and that of the method and the target together.
    method: usize,
    len: usize,
    number: u64,
    is_simple: bool,
    is_emitted: bool,
}

impl Pending {
    /// An empty queue that numbers its requests on from those of this one.
    pub(super) fn successor(&self) -> Self {
        Self { count: self.count, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// Whether the next response is to a request of HTTP/0.9.
    pub(super) fn is_next_simple(&self) -> bool {
        self.requests.front().is_some_and(|request| request.is_simple)
    }

    pub(super) fn heap_size(&self) -> usize {
        self.requests.len() * size_of::<Request>() + self.texts.heap_size()
    }

    pub(super) fn begin(&mut self, &RequestLine { method, target, is_simple }: &RequestLine<'_>) {
        self.count += 1;
        self.texts.push(method);
        self.texts.push(target);
        let (method, len, number) = (method.len(), method.len() + target.len(), self.count);
        self.requests.push_back(Request { method, len, number, is_simple, is_emitted: false });
    }

    /// Emits the newest request, which has been read to its end, unless an early response has done so.
    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        if let Some(request) = self.requests.back_mut() {
            request.emit(self.texts.back(request.len), out);
        }
    }

    /// Drops the pending requests. Any of them may get a response, but no response will be read.
    pub(super) fn abandon(&mut self, out: &mut Out<'_>) {
        self.end(out);
        *self = self.successor();
    }

    /// Emits a final response, and gives what follows its headers.
    pub(super) fn respond(&mut self, status: Value<'_>, out: &mut Out<'_>) -> Expected {
        let Some(mut request) = self.requests.pop_front() else {
            out.emit(RESPONSE, &[status]);
            return after_headers(status, None);
        };
        let text = self.texts.front(request.len);
        // A server can answer before it has read the whole request.
        request.emit(text, out);
        let (method, target) = text.split_at(request.method);
        out.emit(RESPONSE, &[status, method.into(), target.into(), request.number.into()]);
        let expected = after_headers(status, Some(method));
        self.texts.pop(request.len);
        expected
    }
}

/// What follows the headers of a final response. `method` is that of its request, if that was seen.
fn after_headers(status: Value<'_>, method: Option<&[u8]>) -> Expected {
    match (status.as_int::<u16>(), method) {
        (Some(101), _) | (Some(200..300), Some(b"CONNECT")) => Expected::Tunnel,
        (Some(204 | 304), _) | (_, Some(b"HEAD")) => Expected::Nothing,
        (_, None) => Expected::Unknown,
        _ => Expected::Response,
    }
}

impl Request {
    /// `text` is the request's method and target.
    #[inline]
    fn emit(&mut self, text: &[u8], out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.is_emitted, true) {
            let (method, target) = text.split_at(self.method);
            out.emit(REQUEST, &[method.into(), target.into(), self.number.into()]);
        }
    }
}

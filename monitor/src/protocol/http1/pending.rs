//! Pairs each response with its request.

use std::collections::VecDeque;

use super::body::Expected;
use super::start::RequestLine;
use super::{REQUEST, RESPONSE};
use crate::event::Value;
use crate::protocol::output::Out;

/// The requests that have begun and have no response, oldest first.
#[derive(Debug, Default)]
pub(super) struct Pending {
    requests: VecDeque<Request>,
    size: usize,
    /// How many requests the connection has had.
    count: u64,
}

#[derive(Debug)]
struct Request {
    method: Box<[u8]>,
    target: Box<[u8]>,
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
        self.size
    }

    pub(super) fn begin(&mut self, &RequestLine { method, target, is_simple }: &RequestLine<'_>) {
        self.count += 1;
        let (method, target, number) = (method.into(), target.into(), self.count);
        let request = Request { method, target, number, is_simple, is_emitted: false };
        self.size += request.size();
        self.requests.push_back(request);
    }

    /// Emits the newest request, which has been read to its end, unless an early response has done so.
    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        if let Some(request) = self.requests.back_mut() {
            request.emit(out);
        }
    }

    /// Drops the pending requests. Any of them may get a response, but no response will be read.
    pub(super) fn abandon(&mut self, out: &mut Out<'_>) {
        self.end(out);
        *self = self.successor();
    }

    /// Emits a final response, and gives what follows its headers.
    pub(super) fn respond(&mut self, status: Value<'_>, out: &mut Out<'_>) -> Expected {
        let mut request = self.requests.pop_front();
        if let Some(request) = &mut request {
            self.size -= request.size();
            // A server can answer before it has read the whole request.
            request.emit(out);
            let Request { method, target, number, .. } = request;
            out.emit(RESPONSE, &[status, method[..].into(), target[..].into(), (*number).into()]);
        } else {
            out.emit(RESPONSE, &[status]);
        }
        match (status.as_int::<u16>(), request.as_ref().map(|request| &*request.method)) {
            (Some(101), _) | (Some(200..300), Some(b"CONNECT")) => Expected::Tunnel,
            (Some(204 | 304), _) | (_, Some(b"HEAD")) => Expected::Nothing,
            (_, None) => Expected::Unknown,
            _ => Expected::Response,
        }
    }
}

impl Request {
    fn size(&self) -> usize {
        size_of::<Self>() + self.method.len() + self.target.len()
    }

    fn emit(&mut self, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.is_emitted, true) {
            let Self { method, target, number, .. } = self;
            out.emit(REQUEST, &[method[..].into(), target[..].into(), (*number).into()]);
        }
    }
}

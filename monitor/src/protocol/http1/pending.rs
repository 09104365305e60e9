//! Pairs each response with its request.

use std::collections::VecDeque;

use super::body::Expected;
use super::start::RequestLine;
use crate::event::{List, Missing, Value};
use crate::protocol::http::{Arrival, END, Ending, Exchange};
use crate::protocol::output::Out;
use crate::protocol::queue::TextQueue;
use crate::protocol::subscription::Detail;

const UNKNOWN: Value<'_> = Value::Unknown(Missing::Field);

/// The requests that have begun, and whose responses have not ended.
#[derive(Debug, Default)]
pub(super) struct Pending {
    /// The requests that have no response, oldest first.
    requests: VecDeque<Request>,
    /// The response that has begun, if there is still something to report of it.
    response: Option<Response>,
    /// The method, the target and the host of the request of `response`, and then those of `requests`.
    texts: TextQueue,
    /// The headers of the newest request, if it has a [`Host`] that is not `Unread`.
    headers: Vec<u8>,
    /// How many requests the connection has had.
    count: u64,
}

#[derive(Debug)]
struct Request {
    /// Where the method, the target and the host end in the request's text.
    ends: [usize; 3],
    host: Host,
    number: u64,
    is_simple: bool,
    /// Present once the request has been reported.
    arrival: Option<Arrival>,
    /// Whether its end could not be seen, so that it has no `duration`.
    is_cut: bool,
}

/// Whether a request's headers name a host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Host {
    Unread,
    Absent,
    Present,
}

#[derive(Debug)]
struct Response {
    request: Option<Request>,
    status: Value<'static>,
    is_reported: bool,
}

impl Pending {
    /// An empty queue that numbers its requests on from those of this one.
    pub(super) fn successor(&self) -> Self {
        Self { count: self.count, ..Self::default() }
    }

    /// Whether every request has the start of its response.
    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub(super) fn is_responding(&self) -> bool {
        self.response.is_some()
    }

    /// Whether the next response is to a request of HTTP/0.9.
    pub(super) fn is_next_simple(&self) -> bool {
        self.requests.front().is_some_and(|request| request.is_simple)
    }

    pub(super) fn heap_size(&self) -> usize {
        self.requests.len() * size_of::<Request>()
            + self.texts.heap_size()
            + self.headers.capacity()
    }

    pub(super) fn begin(&mut self, &RequestLine { method, target, is_simple }: &RequestLine<'_>) {
        self.count += 1;
        self.texts.push(method);
        self.texts.push(target);
        let (len, number) = (method.len() + target.len(), self.count);
        let ends = [method.len(), len, len];
        self.requests.push_back(Request {
            ends,
            host: Host::Unread,
            number,
            is_simple,
            arrival: None,
            is_cut: false,
        });
    }

    /// Takes the whole `headers` of the newest request, and leaves a buffer in their place.
    pub(super) fn take_request_headers(&mut self, headers: &mut Vec<u8>) {
        let Some(request) = self.requests.back_mut().filter(|own| own.arrival.is_none()) else {
            return;
        };
        let host = List::new(headers, true).items().find_map(|item| item.strip_prefix(b"host: "));
        request.host = if host.is_some() { Host::Present } else { Host::Absent };
        request.ends[2] += host.map_or(0, <[u8]>::len);
        self.texts.push(host.unwrap_or_default());
        std::mem::swap(&mut self.headers, headers);
    }

    /// Reports the newest request, which has been read to its end, unless an early response has done so.
    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        if let Some(request) = self.requests.back_mut() {
            request.report(self.texts.back(request.ends[2]), &self.headers, out);
        }
    }

    /// Says that the rest of the newest request cannot be read.
    pub(super) fn cut_request(&mut self) {
        if let Some(request) = self.requests.back_mut() {
            request.is_cut |= request.arrival.is_none();
        }
    }

    /// Drops the pending requests. Any of them may get a response, but no response will be read.
    pub(super) fn abandon(&mut self, out: &mut Out<'_>) {
        self.end(out);
        *self = self.successor();
    }

    /// Takes the status line of a final response, and gives what follows its headers.
    ///
    /// The response is reported at once, unless its headers are wanted or may switch to HTTP/2.
    pub(super) fn respond(&mut self, status: Value<'static>, out: &mut Out<'_>) -> Expected {
        let mut request = self.requests.pop_front();
        let text = self.texts.front(request.as_ref().map_or(0, |own| own.ends[2]));
        // A server can answer before it has read the whole request.
        if let Some(request) = &mut request {
            request.report(text, &self.headers, out);
        }
        let exchange = request.as_ref().map_or(Exchange::UNSEEN, |own| own.exchange(text));
        let expected = after_headers(status, exchange.method.as_bytes());
        let is_reported = !out.wants(Detail::Headers) && !matches!(status, Value::Int(101));
        if is_reported {
            exchange.report_response(status, UNKNOWN, out);
        }
        if is_reported && !out.wanted().contains(END) {
            self.texts.pop(text.len());
        } else {
            self.response = Some(Response { request, status, is_reported });
        }
        expected
    }

    /// The request whose response has begun.
    pub(super) fn responding_to(&self) -> Exchange<'_> {
        let request = self.response.as_ref().and_then(|response| response.request.as_ref());
        request.map_or(Exchange::UNSEEN, |own| own.exchange(self.texts.front(own.ends[2])))
    }

    /// Reports the response that has begun, if that has waited for its `headers`.
    #[inline]
    pub(super) fn end_response_headers(&mut self, headers: Option<&[u8]>, out: &mut Out<'_>) {
        if let Some(Response { status, is_reported: is_reported @ false, .. }) = &mut self.response
        {
            *is_reported = true;
            let (status, headers) = (*status, headers.map(|own| List::new(own, true).into()));
            self.responding_to().report_response(status, headers.unwrap_or(UNKNOWN), out);
        }
    }

    pub(super) fn report_possible_end(&self, out: &mut Out<'_>) {
        self.response
            .iter()
            .for_each(|own| self.responding_to().report_possible_end(own.status, out));
    }

    /// Reports the end of the response that has begun. Without an `ending`, its end cannot be seen.
    pub(super) fn end_response(&mut self, ending: Option<Ending>, out: &mut Out<'_>) {
        self.end_response_headers(None, out);
        if let Some((ending, response)) = ending.zip(self.response.as_ref()) {
            self.responding_to().report_end(response.status, ending, out);
        }
        if let Some(request) = self.response.take().and_then(|response| response.request) {
            self.texts.pop(request.ends[2]);
        }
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
    #[inline]
    fn exchange<'a>(&self, text: &'a [u8]) -> Exchange<'a> {
        let [method, target, _] = self.ends;
        Exchange {
            method: text[..method].into(),
            target: text[method..target].into(),
            number: self.number.into(),
            host: match self.host {
                Host::Unread => UNKNOWN,
                Host::Absent => Value::None,
                Host::Present => text[target..].into(),
            },
            arrival: self.arrival.filter(|_| !self.is_cut),
        }
    }

    #[inline]
    fn report(&mut self, text: &[u8], headers: &[u8], out: &mut Out<'_>) {
        if self.arrival.is_none() {
            self.arrival = Some(Arrival::now(out));
            let headers =
                if self.host == Host::Unread { UNKNOWN } else { List::new(headers, true).into() };
            self.exchange(text).report_request(headers, out);
        }
    }
}

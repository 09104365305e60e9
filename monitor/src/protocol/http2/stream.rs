//! One request and its response.

use super::grpc::{About, Call, Interruption};
use super::head::{Head, Picked};
use crate::event::{Missing, Value};
use crate::protocol::http::{Arrival, END, Ending, Exchange};
use crate::protocol::output::Out;
use crate::protocol::parser::Toward;

/// A stream whose response has yet to end.
#[derive(Debug)]
pub(super) struct Stream {
    pub(super) request: Head,
    number: u64,
    /// Whether the request has been reported, or was not seen.
    is_reported: bool,
    arrival: Option<Arrival>,
    /// Present once the response has begun.
    status: Option<Value<'static>>,
    call: Option<Call>,
    /// How many bytes of data the client has allowed, beyond its initial window.
    pub(super) credit: i64,
}

impl Stream {
    /// A stream that the client opens with the headers in `request`.
    pub(super) fn open(request: Head, number: u64, reads_calls: bool, out: &mut Out<'_>) -> Self {
        let about = About { request: &request, number: number.into() };
        let call = reads_calls.then(|| Call::begin(about, out)).flatten();
        Self { request, number, is_reported: false, arrival: None, status: None, call, credit: 0 }
    }

    /// The stream that answers the `exchange` which has asked for HTTP/2.
    pub(super) fn upgraded(exchange: &Exchange<'_>, number: u64) -> Self {
        let request = Head::of_request(exchange.method, exchange.target, exchange.host);
        Self { request, arrival: exchange.arrival, call: None, ..Self::unseen(number) }
    }

    /// A stream whose request was not seen.
    pub(super) fn unseen(number: u64) -> Self {
        let (request, call) = (Head::unseen(), Some(Call::unseen()));
        Self { request, number, is_reported: true, arrival: None, status: None, call, credit: 0 }
    }

    /// Whether the bytes of the stream's data have to be read.
    pub(super) fn reads_data(&self, out: &Out<'_>) -> bool {
        self.call.as_ref().is_some_and(|call| call.reads_data(out))
    }

    fn exchange(&self) -> Exchange<'_> {
        let host = self.request.get(Picked::Authority);
        // The target of a CONNECT is its authority.
        let target =
            Some(self.request.get(Picked::Path)).filter(|path| !matches!(path, Value::None));
        Exchange {
            method: self.request.get(Picked::Method),
            target: target.unwrap_or(host),
            number: self.number.into(),
            host,
            arrival: self.arrival,
        }
    }

    fn report_request(&mut self, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.is_reported, true) {
            self.arrival = Some(Arrival::now(out));
            self.exchange().report_request(self.request.list(), out);
        }
    }

    pub(super) fn end_request(&mut self, out: &mut Out<'_>) {
        self.report_request(out);
        if let Some(call) = &mut self.call {
            call.end_request(About { request: &self.request, number: self.number.into() }, out);
        }
    }

    pub(super) fn take_data(
        &mut self,
        data: (&[u8], Option<Missing>),
        toward: Toward,
        out: &mut Out<'_>,
    ) {
        if toward == Toward::Client {
            self.status.get_or_insert(Value::Unknown(Missing::Beginning));
        }
        let about = About { request: &self.request, number: self.number.into() };
        self.call.take_if(|call| !call.take_data(data, toward, about, out));
    }

    /// Takes the server's headers, or its trailers.
    pub(super) fn take_head(&mut self, head: &Head, ends_stream: bool, out: &mut Out<'_>) {
        let status = head.number(Picked::Status);
        if self.status.is_some() || head.is_trailers || matches!(status, Value::Int(100..200)) {
            return;
        }
        self.report_request(out);
        match status {
            Value::Unknown(cause) if ends_stream && self.arrival.is_none() => {
                self.exchange().report_possible(status, cause, out)
            }
            Value::None => {
                self.exchange().report_response(Value::Unknown(Missing::Protocol), head.list(), out)
            }
            _ => self.exchange().report_response(status, head.list(), out),
        }
        self.status = Some(status);
    }

    /// The server has ended the stream, perhaps with `trailers`.
    pub(super) fn finish(&mut self, trailers: Option<&Head>, out: &mut Out<'_>) {
        let status = self.status.unwrap_or(Value::Unknown(Missing::Beginning));
        if out.wanted().contains(END) {
            self.exchange().report_end(status, Ending::Complete, out);
        }
        if let Some(call) = self.call.take() {
            call.finish(
                status,
                trailers,
                About { request: &self.request, number: self.number.into() },
                out,
            );
        }
    }

    /// The stream ends before its response does.
    pub(super) fn interrupt(&mut self, how: Interruption, out: &mut Out<'_>) {
        const PROTOCOL_ERROR: u32 = 1;
        match (self.status, how) {
            (Some(status), Interruption::ByClient) => {
                self.exchange().report_end(status, Ending::Cancelled, out)
            }
            (Some(status), _) => self.exchange().report_end(status, Ending::Cut, out),
            (None, Interruption::Dropped) => {}
            // A server rejects a malformed request in this way, where HTTP/1 has the status 400.
            (
                None,
                Interruption::ByClient
                | Interruption::Refused
                | Interruption::Reset(PROTOCOL_ERROR),
            ) => {
                self.report_request(out);
                self.exchange().report_cancel(how == Interruption::Refused, out);
            }
            (None, Interruption::Reset(_)) => self.report_request(out),
        }
        if let Some(call) = self.call.take() {
            call.interrupt(how, About { request: &self.request, number: self.number.into() }, out);
        }
    }
}

//! HTTP/1: follows both directions of a connection from one message to the next.

mod body;
mod pending;
#[cfg(test)]
mod sample;
mod start;

use super::chunk::Chunk;
use super::http::{ANSWERS, END, Ending, Exchange, REQUEST, RESPONSE};
use super::http2;
use super::ignoring::IgnoreUntil;
use super::kinds::MessageKinds;
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Origin, Parser, ProtocolSwitch, SkippedCalls, Toward};
use super::registry::{Protocol, Transport};
use super::subscription::Detail;
use crate::event::{Missing, Value};
use body::{AfterMessage, Buffers, Expected, Rest};
use pending::Pending;

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "http1",
    transports: &[Transport::Stream],
    kinds: MessageKinds::of(&[REQUEST, RESPONSE, END]),
    may_be_inside: |_| true,
    new: |_| Box::<Http>::default(),
    #[cfg(test)]
    sample: |_| sample::SAMPLE,
};

/// The parser of HTTP/1.
#[derive(Debug, Default)]
struct Http {
    requests: Side,
    responses: Side,
    pending: Pending,
    recognised: Recognised,
    /// Whether this conversation is one of WebSocket, whose frames can hold any text.
    is_websocket: bool,
    /// Present if the connection is to be handed over at once.
    switch: Option<ProtocolSwitch>,
}

/// The furthest that a conversation has come, counting only start lines that have a version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Recognised {
    /// The connection began with the preface of HTTP/2.
    Preface,
    #[default]
    Nothing,
    Request,
    Response,
}

/// The parsing state of one direction.
#[derive(Debug, Default)]
struct Side {
    stage: Stage,
    buffers: Buffers,
    skipped: SkippedCalls,
}

#[derive(Debug, Default)]
enum Stage {
    /// No message has been found, and the bytes may be of another protocol.
    #[default]
    Seeking,
    StartLine,
    Inside(Rest),
    /// Inside a response whose end could not be seen. No other response can come before a new request.
    Unending(Missing),
    /// No message can follow.
    Over,
    /// Messages may follow, but the parser has lost its place and cannot find them.
    Lost(Missing),
}

impl Parser for Http {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        while !chunk.is_empty() {
            if call.may_wait && self.is_unasked(*chunk, call) {
                break;
            }
            if let Err(cause) = self.step(chunk, call, out) {
                self.lose(call.toward, cause, out);
                chunk.skip_all();
            }
            if self.switch.is_some() {
                return self.switch.take();
            }
        }
        None
    }

    fn claim(&self) -> Claim {
        match self.recognised {
            Recognised::Preface => Claim::Refused,
            Recognised::Nothing => Claim::None,
            Recognised::Request => Claim::Tentative,
            Recognised::Response => Claim::Confirmed,
        }
    }

    /// The requests of the new conversation are numbered on from those of the old.
    fn restart(&mut self) {
        *self = Self { pending: self.pending.successor(), ..Self::default() };
    }

    fn owed(&self) -> MessageKinds {
        let end = MessageKinds::from(END).only_if(self.pending.is_responding());
        ANSWERS.only_if(!self.pending.is_empty()).union(end)
    }

    fn may_answer(&self, kinds: MessageKinds) -> bool {
        self.owed().intersects(kinds)
            || matches!(self.responses.stage, Stage::StartLine | Stage::Lost(_))
    }

    fn close(&mut self, out: &mut Out<'_>) {
        match self.responses.stage {
            Stage::Lost(cause) | Stage::Unending(cause) => out.doubt(END, cause),
            _ if out.has_client_left() => self.pending.end_response(Some(Ending::Cancelled), out),
            // A body without a length ends with its connection.
            Stage::Over => self.pending.end_response(Some(Ending::Complete), out),
            _ => self.pending.end_response(Some(Ending::Cut), out),
        }
    }

    fn place(&self) -> Place {
        Place::of(|toward| {
            let side = if toward == Toward::Server { &self.requests } else { &self.responses };
            match side.stage {
                Stage::Seeking | Stage::StartLine => !side.buffers.line.is_empty(),
                // A response can last until the connection ends, but a request cannot.
                Stage::Over => toward == Toward::Client,
                Stage::Inside(_) | Stage::Unending(_) | Stage::Lost(_) => true,
            }
        })
    }

    /// A conversation that is in HTTP/1 can open a tunnel at any point, and so is never ignored.
    fn ignorable(&self, _: bool, origin: Origin) -> Option<IgnoreUntil> {
        let has_found_nothing =
            |side: &Side| matches!(side.stage, Stage::Seeking) && side.buffers.line.is_empty();
        let is_foreign = self.recognised == Recognised::Nothing
            && [&self.requests, &self.responses].into_iter().all(has_found_nothing);
        (origin == Origin::Seen && is_foreign).then_some(IgnoreUntil::Http)
    }

    fn heap_size(&self) -> usize {
        self.pending.heap_size()
            + self.requests.buffers.heap_size()
            + self.responses.buffers.heap_size()
    }
}

impl Http {
    /// Whether `chunk` may start a response whose request has been written, but has no event yet.
    fn is_unasked(&self, chunk: Chunk<'_>, call: CallInfo) -> bool {
        let sees_requests = match self.requests.stage {
            Stage::Seeking => {
                call.origin == Origin::Seen && self.requests.skipped == SkippedCalls::Nothing
            }
            Stage::StartLine | Stage::Inside(_) => true,
            _ => false,
        };
        sees_requests
            && self.pending.is_empty()
            && matches!(self.responses.stage, Stage::Seeking | Stage::StartLine)
            && self.responses.buffers.line.is_empty()
            && start::may_be_response(chunk.seen())
    }

    /// Whether the server is known to owe no response.
    fn is_idle(&self) -> bool {
        self.pending.is_empty() && matches!(self.requests.stage, Stage::StartLine | Stage::Over)
    }

    fn side(&mut self, toward: Toward) -> &mut Side {
        match toward {
            Toward::Server => &mut self.requests,
            Toward::Client => &mut self.responses,
        }
    }

    /// Reads some of `chunk`, or fails with the reason why the next message cannot be found.
    fn step(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let is_idle = self.is_idle();
        let Side { stage, buffers, .. } = self.side(call.toward);
        match stage {
            Stage::Over => chunk.skip_all(),
            &mut Stage::Unending(cause) if is_idle => {
                out.doubt(END, cause);
                chunk.skip_all();
            }
            Stage::Unending(cause) | Stage::Lost(cause) => return Err(*cause),
            Stage::Seeking => self.seek(chunk, call, out)?,
            Stage::StartLine => self.start(chunk, call, out)?,
            Stage::Inside(rest) => {
                chunk.require_size()?;
                let was_in_headers = !rest.is_in_body();
                let sequel = rest.read(chunk, buffers)?;
                if was_in_headers && rest.is_in_body() && sequel != Some(AfterMessage::Http2) {
                    let may_have_ended = rest.may_have_ended();
                    self.end_headers(call.toward, out);
                    if may_have_ended {
                        self.pending.report_possible_end(out);
                    }
                }
                if let Some(sequel) = sequel {
                    self.end_message(sequel, call, out);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn end_headers(&mut self, toward: Toward, out: &mut Out<'_>) {
        match (toward, &mut self.requests.buffers.headers, &self.responses.buffers.headers) {
            (Toward::Server, Some(headers), _) => self.pending.take_request_headers(headers),
            (Toward::Server, None, _) => {}
            (Toward::Client, _, headers) => {
                self.pending.end_response_headers(headers.as_deref(), out)
            }
        }
    }

    fn lose(&mut self, toward: Toward, cause: Missing, out: &mut Out<'_>) {
        if toward == Toward::Client {
            self.pending.end_response(None, out);
            out.doubt(END, cause);
        }
        let is_inside = matches!(&self.responses.stage, Stage::Inside(rest) if rest.is_certain());
        let stage = match toward {
            Toward::Client if is_inside && self.is_idle() => Stage::Unending(cause),
            Toward::Client => {
                self.pending.abandon(out);
                out.doubt(RESPONSE, cause);
                Stage::Lost(cause)
            }
            Toward::Server => {
                self.pending.cut_request();
                out.doubt(REQUEST, cause);
                Stage::Lost(cause)
            }
        };
        *self.side(toward) = Side { stage, ..Side::default() };
    }

    fn lose_both(&mut self, cause: Missing, out: &mut Out<'_>) {
        self.lose(Toward::Server, cause, out);
        self.lose(Toward::Client, cause, out);
    }

    /// Looks for the first message in one direction.
    fn seek(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let is_owed = call.toward == Toward::Client && !self.pending.is_empty();
        // What sendfile sends to a client that has asked nothing is the rest of a body.
        let is_body = chunk.is_spliced && call.toward == Toward::Client && !is_owed;
        if let Some(cause) = chunk.missing().filter(|_| !is_body) {
            return Err(cause);
        }
        let side = self.side(call.toward);
        if call.toward == Toward::Server && chunk.is_turn && !side.buffers.line.is_empty() {
            // The server has answered the unfinished line, so that line was no request line.
            side.buffers.line.clear();
            side.skipped = SkippedCalls::More;
        }
        chunk.is_turn &= side.buffers.line.is_empty();
        let is_placed =
            is_owed || !side.buffers.line.is_empty() || side.skipped.allows(*chunk, call);
        if is_placed && !is_body {
            self.start(chunk, call, out)
        } else {
            self.skip(chunk, call, out)
        }
    }

    /// Passes over a call in which no message is known to start.
    fn skip(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let (seen, side) = (chunk.seen(), self.side(call.toward));
        side.stage = Stage::Seeking;
        side.buffers.line.clear();
        side.skipped.add(*chunk);
        let may_hide = side.skipped.may_hide_messages(call);
        if let Some(cause) = chunk.missing_end().filter(|_| may_hide) {
            out.doubt(if call.toward == Toward::Server { REQUEST } else { RESPONSE }, cause);
        }
        chunk.skip_all();
        match (call.toward, &self.requests.stage) {
            (Toward::Client, &Stage::Lost(cause)) => return Err(cause),
            (Toward::Client, _) if !self.pending.is_empty() => return Err(Missing::Protocol),
            (Toward::Client, _) if may_hide => {
                for status in start::statuses(seen).filter(|&status| is_final(status)) {
                    Exchange::UNSEEN.report_possible(status.into(), Missing::Beginning, out);
                }
            }
            (Toward::Client, _) => {
                if let Some(status) = start::status(seen).filter(|_| !self.is_websocket) {
                    Exchange::UNSEEN.report_possible(status.into(), Missing::Protocol, out);
                }
            }
            (Toward::Server, _) if may_hide && start::has_request(seen) => {
                out.doubt(REQUEST, Missing::Beginning)
            }
            (Toward::Server, _) => {}
        }
        Ok(())
    }

    /// Reads on in a start line.
    fn start(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let (whole, toward) = (*chunk, call.toward);
        if toward == Toward::Client && self.pending.is_next_simple() {
            self.respond_simply(chunk.seen(), out);
            return Ok(());
        }
        let may_start =
            if toward == Toward::Server { start::may_be_request } else { start::may_be_response };
        let mut partial = std::mem::take(&mut self.side(toward).buffers.line);
        // Checking the chunk first avoids copying the bytes of other protocols.
        let is_new = partial.is_empty();
        let is_plausible = (!is_new || may_start(chunk.seen()))
            && match chunk.read_line(&mut partial) {
                Ok(Some(line)) => {
                    let is_start = (is_new || may_start(line))
                        && (start::is_blank(line) || self.start_line(line, call, out));
                    partial.clear();
                    is_start
                }
                unended => {
                    let unended = unended.map(drop);
                    may_start(&partial) && unended.map(|()| true)?
                }
            };
        self.side(toward).buffers.line = partial;
        if is_plausible {
            return Ok(());
        }
        *chunk = whole;
        if matches!(self.side(toward).stage, Stage::StartLine) {
            // These bytes after a message are malformed, so the next call must not count as the first.
            self.side(toward).skipped = SkippedCalls::More;
        }
        self.skip(chunk, call, out)
    }

    /// Gives whether `line` starts a message.
    fn start_line(&mut self, line: &[u8], call: CallInfo, out: &mut Out<'_>) -> bool {
        if call.toward == Toward::Client {
            let Some(status) = start::status(line) else { return false };
            self.responses.buffers.start_headers(out.wants(Detail::Headers));
            self.responses.stage = Stage::Inside(Rest::new(self.respond(status, call, out)));
        } else if start::is_http_2_preface(line) && self.recognised == Recognised::Nothing {
            self.recognised = Recognised::Preface;
            (self.requests.stage, self.responses.stage) = (Stage::Over, Stage::Over);
            return true;
        } else if start::is_http_2_preface(line) {
            self.lose_both(Missing::Protocol, out);
        } else {
            let is_placed =
                call.origin == Origin::Seen || !matches!(self.requests.stage, Stage::Seeking);
            let request = start::request(line).filter(|request| is_placed || request.is_usual());
            let Some(request) = request else { return false };
            self.pending.begin(&request);
            self.requests
                .buffers
                .start_headers(out.wants(Detail::Headers) || out.wants(Detail::Host));
            if request.is_simple {
                self.end_headers(Toward::Server, out);
                self.end_message(AfterMessage::Nothing, call, out);
                return true;
            }
            self.requests.stage = Stage::Inside(Rest::new(Expected::Request));
        }
        let own =
            if call.toward == Toward::Client { Recognised::Response } else { Recognised::Request };
        self.recognised = self.recognised.max(own);
        true
    }

    fn respond(&mut self, status: u16, call: CallInfo, out: &mut Out<'_>) -> Expected {
        if !is_final(status) {
            return Expected::Nothing;
        }
        let Side { stage, skipped, .. } = &self.requests;
        // With status 400 the server agrees that the bytes were not a request.
        if self.pending.is_empty() && status != 400 {
            let is_tail = skipped.may_hide_messages(call);
            match stage {
                // A client whose body was refused has left it out, and asked again.
                Stage::Inside(rest) if rest.is_in_body() => {
                    self.lose(Toward::Server, Missing::Protocol, out)
                }
                Stage::Seeking if *skipped != SkippedCalls::Nothing && !is_tail => {
                    out.doubt(REQUEST, Missing::Protocol)
                }
                _ => {}
            }
        }
        self.pending.respond(status.into(), out)
    }

    /// A response of HTTP/0.9 is only a body, unless the server refuses that version.
    fn respond_simply(&mut self, first: &[u8], out: &mut Out<'_>) {
        let refusal = start::status(first).filter(|&status| status == 400);
        self.pending.respond(refusal.map_or(Value::Unknown(Missing::Protocol), Value::from), out);
        self.pending.end_response_headers(Some(&[]), out);
        self.responses.stage = Stage::Over;
    }

    fn end_message(&mut self, sequel: AfterMessage, call: CallInfo, out: &mut Out<'_>) {
        if call.toward == Toward::Client && self.pending.is_responding() {
            match sequel {
                AfterMessage::Nothing | AfterMessage::Http2 => {}
                AfterMessage::Unknown => self.pending.end_response(None, out),
                _ => self.pending.end_response(Some(Ending::Complete), out),
            }
        }
        match sequel {
            AfterMessage::Message => self.side(call.toward).stage = Stage::StartLine,
            AfterMessage::Nothing => self.side(call.toward).stage = Stage::Over,
            AfterMessage::Unknown => {
                self.responses = Side { skipped: SkippedCalls::More, ..Side::default() }
            }
            AfterMessage::Tunnel | AfterMessage::WebSocket => {
                self.open_tunnel(sequel == AfterMessage::WebSocket)
            }
            AfterMessage::Http2 => {
                self.switch = Some(http2::upgrade(&self.pending.responding_to()))
            }
        }
        if call.toward == Toward::Server {
            self.pending.end(out);
            if let Stage::Lost(cause) = self.responses.stage {
                self.pending.abandon(out);
                // In a client, the read of the response can have come before this write's event.
                if !call.is_server {
                    out.doubt_each(ANSWERS, cause);
                }
            }
        }
    }

    /// Starts a new conversation inside a tunnel. The client may have begun it without waiting for the
    /// response.
    fn open_tunnel(&mut self, is_websocket: bool) {
        let skipped = if is_websocket { SkippedCalls::More } else { SkippedCalls::Nothing };
        self.responses = Side { skipped, ..Side::default() };
        if self.is_idle() && self.requests.buffers.line.is_empty() {
            self.requests = Side::default();
        }
        self.recognised =
            if self.pending.is_empty() { Recognised::Nothing } else { Recognised::Request };
        self.is_websocket = is_websocket;
        self.switch = Some(ProtocolSwitch::Tunnel);
    }
}

/// Whether a response with this status answers its request.
fn is_final(status: u16) -> bool {
    status >= 200 || status == 101
}

//! HTTP/1.0 and 1.1: where each message starts and ends, and which request a response answers.

use std::collections::VecDeque;

use super::{Chunk, Out, Reader, Toward};
use crate::event::MessageKind::{HttpRequest, HttpResponse};
use crate::event::{MessageKind, Missing, Value};

pub(super) const KINDS: [MessageKind; 2] = [HttpRequest, HttpResponse];

const STATUS_LINE: &[u8] = b"HTTP/1.";
const HTTP_2: &[u8] = b"PRI * HTTP/2";
const METHOD_LIMIT: usize = 24;

#[derive(Debug, Default)]
pub(super) struct Http {
    requests: Side,
    responses: Side,
    /// The requests that have begun and have no response, oldest first.
    pending: VecDeque<Request>,
    pending_size: usize,
    count: u64,
    /// Whether the connection was seen to begin.
    pub(super) is_whole: bool,
    has_responded: bool,
    /// Whether the client has sent something that was no request.
    has_skipped: bool,
}

#[derive(Debug)]
struct Request {
    method: Box<str>,
    target: Box<str>,
    number: u64,
    is_emitted: bool,
}

#[derive(Debug, Default)]
struct Side {
    stage: Stage,
    line: Vec<u8>,
    /// What the headers so far say of the body.
    body: Body,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// Waiting for a call that starts with a message.
    #[default]
    Seeking,
    /// Likewise, in a response whose end could not be seen.
    Adrift,
    StartLine,
    Headers,
    /// After the headers of a response to an unknown request, which may have been a HEAD.
    Unsure,
    Body(u64),
    ChunkSize,
    /// With the line break after it.
    Chunk(u64),
    Trailers,
    /// No message can follow.
    Over,
    /// Any message can.
    Blind(Missing),
}

#[derive(Clone, Copy, Debug, Default)]
struct Body {
    length: Option<u64>,
    is_chunked: bool,
    answers: Answer,
}

/// What a response's status and request say of what follows its headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Answer {
    #[default]
    Plain,
    Empty,
    Unknown,
    /// The connection goes on in another protocol.
    Switch,
    SwitchToHttp2,
}

/// How far a start line has come.
enum Start {
    Partial,
    Whole(Answer),
    Other,
}

impl Reader for Http {
    fn read(&mut self, chunk: &mut Chunk<'_>, toward: Toward, may_wait: bool, out: &mut Out<'_>) {
        let may_wait = may_wait && !self.has_skipped && (self.is_whole || self.count > 0);
        while !chunk.is_empty() {
            let is_unasked = self.pending.is_empty()
                && matches!(self.responses.stage, Stage::Seeking | Stage::StartLine);
            if may_wait
                && is_unasked
                && !chunk.seen().is_empty()
                && agrees(chunk.seen(), STATUS_LINE)
            {
                return;
            }
            let step = self.step(chunk, toward, out);
            if step != Ok(true) {
                step.err().into_iter().for_each(|cause| self.lose(toward, cause, out));
                chunk.skip(u64::MAX);
            }
        }
    }
}

impl Http {
    pub(super) fn has_spoken(&self) -> bool {
        self.count > 0 || self.has_responded
    }

    pub(super) fn heap_size(&self) -> usize {
        self.pending_size + self.requests.line.capacity() + self.responses.line.capacity()
    }

    /// Reads on, and gives whether the rest of the call is worth reading.
    fn step(
        &mut self,
        chunk: &mut Chunk<'_>,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<bool, Missing> {
        let stage = self.side(toward).stage;
        match stage {
            Stage::Over => Ok(false),
            Stage::Blind(cause) => {
                out.doubt(kind(toward), cause);
                Ok(false)
            }
            // Until the client asks again, this can only be more of the body.
            Stage::Adrift if self.pending.is_empty() && self.requests.stage == Stage::StartLine => {
                Ok(false)
            }
            // So is most of what sendfile sends on a connection that is older than the attach.
            Stage::Seeking | Stage::Adrift
                if chunk.is_spliced
                    && toward == Toward::Client
                    && !self.is_whole
                    && self.pending.is_empty() =>
            {
                Ok(false)
            }
            Stage::Seeking | Stage::Adrift | Stage::StartLine => self.start(chunk, toward, out),
            _ => self.go_on(chunk, toward, out).map(|()| true),
        }
    }

    fn side(&mut self, toward: Toward) -> &mut Side {
        match toward {
            Toward::Server => &mut self.requests,
            Toward::Client => &mut self.responses,
        }
    }

    /// It is not known where the next message starts.
    fn lose(&mut self, toward: Toward, cause: Missing, out: &mut Out<'_>) {
        let is_inside = !matches!(
            self.side(toward).stage,
            Stage::Seeking | Stage::Adrift | Stage::StartLine | Stage::Unsure
        );
        let stage = if toward == Toward::Client
            && is_inside
            && self.pending.is_empty()
            && self.requests.stage == Stage::StartLine
        {
            Stage::Adrift
        } else {
            out.doubt(kind(toward), cause);
            Stage::Blind(cause)
        };
        *self.side(toward) = Side { stage, ..Side::default() };
    }

    /// Reads on in a start line, and gives whether the rest of the call is worth reading.
    fn start(
        &mut self,
        chunk: &mut Chunk<'_>,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<bool, Missing> {
        let (mut line, whole_call) = (std::mem::take(&mut self.side(toward).line), *chunk);
        let is_resumed = !line.is_empty();
        let is_read = is_resumed || may_start(chunk.seen(), toward);
        let read = if is_read { chunk.read_line(&mut line) } else { Ok(false) };
        let is_plausible = is_read && may_start(&line, toward);
        if is_plausible && line.starts_with(HTTP_2) {
            self.switch(Stage::Blind(Missing::Protocol), out);
            return Ok(false);
        }
        let is_complete = read == Ok(true);
        let start = match toward {
            _ if !is_plausible => Start::Other,
            _ if is_complete && line.trim_ascii().is_empty() => return Ok(true),
            Toward::Server => self.request_line(&line),
            Toward::Client => self.status_line(&line, is_complete, out),
        };
        match start {
            Start::Whole(answers) => {
                read?;
                line.clear();
                *self.side(toward) =
                    Side { stage: Stage::Headers, line, body: Body { answers, ..Body::default() } };
            }
            Start::Partial if !is_complete => {
                read?;
                self.side(toward).line = line;
            }
            // What was kept of an earlier call was no start after all, but this call may be one.
            _ if is_resumed && self.side(toward).stage == Stage::Seeking => *chunk = whole_call,
            _ if toward == Toward::Client && !self.pending.is_empty() => {
                return Err(Missing::Protocol);
            }
            _ => {
                self.has_skipped |= toward == Toward::Server;
                self.side(toward).stage = Stage::Seeking;
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn request_line(&mut self, line: &[u8]) -> Start {
        let mut request = httparse::Request::new(&mut []);
        let mut lenient = httparse::ParserConfig::default();
        let parsed = lenient
            .allow_multiple_spaces_in_request_line_delimiters(true)
            .parse_request(&mut request, line);
        match (parsed, request.method.zip(request.path).zip(request.version)) {
            (Err(_), _) => Start::Other,
            (_, Some(((method, target), _))) if line.ends_with(b"\n") => {
                self.count += 1;
                let request = Request {
                    method: method.into(),
                    target: target.into(),
                    number: self.count,
                    is_emitted: false,
                };
                self.pending_size += request.size();
                self.pending.push_back(request);
                Start::Whole(Answer::Plain)
            }
            _ => Start::Partial,
        }
    }

    fn status_line(&mut self, line: &[u8], is_complete: bool, out: &mut Out<'_>) -> Start {
        let mut response = httparse::Response::new(&mut []);
        let mut lenient = httparse::ParserConfig::default();
        // The status is all that matters, whatever is wrong with the words after it.
        let parsed = lenient
            .allow_multiple_spaces_in_response_status_delimiters(true)
            .parse_response(&mut response, line);
        match response.code {
            Some(status) if is_complete => Start::Whole(self.respond(status, out)),
            None if parsed.is_err() => Start::Other,
            _ => Start::Partial,
        }
    }

    fn respond(&mut self, status: u16, out: &mut Out<'_>) -> Answer {
        self.has_responded = true;
        if status < 200 && status != 101 {
            return Answer::Empty;
        }
        let Some(mut request) = self.pending.pop_front() else {
            if self.has_skipped && status != 400 {
                out.doubt(HttpRequest, Missing::Protocol);
            }
            let unknown = Value::Unknown(Missing::Field);
            out.emit(HttpResponse, &[status.into(), unknown, unknown, unknown]);
            return answer(status, None);
        };
        self.pending_size -= request.size();
        // A server can answer before it has read the whole request.
        request.emit(out);
        let Request { method, target, number, .. } = &request;
        out.emit(
            HttpResponse,
            &[status.into(), (&**method).into(), (&**target).into(), (*number).into()],
        );
        answer(status, Some(method))
    }

    /// Reads on in the headers or the body.
    fn go_on(
        &mut self,
        chunk: &mut Chunk<'_>,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let side = self.side(toward);
        side.stage = match side.stage {
            Stage::Body(left) => body(chunk.skip(left)),
            Stage::Chunk(left) => match chunk.skip(left) {
                0 => Stage::ChunkSize,
                left => Stage::Chunk(left),
            },
            Stage::Unsure if chunk.blindness().is_none() && agrees(chunk.seen(), STATUS_LINE) => {
                return Err(Missing::Beginning);
            }
            Stage::Unsure => side.body.stage(toward),
            stage if !chunk.read_line(&mut side.line)? => stage,
            _ => side.after_line(toward)?,
        };
        match (side.stage, side.body.answers) {
            (Stage::StartLine, _) if toward == Toward::Server => {
                self.pending.back_mut().into_iter().for_each(|request| request.emit(out))
            }
            (Stage::Over, Answer::Switch) => self.switch(Stage::Over, out),
            (Stage::Over, Answer::SwitchToHttp2) => {
                self.switch(Stage::Blind(Missing::Protocol), out)
            }
            _ => {}
        }
        Ok(())
    }

    fn switch(&mut self, stage: Stage, out: &mut Out<'_>) {
        (self.requests.stage, self.responses.stage) = (stage, stage);
        if let Stage::Blind(cause) = stage {
            for kind in KINDS {
                out.doubt(kind, cause);
            }
        }
    }
}

impl Side {
    fn after_line(&mut self, toward: Toward) -> Result<Stage, Missing> {
        let is_blank = self.line.trim_ascii().is_empty();
        let stage = match self.stage {
            Stage::ChunkSize => {
                match httparse::parse_chunk_size(&[self.line.trim_ascii_end(), b"\r\n"].concat()) {
                    Ok(httparse::Status::Complete((_, 0))) => Stage::Trailers,
                    Ok(httparse::Status::Complete((_, size))) => {
                        Stage::Chunk(size.saturating_add(2))
                    }
                    _ => return Err(Missing::Protocol),
                }
            }
            Stage::Headers if !is_blank => self.body.note(&self.line).map(|()| Stage::Headers)?,
            Stage::Headers => match self.body.answers {
                Answer::Plain => self.body.stage(toward),
                Answer::Unknown if self.body.stage(toward) != Stage::StartLine => Stage::Unsure,
                Answer::Empty | Answer::Unknown => Stage::StartLine,
                Answer::Switch | Answer::SwitchToHttp2 => Stage::Over,
            },
            _ if is_blank => Stage::StartLine,
            stage => stage,
        };
        self.line.clear();
        Ok(stage)
    }
}

impl Body {
    fn note(&mut self, header: &[u8]) -> Result<(), Missing> {
        let Some(colon) = memchr::memchr(b':', header) else { return Ok(()) };
        let is = |name: &str| header[..colon].eq_ignore_ascii_case(name.as_bytes());
        let value = header[colon + 1..].trim_ascii();
        if is("content-length") {
            let length = str::from_utf8(value).ok().and_then(|digits| digits.parse().ok());
            self.length = Some(length.ok_or(Missing::Protocol)?);
        } else if is("transfer-encoding") {
            self.is_chunked = value.to_ascii_lowercase().ends_with(b"chunked");
        } else if is("upgrade") && self.answers == Answer::Switch && value.starts_with(b"h2") {
            self.answers = Answer::SwitchToHttp2;
        }
        Ok(())
    }

    /// How a body with these headers begins.
    fn stage(self, toward: Toward) -> Stage {
        match (self.length, toward) {
            _ if self.is_chunked => Stage::ChunkSize,
            (None, Toward::Client) => Stage::Over,
            (length, _) => body(length.unwrap_or(0)),
        }
    }
}

impl Request {
    fn size(&self) -> usize {
        size_of::<Self>() + self.method.len() + self.target.len()
    }

    fn emit(&mut self, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.is_emitted, true) {
            out.emit(
                HttpRequest,
                &[(&*self.method).into(), (&*self.target).into(), self.number.into()],
            );
        }
    }
}

fn kind(toward: Toward) -> MessageKind {
    KINDS[usize::from(toward == Toward::Client)]
}

fn body(left: u64) -> Stage {
    if left == 0 { Stage::StartLine } else { Stage::Body(left) }
}

fn answer(status: u16, method: Option<&str>) -> Answer {
    match (status, method) {
        (101, _) | (200..300, Some("CONNECT")) => Answer::Switch,
        (204 | 304, _) | (_, Some("HEAD")) => Answer::Empty,
        (_, None) => Answer::Unknown,
        _ => Answer::Plain,
    }
}

/// Whether the shorter of the two starts the other.
fn agrees(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.iter().zip(prefix).all(|(left, right)| left == right)
}

/// A quick look, which spares other protocols' bytes a copy. Empty lines may precede a message.
fn may_start(bytes: &[u8], toward: Toward) -> bool {
    let mut method = bytes.iter().take(METHOD_LIMIT).take_while(|&&byte| byte != b' ');
    match toward {
        _ if agrees(bytes, b"\r\n") || bytes.starts_with(b"\n") => true,
        Toward::Server => {
            bytes[0].is_ascii_uppercase()
                && method.all(|&byte| byte.is_ascii_uppercase() || byte == b'-' || byte == b'_')
        }
        Toward::Client => agrees(bytes, STATUS_LINE),
    }
}

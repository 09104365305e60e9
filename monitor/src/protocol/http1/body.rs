//! The headers and the body of one message, as far as they say where it ends.

use super::start::{is_blank, may_be_response};
use crate::event::Missing;
use crate::protocol::chunk::Chunk;

/// What the start line implies about the bytes after the headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expected {
    Request,
    Response,
    Nothing,
    /// A response to a request that was not seen, which may have been a HEAD or a CONNECT.
    Unknown,
    Tunnel,
}

/// What follows a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AfterMessage {
    Message,
    /// The body lasts until the connection ends.
    Nothing,
    /// Either a body that lasts until the connection ends, or a tunnel.
    Unknown,
    Tunnel,
    WebSocket,
    Http2,
}

/// What is left of a message after its start line.
#[derive(Debug)]
pub(super) struct Rest {
    expected: Expected,
    part: MessagePart,
    /// The header that is being read, which a line that starts with a space continues.
    header: Vec<u8>,
    length: Option<u64>,
    coding: Coding,
    upgrade: AfterMessage,
}

/// The part of a message that is being read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum MessagePart {
    Headers,
    /// After the headers of a response that may or may not have a body.
    Unsure,
    Body(u64),
    ChunkSize,
    /// The bytes left in a chunk, counting the two of the line break after it.
    Chunk(u64),
    Trailers,
    Done(AfterMessage),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Coding {
    Identity,
    Chunked,
    Other,
}

const LENGTH: &[u8] = b"content-length";
const CODING: &[u8] = b"transfer-encoding";
const UPGRADE: &[u8] = b"upgrade";

impl Rest {
    pub(super) fn new(expected: Expected) -> Self {
        Self {
            expected,
            part: MessagePart::Headers,
            header: Vec::new(),
            length: None,
            coding: Coding::Identity,
            upgrade: AfterMessage::Tunnel,
        }
    }

    /// Whether the next byte is known to belong to this message, and no tunnel can follow the message.
    pub(super) fn is_certain(&self) -> bool {
        match self.part {
            MessagePart::Headers => matches!(self.expected, Expected::Request | Expected::Response),
            part => part != MessagePart::Unsure,
        }
    }

    pub(super) fn is_in_body(&self) -> bool {
        self.part != MessagePart::Headers
    }

    pub(super) fn heap_size(&self) -> usize {
        self.header.capacity()
    }

    /// Reads on, and gives what follows if the message has ended. `line` holds an unfinished line.
    pub(super) fn read(
        &mut self,
        chunk: &mut Chunk<'_>,
        line: &mut Vec<u8>,
    ) -> Result<Option<AfterMessage>, Missing> {
        self.part = match self.part {
            MessagePart::Body(left) => body(chunk.skip(left)),
            MessagePart::Chunk(left @ 3..) => MessagePart::Chunk(chunk.skip(left - 2) + 2),
            MessagePart::Chunk(left) => {
                let is_bare = chunk.seen().starts_with(b"\n");
                match chunk.skip(if is_bare { 1 } else { left }) {
                    0 => MessagePart::ChunkSize,
                    left => MessagePart::Chunk(left),
                }
            }
            MessagePart::Unsure if !chunk.is_spliced && may_be_response(chunk.seen()) => {
                return Err(chunk.missing().unwrap_or(Missing::Beginning));
            }
            MessagePart::Unsure => self.body(),
            part if !chunk.read_line(line)? => part,
            _ => {
                let part = self.after_line(line)?;
                line.clear();
                part
            }
        };
        Ok(if let MessagePart::Done(sequel) = self.part { Some(sequel) } else { None })
    }

    fn after_line(&mut self, line: &[u8]) -> Result<MessagePart, Missing> {
        Ok(match self.part {
            MessagePart::ChunkSize => {
                match httparse::parse_chunk_size(&[line.trim_ascii_end(), b"\r\n"].concat()) {
                    Ok(httparse::Status::Complete((_, size))) if !is_blank(line) => {
                        if size == 0 {
                            MessagePart::Trailers
                        } else {
                            MessagePart::Chunk(size.saturating_add(2))
                        }
                    }
                    _ => return Err(Missing::Protocol),
                }
            }
            MessagePart::Headers if is_blank(line) => {
                self.end_header()?;
                self.after_headers()
            }
            MessagePart::Headers => {
                self.header_line(line)?;
                MessagePart::Headers
            }
            _ if is_blank(line) => MessagePart::Done(AfterMessage::Message),
            part => part,
        })
    }

    /// Takes one line of the headers. Only `Content-Length`, `Transfer-Encoding` and `Upgrade` are kept.
    fn header_line(&mut self, line: &[u8]) -> Result<(), Missing> {
        let matters = if matches!(line, [b' ' | b'\t', ..]) {
            !self.header.is_empty()
        } else {
            self.end_header()?;
            let name = split_header(line).0;
            [LENGTH, CODING, UPGRADE].iter().any(|known| name.eq_ignore_ascii_case(known))
        };
        if matters {
            self.header.extend(line.iter().map(u8::to_ascii_lowercase));
        }
        Ok(())
    }

    fn end_header(&mut self) -> Result<(), Missing> {
        let (name, value) = split_header(&self.header);
        let mut items = value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
        match (name, value) {
            (LENGTH, _) => {
                for item in items {
                    let length = str::from_utf8(item).ok().and_then(|digits| digits.parse().ok());
                    if length.is_none() || self.length.is_some() && self.length != length {
                        return Err(Missing::Protocol);
                    }
                    self.length = length;
                }
            }
            (CODING, _) => match items.next_back() {
                Some(b"chunked") => self.coding = Coding::Chunked,
                Some(b"identity" | b"") | None => {}
                Some(_) => self.coding = Coding::Other,
            },
            (UPGRADE, b"websocket") => self.upgrade = AfterMessage::WebSocket,
            (UPGRADE, [b'h', b'2', ..]) => self.upgrade = AfterMessage::Http2,
            _ => {}
        }
        self.header.clear();
        Ok(())
    }

    fn after_headers(&self) -> MessagePart {
        match (self.expected, self.body()) {
            (Expected::Nothing, _) => MessagePart::Done(AfterMessage::Message),
            (Expected::Tunnel, _) => MessagePart::Done(self.upgrade),
            (Expected::Unknown, MessagePart::Done(AfterMessage::Nothing)) => {
                MessagePart::Done(AfterMessage::Unknown)
            }
            (Expected::Unknown, MessagePart::Body(_) | MessagePart::ChunkSize) => {
                MessagePart::Unsure
            }
            (_, part) => part,
        }
    }

    /// How a body with these headers begins.
    fn body(&self) -> MessagePart {
        match (self.coding, self.length) {
            (Coding::Chunked, _) => MessagePart::ChunkSize,
            (_, length) if self.expected == Expected::Request => body(length.unwrap_or(0)),
            (Coding::Identity, Some(length)) => body(length),
            _ => MessagePart::Done(AfterMessage::Nothing),
        }
    }
}

fn body(left: u64) -> MessagePart {
    if left == 0 { MessagePart::Done(AfterMessage::Message) } else { MessagePart::Body(left) }
}

fn split_header(header: &[u8]) -> (&[u8], &[u8]) {
    let Some(colon) = memchr::memchr(b':', header) else { return (&[], &[]) };
    (header[..colon].trim_ascii_end(), header[colon + 1..].trim_ascii())
}

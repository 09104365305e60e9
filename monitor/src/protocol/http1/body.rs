//! The headers and the body of one message, as far as they say where it ends.

use smallvec::SmallVec;

use super::start::{is_blank, may_be_response};
use crate::event::Missing;
use crate::protocol::chunk::{Chunk, decimal};
use crate::protocol::http::list_header;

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
    /// Which header is being read, if it matters. A line that starts with a space continues it.
    header: Option<Header>,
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

/// The headers that say where a message ends.
#[derive(Clone, Copy, Debug)]
enum Header {
    ContentLength,
    TransferEncoding,
    Upgrade,
}

const CONTENT_LENGTH: &[u8; 14] = b"content-length";
const TRANSFER_ENCODING: &[u8; 17] = b"transfer-encoding";
const UPGRADE: &[u8; 7] = b"upgrade";

impl Header {
    const ALL: [Self; 3] = [Self::ContentLength, Self::TransferEncoding, Self::Upgrade];

    /// The name, and the position of a letter in it that common headers with its initial do not share.
    #[inline]
    fn name(self) -> (&'static [u8], usize) {
        match self {
            Self::ContentLength => (CONTENT_LENGTH, 8),
            Self::TransferEncoding => (TRANSFER_ENCODING, 1),
            Self::Upgrade => (UPGRADE, 1),
        }
    }

    /// Whether a line that starts with these bytes is certain to be another header, and not a blank line
    /// or the rest of a header.
    #[inline]
    fn is_other(start: &[u8; 9]) -> bool {
        let may_be = |header: Self| {
            let (name, telling) = header.name();
            start[0] | 0x20 == name[0] && start[telling] | 0x20 == name[telling]
        };
        start[0] > b' ' && !Self::ALL.into_iter().any(may_be)
    }

    /// The header that `line` starts, if it is one of these, and the line after the colon.
    #[inline]
    fn of(line: &[u8]) -> Option<(Self, &[u8])> {
        // With a name of a fixed length, the compiler compares all its letters at once.
        #[inline]
        fn after<'a, const LEN: usize>(name: &[u8; LEN], line: &'a [u8]) -> Option<&'a [u8]> {
            let (start, rest) = line.split_first_chunk::<LEN>()?;
            let value = rest.trim_ascii_start().strip_prefix(b":")?;
            (start.map(|byte| byte.to_ascii_lowercase()) == *name).then_some(value)
        }
        Some(match line.first()? {
            b'c' | b'C' => (Self::ContentLength, after(CONTENT_LENGTH, line)?),
            b't' | b'T' => (Self::TransferEncoding, after(TRANSFER_ENCODING, line)?),
            b'u' | b'U' => (Self::Upgrade, after(UPGRADE, line)?),
            _ => return None,
        })
    }
}

/// The memory that one direction reuses from message to message.
#[derive(Debug, Default)]
pub(super) struct Buffers {
    /// The start of a line whose end has yet to come.
    pub(super) line: Vec<u8>,
    /// The value of the [`Header`] that is being read.
    value: Vec<u8>,
    /// The message's headers so far, as the bytes of a list, if they are wanted.
    pub(super) headers: Option<Vec<u8>>,
}

impl Buffers {
    pub(super) fn heap_size(&self) -> usize {
        self.line.capacity()
            + self.value.capacity()
            + self.headers.as_ref().map_or(0, Vec::capacity)
    }

    #[inline]
    pub(super) fn start_headers(&mut self, are_wanted: bool) {
        if are_wanted {
            self.headers.get_or_insert_default().clear();
        } else {
            self.headers = None;
        }
    }
}

impl Rest {
    pub(super) fn new(expected: Expected) -> Self {
        Self {
            expected,
            part: MessagePart::Headers,
            header: None,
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

    /// Whether this response, whose request was not seen, may or may not end with its headers.
    pub(super) fn may_have_ended(&self) -> bool {
        matches!(self.part, MessagePart::Unsure | MessagePart::Done(AfterMessage::Unknown))
    }

    pub(super) fn is_in_body(&self) -> bool {
        self.part != MessagePart::Headers
    }

    /// Reads on, and gives what follows if the message has ended.
    pub(super) fn read(
        &mut self,
        chunk: &mut Chunk<'_>,
        Buffers { line, value, headers }: &mut Buffers,
    ) -> Result<Option<AfterMessage>, Missing> {
        self.part = match self.part {
            MessagePart::Body(left) => body(chunk.skip(left)),
            MessagePart::Chunk(left @ 3..) => MessagePart::Chunk(chunk.skip(left - 2) + 2),
            // The chunk has ended in a bare newline, which may not have been captured.
            MessagePart::Chunk(1) if chunk.seen().first().is_some_and(|&byte| byte != b'\n') => {
                MessagePart::ChunkSize
            }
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
            MessagePart::Headers => {
                match self.read_headers(chunk, line, value, headers.as_mut())? {
                    // A short body is usually in the same call.
                    MessagePart::Body(len) if chunk.is_whole() => body(chunk.skip(len)),
                    part => part,
                }
            }
            part => match chunk.read_line(line)? {
                Some(whole) => {
                    let next = after_line(part, whole)?;
                    line.clear();
                    next
                }
                None => part,
            },
        };
        Ok(if let MessagePart::Done(sequel) = self.part { Some(sequel) } else { None })
    }

    /// Reads headers until they end, or `chunk` does.
    fn read_headers(
        &mut self,
        chunk: &mut Chunk<'_>,
        partial: &mut Vec<u8>,
        value: &mut Vec<u8>,
        mut list: Option<&mut Vec<u8>>,
    ) -> Result<MessagePart, Missing> {
        loop {
            if partial.is_empty() && self.header.is_none() && list.is_none() {
                chunk.skip_lines(Header::is_other);
            }
            let Some(line) = chunk.read_line(partial)? else { return Ok(MessagePart::Headers) };
            let is_last = is_blank(line);
            if let Some(list) = &mut list {
                list_line(list, line);
            }
            if matches!(line, [b' ' | b'\t', ..]) {
                value.extend_from_slice(if self.header.is_some() { line } else { &[] });
            } else {
                if let Some(header) = self.header.take() {
                    self.end_header(header, value)?;
                }
                if let Some((header, start)) = Header::of(line) {
                    self.header = Some(header);
                    value.clear();
                    value.extend_from_slice(start);
                }
            }
            partial.clear();
            if is_last {
                return Ok(self.after_headers());
            }
        }
    }

    /// Takes the whole `value` of a header.
    fn end_header(&mut self, header: Header, value: &mut [u8]) -> Result<(), Missing> {
        if let (Header::ContentLength, None) = (header, self.length) {
            self.length = decimal(value.trim_ascii());
            if self.length.is_some() {
                return Ok(());
            }
        }
        value.make_ascii_lowercase();
        let value = value.trim_ascii();
        let mut items = value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
        match (header, value) {
            (Header::ContentLength, _) => {
                for length in items.map(decimal) {
                    if length.is_none() || self.length.is_some() && self.length != length {
                        return Err(Missing::Protocol);
                    }
                    self.length = length;
                }
            }
            (Header::TransferEncoding, _) => match items.next_back() {
                Some(b"chunked") => self.coding = Coding::Chunked,
                Some(b"identity" | b"") | None => {}
                Some(_) => self.coding = Coding::Other,
            },
            (Header::Upgrade, b"websocket") => self.upgrade = AfterMessage::WebSocket,
            (Header::Upgrade, [b'h', b'2', ..]) => self.upgrade = AfterMessage::Http2,
            (Header::Upgrade, _) => {}
        }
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

/// Adds a line of the headers to their `list`.
fn list_line(list: &mut Vec<u8>, line: &[u8]) {
    if matches!(line, [b' ' | b'\t', ..]) {
        if list.pop().is_some() {
            list.push(b' ');
            list.extend(line.trim_ascii().iter().filter(|&&byte| byte != 0).chain(&[0]));
        }
    } else if let Some(colon) = memchr::memchr(b':', line) {
        list_header(list, line[..colon].trim_ascii_end(), line[colon + 1..].trim_ascii());
    }
}

fn body(left: u64) -> MessagePart {
    if left == 0 { MessagePart::Done(AfterMessage::Message) } else { MessagePart::Body(left) }
}

/// What follows `line`, which is a chunk's size or a trailer.
fn after_line(part: MessagePart, line: &[u8]) -> Result<MessagePart, Missing> {
    if part != MessagePart::ChunkSize {
        return Ok(if is_blank(line) { MessagePart::Done(AfterMessage::Message) } else { part });
    }
    let mut ended = SmallVec::<[u8; 32]>::from_slice(line.trim_ascii_end());
    ended.extend_from_slice(b"\r\n");
    match httparse::parse_chunk_size(&ended) {
        _ if is_blank(line) => Err(Missing::Protocol),
        Ok(httparse::Status::Complete((_, 0))) => Ok(MessagePart::Trailers),
        Ok(httparse::Status::Complete((_, size))) => Ok(MessagePart::Chunk(size.saturating_add(2))),
        _ => Err(Missing::Protocol),
    }
}

//! HTTP/2, and gRPC on top of it: follows the frames of both directions, and the streams that they make up.

mod frame;
mod grpc;
mod head;
mod hpack;
#[cfg(test)]
mod sample;
mod stream;
mod streams;
#[cfg(test)]
mod tests;
mod windows;

pub(super) use grpc::{ALL as GRPC, KINDS as GRPC_KINDS};

use super::chunk::agrees;
use super::framing::{Extent, Frame, FrameParser, Framed, Recognition};
use super::http::{self, CANCEL, END, Exchange, REQUEST, RESPONSE};
use super::kinds::MessageKinds;
use super::output::Out;
use super::parser::{CallInfo, Claim, Origin, ProtocolSwitch, Toward};
use super::registry::{Protocol, Transport};
use super::subscription::Detail;
use crate::event::Missing;
use frame::{HEADER_LEN, Header, PREFACE, without_reserved_bit};
use grpc::Interruption;
use head::Head;
use hpack::{StringDecoder, Table};
use stream::Stream;
use streams::Streams;
use windows::Windows;

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "http2",
    transports: &[Transport::Stream],
    kinds: Http2::KINDS,
    may_be_inside: |_| true,
    new: |_| Box::<FrameParser<Http2>>::default(),
    #[cfg(test)]
    sample: |_| sample::sample(),
};

/// As much of a client's first bytes as tells them from a request of HTTP/1.
pub(super) const PREFACE_START: &[u8] = b"PRI * HTTP/2";

/// The most bytes of a block of headers, or of a frame of data, that are read.
const READ_LIMIT: usize = 1 << 20;

/// The switch from HTTP/1, whose `exchange` is answered on the first stream.
pub(super) fn upgrade(exchange: &Exchange<'_>) -> ProtocolSwitch {
    let number = exchange.number.as_int::<u64>().unwrap_or(1);
    let mut state = State { earlier: number - 1, newest: 1, ..State::at_start() };
    state.streams.insert(1, Stream::upgraded(exchange, number));
    let http2 = Http2 {
        state: Some(state.into()),
        awaits_preface: true,
        claim: Claim::Certain,
        ..Http2::default()
    };
    ProtocolSwitch::To(PROTOCOL.name, Box::new(FrameParser::resuming(http2)))
}

/// A connection that may speak HTTP/2.
#[derive(Debug, Default)]
struct Http2 {
    /// Present from the first frame on. Most connections that are tried speak another protocol.
    state: Option<Box<State>>,
    awaits_preface: bool,
    claim: Claim,
    /// For each direction, whether bytes have been passed over that may hide frames.
    has_skipped: [bool; 2],
}

#[derive(Debug, Default)]
struct State {
    streams: Streams,
    /// The table of each direction, and the block of headers that goes on in its next frame.
    tables: [Table; 2],
    blocks: [Option<Block>; 2],
    /// The server's latest headers.
    head: Head,
    strings: StringDecoder,
    windows: Windows,
    /// The ids of the first and the newest stream that were seen to open, or 0.
    first: u32,
    newest: u32,
    /// How many requests the connection had in HTTP/1 before the one on its first stream.
    earlier: u64,
    /// The last stream that the server will take, once it has said so.
    last_taken: Option<u32>,
    has_client_left: bool,
    /// Whether some stream has needed the bytes of its data.
    reads_data: bool,
}

#[derive(Debug)]
struct Block {
    first: Header,
    bytes: Vec<u8>,
    cut: Option<Missing>,
}

impl Framed for Http2 {
    const KINDS: MessageKinds =
        MessageKinds::of(&[REQUEST, RESPONSE, END, CANCEL]).union(grpc::ALL);
    const EITHER_WAY: MessageKinds = MessageKinds::of(&[END, CANCEL]).union(grpc::ANSWERS);
    const IS_DUPLEX: bool = true;

    fn recognise(&mut self, bytes: &[u8], call: CallInfo) -> Recognition {
        match call.toward {
            Toward::Server if agrees(bytes, PREFACE) && bytes.len() < PREFACE_START.len() => {
                Recognition::Incomplete
            }
            Toward::Server if agrees(bytes, PREFACE) => {
                (self.state, self.has_skipped) = (Some(State::at_start().into()), [false; 2]);
                (self.awaits_preface, self.claim) = (true, Claim::Certain);
                Recognition::Yes
            }
            Toward::Server if call.origin == Origin::Seen => Recognition::No,
            // A server starts with its settings.
            Toward::Client
                if call.origin == Origin::Seen
                    && bytes.get(3).is_some_and(|&kind| kind != frame::SETTINGS) =>
            {
                Recognition::No
            }
            _ => frame::recognise(bytes),
        }
    }

    fn pass_over(&mut self, _: &[u8], call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        match (self.claim.is_made(), call.origin) {
            (true, Origin::Seen) => return Err(Missing::Protocol),
            (true, _) => doubt_skipped(call.toward, out),
            (false, origin) => self.has_skipped[call.toward as usize] = origin != Origin::Seen,
        }
        Ok(())
    }

    fn header_len(&self, _: Toward) -> usize {
        HEADER_LEN
    }

    #[inline]
    fn extent(&self, header: &[u8], toward: Toward) -> Result<Extent, Missing> {
        if self.awaits_preface && toward == Toward::Server {
            let len = PREFACE.len() - HEADER_LEN;
            return PREFACE
                .starts_with(header)
                .then_some(Extent { len, needed: len })
                .ok_or(Missing::Protocol);
        }
        let header = Header::of(header).filter(|own| own.is_valid()).ok_or(Missing::Protocol)?;
        let reads_data = || self.state.as_ref().is_some_and(|state| state.reads_data);
        let needed = if header.kind != frame::DATA || reads_data() { READ_LIMIT } else { 0 };
        Ok(Extent { len: header.len, needed })
    }

    fn take(&mut self, frame: Frame<'_>, call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        if self.awaits_preface && call.toward == Toward::Server {
            self.awaits_preface = false;
            return if PREFACE[HEADER_LEN..].starts_with(frame.body) {
                Ok(())
            } else {
                Err(Missing::Protocol)
            };
        }
        let header = Header::of(&frame.header).ok_or(Missing::Protocol)?;
        self.state.get_or_insert_default().take(header, frame, call.toward, out)?;
        if header.kind == frame::HEADERS && self.claim != Claim::Certain {
            self.claim = Claim::Certain;
            let skipped = [Toward::Server, Toward::Client]
                .into_iter()
                .filter(|&own| self.has_skipped[own as usize]);
            skipped.for_each(|toward| doubt_skipped(toward, out));
        }
        Ok(())
    }

    fn is_unasked(&self, next: &[u8]) -> bool {
        self.state.as_ref().zip(Header::of(next)).is_some_and(|(state, header)| {
            state.first > 0 && header.stream > state.newest && header.stream % 2 == 1
        })
    }

    fn claim(&self) -> Claim {
        self.claim
    }

    fn owed(&self) -> MessageKinds {
        let has_streams = self.state.as_ref().is_some_and(|state| !state.streams.is_empty());
        http::ANSWERS.union(grpc::ANSWERS).only_if(has_streams)
    }

    fn is_held_up(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.windows.are_closed())
    }

    fn close(&mut self, out: &mut Out<'_>) {
        if let Some(state) = self.state.as_mut().filter(|_| self.claim.is_made()) {
            let has_left = state.has_client_left || out.has_client_left();
            let how = if has_left { Interruption::ByClient } else { Interruption::Dropped };
            state.streams.interrupt_after(0, how, out);
        }
    }

    fn heap_size(&self) -> usize {
        self.state.as_ref().map_or(0, |state| {
            let blocks = state.blocks.iter().flatten().map(|block| block.bytes.capacity());
            let tables = state.tables.iter().map(Table::heap_size);
            let own = size_of::<State>() + state.head.heap_size() + state.strings.heap_size();
            own + state.streams.heap_size() + blocks.chain(tables).sum::<usize>()
        })
    }
}

/// Reports that bytes which were passed over, inside a frame from before the attach, may have been followed
/// by other frames.
fn doubt_skipped(toward: Toward, out: &mut Out<'_>) {
    let own =
        if toward == Toward::Server { grpc::ALL.union(REQUEST.into()) } else { RESPONSE.into() };
    out.doubt_each(own.union(Http2::EITHER_WAY), Missing::Beginning);
}

impl State {
    fn at_start() -> Self {
        let tables = [Table::empty(), Table::empty()];
        Self { tables, windows: Windows::at_start(), first: 1, ..Self::default() }
    }

    fn take(
        &mut self,
        header: Header,
        frame: Frame<'_>,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        const REFUSED_STREAM: u32 = 7;
        let word = || frame.bytes(0).map(without_reserved_bit);
        let cut = frame.cut.or((frame.len > READ_LIMIT).then_some(Missing::Protocol));
        match (header.kind, toward, self.blocks[toward as usize].take()) {
            (frame::CONTINUATION, _, Some(mut block)) => {
                if block.cut.is_none() {
                    block.bytes.extend_from_slice(frame.body);
                    block.cut =
                        cut.or((block.bytes.len() > READ_LIMIT).then_some(Missing::Protocol));
                }
                if header.ends_headers() {
                    return self.take_block(block.first, (&block.bytes, block.cut), toward, out);
                }
                self.blocks[toward as usize] = Some(block);
            }
            (frame::CONTINUATION, ..) | (_, _, Some(_)) => return Err(Missing::Protocol),
            (frame::HEADERS | frame::PUSH_PROMISE, ..) if header.ends_headers() => {
                self.take_block(header, (header.content(frame)?, cut), toward, out)?
            }
            (frame::HEADERS | frame::PUSH_PROMISE, ..) => {
                let bytes = header.content(frame)?.to_vec();
                self.blocks[toward as usize] = Some(Block { first: header, bytes, cut });
            }
            (frame::DATA, ..) => {
                let data = if self.reads_data { header.content(frame)? } else { &[] };
                self.take_data(header, (data, cut), toward, out);
            }
            (frame::RST_STREAM, Toward::Server, _) => {
                self.streams.interrupt(header.stream, Interruption::ByClient, out)
            }
            (frame::RST_STREAM, Toward::Client, _) => {
                let how = match word()? {
                    REFUSED_STREAM => Interruption::Refused,
                    error => Interruption::Reset(error),
                };
                self.streams.interrupt(header.stream, how, out);
            }
            // A client that gives no error still awaits the answers to its open streams.
            (frame::GOAWAY, Toward::Server, _) => self.has_client_left |= frame.bytes(4)? != [0; 4],
            (frame::GOAWAY, Toward::Client, _) => {
                self.last_taken = Some(word()?);
                self.streams.interrupt_after(word()?, Interruption::Refused, out);
            }
            (frame::SETTINGS, Toward::Server, _) => self.windows.configure(frame.body),
            (frame::WINDOW_UPDATE, Toward::Server, _) => match self.streams.get(header.stream) {
                Some(stream) => stream.credit = stream.credit.saturating_add(word()?.into()),
                None if header.stream == 0 => self.windows.widen(word()?),
                None => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn number_of(&self, id: u32) -> u64 {
        self.earlier + u64::from(id.div_ceil(2))
    }

    /// Takes a whole block of headers, which began in the frame `first`.
    fn take_block(
        &mut self,
        first: Header,
        block: (&[u8], Option<Missing>),
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let (id, number, lists) =
            (first.stream, self.number_of(first.stream), out.wants(Detail::Headers));
        let table = &mut self.tables[toward as usize];
        if toward == Toward::Server && id > self.newest {
            let mut head = self.streams.spare_head();
            head.decode(block, table, toward, lists, &mut self.strings)?;
            if !head.is_trailers {
                (self.first, self.newest) = (if self.first == 0 { id } else { self.first }, id);
                let reads_calls = out.wanted().intersects(grpc::ALL);
                let stream = self.streams.insert(id, Stream::open(head, number, reads_calls, out));
                self.reads_data |= stream.reads_data(out);
            }
        } else {
            self.head.decode(block, table, toward, lists, &mut self.strings)?;
        }
        // A pushed response answers no request.
        if first.kind == frame::PUSH_PROMISE || id.is_multiple_of(2) {
            return Ok(());
        }
        let is_old = self.is_old(id);
        match (toward, self.streams.get(id)) {
            (Toward::Server, _) if self.last_taken.is_some_and(|last| id > last) => {
                self.streams.interrupt(id, Interruption::Refused, out)
            }
            (Toward::Server, Some(stream)) if first.ends_stream() => stream.end_request(out),
            (Toward::Server, _) => {}
            // The client has cancelled the stream, but the server has answered all the same.
            (Toward::Client, None) if !is_old => {
                Stream::unseen(number).take_head(&self.head, false, out)
            }
            (Toward::Client, stream) => {
                let stream = match stream {
                    Some(stream) => stream,
                    None => self.streams.insert(id, Stream::unseen(number)),
                };
                stream.take_head(&self.head, first.ends_stream(), out);
                if first.ends_stream() {
                    stream.finish(Some(&self.head), out);
                    self.streams.remove(id);
                }
            }
        }
        Ok(())
    }

    /// Whether the stream was opened before the attach.
    fn is_old(&self, id: u32) -> bool {
        (self.first == 0 || id < self.first) && id % 2 == 1
    }

    fn take_data(
        &mut self,
        header: Header,
        data: (&[u8], Option<Missing>),
        toward: Toward,
        out: &mut Out<'_>,
    ) {
        let id = header.stream;
        if toward == Toward::Client && self.is_old(id) && self.streams.get(id).is_none() {
            self.streams.insert(id, Stream::unseen(self.number_of(id)));
        }
        let mut stream = self.streams.get(id);
        if let Some(stream) = stream.as_mut().filter(|_| header.len > 0) {
            stream.take_data(data, toward, out);
        }
        if toward == Toward::Client {
            self.windows.spend(header.len, stream.as_deref_mut().filter(|_| !header.ends_stream()));
        }
        match (stream.filter(|_| header.ends_stream()), toward) {
            (Some(stream), Toward::Server) => stream.end_request(out),
            (Some(stream), Toward::Client) => {
                stream.finish(None, out);
                self.streams.remove(id);
            }
            (None, _) => {}
        }
    }
}

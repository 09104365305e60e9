//! The hello with which a client begins TLS. It is not encrypted, and names the server.

use super::chunk::{Chunk, agrees};
use super::kinds::{MessageKind, MessageSchema};
use super::output::Out;
use crate::event::{Event, Field, List, Missing, Type, Value};

pub(super) const KINDS: &[MessageSchema] =
    &[MessageSchema::question("tls_hello", &[("host", Type::Str), ("protocols", Type::List)])];

pub(super) const HELLO: MessageKind = MessageKind::declared("tls_hello");

const HANDSHAKE_RECORD: [u8; 2] = [22, 3];
const RECORD_HEADER_LEN: usize = 5;
const CLIENT_HELLO: u8 = 1;
const SERVER_NAME: [u8; 2] = [0, 0];
const ALPN: [u8; 2] = [0, 16];
/// The most bytes that the records of a hello may take.
const HELLO_LIMIT: usize = 64 << 10;

/// What a session shows of the protocol inside it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Handshake {
    /// Whether the client offers a version of HTTP. This is also true while its hello is being read, since
    /// nothing is hidden yet.
    pub(super) offers_http: bool,
    /// The server's port, if it has one.
    pub(super) port: Option<u16>,
}

/// The session of TLS on one connection.
#[derive(Debug)]
pub(super) struct Session {
    handshake: Handshake,
    /// The client's first bytes, until they are known to be a whole hello or none.
    first: Option<Vec<u8>>,
}

/// What the client's first bytes are.
enum Start {
    /// The body of a hello.
    Hello(Vec<u8>),
    Incomplete,
    Other,
}

impl Session {
    /// The session on the socket of this `call`.
    pub(super) fn new(call: &Event) -> Self {
        let server = if call.is_true(Field::Accepted) { Field::Local } else { Field::Peer };
        let port = || str::from_utf8(call.bytes(server)?).ok()?.rsplit_once(':')?.1.parse().ok();
        Self { handshake: Handshake { offers_http: false, port: port() }, first: Some(Vec::new()) }
    }

    /// Whether `bytes` are too few to tell that they start a hello, but may.
    pub(super) fn may_start_with(bytes: &[u8]) -> bool {
        bytes.len() < RECORD_HEADER_LEN && agrees(bytes, &HANDSHAKE_RECORD)
    }

    pub(super) fn handshake(&self) -> Handshake {
        self.handshake
    }

    /// Whether the client's hello may still come, in whole or in part.
    pub(super) fn awaits_hello(&self) -> bool {
        self.first.is_some()
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.first.as_ref().map_or(0, Vec::capacity)
    }

    /// Takes bytes from the client.
    pub(super) fn read(&mut self, chunk: Chunk<'_>, out: &mut Out<'_>) {
        let Some(mut first) = self.first.take() else { return };
        first.extend_from_slice(chunk.seen());
        self.handshake.offers_http = false;
        match start(&first) {
            Start::Hello(hello) => self.report(&hello, out),
            Start::Incomplete if !chunk.is_whole() => out.doubt(HELLO, Missing::Payload),
            Start::Incomplete if first.len() > HELLO_LIMIT => out.doubt(HELLO, Missing::Protocol),
            Start::Incomplete => (self.first, self.handshake.offers_http) = (Some(first), true),
            Start::Other => {}
        }
    }

    fn report(&mut self, hello: &[u8], out: &mut Out<'_>) {
        let Some(Extensions { host, protocols }) = Extensions::of(hello) else {
            return out.doubt(HELLO, Missing::Protocol);
        };
        let protocols = List::new(&protocols, true);
        self.handshake.offers_http =
            protocols.items().any(|name| name == b"h2" || name.starts_with(b"http/"));
        out.emit(HELLO, &[host.as_deref().map_or(Value::None, Value::from), protocols.into()]);
    }
}

/// Joins the records at the start of `bytes`, until they hold a whole hello.
fn start(mut bytes: &[u8]) -> Start {
    let mut message = Vec::new();
    while agrees(bytes, &HANDSHAKE_RECORD) {
        let Some((&[.., high, low], rest)) = bytes.split_first_chunk::<RECORD_HEADER_LEN>() else {
            return Start::Incomplete;
        };
        let (body, rest) = rest.split_at(rest.len().min(u16::from_be_bytes([high, low]).into()));
        message.extend_from_slice(body);
        bytes = rest;
        match message.split_first().map(|(&kind, mut rest)| (kind, vector::<3>(&mut rest))) {
            Some((CLIENT_HELLO, Some(hello))) => return Start::Hello(hello.to_vec()),
            Some((CLIENT_HELLO, None)) | None => {}
            Some(_) => break,
        }
    }
    Start::Other
}

/// What a hello's extensions say.
#[derive(Default)]
struct Extensions {
    /// In lower case.
    host: Option<Vec<u8>>,
    /// The names of ALPN, each ended by a NUL.
    protocols: Vec<u8>,
}

impl Extensions {
    fn of(hello: &[u8]) -> Option<Self> {
        const VERSION_AND_RANDOM: usize = 34;
        let rest = &mut hello.get(VERSION_AND_RANDOM..)?;
        let _session_ciphers_and_compression =
            (vector::<1>(rest)?, vector::<2>(rest)?, vector::<1>(rest)?);
        let (mut all, mut found) = (vector::<2>(rest).unwrap_or_default(), Self::default());
        while let Some(kind) = all.split_off(..2) {
            let mut body = vector::<2>(&mut all)?;
            if kind == SERVER_NAME {
                let mut entry = vector::<2>(&mut body)?.get(1..)?;
                found.host = Some(vector::<2>(&mut entry)?.to_ascii_lowercase());
            } else if kind == ALPN {
                let mut names = vector::<2>(&mut body)?;
                while let Some(name) = vector::<1>(&mut names) {
                    found.protocols.extend(name.iter().chain(&[0]));
                }
            }
        }
        Some(found)
    }
}

/// Takes from `bytes` a length of `WIDTH` bytes, and gives that many bytes after it.
fn vector<'a, const WIDTH: usize>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = bytes.split_off(..WIDTH)?.iter().fold(0, |len, &byte| len << 8 | usize::from(byte));
    bytes.split_off(..len)
}

//! Reads the messages of a protocol from the calls that carry them.
//!
//! A call can hold part of a message or several, and a body can look like anything, so each
//! connection is followed byte by byte. Where that fails, the result says that messages may be missing.

mod chunk;
mod early;
mod http;
mod redis;

use foldhash::HashMap;

use crate::event::{Event, Field, Kind, MessageKind, Missing, Value, looks_like_tls};
use chunk::Chunk;
use early::{Patient, Reader};
use http::Http;
use redis::Redis;

/// The kinds that the readers need. Connections begin and end with the last four.
pub(crate) const CARRIERS: [Kind; 6] =
    [Kind::Send, Kind::Recv, Kind::Accept, Kind::Connect, Kind::Close, Kind::Exit];
/// The values of `via` that have messages, apart from `tls`.
pub(crate) const STREAMS: [&str; 2] = ["tcp", "unix"];

/// A trace written by hand may leave `via` out.
pub(crate) fn may_carry(event: &Event) -> bool {
    let is_stream = |via: &[u8]| via == b"tls" || STREAMS.iter().any(|own| own.as_bytes() == via);
    event.field(Field::Via).as_bytes().is_none_or(is_stream)
}

#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) event: Event,
    /// If set, any number of such messages may have passed here, and `event` has only their descriptor.
    pub(crate) doubt: Option<Missing>,
}

#[derive(Debug)]
pub(crate) struct Messages {
    kinds: Vec<MessageKind>,
    /// Whether the plaintext of TLS comes as events of its own.
    has_plaintext: bool,
    /// By process, and then by `conn` or else `fd`.
    connections: HashMap<u32, HashMap<Option<i128>, Connection>>,
    size: usize,
    /// Whether bytes can go by unseen between any two calls.
    is_blind: bool,
}

#[derive(Debug, Default)]
struct Connection {
    layer: Layer,
    /// Whether it was seen to begin.
    is_whole: bool,
    has_carried: bool,
    http: Patient<Http>,
    redis: Patient<Redis>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Layer {
    #[default]
    Plain,
    /// TLS, of which no plaintext has come.
    Encrypted,
    Decrypted,
}

/// Which way bytes go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Toward {
    Server,
    Client,
}

/// Collects the messages of one call.
struct Out<'a> {
    carrier: &'a Event,
    kinds: &'a [MessageKind],
    messages: Vec<Message>,
}

impl Out<'_> {
    /// `values` are in the order of the kind's fields.
    fn emit(&mut self, kind: MessageKind, values: &[Value<'_>]) {
        self.push(kind, values.iter().copied(), None);
    }

    fn doubt(&mut self, kind: MessageKind, cause: Missing) {
        self.push(kind, std::iter::repeat(Value::Unknown(cause)), Some(cause));
    }

    fn doubt_all(&mut self, cause: Missing) {
        self.kinds.iter().for_each(|&kind| self.doubt(kind, cause));
    }

    fn push<'v>(
        &mut self,
        kind: MessageKind,
        values: impl Iterator<Item = Value<'v>>,
        doubt: Option<Missing>,
    ) {
        if !self.kinds.contains(&kind) {
            return;
        }
        let mut event = Event::new(kind.name());
        event.set_began(self.carrier.began());
        let own = kind.fields().iter().map(|&(name, _)| name).zip(values);
        for (name, value) in own.filter(|(_, value)| *value != Value::None) {
            event.set(name, value);
        }
        for &field in Field::STAMP.iter().chain(&MessageKind::DESCRIPTOR).chain(&[Field::Uid]) {
            match self.carrier.field(field) {
                Value::None => {}
                value => event.set_field(field, value),
            }
        }
        self.messages.push(Message { event, doubt });
    }
}

impl Messages {
    pub(crate) fn new(kinds: &[MessageKind], has_plaintext: bool) -> Self {
        let connections = HashMap::default();
        Self { kinds: kinds.to_vec(), has_plaintext, connections, size: 0, is_blind: false }
    }

    /// The messages that `event` brings to light, in order.
    pub(crate) fn take(&mut self, event: &Event) -> Vec<Message> {
        if self.is_blind {
            self.interrupt(true);
        }
        let mut out = Out { carrier: event, kinds: &self.kinds, messages: Vec::new() };
        let (via, conn) = (event.field(Field::Via), event.field(Field::Conn));
        let key = conn.as_int().or_else(|| event.field(Field::Fd).as_int());
        let mut forget = |mut connection: Connection| {
            self.size -= connection.size();
            connection.http.end(&mut out);
            connection.redis.end(&mut out);
        };
        match event.kind() {
            Some(Kind::Exit) => self
                .connections
                .remove(&event.pid())
                .into_iter()
                .flat_map(HashMap::into_values)
                .for_each(forget),
            _ if !may_carry(event) => {}
            Some(Kind::Close) if event.field(Field::Duplicate) != true.into() => {
                let own = self.connections.get_mut(&event.pid());
                own.and_then(|own| own.remove(&key)).into_iter().for_each(forget);
            }
            Some(Kind::Accept | Kind::Connect) => {
                let connection = Connection { is_whole: true, ..Connection::default() };
                let size = connection.size();
                self.connections
                    .entry(event.pid())
                    .or_default()
                    .insert(key, connection)
                    .into_iter()
                    .for_each(&mut forget);
                self.size += size;
            }
            Some(Kind::Send | Kind::Recv) => {
                if let Some(cause) =
                    via.missing().or(conn.missing()).or(event.field(Field::Accepted).missing())
                {
                    out.doubt_all(cause);
                    return out.messages;
                }
                let connection =
                    self.connections.entry(event.pid()).or_default().entry(key).or_insert_with(
                        || {
                            self.size += size_of::<Connection>();
                            Connection::default()
                        },
                    );
                self.size -= connection.size();
                connection.take(event, self.has_plaintext, &mut out);
                self.size += connection.size();
            }
            _ => {}
        }
        out.messages
    }

    /// Bytes may have gone by unseen on any connection.
    pub(crate) fn interrupt(&mut self, is_lasting: bool) {
        self.is_blind |= is_lasting;
        self.connections.clear();
        self.size = 0;
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.size
    }
}

impl Connection {
    fn size(&self) -> usize {
        let early = self.http.early_size() + self.redis.early_size();
        size_of::<Self>() + self.http.reader.heap_size() + self.redis.reader.heap_size() + early
    }

    fn take(&mut self, event: &Event, has_plaintext: bool, out: &mut Out<'_>) {
        let mut chunk = Chunk::of(event);
        if self.is_whole && !std::mem::replace(&mut self.has_carried, true) {
            chunk.skip_proxy_header();
        }
        let is_plaintext = event.field(Field::Via) == "tls".into();
        if is_plaintext && self.layer != Layer::Decrypted {
            *self = Self {
                layer: Layer::Decrypted,
                is_whole: self.is_whole,
                has_carried: true,
                ..Self::default()
            };
        }
        let has_spoken = self.http.reader.has_spoken() || self.redis.reader.has_spoken();
        if self.layer == Layer::Plain && !has_spoken && looks_like_tls(chunk.seen()) {
            self.layer = Layer::Encrypted;
        }
        match self.layer {
            Layer::Encrypted if !has_plaintext => return out.doubt_all(Missing::Encrypted),
            Layer::Encrypted | Layer::Decrypted if !is_plaintext => return,
            _ => {}
        }
        let is_server = event.field(Field::Accepted) == true.into();
        let toward = if is_server == (event.kind() == Some(Kind::Recv)) {
            Toward::Server
        } else {
            Toward::Client
        };
        let wants = |kinds: [MessageKind; 2]| kinds.iter().any(|kind| out.kinds.contains(kind));
        let (wants_http, wants_redis) = (wants(http::KINDS), wants(redis::KINDS));
        if wants_http {
            self.http.reader.is_whole = self.is_whole;
            self.http.take(chunk, toward, is_server, out);
        }
        if wants_redis {
            self.redis.reader.is_whole = self.is_whole;
            self.redis.reader.allows_inline = self.is_whole && is_server;
            self.redis.take(chunk, toward, is_server, out);
        }
    }
}

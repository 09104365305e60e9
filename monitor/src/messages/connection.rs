//! One connection: which of its layers has the messages, and which reader gets its bytes.

use super::Settings;
use super::chunk::Chunk;
use super::early::Patient;
use super::http::{self, Http};
use super::losses::{Losses, Progress};
use super::output::Out;
use super::reader::{Call, Origin, Reader, Toward};
use super::redis::{self, Redis};
use crate::event::{Event, Field, Kind, MessageKind, Missing, looks_like_tls};

/// A write that takes more nanoseconds than this has waited for its peer.
const BLOCKED: u64 = 1_000_000;

#[derive(Debug)]
pub(super) struct Connection {
    origin: Origin,
    layer: Layer,
    /// Whether the process has moved bytes on it as its server.
    is_served: bool,
    /// The gaps that concern this connection alone.
    pub(super) losses: Losses,
    progress: Progress,
    /// Why bytes were missing, if any were.
    hit: Option<Missing>,
    /// The direction and the time of the latest call.
    toward: Option<Toward>,
    latest: u64,
    http: Patient<Http>,
    redis: Patient<Redis>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Layer {
    Plain,
    /// TLS, of which no plaintext has come.
    Encrypted,
    Decrypted,
}

impl Connection {
    /// One that began at `time`, after this many gaps.
    pub(super) fn new(origin: Origin, gaps: u64, time: u64) -> Self {
        Self {
            origin,
            layer: Layer::Plain,
            is_served: false,
            losses: Losses::default(),
            progress: Progress::new(gaps),
            hit: None,
            toward: None,
            latest: time,
            http: Patient::default(),
            redis: Patient::default(),
        }
    }

    pub(super) fn latest(&self) -> u64 {
        self.latest
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.http.heap_size() + self.redis.heap_size()
    }

    /// Whether a write that has yet to return can start a server's answer.
    pub(super) fn may_answer(&self) -> bool {
        self.is_served && (self.http.reader.may_answer() || self.redis.reader.may_answer())
    }

    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        self.http.end(out);
        self.redis.end(out);
    }

    /// Takes a `send` or a `recv`. `losses` are those of more than this connection.
    pub(super) fn take(
        &mut self,
        event: &Event,
        losses: &[Losses; 2],
        gaps: u64,
        settings: &Settings,
        out: &mut Out<'_>,
    ) {
        let (mut chunk, is_server) =
            (Chunk::of(event), event.field(Field::Accepted) == true.into());
        self.is_served = is_server;
        let [sent, received] = if is_server {
            [Toward::Client, Toward::Server]
        } else {
            [Toward::Server, Toward::Client]
        };
        let toward = if event.kind() == Some(Kind::Send) { sent } else { received };
        let is_plaintext = event.field(Field::Via) == "tls".into();
        if !is_plaintext && self.layer != Layer::Plain {
            if self.layer == Layer::Encrypted && !settings.has_plaintext {
                out.doubt_all(Missing::Encrypted);
            }
            return;
        }
        if is_plaintext && self.layer != Layer::Decrypted {
            self.decrypt(is_server, out);
        }

        let previous = std::mem::replace(&mut self.latest, event.time());
        if settings.backdates && is_server && toward == Toward::Client {
            let began = event.began().map(|began| began.max(previous));
            out.backdated = began.filter(|began| began.saturating_add(BLOCKED) < event.time());
        }
        let losses = [&losses[0], &losses[1], &self.losses];
        let mut holes = self.progress.holes(event, is_plaintext, losses, gaps);
        // A question goes before its answer.
        if is_server {
            holes.reverse();
        }
        for (hole, toward) in holes.into_iter().zip([Toward::Server, Toward::Client]) {
            if let Some(hole) = hole {
                self.hit = hole.blindness();
                self.read(hole, toward, is_server, out);
            }
        }

        if self.origin == Origin::Seen && self.toward.is_none() {
            chunk.skip_proxy_header();
        }
        chunk.is_turn = self.toward.replace(toward).is_some_and(|previous| previous != toward);
        let has_spoken = self.http.reader.has_spoken() || self.redis.reader.has_spoken();
        if has_spoken || !looks_like_tls(chunk.seen()) {
            self.read(chunk, toward, is_server, out);
            if settings.backdates && event.position().is_some_and(|position| position.is_full) {
                self.doubt_owed_answers(out);
            }
        } else if is_plaintext {
            // The plaintext of a session inside a session cannot be told from that of the outer one.
            self.lose(Missing::Encrypted, is_server, out);
        } else {
            self.layer = Layer::Encrypted;
            if !settings.has_plaintext {
                out.doubt_all(Missing::Encrypted);
            }
        }
    }

    /// A server that has no room to send may have its answers ready, and wait for the client.
    fn doubt_owed_answers(&self, out: &mut Out<'_>) {
        if self.http.reader.owes_answer() {
            out.doubt(MessageKind::HttpResponse, Missing::SlowClient);
        }
        if self.redis.reader.owes_answer() {
            out.doubt(MessageKind::RedisReply, Missing::SlowClient);
        }
    }

    /// The plaintext is a conversation of its own, whose start a loss can have hidden.
    fn decrypt(&mut self, is_server: bool, out: &mut Out<'_>) {
        self.layer = Layer::Decrypted;
        self.toward = None;
        self.progress.forget_positions();
        self.http.restart(Http::after(&self.http.reader));
        self.redis.restart(Redis::default());
        if let Some(cause) = self.hit {
            self.lose(cause, is_server, out);
        }
    }

    fn lose(&mut self, cause: Missing, is_server: bool, out: &mut Out<'_>) {
        for toward in [Toward::Server, Toward::Client] {
            self.read(Chunk::hole(None, cause), toward, is_server, out);
        }
    }

    /// HTTP is followed even for Redis alone, since it can open a tunnel to Redis.
    fn read(&mut self, chunk: Chunk<'_>, toward: Toward, is_server: bool, out: &mut Out<'_>) {
        let call = Call { toward, origin: self.origin, is_server, may_wait: false };
        let is_redis = self.redis.reader.has_spoken();
        if out.wants(http::KINDS) || !is_redis {
            self.http.take(chunk, call, out);
        }
        if self.http.reader.take_tunnel() {
            self.origin = Origin::Seen;
            self.redis.restart(Redis::default());
        } else if out.wants(redis::KINDS) && (is_redis || !self.http.reader.has_spoken()) {
            self.redis.take(chunk, call, out);
        }
    }
}

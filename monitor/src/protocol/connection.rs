//! One connection: which of its layers has the messages, and which reader gets its bytes.

use super::Settings;
use super::chunk::Chunk;
use super::early::Patient;
use super::http::{self, Http};
use super::losses::{Losses, Progress};
use super::output::Out;
use super::reader::{Call, Hint, Origin, Reader, Toward};
use super::redis::{self, Redis};
use crate::event::{Event, Field, Kind, MessageKind, Missing, Value, looks_like_tls};

/// A write that takes more nanoseconds than this has waited for its peer.
const BLOCKED: u64 = 1_000_000;

/// What is known of a call beyond its own connection.
pub(super) struct Context<'a> {
    pub(super) settings: &'a Settings,
    /// The gaps of all processes, and those of the call's.
    pub(super) losses: [Losses; 2],
    /// How many gaps there have been.
    pub(super) gaps: u64,
    pub(super) habits: Habits,
}

/// What a process has been seen to do on any connection.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Habits {
    pub(super) serves_redis: bool,
    /// Whether it moves records of TLS itself, so that their plaintext has no connection.
    pub(super) carries_tls: bool,
}

#[derive(Debug)]
pub(super) struct Connection {
    origin: Origin,
    layer: Layer,
    /// Whether the process is its server, as of the latest transfer.
    is_server: bool,
    hint: Hint,
    /// The gaps that concern this connection alone.
    pub(super) losses: Losses,
    progress: Progress,
    /// Why bytes were missing, if any were.
    hit: Option<Missing>,
    /// The direction and the time of the latest call.
    toward: Option<Toward>,
    latest: u64,
    /// For how long the server's writes have blocked while it owed further answers.
    blocked: u64,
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
    /// A connection that began at `time`. The first `gaps` gaps came before it, and cannot have hit it.
    pub(super) fn new(origin: Origin, gaps: u64, time: u64) -> Self {
        Self {
            origin,
            layer: Layer::Plain,
            is_server: false,
            hint: Hint::None,
            losses: Losses::default(),
            progress: Progress::new(gaps),
            hit: None,
            toward: None,
            latest: time,
            blocked: 0,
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
        self.is_server && (self.http.reader.may_answer() || self.redis.reader.may_answer())
    }

    pub(super) fn serves_redis(&self) -> bool {
        self.is_server && self.redis.reader.has_answered()
    }

    /// Whether it has TLS, of which no plaintext has come.
    pub(super) fn is_encrypted(&self) -> bool {
        self.layer == Layer::Encrypted
    }

    fn has_spoken(&self) -> bool {
        self.http.reader.has_spoken() || self.redis.reader.has_spoken()
    }

    /// Plaintext of an unknown connection may be of this one, whose number is `conn`, unless this is read.
    pub(super) fn doubt_plaintext(&self, conn: Value<'_>, out: &mut Out<'_>) {
        if self.toward.is_some() && self.layer != Layer::Decrypted && !self.has_spoken() {
            out.doubt_plaintext(&[(Field::Conn, conn), (Field::Accepted, self.is_server.into())]);
        }
    }

    pub(super) fn end(&mut self, out: &mut Out<'_>) {
        self.http.end(out);
        self.redis.end(out);
    }

    /// Takes a `send` or a `recv`.
    pub(super) fn take(&mut self, event: &Event, context: &Context<'_>, out: &mut Out<'_>) {
        self.is_server = event.field(Field::Accepted) == true.into();
        self.hint = if context.habits.serves_redis { Hint::Redis } else { Hint::None };
        let sends = event.kind() == Some(Kind::Send);
        let toward = if sends == self.is_server { Toward::Client } else { Toward::Server };
        if context.settings.limit.is_some() && self.is_server && sends {
            let began = event.began().map(|began| began.max(self.latest));
            out.backdated = began.filter(|began| began.saturating_add(BLOCKED) < event.time());
        }
        let is_plaintext = event.field(Field::Via) == "tls".into();
        if is_plaintext && self.layer != Layer::Decrypted {
            self.decrypt(out);
        }
        if is_plaintext || self.layer == Layer::Plain {
            self.latest = event.time();
            self.read_holes(event, is_plaintext, context, out);
            self.read_call(Chunk::of(event), toward, out);
        }
        match self.layer {
            Layer::Encrypted if !context.settings.has_plaintext => {
                out.doubt_all(Missing::Encrypted)
            }
            Layer::Encrypted if context.habits.carries_tls => out.doubt_plaintext(&[]),
            _ => {}
        }
        if let Some(limit) = context.settings.limit {
            self.allow_for_a_slow_client(event, limit, out);
        }
    }

    /// Gives the readers the bytes that are missing before `event`.
    fn read_holes(
        &mut self,
        event: &Event,
        is_plaintext: bool,
        Context { losses, gaps, .. }: &Context<'_>,
        out: &mut Out<'_>,
    ) {
        let losses = [&losses[0], &losses[1], &self.losses];
        let mut holes = self.progress.holes(event, is_plaintext, losses, *gaps);
        // A question goes before its answer.
        if self.is_server {
            holes.reverse();
        }
        for (hole, toward) in holes.into_iter().zip([Toward::Server, Toward::Client]) {
            if let Some(hole) = hole {
                self.hit = hole.blindness();
                self.read(hole, toward, out);
            }
        }
    }

    fn read_call(&mut self, mut chunk: Chunk<'_>, toward: Toward, out: &mut Out<'_>) {
        if self.origin == Origin::Seen && self.toward.is_none() {
            chunk.skip_proxy_header();
        }
        chunk.is_turn = self.toward.replace(toward).is_some_and(|previous| previous != toward);
        if self.has_spoken() || !looks_like_tls(chunk.seen()) {
            self.read(chunk, toward, out);
        } else if self.layer == Layer::Decrypted {
            // The plaintext of a session inside a session cannot be told from that of the outer one.
            self.lose(Missing::Encrypted, out);
        } else {
            self.layer = Layer::Encrypted;
        }
    }

    /// A server that has no room to send may have its next answers ready, and wait for the client.
    ///
    /// Writes that block count once they have taken a tenth of `limit`, which a large copy does not.
    fn allow_for_a_slow_client(&mut self, event: &Event, limit: u64, out: &mut Out<'_>) {
        let owed = [
            self.http.reader.owes_answer().then_some(MessageKind::HttpResponse),
            self.redis.reader.owes_answer().then_some(MessageKind::RedisReply),
        ];
        let blocked = out.backdated.map_or(0, |began| event.time() - began);
        self.blocked = if owed == [None; 2] { 0 } else { self.blocked.saturating_add(blocked) };
        if self.blocked > limit / 10 || event.position().is_some_and(|position| position.is_full) {
            self.blocked = 0;
            for kind in owed.into_iter().flatten() {
                out.doubt(kind, Missing::SlowClient);
            }
        }
    }

    /// The plaintext is a conversation of its own, whose start a loss can have hidden.
    fn decrypt(&mut self, out: &mut Out<'_>) {
        self.layer = Layer::Decrypted;
        self.toward = None;
        self.progress.forget_positions();
        self.http.restart(Http::after(&self.http.reader));
        self.redis.restart(Redis::default());
        if let Some(cause) = self.hit {
            self.lose(cause, out);
        }
    }

    fn lose(&mut self, cause: Missing, out: &mut Out<'_>) {
        for toward in [Toward::Server, Toward::Client] {
            self.read(Chunk::hole(None, cause), toward, out);
        }
    }

    /// HTTP is followed even for Redis alone, since it can open a tunnel to Redis.
    ///
    /// Redis takes the lines of a request for commands, so only a response rules it out.
    fn read(&mut self, chunk: Chunk<'_>, toward: Toward, out: &mut Out<'_>) {
        let Self { origin, is_server, hint, .. } = *self;
        let call = Call { toward, origin, is_server, may_wait: false, hint };
        let is_redis = self.redis.reader.has_spoken();
        if out.wants(http::KINDS) || !is_redis {
            self.http.take(chunk, call, out);
        }
        if self.http.reader.take_tunnel() {
            self.origin = Origin::Seen;
            self.redis.restart(Redis::default());
        } else if out.wants(redis::KINDS) {
            let is_unanswered = origin == Origin::Seen && !self.http.reader.has_responded();
            if is_redis || !self.http.reader.has_spoken() {
                self.redis.take(chunk, call, out);
            } else if is_unanswered && chunk.blindness().is_none() {
                self.redis.take(chunk, Call { hint: Hint::Http, ..call }, out);
            } else {
                self.redis.reader.rule_out();
            }
        }
    }
}

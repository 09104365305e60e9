//! One connection: whether its messages are inside TLS, and which of its bytes are missing.

use super::chunk::Chunk;
use super::decoder::{ConnectionKey, DecoderSettings};
use super::detection::{Candidates, Summary};
use super::ignoring::{self, IgnoreUntil};
use super::kinds::{MessageKind, MessageKinds};
use super::lateness::Place;
use super::losses::{Losses, ReadProgress};
use super::messages::{Messages, Stall};
use super::output::Out;
use super::parser::{CallInfo, Origin, Toward};
use super::registry::Transport;
use super::subscription::Subscription;
use super::tls::{HELLO, Session};
use crate::event::{Event, Field, Kind, Missing, Value, looks_like_tls};

/// A write that takes more nanoseconds than this has waited for its peer.
const BLOCKED: u64 = 1_000_000;

/// When a server's write began to wait for its client, if it did wait. `latest` is the time of the
/// connection's previous call.
#[inline]
pub(super) fn blocked_since(event: &Event, latest: u64) -> Option<u64> {
    let began = event.began()?.max(latest);
    let is_blocked = began.saturating_add(BLOCKED) < event.time()
        && event.kind() == Some(Kind::Send)
        && event.is_true(Field::Accepted);
    is_blocked.then_some(began)
}

/// What is known of a call beyond its own connection.
pub(super) struct CallContext<'a> {
    pub(super) settings: &'a DecoderSettings,
    pub(super) transport: Transport,
    /// The gaps that concern every connection of the process.
    pub(super) losses: &'a Losses,
    /// How many gaps the process has had.
    pub(super) gaps: u64,
    pub(super) facts: ProcessFacts,
}

/// What a process has been seen to do on any of its connections.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ProcessFacts {
    /// The kinds of the protocols in which it has answered as a server.
    pub(super) served: MessageKinds,
    /// Whether the process moves TLS records itself, so that their plaintext has no connection.
    pub(super) carries_tls: bool,
}

/// The parsing state of one connection.
#[derive(Debug)]
pub(super) struct Connection {
    encryption: Encryption,
    /// Present once the connection has TLS.
    session: Option<Box<Session>>,
    pub(super) candidates: Candidates,
    /// Whether the process is the connection's server, as of the latest transfer.
    is_server: bool,
    /// The gaps that concern this connection alone.
    pub(super) losses: Losses,
    progress: ReadProgress,
    /// When bytes were last found to be missing, and why.
    hit: Option<(u64, Missing)>,
    /// The direction and the time of the latest call.
    toward: Option<Toward>,
    latest: u64,
    /// For how long the server's writes have blocked since the server last owed no answer.
    blocked: u64,
    /// When the client last delayed the server's answers by not reading them, or `u64::MAX` while it still does.
    held_up_at: u64,
    /// Where the latest call has left the connection.
    pub(super) place: Place,
    /// Whether the parsers have yet to be told that another process has the start of a question.
    starts_in_question: bool,
    /// Counts the calls, so that the connection is examined only now and then.
    calls: u8,
    /// The memory of the candidates, as of their latest change.
    heap_size: usize,
}

/// Whether a connection's messages are in its own bytes or in the plaintext of TLS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Encryption {
    Plain,
    /// TLS, of which no plaintext has come.
    Encrypted,
    Decrypted,
}

impl Connection {
    /// A connection that began at `time`. The first `gaps` gaps came before it, and cannot have hit it.
    pub(super) fn new(origin: Origin, gaps: u64, time: u64) -> Self {
        Self {
            encryption: Encryption::Plain,
            candidates: Candidates::new(origin),
            is_server: false,
            losses: Losses::default(),
            progress: ReadProgress::new(gaps),
            hit: None,
            toward: None,
            latest: time,
            blocked: 0,
            held_up_at: 0,
            session: None,
            starts_in_question: false,
            place: Place::BetweenMessages,
            calls: 0,
            heap_size: 0,
        }
    }

    /// A connection that the process has not opened, and that is at `place`.
    pub(super) fn inherited(place: Place, gaps: u64) -> Self {
        match place {
            Place::BetweenMessages => Self::new(Origin::Inherited, gaps, 0),
            Place::Unknown => Self::new(Origin::Attached, gaps, 0),
            Place::InsideQuestion => {
                Self { starts_in_question: true, ..Self::new(Origin::Attached, gaps, 0) }
            }
        }
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.place != Place::BetweenMessages
    }

    /// Whether the process is known to have had the connection since a boundary between messages.
    pub(super) fn has_known_start(&self) -> bool {
        self.candidates.origin() != Origin::Attached
    }

    pub(super) fn latest(&self) -> u64 {
        self.latest
    }

    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.heap_size + self.session.as_deref().map_or(0, Session::size)
    }

    /// Frees the parser at `index`. See [`Candidates::abandon`].
    pub(super) fn abandon(&mut self, index: usize, cause: Missing) {
        self.candidates.abandon(index, cause);
        self.heap_size = self.candidates.summary().heap_size;
    }

    /// Whether a write that has yet to return can start a server's answer in a protocol of these
    /// `kinds`.
    pub(super) fn may_answer(&self, kinds: MessageKinds) -> bool {
        self.is_server && self.candidates.may_answer(kinds)
    }

    /// Whether the connection has TLS, of which no plaintext has come.
    pub(super) fn is_encrypted(&self) -> bool {
        self.encryption == Encryption::Encrypted
    }

    /// Reports that plaintext with an unknown connection may belong to this one, unless this
    /// connection's messages are already being read. `conn` is this connection's number.
    pub(super) fn doubt_plaintext(&self, conn: Value<'_>, out: &mut Out<'_>) {
        if self.toward.is_some()
            && self.encryption != Encryption::Decrypted
            && !self.candidates.has_claim()
        {
            let fields = [(Field::Conn, conn), (Field::Accepted, self.is_server.into())];
            out.doubt_plaintext(self.hidden_by_tls(), &fields);
        }
    }

    fn hidden_by_tls(&self) -> MessageKinds {
        MessageKinds::hidden_by(self.session.as_deref().map(Session::handshake).unwrap_or_default())
    }

    /// Ends the connection. Its process has had `gaps` gaps, of which `losses` concern every connection.
    pub(super) fn close(&mut self, (losses, gaps): (&Losses, u64), out: &mut Out<'_>) {
        let is_plaintext = self.encryption == Encryption::Decrypted;
        let holes = self.progress.holes(out.carrier(), is_plaintext, [losses, &self.losses], gaps);
        (out.held_up_at, out.hit) = (self.held_up_at, self.hit);
        self.candidates.close(holes.into_iter().find_map(|hole| hole?.missing()), out);
    }

    /// Closes the connection with this `key`. An `exit` describes no socket, so the messages that were
    /// held back know only their connection and the process's side of it.
    #[cold]
    pub(super) fn close_at_exit(
        mut self,
        key: ConnectionKey,
        exit: &Event,
        losses: (&Losses, u64),
        wanted: Subscription,
        messages: &mut Messages,
    ) {
        let mut carrier = exit.clone();
        for field in MessageKind::DESCRIPTOR {
            let value = match field {
                Field::Conn => key.map_or(Value::None, Value::Int),
                Field::Accepted => self.is_server.into(),
                _ => Value::Unknown(Missing::Field),
            };
            carrier.set_field(field, value);
        }
        self.close(losses, &mut Out::new(&carrier, wanted, messages));
    }

    /// Takes a `send` or a `recv`, and gives the kinds of the protocols in which the process has
    /// answered on this connection.
    pub(super) fn take(
        &mut self,
        event: &Event,
        context: &CallContext<'_>,
        out: &mut Out<'_>,
    ) -> MessageKinds {
        let DecoderSettings { wanted, has_plaintext, .. } = *context.settings;
        self.is_server = event.is_true(Field::Accepted);
        self.candidates.choose(out.wanted(), context.transport, self.toward.is_some());
        let sends = event.kind() == Some(Kind::Send);
        let toward = if sends == self.is_server { Toward::Client } else { Toward::Server };
        let blocked_since = blocked_since(event, self.latest);
        self.held_up_at = self.held_up_at.min(event.time());
        (out.held_up_at, out.hit) = (self.held_up_at, self.hit);
        out.ready_at = blocked_since.unwrap_or(out.ready_at);
        let is_plaintext = matches!(event.bytes(Field::Via), Some(b"tls"));
        if is_plaintext && self.encryption != Encryption::Decrypted {
            self.decrypt(context, out);
        }
        if is_plaintext || self.encryption == Encryption::Plain {
            self.latest = event.time();
            self.read_holes(event, is_plaintext, context, out);
            self.read_call(Chunk::of(event), toward, context, out);
        }
        if self.encryption == Encryption::Encrypted {
            let session = self.session.get_or_insert_with(|| Session::new(event).into());
            if toward == Toward::Server {
                session.read(Chunk::of(event), out);
            }
            if !has_plaintext {
                out.doubt_each(self.hidden_by_tls(), Missing::Encrypted);
            } else if context.facts.carries_tls {
                out.doubt_plaintext(self.hidden_by_tls(), &[]);
            }
        }
        let Summary { heap_size, confirmed, owed, is_held_up, place } = self.candidates.summary();
        self.heap_size = heap_size;
        self.place = place;
        if wanted.deadline.is_some() && self.is_server {
            self.note_stall(event, blocked_since, owed.intersection(wanted.kinds), is_held_up, out);
        }
        self.calls = self.calls.wrapping_add(1);
        if self.calls.is_multiple_of(ignoring::INTERVAL)
            && let Some(until) = self.ignorable(context)
        {
            out.ignore(until);
        }
        if self.is_server { confirmed } else { MessageKinds::NONE }
    }

    /// For how long the calls can be left out.
    #[cold]
    fn ignorable(&self, context: &CallContext<'_>) -> Option<IgnoreUntil> {
        match (self.encryption, &self.session) {
            _ if context.settings.has_plaintext || context.transport != Transport::Stream => None,
            (Encryption::Plain, _) => self.candidates.ignorable(),
            (Encryption::Encrypted, Some(session)) if !session.awaits_hello() => {
                let may_hide = self.hidden_by_tls().intersects(context.settings.wanted.kinds);
                (!may_hide).then_some(IgnoreUntil::End)
            }
            _ => None,
        }
    }

    /// Gives the parsers the bytes that are missing before `event`.
    fn read_holes(
        &mut self,
        event: &Event,
        is_plaintext: bool,
        context: &CallContext<'_>,
        out: &mut Out<'_>,
    ) {
        if std::mem::take(&mut self.starts_in_question) {
            self.read(Chunk::hole(None, Missing::Shared), Toward::Server, context, out);
        }
        if self.progress.follow(event, context.gaps) {
            return;
        }
        let losses = [context.losses, &self.losses];
        let mut holes = self.progress.holes(event, is_plaintext, losses, context.gaps);
        // A question goes before its answer.
        if self.is_server {
            holes.reverse();
        }
        for (hole, toward) in holes.into_iter().zip([Toward::Server, Toward::Client]) {
            if let Some(hole) = hole {
                self.hit = hole.missing().map(|cause| (event.time(), cause));
                out.hit = self.hit;
                self.read(hole, toward, context, out);
            }
        }
    }

    fn read_call(
        &mut self,
        mut chunk: Chunk<'_>,
        toward: Toward,
        context: &CallContext<'_>,
        out: &mut Out<'_>,
    ) {
        let is_stream = context.transport == Transport::Stream;
        if is_stream && self.candidates.origin() == Origin::Seen && self.toward.is_none() {
            chunk.skip_proxy_header();
        }
        chunk.is_turn = self.toward.replace(toward).is_some_and(|previous| previous != toward);
        if let Some(cause) = chunk.missing_end()
            && is_stream
            && toward == Toward::Server
            && Session::may_start_with(chunk.seen())
            && !self.candidates.has_claim()
        {
            out.doubt(HELLO, cause);
        }
        if !is_stream || !looks_like_tls(chunk.seen()) || self.candidates.has_claim() {
            self.read(chunk, toward, context, out);
        } else if self.encryption == Encryption::Decrypted {
            // The plaintext of a session inside a session cannot be told from that of the outer one.
            self.lose(Missing::Encrypted, context, out);
        } else {
            self.encryption = Encryption::Encrypted;
        }
    }

    /// Records how long the client has held the server up. A server that has no room to send may have
    /// its next answers ready. `owed` are the kinds of answer that it owes.
    fn note_stall(
        &mut self,
        event: &Event,
        blocked_since: Option<u64>,
        owed: MessageKinds,
        is_held_up: bool,
        out: &mut Out<'_>,
    ) {
        let (before, blocked) =
            (self.blocked, blocked_since.map_or(0, |began| event.time() - began));
        self.blocked = if owed.is_empty() { 0 } else { before.saturating_add(blocked) };
        let is_full = is_held_up || event.position().is_some_and(|position| position.is_full);
        out.set_stall(Stall { blocked_since, before, after: self.blocked, is_full });
        if is_full || blocked > 0 {
            self.held_up_at = if is_full { u64::MAX } else { event.time() };
            owed.iter().for_each(|kind| out.doubt_held_up(kind));
        }
    }

    /// Restarts the parsers on the plaintext of TLS. An earlier loss can have hidden the plaintext's
    /// start.
    fn decrypt(&mut self, context: &CallContext<'_>, out: &mut Out<'_>) {
        self.encryption = Encryption::Decrypted;
        self.toward = None;
        self.progress.forget_positions();
        self.candidates.restart();
        if let Some((_, cause)) = self.hit {
            self.lose(cause, context, out);
        }
    }

    /// Tells the parsers that any number of bytes are missing in both directions.
    fn lose(&mut self, cause: Missing, context: &CallContext<'_>, out: &mut Out<'_>) {
        for toward in [Toward::Server, Toward::Client] {
            self.read(Chunk::hole(None, cause), toward, context, out);
        }
    }

    fn read(
        &mut self,
        chunk: Chunk<'_>,
        toward: Toward,
        context: &CallContext<'_>,
        out: &mut Out<'_>,
    ) {
        let call = CallInfo::new(toward, self.is_server);
        self.candidates.read(chunk, call, context.facts.served, out);
    }
}

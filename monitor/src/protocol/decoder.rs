//! The connections of one process.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::collections::{BinaryHeap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::connection::{CallContext, Connection, ProcessFacts, blocked_since};
use super::contact::{CONTACT, Contacts};
use super::kinds::MessageKinds;
use super::lateness::{LISTED, Lateness, Place};
use super::losses::Losses;
use super::messages::{Messages, Stall};
use super::output::Out;
use super::parser::Origin;
use super::registry::Transport;
use super::subscription::Subscription;
use crate::event::{Event, Field, Gap, GapExtent, Kind, Missing, Value};

/// A gap can hide a `close`, so after a gap only about this many connections are kept.
const KEPT_AFTER_GAP: usize = 4096;

/// A connection's `conn`, or its `fd` if the events have no `conn`.
pub(super) type ConnectionKey = Option<i128>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct DecoderSettings {
    /// The union of the subscriptions of all who read the messages.
    pub(crate) wanted: Subscription,
    /// Whether the plaintext of TLS comes as events of its own.
    pub(crate) has_plaintext: bool,
    /// A decoder that holds more bytes than this [shrinks](Decoder::shrink).
    pub(crate) memory_limit: usize,
}

/// Turns the calls of one process into messages.
#[derive(Debug, Default)]
pub(crate) struct Decoder {
    connections: HashMap<ConnectionKey, Connection>,
    /// The connections that are in the middle of a message.
    unfinished: HashSet<ConnectionKey>,
    /// The connections that an attached process has opened last, the newest first.
    opened: VecDeque<ConnectionKey>,
    losses: Losses,
    /// How many gaps there have been. The count orders each gap relative to each call.
    gaps: u64,
    /// How many of the gaps came before the process began.
    gaps_at_start: u64,
    facts: ProcessFacts,
    /// Present once contacts have been wanted.
    contacts: Option<Box<Contacts>>,
    lateness: Lateness,
    /// Why connections were forgotten, if any were. An unknown connection may be one of those.
    forgotten: Option<Missing>,
    /// The number of connections at which idle connections are next swept out.
    sweep_at: usize,
    size: usize,
}

impl Decoder {
    pub(crate) fn new(lateness: Lateness) -> Self {
        Self { lateness, ..Self::default() }
    }

    /// Marks the process as attached, so that its connections may be in the middle of a message.
    pub(crate) fn join_late(&mut self) {
        self.lateness = Lateness::total();
    }

    /// The lateness of a child that is forked now, and so shares this process's connections.
    pub(crate) fn lateness_of_child(&self) -> Lateness {
        if self.forgotten.is_some() {
            return Lateness::total();
        }
        let unfinished = self
            .unfinished
            .iter()
            .filter_map(|&key| Some((key, self.connections.get(&key)?.place)));
        if !self.lateness.is_total() {
            return self.lateness.of_child(unfinished);
        }
        // A forking server passes on a connection that it has just opened or used. A large table is not
        // searched, since each fork would pay for that.
        let mut recent: Vec<_> = if self.connections.len() <= 4 * LISTED {
            self.connections.iter().collect()
        } else {
            self.opened.iter().filter_map(|key| self.connections.get_key_value(key)).collect()
        };
        recent.retain(|(_, own)| own.has_known_start() || own.place == Place::InsideQuestion);
        recent.sort_unstable_by_key(|&(&key, own)| Reverse((own.latest(), key)));
        self.lateness
            .of_child(recent.into_iter().map(|(&key, own)| (key, own.place)).chain(unfinished))
    }

    /// A decoder with no connections, which has had the same gaps as this one.
    pub(super) fn with_same_gaps(&self) -> Self {
        Self { losses: self.losses, gaps: self.gaps, ..Self::new(self.lateness.clone()) }
    }

    /// Adds to `messages` those that `event` completes, in order.
    pub(crate) fn take(
        &mut self,
        event: &Event,
        settings: &DecoderSettings,
        messages: &mut Messages,
    ) {
        let wanted = settings.wanted;
        let mut out = Out::new(event, wanted, messages);
        let key = || event.field(Field::Conn).as_int().or_else(|| event.field(Field::Fd).as_int());
        match (event.kind(), out.wanted().transport_of(event)) {
            (Some(Kind::Init), _) => {
                self.gaps_at_start = self.gaps;
                if event.is_true(Field::Attached) {
                    self.join_late();
                }
            }
            (Some(Kind::Exit), _) => {
                self.doubt_forgotten(&mut out);
                for (key, connection) in self.connections.drain() {
                    connection.close_at_exit(
                        key,
                        event,
                        (&self.losses, self.gaps),
                        wanted,
                        messages,
                    );
                }
                self.unfinished.clear();
                self.size = 0;
            }
            (Some(Kind::Close), Some(_)) if !event.is_true(Field::Duplicate) => {
                let was_known = self.close(key(), &mut out);
                if !was_known {
                    self.doubt_forgotten(&mut out);
                }
            }
            (Some(Kind::Accept | Kind::Connect), Some(_)) => {
                let new = Connection::new(Origin::Seen, self.gaps, event.time());
                self.close(key(), &mut out);
                self.size += new.size();
                self.connections.insert(key(), new);
                if self.lateness.is_total() {
                    self.opened.truncate(LISTED - 1);
                    self.opened.push_front(key());
                }
            }
            (Some(Kind::Send | Kind::Recv), Some(transport)) => {
                self.transfer(key(), event, transport, settings, &mut out)
            }
            _ => {}
        }
        if wanted.kinds.contains(CONTACT) {
            self.contacts.get_or_insert_default().take(event, wanted, messages);
        }
        if self.size > settings.memory_limit {
            self.shrink(Missing::Memory);
        }
    }

    /// Adds to `messages` those that wait for a later call, since watching ends at `time`.
    pub(crate) fn stop(&mut self, time: u64, settings: &DecoderSettings, messages: &mut Messages) {
        if let Some(contacts) = &mut self.contacts {
            contacts.settle_all(time, settings.wanted, messages);
        }
    }

    /// Ends the connection with this key. Returns false if there is none.
    fn close(&mut self, key: ConnectionKey, out: &mut Out<'_>) -> bool {
        let Some(mut connection) = self.connections.remove(&key) else { return false };
        self.size -= connection.size();
        if connection.is_unfinished() {
            self.unfinished.remove(&key);
        }
        connection.close((&self.losses, self.gaps), out);
        true
    }

    fn doubt_forgotten(&self, out: &mut Out<'_>) {
        self.forgotten.into_iter().for_each(|cause| out.doubt_all(cause));
    }

    fn transfer(
        &mut self,
        key: ConnectionKey,
        event: &Event,
        transport: Transport,
        settings: &DecoderSettings,
        out: &mut Out<'_>,
    ) {
        let missing = |field| event.missing(field);
        if let Some(cause) =
            missing(Field::Via).or(missing(Field::Conn)).or(missing(Field::Accepted))
        {
            return match event.field(Field::Via).as_bytes() {
                Some(b"tls") if self.may_carry_tls() => self.take_loose_plaintext(out),
                Some(b"tls") => out.doubt_all(Missing::Carried),
                _ => out.doubt_all(cause),
            };
        }
        let Self { connections, losses, gaps, facts, .. } = self;
        let Some(connection) = connections.get_mut(&key) else {
            if self.connection(key).is_some() {
                return self.transfer(key, event, transport, settings, out);
            }
            // The doubt counts from the start of a write that blocks, as an answer in it would.
            out.set_stall(Stall { blocked_since: blocked_since(event, 0), ..Stall::default() });
            return self.doubt_forgotten(out);
        };
        let (others, was_unfinished) = (self.size - connection.size(), connection.is_unfinished());
        let context = CallContext { settings, transport, losses, gaps: *gaps, facts: *facts };
        facts.served |= connection.take(event, &context, out);
        self.size = others + connection.size();
        match (was_unfinished, connection.is_unfinished()) {
            (false, true) => _ = self.unfinished.insert(key),
            (true, false) => _ = self.unfinished.remove(&key),
            _ => {}
        }
    }

    /// Takes a gap. Each connection works out at its next call whether the missing calls were its own.
    pub(crate) fn gap(&mut self, gap: &Gap) {
        if !hides_transfers(gap) {
            return;
        }
        self.gaps += 1;
        if let (Some(_), Some(conn)) = (gap.pid, gap.conn) {
            let number = self.gaps;
            if let Some(connection) = self.connection(Some(conn.into())) {
                connection.losses.add(gap, number);
            }
            return;
        }
        self.losses.add(gap, self.gaps);
        if gap.hides(Kind::Close) {
            self.sweep();
        }
    }

    /// Whether a write on `conn` that has yet to return can start a server's answer of one of these
    /// `kinds`.
    pub(crate) fn may_answer(&self, conn: u64, kinds: MessageKinds) -> bool {
        let connection = self.connections.get(&Some(conn.into()));
        connection.map_or(self.forgotten.is_some(), |own| own.may_answer(kinds))
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.size + self.contacts.as_deref().map_or(0, Contacts::size)
    }

    /// Frees at least a quarter of the memory, by abandoning the largest parsers. If that is not enough,
    /// it forgets every connection, and from then on parses only those that are seen to begin.
    #[cold]
    pub(crate) fn shrink(&mut self, cause: Missing) {
        let target = self.size / 4 * 3;
        let mut parsers = BinaryHeap::new();
        for (&key, connection) in &self.connections {
            parsers.extend(connection.candidates.parser_sizes().map(|parser| (parser, key)));
        }
        while self.size > target
            && let Some(((_, index), key)) = parsers.pop()
            && let Some(connection) = self.connections.get_mut(&key)
        {
            self.size -= connection.size();
            connection.abandon(index, cause);
            self.size += connection.size();
        }
        if self.size > target {
            (self.connections, self.size, self.forgotten) = (HashMap::default(), 0, Some(cause));
            self.unfinished = HashSet::default();
        }
    }

    /// The connection with this key, which may be new. Gives `None` if it may have been forgotten.
    fn connection(&mut self, key: ConnectionKey) -> Option<&mut Connection> {
        Some(match self.connections.entry(key) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if self.forgotten.is_some() => return None,
            Entry::Vacant(place) => {
                let new = Connection::inherited(self.lateness.place_of(key), self.gaps_at_start);
                self.size += new.size();
                place.insert(new)
            }
        })
    }

    /// Whether plaintext without a connection can belong to one of the known connections.
    fn may_carry_tls(&self) -> bool {
        self.facts.carries_tls || self.connections.values().any(Connection::is_encrypted)
    }

    /// Takes plaintext whose connection is not known. From then on, any ciphertext may hold messages.
    fn take_loose_plaintext(&mut self, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.facts.carries_tls, true) {
            let mut all: Vec<_> = self.connections.iter().collect();
            all.sort_unstable_by_key(|&(key, _)| key);
            for (key, connection) in all {
                connection.doubt_plaintext(key.map_or(Value::None, Value::Int), out);
            }
        }
    }

    /// Forgets the connections that have been idle for longest.
    ///
    /// This follows a gap, so a forgotten connection that does go on counts as hit by that gap.
    fn sweep(&mut self) {
        if self.connections.len() <= self.sweep_at.max(2 * KEPT_AFTER_GAP) {
            return;
        }
        let mut times: Vec<_> = self.connections.values().map(Connection::latest).collect();
        let (_, &mut oldest, _) = times.select_nth_unstable_by(KEPT_AFTER_GAP, |a, b| b.cmp(a));
        let idle = self.connections.extract_if(|_, connection| connection.latest() < oldest);
        self.size -= idle.map(|(_, connection)| connection.size()).sum::<usize>();
        self.unfinished.retain(|key| self.connections.contains_key(key));
        self.sweep_at = 2 * self.connections.len();
    }
}

/// Whether `gap` can hide transfers of a process that is followed.
pub(super) fn hides_transfers(gap: &Gap) -> bool {
    let is_of_others = match gap.cause {
        Missing::Nearby | Missing::Beginning => true,
        Missing::Process | Missing::Unfollowed | Missing::Forbidden | Missing::Unmapped => {
            gap.pid.is_none()
        }
        _ => false,
    };
    !is_of_others
        && gap.extent() != GapExtent::Files
        && (gap.hides(Kind::Send) || gap.hides(Kind::Recv))
}

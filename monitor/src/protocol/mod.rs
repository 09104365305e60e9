//! Reads the messages of a protocol from the calls that carry them.
//!
//! A call can hold part of a message or several, and a body can look like anything, so each
//! connection is followed byte by byte. A reader that loses its place does not look for it again:
//! from there on it says that messages may be missing.

mod chunk;
mod connection;
mod early;
mod http;
mod losses;
mod output;
mod reader;
mod redis;
mod writes;

use foldhash::HashMap;

pub(crate) use output::{Message, backdate};
pub use writes::{BlockedWrite, Writes};

use crate::event::{Event, Field, Gap, Kind, MessageKind, Missing, Value};
use connection::{Connection, Context, Habits};
use losses::Losses;
use output::Out;
use reader::Origin;

/// The kinds that the readers need. Connections begin and end with the last four.
pub(crate) const CARRIERS: [Kind; 6] =
    [Kind::Send, Kind::Recv, Kind::Accept, Kind::Connect, Kind::Close, Kind::Exit];
/// The values of `via` that have messages, apart from `tls`.
pub(crate) const STREAMS: [&str; 2] = ["tcp", "unix"];

/// A gap can hide a `close`, so after one only about this many connections of a process are kept.
const KEPT_AFTER_GAP: usize = 4096;

/// A trace written by hand may leave `via` out.
pub(crate) fn may_carry(event: &Event) -> bool {
    let is_stream = |via: &[u8]| via == b"tls" || STREAMS.iter().any(|own| own.as_bytes() == via);
    event.field(Field::Via).as_bytes().is_none_or(is_stream)
}

#[derive(Debug)]
pub(crate) struct Messages {
    settings: Settings,
    processes: HashMap<u32, Process>,
    /// The gaps that concern every process.
    losses: Losses,
    /// How many gaps there have been, which dates each gap and each call.
    gaps: u64,
    /// Whether every process has a past that was not seen.
    is_late: bool,
    size: usize,
}

#[derive(Debug)]
struct Settings {
    kinds: Vec<MessageKind>,
    /// Whether the plaintext of TLS comes as events of its own.
    has_plaintext: bool,
    /// The shortest deadline, if a server's answers are timed. One whose write blocked is then
    /// stamped with the beginning of that write.
    limit: Option<u64>,
}

#[derive(Debug, Default)]
struct Process {
    /// By `conn`, or else by `fd`.
    connections: HashMap<Option<i128>, Connection>,
    losses: Losses,
    habits: Habits,
    /// How many gaps came before it began.
    born: u64,
    is_attached: bool,
    /// The number of connections at which the silent ones are next counted.
    sweep_at: usize,
}

impl Messages {
    pub(crate) fn new(kinds: &[MessageKind], has_plaintext: bool) -> Self {
        Self {
            settings: Settings { kinds: kinds.to_vec(), has_plaintext, limit: None },
            processes: HashMap::default(),
            losses: Losses::default(),
            gaps: 0,
            is_late: false,
            size: 0,
        }
    }

    /// Gives the shortest deadline for a server's answers, which a slow client is not to make it miss.
    pub(crate) fn timed_by(mut self, limit: Option<u64>) -> Self {
        self.settings.limit = limit;
        self
    }

    /// Says that connections may be in the middle of a message when they are first seen.
    pub(crate) fn join_late(&mut self) {
        self.is_late = true;
    }

    /// The messages that `event` brings to light, in order.
    pub(crate) fn take(&mut self, event: &Event) -> Vec<Message> {
        let mut out = Out::new(event, &self.settings.kinds);
        let (via, conn) = (event.field(Field::Via), event.field(Field::Conn));
        let key = conn.as_int().or_else(|| event.field(Field::Fd).as_int());
        let mut forget = |mut connection: Connection| {
            self.size -= connection.size();
            connection.end(&mut out);
        };
        match event.kind() {
            Some(Kind::Init) => {
                let process = self.processes.entry(event.pid()).or_default();
                process.born = self.gaps;
                process.is_attached = event.field(Field::Attached) == true.into();
            }
            Some(Kind::Exit) => {
                if let Some(process) = self.processes.remove(&event.pid()) {
                    process.connections.into_values().for_each(forget);
                }
            }
            _ if !may_carry(event) => {}
            Some(Kind::Close) if event.field(Field::Duplicate) != true.into() => {
                let process = self.processes.get_mut(&event.pid());
                if let Some(closed) = process.and_then(|own| own.connections.remove(&key)) {
                    forget(closed);
                }
            }
            Some(Kind::Accept | Kind::Connect) => {
                let new = Connection::new(Origin::Seen, self.gaps, event.time());
                let size = new.size();
                let process = self.processes.entry(event.pid()).or_default();
                if let Some(old) = process.connections.insert(key, new) {
                    forget(old);
                }
                self.size += size;
            }
            Some(Kind::Send | Kind::Recv) => {
                let accepted = event.field(Field::Accepted);
                let process = self.processes.entry(event.pid()).or_default();
                if let Some(cause) = via.missing().or(conn.missing()).or(accepted.missing()) {
                    if via == "tls".into() && process.may_carry_tls() {
                        process.take_loose_plaintext(&mut out);
                    } else {
                        out.doubt_all(cause);
                    }
                    return out.into_messages();
                }
                let context = Context {
                    settings: &self.settings,
                    losses: [self.losses, process.losses],
                    gaps: self.gaps,
                    habits: process.habits,
                };
                let connection = process.connection(key, self.is_late, &mut self.size);
                self.size -= connection.size();
                connection.take(event, &context, &mut out);
                self.size += connection.size();
                let serves_redis = connection.serves_redis();
                process.habits.serves_redis |= serves_redis;
            }
            _ => {}
        }
        out.into_messages()
    }

    /// Calls may be missing here. Each connection learns at its next call whether they were its own.
    pub(crate) fn gap(&mut self, gap: &Gap) {
        let is_of_others = match gap.cause {
            Missing::Nearby | Missing::Beginning => true,
            Missing::Process | Missing::Unfollowed | Missing::Forbidden | Missing::Unmapped => {
                gap.pid.is_none()
            }
            _ => false,
        };
        if is_of_others || !gap.hides(Kind::Send) && !gap.hides(Kind::Recv) {
            return;
        }
        self.gaps += 1;
        let Some(pid) = gap.pid else { return self.losses.add(gap, self.gaps) };
        // Such a gap ends its process.
        if !gap.lasting && gap.kinds.as_ref().is_some_and(|kinds| kinds.contains(&Kind::Exit)) {
            let ended = self.processes.remove(&pid).unwrap_or_default();
            self.size -= ended.connections.values().map(Connection::size).sum::<usize>();
            return;
        }
        let process = self.processes.entry(pid).or_default();
        if let Some(conn) = gap.conn {
            let connection = process.connection(Some(conn.into()), self.is_late, &mut self.size);
            return connection.losses.add(gap, self.gaps);
        }
        process.losses.add(gap, self.gaps);
        if gap.hides(Kind::Close) {
            self.size -= process.sweep();
        }
    }

    /// Whether a write on `conn` that has yet to return can start a server's answer.
    pub(crate) fn may_answer(&self, conn: u64) -> bool {
        let mut all = self.processes.values();
        all.any(|own| own.connections.get(&Some(conn.into())).is_some_and(Connection::may_answer))
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.size
    }
}

impl Process {
    /// The connection with this key. A new one is added to `size`.
    fn connection(
        &mut self,
        key: Option<i128>,
        is_late: bool,
        size: &mut usize,
    ) -> &mut Connection {
        let origin = if is_late || self.is_attached { Origin::Attached } else { Origin::Inherited };
        self.connections.entry(key).or_insert_with(|| {
            let new = Connection::new(origin, self.born, 0);
            *size += new.size();
            new
        })
    }

    /// Whether plaintext without a connection can be that of one that is known.
    fn may_carry_tls(&self) -> bool {
        self.habits.carries_tls || self.connections.values().any(Connection::is_encrypted)
    }

    /// Takes plaintext whose connection is not known. From then on, ciphertext stands for its messages.
    fn take_loose_plaintext(&mut self, out: &mut Out<'_>) {
        if !std::mem::replace(&mut self.habits.carries_tls, true) {
            let mut all: Vec<_> = self.connections.iter().collect();
            all.sort_unstable_by_key(|&(key, _)| key);
            for (key, connection) in all {
                connection.doubt_plaintext(key.map_or(Value::None, Value::Int), out);
            }
        }
    }

    /// Forgets the connections that have been silent for longest, and gives their size.
    ///
    /// It follows a gap, so one of them that does go on is taken for one that the gap has hit.
    fn sweep(&mut self) -> usize {
        if self.connections.len() <= self.sweep_at.max(2 * KEPT_AFTER_GAP) {
            return 0;
        }
        let mut times: Vec<_> = self.connections.values().map(Connection::latest).collect();
        let (_, &mut oldest, _) = times.select_nth_unstable_by(KEPT_AFTER_GAP, |a, b| b.cmp(a));
        let silent = self.connections.extract_if(|_, connection| connection.latest() < oldest);
        let size = silent.map(|(_, connection)| connection.size()).sum();
        self.sweep_at = 2 * self.connections.len();
        size
    }
}

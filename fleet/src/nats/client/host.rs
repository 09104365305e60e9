//! A host's side of a fleet. It has a thread of its own, so that tracing never waits for the server.

use std::cell::{Cell, RefCell};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use monitor::Missing;
use tokio::sync::Notify;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::connection::Connection;
use super::reader::{Read, Reader};
use super::refusal::{Refusal, plain};
use super::retry::Retry;
use super::{RETRY, wall_clock};
use crate::exchange::{Agent, HostVerdict, Input, Message, Topic};
use crate::nats::{JoinRequest, Notifier};
use crate::rounds::{Cause, RoundLog};

/// The thread takes these at once, whether or not it has a connection.
const QUEUE: usize = 1_024;
const HEARTBEAT: Duration = Duration::from_secs(1);
/// How often the clock is compared with the server's.
const CLOCK_CHECK: Duration = Duration::from_secs(10);
/// How long a host that leaves waits for a server that takes nothing.
const FAREWELL: Duration = Duration::from_secs(15);

/// A host that is connected.
pub struct ConnectedHost {
    start: mpsc::Sender<u64>,
    inputs: Sender<Input>,
    thread: JoinHandle<Result<()>>,
}

impl ConnectedHost {
    /// Fails unless the server can be used now. Later trouble is waited out, unless it is for good.
    pub fn connect(request: JoinRequest) -> Result<Self> {
        let ((inputs, queue), (start, started), (ready, is_ready)) =
            (channel(QUEUE), mpsc::channel(), mpsc::channel());
        let thread = thread::Builder::new().name("fleet".into()).spawn(move || {
            let runtime = super::runtime()?;
            let connection = runtime.block_on(Connection::open(&request.server))?;
            _ = ready.send(());
            let Ok(since) = started.recv() else { return Ok(()) };
            let JoinRequest { host, properties, layouts, buffer, skew, notifier, .. } = request;
            let has_peers = layouts.iter().any(|layout| layout.plan.hosts.len() > 1);
            let agent = Agent::new(&host, since, properties, layouts, buffer).into();
            let session = Session {
                connection,
                agent,
                host,
                skew,
                has_peers,
                notifier,
                stirred: Notify::new(),
                joined: Notify::new(),
                place: 0.into(),
                stored: Instant::now().into(),
            };
            runtime.block_on(session.run(queue))
        })?;
        let member = Self { start, inputs, thread };
        if is_ready.recv().is_err() {
            return Err(member.wait().err().unwrap_or_else(|| anyhow!("cannot connect to NATS")));
        }
        Ok(member)
    }

    /// Says that it has seen every event `since` this time.
    pub fn join(&self, since: u64) {
        _ = self.start.send(since);
    }

    /// Takes rounds that have closed, of the layout at this position.
    pub fn close(&self, layout: usize, rounds: RoundLog) {
        if !rounds.is_empty() {
            self.send(Input::Rounds(layout, rounds));
        }
    }

    /// Takes a verdict of its own.
    pub fn publish(&self, finding: HostVerdict) {
        self.send(Input::Verdict(finding));
    }

    /// Says that a monitor of `property` may have concluded without knowing.
    pub fn doubt(&self, property: &str, cause: Missing) {
        self.send(Input::Doubt(property.to_owned(), Cause::Missing(cause)));
    }

    /// Takes how many events it has seen and lost.
    pub fn count(&self, events: u64, lost: u64) {
        self.send(Input::Totals { events, lost });
    }

    fn send(&self, input: Input) {
        // If the thread has failed, that comes out when it is waited for.
        _ = self.inputs.blocking_send(input);
    }

    /// Publishes what is left. The properties that are `unmatched` selected no process.
    pub fn leave(self, unmatched: Vec<String>) -> Result<()> {
        self.send(Input::Leave { unmatched });
        self.wait()
    }

    fn wait(self) -> Result<()> {
        drop((self.start, self.inputs));
        self.thread
            .join()
            .unwrap_or_else(|_| Err(anyhow!("the fleet's thread has failed; please report this")))
    }
}

struct Session {
    connection: Connection,
    agent: RefCell<Agent>,
    host: String,
    skew: u64,
    /// Whether it is in a system with other hosts.
    has_peers: bool,
    notifier: Notifier,
    /// The agent may have something to publish.
    stirred: Notify,
    /// Its hello is in the stream, at `place`. No mail for it can be before that.
    joined: Notify,
    place: Cell<u64>,
    /// When the server last took a message.
    stored: Cell<Instant>,
}

impl Session {
    async fn run(self, queue: Receiver<Input>) -> Result<()> {
        let mail = async {
            self.joined.notified().await;
            self.read(Topic::To(self.host.clone()), self.place.get()).await
        };
        let result = tokio::select! {
            biased;
            result = self.publish() => result,
            error = self.listen(queue) => return Err(error),
            result = self.read(Topic::Roster, 0) => result,
            result = mail => result,
        };
        // The error itself comes out only at the end, which can be days away.
        result.inspect_err(|error| {
            (self.notifier.warn)(format!("this host goes on without the fleet, since {error}"));
        })?;
        let dropped = self.agent.borrow().dropped();
        if dropped > 0 {
            (self.notifier.warn)(format!(
                "the buffer overflowed, and {dropped} of the verdicts were not published"
            ));
        }
        Ok(())
    }

    fn tell(&self, act: impl FnOnce(&mut Agent)) {
        let mut agent = self.agent.borrow_mut();
        act(&mut agent);
        agent.notes.drain(..).for_each(self.notifier.note);
        agent.warnings.drain(..).for_each(self.notifier.warn);
        self.stirred.notify_one();
    }

    /// Ends only if the host has left and the server does not take the rest.
    async fn listen(&self, mut queue: Receiver<Input>) -> anyhow::Error {
        let mut heartbeat = tokio::time::interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                input = queue.recv() => match input {
                    Some(input) => self.tell(|agent| agent.take(input)),
                    None => break,
                },
                _ = heartbeat.tick() => self.tell(Agent::tick),
            }
        }
        let (left, address) = (Instant::now(), &self.connection.address);
        tokio::time::sleep(HEARTBEAT).await;
        (self.notifier.note)(format!("waiting for NATS at {address} to take the rest"));
        while self.stored.get().max(left).elapsed() < FAREWELL {
            tokio::time::sleep(RETRY).await;
        }
        anyhow!(
            "NATS at {address} does not answer, so the last verdicts and facts were not published"
        )
    }

    async fn read(&self, topic: Topic, place: u64) -> Result<()> {
        let take = |read: Read<'_>| {
            match read {
                Read::Message { place, bytes, .. } => match Message::parse(bytes) {
                    Ok(message) => self.tell(|agent| agent.read(place, message)),
                    Err(error) => (self.notifier.warn)(format!(
                        "message {place} of the stream is left out, since {error}"
                    )),
                },
                Read::Restart if topic == Topic::Roster => {
                    (self.notifier.warn)(
                        "the server has lost the stream, so this host joins anew".into(),
                    );
                    self.tell(|agent| agent.join(wall_clock()));
                }
                Read::Removed(_) if topic == Topic::Roster && self.has_peers => (self.notifier.warn)(
                    "the server has removed the start of the stream, so this host may not know those that joined before\nhelp: if a system does not begin, start Onlooker anew on its other hosts".into(),
                ),
                Read::Restart | Read::Removed(_) | Read::CaughtUp(_) | Read::Trouble(_) => {}
            }
            true
        };
        let subjects = self.connection.subject(&topic, "*");
        Reader::new(&self.connection, Some(subjects), place).read(take).await
    }

    /// One message at a time, each until it is stored, so that they are in order. Ends with the goodbye.
    async fn publish(&self) -> Result<()> {
        let mut checked: Option<Instant> = None;
        loop {
            let next = self.agent.borrow_mut().next(self.connection.room());
            let Some((topic, message)) = next else {
                if self.agent.borrow().has_left {
                    return Ok(());
                }
                self.stirred.notified().await;
                continue;
            };
            let stored = self.store(&topic, &message).await?;
            if message.is_hello() {
                self.place.set(stored.map_or(0, |(place, _)| place));
                self.joined.notify_one();
            }
            let Some((place, sent)) = stored else { continue };
            if checked.is_none_or(|checked| checked.elapsed() > CLOCK_CHECK) {
                let mut retry = Retry::new();
                match self.check_clock(place, sent).await {
                    Ok(()) => checked = Some(Instant::now()),
                    Err(error) => retry.after(&self.connection, error).await?,
                }
            }
        }
    }

    /// Gives its place and when it was sent, if the last attempt is the one that stored it.
    async fn store(&self, topic: &Topic, message: &Message) -> Result<Option<(u64, u64)>> {
        let (size, address) = (message.to_bytes().len(), &self.connection.address);
        let (mut retry, mut has_failed) = (Retry::new(), false);
        loop {
            let sent = wall_clock();
            match self.attempt(topic, message, size).await {
                Ok(place) => {
                    self.stored.set(Instant::now());
                    if has_failed {
                        (self.notifier.note)(format!("NATS at {address} is back"));
                    }
                    return Ok(place.map(|place| (place, sent)));
                }
                Err(error) => {
                    if !std::mem::replace(&mut has_failed, true) && !error.is::<Refusal>() {
                        let cause = plain(&error);
                        (self.notifier.warn)(format!(
                            "cannot publish to NATS at {address}: {cause}; trying again"
                        ));
                    }
                    retry.after(&self.connection, error).await?;
                }
            }
        }
    }

    async fn attempt(&self, topic: &Topic, message: &Message, size: usize) -> Result<Option<u64>> {
        let room = self.connection.room();
        if !self.connection.is_up() || size <= room {
            return self.connection.publish(topic, message).await;
        }
        let refusal = Refusal::of_size(size, room);
        // Verdicts and mail are counted, so their readers notice one that is missing.
        if !matches!(topic, Topic::Verdicts | Topic::To(_)) {
            return Err(refusal.into());
        }
        (self.notifier.warn)(format!("{}, and is left out\nhelp: {}", refusal.cause, refusal.help));
        Ok(None)
    }

    /// The server stored the message between when it was `sent` and now, and each clock can be off by the skew.
    async fn check_clock(&self, place: u64, sent: u64) -> Result<()> {
        let (answered, slack) = (wall_clock(), self.skew.saturating_mul(2));
        let stored = self.connection.time_of(place).await?;
        let offset = sent.saturating_sub(stored).max(stored.saturating_sub(answered));
        if offset > slack && !self.agent.borrow().is_clock_off {
            let offset = Duration::from_nanos(offset);
            (self.notifier.warn)(format!(
                "this host's clock is {offset:.1?} from the server's, so its facts are unknown\nhelp: synchronise the clocks, or raise --skew"
            ));
        }
        self.agent.borrow_mut().is_clock_off = offset > slack;
        Ok(())
    }
}

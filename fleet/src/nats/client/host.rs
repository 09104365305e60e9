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

/// The capacity of the input channel. The thread drains it whether or not it has a connection.
const QUEUE: usize = 1_024;
const HEARTBEAT: Duration = Duration::from_secs(1);
/// How often the clock is compared with the server's.
const CLOCK_CHECK: Duration = Duration::from_secs(10);
/// How long a leaving host waits for a server that accepts no message.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(15);

/// A handle to the thread that publishes a host's facts and verdicts.
pub struct ConnectedHost {
    start: mpsc::Sender<u64>,
    inputs: Sender<Input>,
    thread: JoinHandle<Result<()>>,
}

impl ConnectedHost {
    /// Connects, and fails unless the server is usable now. Later errors are retried unless permanent.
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
            let session = SharedState {
                connection,
                agent,
                host,
                skew,
                has_peers,
                notifier,
                has_work: Notify::new(),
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

    /// Joins the fleet, announcing that the host has seen every event from the time `since` on.
    pub fn join(&self, since: u64) {
        _ = self.start.send(since);
    }

    /// Queues newly closed rounds of the system at index `layout`.
    pub fn close(&self, layout: usize, rounds: RoundLog) {
        if !rounds.is_empty() {
            self.send(Input::Rounds(layout, rounds));
        }
    }

    /// Queues a verdict of one of the host's own properties.
    pub fn publish(&self, finding: HostVerdict) {
        self.send(Input::Verdict(finding));
    }

    /// Reports that a monitor of `property` may have missed a verdict.
    pub fn doubt(&self, property: &str, cause: Missing) {
        self.send(Input::Doubt(property.to_owned(), Cause::Missing(cause)));
    }

    /// Updates the host's totals of events seen and lost.
    pub fn count(&self, events: u64, lost: u64) {
        self.send(Input::Totals { events, lost });
    }

    fn send(&self, input: Input) {
        // If the thread has failed, `wait` reports the error.
        _ = self.inputs.blocking_send(input);
    }

    /// Publishes what is left, and leaves the fleet. The `unmatched` properties selected no process.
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

/// The state that the tasks on the fleet thread share.
struct SharedState {
    connection: Connection,
    agent: RefCell<Agent>,
    host: String,
    skew: u64,
    /// Whether the host is in a system with other hosts.
    has_peers: bool,
    notifier: Notifier,
    /// Signalled when the agent may have something to publish.
    has_work: Notify,
    /// Signalled once the hello is stored, at the sequence number `place`. No mail can precede the
    /// hello.
    joined: Notify,
    place: Cell<u64>,
    /// When the server last took a message.
    stored: Cell<Instant>,
}

impl SharedState {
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
        // Warn now, because the error is only returned when the session ends, which can be days away.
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

    fn with_agent(&self, act: impl FnOnce(&mut Agent)) {
        let mut agent = self.agent.borrow_mut();
        act(&mut agent);
        agent.notes.drain(..).for_each(self.notifier.note);
        agent.warnings.drain(..).for_each(self.notifier.warn);
        self.has_work.notify_one();
    }

    /// Feeds inputs and ticks to the agent. Returns only if the host has left and the server does
    /// not accept the remaining messages.
    async fn listen(&self, mut queue: Receiver<Input>) -> anyhow::Error {
        let mut heartbeat = tokio::time::interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                input = queue.recv() => match input {
                    Some(input) => self.with_agent(|agent| agent.take(input)),
                    None => break,
                },
                _ = heartbeat.tick() => self.with_agent(Agent::tick),
            }
        }
        let (left, address) = (Instant::now(), &self.connection.address);
        tokio::time::sleep(HEARTBEAT).await;
        (self.notifier.note)(format!("waiting for NATS at {address} to take the rest"));
        while self.stored.get().max(left).elapsed() < LEAVE_TIMEOUT {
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
                    Ok(message) => self.with_agent(|agent| agent.read(place, message)),
                    Err(error) => (self.notifier.warn)(format!(
                        "message {place} of the stream is left out, since {error}"
                    )),
                },
                Read::Restart if topic == Topic::Roster => {
                    (self.notifier.warn)(
                        "the server has lost the stream, so this host joins anew".into(),
                    );
                    self.with_agent(|agent| agent.join(wall_clock()));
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

    /// Publishes until the goodbye is stored. Each message is stored before the next is sent, to
    /// keep them in order.
    async fn publish(&self) -> Result<()> {
        let mut checked: Option<Instant> = None;
        loop {
            let next = self.agent.borrow_mut().next(self.connection.room());
            let Some((topic, message)) = next else {
                if self.agent.borrow().has_left {
                    return Ok(());
                }
                self.has_work.notified().await;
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

    /// Retries until `message` is stored. Returns its sequence number and the time of sending, if
    /// the last attempt is the one that stored it.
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
        // Verdicts and mail are counted, so their readers notice a missing message.
        if !matches!(topic, Topic::Verdicts | Topic::To(_)) {
            return Err(refusal.into());
        }
        (self.notifier.warn)(format!("{}, and is left out\nhelp: {}", refusal.cause, refusal.help));
        Ok(None)
    }

    /// Compares the host's clock with the server's. The server stored the message at `place`
    /// between the time `sent` and now, and each clock can be off by the skew.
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

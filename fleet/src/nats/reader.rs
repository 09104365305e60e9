//! Reads part of the stream in order and without a gap, whatever happens to the connection.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use futures_util::StreamExt;

use super::RETRY;
use super::connection::{Connection, nanoseconds};

/// How long one request for messages lasts, and how many it is for.
const WAIT: Duration = Duration::from_secs(1);
const BATCH: usize = 512;

pub(super) enum Read<'a> {
    Message {
        place: u64,
        /// When the server stored it.
        time: u64,
        bytes: &'a [u8],
    },
    /// All that was stored before this moment has been given.
    CaughtUp(Moment),
    /// The server does not answer. It is asked again and again.
    Trouble,
    /// The stream is another, which is read from its start.
    Restart,
}

/// One by both clocks, since ours can be anything.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) ours: Instant,
    /// The server's had this time at least.
    servers: u64,
}

impl Moment {
    /// The server's time at `instant`.
    pub(super) fn at(self, instant: Instant) -> u64 {
        let span = |later: Instant, earlier| {
            u64::try_from(later.duration_since(earlier).as_nanos()).unwrap_or(0)
        };
        (self.servers + span(instant, self.ours)).saturating_sub(span(self.ours, instant))
    }
}

pub(super) struct Reader<'a> {
    connection: &'a Connection,
    subjects: String,
    /// Of the last message that was given.
    place: u64,
    generation: u64,
    /// Whether an attempt has, since it last caught up.
    has_failed: bool,
}

impl<'a> Reader<'a> {
    /// It starts after `place`.
    pub(super) fn new(connection: &'a Connection, subjects: String, place: u64) -> Self {
        Self {
            connection,
            subjects,
            place,
            generation: connection.generation.get(),
            has_failed: false,
        }
    }

    /// Goes on until `take` gives false.
    pub(super) async fn read(&mut self, mut take: impl FnMut(Read<'_>) -> bool) {
        // One failure can come of a busy machine.
        while self.attempt(&mut take).await.is_err()
            && (!std::mem::replace(&mut self.has_failed, true) || take(Read::Trouble))
        {
            tokio::time::sleep(RETRY).await;
        }
    }

    /// The server keeps nothing for a reader, which asks anew from its own place after any trouble.
    async fn attempt(&mut self, take: &mut impl FnMut(Read<'_>) -> bool) -> Result<()> {
        let stream = self.connection.stream().await?;
        if self.generation != self.connection.generation.get() {
            (self.generation, self.place) = (self.connection.generation.get(), 0);
            take(Read::Restart);
        }
        let consumer = stream.create_consumer(pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: self.place + 1 },
            filter_subject: self.subjects.clone(),
            ack_policy: AckPolicy::None,
            inactive_threshold: 10 * WAIT,
            memory_storage: true,
            ..pull::Config::default()
        });
        let (mut asked, mut consumer) = (Instant::now(), consumer.await?);
        let made =
            Moment { ours: Instant::now(), servers: nanoseconds(consumer.cached_info().created) };
        let (mut delivered, mut pending) = (0, consumer.cached_info().num_pending);
        loop {
            if pending == 0
                && !take(Read::CaughtUp(Moment { ours: asked, servers: made.at(asked) }))
            {
                return Ok(());
            }
            let request = consumer.batch().max_messages(BATCH).expires(WAIT).messages();
            let mut batch = tokio::time::timeout(WAIT, request).await??;
            while let Some(message) = tokio::time::timeout(2 * WAIT, batch.next()).await? {
                let message = message.map_err(|error| anyhow!(error))?;
                let info = message.info().map_err(|error| anyhow!(error))?;
                delivered += 1;
                ensure!(info.consumer_sequence == delivered, "a message was lost on its way");
                self.place = info.stream_sequence;
                let (place, time, bytes) =
                    (self.place, nanoseconds(info.published), &message.payload[..]);
                if !take(Read::Message { place, time, bytes }) {
                    return Ok(());
                }
            }
            asked = Instant::now();
            let info = consumer.info().await?;
            ensure!(info.delivered.consumer_sequence == delivered, "a message was lost on its way");
            (pending, self.has_failed) = (info.num_pending, false);
        }
    }
}

//! Reads the stream in order, whatever happens to the connection, and says what the server has removed.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::{RawMessageErrorKind, Stream};
use futures_util::StreamExt;

use super::connection::{Connection, nanoseconds};
use super::retry::Retry;

/// How long one request for messages lasts, and how many it is for.
const WAIT: Duration = Duration::from_secs(1);
const BATCH: usize = 512;
/// How long the server keeps a consumer that is no longer used.
pub(super) const LINGER: Duration = Duration::from_secs(10);

pub(super) enum Read<'a> {
    Message {
        place: u64,
        /// When the server stored it.
        time: u64,
        subject: &'a str,
        bytes: &'a [u8],
    },
    /// The messages at these places were removed before they were read.
    ///
    /// A reader of only some subjects learns only of those at the start of the stream.
    Removed(Range<u64>),
    /// All that was stored before this moment has been given.
    CaughtUp(Moment),
    /// The server does not answer. It is asked again and again.
    Trouble(&'a Error),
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
    /// `None` for all, so that a place which is skipped is that of a message which is gone.
    subjects: Option<String>,
    /// Of the last message that was given, or said to be removed.
    place: u64,
    generation: u64,
    /// Whether an attempt has failed since the last batch.
    has_failed: bool,
    retry: Retry,
}

impl<'a> Reader<'a> {
    /// It starts after `place`.
    pub(super) fn new(connection: &'a Connection, subjects: Option<String>, place: u64) -> Self {
        let generation = connection.generation.get();
        Self { connection, subjects, place, generation, has_failed: false, retry: Retry::new() }
    }

    /// Goes on until `take` gives false, or the server refuses for good.
    pub(super) async fn read(&mut self, mut take: impl FnMut(Read<'_>) -> bool) -> Result<()> {
        while let Err(error) = self.attempt(&mut take).await {
            // One failure can come of a busy machine.
            if std::mem::replace(&mut self.has_failed, true) && !take(Read::Trouble(&error)) {
                break;
            }
            self.retry.after(self.connection, error).await?;
        }
        Ok(())
    }

    /// The server keeps nothing for a reader, which asks anew from its own place after any trouble.
    async fn attempt(&mut self, take: &mut impl FnMut(Read<'_>) -> bool) -> Result<()> {
        let mut asked = Instant::now();
        let mut stream = self.connection.stream().await?;
        if self.generation != self.connection.generation.get() {
            (self.generation, self.place) = (self.connection.generation.get(), 0);
            take(Read::Restart);
        }
        if self.subjects.is_none() || self.place == 0 {
            self.skip_to(stream.cached_info().state.first_sequence, take);
        }
        let consumer = stream.create_consumer(pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: self.place + 1 },
            filter_subject: self.subjects.clone().unwrap_or_default(),
            ack_policy: AckPolicy::None,
            inactive_threshold: LINGER,
            memory_storage: true,
            ..pull::Config::default()
        });
        let mut consumer = consumer.await?;
        let made =
            Moment { ours: Instant::now(), servers: nanoseconds(consumer.cached_info().created) };
        let (mut delivered, mut pending) = (0, consumer.cached_info().num_pending);
        loop {
            if self.has_read_all(&stream, pending, take).await?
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
                let (place, time) = (info.stream_sequence, nanoseconds(info.published));
                if self.subjects.is_none() {
                    self.skip_to(place, take);
                }
                self.place = place;
                let (subject, bytes) = (message.subject.as_str(), &message.payload[..]);
                if !take(Read::Message { place, time, subject, bytes }) {
                    return Ok(());
                }
            }
            asked = Instant::now();
            if self.subjects.is_none() {
                stream.info().await?;
            }
            let info = consumer.info().await?;
            ensure!(info.delivered.consumer_sequence == delivered, "a message was lost on its way");
            (pending, self.has_failed, self.retry) = (info.num_pending, false, Retry::new());
        }
    }

    /// Whether all has been given that `stream` had, when it has since had `pending` messages for this reader.
    async fn has_read_all(
        &mut self,
        stream: &Stream,
        pending: u64,
        take: &mut impl FnMut(Read<'_>) -> bool,
    ) -> Result<bool> {
        if self.subjects.is_some() {
            return Ok(pending == 0);
        }
        let state = &stream.cached_info().state;
        self.skip_to(state.first_sequence, take);
        // No later message shows that the last ones are gone, and a replica may only be behind.
        if pending == 0 && self.place < state.last_sequence {
            match stream.get_raw_message(self.place + 1).await {
                Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => {
                    self.skip_to(state.last_sequence + 1, take);
                }
                found => _ = found?,
            }
        }
        Ok(self.place >= state.last_sequence)
    }

    /// The server has no message that is unread before `place`.
    fn skip_to(&mut self, place: u64, take: &mut impl FnMut(Read<'_>) -> bool) {
        if self.place + 1 < place {
            take(Read::Removed(self.place + 1..place));
            self.place = place - 1;
        }
    }
}

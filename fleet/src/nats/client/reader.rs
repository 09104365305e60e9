//! Reads the stream in order across reconnections, and reports messages that the server has removed.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::{RawMessageErrorKind, Stream};
use futures_util::StreamExt;

use super::connection::{Connection, nanoseconds};
use super::retry::Retry;

/// How long one pull request lasts. `BATCH` is how many messages it asks for.
const WAIT: Duration = Duration::from_secs(1);
const BATCH: usize = 512;
/// How long the server keeps a consumer that is no longer used.
pub(super) const LINGER: Duration = Duration::from_secs(10);

/// What a [`Reader`] passes to its callback. A `place` is a sequence number in the stream.
pub(super) enum Read<'a> {
    Message {
        place: u64,
        /// When the server stored it.
        time: u64,
        subject: &'a str,
        bytes: &'a [u8],
    },
    /// The messages with these sequence numbers were removed before they were read.
    ///
    /// A reader that filters by subject learns only of removals at the start of the stream.
    Removed(Range<u64>),
    /// Every message stored before this moment has been delivered.
    CaughtUp(Moment),
    /// The server does not answer. The reader keeps retrying.
    Trouble(&'a Error),
    /// The stream was replaced, and the new stream is read from its start.
    Restart,
}

/// One moment on both our clock and the server's, since our wall clock may be wrong.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) ours: Instant,
    /// A lower bound on the server's time at this moment.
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
    /// The subject filter. Without one, a skipped sequence number means that a message was removed.
    subjects: Option<String>,
    /// The sequence number of the last message that was delivered or reported as removed.
    place: u64,
    generation: u64,
    /// Whether an attempt has failed since the last batch.
    has_failed: bool,
    retry: Retry,
}

impl<'a> Reader<'a> {
    /// Creates a reader that starts after the sequence number `place`.
    pub(super) fn new(connection: &'a Connection, subjects: Option<String>, place: u64) -> Self {
        let generation = connection.generation.get();
        Self { connection, subjects, place, generation, has_failed: false, retry: Retry::new() }
    }

    /// Reads until `take` returns false, or the server refuses permanently.
    pub(super) async fn read(&mut self, mut take: impl FnMut(Read<'_>) -> bool) -> Result<()> {
        while let Err(error) = self.attempt(&mut take).await {
            // A single failure is not reported, since a busy machine can cause one.
            if std::mem::replace(&mut self.has_failed, true) && !take(Read::Trouble(&error)) {
                break;
            }
            self.retry.after(self.connection, error).await?;
        }
        Ok(())
    }

    /// Reads with a new consumer that starts after `place`, so the server need keep no state for us.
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

    /// Whether every message in the cached state of `stream` has been delivered. `pending` is the
    /// consumer's backlog, measured after that state.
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
        // No later message reveals that the last messages were removed, and a replica may just be
        // lagging, so ask for the next message directly.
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

    /// Reports the unread messages before the sequence number `place` as removed, and skips them.
    fn skip_to(&mut self, place: u64, take: &mut impl FnMut(Read<'_>) -> bool) {
        if self.place + 1 < place {
            take(Read::Removed(self.place + 1..place));
            self.place = place - 1;
        }
    }
}

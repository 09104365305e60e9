//! The analyser of the properties that span tracers.
//!
//! One entry can make a monitor judge a long queue of calls. So the analyser has a thread of its own,
//! and the coordinator, while it waits for a batch, can still update the metrics and end the session.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::thread;
use std::time::Instant;

use anyhow::{Result, bail};
use monitor::internal::Analyser;

use super::SessionMessage;
use super::advances::Advances;
use super::coordinator::QUEUE;
use super::cutoff::Cutoff;
use super::owned::spare_event;
use super::task::{BATCH, Task};

/// How many bytes of events can wait for an advance.
const WAITING: usize = 16 * BATCH;

/// The coordinator's handle on the thread that analyses the properties which span tracers.
pub(super) struct GlobalAnalyser {
    batch: Vec<Task>,
    batch_size: usize,
    /// Whether the batch has anything but events.
    is_urgent: bool,
    /// Whether an advance is about to come. Events then wait for it, so that the analyser can judge them as they
    /// come instead of queueing them.
    pub(super) expects_advance: bool,
    /// The channel to the analyser's thread. It holds one batch at most.
    tasks: Sender<Vec<Task>>,
    messages: Receiver<SessionMessage>,
    /// Whether a batch has been sent, and not yet been carried out.
    pub(super) is_busy: bool,
    /// The analyser's next deadline, as of the last batch.
    pub(super) deadline: Option<u64>,
}

impl GlobalAnalyser {
    pub(super) fn start(mut analyser: Analyser, cutoff: Arc<Cutoff>) -> io::Result<Self> {
        let ((tasks, batches), (session, messages)) = (channel::<Vec<Task>>(), sync_channel(QUEUE));
        thread::Builder::new().name("global analyser".into()).spawn(move || {
            let (spare, mut advances) = (&mut spare_event(), Advances::default());
            for batch in batches {
                advances.add_to(batch, |task| task.run(&mut analyser, &cutoff, &session, spare));
                _ = session.send(SessionMessage::Idle { deadline: analyser.next_deadline() });
            }
        })?;
        Ok(Self {
            batch: Vec::new(),
            batch_size: 0,
            is_urgent: false,
            expects_advance: false,
            tasks,
            messages,
            is_busy: false,
            deadline: None,
        })
    }

    /// Adds to the batch that the next [`Self::listen`] sends.
    pub(super) fn submit(&mut self, task: Task) {
        self.batch_size += task.size();
        self.is_urgent |= !matches!(&task, Task::Take(_, entry) if entry.event_head().is_some());
        self.batch.push(task);
    }

    fn is_waiting(&self) -> bool {
        self.expects_advance && !self.is_urgent
    }

    /// Whether [`Self::listen`] has a batch to send, once the analyser is idle.
    pub(super) fn has_batch_due(&self) -> bool {
        !self.batch.is_empty() && (!self.is_waiting() || self.is_full())
    }

    pub(super) fn is_full(&self) -> bool {
        self.batch_size >= if self.is_waiting() { WAITING } else { BATCH }
    }

    /// Sends the batch unless it waits for an advance, and returns the analyser's next message. Returns `None` once
    /// the analyser has done every task that was sent, or at `limit`.
    pub(super) fn listen(&mut self, limit: Instant) -> Result<Option<SessionMessage>> {
        loop {
            if !self.is_busy && self.has_batch_due() {
                let next = Vec::with_capacity(self.batch.len());
                _ = self.tasks.send(std::mem::replace(&mut self.batch, next));
                (self.batch_size, self.is_urgent) = (0, false);
                self.is_busy = true;
            }
            let Some(left) = limit.checked_duration_since(Instant::now()).filter(|_| self.is_busy)
            else {
                return Ok(None);
            };
            match self.messages.recv_timeout(left) {
                Ok(SessionMessage::Idle { deadline }) => {
                    self.is_busy = false;
                    self.deadline = deadline;
                }
                Ok(message) => return Ok(Some(message)),
                Err(RecvTimeoutError::Timeout) => return Ok(None),
                Err(RecvTimeoutError::Disconnected) => {
                    bail!("an analyser has failed; please report this")
                }
            }
        }
    }
}

//! The verdicts that a host has yet to publish, in bounded memory.

use std::collections::VecDeque;

use monitor::Verdict;

use super::message::HostVerdict;

/// The most bytes of verdicts in one message, unless a single verdict is larger.
const BATCH: usize = 128 << 10;

pub(super) struct Outbox {
    /// Verdicts as JSON, which takes far less memory. The first queue holds the verdicts that set
    /// the exit code: they are sent first and dropped last.
    queues: [VecDeque<Vec<u8>>; 2],
    size: usize,
    limit: usize,
    pub(super) dropped: u64,
}

impl Outbox {
    pub(super) fn new(limit: usize) -> Self {
        Self { queues: Default::default(), size: 0, limit, dropped: 0 }
    }

    pub(super) fn push(&mut self, finding: &HostVerdict) {
        let is_failure = matches!(finding.verdict(), Verdict::Violated | Verdict::Inconclusive);
        let bytes = serde_json::to_vec(finding).unwrap_or_default().into_boxed_slice().into_vec();
        self.size += bytes.len();
        self.queues[usize::from(!is_failure || finding.is_block())].push_back(bytes);
        while self.size > self.limit
            && let Some(newest) = self.queues.iter_mut().rev().find_map(VecDeque::pop_back)
        {
            (self.size, self.dropped) = (self.size - newest.len(), self.dropped + 1);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.queues.iter().map(VecDeque::len).sum()
    }

    /// Takes the verdicts for one message. `room` is the server's size limit, in bytes.
    pub(super) fn take(&mut self, room: usize) -> Vec<HostVerdict> {
        let (mut batch, before) = (Vec::new(), self.size);
        while let Some(queue) = self.queues.iter_mut().find(|queue| !queue.is_empty())
            && let Some(bytes) = queue.pop_front_if(|next| {
                batch.is_empty() || before - self.size + next.len() < BATCH.min(room / 2)
            })
        {
            self.size -= bytes.len();
            match serde_json::from_slice(&bytes) {
                Ok(finding) => batch.push(finding),
                Err(_) => self.dropped += 1,
            }
        }
        batch
    }
}

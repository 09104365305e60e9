//! A queue of bytes for a consumer thread that may block.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

use super::locked;

/// A queue whose `push` never blocks. The producer keeps it bounded by checking its size first.
#[derive(Default)]
pub(crate) struct WorkQueue {
    state: Mutex<State>,
    has_changed: Condvar,
    /// The unprocessed bytes, including the item that is being worked on.
    bytes: AtomicUsize,
}

#[derive(Default)]
struct State {
    /// Each item with the number of records in it.
    items: VecDeque<(Vec<u8>, u64)>,
    is_closed: bool,
}

impl WorkQueue {
    /// Adds `bytes`, which hold `records` records. They join the last item if the result fits
    /// `join_limit`.
    pub(crate) fn push(&self, bytes: &[u8], records: u64, join_limit: usize) {
        let items = &mut locked(&self.state).items;
        self.bytes.fetch_add(bytes.len(), Ordering::SeqCst);
        match items.back_mut().filter(|(last, _)| last.len() + bytes.len() <= join_limit) {
            Some((last, count)) => {
                last.reserve_exact(join_limit - last.len());
                last.extend_from_slice(bytes);
                *count += records;
            }
            None => items.push_back((bytes.to_vec(), records)),
        }
        if items.len() == 1 {
            self.has_changed.notify_one();
        }
    }

    /// How many bytes are queued or being processed.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.bytes.load(Ordering::SeqCst)
    }

    /// How many items have yet to be started.
    pub(crate) fn waiting(&self) -> usize {
        locked(&self.state).items.len()
    }

    /// Drops the items that have yet to be started, and returns how many records they held.
    pub(crate) fn discard(&self) -> u64 {
        let items = std::mem::take(&mut locked(&self.state).items);
        self.bytes.fetch_sub(items.iter().map(|(bytes, _)| bytes.len()).sum(), Ordering::SeqCst);
        items.iter().map(|(_, records)| records).sum()
    }

    /// Lets [`Self::serve`] return once the queue is empty.
    pub(crate) fn close(&self) {
        locked(&self.state).is_closed = true;
        self.has_changed.notify_one();
    }

    /// Gives each item to `work`, in order.
    pub(crate) fn serve(&self, mut work: impl FnMut(&[u8])) {
        while let Some(bytes) = self.next() {
            work(&bytes);
            self.bytes.fetch_sub(bytes.len(), Ordering::SeqCst);
        }
    }

    fn next(&self) -> Option<Vec<u8>> {
        let is_idle = |state: &mut State| state.items.is_empty() && !state.is_closed;
        let state = self.has_changed.wait_while(locked(&self.state), is_idle);
        state.unwrap_or_else(PoisonError::into_inner).items.pop_front().map(|(bytes, _)| bytes)
    }
}

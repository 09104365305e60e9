//! The memory limit of one monitor's queue of calls.

use std::sync::Arc;

use crate::runtime::compiled::CompiledProperty;

/// The bytes that the queues of all the monitors of a property share equally.
const SHARED: usize = 16 << 20;
/// The bytes that a queue may use however many other queues there are: about a hundred calls.
const LEAST: usize = 64 << 10;

/// One queue's share of the memory that its property has for queues.
#[derive(Debug, Default)]
pub(super) struct QueueBudget {
    /// A clone of [`CompiledProperty::long_queues`], held while the queue is long.
    claim: Option<Arc<()>>,
}

impl QueueBudget {
    /// The bytes that the queue may use, given that it now uses `size`.
    pub(super) fn room(&mut self, compiled: &CompiledProperty, size: usize) -> usize {
        if size < LEAST / 2 {
            self.claim = None;
            return LEAST;
        }
        let claim = self.claim.get_or_insert_with(|| Arc::clone(&compiled.long_queues));
        // The property's own reference does not count as a claim.
        (SHARED / (Arc::strong_count(claim) - 1)).max(LEAST)
    }
}

//! The calls that wait to be judged, and which of them overlap.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::call::PendingCall;

/// How many later calls one that arrives out of order is compared with.
const LOOKAHEAD: usize = 256;

/// When a call returned, and then when it arrived.
pub(super) type QueuePosition = (u64, u64);

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub(super) items: BTreeMap<QueuePosition, Item>,
    arrivals: u64,
    pub(super) size: usize,
}

#[derive(Debug)]
pub(super) struct Item {
    pub(super) call: Arc<PendingCall>,
    /// The calls that returned later, but may have come first.
    pub(super) overlapping: SmallVec<[QueuePosition; 2]>,
    /// Those that overlap it, and come before it all the same.
    pub(super) predecessors: SmallVec<[QueuePosition; 1]>,
    /// Those that overlap it, and may have put what it took.
    pub(super) feeders: SmallVec<[QueuePosition; 1]>,
    /// Whether it can change places with any other.
    pub(super) is_contested: bool,
}

impl Queue {
    pub(super) fn push(&mut self, call: PendingCall) -> &mut Item {
        self.arrivals += 1;
        self.size += call.size();
        let key = (call.time, self.arrivals);
        let mut new = Item {
            call: call.into(),
            overlapping: SmallVec::new(),
            predecessors: SmallVec::new(),
            feeders: SmallVec::new(),
            is_contested: false,
        };
        if !new.call.is_inert {
            let (began, time) = (new.call.began, new.call.time);
            for (&other, earlier) in
                self.items.range_mut(..key).rev().take_while(|(other, _)| other.0 > began)
            {
                self.size += link((other, earlier), (key, &mut new));
            }
            for (&other, later) in self
                .items
                .range_mut(key..)
                .take(LOOKAHEAD)
                .filter(|(_, later)| later.call.began < time)
            {
                self.size += link((key, &mut new), (other, later));
            }
        }
        self.items.entry(key).or_insert(new)
    }

    pub(super) fn pop(&mut self) -> Option<Item> {
        let (_, item) = self.items.pop_first()?;
        self.size -= item.call.size() + item.overlapping.len() * size_of::<QueuePosition>();
        Some(item)
    }

    /// The first call, and the time by which all that began before it and its rivals must be here.
    pub(super) fn first(&self) -> Option<(QueuePosition, u64)> {
        let (&key, item) = self.items.first_key_value()?;
        Some((key, item.overlapping.iter().map(|rival| rival.0).fold(key.0, u64::max)))
    }
}

/// Gives how much memory that has taken.
fn link(
    (first, earlier): (QueuePosition, &mut Item),
    (second, later): (QueuePosition, &mut Item),
) -> usize {
    if earlier.call.is_inert || later.call.is_inert {
        return 0;
    }
    if earlier.call.precedes(&later.call) {
        later.predecessors.push(first);
        return 0;
    }
    earlier.overlapping.push(second);
    (earlier.is_contested, later.is_contested) = (true, true);
    if earlier.call.may_feed(&later.call) {
        later.feeders.push(first);
    } else if later.call.may_feed(&earlier.call) {
        earlier.feeders.push(second);
    }
    size_of::<QueuePosition>()
}

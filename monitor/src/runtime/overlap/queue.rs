//! The calls that wait to be judged, and which of them overlap.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::call::PendingCall;

/// How many later calls a call is compared with when it arrives out of order.
const LOOKAHEAD: usize = 256;

/// A queue keeps room for this many calls, however few it has.
const KEPT: usize = 1024;

/// The sort key of a call: its return time, and then its arrival number.
pub(super) type QueuePosition = (u64, u64);

#[derive(Debug, Default)]
pub(super) struct Queue {
    /// In order. Most calls arrive in order too, and so are added at the end.
    items: VecDeque<(QueuePosition, Item)>,
    arrivals: u64,
    pub(super) size: usize,
}

/// A queued call, and how it is ordered relative to other queued calls.
#[derive(Debug)]
pub(super) struct Item {
    pub(super) call: PendingCall,
    /// The calls that returned later, but may have come first.
    pub(super) overlapping: SmallVec<[QueuePosition; 2]>,
    /// The calls that overlap this call in time but are known to precede it.
    pub(super) predecessors: SmallVec<[QueuePosition; 1]>,
    /// The overlapping calls that may have sent what this call received.
    pub(super) feeders: SmallVec<[QueuePosition; 1]>,
    /// With how many other calls this call can change places.
    pub(super) contests: u32,
    /// Whether one of those may be on the same connection, or may have fed this call or been fed by it.
    is_tied: bool,
}

impl Item {
    pub(super) fn is_contested(&self) -> bool {
        self.contests > 0
    }

    /// Whether the call can change places with no other call, and waits for none.
    pub(super) fn is_alone(&self) -> bool {
        self.contests == 0 && self.feeders.is_empty()
    }
}

impl Queue {
    pub(super) fn push(&mut self, call: PendingCall) -> &mut Item {
        self.arrivals += 1;
        self.size += call.size();
        let key = (call.time, self.arrivals);
        let mut new = Item {
            call,
            overlapping: SmallVec::new(),
            predecessors: SmallVec::new(),
            feeders: SmallVec::new(),
            contests: 0,
            is_tied: false,
        };
        let index = match self.items.back() {
            Some(&(last, _)) if last > key => self.items.partition_point(|&(other, _)| other < key),
            _ => self.items.len(),
        };
        if !new.call.is_inert {
            let (began, time) = (new.call.began, new.call.time);
            for (other, earlier) in
                self.items.range_mut(..index).rev().take_while(|(other, _)| other.0 > began)
            {
                self.size += link((*other, earlier), (key, &mut new));
            }
            let later = self.items.range_mut(index..).take(LOOKAHEAD);
            for (other, later) in later.filter(|(_, later)| later.call.began < time) {
                self.size += link((key, &mut new), (*other, later));
            }
        }
        if index == self.items.len() {
            self.items.push_back((key, new));
        } else {
            self.items.insert(index, (key, new));
        }
        &mut self.items[index].1
    }

    pub(super) fn pop(&mut self) -> Option<Item> {
        let (_, item) = self.items.pop_front()?;
        self.size -= item.call.size() + item.overlapping.len() * size_of::<QueuePosition>();
        if self.items.capacity() > KEPT && self.items.len() < self.items.capacity() / 4 {
            self.items.shrink_to(self.items.capacity() / 2);
        }
        Some(item)
    }

    /// Fixes the order between the first call and the calls that overlap it, unless one of them is tied.
    pub(super) fn separate_first(&mut self) {
        let Some((_, first)) = self.items.front() else { return };
        let others = first.overlapping.iter().filter_map(|&key| self.get(key));
        if others.chain([first]).any(|item| item.is_tied) {
            return;
        }
        for key in std::mem::take(&mut self.items[0].1.overlapping) {
            self.size -= size_of::<QueuePosition>();
            self.items[0].1.contests -= 1;
            if let Some(index) = self.index_of(key) {
                self.items[index].1.contests -= 1;
            }
        }
    }

    #[inline]
    fn index_of(&self, key: QueuePosition) -> Option<usize> {
        // The calls that are looked up are nearly always among the first.
        let near = (0..self.items.len().min(4)).find(|&index| self.items[index].0 >= key);
        let index = near.unwrap_or_else(|| self.items.partition_point(|&(own, _)| own < key));
        self.items.get(index).is_some_and(|&(own, _)| own == key).then_some(index)
    }

    #[inline]
    pub(super) fn get(&self, key: QueuePosition) -> Option<&Item> {
        self.index_of(key).map(|index| &self.items[index].1)
    }

    pub(super) fn contains(&self, key: QueuePosition) -> bool {
        self.get(key).is_some()
    }

    /// The calls, in order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &(QueuePosition, Item)> {
        self.items.iter()
    }

    /// The position of the first call, and its *reach*: the latest return among that call and the
    /// calls that overlap it. The call should wait for every call that began before its reach.
    pub(super) fn first(&self) -> Option<(QueuePosition, u64)> {
        let &(key, ref item) = self.items.front()?;
        Some((key, item.overlapping.iter().map(|later| later.0).fold(key.0, u64::max)))
    }
}

/// Records how two calls are ordered, and returns the bytes to add to the queue's size.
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
    earlier.contests += 1;
    later.contests += 1;
    if earlier.call.may_feed(&later.call) {
        later.feeders.push(first);
    } else if later.call.may_feed(&earlier.call) {
        earlier.feeders.push(second);
    } else if earlier.call.is_apart_from(&later.call) {
        return size_of::<QueuePosition>();
    }
    (earlier.is_tied, later.is_tied) = (true, true);
    size_of::<QueuePosition>()
}

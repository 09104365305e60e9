//! How many events a monitor has judged.

use std::ops::AddAssign;

use crate::protocol::MessageKind;

/// Counts the events that have passed `on`.
#[derive(Clone, Copy, Debug, Default)]
pub struct EventCounts {
    pub(super) events: u64,
    messages: [u64; MessageKind::COUNT],
}

impl EventCounts {
    /// Counts an event, which may be a `message` that the property reads.
    #[inline]
    pub(super) fn count(&mut self, message: Option<MessageKind>) {
        self.events += 1;
        if let Some(kind) = message {
            self.messages[kind.index()] += 1;
        }
    }

    /// The number of events, messages included.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// The number of messages of the kind that has this name.
    pub fn messages(&self, kind: &str) -> u64 {
        MessageKind::named(kind).map_or(0, |kind| self.messages[kind.index()])
    }
}

impl AddAssign for EventCounts {
    fn add_assign(&mut self, other: Self) {
        self.events += other.events;
        for (own, more) in self.messages.iter_mut().zip(other.messages) {
            *own += more;
        }
    }
}

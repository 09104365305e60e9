//! Entries that own their contents, and so can wait in a queue or go to another thread.

use std::sync::Arc;

use monitor::internal::{EventBatch, PooledEvent, Writes};
use monitor::trace::Entry;
use monitor::{Event, Gap, Kind};

use crate::probes::records::Earliest;

/// An [`Entry`] that owns its contents.
pub(super) enum OwnedEntry {
    Event(PooledEvent),
    InBatch(Arc<EventBatch>, Batched),
    Gap(Box<Gap>),
    Thread(Entry<'static>),
    Writes(Writes),
}

/// An event's place in a batch, and what is read of it on its way, which then need not be fetched from another
/// core's cache.
#[derive(Clone, Copy)]
pub(super) struct Batched {
    index: usize,
    size: usize,
    kind: Option<Kind>,
    times: Earliest,
}

impl OwnedEntry {
    /// Copies `entry`. Returns `None` for the kinds of entry that tracers never make.
    pub(super) fn new(entry: Entry<'_>) -> Option<Self> {
        match entry {
            Entry::Event(event) => Some(Self::Event(PooledEvent::new(event))),
            Entry::Gap(gap) => Some(Self::Gap(gap.clone().into())),
            Entry::ThreadStart { pid, tid, time } => {
                Some(Self::Thread(Entry::ThreadStart { pid, tid, time }))
            }
            Entry::ThreadExit { pid, tid, time } => {
                Some(Self::Thread(Entry::ThreadExit { pid, tid, time }))
            }
            Entry::Concurrent { pid, time } => Some(Self::Thread(Entry::Concurrent { pid, time })),
            _ => None,
        }
    }

    /// About how many bytes the entry takes in a queue.
    pub(super) fn size(&self) -> usize {
        Self::size_with(match self {
            Self::Event(event) => size_of::<Event>() + event.heap_size(),
            Self::InBatch(_, event) => event.size,
            Self::Gap(_) => size_of::<Gap>(),
            Self::Thread(_) | Self::Writes(_) => 0,
        })
    }

    fn size_with(held: usize) -> usize {
        // A vector that has grown can be half empty.
        2 * size_of::<Self>() + held
    }

    /// The kind and the times of the event, if this is one.
    #[inline]
    pub(super) fn event_head(&self) -> Option<(Option<Kind>, Earliest)> {
        match self {
            Self::Event(event) => Some((event.kind(), times_of(event))),
            Self::InBatch(_, event) => Some((event.kind, event.times)),
            _ => None,
        }
    }

    /// The entry. An event from a batch is put in `spare`.
    #[inline]
    pub(super) fn entry<'a>(&'a self, spare: &'a mut Event) -> Entry<'a> {
        match *self {
            Self::Event(ref event) => Entry::Event(event),
            Self::InBatch(ref batch, Batched { index, .. }) => {
                batch.restore(index, spare);
                Entry::Event(spare)
            }
            Self::Gap(ref gap) => Entry::Gap(gap),
            Self::Thread(entry) => entry,
            Self::Writes(ref writes) => Entry::Writes(writes),
        }
    }
}

#[inline]
fn times_of(event: &Event) -> Earliest {
    Earliest::of(event.time(), event.began())
}

/// Collects entries, each with the time by which it is ordered, and puts their events in one batch.
#[derive(Default)]
pub(super) struct EntryCollector {
    events: EventBatch,
    entries: Vec<(u64, Collected)>,
    /// The sum of the entries' sizes.
    size: usize,
}

enum Collected {
    Event(Batched),
    Other(OwnedEntry),
}

impl EntryCollector {
    #[inline]
    pub(super) fn push(&mut self, order: u64, entry: Entry<'_>) {
        if let Entry::Event(event) = entry {
            let (index, size) = (self.events.push(event), EventBatch::size_of(event));
            self.size += OwnedEntry::size_with(size);
            let event = Batched { index, size, kind: event.kind(), times: times_of(event) };
            self.entries.push((order, Collected::Event(event)));
        } else if let Some(owned) = OwnedEntry::new(entry) {
            self.size += owned.size();
            self.entries.push((order, Collected::Other(owned)));
        }
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// Takes the entries that have been collected.
    pub(super) fn take(&mut self) -> Vec<(u64, OwnedEntry)> {
        if std::mem::take(&mut self.size) == 0 {
            return Vec::new();
        }
        let next = EventBatch::with_room_for(&self.events);
        let batch = Arc::new(std::mem::replace(&mut self.events, next));
        let own = |(order, collected)| match collected {
            Collected::Event(event) => (order, OwnedEntry::InBatch(Arc::clone(&batch), event)),
            Collected::Other(owned) => (order, owned),
        };
        self.entries.drain(..).map(own).collect()
    }
}

/// An event to pass to [`OwnedEntry::entry`].
pub(super) fn spare_event() -> Event {
    Event::new("init")
}

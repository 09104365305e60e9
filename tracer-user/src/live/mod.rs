//! Runs the choreography on real rings and threads.
//!
//! Each worker has one ring and hosts many tracers. The coordinator, on the main thread, hears from
//! them all: it writes what they find, and knows when they have all got past a given time.

mod attach;
mod backpressure;
mod central;
mod centre;
mod coordinator;
mod cutoff;
mod ending;
mod horizon;
mod merge;
mod outlet;
mod plan;
mod session;
mod station;
mod surroundings;
mod worker;

use monitor::routing::Writes;
use monitor::trace::Entry;
use monitor::{Event, Gap, Spec, routing};

pub(crate) use attach::Target;
pub(crate) use plan::Plan;
pub(crate) use session::{Audience, Pulse, Session};

use crate::analysis::{Bases, Doubt, Finding, Warning};
use crate::choreography::TracerId;
use crate::report::Totals;
use crate::sieve::Share;

/// From the session to a worker.
enum Command {
    /// Make a pass, and say how far it got.
    Report,
    Reload(Spec, Vec<Share>),
    /// Stop the monitors. If every process has ended, any that seems to live has lost its exit.
    Finish {
        is_over: bool,
        /// When the oldest call began that was under way at the end.
        unsettled: Option<u64>,
        /// The writes among the calls that were then under way.
        writes: Option<Writes>,
    },
}

/// To the session.
enum Notice {
    Findings(Vec<Finding>),
    Doubt(Doubt),
    /// An analyser has stopped.
    Bases(Bases),
    Warning(Warning),
    Progress(Progress),
    /// The central analyser has carried out a batch of orders.
    Idle {
        deadline: Option<u64>,
    },
    /// A worker's last word.
    Done(anyhow::Result<Totals>),
    /// A signal has come.
    Signal,
}

/// What a worker has done since it last said.
#[derive(Default)]
struct Progress {
    worker: usize,
    /// For a listing: entries, each with the time by which it is to be ordered.
    lines: Vec<(u64, Kept)>,
    /// The tracers that it has started, with the time of the first event of each.
    opened: Vec<(TracerId, u64)>,
    /// The tracers of its own that have caught up.
    closed: Vec<TracerId>,
    /// Its ring has nothing more from before this time.
    settled: Option<u64>,
    /// It has no more entries that are ordered before this time, although its pass may go on.
    reached: u64,
    /// Whether it has waited in vain for room in the merge.
    has_waited: bool,
    /// Since it began.
    totals: Totals,
}

/// An [`Entry`] that owns its contents.
#[derive(Clone)]
enum Kept {
    Event(Event),
    Gap(Gap),
    Thread(Entry<'static>),
    Writes(Writes),
}

impl Kept {
    /// Tracers make no other entries.
    fn new(entry: Entry<'_>) -> Option<Self> {
        match entry {
            Entry::Event(event) => Some(Self::Event(event.clone())),
            Entry::Gap(gap) => Some(Self::Gap(gap.clone())),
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

    /// About how many bytes it takes in a queue.
    fn size(&self) -> usize {
        let held = if let Self::Event(event) = self { routing::event_heap_size(event) } else { 0 };
        // The nodes of a tree, like a vector that has grown, can be half empty.
        2 * size_of::<Self>() + held
    }

    fn entry(&self) -> Entry<'_> {
        match *self {
            Self::Event(ref event) => Entry::Event(event),
            Self::Gap(ref gap) => Entry::Gap(gap),
            Self::Thread(entry) => entry,
            Self::Writes(ref writes) => Entry::Writes(writes),
        }
    }
}

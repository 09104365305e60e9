//! Runs the choreography on real rings and threads.
//!
//! Each worker has one ring and hosts many tracers. The coordinator, on the main thread, hears from
//! them all: it writes what they find, and knows when they have all got past a given time.

mod attach;
mod backpressure;
pub(crate) mod choreography;
mod coordinator;
mod cutoff;
mod dropped;
mod ending;
mod global;
mod horizon;
mod merge;
mod merged;
mod outlet;
mod plan;
mod session;
mod skipped;
mod station;
mod totals;
mod worker;
mod world;

use monitor::routing::Writes;
use monitor::trace::Entry;
use monitor::{Event, Gap, Spec, routing};

pub(crate) use attach::Target;
pub(crate) use dropped::Dropped;
pub(crate) use plan::SessionPlan;
pub(crate) use session::{Audience, LiveStats, Session};
pub(crate) use skipped::{Skip, Skipped};
pub(crate) use totals::{ExitCause, Status, Totals};

use crate::analysis::{Bases, Doubt, Finding, Warning};
use crate::probes::offload::Share;
use choreography::TracerId;

/// From the session to a worker.
enum WorkerCommand {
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
enum SessionMessage {
    Findings(Vec<Finding>),
    Doubt(Doubt),
    /// An analyser has stopped.
    Bases(Bases),
    Warning(Warning),
    Progress(WorkerProgress),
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
struct WorkerProgress {
    worker: usize,
    /// For a listing: entries, each with the time by which it is to be ordered.
    lines: Vec<(u64, OwnedEntry)>,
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
enum OwnedEntry {
    Event(Event),
    Gap(Gap),
    Thread(Entry<'static>),
    Writes(Writes),
}

impl OwnedEntry {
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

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
#[cfg(test)]
mod evidence_tests;
mod global;
mod horizon;
mod merge;
mod merged;
mod plan;
mod progress;
mod results;
mod session;
mod sink;
mod skipped;
mod task;
mod totals;
mod worker;
mod world;

use monitor::analysis::Finding;
use monitor::internal::{Bases, FirstDoubt, Warning, Writes};
use monitor::offload::Offload;
use monitor::trace::Entry;
use monitor::{Event, Gap, Spec};

pub(crate) use attach::Target;
pub(crate) use dropped::Dropped;
pub(crate) use plan::SessionPlan;
pub(crate) use results::{LiveSink, LiveStats, Sink};
pub(crate) use session::Session;
pub(crate) use skipped::{Skip, Skipped};
pub(crate) use totals::{ExitCause, Status, Totals};

use progress::WorkerProgress;

/// From the session to a worker.
enum WorkerCommand {
    /// Make a pass, and say how far it got.
    Report,
    Reload(Spec, Vec<Offload>),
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
    Doubt(FirstDoubt),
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
        let held = if let Self::Event(event) = self { event.heap_size() } else { 0 };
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

//! Runs the choreography on real rings and threads.
//!
//! Each worker has one ring and hosts many tracers. The coordinator, on the main thread, gets messages
//! from all workers: it writes their findings, and knows when they have all got past a given time.

#[cfg(test)]
mod allocation_tests;
mod attach;
mod backpressure;
pub(crate) mod choreography;
mod command;
mod coordinator;
mod cutoff;
mod dropped;
mod ending;
#[cfg(test)]
mod evidence_tests;
mod global;
mod horizon;
mod listener;
mod merge;
mod merged;
mod plan;
mod progress;
mod results;
mod runs;
mod session;
mod sink;
mod skipped;
mod surveys;
mod task;
mod totals;
mod worker;
mod world;

use crate::probes::records::Inquiries;
use monitor::analysis::Finding;
use monitor::internal::{EvidenceByProperty, FirstDoubt, PooledEvent, Warning, Writes};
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

/// A command from the coordinator to a worker.
enum WorkerCommand {
    /// Make a pass over the ring, and report the progress.
    Report,
    Reload(Spec, Vec<Offload>, Inquiries),
    /// Stop the monitors. If every process has ended, any process that seems alive has lost its exit.
    Finish {
        is_over: bool,
        /// When the oldest call began that was under way at the end.
        unsettled: Option<u64>,
        /// The writes among the calls that were then under way.
        writes: Option<Writes>,
    },
}

/// A message to the coordinator from another thread.
enum SessionMessage {
    Findings(Vec<Finding>),
    Doubt(FirstDoubt),
    LateAnswer(Box<Finding>),
    /// An analyser has stopped, and these are the counts that its verdicts rest on.
    Evidence(EvidenceByProperty),
    Warning(Warning),
    Progress(WorkerProgress),
    /// The global analyser has finished a batch of tasks.
    Idle {
        deadline: Option<u64>,
    },
    /// A worker has finished or failed. This is its last message.
    Done(anyhow::Result<Totals>),
    /// A signal has come.
    Signal,
}

/// An [`Entry`] that owns its contents.
#[derive(Clone)]
enum OwnedEntry {
    /// With the bytes that it takes, so that the merge need not fetch the event from another core's cache.
    Event(PooledEvent, usize),
    Gap(Box<Gap>),
    Thread(Entry<'static>),
    Writes(Writes),
}

impl OwnedEntry {
    /// Copies `entry`. Returns `None` for the kinds of entry that tracers never make.
    fn new(entry: Entry<'_>) -> Option<Self> {
        match entry {
            Entry::Event(event) => {
                let copy = PooledEvent::new(event);
                let size = size_of::<Event>() + copy.heap_size();
                Some(Self::Event(copy, size))
            }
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
    fn size(&self) -> usize {
        let held = match self {
            &Self::Event(_, size) => size,
            Self::Gap(_) => size_of::<Gap>(),
            Self::Thread(_) | Self::Writes(_) => 0,
        };
        // A vector that has grown can be half empty.
        2 * size_of::<Self>() + held
    }

    fn entry(&self) -> Entry<'_> {
        match *self {
            Self::Event(ref event, _) => Entry::Event(event),
            Self::Gap(ref gap) => Entry::Gap(gap),
            Self::Thread(entry) => entry,
            Self::Writes(ref writes) => Entry::Writes(writes),
        }
    }
}

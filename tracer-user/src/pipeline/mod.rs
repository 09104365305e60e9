//! Runs the choreography on real rings and threads.
//!
//! Each worker has one ring and hosts many tracers. The coordinator, on the main thread, gets messages
//! from all workers: it writes their findings, and knows when they have all got past a given time.

mod advances;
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
mod owned;
mod pause;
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
use monitor::Spec;
use monitor::analysis::Finding;
use monitor::internal::{EvidenceByProperty, FirstDoubt, Warning, Writes};
use monitor::offload::Offload;

pub(crate) use attach::Target;
pub(crate) use dropped::Dropped;
pub(crate) use plan::SessionPlan;
pub(crate) use results::{LiveSink, LiveStats, Sink};
pub(crate) use session::Session;
pub(crate) use skipped::{Skip, Skipped};
pub(crate) use totals::{ExitCause, Status, Totals};

use owned::OwnedEntry;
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

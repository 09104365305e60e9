//! What an analyser is asked to do, and an analyser that does it on a thread of its own.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use anyhow::{Result, anyhow};
use monitor::internal::{Analyser, Scope, StopPoint, Writes};
use monitor::offload::{Handover, Offload};
use monitor::{Event, Spec};
use tokio::sync::watch;

use super::advances::Advances;
use super::cutoff::Cutoff;
use super::owned::spare_event;
use super::{OwnedEntry, SessionMessage};

/// How many bytes of tasks travel together, and how many such batches can be on their way.
pub(super) const BATCH: usize = 256 << 10;
const QUEUE: usize = 16;

/// A call of one of the [`Analyser`]'s methods, in a form that can go to another thread.
pub(super) enum Task {
    Take(Scope, OwnedEntry),
    TakeOver(Scope, Handover),
    Release(Scope, u32),
    /// The `now` and the `horizon` for [`Analyser::advance`].
    Advance(u64, u64),
    Reload(Spec, Vec<Offload>),
    YieldMemory,
    Stop(Option<u64>),
}

impl Task {
    /// The task that reports `writes`. It goes before the [`Task::Advance`] whose horizon they hold
    /// back.
    pub(super) fn writes(writes: Writes) -> Self {
        Self::Take(Scope::default(), OwnedEntry::Writes(writes))
    }

    /// About how many bytes the task takes in a queue.
    pub(super) fn size(&self) -> usize {
        if let Self::Take(_, entry) = self { entry.size() } else { size_of::<Self>() }
    }

    /// Runs the task on `analyser`, and sends the results to the session.
    pub(super) fn run(
        self,
        analyser: &mut Analyser,
        cutoff: &Cutoff,
        session: &SyncSender<SessionMessage>,
        spare: &mut Event,
    ) {
        match self {
            Self::Take(scope, entry) => cutoff.judge(analyser, scope, entry.entry(spare)),
            Self::TakeOver(scope, handover) => analyser.take_over(scope, handover),
            Self::Release(scope, pid) => analyser.release(scope, pid),
            Self::Advance(now, horizon) => analyser.advance(now, horizon),
            Self::Reload(spec, offloads) => analyser.reload(spec, offloads),
            Self::YieldMemory => analyser.yield_memory(),
            Self::Stop(unsettled) => {
                analyser.stop(StopPoint { is_whole: true, unsettled });
                _ = session.send(SessionMessage::Evidence(analyser.take_evidence()));
            }
        }
        send_results(analyser, session);
    }
}

/// Sends the session the warnings, doubts and findings that `analyser` has.
#[inline]
pub(super) fn send_results(analyser: &mut Analyser, session: &SyncSender<SessionMessage>) {
    while let Some(warning) = analyser.take_warning() {
        _ = session.send(SessionMessage::Warning(warning));
    }
    while let Some(doubt) = analyser.take_doubt() {
        _ = session.send(SessionMessage::Doubt(doubt));
    }
    if analyser.has_findings() {
        _ = session.send(SessionMessage::Findings(analyser.findings().collect()));
    }
    while let Some(finding) = analyser.take_late_answer() {
        _ = session.send(SessionMessage::LateAnswer(finding.into()));
    }
}

/// A worker's analyser under `--analysis external`.
pub(super) struct AnalyserThread {
    batch: Vec<Task>,
    batch_size: usize,
    queue: SyncSender<Vec<Task>>,
    /// The analyser's next deadline, as of the last batch.
    pub(super) deadline: watch::Receiver<Option<u64>>,
    thread: JoinHandle<()>,
}

impl AnalyserThread {
    pub(super) fn start(
        mut analyser: Analyser,
        cutoff: Arc<Cutoff>,
        session: SyncSender<SessionMessage>,
    ) -> io::Result<Self> {
        let (queue, batches) = sync_channel::<Vec<Task>>(QUEUE);
        let (announce, deadline) = watch::channel(None);
        let thread = thread::Builder::new().name("analyser".into()).spawn(move || {
            let (spare, mut advances) = (&mut spare_event(), Advances::default());
            for batch in batches {
                advances.add_to(batch, |task| task.run(&mut analyser, &cutoff, &session, spare));
                let next = analyser.next_deadline();
                announce.send_if_modified(|known| std::mem::replace(known, next) != next);
            }
        })?;
        Ok(Self { batch: Vec::new(), batch_size: 0, queue, deadline, thread })
    }

    /// Adds `task` to the batch. Every pass over a ring ends with [`Task::Advance`], which sends the
    /// batch, so no task waits for the batch to fill.
    pub(super) fn submit(&mut self, task: Task) {
        let is_last = matches!(task, Task::Advance(..) | Task::Stop(_));
        self.batch_size += task.size();
        self.batch.push(task);
        if is_last || self.batch_size >= BATCH {
            self.batch_size = 0;
            _ = self.queue.send(std::mem::take(&mut self.batch));
        }
    }

    /// Waits until the analyser has done every task that was sent.
    pub(super) fn join(self) -> Result<()> {
        drop(self.queue);
        self.thread.join().map_err(|_| anyhow!("an analyser has failed"))
    }
}

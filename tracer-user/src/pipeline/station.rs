//! A worker's analyser: on the worker's thread, or on one of its own.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use monitor::Spec;
use monitor::routing::Writes;
use monitor::trace::Entry;
use tokio::sync::watch;

use super::cutoff::Cutoff;
use super::{OwnedEntry, SessionMessage, SessionPlan};
use crate::analysis::{Analyser, Ending, Scope};
use crate::probes::offload::{Handover, Share};

/// How many bytes of orders travel together, and how many such batches can be on their way.
pub(super) const BATCH: usize = 256 << 10;
const QUEUE: usize = 16;

pub(super) enum Task {
    Take(Scope, OwnedEntry),
    TakeOver(Scope, Handover),
    Release(Scope, u32),
    /// The time, and the horizon.
    Advance(u64, u64),
    Reload(Spec, Vec<Share>),
    YieldMemory,
    Stop(Option<u64>),
}

impl Task {
    /// It goes before the [`Task::Advance`] whose horizon these writes hold back.
    pub(super) fn writes(writes: Writes) -> Self {
        Self::Take(Scope::default(), OwnedEntry::Writes(writes))
    }

    /// About how many bytes it takes in a queue.
    pub(super) fn size(&self) -> usize {
        if let Self::Take(_, kept) = self { kept.size() } else { size_of::<Self>() }
    }
}

pub(super) enum Station {
    /// There is nothing to check.
    Closed,
    Internal(Box<Desk>),
    External {
        batch: Vec<Task>,
        batch_size: usize,
        queue: SyncSender<Vec<Task>>,
        deadline: watch::Receiver<Option<u64>>,
        thread: JoinHandle<()>,
    },
}

/// An analyser, and the way to the session for what it finds.
pub(super) struct Desk {
    pub(super) analyser: Analyser,
    pub(super) cutoff: Arc<Cutoff>,
    pub(super) session: SyncSender<SessionMessage>,
}

impl Desk {
    pub(super) fn obey(&mut self, order: Task) {
        match order {
            Task::Take(scope, kept) => self.cutoff.judge(&mut self.analyser, scope, kept.entry()),
            Task::TakeOver(scope, handover) => self.analyser.take_over(scope, handover),
            Task::Release(scope, pid) => self.analyser.release(scope, pid),
            Task::Advance(now, horizon) => self.analyser.advance(now, horizon),
            Task::Reload(spec, shares) => self.analyser.reload(spec, shares),
            Task::YieldMemory => self.analyser.yield_memory(),
            Task::Stop(unsettled) => {
                self.analyser.stop(Ending { is_whole: true, unsettled });
                _ = self.session.send(SessionMessage::Bases(self.analyser.take_bases()));
            }
        }
        self.report();
    }

    #[inline]
    fn report(&mut self) {
        if let Some(warning) = self.analyser.take_warning() {
            _ = self.session.send(SessionMessage::Warning(warning));
        }
        while let Some(doubt) = self.analyser.take_doubt() {
            _ = self.session.send(SessionMessage::Doubt(doubt));
        }
        if self.analyser.has_findings() {
            _ = self.session.send(SessionMessage::Findings(self.analyser.findings().collect()));
        }
    }

    fn serve(mut self, queue: &Receiver<Vec<Task>>, deadline: &watch::Sender<Option<u64>>) {
        for batch in queue {
            for order in batch {
                self.obey(order);
            }
            let next = self.analyser.next_deadline();
            deadline.send_if_modified(|known| std::mem::replace(known, next) != next);
        }
    }
}

impl Station {
    pub(super) fn new(plan: &SessionPlan, desk: Desk) -> io::Result<Self> {
        match (plan.spec.properties(), plan.is_analysis_external) {
            ([], _) => Ok(Self::Closed),
            (_, false) => Ok(Self::Internal(desk.into())),
            (_, true) => Self::external(desk),
        }
    }

    fn external(desk: Desk) -> io::Result<Self> {
        let ((queue, orders), (announce, deadline)) = (sync_channel(QUEUE), watch::channel(None));
        let thread = thread::Builder::new()
            .name("analyser".into())
            .spawn(move || desk.serve(&orders, &announce))?;
        Ok(Self::External { batch: Vec::new(), batch_size: 0, queue, deadline, thread })
    }

    #[inline]
    pub(super) fn take(&mut self, scope: Scope, entry: Entry<'_>) {
        match self {
            Self::Closed => {}
            Self::Internal(desk) => {
                desk.cutoff.judge(&mut desk.analyser, scope, entry);
                desk.report();
            }
            Self::External { .. } => {
                if let Some(kept) = OwnedEntry::new(entry) {
                    self.order(Task::Take(scope, kept));
                }
            }
        }
    }

    /// Every pass ends with [`Task::Advance`], so that no entry waits for its batch to fill.
    pub(super) fn order(&mut self, order: Task) {
        match self {
            Self::Closed => {}
            Self::Internal(desk) => desk.obey(order),
            Self::External { batch, batch_size, queue, .. } => {
                let is_last = matches!(order, Task::Advance(..) | Task::Stop(_));
                *batch_size += order.size();
                batch.push(order);
                if is_last || *batch_size >= BATCH {
                    *batch_size = 0;
                    _ = queue.send(std::mem::take(batch));
                }
            }
        }
    }

    pub(super) fn next_deadline(&mut self) -> Option<u64> {
        match self {
            Self::Closed => None,
            Self::Internal(desk) => desk.analyser.next_deadline(),
            Self::External { deadline, .. } => *deadline.borrow_and_update(),
        }
    }

    /// Waits until an analyser on another thread has a different next deadline.
    pub(super) async fn deadline_changed(&mut self) {
        if let Self::External { deadline, .. } = self
            && deadline.changed().await.is_ok()
        {
            return;
        }
        std::future::pending().await
    }

    /// Stops the monitors, and waits until their verdicts are on their way.
    pub(super) fn close(mut self, unsettled: Option<u64>) -> anyhow::Result<()> {
        self.order(Task::Stop(unsettled));
        let Self::External { queue, thread, .. } = self else { return Ok(()) };
        drop(queue);
        thread.join().map_err(|_| anyhow::anyhow!("an analyser has failed"))
    }
}

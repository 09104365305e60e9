//! Sets up one run or attach: the probes, what they follow, and the threads.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow};
use monitor::internal::{Analyser, Ancestry, MemoryBudget};
use monitor::trace::Entry;
use tokio::sync::mpsc::unbounded_channel;
use tracer_ebpf::maps::CaptureConfig;

use super::attach::{Attached, Target};
use super::backpressure::Pacer;
use super::choreography::{Counters, TracerPool};
use super::coordinator::{Coordinator, QUEUE};
use super::cutoff::Cutoff;
use super::global::GlobalAnalyser;
use super::listener::listen;
use super::merge::Merge;
use super::merged::MergedTrace;
use super::progress::ProgressReporter;
use super::sink::WorkerSink;
use super::surveys::Surveys;
use super::worker::{INBOX, Worker};
use super::world::WorkerState;
use super::{LiveSink, SessionMessage, SessionPlan, Totals};
use crate::os::console::queue_stderr;
use crate::os::sudo::Caller;
use crate::os::{Inherited, Launch, Launched, Shutdown, Signals, redirected_files};
use crate::probes::kernel::{ArgumentTable, Clock, Probes, Ring};
use crate::probes::offload::FilterTable;
use crate::probes::records::{DecodeContext, SkipLog};
use crate::probes::uprobes::{Placer, ProbedFunctions, Remover};

/// Loaded probes, which have yet to be given something to follow.
pub(crate) struct Session {
    plan: SessionPlan,
    table: FilterTable,
    arguments: Arc<ArgumentTable>,
    probes: Arc<Probes>,
    placer: Option<Arc<Placer>>,
    rings: Vec<Ring>,
    signals: Signals,
    shutdown: Shutdown,
    child: Option<Launched>,
    /// The process that has started the command, under `--sudo`.
    caller: Option<Arc<Caller>>,
    attached: Attached,
    /// Whether processes can still come when none is left.
    is_open: bool,
}

impl Session {
    pub(crate) fn new(plan: SessionPlan, remover: &mut Remover) -> Result<Self> {
        let table = plan.table(&plan.spec, &plan.offload_plan);
        let arguments = Arc::new(ArgumentTable::of_kinds()?);
        let capture_plan = plan.capture_plan(&plan.spec);
        let mut setup = plan.setup;
        setup.has_descriptors = plan.offload_plan.may_change() || capture_plan.has_descriptors();
        if !plan.offload_plan.may_change() {
            setup.possible_records = capture_plan.config().records;
        }
        let (probes, rings) = Probes::load(setup, &table.filter, table.rows(), &arguments)?;
        let probes = Arc::new(probes);
        // Threads inherit the signal mask, so it must be set before the first thread starts.
        let signals = Signals::block(!plan.spec.properties().is_empty())?;
        let shutdown = Shutdown::default();
        queue_stderr(&shutdown)?;
        let targets = ProbedFunctions::new(
            &plan.functions,
            |function| capture_plan.includes_return(function),
            plan.setup.has_tls,
        );
        let placer =
            (!targets.is_empty()).then(|| Placer::new(&probes, targets, remover)).transpose()?;
        probes.want(CaptureConfig {
            ordered: plan.offload_plan.ordered(),
            ..capture_plan.config()
        })?;
        Ok(Self {
            plan,
            table,
            arguments,
            probes,
            placer,
            rings,
            signals,
            shutdown,
            child: None,
            caller: None,
            attached: Attached::default(),
            is_open: false,
        })
    }

    pub(crate) fn inherited_signals(&self) -> Inherited {
        self.signals.inherited
    }

    pub(crate) fn shutdown(&self) -> &Shutdown {
        &self.shutdown
    }

    pub(crate) fn plan(&self) -> &SessionPlan {
        &self.plan
    }

    pub(crate) fn clock(&self) -> Clock {
        self.probes.clock
    }

    pub(crate) fn launch(
        &mut self,
        launch: &Launch<'_>,
        caller: Option<&Arc<Caller>>,
    ) -> Result<()> {
        self.probes.run_inline(self.plan.offload_plan.unused(), self.plan.stops);
        let directory = caller.map(|caller| caller.directory()).transpose()?;
        self.probes.expect_launch(directory.as_ref().map(AsFd::as_fd))?;
        let prepare = self.placer.as_ref().map(|placer| placer.prepare_launch(launch.command));
        self.child = Some(launch.start(caller, self.signals.inherited, prepare.transpose()?)?);
        self.caller = caller.cloned();
        Ok(())
    }

    /// Attaches to `target`, and returns how many processes were found.
    pub(crate) fn attach(&mut self, target: &Target, mutes_echoes: bool) -> Result<usize> {
        (self.attached, self.is_open) = (
            target.attach(
                &self.probes,
                self.placer.as_deref(),
                &self.plan.offload_plan,
                mutes_echoes,
            )?,
            target.is_open(),
        );
        // An attach that fails must leave nothing stopped.
        self.probes.run_inline(self.plan.offload_plan.unused(), self.plan.stops);
        Ok(self.attached.processes.len())
    }

    /// Watches until the processes have ended, or something else ends the session.
    pub(crate) fn watch(self, sink: &mut dyn LiveSink) -> (Totals, Result<()>) {
        // Two readings of the epoch differ slightly, so the recording and the findings share one.
        let epoch = self.probes.clock.epoch();
        let mut header = self.plan.capture_plan(&self.plan.spec).header();
        header.epoch = Some(epoch);
        sink.entry(Entry::Header(&header));
        match self.start(epoch) {
            Ok(mut coordinator) => {
                let result = coordinator.follow(sink);
                coordinator.finish_command(sink);
                (coordinator.totals, result)
            }
            Err(error) => (Totals::default(), Err(error)),
        }
    }

    fn start(self, epoch: i64) -> Result<Coordinator> {
        let Self { plan, table, probes, placer, shutdown, attached, is_open, .. } = self;
        let (cutoff, count) = (Arc::new(Cutoff::default()), self.rings.len());
        let memory =
            MemoryBudget::new(plan.settings.total_memory_limit.unwrap_or(usize::MAX), count + 1);
        let ancestry = Ancestry::default();
        let analyser = |settings, index| {
            let analyser =
                Analyser::new(plan.spec.clone(), settings).in_session(ancestry.clone(), epoch);
            analyser.with_offloads(table.offloads.clone()).with_budget(&memory, index)
        };
        let global = plan.has_global().then(|| analyser(plan.settings.global(is_open), count));
        let global =
            global.map(|own| GlobalAnalyser::start(own, Arc::clone(&cutoff))).transpose()?;
        let merge = Merge::new(count, plan.backlog_limit());
        let (session, messages) = sync_channel(QUEUE);
        let (peers, inboxes): (Vec<_>, Vec<_>) =
            (0..count).map(|_| tokio::sync::mpsc::channel(INBOX)).unzip();
        let (processes, mut first, mut workers) =
            (Arc::new(attached.processes), attached.records, Vec::new());
        let launcher = self.caller.as_ref().map_or_else(std::process::id, |caller| caller.pid);
        let redirected = self.child.as_ref().map(|_| redirected_files()).unwrap_or_default();
        for (index, (ring, inbox)) in self.rings.into_iter().zip(inboxes).enumerate() {
            let pacer = Pacer::new(Arc::clone(&merge.backpressure), plan.max_merge_wait());
            let (own, progress) =
                (analyser(plan.settings, index), ProgressReporter::new(index, &plan, pacer));
            let sink = WorkerSink::new(&plan, own, progress, session.clone(), Arc::clone(&cutoff))?;
            let world = WorkerState {
                probes: Arc::clone(&probes),
                spec: plan.spec.clone(),
                placer: placer.clone(),
                context: DecodeContext::new(
                    Arc::clone(&processes),
                    &plan.functions,
                    Arc::clone(&self.arguments),
                )
                .with_launch(launcher, redirected.clone())
                .with_inquiries(plan.capture_plan(&plan.spec).inquiries()),
                outboxes: (0..count).map(|_| VecDeque::new()).collect(),
                sink,
                cutoff: Arc::clone(&cutoff),
                ignores_connections: plan.ignores_connections(),
                skips: SkipLog::default(),
                settled: 0,
                horizon: 0,
                held_write: None,
                failure: None,
            };
            let (commander, commands) = unbounded_channel();
            let worker = Worker {
                index,
                pool: TracerPool::default(),
                world,
                inbox,
                peers: peers.clone(),
                surveys: Surveys::default(),
                commands,
            };
            spawn_worker(worker, ring, std::mem::take(&mut first), session.clone())?;
            workers.push((commander, false));
        }
        let has_violation = Arc::default();
        let leave_at = plan.duration.and_then(|duration| Instant::now().checked_add(duration));
        if let Some(time) = leave_at {
            shutdown.set_deadline(time);
        }
        let signals = listen(self.signals, self.caller, &shutdown, &has_violation, session)?;
        Ok(Coordinator {
            signals,
            alone_since: None,
            has_violation,
            leave_at,
            shutdown,
            memory,
            last_message_at: Instant::now(),
            was_signalled: false,
            has_warned: false,
            has_forbidden: attached.has_forbidden,
            merge,
            is_drained: true,
            merged: MergedTrace::new(global, plan.is_listing, plan.heartbeat),
            has_unfollowed: false,
            running_totals: vec![Totals::default(); count],
            next_stats: Instant::now(),
            totals: Totals { tracers: Some(Counters::default()), ..Totals::default() },
            plan,
            table,
            probes,
            placer,
            cutoff,
            messages,
            workers,
            finished: 0,
            child: self.child,
            is_open,
        })
    }
}

fn spawn_worker(
    worker: Worker,
    ring: Ring,
    first: Vec<Vec<u8>>,
    session: SyncSender<SessionMessage>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    thread::Builder::new().name(format!("worker {}", worker.index)).spawn(move || {
        // A worker that panics must still send `Done`, or the session would wait for ever.
        let run = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            runtime.block_on(worker.run(ring, first))
        }));
        _ = session.send(SessionMessage::Done(
            run.unwrap_or_else(|_| Err(anyhow!("a worker has failed; please report this"))),
        ));
    })?;
    Ok(())
}

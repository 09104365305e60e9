//! The main thread of a session: it takes the workers' messages, handles signals, and decides when to
//! end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use monitor::analysis::Finding;
use monitor::function::Function;
use monitor::internal::{MemoryBudget, Warning};
use monitor::offload::KernelFilter;
use monitor::systems::is_fact_pattern;
use monitor::trace::Entry;
use monitor::{Gap, Kind, Missing, Spec};
use nix::sys::signal::Signal;
use tokio::sync::mpsc::UnboundedSender;
use tracer_ebpf::record::kind;

use super::cutoff::Cutoff;
use super::merge::Merge;
use super::merged::MergedTrace;
use super::task::Task;
use super::{LiveSink, LiveStats, SessionMessage, SessionPlan, Skip, Totals, WorkerCommand};
use crate::os::console::{print_note, print_warning};
use crate::os::{Launched, Received, Shutdown};
use crate::probes::kernel::Probes;
use crate::probes::offload::FilterTable;
use crate::probes::uprobes::Placer;

/// How long processes get to end after a signal, before Onlooker leaves them.
pub(super) const GRACE: Duration = Duration::from_secs(2);
/// How often the count of live processes is looked at when nothing else happens.
pub(super) const TICK: Duration = Duration::from_millis(250);
/// How many messages can queue for the coordinator before their senders block.
pub(super) const QUEUE: usize = 64;
/// How many entries leave the merge between two readings of the clock.
const ENTRIES_PER_CLOCK_READ: usize = 16;

/// The state of a session's main thread.
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(super) struct Coordinator {
    pub(super) plan: SessionPlan,
    /// The filter table that the probes are using.
    pub(super) table: FilterTable,
    pub(super) probes: Arc<Probes>,
    pub(super) placer: Option<Arc<Placer>>,
    pub(super) cutoff: Arc<Cutoff>,
    /// Whether a violation was found. It sets the exit code if a second signal has to end Onlooker at
    /// once.
    pub(super) has_violation: Arc<AtomicBool>,
    pub(super) messages: Receiver<SessionMessage>,
    pub(super) signals: Receiver<Received>,
    /// How to command each worker, and whether it owes a report.
    pub(super) workers: Vec<(UnboundedSender<WorkerCommand>, bool)>,
    /// How many workers have finished.
    pub(super) finished: usize,
    pub(super) merge: Merge,
    /// Whether every entry that the merge can release has been passed on, and the global analyser is
    /// idle. Events that wait for an advance may still be in its batch.
    pub(super) is_drained: bool,
    pub(super) merged: MergedTrace,
    pub(super) child: Option<Launched>,
    /// When the command ended, until the user has been told of the processes that it has left.
    pub(super) alone_since: Option<Instant>,
    pub(super) is_open: bool,
    pub(super) leave_at: Option<Instant>,
    pub(super) shutdown: Shutdown,
    pub(super) memory: Arc<MemoryBudget>,
    /// When the latest message came, or else when the end became overdue.
    pub(super) last_message_at: Instant,
    pub(super) was_signalled: bool,
    pub(super) has_warned: bool,
    /// Whether part of the target was left out, since the user may not watch it.
    pub(super) has_forbidden: bool,
    /// Whether the sink has been given a gap for processes that are forbidden or not followed.
    pub(super) has_unfollowed: bool,
    pub(super) totals: Totals,
    /// The latest totals that each worker has reported.
    pub(super) running_totals: Vec<Totals>,
    pub(super) next_stats: Instant,
}

impl Coordinator {
    pub(super) fn follow(&mut self, sink: &mut dyn LiveSink) -> Result<()> {
        let is_over = loop {
            self.answer_signals(sink)?;
            self.probes.detach_enter_probe_if_idle()?;
            self.probes.forget_vanished()?;
            self.distrust_inline_stops()?;
            self.probes.shared.wait_for_probes();
            let is_over = self.probes.shared.counts().live == 0 && !self.is_open;
            let left =
                self.leave_at.map_or(TICK, |time| time.saturating_duration_since(Instant::now()));
            if is_over || left.is_zero() || sink.has_seen_enough() {
                break is_over;
            }
            self.name_remaining();
            let awaited = self.merged.awaited(&self.probes);
            self.ask(awaited);
            let tick = if self.plan.shows_stats { TICK / 2 } else { TICK };
            self.listen(left.min(tick).min(self.merged.time_until_due(&self.probes)), sink)?;
        };
        self.conclude(is_over, sink)
    }

    /// Keeps the probes from stopping processes once the kernel may have skipped a probe. The state of
    /// an inline property may then be wrong, so only a monitor's verdict may stop a process.
    fn distrust_inline_stops(&mut self) -> Result<()> {
        let stepped = [kind::SEND, kind::RECV, kind::FORK, kind::EXEC];
        if self.plan.stops && self.probes.skips()?.may_hide(&stepped) {
            self.plan.stops = false;
            self.probes.run_inline(self.plan.offload_plan.unused(), false);
        }
        Ok(())
    }

    pub(super) fn show_stats(&mut self, sink: &mut dyn LiveSink) {
        // An idle worker frees memory only when it is asked for something.
        if self.plan.shows_stats || self.memory.is_exceeded() {
            self.ask(Some(u64::MAX));
        }
        if self.memory.is_exceeded() {
            self.merged.submit(Task::YieldMemory);
        }
        let counts = self.probes.shared.counts();
        sink.show_stats(&LiveStats {
            totals: self.running_total(),
            processes: counts.live,
            unfollowed: counts.unfollowed,
            memory: self.memory.used(),
        });
        self.next_stats = Instant::now() + TICK / 2;
    }

    /// Reloads the specification. The old properties judge every event from before the signal, and the
    /// new ones every event after the "reloaded" note.
    fn reload(&mut self, sink: &mut dyn LiveSink) -> Result<()> {
        let prepare = |spec: &Spec| {
            let capture_plan = self.plan.capture_plan(spec);
            let is_probed = |index, kind| {
                self.placer.as_ref().is_some_and(|placer| placer.targets.has(index, kind))
            };
            let is_needed = |name, kind| {
                spec.properties()
                    .iter()
                    .any(|property| KernelFilter::new(property).concerns(kind, name))
            };
            for (index, Function { name, .. }) in spec.functions().iter().enumerate() {
                ensure!(
                    [Kind::Call, Kind::Return]
                        .into_iter()
                        .all(|kind| is_probed(index, kind) || !is_needed(name, kind)),
                    "`{name}` lacks the probes that this needs, and a reload cannot place them\nhelp: attach again"
                );
            }
            self.probes.want(capture_plan.config())
        };
        let Some(spec) = sink.reload_spec(&prepare) else { return Ok(()) };
        let offload_plan = self.plan.offload_plan.reloaded(&spec);
        let table = self.plan.table(&spec, &offload_plan);
        self.table.widen(&table);
        self.probes.shared.set_rows(self.table.rows());
        // Until the workers have changed over, only they know which violations count.
        self.probes.run_inline(self.plan.offload_plan.unused(), false);
        self.catch_up(self.probes.clock.now(), sink)?;
        let inquiries = self.plan.capture_plan(&spec).inquiries();
        for (worker, _) in &self.workers {
            _ = worker.send(WorkerCommand::Reload(spec.clone(), table.offloads.clone(), inquiries));
        }
        self.catch_up(self.probes.clock.now(), sink)?;
        self.probes.run_inline(offload_plan.unused(), self.plan.stops);
        let (old, new) = (self.plan.spec.properties(), spec.properties());
        let kept = new.iter().filter(|property| old.contains(property)).count();
        let (started, stopped) = (new.len() - kept, old.len() - kept);
        let kept = kept - new.iter().filter(|property| is_fact_pattern(property)).count();
        print_note(format_args!("reloaded: {kept} kept, {started} started, {stopped} stopped"));
        (self.plan.spec, self.plan.offload_plan) = (spec, offload_plan);
        Ok(())
    }

    /// Asks each worker that is not past `time` for a progress report.
    pub(super) fn ask(&mut self, time: Option<u64>) {
        for index in time.into_iter().flat_map(|time| self.merge.behind(time)) {
            let (worker, owes_report) = &mut self.workers[index];
            if !std::mem::replace(owes_report, true) {
                _ = worker.send(WorkerCommand::Report);
            }
        }
    }

    /// Handles the messages that arrive within `timeout`. It returns soon, however slow the monitors
    /// are.
    pub(super) fn listen(&mut self, timeout: Duration, sink: &mut dyn LiveSink) -> Result<()> {
        self.is_drained &= !self.merged.has_batch_due();
        // Take no message while entries wait for the global analyser, so that the workers wait too.
        if self.is_drained
            && let Ok(message) = self.messages.recv_timeout(timeout)
        {
            self.take(message, sink)?;
        }
        let limit = Instant::now() + TICK / 2;
        self.release(limit, sink)?;
        for _ in 0..QUEUE {
            if !self.is_drained || Instant::now() > limit {
                break;
            }
            let Ok(message) = self.messages.try_recv() else { break };
            self.take(message, sink)?;
            if !self.is_drained {
                self.release(limit, sink)?;
            }
        }
        self.ask(self.merge.latest());
        if self.is_drained {
            self.merged.advance(self.merge.watermark(), sink);
            self.release(Instant::now() + TICK / 2, sink)?;
        }
        if let Some(time) = self.merged.due_heartbeat.take_if(|_| self.is_drained) {
            self.heartbeat(time, sink);
        }
        if Instant::now() >= self.next_stats {
            self.show_stats(sink);
        }
        sink.flush();
        Ok(())
    }

    fn take(&mut self, message: SessionMessage, sink: &mut dyn LiveSink) -> Result<()> {
        // After a second signal, further messages must not delay the report.
        if !self.shutdown.is_hurried() {
            self.last_message_at = Instant::now();
        }
        match message {
            SessionMessage::Doubt(doubt) => sink.doubt(&doubt),
            SessionMessage::LateAnswer(finding) => sink.late_answer(&finding),
            SessionMessage::Evidence(bases) => sink.bases(bases),
            SessionMessage::Findings(findings) => self.report(&findings, sink),
            SessionMessage::Progress(progress) => {
                self.workers[progress.worker].1 &= progress.settled.is_none();
                self.running_totals[progress.worker] = progress.totals;
                self.merge.add(progress);
                self.is_drained = false;
            }
            SessionMessage::Done(totals) => {
                self.totals += totals?;
                self.finished += 1;
            }
            SessionMessage::Warning(warning) => warn(warning, &mut self.has_warned),
            SessionMessage::Idle { .. } | SessionMessage::Signal => {}
        }
        Ok(())
    }

    /// Passes the entries that the merge can release to the sink and the global analyser, until `limit`
    /// at most.
    pub(super) fn release(&mut self, limit: Instant, sink: &mut dyn LiveSink) -> Result<()> {
        self.is_drained = false;
        let mut is_empty = false;
        loop {
            while let Some(global) = &mut self.merged.global
                && let Some(message) = global.listen(limit)?
            {
                self.take(message, sink)?;
            }
            if self.merged.is_busy() || is_empty || Instant::now() > limit {
                self.is_drained = is_empty && !self.merged.is_busy();
                return Ok(());
            }
            while !is_empty && !self.merged.is_full() && Instant::now() <= limit {
                is_empty = (0..ENTRIES_PER_CLOCK_READ)
                    .any(|_| self.merge.pop().map(|line| self.merged.take(line, sink)).is_none());
            }
        }
    }

    /// Tells the sink how far the entries have come. A sink that relies on heartbeats must learn of
    /// unfollowed processes now, not at the end, so their gap goes first.
    fn heartbeat(&mut self, time: u64, sink: &mut dyn LiveSink) {
        let is_blind = self.has_forbidden || self.probes.shared.counts().unfollowed > 0;
        if is_blind && !std::mem::replace(&mut self.has_unfollowed, true) {
            let cause = if self.has_forbidden { Missing::Forbidden } else { Missing::Process };
            sink.entry(Entry::Gap(&Gap::new(cause)));
        }
        let time =
            self.merge.earliest_gap().into_iter().chain([self.cutoff.time()]).fold(time, u64::min);
        sink.heartbeat(time, self.running_total());
    }

    pub(super) fn running_total(&self) -> Totals {
        let mut totals = Totals::default();
        self.running_totals.iter().for_each(|own| totals += *own);
        // The probes know of a loss before any record tells of it.
        totals.lost = totals.lost.max(self.probes.shared.counts().lost);
        totals.skipped[Skip::UnjudgedEvents] = self.cutoff.unjudged();
        totals.skipped[Skip::UnmergedEvents] = self.merge.dropped_events;
        totals
    }

    fn report(&self, findings: &[Finding], sink: &mut dyn LiveSink) {
        for finding in findings {
            if finding.is_violation() {
                self.has_violation.store(true, Ordering::Relaxed);
            }
            sink.stop_process(finding, &self.probes);
            sink.finding(finding);
        }
    }

    fn answer_signals(&mut self, sink: &mut dyn LiveSink) -> Result<()> {
        while let Ok(Received { signal, from_terminal, is_reload }) = self.signals.try_recv() {
            match (signal, &self.child) {
                (Signal::SIGCHLD, _) => self.reap(),
                _ if is_reload => self.reload(sink)?,
                (_, &Some(Launched { shares_terminal, .. }))
                    if !std::mem::replace(&mut self.was_signalled, true) =>
                {
                    self.leave_at = Some(Instant::now() + GRACE);
                    if !(from_terminal && shares_terminal) {
                        self.signal_all(signal);
                    }
                }
                _ => self.leave_at = Some(Instant::now()),
            }
        }
        Ok(())
    }
}

/// Prints `warning`. Every analyser can warn of ciphertext, so only the first such warning is printed.
fn warn(warning: Warning, has_warned: &mut bool) {
    if !matches!(warning, Warning::Ciphertext { .. }) || !std::mem::replace(has_warned, true) {
        print_warning(warning);
    }
}

//! The end of a session: the remaining events are judged within time limits, and the command is ended.

use std::time::{Duration, Instant};

use anyhow::Result;
use monitor::internal::{Analyser, AnalysisSettings, Scope};
use monitor::trace::Entry;
use monitor::{Gap, Kind, Missing};
use tracer_ebpf::record::kind;

use super::coordinator::{Coordinator, TICK};
use super::task::Task;
use super::{LiveSink, OwnedEntry, Totals, WorkerCommand};
use crate::os::console::print_warning;

/// How long past the deadline the monitors get to judge what is left, before the rest is skipped.
const JUDGING: Duration = Duration::from_secs(2);
/// How long after that the workers may be silent, before the report is written without them.
const SILENCE: Duration = Duration::from_secs(1);

impl Coordinator {
    /// Stops the monitors. The session `is_over` if every process has ended.
    pub(super) fn conclude(&mut self, is_over: bool, sink: &mut dyn LiveSink) -> Result<()> {
        self.shutdown.begin();
        let is_out_of_time = !is_over && self.is_out_of_time();

        // A process that is stopped after the end would not be reported.
        self.probes.run_inline(self.plan.offload_plan.unused(), false);
        // Whatever happened up to now is still read and judged.
        let (end, horizon) = self.cutoff.set(&self.probes);
        let unsettled = horizon.as_ref().map(|horizon| horizon.time);
        let writes = horizon.and_then(|horizon| horizon.writes);
        let start = Instant::now();
        self.catch_up(end, sink)?;
        self.show_stats(sink);
        sink.end();
        for (worker, _) in &self.workers {
            _ = worker.send(WorkerCommand::Finish { is_over, unsettled, writes: writes.clone() });
        }
        let is_whole = self.merge.watermark() > end
            && self.wait(start, sink, |this| this.finished == this.workers.len())?;
        if !is_whole {
            self.give_up_on_workers(sink);
        }
        self.merge.close();
        self.drain_merge(start, sink)?;
        self.account_for_the_unseen(is_over, end, sink)?;
        if is_whole {
            if let Some(writes) = writes {
                self.merged.take(OwnedEntry::Writes(writes), sink);
            }
            sink.entry(Entry::End { time: end, unsettled });
            self.merged.submit(Task::Advance(end, unsettled.unwrap_or(end)));
        }
        self.merged.submit(Task::Stop(unsettled));
        self.drain_merge(start, sink)?;
        self.totals.skipped = self.running_total().skipped;
        // A terminal's signal can end the command before the coordinator has answered it.
        self.totals.is_interrupted =
            self.child.is_some() && (self.shutdown.was_signalled() || is_out_of_time);
        Ok(())
    }

    /// Waits until every event up to `time` has reached its analyser, unless the workers are given
    /// up on.
    pub(super) fn catch_up(&mut self, time: u64, sink: &mut dyn LiveSink) -> Result<()> {
        // No advance is asked for here, so no event may wait for one.
        self.merged.expect_advance(false);
        let is_past = |this: &mut Self| {
            this.ask(Some(time));
            this.merge.watermark() > time && this.is_drained
        };
        self.wait(Instant::now(), sink, is_past).map(drop)
    }

    /// Handles messages until `is_done`. Returns false if the workers stayed silent for too long first.
    fn wait(
        &mut self,
        start: Instant,
        sink: &mut dyn LiveSink,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) -> Result<bool> {
        while !is_done(self) {
            self.enforce_deadline(start, sink);
            if self.is_silent() && !self.merged.is_busy() {
                return Ok(false);
            }
            self.listen(TICK / 2, sink)?;
        }
        Ok(true)
    }

    /// Passes on the rest of the closed merge, and waits only for the global analyser.
    fn drain_merge(&mut self, start: Instant, sink: &mut dyn LiveSink) -> Result<()> {
        self.last_message_at = Instant::now();
        self.is_drained = false;
        while !self.is_drained {
            self.enforce_deadline(start, sink);
            self.release(Instant::now() + TICK / 2, sink)?;
        }
        Ok(())
    }

    fn is_silent(&self) -> bool {
        self.cutoff.is_overdue() && self.shutdown.is_overdue(self.last_message_at, SILENCE)
    }

    /// Has the analysers skip what is left, if a wait that began at `start` has taken too long.
    ///
    /// If the global analyser stays busy even then, it is abandoned, because the workers wait for it.
    fn enforce_deadline(&mut self, start: Instant, sink: &mut dyn LiveSink) {
        if !self.cutoff.is_overdue() && self.shutdown.is_overdue(start, JUDGING) {
            self.cutoff.set_overdue();
            self.last_message_at = Instant::now();
        }
        if self.merged.is_busy() && self.is_silent() {
            self.give_up_on_global_analyser(sink);
            self.last_message_at = Instant::now();
        }
    }

    /// Ends without the workers. Their unreported events are unknown, so no property can pass.
    fn give_up_on_workers(&mut self, sink: &mut dyn LiveSink) {
        let Totals { events, lost, .. } = self.running_total();
        self.totals = Totals { events, lost, ..Totals::default() };
        let mut gap = Gap::new(Missing::Backlog);
        gap.lasting = true;
        sink.entry(Entry::Gap(&gap));
        self.report_unjudged(self.plan.settings, sink);
        self.give_up_on_global_analyser(sink);
    }

    fn give_up_on_global_analyser(&mut self, sink: &mut dyn LiveSink) {
        if self.merged.abandon() {
            self.report_unjudged(self.plan.settings.global(self.is_open), sink);
        }
    }

    /// Gives an inconclusive verdict for each property that an analyser with these settings runs.
    fn report_unjudged(&self, settings: AnalysisSettings, sink: &mut dyn LiveSink) {
        let mut analyser = Analyser::new(self.plan.spec.clone(), settings);
        analyser.give_up();
        analyser.findings().for_each(|finding| sink.finding(&finding));
    }

    /// Reports inconclusive verdicts for processes that no tracer ever saw, and for functions that no
    /// process mapped.
    fn account_for_the_unseen(
        &mut self,
        is_over: bool,
        time: u64,
        sink: &mut dyn LiveSink,
    ) -> Result<()> {
        let counts = self.probes.shared.counts();
        let mut gap = Gap::new(Missing::Process);
        (gap.time, gap.lost) =
            (time, if is_over { counts.lost.saturating_sub(self.totals.lost) } else { 0 });
        let has_skips = self.probes.skips()?.may_hide(&[kind::FORK, kind::EXEC]);
        if self.has_forbidden {
            gap.cause = Missing::Forbidden;
        }
        if gap.lost > 0 || counts.unfollowed > 0 || self.has_forbidden {
            self.report_general(&gap, sink);
        } else if has_skips {
            (gap.cause, gap.kinds) = (Missing::Skipped, Some(vec![Kind::Init]));
            self.report_general(&gap, sink);
        }
        // Like a `with` that selects nothing, this is more likely a mistake than a pass.
        if let Some(function) = self.placer.as_ref().and_then(|placer| placer.unmapped()) {
            print_warning(format_args!(
                "no process mapped the file that `{function}` is declared in"
            ));
            let mut gap = Gap::new(Missing::Unmapped);
            (gap.time, gap.kinds) = (time, Some(vec![Kind::Call, Kind::Return]));
            self.report_general(&gap, sink);
        }
        Ok(())
    }

    fn report_general(&mut self, gap: &Gap, sink: &mut dyn LiveSink) {
        self.totals.count(Entry::Gap(gap));
        self.merged.take(OwnedEntry::Gap(gap.clone().into()), sink);
        let mut analyser = Analyser::new(self.plan.spec.clone(), self.plan.settings);
        analyser.take(Scope::default(), Entry::Gap(gap));
        analyser.findings().for_each(|finding| sink.finding(&finding));
    }
}

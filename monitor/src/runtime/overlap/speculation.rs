//! Judges ahead of a call that is still under way, such as a write that blocks.
//!
//! The main judge goes on as if that call changed nothing, and its verdicts are held until the call
//! has returned. A second, *cautious* judge has a gap for whatever the call may be, so its verdicts
//! are certain and are reported at once. If the call turns out to matter, the cautious judge
//! replaces the main judge. The monitor then goes on, and only what the call could have changed is
//! unknown.

use std::sync::Arc;

use super::LONGEST_CALL;
use super::disagreement::is_same_finding;
use super::judge::Judge;
use crate::event::{Missing, Verdict};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{PendingOutcome, PropertyGap};
use crate::runtime::explain::Outcome;

/// With `keep_going`, the most failures that are held. Further failures count as inconclusive.
const HELD_LIMIT: usize = 1024;
/// The nanoseconds between two checks of whether a held verdict can be reported.
const PAUSE: u64 = 20_000_000;

/// The held verdicts and the cautious judge, while calls are judged ahead of a call in progress.
#[derive(Debug)]
pub(super) struct Speculation {
    /// `None` once the cautious judge has nothing more to find. An upper property never has one,
    /// because its aggregates count the lower verdicts, so a gap cannot replace such a verdict.
    pub(super) cautious: Option<Judge>,
    /// The return time of the last call that was judged before the speculation began.
    pub(super) since: u64,
    /// The speculation is over once every call that began before this has returned.
    reach: u64,
    held: Vec<Held>,
    /// The first failure that there was no room to hold.
    dropped: Option<Outcome>,
}

/// A verdict that is not reported yet, because a call in progress may prevent it.
#[derive(Debug)]
struct Held {
    report: PendingOutcome,
    /// A call that began before this time may have prevented the verdict.
    time: u64,
    /// The verdict is reported once every call that began before this time has returned.
    reach: u64,
}

impl Speculation {
    pub(super) fn new(compiled: &CompiledProperty, judge: &Judge, since: u64) -> Self {
        let cautious = (!compiled.definition.reads_verdicts()).then(|| {
            let mut cautious = judge.clone();
            allow_for_a_call(&mut cautious, compiled);
            cautious
        });
        Self { cautious, since, reach: 0, held: Vec::new(), dropped: None }
    }

    /// Extends the speculation for a call that is about to be judged, whose overlapping calls
    /// return by `reach`.
    pub(super) fn extend_to(&mut self, reach: u64) {
        self.reach = self.reach.max(reach);
    }

    pub(super) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    pub(super) fn is_settled(&self, horizon: u64) -> bool {
        self.reach <= horizon
    }

    /// When to check the held verdicts again, after a check at `now`.
    pub(super) fn next_look(&self, now: u64) -> Option<u64> {
        self.holds_any().then(|| now.saturating_add(PAUSE))
    }

    pub(super) fn heap_size(&self) -> usize {
        self.cautious.as_ref().map_or(0, Judge::heap_size) + size_of_val(&self.held[..])
    }

    /// Holds the definite verdicts among `reports`, which depend on the calls up to `time`. Returns
    /// what can be reported now: the cautious judge's definite verdicts, and then the inconclusive
    /// `reports`.
    pub(super) fn hold_definite(
        &mut self,
        mut reports: Vec<PendingOutcome>,
        time: u64,
    ) -> Vec<PendingOutcome> {
        let found = self.cautious.iter_mut().flat_map(|cautious| cautious.reports.drain(..));
        let mut ready: Vec<_> = found.filter(is_definite).collect();
        self.cautious.take_if(|cautious| cautious.is_over);
        let is_new = |report: &PendingOutcome, ready: &[PendingOutcome]| {
            ready.iter().all(|other| !is_same_finding(&report.outcome, &other.outcome))
        };
        if !ready.is_empty() {
            self.held.retain(|held| is_new(&held.report, &ready));
        }
        reports.retain(|report| is_new(report, &ready));
        for report in reports {
            if !is_definite(&report) {
                ready.push(report);
            } else if report.is_instance && self.held.len() >= HELD_LIMIT {
                self.dropped.get_or_insert_with(|| report.outcome.contested());
            } else {
                self.held.push(Held { report, time, reach: self.reach });
            }
        }
        ready
    }

    /// Returns the verdicts that need not wait any longer, given that every call which began before
    /// `horizon` has returned.
    ///
    /// A missed deadline that lies before `answered` is returned once it has waited for
    /// [`LONGEST_CALL`]. Any other verdict keeps waiting, unless it ends the monitor and there is
    /// no cautious judge. In that case it becomes inconclusive after the same wait.
    pub(super) fn settle(&mut self, now: u64, horizon: u64, answered: u64) -> Vec<PendingOutcome> {
        let is_ready = |held: &&Held| {
            held.reach <= horizon
                || held.is_overdue(now)
                    && held.report.outcome.deadline().is_some_and(|deadline| deadline < answered)
        };
        let count = self.held.iter().take_while(is_ready).count();
        let mut reports: Vec<_> = self.held.drain(..count).map(|held| held.report).collect();
        let is_lost = |held: &mut Held| {
            held.is_overdue(now) && !held.report.is_instance && self.cautious.is_none()
        };
        let lost = self.held.pop_if(is_lost).map(|held| held.report.outcome.contested());
        reports.extend(lost.map(|outcome| PendingOutcome { outcome, is_instance: false }));
        let dropped = self.dropped.take_if(|_| self.reach <= horizon);
        reports.extend(dropped.map(|outcome| PendingOutcome { outcome, is_instance: true }));
        reports
    }

    /// The time of the first held verdict, if that has waited for [`LONGEST_CALL`].
    pub(super) fn overdue(&self, now: u64) -> Option<u64> {
        self.held.first().filter(|held| held.is_overdue(now)).map(|held| held.time)
    }

    /// Withdraws the verdicts held since `began`, when a call began that can change the monitor's
    /// state.
    ///
    /// Returns whether a gap replaces the call. If so, `judge` keeps that gap until it takes a
    /// [`Queued::Returned`](super::Queued::Returned).
    pub(super) fn refute(
        &mut self,
        compiled: &CompiledProperty,
        judge: &mut Judge,
        began: u64,
        is_covered: bool,
    ) -> bool {
        let refuted = self.held.split_off(self.held.partition_point(|held| held.time <= began));
        let is_decided = self.held.iter().any(|held| !held.report.is_instance);
        self.cautious.take_if(|_| !is_covered);
        if let Some(cautious) = &mut self.cautious {
            if !is_decided {
                *judge = cautious.clone();
            }
            allow_for_a_call(cautious, compiled);
            return true;
        }
        let refuted = refuted.into_iter().next().map(|held| held.report.outcome);
        // Without the cautious judge, it is unknown which states the call could have led to.
        if !is_decided && (judge.is_over || !compiled.definition.reads_verdicts()) {
            let unknown = || judge.evaluation().abandoned(compiled, Missing::Overlap);
            judge.conclude(refuted.map_or_else(unknown, Outcome::contested));
        } else if let Some(outcome) = refuted {
            judge.note_disagreement(outcome.verdict(), outcome.contested());
        }
        false
    }

    /// The first verdict that is still held or was dropped, made inconclusive.
    pub(super) fn into_doubt(self) -> Option<Outcome> {
        self.held.into_iter().next().map(|held| held.report.outcome.contested()).or(self.dropped)
    }
}

impl Held {
    fn is_overdue(&self, now: u64) -> bool {
        self.time.saturating_add(LONGEST_CALL) < now
    }
}

fn allow_for_a_call(judge: &mut Judge, compiled: &CompiledProperty) {
    let hidden = Arc::new(PropertyGap::under_way(compiled));
    judge.orderings().for_each(|ordering| ordering.allow_for(compiled, Arc::clone(&hidden)));
}

fn is_definite(report: &PendingOutcome) -> bool {
    report.outcome.verdict() != Verdict::Inconclusive
}

//! Judges calls that overlapped in time, whose true order is not known.
//!
//! A call waits in a queue until every call that began before its return has arrived, and then goes
//! to the [`Judge`]. The wait is bounded in time and in memory. Beyond those bounds, calls are
//! judged ahead of a call that is still in progress, and a [`Speculation`] decides which verdicts
//! can be reported.

mod budget;
mod call;
mod disagreement;
mod judge;
mod ordering;
mod queue;
mod search;
mod speculation;
mod survey;

pub(crate) use call::Queued;

use crate::event::{Event, Field, GapExtent, Kind, Missing, PooledEvent, Process};
use crate::language::eval::Truth;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Doubt, Evaluation, PendingOutcome, PropertyGap};
use budget::QueueBudget;
use call::PendingCall;
use judge::Judge;
use queue::Queue;
use speculation::Speculation;

/// The longest wait for a call to return, in nanoseconds. A verdict that a longer call may have
/// changed is inconclusive.
pub(crate) const LONGEST_CALL: u64 = 5_000_000_000;
/// How many of the latest calls a search reorders.
const WINDOW: usize = 32;

/// Queues the events of an order-sensitive monitor, and releases them to its [`Judge`].
#[derive(Debug)]
pub(crate) struct Sequencer {
    queue: Queue,
    budget: QueueBudget,
    /// The main judge, which assumes that calls still in progress change nothing.
    judge: Judge,
    /// Present while a call that is still in progress may overlap calls that were already judged.
    speculation: Option<Box<Speculation>>,
    /// The latest time of any event, gap or thread end that has arrived.
    latest: u64,
    /// The `now` of the last call to [`Self::advance`].
    advanced: u64,
    horizon: InFlightCalls,
    /// Deadlines before this time cannot be met by a write that is still in progress.
    answered: u64,
    /// The latest return time among the calls that have been judged.
    judged: u64,
    /// The latest return time among the judged calls that may have changed the monitor's state.
    changed: u64,
    has_intervals: bool,
    /// Whether there has been a lasting gap in a single connection. If so, `close` events are
    /// queued even when `on` hides them, because they can end such a gap.
    has_gaps_in_connections: bool,
    /// The gaps since the last event. A new gap that one of these covers is ignored.
    gaps: Vec<PropertyGap>,
    /// Since when, and why, the monitor may have reached a verdict without knowing.
    pub(crate) doubt: Option<Doubt>,
    /// Outcomes that are ready to report, kept until the monitor takes them.
    pub(crate) reports: Vec<PendingOutcome>,
    pub(crate) is_over: bool,
}

/// What is known of the calls that have yet to return.
#[derive(Clone, Copy, Debug)]
enum InFlightCalls {
    /// No such call can affect the property.
    Irrelevant,
    /// The caller does not report such calls, so each is assumed to return within [`LONGEST_CALL`].
    Unreported,
    /// No such call began before this time.
    At(u64),
}

impl Sequencer {
    pub(crate) fn new(evaluation: Box<Evaluation>, compiled: &CompiledProperty) -> Self {
        Self {
            queue: Queue::default(),
            budget: QueueBudget::default(),
            judge: Judge::new(evaluation),
            speculation: None,
            latest: 0,
            advanced: 0,
            horizon: if compiled.rests_on_calls {
                InFlightCalls::Unreported
            } else {
                InFlightCalls::Irrelevant
            },
            answered: if compiled.awaits_answers { 0 } else { u64::MAX },
            judged: 0,
            changed: 0,
            has_intervals: false,
            has_gaps_in_connections: false,
            gaps: Vec::new(),
            doubt: None,
            reports: Vec::new(),
            is_over: false,
        }
    }

    /// Notes that the caller will report the [`InFlightCalls`] through [`Self::advance`].
    pub(crate) fn expect_horizon(&mut self) {
        if matches!(self.horizon, InFlightCalls::Unreported) {
            self.horizon = InFlightCalls::At(0);
        }
    }

    pub(crate) fn evaluations(&mut self) -> impl Iterator<Item = &mut Evaluation> {
        judges(&mut self.judge, &mut self.speculation).flat_map(Judge::evaluations)
    }

    pub(crate) fn evaluation(&self) -> &Evaluation {
        self.judge.evaluation()
    }

    pub(crate) fn heap_size(&self) -> usize {
        let speculation = self.speculation.as_deref().map_or(0, Speculation::heap_size);
        self.queue.size + self.judge.heap_size() + speculation
    }

    /// Takes an `event` of a hidden kind and returns true, if noting its time is all that there is to do.
    #[inline]
    pub(crate) fn pass_over(&mut self, compiled: &CompiledProperty, event: &Event) -> bool {
        let latest = self.latest.max(event.time());
        let is_idle = compiled.reads.is_some()
            && self.speculation.is_none()
            && !self.may_end_gap(event)
            && !self.is_overdue(latest);
        if is_idle {
            self.latest = latest;
        }
        is_idle
    }

    #[inline]
    fn may_end_gap(&self, event: &Event) -> bool {
        self.has_gaps_in_connections && event.kind() == Some(Kind::Close)
    }

    /// Whether the first call has waited for longer than [`LONGEST_CALL`] by `now`.
    #[inline]
    fn is_overdue(&self, now: u64) -> bool {
        self.queue
            .iter()
            .next()
            .is_some_and(|&((time, _), _)| now.saturating_sub(time) > LONGEST_CALL)
    }

    pub(crate) fn observe(
        &mut self,
        compiled: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        let is_seen = match event.kind() {
            Some(kind) if compiled.hidden_kinds.contains(kind) => Truth::False,
            _ => compiled.sees(process, event),
        };
        if self.may_end_gap(event) || compiled.reads.is_none() || is_seen != Truth::False {
            self.gaps.clear();
            let process = compiled.reads_identity.then(|| process.clone().into());
            let is_certain = is_seen == Truth::True && doubt.is_none();
            let conn = event
                .field(Field::Conn)
                .as_int()
                .filter(|_| is_certain && event.kind() != Some(Kind::Exit));
            let step = Queued::Event { event: PooledEvent::new(event), process, doubt, conn };
            self.push(compiled, step, event.time());
        } else {
            self.make_room(compiled, event.time());
        }
    }

    pub(crate) fn push(&mut self, compiled: &CompiledProperty, step: Queued, time: u64) {
        let call = PendingCall::new(step, time, compiled);
        self.has_intervals |= call.began < call.time;
        // A lower monitor's verdict has no duration, but a slow call can delay its arrival. An
        // answer can arrive late too, because it is stamped with the start of its write.
        let is_backdated =
            compiled.awaits_answers && call.time < self.latest && call.event().is_some();
        let may_be_held_up =
            self.speculation.is_some() && (compiled.definition.reads_verdicts() || is_backdated);
        let lasted = call.began < call.time || may_be_held_up && !call.is_inert;
        if lasted && call.began < self.changed {
            self.push_late(compiled, call);
        } else {
            self.queue.push(call);
        }
        self.make_room(compiled, time);
    }

    /// Queues a call that overlapped calls which have already been judged.
    fn push_late(&mut self, compiled: &CompiledProperty, call: PendingCall) {
        if call.changes_no_state(compiled) {
            self.queue.push(call.into_inert());
            return;
        }
        self.doubt.get_or_insert(Doubt { time: call.began, cause: Missing::Overlap });
        let is_covered = call.takes_time()
            && self.speculation.as_ref().is_some_and(|speculation| speculation.since <= call.began);
        if !self.refute(compiled, call.began, call.time, is_covered) {
            self.judge.rule_out_pass(compiled);
            self.queue.push(call).contests += 1;
        }
    }

    /// Withdraws the held verdicts that a call from `began` to `time` may have prevented.
    ///
    /// Returns whether a gap now replaces that call. That requires `is_covered`, which says that
    /// the cautious judge's gap includes the call.
    fn refute(
        &mut self,
        compiled: &CompiledProperty,
        began: u64,
        time: u64,
        is_covered: bool,
    ) -> bool {
        let Some(speculation) = &mut self.speculation else { return false };
        let is_gap = speculation.refute(compiled, &mut self.judge, began, is_covered);
        if is_gap {
            self.queue.push(PendingCall::new(Queued::Returned, time, compiled));
        }
        self.collect(compiled, began);
        is_gap
    }

    /// Judges the calls that have waited too long, and then more until the queue fits its memory limit.
    fn make_room(&mut self, compiled: &CompiledProperty, time: u64) {
        self.latest = self.latest.max(time);
        // Only the caller knows when the lower monitors have delivered all their verdicts up to a time.
        if (self.speculation.is_some() || self.is_overdue(self.latest))
            && !compiled.definition.reads_verdicts()
        {
            self.release(compiled, self.latest, 0);
        }
        let limit = self.judge.evaluation().options.memory_limit;
        let (room, is_unsettled) = match self.horizon {
            InFlightCalls::At(_) => {
                (self.budget.room(compiled, self.queue.size).min(limit / 2), true)
            }
            _ if self.has_intervals => (limit / 2, true),
            _ => (limit, false),
        };
        while self.queue.size > room && !self.is_over {
            self.take_first(compiled, is_unsettled);
        }
    }

    /// Queues a gap. The lost events may have overlapped any call that is still queued, and any
    /// call whose verdict is held.
    pub(crate) fn take_gap(&mut self, compiled: &CompiledProperty, hidden: PropertyGap) {
        if self.gaps.iter().any(|known| known.covers(&hidden)) {
            return;
        }
        self.has_gaps_in_connections |= hidden.gap.lasting && hidden.gap.conn.is_some();
        self.gaps.push(hidden.clone());
        let first = self.queue.first().and_then(|((time, _), _)| time.checked_sub(1));
        if let Some(time) = first.filter(|_| self.has_intervals) {
            let mut early = hidden.clone();
            early.gap.time = early.gap.time.min(time);
            self.queue.push(PendingCall::new(Queued::Gap(early.into()), time, compiled));
        }
        let time = hidden.gap.time.max(if hidden.is_backdated() { 0 } else { self.latest });
        if self.speculation.as_deref().is_some_and(Speculation::holds_any)
            && hidden.concerns(compiled)
        {
            self.refute(compiled, 0, time, true);
        }
        // An answer counts from the start of its write, which can be long before its event was lost.
        let PropertyGap { gap, .. } = &hidden;
        if compiled.awaits_answers
            && gap.hides(Kind::Send)
            && gap.extent() == GapExtent::Everything
            && gap.time < time
        {
            let mut write = PropertyGap::under_way(compiled);
            write.gap.cause = gap.cause;
            self.queue.push(PendingCall::new(Queued::Began(write.into()), gap.time, compiled));
            self.queue.push(PendingCall::new(Queued::Returned, time, compiled));
        }
        self.queue.push(PendingCall::new(Queued::Gap(hidden.into()), time, compiled));
        self.make_room(compiled, time);
    }

    /// Advances time. The caller has delivered every call that returned before `now`, every call
    /// that began before `horizon`, and every write that began before `answered` and can carry an
    /// answer.
    pub(crate) fn advance(
        &mut self,
        compiled: &CompiledProperty,
        now: u64,
        horizon: u64,
        answered: u64,
    ) {
        self.answered = answered;
        let horizon = match &mut self.horizon {
            InFlightCalls::Irrelevant => now,
            InFlightCalls::Unreported => horizon,
            InFlightCalls::At(known) => {
                *known = horizon.min(now);
                horizon
            }
        };
        self.advanced = now;
        let released = self.release(compiled, now, horizon);
        let now = if compiled.definition.reads_verdicts() { released } else { now };
        let now = now.min(answered);
        let now = self.queue.first().map_or(now, |((time, _), _)| time.min(now));
        self.between_calls(compiled, |evaluation| evaluation.advance(compiled, now));
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<u64> {
        let held = self.speculation.as_ref().and_then(|held| held.next_look(self.advanced));
        let waiting = self.queue.first().map(|(_, reach)| reach);
        earlier(earlier(self.judge.next_deadline(), held), waiting)
    }

    pub(crate) fn finish(&mut self, compiled: &CompiledProperty, last: Option<&Event>) {
        self.drain(compiled, None);
        self.between_calls(compiled, |evaluation| evaluation.finish(compiled, last));
    }

    /// Judges the queued calls and stops watching. A call that began at `unsettled` may still be in
    /// progress.
    pub(crate) fn stop(&mut self, compiled: &CompiledProperty, unsettled: Option<u64>) {
        self.drain(
            compiled,
            unsettled.filter(|_| !matches!(self.horizon, InFlightCalls::Irrelevant)),
        );
        // The calls that were queued may have started deadlines that have passed since.
        let now = match self.speculation {
            Some(_) => self.advanced,
            None if compiled.definition.reads_verdicts() => 0,
            None => self.advanced.min(self.answered),
        };
        self.between_calls(compiled, |evaluation| evaluation.advance(compiled, now));
        self.settle(compiled, self.latest.max(self.advanced), unsettled.unwrap_or(u64::MAX));
        if !self.is_over {
            let held = self.speculation.take().and_then(|speculation| speculation.into_doubt());
            let held =
                held.or_else(|| self.judge.evaluation().contested_by(compiled, self.advanced));
            self.judge.stop(compiled, &self.queue, held);
            self.collect(compiled, self.judged);
        }
    }

    fn drain(&mut self, compiled: &CompiledProperty, unsettled: Option<u64>) {
        self.settle(compiled, 0, unsettled.unwrap_or(u64::MAX));
        while let Some((_, reach)) = self.queue.first().filter(|_| !self.is_over) {
            self.take_first(compiled, unsettled.is_some_and(|began| began < reach));
        }
    }

    /// Judges the calls before `horizon`, and the calls that have waited for [`LONGEST_CALL`] by `now`.
    ///
    /// Returns the time up to which calls were released.
    fn release(&mut self, compiled: &CompiledProperty, now: u64, horizon: u64) -> u64 {
        let limit = horizon.clamp(now.saturating_sub(LONGEST_CALL), now);
        let horizon = if let InFlightCalls::At(known) = self.horizon { known } else { limit };
        self.settle(compiled, now, horizon);
        while let Some((_, reach)) = self.queue.first().filter(|_| !self.is_over)
            && reach < limit
        {
            self.take_first(compiled, horizon < reach);
        }
        self.settle(compiled, now, horizon);
        limit
    }

    /// Reports the held verdicts that need not wait any longer, given that every call which began
    /// before `horizon` has returned.
    fn settle(&mut self, compiled: &CompiledProperty, now: u64, horizon: u64) {
        let Some(speculation) = self.speculation.as_mut().filter(|_| !self.is_over) else { return };
        let reports = speculation.settle(now, horizon, self.answered);
        if let Some(time) = speculation.overdue(now) {
            self.doubt.get_or_insert(Doubt { time, cause: Missing::Overlap });
        }
        self.speculation.take_if(|speculation| speculation.is_settled(horizon));
        self.publish(reports);
        self.collect(compiled, self.judged);
    }

    /// Has each judge apply `act`, a change that is not a call, such as time passing or the trace
    /// ending.
    fn between_calls(&mut self, compiled: &CompiledProperty, act: impl Fn(&mut Evaluation)) {
        if !self.is_over {
            for judge in judges(&mut self.judge, &mut self.speculation) {
                judge.between_calls(compiled, &self.queue, &act);
            }
            self.collect(compiled, self.judged);
        }
    }

    /// Judges the first call of the queue. `is_unsettled` says that a call which overlapped it may
    /// not have arrived yet.
    fn take_first(&mut self, compiled: &CompiledProperty, is_unsettled: bool) {
        let Some((key, reach)) = self.queue.first().filter(|_| !self.is_over) else { return };
        if is_unsettled {
            let start = || Speculation::new(compiled, &self.judge, self.judged).into();
            self.speculation.get_or_insert_with(start).extend_to(reach);
        }
        if reach > key.0 && self.commutes_between(compiled, key.0, reach) {
            self.queue.separate_first();
        }
        for judge in judges(&mut self.judge, &mut self.speculation) {
            judge.take_first(compiled, &self.queue);
        }
        let Some(item) = self.queue.pop() else { return };
        if item.call.event().is_some() && !item.call.is_inert {
            self.judged = self.judged.max(key.0);
            // Testing whether a call changes the state costs a step, so test only if a call may
            // arrive late.
            let mut taken = std::iter::once(&item.call).chain(self.judge.taken_ahead(&self.queue));
            if !is_unsettled || taken.any(|call| !call.changes_no_state(compiled)) {
                self.changed = self.judged;
            }
        }
        for judge in judges(&mut self.judge, &mut self.speculation) {
            judge.review(compiled, &self.queue, key, &item.overlapping);
        }
        self.collect(compiled, item.call.began);
    }

    /// Whether calls of different connections can take effect in any order from `start` to `end`, with the
    /// same result. They cannot if a deadline falls in between.
    fn commutes_between(&mut self, compiled: &CompiledProperty, start: u64, end: u64) -> bool {
        compiled.commutes_within.is_some_and(|shortest| end - start < shortest)
            && !judges(&mut self.judge, &mut self.speculation)
                .any(|judge| judge.has_deadline_before(compiled, end))
    }

    /// Collects the judges' outcomes and doubts. `time` is when the last call that they took began.
    fn collect(&mut self, compiled: &CompiledProperty, time: u64) {
        let mut reports = std::mem::take(&mut self.judge.reports);
        let mut cause = self.judge.doubt();
        if let Some(speculation) = &mut self.speculation {
            reports = speculation.hold_definite(reports, self.judged);
            // Upper monitors do not wait for a held verdict, so they must be told of a doubt.
            if compiled.is_published && speculation.holds_any() {
                cause = cause.or(Some(Missing::Overlap));
            }
        }
        if !reports.is_empty() {
            self.publish(reports);
        }
        self.doubt = self.doubt.or(cause.map(|cause| Doubt { time, cause }));
    }

    fn publish(&mut self, reports: Vec<PendingOutcome>) {
        for report in reports {
            if self.is_over {
                return;
            }
            if !report.is_instance {
                self.is_over = true;
                if let Some(cause) = report.outcome.missing() {
                    self.abandon(cause);
                }
            }
            self.reports.push(report);
        }
    }

    /// Records a doubt, because the queued calls will not be judged and any of them might have
    /// decided the verdict.
    pub(crate) fn abandon(&mut self, cause: Missing) {
        self.doubt.get_or_insert(Doubt { time: self.judged, cause });
    }
}

/// The judges that have not concluded.
fn judges<'a>(
    judge: &'a mut Judge,
    speculation: &'a mut Option<Box<Speculation>>,
) -> impl Iterator<Item = &'a mut Judge> {
    let cautious = speculation.as_mut().and_then(|speculation| speculation.cautious.as_mut());
    std::iter::once(judge).chain(cautious).filter(|judge| !judge.is_over)
}

#[inline]
fn earlier(one: Option<u64>, other: Option<u64>) -> Option<u64> {
    if one.is_none() || other.is_some() && other < one { other } else { one }
}

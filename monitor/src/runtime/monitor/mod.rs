//! The public interface of one monitor of one property.

mod decoding;
mod ending;

use std::sync::Arc;

use crate::compiler::program::StateId;
use crate::event::{Event, Gap, Missing, Process, Verdict};
use crate::protocol::{Messages, TraceDecoder};
use crate::runtime::compiled::{CompiledProperty, Sensitivity};
use crate::runtime::engine::Engine;
use crate::runtime::evaluation::{
    Doubt, Evaluation, EventCounts, NO_PROCESS, Options, PendingOutcome, PropertyGap,
};
use crate::runtime::explain::Outcome;
use crate::runtime::overlap::{Queued, Sequencer};

/// Judges one stream of events against one property.
///
/// Give it the events in order, and end with [`finish`](Self::finish) or [`stop`](Self::stop).
/// Each method returns the outcome if there is one by then, and an outcome never changes.
///
/// An event that says when it [began](Event::began) may overlap others. If their order can matter,
/// the event is judged only once [`advance`](Self::advance) or the end of the trace shows that no
/// overlapping call is still to come.
///
/// A deadline passes when a later event comes, or when [`advance`](Self::advance) says so:
///
/// ```
/// use monitor::{Event, Spec, Verdict};
///
/// let spec = Spec::parse("always [recv($c = conn)] eventually within 200ms send(conn == $c)")?;
/// let mut monitor = spec.properties()[0].monitor();
///
/// monitor.observe(&Event::new("recv").at(0).with("conn", 41));
/// assert_eq!(monitor.next_deadline(), Some(200_000_000));
/// assert_eq!(monitor.advance(200_000_001).unwrap().verdict(), Verdict::Violated);
/// # Ok::<(), monitor::Diagnostic>(())
/// ```
#[derive(Debug)]
pub struct Monitor {
    compiled: Arc<CompiledProperty>,
    state: State,
    /// Present only if the formula names a kind of message, and no analyser decodes for this monitor.
    decoder: Option<Box<TraceDecoder>>,
    /// Whether only the first thread of the monitored process is known to act.
    is_single_threaded: bool,
    /// Whether calls say when they began.
    is_timed: bool,
    /// Every write that began before this time and can carry an answer has been delivered.
    answered: u64,
    /// Deadlines before this time have passed, unless a write that is still in progress met them.
    /// It is 0 if no such write holds time back.
    held_until: u64,
    /// The earliest doubt. The doubt of a [`State::Direct`] evaluation is kept in its engine instead.
    doubt: Option<Doubt>,
    outcome: Option<Box<Outcome>>,
    instances: Vec<Outcome>,
}

#[derive(Debug)]
enum State {
    /// Each event is judged as it arrives.
    Direct(Box<Evaluation>),
    /// Events wait in a queue, because they may overlap or arrive out of order.
    Ordering(Box<Sequencer>),
    /// The monitor has ended, and ignores further events.
    Over(EventCounts),
}

impl Monitor {
    /// A monitor that gets its messages through [`Self::observe_decoded`].
    pub(crate) fn without_decoder(compiled: Arc<CompiledProperty>, options: Options) -> Self {
        let mut monitor = Self {
            state: State::Direct(Evaluation::new(&compiled, options).into()),
            decoder: None,
            compiled,
            is_single_threaded: false,
            is_timed: false,
            answered: 0,
            held_until: 0,
            doubt: None,
            outcome: None,
            instances: Vec::new(),
        };
        monitor.collect();
        if monitor.compiled.definition.reads_verdicts() {
            monitor.start_ordering();
        }
        monitor
    }

    /// Takes the next event.
    #[inline]
    pub fn observe(&mut self, event: &Event) -> Option<&Outcome> {
        self.observe_in(&NO_PROCESS, event)
    }

    /// Takes the next event, whose `name`, `exe`, `argv`, `uid` and `parent` are by default those
    /// of `process`.
    #[inline]
    pub fn observe_in(&mut self, process: &Process, event: &Event) -> Option<&Outcome> {
        if self.decoder.is_some() {
            self.decode_and_observe(process, event);
        } else {
            self.note_timing(event);
            self.step(process, event, None);
        }
        self.outcome()
    }

    /// Takes the next event, and then each of its `messages` whose kind the property names.
    ///
    /// Returns false if all of that was hidden from the monitor.
    #[inline]
    pub(crate) fn observe_decoded(
        &mut self,
        process: &Process,
        event: &Event,
        messages: &Messages,
    ) -> bool {
        self.note_timing(event);
        // Most events of a process are of kinds that only its other properties read.
        let is_shown = messages.has_any(self.compiled.subscription.kinds) || !self.pass_over(event);
        if is_shown {
            self.step_with_messages(process, event, messages);
        }
        is_shown
    }

    #[inline(never)]
    fn step_with_messages(&mut self, process: &Process, event: &Event, messages: &Messages) {
        messages.with_carrier(event, self.compiled.subscription, |event, doubt| {
            if !self.pass_over(event) {
                self.step_apart(process, event, doubt);
            }
        });
    }

    /// Keeps one copy of [`Self::step`] for the callers that would each inline it.
    #[inline(never)]
    fn step_apart(&mut self, process: &Process, event: &Event, doubt: Option<Missing>) {
        self.step(process, event, doubt);
    }

    /// Takes `event` and returns true, if it is hidden and the time that it shows has no effect yet.
    #[inline]
    fn pass_over(&mut self, event: &Event) -> bool {
        event.kind().is_some_and(|kind| self.compiled.hidden_kinds.contains(kind))
            && match &mut self.state {
                State::Direct(evaluation) => !evaluation.needs_advance_before(event.time()),
                State::Ordering(sequencer) => sequencer.pass_over(&self.compiled, event),
                State::Over(_) => false,
            }
    }

    #[inline]
    fn note_timing(&mut self, event: &Event) {
        if event.began().is_some() && (!self.is_single_threaded || event.tid() != event.pid()) {
            self.allow_for_overlaps();
        }
    }

    /// Takes a `verdict` or `census` event. With a `doubt`, the event may belong at another time.
    pub(crate) fn take_notice(
        &mut self,
        process: &Process,
        notice: &Event,
        doubt: Option<Missing>,
    ) {
        self.step(process, notice, doubt.filter(|_| self.compiled.depends_on_timing));
    }

    /// Says that the property `below` has, or may have, monitors whose verdicts will not come.
    pub(crate) fn mark_uncounted(&mut self, below: &Arc<CompiledProperty>, doubt: Doubt) {
        let mut hidden = PropertyGap::below(doubt, &self.compiled);
        hidden.uncounted = self.compiled.below.iter().position(|own| Arc::ptr_eq(own, below));
        self.take_gap(hidden);
    }

    /// Judges or queues `event`. With a `doubt`, any number of events like it may have occurred
    /// here, including none.
    #[inline]
    pub(crate) fn step(&mut self, process: &Process, event: &Event, doubt: Option<Missing>) {
        match &mut self.state {
            State::Direct(evaluation) => {
                if evaluation.needs_advance_before(event.time()) {
                    evaluation.advance(&self.compiled, self.compiled.time_shown_by(process, event));
                }
                evaluation.step(&self.compiled, process, event, doubt);
                if evaluation.reports.is_empty() {
                    return;
                }
            }
            State::Ordering(sequencer) => {
                sequencer.observe(&self.compiled, process, event, doubt);
                if sequencer.reports.is_empty() && sequencer.doubt.is_none() {
                    return;
                }
            }
            State::Over(_) => return,
        }
        self.collect();
    }

    /// Takes bytes that another party moved on a connection which it shares with this monitor's
    /// subject.
    ///
    /// The bytes count only for `stream contains` and for finding where messages start.
    pub fn overhear(&mut self, event: &Event) {
        self.each_evaluation(|evaluation, _| evaluation.overhear(event));
        self.decoder.iter_mut().for_each(|decoder| drop(decoder.take(event)));
    }

    /// Says that a thread has ended, so that a scope no longer counts it.
    pub fn end_thread(&mut self, pid: u32, tid: u32, time: u64) {
        match &mut self.state {
            _ if self.compiled.definition.sync.is_none() => {}
            State::Direct(evaluation) => evaluation.end_thread(&self.compiled, pid, tid),
            State::Ordering(sequencer) => {
                sequencer.push(&self.compiled, Queued::ThreadEnd { pid, tid }, time)
            }
            State::Over(_) => {}
        }
        self.collect();
    }

    /// Says that the events from now on may overlap calls that have yet to return.
    ///
    /// The caller must then report which calls have returned, with
    /// [`advance_past`](Self::advance_past). If this method is not called, the monitor starts to
    /// queue events at the first one that says when it [began](Event::began), and assumes that no
    /// call takes more than five seconds.
    pub fn expect_overlaps(&mut self) {
        self.allow_for_overlaps();
        if let State::Ordering(sequencer) = &mut self.state {
            sequencer.expect_horizon();
        }
    }

    pub(crate) fn allow_for_overlaps(&mut self) {
        self.is_timed = true;
        if self.compiled.sensitivity == Sensitivity::Overlaps {
            self.start_ordering();
        }
    }

    /// Says that only the first thread of the monitored process acts, until
    /// [`expect_overlaps`](Self::expect_overlaps) is called.
    pub fn expect_one_thread(&mut self) {
        self.is_single_threaded = true;
        self.is_timed = true;
    }

    fn start_ordering(&mut self) {
        if matches!(self.state, State::Direct(_))
            && let State::Direct(evaluation) =
                std::mem::replace(&mut self.state, State::Over(EventCounts::default()))
        {
            self.state = State::Ordering(Sequencer::new(evaluation, &self.compiled).into());
        }
    }

    /// Says that every call that began before `now` has been delivered, so deadlines before `now`
    /// have passed.
    pub fn advance(&mut self, now: u64) -> Option<&Outcome> {
        self.advance_past(now, now)
    }

    /// Advances time to `now` like [`advance`](Self::advance), except that calls which began at or
    /// after `horizon` may not have returned yet.
    pub fn advance_past(&mut self, now: u64, horizon: u64) -> Option<&Outcome> {
        self.answered = self.answered.max(horizon.min(now));
        let answered = if self.compiled.awaits_answers { self.answered } else { u64::MAX };
        self.held_until = if answered < now { now } else { 0 };
        match &mut self.state {
            State::Direct(evaluation) => evaluation.advance(&self.compiled, now.min(answered)),
            State::Ordering(sequencer) => sequencer.advance(&self.compiled, now, horizon, answered),
            State::Over(_) => {}
        }
        self.collect()
    }

    /// Says that every write that began before `time` and can carry an answer has been delivered.
    pub(crate) fn note_answered(&mut self, time: u64) {
        if self.compiled.awaits_answers {
            self.answered = self.answered.max(time);
        }
    }

    /// The time just after which [`advance`](Self::advance) should next be called.
    #[inline]
    pub fn next_deadline(&self) -> Option<u64> {
        match &self.state {
            State::Direct(evaluation) => evaluation.engine.earliest(),
            State::Ordering(sequencer) => sequencer.next_deadline(),
            State::Over(_) => None,
        }
    }

    /// Says that events may be missing here.
    ///
    /// Whatever depends on the missing events becomes unknown. A violation that is certain without
    /// them is still found.
    pub fn gap(&mut self, gap: &Gap) -> Option<&Outcome> {
        if let Some(decoder) = &mut self.decoder {
            decoder.gap(gap);
        }
        let mut hidden = PropertyGap::new(gap, &self.compiled);
        // A write that is missing, or still under way, can have answered before the gap.
        if self.compiled.awaits_answers && self.is_timed {
            hidden.gap.time = gap.time.min(self.answered);
        }
        self.take_gap(hidden)
    }

    fn take_gap(&mut self, hidden: PropertyGap) -> Option<&Outcome> {
        match &mut self.state {
            State::Direct(evaluation) => evaluation.take_gap(&self.compiled, &hidden),
            State::Ordering(sequencer) => sequencer.take_gap(&self.compiled, hidden),
            State::Over(_) => {}
        }
        self.collect()
    }

    /// Says, before the first event, that the process has a past that was not seen.
    ///
    /// A top-level `always` or `never` is then judged from here on, with past operators starting
    /// unknown. Any other formula is about the whole trace and is inconclusive, unless `from_here`
    /// is set. The same goes for a scope, because its threads may have got their types earlier.
    pub fn join_late(&mut self, from_here: bool) -> Option<&Outcome> {
        let CompiledProperty { definition, program, .. } = &*self.compiled;
        if !from_here && (!program.is_invariant(program.root) || definition.sync.is_some()) {
            return Some(self.abandon(Missing::Beginning));
        }
        if let Some(decoder) = &mut self.decoder {
            decoder.join_late();
        }
        self.each_evaluation(Evaluation::forget_past);
        self.outcome()
    }

    /// Resumes from the state that events which this monitor did not see have led to. Each item of
    /// `obligations` is one alternative, all of whose states must hold.
    pub(crate) fn resume(&mut self, obligations: &[Vec<StateId>]) {
        self.each_evaluation(|evaluation, compiled| {
            let limit = evaluation.options.memory_limit;
            evaluation.engine = Engine::resumed(
                &compiled.program,
                limit,
                obligations.iter().map(|own| own.iter().copied()),
            );
        });
    }

    /// The outcome, if there is one yet.
    #[inline]
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_deref()
    }

    /// Whether further events can still bring an outcome, or with `keep_going` an instance.
    #[inline]
    pub fn is_running(&self) -> bool {
        !matches!(self.state, State::Over(_))
    }

    /// With `keep_going`, the instances that have failed since the last call, the first included.
    ///
    /// If the monitor cannot go on, the last instance is inconclusive and says why.
    #[inline]
    pub fn take_instances(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.instances)
    }

    /// Since when, and why, the monitor may have reached a verdict without knowing.
    pub(crate) fn doubt(&self) -> Option<Doubt> {
        let State::Direct(evaluation) = &self.state else { return self.doubt };
        self.doubt.or(evaluation.engine.unknown.map(|cause| Doubt { time: u64::MAX, cause }))
    }

    /// Takes the doubt of a lower monitor. A timing-sensitive property gets a lasting gap. Any
    /// other property can use the lower verdict whenever it arrives, but its own verdict may then
    /// be late, so it inherits the doubt.
    pub(crate) fn take_lower_doubt(&mut self, doubt: Doubt) {
        if self.compiled.depends_on_timing {
            self.take_gap(PropertyGap::below(doubt, &self.compiled));
        } else if self.outcome.is_none() {
            self.doubt = self.doubt.into_iter().chain([doubt]).min();
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        let own = match &self.state {
            State::Direct(evaluation) => evaluation.heap_size(),
            State::Ordering(sequencer) => sequencer.heap_size(),
            State::Over(_) => 0,
        };
        own + self.decoder.as_deref().map_or(0, TraceDecoder::heap_size)
    }

    pub(crate) fn judged(&self) -> EventCounts {
        match &self.state {
            State::Direct(evaluation) => evaluation.judged(),
            State::Ordering(sequencer) => sequencer.evaluation().judged(),
            State::Over(judged) => *judged,
        }
    }

    fn evaluation(&self) -> Option<&Evaluation> {
        match &self.state {
            State::Direct(evaluation) => Some(evaluation),
            State::Ordering(sequencer) => Some(sequencer.evaluation()),
            State::Over(_) => None,
        }
    }

    fn each_evaluation(&mut self, act: impl Fn(&mut Evaluation, &CompiledProperty)) {
        match &mut self.state {
            State::Direct(evaluation) => act(evaluation, &self.compiled),
            State::Ordering(sequencer) => {
                sequencer.evaluations().for_each(|evaluation| act(evaluation, &self.compiled))
            }
            State::Over(_) => {}
        }
    }

    fn collect(&mut self) -> Option<&Outcome> {
        let (reports, is_over) = match &mut self.state {
            State::Direct(evaluation) => {
                (std::mem::take(&mut evaluation.reports), evaluation.is_over)
            }
            State::Ordering(sequencer) => {
                self.doubt = self.doubt.into_iter().chain(sequencer.doubt).min();
                (std::mem::take(&mut sequencer.reports), sequencer.is_over)
            }
            State::Over(_) => return self.outcome(),
        };
        self.publish(reports, is_over);
        self.outcome()
    }

    /// Stores `reports`. The first becomes the monitor's outcome, and failures under `keep_going`
    /// become instances.
    fn publish(&mut self, reports: Vec<PendingOutcome>, is_over: bool) {
        for PendingOutcome { mut outcome, is_instance } in reports {
            let is_bad = matches!(outcome.verdict(), Verdict::Violated | Verdict::Inconclusive);
            if self.outcome.is_none() && !is_instance {
                self.outcome = Some(outcome.into());
            } else if is_bad {
                self.outcome.get_or_insert_with(|| outcome.clone().into());
                outcome.set_derivation(None);
                self.instances.push(outcome);
            }
        }
        if is_over {
            (self.state, self.decoder) = (State::Over(self.judged()), None);
        }
    }
}

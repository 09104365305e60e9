//! One monitor of one property: what its caller sees of it.

use std::sync::Arc;

use crate::compiled::{Compiled, Minds};
use crate::engine::Engine;
use crate::event::{Event, Gap, Missing, Process, Verdict};
use crate::explain::Outcome;
use crate::messages::{Messages, Writes, backdate};
use crate::order::{Order, Step};
use crate::run::{Blindness, Doubt, Judged, NOBODY, Options, Report, Run};
use crate::sieve::Automaton;
use crate::syntax::ast::Unit;

/// Judges one stream of events against one property.
///
/// Give it the events in order, and end with [`finish`](Self::finish) or [`stop`](Self::stop).
/// Each method returns the outcome if there is one by then, and an outcome never changes.
///
/// An event that says when it [began](Event::began) may overlap others. If their order can matter,
/// it is judged only once [`advance`](Self::advance) or the end shows that no such call is to come.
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
    compiled: Arc<Compiled>,
    state: State,
    /// Only for a formula that names a kind of message.
    messages: Option<Box<Messages>>,
    /// Whether only its process's first thread is known to act.
    is_alone: bool,
    /// Whether calls say when they began.
    is_timed: bool,
    /// Every write that began before this and can carry an answer has been given.
    answered: u64,
    /// The time up to which deadlines have passed, unless a write that is under way met them.
    held_until: u64,
    /// The earliest, other than that of a run that judges each event as it comes.
    doubt: Option<Doubt>,
    outcome: Option<Box<Outcome>>,
    instances: Vec<Outcome>,
}

#[derive(Debug)]
enum State {
    /// It judges each event as it comes.
    Direct(Box<Run>),
    Ordering(Box<Order>),
    /// No event can matter.
    Over(Judged),
}

impl Monitor {
    pub(crate) fn new(compiled: Arc<Compiled>, options: Options) -> Self {
        // The messages of a connection can belong to several keys, so those are read before.
        let reads_messages = compiled.definition.unit != Unit::Key;
        let mut monitor = Self {
            state: State::Direct(Run::new(&compiled, options).into()),
            messages: compiled
                .reader(options.has_plaintext)
                .filter(|_| reads_messages)
                .map(Box::new),
            compiled,
            is_alone: false,
            is_timed: false,
            answered: 0,
            held_until: 0,
            doubt: None,
            outcome: None,
            instances: Vec::new(),
        };
        monitor.collect();
        if monitor.compiled.definition.hears() {
            monitor.start_ordering();
        }
        monitor
    }

    /// Takes the next event.
    #[inline]
    pub fn observe(&mut self, event: &Event) -> Option<&Outcome> {
        self.observe_in(&NOBODY, event)
    }

    /// Takes the next event, whose `name`, `exe`, `argv`, `uid` and `parent` are by default those
    /// of `process`.
    pub fn observe_in(&mut self, process: &Process, event: &Event) -> Option<&Outcome> {
        if event.began().is_some() && (!self.is_alone || event.tid() != event.pid()) {
            self.mind_overlaps();
        }
        if self.messages.is_some() {
            self.step_with_messages(process, event);
        } else {
            self.step(process, event, None);
        }
        self.outcome()
    }

    /// A call comes before the messages in it. Those that a trace has lines for lack their fields.
    fn step_with_messages(&mut self, process: &Process, carrier: &Event) {
        let messages =
            self.messages.as_mut().map(|messages| messages.take(carrier)).unwrap_or_default();
        if !self.compiled.messages.iter().any(|kind| carrier.is_own_kind(kind.name())) {
            self.step(process, backdate(carrier, &messages).as_ref().unwrap_or(carrier), None);
        }
        for message in messages {
            self.step(process, &message.event, message.doubt);
        }
        if let Some((run, messages)) = self.run().zip(self.messages.as_deref())
            && run.heap_size() + messages.heap_size() > run.options.memory_limit
        {
            let outcome = run.abandoned(&self.compiled, Missing::Memory);
            self.publish(vec![Report { outcome, is_instance: false }], true);
        }
    }

    /// With a `doubt`, any number of such events may have passed here.
    #[inline]
    pub(crate) fn step(&mut self, process: &Process, event: &Event, doubt: Option<Missing>) {
        match &mut self.state {
            State::Direct(run) => {
                if run.has_business_before(event.time()) {
                    run.advance(&self.compiled, self.compiled.time_shown_by(process, event));
                }
                run.step(&self.compiled, process, event, doubt);
                if run.reports.is_empty() {
                    return;
                }
            }
            State::Ordering(order) => order.observe(&self.compiled, process, event, doubt),
            State::Over(_) => return,
        }
        self.collect();
    }

    /// Takes bytes that someone else moved on a connection that this monitor shares with them.
    ///
    /// They count for `stream contains` and for where messages start, and for nothing else.
    pub fn overhear(&mut self, event: &Event) {
        self.each_run(|run, _| run.overhear(event));
        self.messages.iter_mut().for_each(|messages| drop(messages.take(event)));
    }

    /// Says that a thread has ended, so that a scope no longer counts it.
    pub fn end_thread(&mut self, pid: u32, tid: u32, time: u64) {
        match &mut self.state {
            _ if self.compiled.definition.sync.is_none() => {}
            State::Direct(run) => run.end_thread(&self.compiled, pid, tid),
            State::Ordering(order) => {
                order.push(&self.compiled, Step::ThreadEnd { pid, tid }, time)
            }
            State::Over(_) => {}
        }
        self.collect();
    }

    /// Says that the events from now on may overlap calls that have yet to return.
    ///
    /// The caller is to say how far they have, with [`advance_past`](Self::advance_past). Without
    /// this, the first event that says when it [began](Event::began) starts the waiting, and no call
    /// is expected to take more than five seconds.
    pub fn expect_overlaps(&mut self) {
        self.mind_overlaps();
        if let State::Ordering(order) = &mut self.state {
            order.expect_horizon();
        }
    }

    pub(crate) fn mind_overlaps(&mut self) {
        self.is_timed = true;
        if self.compiled.minds == Minds::Overlaps {
            self.start_ordering();
        }
    }

    /// Says that only its process's first thread acts, until [`expect_overlaps`](Self::expect_overlaps) is called.
    pub fn expect_one_thread(&mut self) {
        self.is_alone = true;
        self.is_timed = true;
    }

    fn start_ordering(&mut self) {
        if matches!(self.state, State::Direct(_))
            && let State::Direct(run) =
                std::mem::replace(&mut self.state, State::Over(Judged::default()))
        {
            self.state = State::Ordering(Order::new(run, &self.compiled).into());
        }
    }

    /// Says that every call that began before `now` has been given, so that deadlines before it have passed.
    pub fn advance(&mut self, now: u64) -> Option<&Outcome> {
        self.advance_past(now, now)
    }

    /// Likewise, where those that began from `horizon` on may have yet to return.
    pub fn advance_past(&mut self, now: u64, horizon: u64) -> Option<&Outcome> {
        self.answered = self.answered.max(horizon.min(now));
        let answered = if self.compiled.awaits_answers { self.answered } else { u64::MAX };
        self.held_until = if answered < now { now } else { 0 };
        match &mut self.state {
            State::Direct(run) => run.advance(&self.compiled, now.min(answered)),
            State::Ordering(order) => order.advance(&self.compiled, now, horizon, answered),
            State::Over(_) => {}
        }
        self.collect()
    }

    /// Lets the deadlines pass that none of these writes can have met.
    ///
    /// The monitor of a key has no reader, so for it any write to a socket can carry an answer.
    pub(crate) fn note_writes(&mut self, writes: &Writes) {
        if self.compiled.awaits_answers {
            let reader = self.messages.as_deref();
            let answers = (writes.blocked.iter())
                .filter(|write| reader.is_none_or(|reader| reader.may_answer(write.conn)));
            let oldest = answers.map(|write| write.began).fold(writes.time, u64::min);
            self.answered = self.answered.max(oldest);
        }
    }

    /// When [`advance`](Self::advance) is next worth calling: just after this time.
    #[inline]
    pub fn next_deadline(&self) -> Option<u64> {
        match &self.state {
            State::Direct(run) => run.engine.earliest(),
            State::Ordering(order) => order.next_deadline(),
            State::Over(_) => None,
        }
    }

    /// Says that events may be missing here.
    ///
    /// What depends on them becomes unknown. A violation that is certain without them is still found.
    pub fn gap(&mut self, gap: &Gap) -> Option<&Outcome> {
        if let Some(messages) = &mut self.messages {
            messages.gap(gap);
        }
        let mut blindness = Blindness::new(gap, &self.compiled);
        // A write that is missing, or still under way, can have answered before the gap.
        if self.compiled.awaits_answers && self.is_timed {
            blindness.gap.time = gap.time.min(self.answered);
        }
        self.blind(blindness)
    }

    pub(crate) fn blind(&mut self, blindness: Blindness) -> Option<&Outcome> {
        match &mut self.state {
            State::Direct(run) => run.blind(&self.compiled, &blindness),
            State::Ordering(order) => order.blind(&self.compiled, blindness),
            State::Over(_) => {}
        }
        self.collect()
    }

    /// Says, before the first event, that the process has a past that was not seen.
    ///
    /// A top-level `always` or `never` is then judged from here on, with past operators starting
    /// unknown. Any other formula speaks of the whole trace and is inconclusive, unless `from_here`.
    /// So is a scope, whose threads took their types earlier.
    pub fn join_late(&mut self, from_here: bool) -> Option<&Outcome> {
        let Compiled { definition, program, .. } = &*self.compiled;
        if !from_here && (!program.is_invariant(program.root) || definition.sync.is_some()) {
            return Some(self.abandon(Missing::Beginning));
        }
        if let Some(messages) = &mut self.messages {
            messages.join_late();
        }
        self.each_run(Run::forget_past);
        self.outcome()
    }

    /// Takes over from the property's automaton, which events that were not given have led to `state`.
    #[doc(hidden)]
    pub fn resume(&mut self, automaton: &Automaton, state: u8) {
        self.each_run(|run, compiled| {
            let limit = run.options.memory_limit;
            run.engine = Engine::resumed(&compiled.program, limit, automaton.obligations(state));
        });
    }

    /// Says that the trace is complete, which settles whatever was pending.
    ///
    /// `last`, if given, is the event that ended it, and is shown as the deciding one.
    pub fn finish(&mut self, last: Option<&Event>) -> &Outcome {
        match &mut self.state {
            State::Direct(run) => run.finish(&self.compiled, last),
            State::Ordering(order) => order.finish(&self.compiled, last),
            State::Over(_) => {}
        }
        self.collect();
        self.stop()
    }

    /// Says that watching ends although the trace may go on.
    pub fn stop(&mut self) -> &Outcome {
        self.stop_during(None)
    }

    /// Likewise, while a call that began at `unsettled` has yet to return.
    pub fn stop_during(&mut self, unsettled: Option<u64>) -> &Outcome {
        if self.held_until > 0 {
            self.pass_held_deadlines(unsettled);
        }
        if let State::Ordering(order) = &mut self.state {
            order.stop(&self.compiled, unsettled);
            self.collect();
        }
        self.end_with(Run::stopped)
    }

    /// The call that began at `unsettled` may be the write of an answer, which met the later ones.
    fn pass_held_deadlines(&mut self, unsettled: Option<u64>) {
        let now = self.held_until;
        self.advance_past(now, unsettled.unwrap_or(now));
        if let State::Direct(run) = &self.state
            && let Some(outcome) = run.contested_by(&self.compiled, now)
        {
            self.publish(vec![Report { outcome, is_instance: false }], true);
        }
    }

    /// Ends the monitor as inconclusive, unless it has an outcome.
    pub fn abandon(&mut self, cause: Missing) -> &Outcome {
        if let State::Ordering(order) = &mut self.state {
            order.abandon(cause);
            self.collect();
        }
        self.end_with(|run, compiled| run.abandoned(compiled, cause))
    }

    fn end_with(&mut self, outcome: impl FnOnce(&Run, &Compiled) -> Outcome) -> &Outcome {
        let own = self.run().filter(|_| self.outcome.is_none());
        let own = own.map(|run| outcome(run, &self.compiled));
        (self.state, self.messages) = (State::Over(self.judged()), None);
        let unstarted = || Run::new(&self.compiled, Options::default()).stopped(&self.compiled);
        self.outcome.get_or_insert_with(|| own.unwrap_or_else(unstarted).into())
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
    /// If the monitor cannot go on, the last of them is inconclusive and says why.
    #[inline]
    pub fn take_instances(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.instances)
    }

    /// Since when it may have reached a verdict without knowing, if it may.
    pub(crate) fn doubt(&self) -> Option<Doubt> {
        let State::Direct(run) = &self.state else { return self.doubt };
        self.doubt.or(run.engine.unknown.map(|cause| Doubt { time: u64::MAX, cause }))
    }

    /// Takes the doubt of a monitor below. Unless this one minds when verdicts come, the last will
    /// do, but its own may then be late.
    pub(crate) fn suspect(&mut self, doubt: Doubt) {
        if self.compiled.minds_when {
            self.blind(Blindness::below(doubt, &self.compiled));
        } else if self.outcome.is_none() {
            self.doubt = self.doubt.into_iter().chain([doubt]).min();
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        let own = match &self.state {
            State::Direct(run) => run.heap_size(),
            State::Ordering(order) => order.heap_size(),
            State::Over(_) => 0,
        };
        own + self.messages.as_deref().map_or(0, Messages::heap_size)
    }

    pub(crate) fn judged(&self) -> Judged {
        match &self.state {
            State::Direct(run) => run.judged(),
            State::Ordering(order) => order.run().judged(),
            State::Over(judged) => *judged,
        }
    }

    pub(crate) fn compiled(&self) -> &Compiled {
        &self.compiled
    }

    fn run(&self) -> Option<&Run> {
        match &self.state {
            State::Direct(run) => Some(run),
            State::Ordering(order) => Some(order.run()),
            State::Over(_) => None,
        }
    }

    fn each_run(&mut self, act: impl Fn(&mut Run, &Compiled)) {
        match &mut self.state {
            State::Direct(run) => act(run, &self.compiled),
            State::Ordering(order) => order.runs().for_each(|run| act(run, &self.compiled)),
            State::Over(_) => {}
        }
    }

    fn collect(&mut self) -> Option<&Outcome> {
        let (reports, is_over) = match &mut self.state {
            State::Direct(run) => (std::mem::take(&mut run.reports), run.is_over),
            State::Ordering(order) => {
                self.doubt = self.doubt.into_iter().chain(order.doubt).min();
                (std::mem::take(&mut order.reports), order.is_over)
            }
            State::Over(_) => return self.outcome(),
        };
        self.publish(reports, is_over);
        self.outcome()
    }

    /// The first is the outcome.
    fn publish(&mut self, reports: Vec<Report>, is_over: bool) {
        for Report { mut outcome, is_instance } in reports {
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
            (self.state, self.messages) = (State::Over(self.judged()), None);
        }
    }
}

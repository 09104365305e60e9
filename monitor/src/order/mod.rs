//! Judges calls that overlapped in time, whose true order is not known.
//!
//! A call waits until all that began before it has arrived. Then two runs of the monitor take it.
//! The main one goes by the returns, and the contrary one puts each call as early as it can be.
//! Neither lets a call take what an overlapping one has yet to put. A verdict stands if both reach
//! it, and if a search finds no order of the latest calls that avoids it.

mod call;
mod dissent;
mod lane;
mod queue;
mod search;
mod survey;

use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use call::Step;

use crate::compiled::Compiled;
use crate::eval::Truth;
use crate::event::{Event, Missing, Process, Verdict};
use crate::explain::Outcome;
use crate::run::{Blindness, Doubt, Report, Run};
use call::Call;
use lane::Lane;
use queue::{Key, Queue};
use survey::Survey;

/// No call is waited for longer than this many nanoseconds. A verdict that it may have changed is
/// inconclusive.
pub const LONGEST_CALL: u64 = 5_000_000_000;
/// How many of the latest calls a search reorders.
const WINDOW: usize = 32;

const MAIN: usize = 0;
const CONTRARY: usize = 1;

#[derive(Debug)]
pub(crate) struct Order {
    queue: Queue,
    main: Lane,
    /// From the first overlap until it disagrees.
    contrary: Option<Lane>,
    /// If that has concluded, the time by which the main one has to.
    due: Option<u64>,
    /// The main one as it was before the window, if there has been an overlap.
    checkpoint: Option<Lane>,
    window: VecDeque<Taken>,
    /// The time up to which calls have left the window.
    forgotten: u64,
    /// What other orders have concluded, and the first of each as an inconclusive outcome.
    dissent: Vec<(Verdict, Outcome)>,
    /// The latest time that has been given.
    latest: u64,
    horizon: Horizon,
    /// When the latest call returned that has been judged.
    judged: u64,
    survey: Survey,
    has_intervals: bool,
    /// The gaps since the last event. One more of the same changes nothing.
    gaps: Vec<Blindness>,
    /// From when on it may have concluded without knowing.
    pub(crate) doubt: Option<Doubt>,
    /// What stands, until it is taken.
    pub(crate) reports: Vec<Report>,
    pub(crate) is_over: bool,
}

/// What is known of the calls that have yet to return.
#[derive(Clone, Copy, Debug)]
enum Horizon {
    /// None can concern the property.
    Irrelevant,
    /// None is taken to last longer than [`LONGEST_CALL`].
    Untold,
    /// None began before this.
    At(u64),
}

#[derive(Debug)]
struct Taken {
    key: Key,
    call: Arc<Call>,
    now: u64,
    is_contested: bool,
}

impl Order {
    pub(crate) fn new(run: Box<Run>, compiled: &Compiled) -> Self {
        Self {
            queue: Queue::default(),
            main: Lane::new(run),
            contrary: None,
            due: None,
            checkpoint: None,
            window: VecDeque::new(),
            forgotten: 0,
            dissent: Vec::new(),
            latest: 0,
            horizon: if compiled.rests_on_calls { Horizon::Untold } else { Horizon::Irrelevant },
            judged: 0,
            survey: Survey::default(),
            has_intervals: false,
            gaps: Vec::new(),
            doubt: None,
            reports: Vec::new(),
            is_over: false,
        }
    }

    /// The caller will say how far the calls have returned.
    pub(crate) fn expect_horizon(&mut self) {
        if matches!(self.horizon, Horizon::Untold) {
            self.horizon = Horizon::At(0);
        }
    }

    pub(crate) fn runs(&mut self) -> impl Iterator<Item = &mut Run> {
        let others = self.contrary.iter_mut().chain(&mut self.checkpoint);
        std::iter::once(&mut self.main).chain(others).map(|lane| &mut *lane.run)
    }

    pub(crate) fn run(&self) -> &Run {
        &self.main.run
    }

    pub(crate) fn heap_size(&self) -> usize {
        let lanes = [Some(&self.main), self.contrary.as_ref(), self.checkpoint.as_ref()];
        let lanes = lanes.into_iter().flatten().map(|lane| size_of::<Run>() + lane.run.heap_size());
        let window = self.window.iter().map(|taken| taken.call.size());
        self.queue.size + lanes.chain(window).sum::<usize>()
    }

    pub(crate) fn observe(
        &mut self,
        compiled: &Compiled,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        if compiled.reads.is_none() || compiled.sees(process, event) != Truth::False {
            self.gaps.clear();
            let process = if compiled.reads_identity() { process.clone() } else { Process::new() };
            self.push(compiled, Step::Event { event: event.clone(), process, doubt }, event.time());
        } else {
            self.make_room(compiled, event.time());
        }
    }

    pub(crate) fn push(&mut self, compiled: &Compiled, step: Step, time: u64) {
        let call = Call::new(step, time, compiled);
        self.has_intervals |= call.began < call.time;
        let is_late = call.began < call.time.min(self.judged);
        if is_late {
            self.doubt_pass(compiled);
        }
        self.queue.push(call).is_contested |= is_late;
        self.make_room(compiled, time);
    }

    fn make_room(&mut self, compiled: &Compiled, time: u64) {
        self.latest = self.latest.max(time);
        // Only the caller knows when the monitors below have said all.
        if !compiled.definition.hears() {
            self.release(compiled, self.latest.saturating_sub(LONGEST_CALL));
        }
        while self.queue.size > self.main.run.options.memory_limit && !self.is_over {
            if self.has_intervals {
                self.conclude(self.main.run.abandoned(compiled, Missing::Memory));
            }
            self.take_first(compiled, false);
        }
    }

    /// What was lost can have overlapped any call that still waits.
    pub(crate) fn blind(&mut self, compiled: &Compiled, blindness: Blindness) {
        if self.gaps.iter().any(|known| known.covers(&blindness)) {
            return;
        }
        self.gaps.push(blindness.clone());
        let first = self.queue.first().and_then(|((time, _), _)| time.checked_sub(1));
        if let Some(time) = first.filter(|_| self.has_intervals) {
            let mut early = blindness.clone();
            early.gap.time = early.gap.time.min(time);
            self.queue.push(Call::new(Step::Blind(early), time, compiled));
        }
        let time = blindness.gap.time.max(if blindness.is_backdated() { 0 } else { self.latest });
        self.push(compiled, Step::Blind(blindness), time);
    }

    /// Every call that returned before `now` has been given, and each that began before `horizon`.
    pub(crate) fn advance(&mut self, compiled: &Compiled, now: u64, horizon: u64) {
        let horizon = match &mut self.horizon {
            Horizon::Irrelevant => now,
            Horizon::Untold => horizon,
            Horizon::At(known) => {
                *known = horizon.min(now);
                horizon
            }
        };
        let horizon = horizon.clamp(now.saturating_sub(LONGEST_CALL), now);
        self.release(compiled, horizon);
        let now = if compiled.definition.hears() { horizon } else { now };
        let now = self.queue.first().map_or(now, |((time, _), _)| time.min(now));
        self.pass(compiled, |run| run.advance(compiled, now));
    }

    pub(crate) fn next_deadline(&self) -> Option<u64> {
        let contrary = self.contrary.as_ref().filter(|lane| !lane.run.is_over);
        let deadlines = [Some(&self.main), contrary].map(|lane| lane?.run.engine.earliest());
        deadlines.into_iter().flatten().chain(self.queue.first().map(|(_, reach)| reach)).min()
    }

    pub(crate) fn finish(&mut self, compiled: &Compiled, last: Option<&Event>) {
        self.drain(compiled, None);
        self.pass(compiled, |run| run.finish(compiled, last));
    }

    /// A call that began at `unsettled` may have yet to return.
    pub(crate) fn stop(&mut self, compiled: &Compiled, unsettled: Option<u64>) {
        self.drain(compiled, unsettled.filter(|_| !matches!(self.horizon, Horizon::Irrelevant)));
        if !self.is_over {
            self.hear_contrary(u64::MAX);
            let outcome = self.dissent.first().map(|(_, doubt)| doubt.clone());
            self.conclude(outcome.unwrap_or_else(|| self.main.run.stopped(compiled)));
        }
    }

    fn drain(&mut self, compiled: &Compiled, unsettled: Option<u64>) {
        while let Some((_, reach)) = self.queue.first().filter(|_| !self.is_over) {
            self.take_first(compiled, unsettled.is_some_and(|began| began < reach));
        }
    }

    fn release(&mut self, compiled: &Compiled, limit: u64) {
        while let Some((_, reach)) = self.queue.first().filter(|_| !self.is_over)
            && reach < limit
        {
            self.take_first(compiled, matches!(self.horizon, Horizon::At(time) if time < reach));
        }
    }

    /// Something happens between calls.
    fn pass(&mut self, compiled: &Compiled, act: impl Fn(&mut Run)) {
        if !self.is_over {
            act(&mut self.main.run);
            self.contrary.iter_mut().for_each(|lane| act(&mut lane.run));
            self.resolve(compiled, None, &act, false);
            self.note_doubt(self.judged);
        }
    }

    /// If it `is_unsettled`, a call that overlapped it may be missing.
    fn take_first(&mut self, compiled: &Compiled, is_unsettled: bool) {
        let Some((key, reach)) = self.queue.first().filter(|_| !self.is_over) else { return };
        self.hear_contrary(key.0);
        let item = &self.queue.items[&key];
        let (rivals, began) = (item.rivals.clone(), item.call.began);
        if !rivals.is_empty() {
            self.checkpoint.get_or_insert_with(|| self.main.clone());
            if self.contrary.is_none() && self.dissent.is_empty() {
                self.contrary = Some(self.main.clone());
                self.queue
                    .items
                    .values_mut()
                    .for_each(|item| item.is_taken[CONTRARY] = item.is_taken[MAIN]);
            }
        }
        self.take(compiled, MAIN, key, key.0);
        if self.contrary.is_some() {
            for &rival in rivals.iter().rev() {
                if self.can_overtake(rival) {
                    self.take(compiled, CONTRARY, rival, key.0);
                }
            }
            self.take(compiled, CONTRARY, key, key.0);
            if self.contrary.as_ref().is_some_and(|lane| lane.conclusion().is_some()) {
                self.due.get_or_insert(reach);
            }
        }
        if self.queue.pop().is_some_and(|item| item.call.event().is_some() && !item.call.is_inert) {
            self.judged = self.judged.max(key.0);
        }
        self.resolve(compiled, Some(&rivals), &|run| run.advance(compiled, key.0), is_unsettled);
        self.trim_window(compiled);
        self.note_doubt(began);
    }

    /// What it has just taken began at this time.
    fn note_doubt(&mut self, time: u64) {
        let Run { engine, is_over, .. } = &*self.main.run;
        let overlap = (!self.dissent.is_empty()).then_some(Missing::Overlap);
        let cause = overlap.or(engine.unknown.filter(|_| !is_over));
        self.doubt = self.doubt.or(cause.map(|cause| Doubt { time, cause }));
    }

    /// Whether the contrary lane can take this call now, and all of its thread that it must follow.
    fn can_overtake(&self, key: Key) -> bool {
        let (Some(item), Some(lane)) = (self.queue.items.get(&key), &self.contrary) else {
            return false;
        };
        let awaits = |&other: &Key| self.queue.awaits(other, CONTRARY);
        // It cannot have the bytes of an earlier read that its own feeders could not make up for.
        let owed =
            self.queue.items.range(..key).take(WINDOW).map(|(_, other)| other).filter(|other| {
                !other.is_taken[CONTRARY]
                    && !other
                        .feeders
                        .iter()
                        .any(|feeder| item.feeders.contains(feeder) && awaits(feeder))
            });
        let is_starved = item.feeders.iter().any(awaits)
            && lane.starves_after(&item.call, owed.map(|other| &*other.call));
        !is_starved && !item.elders.iter().any(awaits)
    }

    /// Has a lane take a call, after those that the call depends on.
    fn take(&mut self, compiled: &Compiled, index: usize, key: Key, now: u64) {
        let Some(item) = self.queue.items.get_mut(&key).filter(|item| !item.is_taken[index]) else {
            return;
        };
        item.is_taken[index] = true;
        let (call, is_contested) = (Arc::clone(&item.call), item.is_contested);
        let (elders, mut feeders) = (item.elders.clone(), item.feeders.clone());
        elders.into_iter().for_each(|elder| self.take(compiled, index, elder, now));
        feeders.sort_unstable();
        for feeder in feeders {
            if self.lane(index).starves(&call) {
                self.take(compiled, index, feeder, now);
            }
        }
        self.lane(index).take(compiled, &call, now, is_contested);
        if index == MAIN && self.checkpoint.is_some() {
            self.window.push_back(Taken { key, call, now, is_contested });
        }
    }

    fn lane(&mut self, index: usize) -> &mut Lane {
        self.contrary.as_mut().filter(|_| index == CONTRARY).unwrap_or(&mut self.main)
    }

    fn trim_window(&mut self, compiled: &Compiled) {
        if self.survey.is_due(&self.window) && self.dissent.is_empty() {
            self.look_for_dissent(compiled);
        }
        while self.window.len() > WINDOW
            && let Some((taken, checkpoint)) = self.window.pop_front().zip(self.checkpoint.as_mut())
        {
            checkpoint.take(compiled, &taken.call, taken.now, taken.is_contested);
            self.forgotten = taken.now;
            self.survey.count();
        }
    }

    /// The calls that still wait will not be judged, and any of them might have concluded it.
    pub(crate) fn abandon(&mut self, cause: Missing) {
        self.doubt.get_or_insert(Doubt { time: self.judged, cause });
    }

    fn conclude(&mut self, outcome: Outcome) {
        outcome.missing().into_iter().for_each(|cause| self.abandon(cause));
        self.reports.push(Report { outcome, is_instance: false });
        self.is_over = true;
    }
}

//! Takes the calls at the head of the queue in two opposite orders.
//!
//! The main lane takes calls in the order of their returns, and the contrary lane takes each call
//! as early as possible. Neither lets a call receive what an overlapping call has yet to send. A
//! verdict is reported if both lanes reach it, and a search finds no order of the latest calls that
//! avoids it.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashSet;

use super::WINDOW;
use super::call::PendingCall;
use super::lane::Lane;
use super::queue::{Queue, QueuePosition};
use super::survey::Survey;
use crate::event::{Missing, Verdict};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, PendingOutcome};
use crate::runtime::explain::Outcome;

pub(super) const MAIN: usize = 0;
pub(super) const CONTRARY: usize = 1;

/// Evaluates calls in several orders, and reports the verdicts on which those orders agree.
#[derive(Clone, Debug)]
pub(super) struct Judge {
    pub(super) main: Lane,
    /// Present from the first overlap until the orders disagree.
    pub(super) contrary: Option<Lane>,
    /// Once the contrary lane has concluded, the time by which the main lane must conclude too.
    pub(super) due: Option<u64>,
    /// For each lane, the calls that it has taken although they are still in the queue.
    pub(super) taken: [HashSet<QueuePosition>; 2],
    /// The main lane as it was before the window, if there has been an overlap.
    pub(super) checkpoint: Option<Lane>,
    /// The main lane's latest calls, which a search can reorder.
    pub(super) window: VecDeque<Taken>,
    /// The time up to which calls have left the window.
    pub(super) forgotten: u64,
    /// Each verdict that some other order reached, with its first outcome made inconclusive.
    pub(super) disagreement: Vec<(Verdict, Outcome)>,
    pub(super) survey: Survey,
    /// Outcomes that hold in every order of the calls so far, kept until the sequencer takes them.
    pub(super) reports: Vec<PendingOutcome>,
    pub(super) is_over: bool,
}

/// A call in the window. `now` is when it took effect in the main lane's order.
#[derive(Clone, Debug)]
pub(super) struct Taken {
    pub(super) key: QueuePosition,
    pub(super) call: Arc<PendingCall>,
    pub(super) now: u64,
    pub(super) is_contested: bool,
}

impl Judge {
    pub(super) fn new(evaluation: Box<Evaluation>) -> Self {
        Self {
            main: Lane::new(evaluation),
            contrary: None,
            due: None,
            taken: Default::default(),
            checkpoint: None,
            window: VecDeque::new(),
            forgotten: 0,
            disagreement: Vec::new(),
            survey: Survey::default(),
            reports: Vec::new(),
            is_over: false,
        }
    }

    pub(super) fn lanes(&mut self) -> impl Iterator<Item = &mut Lane> {
        std::iter::once(&mut self.main).chain(&mut self.contrary).chain(&mut self.checkpoint)
    }

    pub(super) fn evaluations(&mut self) -> impl Iterator<Item = &mut Evaluation> {
        self.lanes().map(|lane| &mut *lane.evaluation)
    }

    pub(super) fn evaluation(&self) -> &Evaluation {
        &self.main.evaluation
    }

    pub(super) fn heap_size(&self) -> usize {
        let lanes = [Some(&self.main), self.contrary.as_ref(), self.checkpoint.as_ref()];
        let lanes = lanes
            .into_iter()
            .flatten()
            .map(|lane| size_of::<Evaluation>() + lane.evaluation.heap_size());
        lanes.chain(self.window.iter().map(|taken| taken.call.size())).sum()
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        let lanes = std::iter::once(&self.main).chain(&self.contrary);
        let running = lanes.filter(|lane| !self.is_over && !lane.evaluation.is_over);
        running.filter_map(|lane| lane.evaluation.engine.earliest()).min()
    }

    /// Why the monitor may have reached a verdict without knowing, or `None` if it cannot have.
    pub(super) fn doubt(&self) -> Option<Missing> {
        let Evaluation { engine, is_over, .. } = self.evaluation();
        let overlap = (!self.disagreement.is_empty()).then_some(Missing::Overlap);
        overlap.or(engine.unknown.filter(|_| !is_over))
    }

    /// Applies `act` to both lanes. It is a change that is not a call, such as time passing.
    pub(super) fn between_calls(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        act: &dyn Fn(&mut Evaluation),
    ) {
        act(&mut self.main.evaluation);
        self.contrary.iter_mut().for_each(|lane| act(&mut lane.evaluation));
        self.resolve(compiled, queue, None, act);
    }

    /// Concludes because watching ends. `held` is a verdict that was still waiting for a call in
    /// progress.
    pub(super) fn stop(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        held: Option<Outcome>,
    ) {
        self.check_contrary(queue, u64::MAX);
        let doubt = held.or_else(|| self.disagreement.first().map(|(_, doubt)| doubt.clone()));
        self.conclude(doubt.unwrap_or_else(|| self.main.evaluation.stopped(compiled)));
    }

    /// Has each lane take the first call of the queue. Pop the call next, and then call
    /// [`Judge::review`].
    pub(super) fn take_first(&mut self, compiled: &CompiledProperty, queue: &Queue) {
        let Some((key, reach)) = queue.first() else { return };
        self.check_contrary(queue, key.0);
        let overlapping = &queue.items[&key].overlapping;
        if !overlapping.is_empty() {
            self.checkpoint.get_or_insert_with(|| self.main.clone());
            if self.contrary.is_none() && self.disagreement.is_empty() {
                self.contrary = Some(self.main.clone());
                let [main, contrary] = &mut self.taken;
                contrary.clone_from(main);
            }
        }
        self.take(compiled, queue, MAIN, key, key.0);
        if self.contrary.is_some() {
            for &later in overlapping.iter().rev() {
                if self.can_overtake(queue, later) {
                    self.take(compiled, queue, CONTRARY, later, key.0);
                }
            }
            self.take(compiled, queue, CONTRARY, key, key.0);
            if self.contrary.as_ref().is_some_and(|lane| lane.conclusion().is_some()) {
                self.due.get_or_insert(reach);
            }
        }
        for taken in &mut self.taken {
            taken.remove(&key);
        }
    }

    /// Resolves any conclusion that the lanes reached on the call at `key`, and trims the window.
    pub(super) fn review(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        key: QueuePosition,
        overlapping: &[QueuePosition],
    ) {
        self.resolve(compiled, queue, Some(overlapping), &|evaluation| {
            evaluation.advance(compiled, key.0)
        });
        self.trim_window(compiled, queue);
    }

    /// The calls that a lane has taken although they are still in the queue.
    pub(super) fn taken_ahead<'a>(
        &'a self,
        queue: &'a Queue,
    ) -> impl Iterator<Item = &'a PendingCall> {
        self.taken.iter().flatten().filter_map(|key| Some(&*queue.items.get(key)?.call))
    }

    /// Whether the call is in the queue, and `lane` has yet to take it.
    pub(super) fn awaits(&self, queue: &Queue, key: QueuePosition, lane: usize) -> bool {
        !self.taken[lane].contains(&key) && queue.items.contains_key(&key)
    }

    /// Whether the contrary lane can take the call at `key` now. The lane must have taken the
    /// call's predecessors, and any sends that the call needs.
    fn can_overtake(&self, queue: &Queue, key: QueuePosition) -> bool {
        let (Some(item), Some(lane)) = (queue.items.get(&key), &self.contrary) else {
            return false;
        };
        if self.taken[CONTRARY].contains(&key) {
            return false;
        }
        let awaits = |&other: &QueuePosition| self.awaits(queue, other, CONTRARY);
        // Set aside the bytes of each earlier read that shares no waiting feeder with this call.
        // This call cannot have received them.
        let owed = queue.items.range(..key).take(WINDOW).filter(|(earlier, other)| {
            awaits(earlier)
                && !other
                    .feeders
                    .iter()
                    .any(|feeder| item.feeders.contains(feeder) && awaits(feeder))
        });
        let is_starved = item.feeders.iter().any(awaits)
            && lane.starves_after(&item.call, owed.map(|(_, other)| &*other.call));
        !is_starved && !item.predecessors.iter().any(awaits)
    }

    /// Has a lane take a call, after those that the call depends on.
    fn take(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        index: usize,
        key: QueuePosition,
        now: u64,
    ) {
        let Some(item) = queue.items.get(&key).filter(|_| self.taken[index].insert(key)) else {
            return;
        };
        for &predecessor in &item.predecessors {
            self.take(compiled, queue, index, predecessor, now);
        }
        let mut feeders = item.feeders.clone();
        feeders.sort_unstable();
        for feeder in feeders {
            if self.lane(index).starves(&item.call) {
                self.take(compiled, queue, index, feeder, now);
            }
        }
        let is_contested = item.is_contested;
        self.lane(index).take(compiled, &item.call, now, is_contested);
        if index == MAIN && self.checkpoint.is_some() {
            self.window.push_back(Taken { key, call: Arc::clone(&item.call), now, is_contested });
        }
    }

    fn lane(&mut self, index: usize) -> &mut Lane {
        self.contrary.as_mut().filter(|_| index == CONTRARY).unwrap_or(&mut self.main)
    }

    fn trim_window(&mut self, compiled: &CompiledProperty, queue: &Queue) {
        if self.survey.is_due(&self.window) && self.disagreement.is_empty() {
            self.survey_window(compiled, queue);
        }
        while self.window.len() > WINDOW
            && let Some((taken, checkpoint)) = self.window.pop_front().zip(self.checkpoint.as_mut())
        {
            checkpoint.take(compiled, &taken.call, taken.now, taken.is_contested);
            self.forgotten = taken.now;
            self.survey.count();
        }
    }

    pub(super) fn conclude(&mut self, outcome: Outcome) {
        self.reports.push(PendingOutcome { outcome, is_instance: false });
        self.is_over = true;
    }
}

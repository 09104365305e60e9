//! Takes the calls at the head of the queue in two opposite orders.
//!
//! The main ordering takes calls in the order of their returns, and the contrary ordering takes each call
//! as early as possible. Neither lets a call receive what an overlapping call has yet to send. A
//! verdict is reported if both orderings reach it, and a search finds no order of the latest calls that
//! avoids it.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::call::PendingCall;
use super::ordering::OrderedEvaluation;
use super::queue::{Item, Queue, QueuePosition};
use super::survey::SurveySchedule;
use super::{WINDOW, earlier};
use crate::event::{Missing, Verdict};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, PendingOutcome};
use crate::runtime::explain::Outcome;

pub(super) const MAIN: usize = 0;
pub(super) const CONTRARY: usize = 1;

/// After each such number of calls that have only one order, the two orderings are compared. Making the
/// contrary one anew costs far less than taking so many calls in it.
const CALM: usize = 4 * WINDOW;

/// Evaluates calls in several orders, and reports the verdicts on which those orders agree.
#[derive(Clone, Debug)]
pub(super) struct Judge {
    pub(super) main: OrderedEvaluation,
    /// Present from an overlap until the orders disagree, or have come to the same state.
    pub(super) contrary: Option<OrderedEvaluation>,
    /// Once the contrary ordering has concluded, the time by which the main ordering must conclude too.
    pub(super) due: Option<u64>,
    /// For each ordering, the calls that it has taken although they are still in the queue.
    pub(super) taken: [HashSet<QueuePosition>; 2],
    /// The main ordering as it was before the window, if there has been an overlap.
    pub(super) checkpoint: Option<OrderedEvaluation>,
    /// The main ordering's latest calls, which a search can reorder.
    pub(super) window: VecDeque<Taken>,
    /// The time up to which calls have left the window.
    pub(super) forgotten: u64,
    /// Each verdict that some other order reached, with its first outcome made inconclusive.
    pub(super) disagreement: Vec<(Verdict, Outcome)>,
    pub(super) survey: SurveySchedule,
    /// How many calls the main ordering has taken since the last one that could change places.
    calm: usize,
    /// Outcomes that hold in every order of the calls so far, kept until the sequencer takes them.
    pub(super) reports: Vec<PendingOutcome>,
    pub(super) is_over: bool,
}

/// A call in the window. `now` is when it took effect in the main ordering's order.
#[derive(Clone, Debug)]
pub(super) struct Taken {
    pub(super) key: QueuePosition,
    pub(super) call: PendingCall,
    pub(super) now: u64,
    pub(super) is_contested: bool,
}

impl Judge {
    pub(super) fn new(evaluation: Box<Evaluation>) -> Self {
        Self {
            main: OrderedEvaluation::new(evaluation),
            contrary: None,
            due: None,
            taken: Default::default(),
            checkpoint: None,
            window: VecDeque::new(),
            forgotten: 0,
            disagreement: Vec::new(),
            survey: SurveySchedule::default(),
            calm: 0,
            reports: Vec::new(),
            is_over: false,
        }
    }

    pub(super) fn orderings(&mut self) -> impl Iterator<Item = &mut OrderedEvaluation> {
        std::iter::once(&mut self.main).chain(&mut self.contrary).chain(&mut self.checkpoint)
    }

    pub(super) fn evaluations(&mut self) -> impl Iterator<Item = &mut Evaluation> {
        self.orderings().map(|ordering| &mut *ordering.evaluation)
    }

    pub(super) fn evaluation(&self) -> &Evaluation {
        &self.main.evaluation
    }

    pub(super) fn heap_size(&self) -> usize {
        let orderings = [Some(&self.main), self.contrary.as_ref(), self.checkpoint.as_ref()];
        let orderings = orderings
            .into_iter()
            .flatten()
            .map(|ordering| size_of::<Evaluation>() + ordering.evaluation.heap_size());
        orderings.chain(self.window.iter().map(|taken| taken.call.size())).sum()
    }

    #[inline]
    pub(super) fn next_deadline(&self) -> Option<u64> {
        let of = |ordering: &OrderedEvaluation| {
            ordering
                .evaluation
                .engine
                .earliest()
                .filter(|_| !self.is_over && !ordering.evaluation.is_over)
        };
        earlier(of(&self.main), self.contrary.as_ref().and_then(of))
    }

    /// Whether an obligation of either ordering has a deadline before `time`.
    pub(super) fn has_deadline_before(&mut self, compiled: &CompiledProperty, time: u64) -> bool {
        let mut orderings = std::iter::once(&mut self.main).chain(&mut self.contrary);
        orderings.any(|ordering| ordering.evaluation.has_deadline_before(compiled, time))
    }

    /// Why the monitor may have reached a verdict without knowing, or `None` if it cannot have.
    pub(super) fn doubt(&self) -> Option<Missing> {
        let Evaluation { engine, is_over, .. } = self.evaluation();
        let overlap = (!self.disagreement.is_empty()).then_some(Missing::Overlap);
        overlap.or(engine.unknown.filter(|_| !is_over))
    }

    /// Applies `act` to both orderings. It is a change that is not a call, such as time passing.
    pub(super) fn between_calls(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        act: &dyn Fn(&mut Evaluation),
    ) {
        act(&mut self.main.evaluation);
        self.contrary.iter_mut().for_each(|ordering| act(&mut ordering.evaluation));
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

    /// Has each ordering take the first call of the queue. Pop the call next, and then call
    /// [`Judge::review`].
    pub(super) fn take_first(&mut self, compiled: &CompiledProperty, queue: &Queue) {
        let Some((key, reach)) = queue.first() else { return };
        self.check_contrary(queue, key.0);
        let Some(item @ Item { overlapping, .. }) = queue.get(key) else { return };
        if self.checkpoint.is_none()
            && self.contrary.is_none()
            && item.is_alone()
            && self.taken[MAIN].is_empty()
        {
            self.survey.count();
            return self.main.take(compiled, &item.call, key.0, false);
        }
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
            if self.contrary.as_ref().is_some_and(|ordering| ordering.conclusion().is_some()) {
                self.due.get_or_insert(reach);
            }
        }
        for taken in &mut self.taken {
            taken.remove(&key);
        }
    }

    /// Resolves any conclusion that the orderings reached on the call at `key`, and trims the window.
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
        if self.calm >= CALM {
            self.calm = 0;
            self.merge_orderings();
        }
    }

    /// Goes back to a single ordering if the contrary one has come to the same state. The calls in the
    /// window must have only one order, which leaves nothing to search.
    fn merge_orderings(&mut self) {
        let is_settled = self.due.is_none() && self.taken.iter().all(HashSet::is_empty);
        if is_settled
            && self.contrary.take_if(|contrary| contrary.has_same_state(&self.main)).is_some()
        {
            self.forget_window();
        }
    }

    /// The calls that an ordering has taken although they are still in the queue.
    pub(super) fn taken_ahead<'a>(
        &'a self,
        queue: &'a Queue,
    ) -> impl Iterator<Item = &'a PendingCall> {
        self.taken.iter().flatten().filter_map(|&key| Some(&queue.get(key)?.call))
    }

    /// Whether the call is in the queue, and `ordering` has yet to take it.
    pub(super) fn awaits(&self, queue: &Queue, key: QueuePosition, ordering: usize) -> bool {
        !self.taken[ordering].contains(&key) && queue.contains(key)
    }

    /// Whether the contrary ordering can take the call at `key` now. The ordering must have taken the
    /// call's predecessors, and any sends that the call needs.
    fn can_overtake(&self, queue: &Queue, key: QueuePosition) -> bool {
        let (Some(item), Some(ordering)) = (queue.get(key), &self.contrary) else {
            return false;
        };
        if self.taken[CONTRARY].contains(&key) {
            return false;
        }
        let awaits = |&other: &QueuePosition| self.awaits(queue, other, CONTRARY);
        // Set aside the bytes of each earlier read that shares no waiting feeder with this call.
        // This call cannot have received them.
        let owed = queue.iter().take(WINDOW).take_while(|(position, _)| *position < key).filter(
            |(position, other)| {
                awaits(position)
                    && !other
                        .feeders
                        .iter()
                        .any(|feeder| item.feeders.contains(feeder) && awaits(feeder))
            },
        );
        let is_starved = item.feeders.iter().any(awaits)
            && ordering.starves_after(&item.call, owed.map(|(_, other)| &other.call));
        !is_starved && !item.predecessors.iter().any(awaits)
    }

    /// Has an ordering take a call, after those that the call depends on.
    fn take(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        index: usize,
        key: QueuePosition,
        now: u64,
    ) {
        let Some(item) = queue.get(key).filter(|_| self.taken[index].insert(key)) else {
            return;
        };
        for &predecessor in &item.predecessors {
            self.take(compiled, queue, index, predecessor, now);
        }
        let mut feeders = item.feeders.clone();
        feeders.sort_unstable();
        for feeder in feeders {
            if self.ordering(index).starves(&item.call) {
                self.take(compiled, queue, index, feeder, now);
            }
        }
        let is_contested = item.is_contested();
        self.ordering(index).take(compiled, &item.call, now, is_contested);
        if index == MAIN && self.checkpoint.is_some() {
            self.window.push_back(Taken { key, call: item.call.clone(), now, is_contested });
        }
        if index == MAIN {
            self.calm = if is_contested { 0 } else { self.calm + 1 };
        }
    }

    fn ordering(&mut self, index: usize) -> &mut OrderedEvaluation {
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

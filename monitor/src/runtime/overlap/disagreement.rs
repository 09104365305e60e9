//! Decides whether the verdict of one order of the calls holds in the other orders too.

use super::WINDOW;
use super::call::PendingCall;
use super::judge::{CONTRARY, Judge, MAIN, Taken};
use super::ordering::OrderedEvaluation;
use super::queue::{Queue, QueuePosition};
use super::search::{Found, Move, Search};
use crate::event::{Event, Missing, Verdict};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::Evaluation;
use crate::runtime::explain::Outcome;

impl Judge {
    /// Records a disagreement if the contrary ordering has concluded and the main ordering's time to do the
    /// same ran out before `now`.
    pub(super) fn check_contrary(&mut self, queue: &Queue, now: u64) {
        if self.due.take_if(|due| *due < now).is_some()
            && let Some(outcome) =
                self.contrary.take().and_then(|ordering| ordering.conclusion().cloned())
        {
            self.note(queue, outcome);
        }
    }

    /// Prevents a pass. A call arrived so late that it can only be judged last, and an earlier
    /// position might have violated the property.
    pub(super) fn rule_out_pass(&mut self, compiled: &CompiledProperty) {
        self.note_disagreement(
            Verdict::Violated,
            self.main.evaluation.abandoned(compiled, Missing::Overlap),
        );
    }

    /// Records that some order reaches `verdict`. `doubt` is the inconclusive outcome to report for it.
    pub(super) fn note_disagreement(&mut self, verdict: Verdict, doubt: Outcome) {
        if self.disagreement.iter().all(|&(known, _)| known != verdict) {
            self.disagreement.push((verdict, doubt));
        }
    }

    /// Tries the other orders of the window, before its calls leave it.
    pub(super) fn survey_window(&mut self, compiled: &CompiledProperty, queue: &Queue) {
        let (_, calls) = self.searchable(queue, &[]);
        let found = Search::new(compiled, &calls)
            .zip(self.checkpoint.as_ref())
            .and_then(|(search, start)| search.any_conclusion(start, self.survey.begin()));
        if let Some(outcome) = found {
            self.note(queue, outcome);
        }
    }

    fn note(&mut self, queue: &Queue, outcome: Outcome) {
        self.note_disagreement(outcome.verdict(), self.contested(queue, outcome));
    }

    /// Makes `outcome` inconclusive, and adds a call that overlapped its evidence if the window or
    /// the queue still has one.
    fn contested(&self, queue: &Queue, outcome: Outcome) -> Outcome {
        let taken = self.window.iter().rev().map(|taken| &taken.call);
        let mut calls = taken.chain(queue.iter().take(WINDOW).map(|(_, item)| &item.call));
        let overlapping_call = calls.find_map(|call| {
            let own = call.event().filter(|_| !call.is_inert)?;
            let overlaps = |event: &Event| {
                event.began().is_some_and(|began| began < call.time && call.began < event.time())
            };
            let is_new = evidence(&outcome)
                .all(|event| (event.tid(), event.time()) != (own.tid(), call.time));
            (is_new && evidence(&outcome).any(overlaps))
                .then(|| own.clone().set_began(Some(call.began)).clone())
        });
        let mut outcome = outcome.contested();
        if let Some(overlapping_call) = overlapping_call {
            outcome.add_overlapping_call(overlapping_call);
        }
        outcome
    }

    /// Empties the window, so that the calls so far are no longer reordered.
    pub(super) fn forget_window(&mut self) {
        self.forgotten =
            self.window.drain(..).map(|taken| taken.now).fold(self.forgotten, u64::max);
        (self.checkpoint, self.due) = (None, None);
    }

    /// Decides whether the main ordering's conclusion, if it has one, can be reported.
    ///
    /// `overlapping` are the calls that overlap the latest call, or `None` between calls. `ending`
    /// applies what has happened since the latest call.
    pub(super) fn resolve(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        overlapping: Option<&[QueuePosition]>,
        ending: &dyn Fn(&mut Evaluation),
    ) {
        let Some(outcome) = self.main.conclusion().cloned() else {
            if overlapping.is_none()
                && self.contrary.as_ref().is_some_and(|ordering| ordering.conclusion().is_some())
            {
                self.due.get_or_insert(0);
            }
            return;
        };
        if outcome.verdict() == Verdict::Inconclusive {
            return self.conclude(outcome);
        }
        let is_at_event = overlapping.is_some() && outcome.deadline().is_none();
        let found = self.search(compiled, queue, overlapping.unwrap_or_default(), ending, &outcome);
        match (&found, self.contrary.as_ref().map(OrderedEvaluation::conclusion)) {
            (Found::Survivor(..), _) => return self.note(queue, outcome),
            (Found::Other(_), _) => {
                self.note(queue, outcome);
                return self.conclude(self.disagreement[0].1.clone());
            }
            (_, Some(None)) => {
                self.note(queue, outcome);
                self.taken[MAIN] = std::mem::take(&mut self.taken[CONTRARY]);
                self.contrary.take().into_iter().for_each(|contrary| self.main = contrary);
                return self.forget_window();
            }
            (Found::OutOfBudget, _)
                if is_at_event && evidence(&outcome).any(|event| event.began().is_some()) =>
            {
                return self.conclude(self.contested(queue, outcome));
            }
            (_, Some(Some(other))) if !agree(&outcome, other, is_at_event) => {
                self.due = Some(0);
                self.check_contrary(queue, u64::MAX);
            }
            _ => {}
        }
        self.accept(compiled, queue, outcome, matches!(found, Found::Nothing));
    }

    /// The calls to search, with their positions. Every order must include the window's calls, and
    /// may include the calls of `overlapping` that the main ordering has not taken.
    fn searchable(
        &self,
        queue: &Queue,
        overlapping: &[QueuePosition],
    ) -> (Vec<QueuePosition>, Vec<(PendingCall, bool)>) {
        let waiting = overlapping.iter().filter(|&&key| self.awaits(queue, key, MAIN));
        let waiting = waiting.filter_map(|&key| Some((key, (queue.get(key)?.call.clone(), false))));
        let taken = self.window.iter().map(|taken| (taken.key, (taken.call.clone(), true)));
        let mut all: Vec<_> = taken.chain(waiting).collect();
        all.sort_unstable_by_key(|&(key, _)| key);
        all.into_iter().unzip()
    }

    /// Searches for an order that avoids the verdict of `outcome`. An order that has not concluded
    /// becomes the main ordering, and the returned [`Found::Survivor`] then holds the old main ordering.
    fn search(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        overlapping: &[QueuePosition],
        ending: &dyn Fn(&mut Evaluation),
        outcome: &Outcome,
    ) -> Found {
        let Some(checkpoint) = &self.checkpoint else { return Found::Nothing };
        let (keys, calls) = self.searchable(queue, overlapping);
        let search = Search::new(compiled, &calls);
        let mut found = search.map_or(Found::OutOfBudget, |search| {
            search.find_other_order(checkpoint, outcome.verdict(), ending)
        });
        if let Found::Survivor(ordering, moves) = &mut found {
            std::mem::swap(&mut self.main, ordering);
            (self.contrary, self.due) = (None, None);
            self.window.clear();
            for &Move { call, now, is_contested } in &*moves {
                let (key, call) = (keys[call], calls[call].0.clone());
                self.taken[MAIN].extend(queue.contains(key).then_some(key));
                self.window.push_back(Taken { key, call, now, is_contested });
            }
        }
        found
    }

    /// Reports the main ordering's conclusion. After a disagreement there is no contrary ordering, so the
    /// verdict counts only if its evidence has no overlap that the search did not cover.
    fn accept(
        &mut self,
        compiled: &CompiledProperty,
        queue: &Queue,
        outcome: Outcome,
        is_searched: bool,
    ) {
        let is_firm = |event: &Event| {
            event.began().is_none_or(|began| is_searched && began >= self.forgotten)
        };
        if let Some((_, doubt)) =
            self.disagreement.iter().find(|&&(other, _)| other != outcome.verdict())
        {
            return self.conclude(doubt.clone());
        }
        let is_certain = self.disagreement.is_empty()
            || compiled.program.histories.is_empty() && evidence(&outcome).all(is_firm);
        let reports = std::mem::take(&mut self.main.evaluation.reports);
        self.is_over = self.main.evaluation.is_over;
        match (is_certain, self.is_over) {
            (true, _) => self.reports.extend(reports),
            (false, true) => self.conclude(self.contested(queue, outcome)),
            (false, false) => {}
        }
        self.contrary.iter_mut().for_each(|ordering| ordering.evaluation.reports.clear());
        self.forget_window();
    }
}

fn evidence(outcome: &Outcome) -> impl Iterator<Item = &Event> {
    outcome.evidence().chain(outcome.event())
}

/// Whether two outcomes are about the same obligation, at the same event or deadline.
pub(super) fn is_same_finding(one: &Outcome, other: &Outcome) -> bool {
    let stamp = |event: &Event| (event.time(), event.tid());
    let place = |outcome: &Outcome| outcome.location().map(ToString::to_string);
    (one.verdict(), one.deadline()) == (other.verdict(), other.deadline())
        && evidence(one).map(stamp).eq(evidence(other).map(stamp))
        && place(one) == place(other)
}

/// Whether the two orderings' outcomes agree. For a verdict at an event, the search has checked the
/// other orders. Violations that come later, as at a deadline, must be of the same obligation.
fn agree(main: &Outcome, contrary: &Outcome, is_at_event: bool) -> bool {
    let stamps = |outcome: &'_ Outcome| outcome.evidence().map(Event::time).collect::<Vec<_>>();
    main.verdict() == contrary.verdict()
        && main.deadline() == contrary.deadline()
        && (is_at_event || main.verdict() != Verdict::Violated || stamps(main) == stamps(contrary))
}

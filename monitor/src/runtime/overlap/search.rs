//! Looks for an order of the latest calls in which the monitor does not conclude.

use foldhash::HashSet;

use super::call::PendingCall;
use super::ordering::OrderedEvaluation;
use crate::event::Verdict;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::Evaluation;
use crate::runtime::explain::Outcome;

/// Copying a state costs one step of the budget for every this many bytes.
const STEP_SIZE: usize = 4 << 10;

/// A set of calls, with one bit for each call.
type Set = u128;

/// Which orders are taken to lead to the same state, so that only one of them is followed.
///
/// The coarser equivalences keep the work polynomial. They are exact if the orders that have not
/// concluded agree on the state, as with a count or a sequence.
#[derive(Clone, Copy)]
enum Equivalence {
    None,
    SameCallsAndLast,
    SameCalls,
}

/// The equivalences to try, with their budgets of steps. Each is tried if the previous budget ran out.
const ATTEMPTS: [(Equivalence, usize); 3] = [
    (Equivalence::None, 10_000),
    (Equivalence::SameCallsAndLast, 20_000),
    (Equivalence::SameCalls, 100_000),
];

/// The result of a search.
pub(super) enum Found {
    /// A state that has not concluded, and the calls that led to it.
    Survivor(OrderedEvaluation, Vec<Move>),
    /// The outcome of an order that reaches a different verdict.
    Other(Box<Outcome>),
    Nothing,
    OutOfBudget,
}

/// One call in an order: its index in the search, and the time at which it takes effect.
#[derive(Clone, Copy)]
pub(super) struct Move {
    pub(super) call: usize,
    pub(super) now: u64,
    pub(super) is_contested: bool,
}

/// A depth-first search over the possible orders of some calls.
pub(super) struct Search<'a> {
    compiled: &'a CompiledProperty,
    calls: Vec<&'a PendingCall>,
    /// The calls that every order must include.
    goal: Set,
    /// For each call: its predecessors, the calls that may have sent what it received, and the
    /// calls that it overlaps.
    relations: Vec<[Set; 3]>,
}

impl<'a> Search<'a> {
    /// `calls` are in the order of their returns, each with whether every order must include it.
    pub(super) fn new(
        compiled: &'a CompiledProperty,
        calls: &'a [(PendingCall, bool)],
    ) -> Option<Self> {
        let count = Some(calls.len()).filter(|&count| count <= Set::BITS as usize)?;
        let set = |test: &dyn Fn(usize) -> bool| {
            (0..count).filter(|&index| test(index)).fold(0, |set: Set, index| set | 1 << index)
        };
        let call = |index: usize| &calls[index].0;
        let mut relations = vec![[0; 3]; count];
        for later in 0..count {
            // An inert call follows the calls that returned before it, but no call has to follow it.
            for earlier in (0..later).filter(|&earlier| !call(earlier).is_inert) {
                if call(later).is_inert || call(earlier).precedes(call(later)) {
                    relations[later][0] |= 1 << earlier;
                    continue;
                }
                for (own, other) in [(earlier, later), (later, earlier)] {
                    let [_, feeders, overlapping] = &mut relations[own];
                    *feeders |= Set::from(call(other).may_feed(call(own))) << other;
                    *overlapping |= 1 << other;
                }
            }
        }
        Some(Self {
            compiled,
            calls: (0..count).map(call).collect(),
            goal: set(&|index| calls[index].1),
            relations,
        })
    }

    /// Looks for an order that does not reach `verdict`. `ending` applies what happened after the
    /// calls.
    pub(super) fn find_other_order(
        &self,
        start: &OrderedEvaluation,
        verdict: Verdict,
        ending: &dyn Fn(&mut Evaluation),
    ) -> Found {
        if self.goal == 0 || self.relations.iter().all(|&[.., overlapping]| overlapping == 0) {
            return Found::Nothing;
        }
        // Most monitors end satisfied, so only a violation gets the full budget.
        let divisor = if verdict == Verdict::Violated { 1 } else { 20 };
        let attempt = |(equivalence, budget): (_, usize)| {
            self.attempt(start, Some(verdict), ending, equivalence, &mut (budget / divisor))
        };
        ATTEMPTS.into_iter().find_map(attempt).unwrap_or(Found::OutOfBudget)
    }

    /// The outcome of any order that concludes, if such an order is found within `budget`.
    pub(super) fn any_conclusion(
        &self,
        start: &OrderedEvaluation,
        budget: &mut usize,
    ) -> Option<Outcome> {
        match self.attempt(start, None, &|_| {}, Equivalence::SameCallsAndLast, budget)? {
            Found::Other(outcome) => Some(*outcome),
            _ => None,
        }
    }

    /// Searches under one equivalence, and returns `None` if `budget` runs out. Without a `verdict`
    /// to avoid, only an order that concludes counts as found.
    fn attempt(
        &self,
        start: &OrderedEvaluation,
        verdict: Option<Verdict>,
        ending: &dyn Fn(&mut Evaluation),
        equivalence: Equivalence,
        budget: &mut usize,
    ) -> Option<Found> {
        let copying = |ordering: &OrderedEvaluation| ordering.evaluation.heap_size() / STEP_SIZE;
        *budget = budget.checked_sub(copying(start))?;
        let (mut pending, mut visited) = (vec![(start.clone(), 0, Vec::new())], HashSet::default());
        while let Some((ordering, taken, moves)) = pending.pop() {
            if self.goal & !taken == 0 && verdict.is_some() {
                return Some(Found::Survivor(ordering, moves));
            }
            let choices = self.choices(&ordering, taken);
            *budget = budget.checked_sub(
                choices.len() + choices.len().saturating_sub(1) * copying(&ordering),
            )?;
            let orderings = std::iter::repeat_n(ordering, choices.len());
            for (choice, mut next) in choices.into_iter().rev().zip(orderings) {
                next.take(self.compiled, self.calls[choice.call], choice.now, choice.is_contested);
                let taken = taken | 1 << choice.call;
                if self.goal & !taken == 0 {
                    ending(&mut next.evaluation);
                }
                let is_new = match (next.conclusion(), equivalence) {
                    (Some(other), _) if Some(other.verdict()) != verdict => {
                        return Some(Found::Other(other.clone().into()));
                    }
                    (Some(_), _) => false,
                    (None, Equivalence::None) => true,
                    (None, Equivalence::SameCallsAndLast) => visited.insert((taken, choice.call)),
                    (None, Equivalence::SameCalls) => visited.insert((taken, 0)),
                };
                pending.extend(is_new.then(|| (next, taken, [&moves[..], &[choice]].concat())));
            }
        }
        Some(Found::Nothing)
    }

    /// The calls that can come next. Of calls that the monitor cannot tell apart, only the first is
    /// tried.
    fn choices(&self, ordering: &OrderedEvaluation, taken: Set) -> Vec<Move> {
        let first = taken.trailing_ones() as usize;
        let open = || (first..self.calls.len()).filter(|index| taken >> index & 1 == 0);
        let now = open().next().map_or(0, |index| self.calls[index].time);
        let mut choices: Vec<Move> = Vec::new();
        for index in open() {
            let (call, [predecessors, feeders, overlapping]) =
                (self.calls[index], self.relations[index]);
            let choice = Move { call: index, now, is_contested: overlapping != 0 };
            // An earlier call stands in for this one only if all that follows this one follows it too.
            let is_like = |earlier: &Move| {
                let follows = |other: usize, own: usize| self.relations[other][0] >> own & 1 == 1;
                self.calls[earlier.call].is_like(call, self.compiled)
                    && open().all(|other| !follows(other, index) || follows(other, earlier.call))
            };
            // Set aside the bytes of each earlier read that shares no waiting feeder with this
            // call. This call cannot have received them.
            let earlier = open().take_while(|&other| other < index);
            let owed = earlier
                .filter(|&other| self.relations[other][1] & feeders & !taken == 0)
                .map(|other| self.calls[other]);
            match () {
                () if predecessors & !taken != 0
                    || feeders & !taken != 0 && ordering.starves_after(call, owed) => {}
                () if call.is_inert => return vec![choice],
                () if choices.iter().any(is_like) => {}
                () => choices.push(choice),
            }
        }
        choices
    }
}

//! Makes the two automata deterministic together, and merges the states that no trace tells apart.

use super::alternating::{Automaton, Choice, combine};
use super::liveness::{Numbering, live_sets, reaching};
use super::{Budget, Refusal};
use crate::language::syntax::ast::Connective;

/// A deterministic monitor whose states carry the verdicts. It starts in state 0.
#[derive(Debug)]
pub(crate) struct Moore {
    /// Sorted, for binary search.
    letters: Vec<u64>,
    /// Indexed by state, and then by the letter's position in `letters`.
    successors: Vec<Vec<usize>>,
    verdicts: Vec<Option<bool>>,
    overruled: Option<bool>,
}

impl Moore {
    /// `sides` are the automata of the formula and of its negation.
    pub(super) fn new(
        mut sides: [Automaton; 2],
        letters: Vec<u64>,
        budget: &mut Budget,
    ) -> Result<Self, Refusal> {
        let live = [
            live_sets(&mut sides[0], &letters, budget)?,
            live_sets(&mut sides[1], &letters, budget)?,
        ];
        let mut states: Numbering<[Choice; 2]> = Numbering::new();
        states.number(
            [0, 1].map(|side| {
                live[side].endless.get(&Automaton::START).into_iter().copied().collect()
            }),
        );
        let (mut successors, mut verdicts, mut overruled) = (Vec::new(), Vec::new(), None);
        while let Some(state) = states.all.get(successors.len()).cloned() {
            // A monitor that sees no event has no infinite trace to go by.
            let verdict = state.iter().position(Vec::is_empty).filter(|_| !letters.is_empty());
            let mut own = vec![successors.len(); letters.len()];
            for (next, &letter) in own.iter_mut().zip(&letters).filter(|_| verdict.is_none()) {
                let mut after = [Choice::new(), Choice::new()];
                for (side, sets) in state.iter().enumerate() {
                    let mut could_end = false;
                    for &set in sets {
                        let mut more = sides[side].step(set, letter, budget)?;
                        could_end |= more.iter().any(|set| live[side].finite.contains(set));
                        more.retain(|set| live[side].endless.contains(set));
                        after[side] = combine(Connective::Or, &after[side], &more, budget)?;
                    }
                    overruled =
                        overruled.or((could_end && after[side].is_empty()).then_some(side == 1));
                }
                *next = states.number(after);
            }
            successors.push(own);
            verdicts.push(verdict.map(|side| side == 1));
        }
        Self { letters, successors, verdicts, overruled }.minimal(budget)
    }

    fn minimal(self, budget: &mut Budget) -> Result<Self, Refusal> {
        let (mut classes, mut count) = (vec![0; self.size()], 0);
        loop {
            budget.spend(self.size() * self.letters.len())?;
            let mut signatures = Numbering::new();
            let refine = |(verdict, all): (&Option<bool>, &Vec<usize>)| {
                signatures.number((*verdict, all.iter().map(|&next| classes[next]).collect()))
            };
            let refined = self.verdicts.iter().zip(&self.successors).map(refine).collect();
            // Classes are numbered by their first state, so a round that splits none keeps the numbers.
            if std::mem::replace(&mut count, signatures.all.len()) == count {
                let (verdicts, successors) = signatures.all.into_iter().unzip();
                return Ok(Self { successors, verdicts, ..self });
            }
            classes = refined;
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.verdicts.len()
    }

    pub(crate) fn verdict(&self, state: usize) -> Option<bool> {
        self.verdicts[state]
    }

    /// A verdict that the monitor can give after an event, although a finite trace could still have the
    /// opposite verdict.
    pub(crate) fn overruled(&self) -> Option<bool> {
        self.overruled
    }

    /// The next state, or `None` for a letter that synthesis took to be impossible.
    pub(crate) fn step(&self, state: usize, letter: u64) -> Option<usize> {
        Some(self.successors[state][self.letters.binary_search(&letter).ok()?])
    }

    /// Whether a verdict can be reached from every state.
    pub(crate) fn is_monitorable(&self) -> bool {
        !reaching(&self.successors, |state| self.verdicts[state].is_some()).contains(&false)
    }
}

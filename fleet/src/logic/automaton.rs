//! The Moore monitor of a formula, with the verdicts of LTL3.
//!
//! The guards are Boolean functions, so a thousand facts do not make 2¹⁰⁰⁰ letters. A state is a
//! condition on the remaining obligations, and states that allow the same traces are merged.

use foldhash::HashMap;

use super::condition::Condition;
use super::formula::{Formulae, Id, Symbol};
use super::tableau::{OutOfBudget, SIZE_LIMIT, Tableau};

const STATE_LIMIT: usize = 4_096;

/// A deterministic monitor that takes one step in each round. State 0 is the initial state.
#[derive(Debug)]
pub(crate) struct Automaton {
    /// What each variable of the guards stands for.
    pub(crate) symbols: Vec<Symbol>,
    pub(super) states: Vec<State>,
}

#[derive(Debug)]
pub(super) struct State {
    pub(super) verdict: Option<bool>,
    /// The transitions, as a guard and a target state. Exactly one of the guards holds in a round.
    pub(super) edges: Vec<(Condition, usize)>,
}

impl Automaton {
    pub(crate) fn new(formulae: &Formulae, root: Id) -> Result<Self, OutOfBudget> {
        let mut tableau = Tableau::new(formulae, root)?;
        let (realisable, count) = (tableau.realisable()?, tableau.symbols.len());
        // Each state has two forms: the small one found first, and the set of traces that it allows.
        let mut found = vec![(tableau.start.clone(), tableau.start.and(&realisable))];
        let mut numbers = HashMap::from_iter([(found[0].1.clone(), 0)]);
        let mut states = Vec::new();
        while let Some((owed, allowed)) = found.get(states.len()).cloned() {
            let verdict = (allowed == realisable).then_some(true).or(allowed.value());
            let step = tableau.step(&owed)?;
            let exact = tableau.budget.pay(step.and_within(&realisable, SIZE_LIMIT))?;
            let (mut letters, mut edges) = (Condition::constant(true), Vec::new());
            while letters.is_possible() {
                let set = letters.witness();
                let letter =
                    |variable| (variable < count).then(|| set.binary_search(&variable).is_ok());
                let allowed = exact.given(letter);
                let differs = tableau.budget.pay(Some(exact.iff(&allowed).not()))?;
                let guard = differs.exists(|variable| variable >= count).not();
                letters = tableau.budget.pay(Some(letters.and(&guard.not())))?;
                let next = *numbers.entry(allowed).or_insert_with_key(|allowed| {
                    found.push((step.given(letter), allowed.clone()));
                    found.len() - 1
                });
                edges.push((
                    guard,
                    Some(next).filter(|&next| next < STATE_LIMIT).ok_or(OutOfBudget)?,
                ));
            }
            states.push(State { verdict, edges });
        }
        Ok(Self { symbols: tableau.symbols, states })
    }

    pub(crate) fn size(&self) -> usize {
        self.states.len()
    }

    /// The verdict before any round, if the formula is constant.
    pub(crate) fn constant(&self) -> Option<bool> {
        self.states[0].verdict
    }

    /// Whether a verdict can be reached from every state.
    pub(crate) fn is_monitorable(&self) -> bool {
        let mut reaches: Vec<_> = self.states.iter().map(|state| state.verdict.is_some()).collect();
        let is_new = |reaches: &[bool], index: usize| {
            !reaches[index] && self.states[index].edges.iter().any(|&(_, next)| reaches[next])
        };
        while let Some(index) = (0..self.size()).rfind(|&index| is_new(&reaches, index)) {
            reaches[index] = true;
        }
        !reaches.contains(&false)
    }
}

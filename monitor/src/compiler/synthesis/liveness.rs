//! Which sets of an automaton's states accept some trace.

use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use super::alternating::{Automaton, Set};
use super::{Budget, Refusal};

/// Numbers things in the order in which they are found.
pub(super) struct Numbering<T> {
    pub(super) all: Vec<T>,
    numbers: HashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Numbering<T> {
    pub(super) fn new() -> Self {
        Self { all: Vec::new(), numbers: HashMap::default() }
    }

    pub(super) fn number(&mut self, item: T) -> usize {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.all.push(item.clone());
            self.all.len() - 1
        })
    }
}

/// The reachable sets of states that accept some trace.
pub(super) struct Live {
    /// The sets that accept some infinite trace.
    pub(super) endless: HashSet<Set>,
    /// The sets that accept some finite trace.
    pub(super) finite: HashSet<Set>,
}

/// Finds the live sets by Miyano and Hayashi's construction. A Büchi state is a set of states, with the
/// subset that still owes a visit to an accepting state. It is accepting when that subset is empty.
pub(super) fn live_sets(
    automaton: &mut Automaton,
    letters: &[u64],
    budget: &mut Budget,
) -> Result<Live, Refusal> {
    let (mut states, mut successors) = (Numbering::new(), Vec::new());
    states.number((Automaton::START, 0));
    while let Some(&(set, owing)) = states.all.get(successors.len()) {
        let owing = if owing == 0 { set } else { owing };
        let mut own = Vec::new();
        for &letter in letters {
            let rest = automaton.step(set & !owing, letter, budget)?;
            for owed in automaton.step(owing, letter, budget)? {
                budget.spend(8 * rest.len())?;
                let state = |other| (owed | other, owed & !automaton.accepting);
                own.extend(rest.iter().map(|other| states.number(state(other))));
            }
        }
        own.sort_unstable();
        own.dedup();
        successors.push(own);
    }

    // Prune until every remaining state can reach an accepting state infinitely often.
    let mut is_live = vec![true; successors.len()];
    loop {
        budget.spend(successors.iter().map(Vec::len).sum())?;
        let leads_on = |state: usize| successors[state].iter().any(|&next| is_live[next]);
        let next = reaching(&successors, |state| states.all[state].1 == 0 && leads_on(state));
        if next == is_live {
            let sets = |are_live: Vec<bool>| {
                let live = states.all.iter().zip(are_live).filter(|&(_, is_live)| is_live);
                live.map(|(&(set, _), _)| set).collect()
            };
            let ending = automaton.ending();
            let finite = reaching(&successors, |state| states.all[state].0 & !ending == 0);
            return Ok(Live { endless: sets(is_live), finite: sets(finite) });
        }
        is_live = next;
    }
}

/// For each node of a graph, whether it is a goal or has a path to one.
pub(super) fn reaching(successors: &[Vec<usize>], is_goal: impl Fn(usize) -> bool) -> Vec<bool> {
    let mut predecessors = vec![Vec::new(); successors.len()];
    for (node, all) in successors.iter().enumerate() {
        for &next in all {
            predecessors[next].push(node);
        }
    }
    let mut pending: Vec<_> = (0..successors.len()).filter(|&node| is_goal(node)).collect();
    let mut reaches = vec![false; successors.len()];
    while let Some(node) = pending.pop() {
        if !std::mem::replace(&mut reaches[node], true) {
            pending.extend(&predecessors[node]);
        }
    }
    reaches
}

//! Whether a choreography can miss a verdict that a central monitor gives.
//!
//! A part treats each outstanding answer of another part as independent of its other inputs. That
//! loses no verdict if the answer really is independent, or if the facts below it occur in one
//! polarity only: then the best and the worst future for the whole formula are the same for every
//! part.

use std::collections::{BTreeMap, BTreeSet};

use super::Layout;
use crate::logic::{Symbol, Term};

/// Whether a symbol is negated, and the offset of the round in which it is read, if that is a
/// single round.
type Occurrence = (bool, Option<u64>);

/// The first part that is constant, or cannot be shown to be independent or of one polarity.
pub(super) fn lossy_part(layout: &Layout) -> Option<usize> {
    let count = layout.parts.len();
    let occurrences: Vec<_> = (0..count).map(|part| occurrences(layout, part)).collect();
    let mut signs: BTreeMap<Symbol, BTreeSet<bool>> =
        BTreeMap::from([(Symbol::Part(count - 1), [false].into())]);
    let mut readers: BTreeMap<Symbol, Vec<usize>> = BTreeMap::new();
    for part in (0..count).rev() {
        let outer = signs.get(&Symbol::Part(part)).cloned().unwrap_or_default();
        for (symbol, all) in &occurrences[part] {
            let both =
                all.iter().flat_map(|&(own, _)| outer.iter().map(move |outer| own != *outer));
            signs.entry(*symbol).or_default().extend(both);
            readers.entry(*symbol).or_default().push(part);
        }
    }
    (0..count - 1).find(|&part| {
        let (mut parts, mut pending) = (BTreeSet::new(), vec![part]);
        while let Some(next) = pending.pop() {
            pending.extend(
                parts.insert(next).then(|| layout.parts[next].children()).into_iter().flatten(),
            );
        }
        let symbols = || parts.iter().flat_map(|&inner| occurrences[inner].keys());
        let is_monotone = symbols().all(|symbol| signs[symbol].len() < 2);
        let is_apart =
            symbols().flat_map(|symbol| &readers[symbol]).all(|reader| parts.contains(reader));
        let is_of_one_round = parts
            .iter()
            .flat_map(|&inner| occurrences[inner].values().flatten())
            .all(|&(_, round)| round == Some(0));
        let is_free = match layout.parts[part].parents[..] {
            [parent] if is_apart => {
                let rounds: BTreeSet<_> = occurrences[parent][&Symbol::Part(part)]
                    .iter()
                    .map(|&(_, round)| round)
                    .collect();
                is_of_one_round || rounds.len() == 1 && !rounds.contains(&None)
            }
            _ => false,
        };
        layout.parts[part].automaton.constant().is_some() || !is_monotone && !is_free
    })
}

fn occurrences(layout: &Layout, part: usize) -> BTreeMap<Symbol, BTreeSet<Occurrence>> {
    let (formulae, mut found) = (&layout.plan.formulae, BTreeMap::<_, BTreeSet<_>>::new());
    let (mut met, mut pending) =
        (BTreeSet::new(), vec![(layout.plan.parts[part].0, false, Some(0))]);
    while let Some(next @ (id, is_negated, round)) = pending.pop() {
        let (is_negated, round) = match formulae[id] {
            _ if !met.insert(next) => continue,
            Term::Symbol(symbol) => {
                found.entry(symbol).or_default().insert((is_negated, round));
                continue;
            }
            Term::Not(_) => (!is_negated, round),
            Term::And(_) => (is_negated, round),
            Term::Next(_) => (is_negated, round.map(|round| round + 1)),
            Term::Until(..) => (is_negated, None),
        };
        pending.extend(formulae[id].operands().iter().map(|&inner| (inner, is_negated, round)));
    }
    found
}

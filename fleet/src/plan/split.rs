//! Splits a formula so that each part reads only the facts of its own host.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::system::PlanDraft;
use crate::logic::{Id, Symbol, Term};

#[derive(Default)]
pub(super) struct Splitter {
    /// The formula and host of each part, children before parents. A part without facts has no host yet.
    pub(super) parts: Vec<(Id, Option<usize>)>,
    /// The rewritten form of each formula on each host, so that equal subformulae share a part.
    known: HashMap<(Id, usize), Id>,
    exported: HashMap<Id, usize>,
    /// Whether a subformula moves only if all its facts are on one host. Then no part needs an
    /// answer from the root's host.
    is_flat: bool,
}

/// The host whose facts occur most often. A tie goes to the first host.
pub(super) fn best(scores: &BTreeMap<usize, u64>) -> Option<usize> {
    scores.iter().rev().max_by_key(|&(_, score)| score).map(|(&host, _)| host)
}

impl Splitter {
    pub(super) fn new(is_flat: bool) -> Self {
        Self { is_flat, ..Self::default() }
    }

    /// Splits `formula`, and returns the index of the part that has its verdict.
    pub(super) fn add(
        &mut self,
        draft: &mut PlanDraft<'_>,
        formula: Id,
        host: Option<usize>,
    ) -> usize {
        let rest = host.map_or(formula, |host| self.descend(draft, formula, host));
        self.parts.push((rest, host));
        self.parts.len() - 1
    }

    /// The host that `operand` moves to. `None` if it stays, as when `host` has as many of its
    /// facts as any.
    fn destination(&self, draft: &PlanDraft<'_>, operand: Id, host: usize) -> Option<usize> {
        let scores = draft.scores(operand);
        best(&scores).filter(|best| {
            scores.get(best) > scores.get(&host) && (!self.is_flat || scores.len() == 1)
        })
    }

    fn operand(&mut self, draft: &mut PlanDraft<'_>, operand: Id, host: usize) -> Id {
        match (&draft.builder.formulae[operand], self.destination(draft, operand, host)) {
            // A formula and its opposite share a part.
            (Term::Not(_), _) | (_, None) => self.descend(draft, operand, host),
            (_, Some(other)) => {
                let known = self.exported.get(&operand).copied();
                let part = known.unwrap_or_else(|| self.add(draft, operand, Some(other)));
                self.exported.insert(operand, part);
                draft.builder.symbol(Symbol::Part(part))
            }
        }
    }

    fn descend(&mut self, draft: &mut PlanDraft<'_>, formula: Id, host: usize) -> Id {
        if let Some(&known) = self.known.get(&(formula, host)) {
            return known;
        }
        let rest = match draft.builder.formulae[formula].clone() {
            Term::Symbol(_) => formula,
            Term::Not(inner) => {
                let inner = self.operand(draft, inner, host);
                draft.builder.not(inner)
            }
            Term::Next(inner) => {
                let inner = self.operand(draft, inner, host);
                draft.builder.next(inner)
            }
            Term::Until(both, within) => {
                let both = both.map(|inner| self.operand(draft, inner, host));
                draft.builder.until(both, within)
            }
            Term::And(all) => {
                let all = self.grouped(draft, all, host).into_iter();
                let all = all.map(|inner| self.operand(draft, inner, host)).collect();
                draft.builder.and(all)
            }
        };
        self.known.insert((formula, host), rest);
        rest
    }

    /// Groups the conjuncts that move to the same host into one conjunction.
    fn grouped(&self, draft: &mut PlanDraft<'_>, all: Vec<Id>, host: usize) -> Vec<Id> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for operand in all {
            groups.entry(self.destination(draft, operand, host)).or_default().push(operand);
        }
        let staying = groups.remove(&None).unwrap_or_default();
        staying
            .into_iter()
            .chain(groups.into_values().map(|group| draft.builder.and(group)))
            .collect()
    }
}

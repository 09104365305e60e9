//! Splits a formula so that each part reads only the facts of its own host.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::system::PlanDraft;
use crate::logic::{Id, Symbol, Term};

#[derive(Default)]
pub(super) struct Splitter {
    /// Each comes after those that it refers to. One without facts has no host yet.
    pub(super) parts: Vec<(Id, Option<usize>)>,
    /// What stands for a formula on a host. So equal ones share a part.
    known: HashMap<(Id, usize), Id>,
    exported: HashMap<Id, usize>,
    /// Whether only what is all of one host goes there, so that no part needs an answer from the root's.
    is_flat: bool,
}

/// The host whose facts occur most, and of several the first.
pub(super) fn best(scores: &BTreeMap<usize, u64>) -> Option<usize> {
    scores.iter().rev().max_by_key(|&(_, score)| score).map(|(&host, _)| host)
}

impl Splitter {
    pub(super) fn new(is_flat: bool) -> Self {
        Self { is_flat, ..Self::default() }
    }

    /// Gives the part that has the verdict of `formula`.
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

    /// The host that an operand goes to, unless `host` has as much of it as any.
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

    /// The conjuncts that go to one host go as one.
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

//! From a system to its monitors, and the host of each.

mod charter;
mod choreography;
mod loss;
mod placement;
mod split;
mod survey;

pub use charter::{Strategy, SystemPlan};
pub use survey::Survey;

use crate::logic::{Automaton, OutOfBudget, Symbol};

/// A charter, with its monitors synthesised.
#[derive(Debug)]
pub struct Layout {
    pub(crate) charter: SystemPlan,
    /// Each comes after those that it refers to. The last gives the verdict.
    pub(crate) parts: Vec<Part>,
    /// For each fact, its position among those of its host.
    pub(crate) slots: Vec<usize>,
}

#[derive(Debug)]
pub(crate) struct Part {
    pub(crate) host: usize,
    pub(crate) automaton: Automaton,
    /// Those that refer to it.
    pub(crate) parents: Vec<usize>,
}

impl Part {
    pub(crate) fn children(&self) -> impl Iterator<Item = usize> {
        self.automaton.symbols.iter().filter_map(|symbol| match *symbol {
            Symbol::Part(child) => Some(child),
            Symbol::Fact(_) => None,
        })
    }
}

impl Layout {
    pub(crate) fn new(charter: SystemPlan) -> Result<Self, OutOfBudget> {
        let mut parts: Vec<Part> = Vec::new();
        for &(formula, host) in &charter.parts {
            let automaton = Automaton::new(&charter.formulae, formula)?;
            let (part, index) = (Part { host, automaton, parents: Vec::new() }, parts.len());
            part.children().for_each(|child| parts[child].parents.push(index));
            parts.push(part);
        }
        let mut counts = vec![0; charter.hosts.len()];
        let slot = |&(_, host): &(_, usize)| {
            counts[host] += 1;
            counts[host] - 1
        };
        Ok(Self { slots: charter.facts.iter().map(slot).collect(), charter, parts })
    }

    /// One monitor for the whole formula, unless that is too large to synthesise.
    pub(crate) fn central(charter: &SystemPlan) -> Result<Self, OutOfBudget> {
        let parts = vec![(charter.whole, charter.root_host())];
        let central = SystemPlan { strategy: Strategy::Orchestration, parts, ..charter.clone() };
        Self::new(central).or_else(|_| Self::new(charter.clone()))
    }

    /// What it is a layout of.
    pub fn charter(&self) -> &SystemPlan {
        &self.charter
    }

    pub(crate) fn root(&self) -> &Part {
        &self.parts[self.parts.len() - 1]
    }
}

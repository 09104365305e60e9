//! From a system to its monitors, and the host of each.

mod choreography;
mod loss;
mod placement;
mod split;
mod survey;
mod system;

pub use survey::StrategyComparison;
pub use system::{Strategy, SystemPlan};

use crate::logic::{Automaton, OutOfBudget, Symbol};

/// A [`SystemPlan`] with its monitors synthesised.
#[derive(Debug)]
pub struct Layout {
    pub(crate) plan: SystemPlan,
    /// The monitors, children before parents. The last is the root, which gives the verdict.
    pub(crate) parts: Vec<Part>,
    /// For each fact, its index among the facts of its host.
    pub(crate) slots: Vec<usize>,
}

/// One monitor of a layout, and the host that runs it.
#[derive(Debug)]
pub(crate) struct Part {
    pub(crate) host: usize,
    pub(crate) automaton: Automaton,
    /// The parts that refer to this part.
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
    pub(crate) fn new(plan: SystemPlan) -> Result<Self, OutOfBudget> {
        let mut parts: Vec<Part> = Vec::new();
        for &(formula, host) in &plan.parts {
            let automaton = Automaton::new(&plan.formulae, formula)?;
            let (part, index) = (Part { host, automaton, parents: Vec::new() }, parts.len());
            part.children().for_each(|child| parts[child].parents.push(index));
            parts.push(part);
        }
        let mut counts = vec![0; plan.hosts.len()];
        let slot = |&(_, host): &(_, usize)| {
            counts[host] += 1;
            counts[host] - 1
        };
        Ok(Self { slots: plan.facts.iter().map(slot).collect(), plan, parts })
    }

    /// A layout with one monitor for the whole formula, or the plan's own parts if that is too large.
    pub(crate) fn central(plan: &SystemPlan) -> Result<Self, OutOfBudget> {
        let parts = vec![(plan.whole, plan.root_host())];
        let central = SystemPlan { strategy: Strategy::Orchestration, parts, ..plan.clone() };
        Self::new(central).or_else(|_| Self::new(plan.clone()))
    }

    /// The plan that the monitors were synthesised from.
    pub fn plan(&self) -> &SystemPlan {
        &self.plan
    }

    pub(crate) fn root(&self) -> &Part {
        &self.parts[self.parts.len() - 1]
    }
}

//! A formula as Boolean functions, over this round's symbols and what must hold from the next on.
//!
//! The symbols are the first variables. Then each obligation has two variables: whether it holds
//! from this round on, and from the next. The construction is Clarke, Grumberg and Hamaguchi's.

use foldhash::HashMap;

use super::condition::Condition;
use super::formula::{Formulae, Id, Symbol, Term};

pub(super) const SYMBOL_LIMIT: usize = 8_192;
const OBLIGATION_LIMIT: usize = 4_096;
/// The most nodes in one diagram. `BUDGET` limits the nodes of a whole synthesis to a few seconds' work.
pub(super) const SIZE_LIMIT: usize = 100_000;
const BUDGET: usize = 30_000_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct OutOfBudget;

/// How many more diagram nodes the synthesis may create.
pub(super) struct Budget(usize);

impl Budget {
    pub(super) fn pay(&mut self, made: Option<Condition>) -> Result<Condition, OutOfBudget> {
        /// What an operation costs apart from its nodes.
        const FEE: usize = 32;
        let made = made.filter(|made| made.size() <= SIZE_LIMIT).ok_or(OutOfBudget)?;
        self.0 = self.0.checked_sub(FEE + made.size()).ok_or(OutOfBudget)?;
        Ok(made)
    }

    /// Conjoins `all` as a balanced tree, so that a wide conjunction does not take quadratic time.
    fn conjunction(&mut self, all: &[&Condition]) -> Result<Condition, OutOfBudget> {
        let [_, _, ..] = all else {
            return Ok(all.first().map_or_else(|| Condition::constant(true), |&only| only.clone()));
        };
        let (left, right) = all.split_at(all.len() / 2);
        let (left, right) = (self.conjunction(left)?, self.conjunction(right)?);
        self.pay(left.and_within(&right, SIZE_LIMIT))
    }
}

/// A formula and, if it has a `within`, the number of rounds left.
type Obligation = (Id, Option<u64>);

pub(super) struct Tableau<'a> {
    formulae: &'a Formulae,
    pub(super) symbols: Vec<Symbol>,
    /// What each formula asks of this round and the rest.
    unfolded: HashMap<Id, Condition>,
    obligations: Vec<Obligation>,
    numbers: HashMap<Obligation, usize>,
    /// What each obligation asks of this round and the rest.
    steps: Vec<Condition>,
    /// For each unbounded `until`, the condition that it is not postponed in this round.
    fairness: Vec<Condition>,
    /// The condition that the whole formula holds from the next round on.
    pub(super) start: Condition,
    pub(super) budget: Budget,
}

impl<'a> Tableau<'a> {
    pub(super) fn new(formulae: &'a Formulae, root: Id) -> Result<Self, OutOfBudget> {
        let symbols = Some(formulae.symbols(root)).filter(|all| all.len() <= SYMBOL_LIMIT);
        let mut tableau = Self {
            formulae,
            symbols: symbols.ok_or(OutOfBudget)?,
            unfolded: HashMap::default(),
            obligations: Vec::new(),
            numbers: HashMap::default(),
            steps: Vec::new(),
            fairness: Vec::new(),
            start: Condition::constant(true),
            budget: Budget(BUDGET),
        };
        let variables: HashMap<_, _> = tableau.symbols.iter().copied().zip(0..).collect();
        for id in formulae.within(root) {
            let unfolded = match formulae[id] {
                Term::Symbol(symbol) => Condition::variable(variables[&symbol]),
                _ => tableau.unfold(tableau.whole(id))?,
            };
            tableau.unfolded.insert(id, unfolded);
        }
        tableau.start = tableau.later(tableau.whole(root))?;
        while let Some(&obligation) = tableau.obligations.get(tableau.steps.len()) {
            let step = match obligation {
                (id, None) => tableau.unfolded[&id].clone(),
                _ => tableau.unfold(obligation)?,
            };
            tableau.steps.push(step);
        }
        Ok(tableau)
    }

    fn whole(&self, id: Id) -> Obligation {
        (id, if let Term::Until(_, within) = self.formulae[id] { within } else { None })
    }

    fn unfold(&mut self, (id, left): Obligation) -> Result<Condition, OutOfBudget> {
        let unfolded = match self.formulae[id] {
            Term::Symbol(_) => self.unfolded[&id].clone(),
            Term::Not(inner) => self.unfolded[&inner].not(),
            Term::And(ref all) => self
                .budget
                .conjunction(&all.iter().map(|inner| &self.unfolded[inner]).collect::<Vec<_>>())?,
            Term::Next(inner) => self.later(self.whole(inner))?,
            Term::Until([hold, goal], _) => {
                let later = match left {
                    Some(0) => Condition::constant(false),
                    _ => self.later((id, left.map(|left| left - 1)))?,
                };
                let (hold, goal) = (&self.unfolded[&hold], &self.unfolded[&goal]);
                let put_off = self.budget.pay(hold.and_within(&later, SIZE_LIMIT))?;
                self.fairness.extend(left.is_none().then(|| goal.or(&put_off.not())));
                goal.or(&put_off)
            }
        };
        self.budget.pay(Some(unfolded))
    }

    /// The condition that `obligation` holds from the next round on.
    fn later(&mut self, obligation: Obligation) -> Result<Condition, OutOfBudget> {
        if let Term::Not(inner) = self.formulae[obligation.0] {
            return self.later(self.whole(inner)).map(|opposite| opposite.not());
        }
        let number = *self.numbers.entry(obligation).or_insert_with(|| {
            self.obligations.push(obligation);
            self.obligations.len() - 1
        });
        let variable = self.symbols.len() + 2 * number + 1;
        (number < OBLIGATION_LIMIT).then(|| Condition::variable(variable)).ok_or(OutOfBudget)
    }

    /// Unfolds `state`, a condition on the obligations, into what it asks of the next round and the
    /// rest.
    pub(super) fn step(&mut self, state: &Condition) -> Result<Condition, OutOfBudget> {
        let step = |variable| &self.steps[(variable - self.symbols.len()) / 2];
        self.budget.pay(state.composed(step, SIZE_LIMIT))
    }

    /// The condition that whatever holds within n rounds also holds within n + 1. Without it, the
    /// fixpoint would need one pass for each round of a deadline.
    fn deadlines_nest(&mut self) -> Result<Condition, OutOfBudget> {
        let variable = |number: usize| Condition::variable(self.symbols.len() + 2 * number + 1);
        let link = |(number, &(id, left)): (usize, &Obligation)| {
            Some(variable(number).not().or(&variable(*self.numbers.get(&(id, Some(left? + 1)))?)))
        };
        let links: Vec<_> = self.obligations.iter().enumerate().filter_map(link).collect();
        self.budget.conjunction(&links.iter().collect::<Vec<_>>())
    }

    /// The combinations of obligation values that occur on some infinite trace.
    pub(super) fn realisable(&mut self) -> Result<Condition, OutOfBudget> {
        let (count, mut live) = (self.symbols.len(), self.deadlines_nest()?);
        let equations = self
            .steps
            .iter()
            .zip(0..)
            .map(|(step, number)| Condition::variable(count + 2 * number).iff(step));
        let equations: Vec<_> = equations.collect();
        let relation = self.budget.conjunction(&equations.iter().collect::<Vec<_>>())?;
        let moves = |also: &Condition| relation.and_exists(also, |variable| variable < count);
        let (any, fair) = (moves(&Condition::constant(true)), self.fairness.iter().map(moves));
        let fair: Vec<_> = fair.collect();
        let mut before = |moves: &Condition, goal: &Condition| {
            let now = moves.and_exists(goal, |variable| (variable - count) % 2 == 1);
            self.budget.pay(Some(now.renumbered(|variable| variable + 1)))
        };
        // The Emerson-Lei fixpoint: keep the states that can reach every fair move infinitely often.
        loop {
            let mut left = before(&any, &live)?.and(&live);
            for moves in &fair {
                let (mut reached, mut known) = (before(moves, &left)?.and(&left), None);
                while known.as_ref() != Some(&reached) {
                    let more = before(&any, &reached)?.and(&left).or(&reached);
                    known = Some(std::mem::replace(&mut reached, more));
                }
                left = reached;
            }
            if left == live {
                return Ok(live);
            }
            live = left;
        }
    }
}

//! Boolean functions, as binary decision diagrams. Equal functions are equal values.

use biodivine_lib_bdd::{Bdd, BddNode, BddPointer, BddVariable, op_function};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The exclusive upper bound on variable numbers.
pub(super) const VARIABLES: u16 = 60_000;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Condition(Bdd);

/// A variable, and the nodes for when it is false and true. Nodes 0 and 1 are the constants.
type Decision = (usize, usize, usize);

impl Condition {
    pub(super) fn constant(value: bool) -> Self {
        let terminals = [BddNode::mk_zero(VARIABLES), BddNode::mk_one(VARIABLES)];
        Self::of_nodes(&terminals[..=usize::from(value)])
    }

    pub(super) fn variable(variable: usize) -> Self {
        Self::of_nodes(&nodes([(variable, 0, 1)]))
    }

    fn of_nodes(nodes: &[BddNode]) -> Self {
        Self(Bdd::from_nodes(nodes).expect("the variables are in order and within the limit"))
    }

    /// The constant value, if the function is a tautology or a contradiction.
    pub(super) fn value(&self) -> Option<bool> {
        self.0.as_bool()
    }

    pub(super) fn is_possible(&self) -> bool {
        !self.0.is_false()
    }

    pub(super) fn size(&self) -> usize {
        self.0.size()
    }

    pub(super) fn not(&self) -> Self {
        Self(self.0.not())
    }

    pub(super) fn and(&self, other: &Self) -> Self {
        match (self.value(), other.value()) {
            (Some(true), _) | (_, Some(false)) => other.clone(),
            (_, Some(true)) | (Some(false), _) => self.clone(),
            (None, None) => Self(self.0.and(&other.0)),
        }
    }

    /// The conjunction, or `None` if it would have more than `limit` nodes.
    pub(super) fn and_within(&self, other: &Self, limit: usize) -> Option<Self> {
        Bdd::binary_op_with_limit(limit, &self.0, &other.0, op_function::and).map(Self)
    }

    pub(super) fn or(&self, other: &Self) -> Self {
        Self(self.0.or(&other.0))
    }

    pub(super) fn iff(&self, other: &Self) -> Self {
        Self(self.0.iff(&other.0))
    }

    /// Substitutes the value of each variable for which `known` returns one.
    pub(super) fn given(&self, known: impl Fn(usize) -> Option<bool>) -> Self {
        let value = |variable| Some((BddVariable::from_index(variable), known(variable)?));
        let values: Vec<_> = self.support().filter_map(value).collect();
        match self.0.restrict(&values) {
            rest if rest.as_bool().is_some() => Self(rest),
            // Only an operation on two diagrams puts the nodes in their standard order.
            rest => Self(rest.and(&Self::constant(true).0)),
        }
    }

    /// Existentially quantifies the variables for which `hidden` is true.
    pub(super) fn exists(&self, hidden: impl Fn(usize) -> bool) -> Self {
        self.and_exists(&Self::constant(true), hidden)
    }

    /// Applies [`Self::exists`] to the conjunction with `other`, without building the whole conjunction.
    pub(super) fn and_exists(&self, other: &Self, hidden: impl Fn(usize) -> bool) -> Self {
        let is_hidden = |variable: BddVariable| hidden(variable.to_index());
        Self(Bdd::binary_op_with_exists_trigger(&self.0, &other.0, is_hidden, op_function::and))
    }

    /// Substitutes the variable `new` for the variable `old`.
    pub(super) fn replaced(&self, old: usize, new: usize) -> Self {
        let [low, high] =
            [false, true].map(|value| self.given(|own| (own == old).then_some(value)));
        Self::choice(&Self::variable(new), &high, &low)
    }

    /// Substitutes a function for each variable. Returns `None` if the result grows past `limit` nodes.
    pub(super) fn composed<'a>(
        &self,
        with: impl Fn(usize) -> &'a Self,
        limit: usize,
    ) -> Option<Self> {
        let mut done = vec![Self::constant(false), Self::constant(true)];
        for (variable, low, high) in self.decisions() {
            let own = Self::choice(with(variable), &done[high], &done[low]);
            done.push(Some(own).filter(|own| own.size() <= limit)?);
        }
        Some(done.swap_remove(self.size() - 1))
    }

    fn choice(test: &Self, then: &Self, otherwise: &Self) -> Self {
        Self(Bdd::if_then_else(&test.0, &then.0, &otherwise.0))
    }

    /// Renumbers the variables. `number` must preserve their order.
    pub(super) fn renumbered(&self, number: impl Fn(usize) -> usize) -> Self {
        let decisions = self.decisions().map(|(variable, low, high)| (number(variable), low, high));
        self.value().map_or_else(|| Self::of_nodes(&nodes(decisions)), Self::constant)
    }

    /// The variables that the function depends on, possibly with repeats.
    pub(super) fn support(&self) -> impl Iterator<Item = usize> {
        self.decisions().map(|(variable, ..)| variable)
    }

    /// The variables that are true in one satisfying assignment, in ascending order.
    pub(super) fn witness(&self) -> Vec<usize> {
        let (mut node, mut set) = (self.0.root_pointer(), Vec::new());
        while !node.is_terminal() {
            let low = self.0.low_link_of(node);
            set.extend(low.is_zero().then(|| self.0.var_of(node).to_index()));
            node = if low.is_zero() { self.0.high_link_of(node) } else { low };
        }
        set
    }

    /// The non-terminal nodes, children before parents.
    fn decisions(&self) -> impl Iterator<Item = Decision> {
        self.0.pointers().skip(2).map(|node| {
            let (low, high) = (self.0.low_link_of(node), self.0.high_link_of(node));
            (self.0.var_of(node).to_index(), low.to_index(), high.to_index())
        })
    }
}

fn nodes(decisions: impl IntoIterator<Item = Decision>) -> Vec<BddNode> {
    let node = |(variable, low, high)| {
        let [low, high] = [low, high].map(BddPointer::from_index);
        BddNode::mk_node(BddVariable::from_index(variable), low, high)
    };
    let terminals = [BddNode::mk_zero(VARIABLES), BddNode::mk_one(VARIABLES)];
    terminals.into_iter().chain(decisions.into_iter().map(node)).collect()
}

/// Writes the list of decisions. An empty list means true, since no message holds a false condition.
impl Serialize for Condition {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.decisions())
    }
}

impl<'de> Deserialize<'de> for Condition {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decisions = Vec::<(u16, u32, u32)>::deserialize(deserializer)?.into_iter();
        let widened =
            decisions.map(|(variable, low, high)| (variable.into(), low as usize, high as usize));
        let diagram = Bdd::from_nodes(&nodes(widened)).map_err(D::Error::custom)?;
        diagram.validate().map_err(D::Error::custom)?;
        Ok(Self(diagram.and(&Self::constant(true).0)))
    }
}

#[cfg(test)]
mod tests {
    use super::Condition;

    #[test]
    fn v2_evaluation_finds_tautologies() {
        let [s, l, p] = [0, 1, 2].map(Condition::variable);
        let rest = s.or(&l).and(&p).given(|variable| [true, false].get(variable).copied());
        assert_eq!((rest.value(), rest), (None, p));
        let either = s.and(&l).or(&s.and(&l.not()));
        assert_eq!(either.given(|variable| (variable == 0).then_some(true)).value(), Some(true));
    }

    #[test]
    fn a_diagram_that_is_malformed_is_refused() {
        let read = serde_json::from_str::<Condition>;
        assert_eq!(read("[[3,0,1]]").unwrap(), Condition::variable(3));
        for malformed in ["[[3,0,2]]", "[[3,0,9]]", "[[65000,0,1]]", "[[1,0,1],[2,0,2]]"] {
            assert!(read(malformed).is_err(), "{malformed}");
        }
    }
}

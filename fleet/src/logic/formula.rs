//! A table of formulae, in which equal subformulae share an entry and operands come first.

use std::ops::Index;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

/// A position in the table.
pub(crate) type Id = usize;

/// An input of a monitor, which has a value in each round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Symbol {
    Fact(usize),
    /// The verdict of a fresh run of another monitor from that round on.
    Part(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Term {
    Symbol(Symbol),
    Not(Id),
    /// A conjunction. The empty conjunction is true.
    And(Vec<Id>),
    Next(Id),
    /// The first operand holds until the second does, within the given number of rounds if there is one.
    Until([Id; 2], Option<u64>),
}

impl Term {
    pub(crate) fn operands(&self) -> &[Id] {
        match self {
            Self::Symbol(_) => &[],
            Self::Not(only) | Self::Next(only) => std::slice::from_ref(only),
            Self::And(all) => all,
            Self::Until(both, _) => both,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Formulae(Vec<Term>);

impl Index<Id> for Formulae {
    type Output = Term;

    fn index(&self, id: Id) -> &Term {
        &self.0[id]
    }
}

impl Formulae {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        self.0.iter().enumerate().all(|(id, term)| term.operands().iter().all(|&inner| inner < id))
    }

    /// Returns `root` and all its subformulae, operands first.
    pub(crate) fn within(&self, root: Id) -> Vec<Id> {
        let (mut found, mut pending) = (std::collections::BTreeSet::new(), vec![root]);
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                pending.extend(self[id].operands());
            }
        }
        found.into_iter().collect()
    }

    /// The symbols of `root` in source order, which tends to keep related symbols together.
    pub(crate) fn symbols(&self, root: Id) -> Vec<Symbol> {
        let (mut met, mut pending, mut all) =
            (foldhash::HashSet::default(), vec![root], Vec::new());
        while let Some(id) = pending.pop() {
            match &self[id] {
                _ if !met.insert(id) => {}
                Term::Symbol(symbol) => all.push(*symbol),
                term => pending.extend(term.operands().iter().rev()),
            }
        }
        all
    }

    /// The number of identical rounds after which more of them make no difference to `root`.
    pub(crate) fn horizon(&self, root: Id) -> u64 {
        let mut all = vec![0; root + 1];
        for id in self.within(root) {
            let own = match self[id] {
                Term::Next(_) => 1,
                Term::Until(_, within) => within.unwrap_or(0).saturating_add(1),
                _ => 0,
            };
            let inner = self[id].operands().iter().map(|&inner| all[inner]).max();
            all[id] = inner.unwrap_or(1_u64).saturating_add(own);
        }
        all[root]
    }
}

/// Builds a formula table. It merges temporal operators, since each one makes synthesis more costly.
#[derive(Default)]
pub(crate) struct Builder {
    pub(crate) formulae: Formulae,
    known: HashMap<Term, Id>,
}

impl Builder {
    fn add(&mut self, term: Term) -> Id {
        *self.known.entry(term).or_insert_with_key(|term| {
            self.formulae.0.push(term.clone());
            self.formulae.len() - 1
        })
    }

    pub(crate) fn constant(&mut self, value: bool) -> Id {
        let truth = self.add(Term::And(Vec::new()));
        if value { truth } else { self.add(Term::Not(truth)) }
    }

    pub(crate) fn symbol(&mut self, symbol: Symbol) -> Id {
        self.add(Term::Symbol(symbol))
    }

    pub(crate) fn not(&mut self, id: Id) -> Id {
        match self.formulae[id] {
            Term::Not(inner) => inner,
            _ => self.add(Term::Not(id)),
        }
    }

    pub(crate) fn next(&mut self, id: Id) -> Id {
        self.add(Term::Next(id))
    }

    pub(crate) fn until(&mut self, both: [Id; 2], within: Option<u64>) -> Id {
        self.add(Term::Until(both, within))
    }

    pub(crate) fn and(&mut self, operands: Vec<Id>) -> Id {
        let flat = operands.into_iter().flat_map(|id| match &self.formulae[id] {
            Term::And(inner) => inner.clone(),
            _ => vec![id],
        });
        let (mut all, mut met) = (flat.collect::<Vec<_>>(), foldhash::HashSet::default());
        all.retain(|&id| met.insert(id));
        self.gather(&mut all, Self::next_operand, Self::next);
        self.gather(&mut all, Self::always_operand, Self::always);
        if let [only] = all[..] { only } else { self.add(Term::And(all)) }
    }

    /// Merges the conjuncts that share an operator: `next a and next b` becomes `next (a and b)`.
    fn gather(
        &mut self,
        all: &mut Vec<Id>,
        open: fn(&mut Self, Id) -> Option<Id>,
        close: fn(&mut Self, Id) -> Id,
    ) {
        let inner: Vec<_> = all.iter().filter_map(|&id| open(self, id)).collect();
        if inner.len() > 1 {
            all.retain(|&id| open(self, id).is_none());
            let joined = self.and(inner);
            all.push(close(self, joined));
        }
    }

    fn next_operand(&mut self, id: Id) -> Option<Id> {
        match self.formulae[id] {
            Term::Next(inner) => Some(inner),
            Term::Not(negated) if let Term::Next(inner) = self.formulae[negated] => {
                Some(self.not(inner))
            }
            _ => None,
        }
    }

    fn always_operand(&mut self, id: Id) -> Option<Id> {
        let Term::Not(negated) = self.formulae[id] else { return None };
        let Term::Until([hold, goal], None) = self.formulae[negated] else { return None };
        (hold == self.constant(true)).then(|| self.not(goal))
    }

    fn always(&mut self, id: Id) -> Id {
        let both = [self.constant(true), self.not(id)];
        let failure = self.until(both, None);
        self.not(failure)
    }
}

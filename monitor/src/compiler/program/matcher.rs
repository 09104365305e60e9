//! Compiles patterns into instructions, and finds the values by which they can be indexed.

use crate::event::Owned;
use crate::language::logic::{
    Atom, Expr, Item, KindId, Pattern, Read, Regex, SiteId, Symbols, Var,
};
use crate::language::syntax::ast::{Connective, Relation};

/// A compiled pattern.
#[derive(Debug)]
pub(crate) struct Matcher {
    pub(crate) site: SiteId,
    /// How many variables the pattern binds.
    pub(crate) locals: usize,
    pub(crate) test: Test,
}

#[derive(Debug)]
pub(crate) enum Test {
    Atom(AtomCode),
    Not(Box<Test>),
    Junction(Connective, Box<[Test]>),
}

#[derive(Debug)]
pub(crate) struct AtomCode {
    pub(crate) kind: Option<KindId>,
    pub(crate) code: Box<[Instruction]>,
    /// The instructions whose result is the same for every obligation.
    pub(crate) shared: Box<[Instruction]>,
    pub(crate) selector: Selector,
}

/// Which obligations match, among those that wait on an atom whose shared instructions pass.
#[derive(Debug)]
pub(crate) enum Selector {
    /// Only the obligations that are indexed under this key can match.
    Only(IndexKey),
    /// All obligations match, except those that are indexed under one of these keys.
    Except(Box<[IndexKey]>),
    /// No index applies, so each obligation has to be tested.
    Opaque,
}

/// Pairs of values that a pattern compares: `offered` by the event, `awaited` by the obligation.
#[derive(Debug)]
pub(crate) struct IndexKey {
    pub(crate) id: u32,
    pub(crate) offered: Box<[Operand]>,
    pub(crate) awaited: Box<[Operand]>,
}

#[derive(Clone, Debug)]
pub(crate) enum Instruction {
    Compare(Relation, Operand, Operand),
    Test(Operand),
    Bind(usize, Operand),
    Capture { subject: Operand, regex: Regex, groups: Box<[(usize, u32)]> },
}

/// An expression. Constants, fields and variables are loaded without the evaluator.
#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Const(Owned),
    Read(Read),
    Var(Var),
    Computed(Expr),
}

impl From<&Expr> for Operand {
    fn from(expr: &Expr) -> Self {
        match expr {
            Expr::Const(value) => Self::Const(value.clone()),
            Expr::Read(read) => Self::Read(read.clone()),
            Expr::Var(var) => Self::Var(*var),
            _ => Self::Computed(expr.clone()),
        }
    }
}

impl Operand {
    pub(super) fn vars(&self) -> Vec<Var> {
        match self {
            Self::Const(_) | Self::Read(_) => Vec::new(),
            Self::Var(var) => vec![*var],
            Self::Computed(expr) => expr.vars(),
        }
    }
}

impl Instruction {
    fn vars(&self) -> Vec<Var> {
        match self {
            Self::Compare(_, left, right) => [left.vars(), right.vars()].concat(),
            Self::Test(only) | Self::Bind(_, only) | Self::Capture { subject: only, .. } => {
                only.vars()
            }
        }
    }

    /// Whether this neither reads nor binds a variable.
    pub(super) fn is_closed_test(&self) -> bool {
        matches!(self, Self::Compare(..) | Self::Test(_)) && self.vars().is_empty()
    }
}

impl From<&Item> for Instruction {
    fn from(item: &Item) -> Self {
        match item {
            Item::Test(Expr::Relation(relation, left, right)) => {
                Self::Compare(*relation, (&**left).into(), (&**right).into())
            }
            Item::Test(test) => Self::Test(test.into()),
            Item::Bind(index, value) => Self::Bind(*index as usize, value.into()),
            Item::Capture { subject, regex, groups } => Self::Capture {
                subject: subject.into(),
                regex: regex.clone(),
                groups: groups.as_slice().into(),
            },
        }
    }
}

impl Matcher {
    /// `keys` counts the keys made so far, to give each its own id.
    pub(super) fn new(pattern: &Pattern, site: SiteId, symbols: &Symbols, keys: &mut u32) -> Self {
        Self { site, locals: symbols.variables(site).len(), test: Test::new(pattern, site, keys) }
    }

    /// Compiles a pattern that has no variables.
    pub(crate) fn plain(pattern: &Pattern, symbols: &Symbols) -> Self {
        Self::new(pattern, SiteId(0), symbols, &mut 0)
    }

    #[inline]
    pub(crate) fn is_negation(&self) -> bool {
        matches!(self.test, Test::Not(_))
    }

    pub(crate) fn atoms(&self) -> Vec<&AtomCode> {
        let (mut atoms, mut pending) = (Vec::new(), vec![&self.test]);
        while let Some(test) = pending.pop() {
            match test {
                Test::Atom(atom) => atoms.push(atom),
                Test::Not(inner) => pending.push(inner),
                Test::Junction(_, all) => pending.extend(all),
            }
        }
        atoms
    }

    pub(super) fn vars(&self) -> Vec<Var> {
        self.atoms().into_iter().flat_map(|atom| &atom.code).flat_map(Instruction::vars).collect()
    }
}

impl Test {
    fn new(pattern: &Pattern, site: SiteId, keys: &mut u32) -> Self {
        match pattern {
            Pattern::Atom(atom) => Self::Atom(AtomCode::new(atom, site, keys)),
            Pattern::Not(inner) => Self::Not(Self::new(inner, site, keys).into()),
            Pattern::Junction(connective, all) => Self::Junction(
                *connective,
                all.iter().map(|operand| Self::new(operand, site, keys)).collect(),
            ),
        }
    }
}

impl AtomCode {
    fn new(atom: &Atom, site: SiteId, keys: &mut u32) -> Self {
        let split = Split::new(&atom.items, site);
        let compared = |wanted| -> Vec<_> {
            let sides = |item: &&'_ Item| match item {
                Item::Test(Expr::Relation(relation, left, right)) if *relation == wanted => split
                    .sides(left, right)
                    .map(|(offered, awaited)| (Operand::from(offered), Operand::from(awaited))),
                _ => None,
            };
            split.dependent.iter().filter_map(sides).collect()
        };
        let mut key = |pairs: Vec<(Operand, Operand)>| {
            let (offered, awaited): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
            *keys += 1;
            IndexKey { id: *keys, offered: offered.into(), awaited: awaited.into() }
        };
        let (equal, unequal) = (compared(Relation::Equal), compared(Relation::Unequal));
        let selector = if !equal.is_empty() {
            Selector::Only(key(equal))
        } else if unequal.len() == split.dependent.len() {
            Selector::Except(unequal.into_iter().map(|pair| key(vec![pair])).collect())
        } else {
            Selector::Opaque
        };
        Self {
            kind: atom.kind,
            code: atom.items.iter().map(Into::into).collect(),
            shared: split.shared_code(),
            selector,
        }
    }

    pub(crate) fn admits(&self, kind: KindId) -> bool {
        self.kind.is_none_or(|own| own == kind)
    }

    pub(super) fn keys(&self) -> &[IndexKey] {
        match &self.selector {
            Selector::Only(key) => std::slice::from_ref(key),
            Selector::Except(keys) => keys,
            Selector::Opaque => &[],
        }
    }
}

/// A pattern's items, divided by whether the event alone decides them.
pub(super) struct Split<'a> {
    site: SiteId,
    /// The variables that the shared items bind.
    bound: Vec<Var>,
    shared: Vec<&'a Item>,
    pub(super) dependent: Vec<&'a Item>,
}

impl<'a> Split<'a> {
    pub(super) fn new(items: impl IntoIterator<Item = &'a Item>, site: SiteId) -> Self {
        let mut split = Self { site, bound: Vec::new(), shared: Vec::new(), dependent: Vec::new() };
        for item in items {
            if split.is_shared(item.expr()) {
                split.bound.extend(item.bound().into_iter().map(|index| Var { site, index }));
                split.shared.push(item);
            } else {
                split.dependent.push(item);
            }
        }
        split
    }

    pub(super) fn shared_code(&self) -> Box<[Instruction]> {
        self.shared.iter().map(|&item| item.into()).collect()
    }

    /// Whether the event alone gives `expr` its value.
    pub(super) fn is_shared(&self, expr: &Expr) -> bool {
        expr.vars().iter().all(|var| self.bound.contains(var))
    }

    /// Whether `expr` depends only on variables that are bound outside the pattern.
    pub(super) fn is_outer(&self, expr: &Expr) -> bool {
        !expr.reads_event() && expr.vars().iter().all(|var| var.site != self.site)
    }

    /// Orders a comparison's operands as the event's side and the obligation's, if it has one of each.
    pub(super) fn sides<'e>(
        &self,
        left: &'e Expr,
        right: &'e Expr,
    ) -> Option<(&'e Expr, &'e Expr)> {
        [(left, right), (right, left)]
            .into_iter()
            .find(|(offered, awaited)| self.is_shared(offered) && self.is_outer(awaited))
    }
}

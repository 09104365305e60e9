//! Typed formulae and patterns.

use super::{Expr, KindId, Regex, SiteId, Var};
use crate::language::syntax::Span;
use crate::language::syntax::ast::{Connective, Extreme, Modality, Quantifier};

#[derive(Debug)]
pub(crate) struct Formula {
    pub(crate) form: Form,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Form {
    Const(bool),
    /// A bare pattern.
    Here(Guard),
    /// `[P] f`, `<P> f` or `next f`.
    Modal(Modality, Guard, Box<Formula>),
    /// `P -> f`, where `f` sees what the pattern bound.
    Given(Guard, Box<Formula>),
    /// Any other `f -> g`.
    Implies(Box<Formula>, Box<Formula>),
    Not(Box<Formula>),
    Junction(Connective, Vec<Formula>),
    /// The site both holds the parameters and names the fixpoint.
    Fixpoint {
        site: SiteId,
        extreme: Extreme,
        initial: Vec<Expr>,
        body: Box<Formula>,
    },
    Recur(SiteId, Vec<Expr>),
    If(Expr, Box<Formula>, Box<Formula>),
    Every(Quantifier, Option<u64>, Box<Formula>),
    Until {
        weak: bool,
        within: Option<u64>,
        hold: Box<Formula>,
        goal: Box<Formula>,
    },
    Previously(Box<Formula>),
    Once(Box<Formula>),
    Since(Box<Formula>, Box<Formula>),
    /// Another property's formula. The index selects the pattern in
    /// [`Definition::on`](super::Definition::on) for the events that this other property sees.
    Refer(usize, Box<Formula>),
}

impl Formula {
    pub(crate) fn operands(&self) -> Vec<&Self> {
        match &self.form {
            Form::Const(_) | Form::Here(_) | Form::Recur(..) => Vec::new(),
            Form::Modal(_, _, only)
            | Form::Given(_, only)
            | Form::Not(only)
            | Form::Fixpoint { body: only, .. }
            | Form::Every(_, _, only)
            | Form::Refer(_, only)
            | Form::Previously(only)
            | Form::Once(only) => vec![only],
            Form::Junction(_, all) => all.iter().collect(),
            Form::Implies(left, right)
            | Form::If(_, left, right)
            | Form::Until { hold: left, goal: right, .. }
            | Form::Since(left, right) => vec![left, right],
        }
    }

    /// This formula and every one inside it, outermost first.
    pub(crate) fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.operands().into_iter().rev());
            Some(next)
        })
    }

    pub(crate) fn guard(&self) -> Option<&Guard> {
        match &self.form {
            Form::Here(guard) | Form::Modal(_, guard, _) | Form::Given(guard, _) => Some(guard),
            _ => None,
        }
    }

    /// The expressions in this formula itself, not those in its operands.
    pub(crate) fn exprs(&self) -> Vec<&Expr> {
        match &self.form {
            Form::Fixpoint { initial: all, .. } | Form::Recur(_, all) => all.iter().collect(),
            Form::If(condition, ..) => vec![condition],
            _ => self
                .guard()
                .iter()
                .flat_map(|guard| guard.pattern.atoms())
                .flat_map(Atom::exprs)
                .collect(),
        }
    }

    /// The variables that this formula reads and that are bound outside it.
    pub(crate) fn free_vars(&self) -> Vec<Var> {
        let site = |formula: &Self| match formula.form {
            Form::Fixpoint { site, .. } => Some(site),
            _ => formula.guard().map(|guard| guard.site),
        };
        let mut inner: Vec<_> = self.walk().filter_map(site).collect();
        inner.sort_unstable();
        let used = self.walk().flat_map(Self::exprs).flat_map(Expr::vars);
        let mut free: Vec<_> = used.filter(|var| inner.binary_search(&var.site).is_err()).collect();
        free.sort_unstable();
        free.dedup();
        free
    }

    pub(crate) fn is_past(&self) -> bool {
        matches!(self.form, Form::Previously(_) | Form::Once(_) | Form::Since(..))
    }
}

/// A pattern, and the site of the variables that it binds.
#[derive(Debug)]
pub(crate) struct Guard {
    pub(crate) site: SiteId,
    pub(crate) pattern: Pattern,
    pub(crate) span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Atom(Atom),
    Not(Box<Pattern>),
    Junction(Connective, Vec<Pattern>),
}

impl Pattern {
    pub(crate) fn atoms(&self) -> Vec<&Atom> {
        match self {
            Self::Atom(atom) => vec![atom],
            Self::Not(inner) => inner.atoms(),
            Self::Junction(_, all) => all.iter().flat_map(Self::atoms).collect(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Atom {
    /// `None` is `any`.
    pub(crate) kind: Option<KindId>,
    pub(crate) items: Vec<Item>,
    pub(crate) span: Span,
}

impl Atom {
    pub(crate) fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.items.iter().map(Item::expr)
    }

    pub(crate) fn admits(&self, kind: KindId) -> bool {
        self.kind.is_none_or(|own| own == kind)
    }
}

/// A test or binding in a pattern. Variables are given by their index in the pattern's site.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Item {
    Test(Expr),
    Bind(u32, Expr),
    /// A regular expression with named groups, each paired with its variable.
    Capture {
        subject: Expr,
        regex: Regex,
        groups: Vec<(usize, u32)>,
    },
}

impl Item {
    pub(crate) fn expr(&self) -> &Expr {
        match self {
            Self::Test(expr) | Self::Bind(_, expr) | Self::Capture { subject: expr, .. } => expr,
        }
    }

    pub(crate) fn bound(&self) -> Vec<u32> {
        match self {
            Self::Test(_) => Vec::new(),
            Self::Bind(index, _) => vec![*index],
            Self::Capture { groups, .. } => groups.iter().map(|&(_, index)| index).collect(),
        }
    }
}

//! Monitors as the papers write them, and their synthesis from formulae.

use std::rc::Rc;

use crate::event::{Owned, Value};
use crate::language::eval::Truth;
use crate::language::logic::{Form, Formula, Var};
use crate::language::syntax::ast::Connective;

/// The substitution that a term carries.
#[derive(Clone, Debug, Default)]
pub(super) struct Env(Rc<Vec<(Var, Owned)>>);

impl Env {
    pub(super) fn get(&self, var: Var) -> Option<Value<'_>> {
        self.0.iter().find(|(bound, _)| *bound == var).map(|(_, value)| value.get())
    }

    pub(super) fn set(&mut self, var: Var, value: Owned) {
        let bindings = Rc::make_mut(&mut self.0);
        bindings.retain(|(bound, _)| *bound != var);
        bindings.push((var, value));
    }
}

#[derive(Debug)]
pub(super) enum Term<'a> {
    /// `yes`, `no`, or unknown because evidence is missing.
    Verdict(Truth),
    Not(Rc<Self>),
    /// `m ⊗ n` or `m ⊕ n`.
    Parallel(Connective, Rc<Self>, Rc<Self>),
    /// The monitor of any other form. A deadline in it counts from `anchor`, if that is set.
    Prefix {
        formula: &'a Formula,
        env: Env,
        anchor: Option<u64>,
    },
}

impl<'a> Term<'a> {
    pub(super) fn verdict(value: impl Into<Truth>) -> Rc<Self> {
        Rc::new(Self::Verdict(value.into()))
    }

    pub(super) fn synthesise(formula: &'a Formula, env: &Env, anchor: Option<u64>) -> Rc<Self> {
        Rc::new(match &formula.form {
            Form::Const(value) => Self::Verdict((*value).into()),
            Form::Not(inner) => Self::Not(Self::synthesise(inner, env, anchor)),
            Form::Refer(_, body) => return Self::synthesise(body, env, None),
            Form::Junction(connective, all) => {
                return Self::parallel(*connective, all, env, anchor);
            }
            Form::Implies(premise, conclusion) => {
                let premise = Rc::new(Self::Not(Self::synthesise(premise, env, anchor)));
                Self::Parallel(Connective::Or, premise, Self::synthesise(conclusion, env, None))
            }
            _ => Self::Prefix { formula, env: env.clone(), anchor },
        })
    }

    fn parallel(
        connective: Connective,
        all: &'a [Formula],
        env: &Env,
        anchor: Option<u64>,
    ) -> Rc<Self> {
        if let [only] = all {
            return Self::synthesise(only, env, anchor);
        }
        let (left, right) = all.split_at(all.len().div_ceil(2));
        let half = |half| Self::parallel(connective, half, env, anchor);
        Rc::new(Self::Parallel(connective, half(left), half(right)))
    }

    pub(super) fn value(&self) -> Option<Truth> {
        match self {
            Self::Verdict(value) => Some(*value),
            _ => None,
        }
    }

    pub(super) fn size(&self) -> usize {
        match self {
            Self::Verdict(_) | Self::Prefix { .. } => 1,
            Self::Not(inner) => 1 + inner.size(),
            Self::Parallel(_, left, right) => 1 + left.size() + right.size(),
        }
    }

    /// Whether some values for the unknown parts would make this term `value` at once.
    #[cfg(test)]
    pub(super) fn could_be(&self, value: bool) -> bool {
        match self {
            Self::Verdict(truth) => *truth != Truth::from(!value),
            Self::Prefix { .. } => false,
            Self::Not(inner) => inner.could_be(!value),
            Self::Parallel(connective, left, right) if connective.neutral() == value => {
                left.could_be(value) && right.could_be(value)
            }
            Self::Parallel(_, left, right) => left.could_be(value) || right.could_be(value),
        }
    }
}

//! Patterns and past operators, straight from their definitions.

use bumpalo::Bump;

use super::Observation;
use super::rules::Rules;
use super::term::Env;
use crate::event::{Owned, Process, Value};
use crate::language::eval::{Context, Truth, capture, without_event};
use crate::language::logic::{Expr, Form, Formula, Guard, Item, Pattern, SiteId, Var};

/// The value of an expression that reads only variables.
pub(super) fn evaluate(expr: &Expr, env: &Env) -> Owned {
    without_event(&Process::new(), |context| {
        Owned::new(context.eval(expr, &|var| env.get(var).unwrap_or(Value::None)))
    })
}

impl Rules<'_> {
    /// Whether the event at `position` matches, and `env` with what that binds.
    pub(super) fn matches(&self, guard: &Guard, position: usize, env: &Env) -> (Truth, Env) {
        self.spend();
        let mut env = env.clone();
        (self.pattern(&guard.pattern, guard.site, &self.trace[position], &mut env), env)
    }

    fn pattern(&self, pattern: &Pattern, site: SiteId, seen: &Observation, env: &mut Env) -> Truth {
        match pattern {
            Pattern::Not(inner) => !self.pattern(inner, site, seen, env),
            Pattern::Junction(connective, all) => Truth::join(
                *connective,
                all.iter().map(|inner| self.pattern(inner, site, seen, env)),
            ),
            Pattern::Atom(atom)
                if self
                    .definition
                    .symbols
                    .kind_of(&seen.event)
                    .is_some_and(|kind| atom.admits(kind)) =>
            {
                atom.items
                    .iter()
                    .fold(Truth::True, |truth, item| truth.and(self::item(item, site, seen, env)))
            }
            Pattern::Atom(_) => Truth::False,
        }
    }

    /// Whether a formula that looks only backwards holds at `position`.
    pub(super) fn held(&self, formula: &Formula, position: usize, env: &Env) -> Truth {
        let here = |formula| self.held(formula, position, env);
        let since = |hold: Option<&Formula>, start| {
            (0..=position).take_while(|_| !self.is_exhausted()).fold(
                Truth::False,
                |before, position| {
                    let hold = hold.map_or(Truth::True, |hold| self.held(hold, position, env));
                    self.held(start, position, env).or(hold.and(before))
                },
            )
        };
        self.spend();
        match &formula.form {
            Form::Const(value) => (*value).into(),
            Form::Here(guard) => self.matches(guard, position, env).0,
            Form::Given(guard, then) => (!self.matches(guard, position, env).0).or(here(then)),
            Form::Implies(premise, conclusion) => (!here(premise)).or(here(conclusion)),
            Form::Not(inner) => !here(inner),
            Form::Junction(connective, all) => Truth::join(*connective, all.iter().map(here)),
            Form::Previously(inner) => {
                position.checked_sub(1).map_or(Truth::False, |before| self.held(inner, before, env))
            }
            Form::Once(start) => since(None, start),
            Form::Since(hold, start) => since(Some(hold), start),
            // The checker keeps every other form out of a past operator.
            _ => Truth::False,
        }
    }
}

fn item(item: &Item, site: SiteId, seen: &Observation, env: &mut Env) -> Truth {
    let (arena, before) = (Bump::new(), env.clone());
    let context = Context {
        event: &seen.event,
        process: &seen.process,
        streams: seen.streams.as_ref(),
        arena: &arena,
    };
    let value = context.eval(item.expr(), &|var| before.get(var).unwrap_or(Value::None));
    let mut bind = |index, value| env.set(Var { site, index }, Owned::new(value));
    match item {
        Item::Test(_) => Truth::of(value),
        Item::Bind(index, _) => {
            bind(*index, value);
            Truth::of_binding(value)
        }
        Item::Capture { regex, groups, .. } => capture(regex, value, groups, bind),
    }
}

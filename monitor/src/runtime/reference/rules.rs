//! The transition rules.
//!
//! `mVrd`, `mAct`, `mChs`, `mPar`, `mTau`, `mRec`, `mDis` and `mCon` are those of Aceto et al.,
//! "A Monitoring Tool for Linear-Time µHML". The others extend them to the rest of the language.

use std::cell::Cell;
use std::rc::Rc;

use super::matching::evaluate;
use super::term::{Env, Term};
use super::{Label, Observation};
use crate::language::eval::Truth;
use crate::language::logic::{Definition, Expr, Form, Formula, Guard, SiteId, Var};
use crate::language::syntax::ast::{Connective, Modality, Quantifier};

/// How many rules and patterns the interpreter may try, which bounds its time to a few seconds.
const FUEL: u64 = 30_000_000;

/// One step, with the steps that justify it.
pub(super) struct Proof<'a> {
    pub(super) rule: &'static str,
    pub(super) from: Rc<Term<'a>>,
    pub(super) to: Rc<Term<'a>>,
    pub(super) premises: Vec<Proof<'a>>,
}

impl<'a> Proof<'a> {
    fn new(rule: &'static str, from: &Rc<Term<'a>>, to: Rc<Term<'a>>, premises: Vec<Self>) -> Self {
        Self { rule, from: Rc::clone(from), to, premises }
    }
}

pub(super) struct Rules<'a> {
    pub(super) definition: &'a Definition,
    pub(super) trace: &'a [Observation],
    fuel: Cell<u64>,
}

impl<'a> Rules<'a> {
    pub(super) fn new(definition: &'a Definition, trace: &'a [Observation]) -> Self {
        Self { definition, trace, fuel: Cell::new(FUEL) }
    }

    pub(super) fn spend(&self) {
        self.fuel.set(self.fuel.get().saturating_sub(1));
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.fuel.get() == 0
    }

    /// One step of `term` on `label`, if it has one.
    pub(super) fn apply(&self, term: &Rc<Term<'a>>, label: Label) -> Option<Proof<'a>> {
        self.spend();
        if let Label::Event(position) = label {
            return Some(self.act(term, position));
        }
        let axiom = |(rule, to)| Proof::new(rule, term, to, Vec::new());
        let lift = |rule, inner: &Rc<Term<'a>>, around: &dyn Fn(Rc<Term<'a>>) -> Term<'a>| {
            let premise = self.apply(inner, label)?;
            Some(Proof::new(rule, term, Rc::new(around(Rc::clone(&premise.to))), vec![premise]))
        };
        match &**term {
            Term::Verdict(_) => None,
            Term::Not(inner) => match inner.value() {
                Some(value) => Some(axiom(("mNeg", Term::verdict(!value)))),
                None => lift("mNot", inner, &Term::Not),
            },
            &Term::Parallel(connective, ref left, ref right) => collect(connective, left, right)
                .map(axiom)
                .or_else(|| {
                    lift("mTauL", left, &|left| Term::Parallel(connective, left, Rc::clone(right)))
                })
                .or_else(|| {
                    lift("mTauR", right, &|right| {
                        Term::Parallel(connective, Rc::clone(left), right)
                    })
                }),
            &Term::Prefix { formula, ref env, anchor } => match label {
                Label::Clock(now) => expire(formula, anchor, now),
                Label::End => at_end(formula).map(|value| ("mEnd", Term::verdict(value))),
                _ => self.unfold(formula, env, anchor),
            }
            .map(axiom),
        }
    }

    fn unfold(
        &self,
        formula: &'a Formula,
        env: &Env,
        anchor: Option<u64>,
    ) -> Option<(&'static str, Rc<Term<'a>>)> {
        let enter = |site, arguments: &[Expr], body| {
            let mut inner = env.clone();
            for (index, argument) in (0..).zip(arguments) {
                inner.set(Var { site, index }, evaluate(argument, env));
            }
            Some(("mRec", Term::synthesise(body, &inner, anchor)))
        };
        match &formula.form {
            Form::Fixpoint { site, initial, body, .. } => enter(*site, initial, body),
            Form::Recur(site, arguments) => enter(*site, arguments, self.body(*site)?),
            Form::If(condition, then, otherwise) => {
                Some(match Truth::of(evaluate(condition, env).get()) {
                    Truth::True => ("mIfT", Term::synthesise(then, env, anchor)),
                    Truth::False => ("mIfF", Term::synthesise(otherwise, env, anchor)),
                    unknown @ Truth::Unknown(_) => ("mUnk", Term::verdict(unknown)),
                })
            }
            _ => None,
        }
    }

    fn body(&self, wanted: SiteId) -> Option<&'a Formula> {
        self.definition.formula.walk().find_map(|formula| match &formula.form {
            Form::Fixpoint { site, body, .. } if *site == wanted => Some(&**body),
            _ => None,
        })
    }

    /// The step on the event at `position`, of a term that has no internal step left.
    fn act(&self, term: &Rc<Term<'a>>, position: usize) -> Proof<'a> {
        let (rule, to, premises) = match &**term {
            Term::Verdict(_) => ("mVrd", Rc::clone(term), Vec::new()),
            Term::Not(inner) => {
                let premise = self.act(inner, position);
                ("mNot", Rc::new(Term::Not(Rc::clone(&premise.to))), vec![premise])
            }
            Term::Parallel(connective, left, right) => {
                let (left, right) = (self.act(left, position), self.act(right, position));
                (
                    "mPar",
                    Rc::new(Term::Parallel(*connective, Rc::clone(&left.to), Rc::clone(&right.to))),
                    vec![left, right],
                )
            }
            &Term::Prefix { formula, ref env, anchor } => match &formula.form {
                Form::Modal(modality, guard, then) => {
                    let next = |env: &Env| {
                        Term::synthesise(then, env, Some(self.trace[position].event.time()))
                    };
                    return self.choose(
                        term,
                        guard,
                        *modality == Modality::Necessity,
                        env,
                        position,
                        next,
                    );
                }
                Form::Here(guard) => {
                    return self.choose(term, guard, false, env, position, |_| Term::verdict(true));
                }
                Form::Given(guard, then) => {
                    return self.choose(term, guard, true, env, position, |env| {
                        self.now(then, env, position).to
                    });
                }
                _ if formula.is_past() => {
                    ("mPast", Term::verdict(self.held(formula, position, env)), Vec::new())
                }
                _ => return self.round(term, formula, env, anchor, position),
            },
        };
        Proof::new(rule, term, to, premises)
    }

    /// A modality is a choice between its pattern and the pattern's complement.
    fn choose(
        &self,
        term: &Rc<Term<'a>>,
        guard: &Guard,
        otherwise: bool,
        env: &Env,
        position: usize,
        then: impl FnOnce(&Env) -> Rc<Term<'a>>,
    ) -> Proof<'a> {
        let (rule, to) = match self.matches(guard, position, env) {
            (Truth::True, env) => ("mChsL", then(&env)),
            (Truth::False, _) => ("mChsR", Term::verdict(otherwise)),
            (unknown, env) => {
                let connective = if otherwise { Connective::Or } else { Connective::And };
                return Proof::new(
                    "mUnk",
                    term,
                    Rc::new(Term::Parallel(connective, Term::verdict(unknown), then(&env))),
                    Vec::new(),
                );
            }
        };
        Proof::new(rule, term, Rc::clone(&to), vec![Proof::new("mAct", term, to, Vec::new())])
    }

    /// Starts a monitor for `formula` at the event at `position`.
    fn now(&self, formula: &'a Formula, env: &Env, position: usize) -> Proof<'a> {
        let mut term = Term::synthesise(formula, env, None);
        while let Some(proof) = self.apply(&term, Label::Tau).filter(|_| !self.is_exhausted()) {
            term = proof.to;
        }
        self.act(&term, position)
    }

    /// One round of `always`, `never`, `eventually`, `until` or `unless`.
    fn round(
        &self,
        term: &Rc<Term<'a>>,
        formula: &'a Formula,
        env: &Env,
        anchor: Option<u64>,
        position: usize,
    ) -> Proof<'a> {
        let anchor = anchor.or(Some(self.trace[position].event.time()));
        let again = Rc::new(Term::Prefix { formula, env: env.clone(), anchor });
        let premises: Vec<_> = formula
            .operands()
            .into_iter()
            .map(|operand| self.now(operand, env, position))
            .collect();
        let now = |operand: usize| Rc::clone(&premises[operand].to);
        let (rule, to) = match formula.form {
            Form::Every(Quantifier::Always, ..) => {
                ("mAlways", Term::Parallel(Connective::And, now(0), again))
            }
            Form::Every(Quantifier::Never, ..) => {
                ("mNever", Term::Parallel(Connective::And, Rc::new(Term::Not(now(0))), again))
            }
            Form::Every(Quantifier::Eventually, ..) => {
                ("mEventually", Term::Parallel(Connective::Or, now(0), again))
            }
            Form::Until { .. } => (
                "mUntil",
                Term::Parallel(
                    Connective::Or,
                    now(1),
                    Rc::new(Term::Parallel(Connective::And, now(0), again)),
                ),
            ),
            // The fuel ran out before this was unfolded.
            _ => return Proof::new("mVrd", term, Rc::clone(term), Vec::new()),
        };
        Proof::new(rule, term, Rc::new(to), premises)
    }
}

/// The rules that take a verdict out of a parallel composition.
fn collect<'a>(
    connective: Connective,
    left: &Rc<Term<'a>>,
    right: &Rc<Term<'a>>,
) -> Option<(&'static str, Rc<Term<'a>>)> {
    let (rule, kept) = match (connective, left.value(), right.value()) {
        (Connective::And, Some(Truth::False), _) => ("mConNL", left),
        (Connective::And, _, Some(Truth::False)) => ("mConNR", right),
        (Connective::And, Some(Truth::True), _) => ("mConYL", right),
        (Connective::And, _, Some(Truth::True)) => ("mConYR", left),
        (Connective::Or, Some(Truth::True), _) => ("mDisYL", left),
        (Connective::Or, _, Some(Truth::True)) => ("mDisYR", right),
        (Connective::Or, Some(Truth::False), _) => ("mDisNL", right),
        (Connective::Or, _, Some(Truth::False)) => ("mDisNR", left),
        (_, Some(_), Some(_)) => ("mUnk", left),
        _ => return None,
    };
    Some((rule, Rc::clone(kept)))
}

fn expire<'a>(
    formula: &Formula,
    anchor: Option<u64>,
    now: u64,
) -> Option<(&'static str, Rc<Term<'a>>)> {
    let (Form::Every(_, within, _) | Form::Until { within, .. }) = formula.form else {
        return None;
    };
    (anchor?.saturating_add(within?) < now).then_some(("mExpire", Term::verdict(at_end(formula)?)))
}

fn at_end(formula: &Formula) -> Option<bool> {
    match formula.form {
        Form::Modal(modality, ..) => Some(modality == Modality::Necessity),
        Form::Given(..) => Some(true),
        Form::Every(quantifier, ..) => Some(quantifier != Quantifier::Eventually),
        Form::Until { weak, .. } => Some(weak),
        Form::Here(_) | Form::Previously(_) | Form::Once(_) | Form::Since(..) => Some(false),
        _ => None,
    }
}

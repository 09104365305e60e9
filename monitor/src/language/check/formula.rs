//! Formulae: scopes, and the rules for recursion.

use super::expansion::BoundArgument;
use super::fields::Place;
use super::{Checked, Checker, fragment};
use crate::language::logic::{Atom, Expr, Form, Formula, Guard, Pattern, SiteId};
use crate::language::syntax::ast::{self, Connective, Extreme, Modality, Name, Quantifier};
use crate::language::syntax::{Fault, Span};

/// A fixpoint whose body is being checked.
pub(super) struct Recursion {
    pub(super) name: String,
    site: SiteId,
    /// The checker's `modalities` and `negated` at the `max` or `min`.
    modalities: usize,
    negated: bool,
}

impl Checker<'_> {
    pub(super) fn formula(&mut self, formula: &ast::Formula) -> Checked<Formula> {
        if let ast::Form::Atom(atom) = &formula.form
            && let Some((definition, body)) = self.named_formula(atom)
        {
            return self.expand(definition, atom, &atom.items, |checker| checker.formula(body));
        }
        let span = formula.span;
        let form = self.scoped(|checker| checker.form(&formula.form, span))?;
        let formula = Formula { form, span };
        if formula.is_past() {
            fragment::require_past(&formula, &self.symbols)?;
        }
        Ok(formula)
    }

    fn form(&mut self, form: &ast::Form, span: Span) -> Checked<Form> {
        Ok(match form {
            ast::Form::Const(value) => Form::Const(*value),
            ast::Form::Atom(atom) => match self.recursion(atom) {
                Some(index) => self.recur(index, atom)?,
                None => Form::Here(self.bare(&[atom], span)?),
            },
            ast::Form::Modal(modality, pattern, span, then) => {
                let site = self.new_site();
                let guard = Guard { site, pattern: self.pattern(pattern, site)?, span: *span };
                Form::Modal(*modality, guard, self.guarded(then)?)
            }
            ast::Form::Refer(name) => self.reference(name)?,
            ast::Form::Next(then) => {
                let pattern = Pattern::Atom(Atom { kind: None, items: Vec::new(), span });
                let span = Span { end: span.start + "next".len(), ..span };
                Form::Modal(
                    Modality::Possibility,
                    Guard { site: self.new_site(), pattern, span },
                    self.guarded(then)?,
                )
            }
            ast::Form::Not(inner) => Form::Not(self.negative(|checker| checker.boxed(inner))?),
            ast::Form::Junction(connective, operands) => {
                let operands = operands.iter().map(|operand| self.formula(operand));
                Form::Junction(*connective, operands.collect::<Checked<_>>()?)
            }
            ast::Form::Implies(premise, conclusion) => {
                self.implication(premise, conclusion, span)?
            }
            ast::Form::Fixpoint { extreme, name, parameters, body } => {
                self.fixpoint(*extreme, name, parameters, body)?
            }
            ast::Form::If(condition, then, otherwise) => Form::If(
                self.test(condition, Place::Formula)?,
                self.boxed(then)?,
                self.boxed(otherwise)?,
            ),
            ast::Form::Every(Quantifier::Never, within, inner) => Form::Every(
                Quantifier::Never,
                self.within(within.as_ref())?,
                self.negative(|checker| checker.boxed(inner))?,
            ),
            ast::Form::Every(quantifier, within, inner) => {
                Form::Every(*quantifier, self.within(within.as_ref())?, self.boxed(inner)?)
            }
            &ast::Form::Until { weak, ref within, ref hold, ref goal } => {
                let within = self.within(within.as_ref())?;
                Form::Until { weak, within, hold: self.boxed(hold)?, goal: self.boxed(goal)? }
            }
            ast::Form::Previously(inner) => Form::Previously(self.boxed(inner)?),
            ast::Form::Once(inner) => Form::Once(self.boxed(inner)?),
            ast::Form::Since(hold, start) => Form::Since(self.boxed(hold)?, self.boxed(start)?),
        })
    }

    pub(super) fn within(&mut self, duration: Option<&ast::Expr>) -> Checked<Option<u64>> {
        let Some(duration) = duration else { return Ok(None) };
        let argument = self.argument(duration, Place::Formula)?;
        let (is_duration, value) =
            (matches!(argument, BoundArgument::Duration(_)), argument.value()?);
        match value.expr {
            Expr::Const(constant)
                if is_duration && let Some(nanoseconds) = constant.get().as_int() =>
            {
                Ok(Some(nanoseconds))
            }
            Expr::Const(_) => Err(Fault::new(
                value.span,
                "expected a duration",
                "write a number and its unit together, as in `200ms`",
            )),
            _ => Err(Fault::new(
                value.span,
                "a deadline cannot depend on an event",
                "give a duration, a `let` or a parameter",
            )),
        }
    }

    fn boxed(&mut self, formula: &ast::Formula) -> Checked<Box<Formula>> {
        self.formula(formula).map(Box::new)
    }

    fn guarded(&mut self, formula: &ast::Formula) -> Checked<Box<Formula>> {
        self.modalities += 1;
        let checked = self.boxed(formula);
        self.modalities -= 1;
        checked
    }

    fn negative<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.negated ^= true;
        let checked = check(self);
        self.negated ^= true;
        checked
    }

    /// The conjunction of bare patterns.
    fn bare(&mut self, atoms: &[&ast::Atom], span: Span) -> Checked<Guard> {
        let site = self.new_site();
        let mut all =
            atoms.iter().map(|atom| self.atom(atom, site)).collect::<Checked<Vec<_>>>()?;
        let pattern =
            if all.len() == 1 { all.remove(0) } else { Pattern::Junction(Connective::And, all) };
        Ok(Guard { site, pattern, span })
    }

    /// `P and f -> g` becomes `P -> (f -> g)`, so that what `P` binds reaches `g`.
    fn implication(
        &mut self,
        premise: &ast::Formula,
        conclusion: &ast::Formula,
        span: Span,
    ) -> Checked<Form> {
        let conjuncts = match &premise.form {
            ast::Form::Junction(Connective::And, conjuncts) => conjuncts,
            _ => std::slice::from_ref(premise),
        };
        let (mut atoms, mut others) = (Vec::new(), Vec::new());
        for conjunct in conjuncts {
            match self.as_pattern(conjunct) {
                Some(atom) => atoms.push(atom),
                None => others.push(conjunct),
            }
        }
        let binds = |atom: &&ast::Atom| atom.items.iter().any(ast::Item::may_bind);
        if !others.is_empty() && !atoms.iter().any(binds) {
            return Ok(Form::Implies(
                self.negative(|checker| checker.boxed(premise))?,
                self.boxed(conclusion)?,
            ));
        }
        let guard = self.bare(&atoms, premise.span)?;
        if others.is_empty() {
            return Ok(Form::Given(guard, self.boxed(conclusion)?));
        }
        let others = self.negative(|checker| {
            others.iter().map(|other| checker.formula(other)).collect::<Checked<_>>()
        })?;
        let rest = Formula { form: Form::Junction(Connective::And, others), span: premise.span };
        Ok(Form::Given(
            guard,
            Formula { form: Form::Implies(rest.into(), self.boxed(conclusion)?), span }.into(),
        ))
    }

    fn as_pattern<'f>(&self, formula: &'f ast::Formula) -> Option<&'f ast::Atom> {
        match &formula.form {
            ast::Form::Atom(atom)
                if self.recursion(atom).is_none() && self.named_formula(atom).is_none() =>
            {
                Some(atom)
            }
            _ => None,
        }
    }

    pub(super) fn recursion(&self, atom: &ast::Atom) -> Option<usize> {
        let found = self.recursions.iter().rposition(|recursion| recursion.name == atom.name.text);
        found.filter(|&index| index >= self.frame.recursions)
    }

    fn fixpoint(
        &mut self,
        extreme: Extreme,
        name: &Name,
        parameters: &[(Name, ast::Expr)],
        body: &ast::Formula,
    ) -> Checked<Form> {
        let site = self.new_site();
        let values = parameters
            .iter()
            .map(|(_, value)| self.expr(value, Place::Formula))
            .collect::<Checked<Vec<_>>>()?;
        for ((parameter, _), value) in parameters.iter().zip(&values) {
            self.bind(site, parameter, value.ty, None);
        }
        let Self { modalities, negated, .. } = *self;
        self.recursions.push(Recursion { name: name.text.clone(), site, modalities, negated });
        let body = self.boxed(body)?;
        self.recursions.pop();
        Ok(Form::Fixpoint {
            site,
            extreme,
            initial: values.into_iter().map(|value| value.expr).collect(),
            body,
        })
    }

    fn recur(&mut self, index: usize, call: &ast::Atom) -> Checked<Form> {
        let &Recursion { ref name, site, modalities, negated } = &self.recursions[index];
        if modalities == self.modalities {
            let help = format!(
                "put it after a modality, as in `[any] {name}`, so that each round takes an event"
            );
            return Err(Fault::new(call.span, format!("`{name}` is not guarded"), help));
        }
        if negated != self.negated {
            let help =
                "a recursion variable cannot stand under `not` or `never`, nor to the left of `->`";
            return Err(Fault::new(call.span, format!("`{name}` is negated"), help));
        }
        let parameters = self.symbols.variables(site).to_vec();
        let names: Vec<_> =
            parameters.iter().map(|parameter| format!("${}", parameter.name)).collect();
        let usage =
            if names.is_empty() { name.clone() } else { format!("{name}({})", names.join(", ")) };
        let misuse =
            |message: String| Fault::new(call.span, message, format!("write it like `{usage}`"));
        if call.items.len() != parameters.len() {
            let plural = if parameters.len() == 1 { "" } else { "s" };
            return Err(misuse(format!(
                "`{name}` takes {} argument{plural}, not {}",
                parameters.len(),
                call.items.len()
            )));
        }
        let arguments = call.items.iter().zip(&parameters).map(|(item, parameter)| match item {
            ast::Item::Test(argument) => self.operand(argument, Place::Formula, &[parameter.ty]),
            ast::Item::Bind(..) => {
                Err(misuse("arguments are given by position, without `=`".to_owned()))
            }
        });
        Ok(Form::Recur(site, arguments.collect::<Checked<_>>()?))
    }
}

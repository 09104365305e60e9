//! `count`, `all`, `any` and `total`, and the names of other properties.

use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Escaped, Type, Verdict};
use crate::language::logic::{Aggregate, Expr, Measure, Read};
use crate::language::syntax::ast::{self, Term};
use crate::language::syntax::{Fault, Span};

impl Checker<'_> {
    pub(super) fn aggregate(
        &mut self,
        measure: Measure,
        arguments: &[ast::Expr],
        span: Span,
        place: Place<'_>,
    ) -> Checked<(Expr, Type)> {
        let name = measure.name();
        if !self.is_in_formula || matches!(place, Place::Formula | Place::Selector) {
            let help = format!("write it like `never census({name}(PROPERTY, violated) > 2)`");
            let message = format!("`{name}` can stand only in a pattern of the formula");
            return Err(Fault::new(span, message, help));
        }
        if self.is_scope && measure == Measure::Total {
            let help = "write `count`, which is over the threads of this region";
            return Err(Fault::new(span, "a scope keeps no totals", help));
        }
        let is_number = matches!(measure, Measure::Count | Measure::Total);
        let (property, verdict) = match arguments {
            [property] if is_number => (property, None),
            [property, verdict] => (property, Some(verdict)),
            _ => {
                let message = format!("`{name}` takes a property and a verdict");
                return Err(Fault::new(span, message, format!("write `{name}(NAME, violated)`")));
            }
        };
        let (text, at) = (self.word(property)?, property.span);
        self.require_property(&text, at)?;
        let verdict = verdict.map(|verdict| self.verdict(verdict)).transpose()?;
        let field = match verdict {
            Some(verdict) => format!("{name}({text}, {verdict})"),
            None => format!("{name}({text})"),
        };
        let read = Expr::Read(Read::Own(field.as_str().into()));
        if self.symbols.aggregates.iter().all(|known| known.field != field) {
            let aggregate = Aggregate { field, measure, property: text, verdict, span: at };
            self.symbols.aggregates.push(aggregate);
        }
        Ok((read, if is_number { Type::Int } else { Type::Bool }))
    }

    /// A name, with or without quotes.
    fn word(&mut self, expr: &ast::Expr) -> Checked<String> {
        if let Term::Field(name) = &expr.term {
            return Ok(name.clone());
        }
        let text = self.expr(expr, Place::Formula)?.literal().map(|text| Escaped(text).to_string());
        text.ok_or_else(|| Fault::new(expr.span, "expected a name", "it cannot depend on an event"))
    }

    fn verdict(&mut self, expr: &ast::Expr) -> Checked<Verdict> {
        let text = self.word(expr)?;
        Verdict::named(&text).ok_or_else(|| {
            let known: Vec<_> = Verdict::ALL.iter().map(|verdict| verdict.name()).collect();
            Fault::unknown(expr.span, format!("unknown verdict `{text}`"), &text, &known)
        })
    }

    pub(super) fn require_property(&self, name: &str, span: Span) -> Checked<()> {
        let known: Vec<_> = self.instances.iter().map(|instance| instance.name.as_str()).collect();
        let message = format!("no property `{name}` is checked");
        match name {
            _ if known.contains(&name) => Ok(()),
            _ if name.contains('.') => {
                Err(Fault::new(span, message, format!("add `block use {name}`")))
            }
            _ => Err(Fault::unknown(span, message, name, &known)),
        }
    }
}

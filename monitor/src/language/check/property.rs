//! A property's clauses.

use super::fields::Place;
use super::polarity::{Exception, each_pattern};
use super::references::{named_kinds, of_kinds};
use super::{Checked, Checker, fragment};
use crate::event::{NoticeKind, Type};
use crate::language::logic::{Atom, Definition, Expr, Form, Formula, Pattern};
use crate::language::modules::Instance;
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{self, Connective, Logic, Unit};

impl<'a> Checker<'a> {
    pub(super) fn property(&mut self, instance: &Instance<'a>) -> Checked<Definition> {
        let property = instance.property;
        // All the patterns that bind nothing share the first site.
        self.new_site();
        let exception = instance.usage.and_then(|usage| usage.except.as_ref());
        let exception = exception.map(|test| self.exception(test)).transpose()?;
        let with = self.selector(instance)?;
        let key = property.key.as_ref().map(|key| self.key(key)).transpose()?;
        let entry = property.entry.as_ref().map(|entry| self.filter(entry)).transpose()?;
        let sync = property.sync.as_ref();
        let sync = sync.map(|(sync, mode)| Ok((self.filter(sync)?, *mode))).transpose()?;
        let mut on: Vec<_> =
            property.on.iter().map(|pattern| self.filter(pattern)).collect::<Checked<_>>()?;
        self.is_in_formula = true;
        let mut formula = self.formula(&property.formula)?;
        if property.logic == Logic::Branching {
            fragment::require_safety(&formula)?;
        }
        each_pattern(&mut formula, false, &mut |pattern, is_against| {
            self.find_guards(pattern, is_against)
        });
        if let Some(exception) = exception {
            except(&exception, &mut formula, &mut on);
        }
        let on = self.seen(&formula, on);
        self.require_compatible_clauses(property)?;
        let target = instance.usage.map(|usage| &usage.target.name.text);
        self.symbols.secrets = self.secrets();
        Ok(Definition {
            sources: self.modules.sources.clone(),
            name: instance.name.clone(),
            description: property.description.clone(),
            claim: property.description.as_deref().map(|text| self.with_arguments(text)),
            is_from_library: self.modules.is_library(property.span),
            usage: instance.usage.map(|usage| usage.target.span),
            is_block: property.is_block || instance.usage.is_some_and(|usage| usage.is_block),
            module: target.filter(|&target| *target != instance.template).cloned(),
            with,
            unit: property.unit,
            key,
            key_span: property.key.as_ref().map(|key| key.span),
            entry,
            sync,
            on,
            logic: property.logic,
            formula,
            symbols: std::mem::take(&mut self.symbols),
            wording: std::mem::take(&mut self.expansion.wording),
        })
    }

    /// Gives the parameters their values, and joins the `with` of a `use` to the property's own.
    pub(super) fn selector(&mut self, instance: &Instance<'a>) -> Checked<Option<Expr>> {
        let added = instance.usage.and_then(|usage| usage.with.as_ref());
        let added = added.map(|with| self.test(with, Place::Selector)).transpose()?;
        self.instantiate(instance)?;
        let own = instance.property.with.as_ref();
        let own = own.map(|with| self.test(with, Place::Selector)).transpose()?;
        let both = added.into_iter().chain(own);
        Ok(both.reduce(|added, own| Expr::Junction(Connective::And, vec![added, own])))
    }

    fn exception(&mut self, test: &ast::Expr) -> Checked<Exception> {
        let mut checked = |path_is_to| {
            self.path_is_to = path_is_to;
            self.test(test, Place::Key)
        };
        Ok(Exception { test_of_to: checked(true)?, test: checked(false)?, span: test.span })
    }

    fn key(&mut self, key: &ast::Expr) -> Checked<Expr> {
        match self.operand(key, Place::Key, &[Type::Str, Type::Int, Type::Bool])? {
            Expr::Const(_) => {
                let help = "name a field, as in `per key path`, or write `per run`";
                Err(Fault::new(key.span, "this key is the same for every event", help))
            }
            key => Ok(key),
        }
    }

    /// Computes [`Definition::on`], adding the default for a scope and a pattern for each reference.
    fn seen(&mut self, formula: &Formula, mut on: Vec<Pattern>) -> Vec<Pattern> {
        if self.is_scope {
            let region = self.notice(NoticeKind::Region);
            if on.is_empty() {
                let kinds = named_kinds(formula, &[]).into_iter().chain([region]);
                on.push(of_kinds(kinds, formula.span));
            }
        }
        if self.views.is_empty() {
            return on;
        }
        let own = self.view(formula, on, None);
        std::iter::once(own).chain(self.views.drain(..)).collect()
    }

    /// Refuses clauses and kinds that make no sense together.
    fn require_compatible_clauses(&self, property: &ast::Property) -> Checked<()> {
        let has = |kind| self.symbols.notice(kind).is_some();
        let reads_verdicts = has(NoticeKind::Verdict) || has(NoticeKind::Census);
        let is_narrow = matches!(self.unit, Unit::Thread | Unit::Conn);
        let unit = self.unit.name();
        let (message, help) = match () {
            () if reads_verdicts && self.is_scope => (
                "a scope sees regions, and no `verdict` or `census`".to_owned(),
                "test the threads' results, as in `region(any(NAME, violated))`",
            ),
            () if reads_verdicts && is_narrow => (
                format!("a `per {unit}` property has no monitors below it"),
                "make it `per process`, `per tree` or `per run`",
            ),
            () if self.is_scope && (is_narrow || self.unit == Unit::Key) => (
                format!("a scope is over the threads of processes, so it cannot be `per {unit}`"),
                "make it `per process`, `per tree` or `per run`",
            ),
            () if has(NoticeKind::Region) && !self.is_scope => (
                "this property has no regions".to_owned(),
                "say what divides them, as in `sync return(function == \"lock\")`",
            ),
            () if has(NoticeKind::Sync) && self.unit != Unit::Thread => (
                "only a `per thread` property sees `sync`".to_owned(),
                "the scope itself sees `region`",
            ),
            () if self.unit == Unit::Key && !self.symbols.needles.is_empty() => (
                "a stream's bytes can belong to several keys".to_owned(),
                "test `data`, or make the property `per run`",
            ),
            () => return Ok(()),
        };
        Err(Fault::new(property.formula.span, message, help))
    }
}

/// A recursion ends at an event that it has no case for, so there the excepted events are hidden instead.
fn except(exception: &Exception, formula: &mut Formula, on: &mut Vec<Pattern>) {
    if !formula.walk().any(|part| matches!(part.form, Form::Fixpoint { .. })) {
        return each_pattern(formula, false, &mut |pattern, is_against| {
            exception.apply(pattern, is_against)
        });
    }
    if on.is_empty() {
        on.push(Pattern::Atom(Atom { kind: None, items: Vec::new(), span: exception.span }));
    }
    for pattern in on {
        exception.exclude(pattern);
    }
}

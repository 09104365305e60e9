//! `@name`: another property's formula, over the events that that property would see.

use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Kind, NoticeKind};
use crate::language::logic::{Atom, Expr, Form, Formula, Item, KindId, Pattern, Read};
use crate::language::syntax::ast::{Connective, Name, Unit};
use crate::language::syntax::{Fault, Span};

/// The most references in a property. A `u64` records which of them see an event, and one of its bits is
/// for the property itself.
const LIMIT: usize = 63;

impl Checker<'_> {
    pub(super) fn reference(&mut self, Name { text: name, span }: &Name) -> Checked<Form> {
        self.require_property(name, *span)?;
        let refuse = |message: String, help: &str| Err(Fault::new(*span, message, help));
        let found = self.instances.iter().find(|instance| instance.name == *name);
        let Some(instance) = found else { return Ok(Form::Const(false)) };
        let property = instance.property;
        if let Some(start) = self.referrers.iter().position(|referrer| referrer == name) {
            let cycle = self.referrers[start..].join(" -> ");
            let help =
                "a property can build only on those below it; recursion is written `max X. ...`";
            return refuse(format!("these properties form a cycle: {cycle} -> {name}"), help);
        }
        let is_plain = property.entry.is_none() && property.sync.is_none();
        if !is_plain || property.unit != Unit::Process && property.unit != self.unit {
            let help =
                "a reference runs over this property's events; match its `verdict` event instead";
            return refuse(format!("`{name}` divides its events in another way"), help);
        }

        self.referrers.push(name.clone());
        let checked = self.in_isolation(|checker| {
            checker.is_in_formula = false;
            let with = checker.selector(instance)?;
            let on = property.on.iter().map(|pattern| checker.filter(pattern));
            let on = on.collect::<Checked<Vec<_>>>()?;
            checker.is_in_formula = true;
            Ok((checker.formula(&property.formula)?, on, with))
        });
        self.referrers.pop();
        let (formula, on, with) = checked?;
        if formula.walk().any(Formula::is_past) {
            let help = "write it as a `formula`, which shares this property's past";
            return refuse(
                format!("`{name}` has a past operator, but a fresh run has no past"),
                help,
            );
        }

        let known = self.symbols.references.iter().position(|known| known == name);
        let index = known.unwrap_or(self.views.len());
        if known.is_none() {
            self.symbols.references.push(name.clone());
            self.views.push(self.view(&formula, on, with));
        }
        if index >= LIMIT {
            return refuse(format!("a property can refer to {LIMIT} others"), "split it");
        }
        Ok(Form::Refer(index + 1, formula.into()))
    }

    /// One pattern for the events that a property with these clauses sees.
    pub(super) fn view(&self, formula: &Formula, on: Vec<Pattern>, with: Option<Expr>) -> Pattern {
        let is_hidden = |kind: &KindId| self.declared_kinds().any(|own| own == *kind);
        let basic = Kind::ALL.iter().filter(|kind| kind.is_default()).map(|&kind| kind.into());
        let implied = basic.filter(|kind| !is_hidden(kind)).chain(self.implied_census(formula));
        let mut all = vec![of_kinds(implied.chain(named_kinds(formula, &on)), formula.span)];
        all.extend((!on.is_empty()).then_some(Pattern::Junction(Connective::Or, on)));
        all.extend(with.map(|with| {
            Pattern::Atom(Atom { kind: None, items: vec![Item::Test(with)], span: formula.span })
        }));
        Pattern::Junction(Connective::And, all)
    }

    /// The built-in kinds whose names a declaration has taken.
    pub(super) fn declared_kinds(&self) -> impl Iterator<Item = KindId> {
        let named = self.declared.iter().filter_map(|kind| Kind::named(&kind.name));
        named.filter(|kind| kind.is_original()).map(Into::into)
    }

    /// The kind `census`, if `formula` has an aggregate. An aggregate changes with a `census`, so the
    /// property sees that kind without naming it.
    fn implied_census(&self, formula: &Formula) -> Option<KindId> {
        let is_aggregate = |expr: &Expr| {
            let mut fields = self.symbols.aggregates.iter().map(|aggregate| &*aggregate.field);
            matches!(expr, Expr::Read(Read::Own(name)) if fields.any(|field| field == &**name))
        };
        let mut exprs = formula.walk().flat_map(Formula::exprs);
        let census = self.symbols.notice(NoticeKind::Census);
        census.filter(|_| exprs.any(|expr| expr.any(&mut |part| is_aggregate(part))))
    }

    /// Whether `place` is inside a `verdict` or `census` pattern.
    pub(super) fn is_verdict_or_census(&self, place: Place<'_>) -> bool {
        let is_own = |name: &str| self.declared.iter().any(|kind| kind.name == name);
        matches!(place, Place::Declared(kind) if !is_own(&kind.name) && kind.type_of("verdict").is_some())
    }
}

pub(super) fn named_kinds(formula: &Formula, on: &[Pattern]) -> Vec<KindId> {
    let patterns = formula.walk().filter_map(Formula::guard).map(|guard| &guard.pattern);
    patterns.chain(on).flat_map(Pattern::atoms).filter_map(|atom| atom.kind).collect()
}

pub(super) fn of_kinds(kinds: impl Iterator<Item = KindId>, span: Span) -> Pattern {
    let mut kinds: Vec<_> = kinds.collect();
    kinds.sort_unstable_by_key(|kind| kind.0);
    kinds.dedup();
    let atom = |kind| Pattern::Atom(Atom { kind: Some(kind), items: Vec::new(), span });
    Pattern::Junction(Connective::Or, kinds.into_iter().map(atom).collect())
}

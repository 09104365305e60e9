//! Which properties build on which: by reading their verdicts, or as a scope over their threads.

use crate::event::{Escaped, NoticeKind};
use crate::language::logic::{Atom, Definition, Expr, Formula, Item, Pattern, Read};
use crate::language::syntax::ast::{Relation, Unit};
use crate::language::syntax::{Fault, NESTING_LIMIT, Span};

/// A property's place in the hierarchy.
#[derive(Clone, Default)]
pub(crate) struct Rank {
    /// The indices of the properties whose verdicts it reads, or of a scope's per-thread properties.
    pub(crate) below: Vec<usize>,
    /// Greater than the layer of every property in `below`.
    pub(crate) layer: usize,
    pub(crate) is_published: bool,
    /// False for a building block that only runs inside other properties' monitors.
    pub(crate) runs: bool,
}

pub(crate) fn rank(definitions: &[Definition]) -> Result<Vec<Rank>, Fault> {
    let position = |name: &str| definitions.iter().position(|other| other.name == name);
    let mut ranks = vec![Rank::default(); definitions.len()];
    let mut is_inside = vec![false; definitions.len()];
    for (index, definition) in definitions.iter().enumerate() {
        for (name, span) in named(definition) {
            let Some(other) = position(&name) else { continue };
            require_within(&definitions[other], definition, span)?;
            ranks[index].below.push(other);
            ranks[other].is_published |= definition.sync.is_none();
            is_inside[other] = true;
        }
        let referred = definition.symbols.references.iter().filter_map(|name| position(name));
        referred.for_each(|other| is_inside[other] = true);
    }
    for (index, rank) in ranks.iter_mut().enumerate() {
        rank.runs = rank.is_published || !(definitions[index].is_block && is_inside[index]);
    }
    for (index, definition) in definitions.iter().enumerate() {
        if (ranks[index].runs || definition.with.is_some()) && reads_all_verdicts(definition) {
            subscribe_to_all(index, definitions, &mut ranks)?;
        }
        ranks[index].below.sort_unstable();
        ranks[index].below.dedup();
    }
    for index in 0..ranks.len() {
        // A `with` that selects nothing is a mistake, which shows only if the property has its own
        // monitors.
        ranks[index].runs |= definitions[index].with.is_some();
        assign_layer(&mut vec![index], definitions, &mut ranks)?;
    }
    Ok(ranks)
}

fn subscribe_to_all(
    index: usize,
    definitions: &[Definition],
    ranks: &mut [Rank],
) -> Result<(), Fault> {
    let definition = &definitions[index];
    for (other, base) in definitions.iter().enumerate() {
        if ranks[other].runs && !base.reads_verdicts() && contains(definition.unit, base.unit) {
            ranks[index].below.push(other);
            ranks[other].is_published = true;
        }
    }
    if ranks[index].below.is_empty() {
        let help = "add a property whose verdicts it can read, and make this one `per run`";
        let message = format!("no property lies below `{}`", definition.name);
        return Err(Fault::new(definition.formula.span, message, help));
    }
    Ok(())
}

/// Computes the layer of the last property on `path`, and refuses a cycle.
fn assign_layer(
    path: &mut Vec<usize>,
    definitions: &[Definition],
    ranks: &mut [Rank],
) -> Result<(), Fault> {
    let index = path[path.len() - 1];
    let span = definitions[index].formula.span;
    if ranks[index].layer > 0 {
        return Ok(());
    }
    let mut layer = 0;
    for other in ranks[index].below.clone() {
        if let Some(start) = path.iter().position(|&above| above == other) {
            let names = path[start..].iter().chain([&other]);
            let names: Vec<_> = names.map(|&index| definitions[index].name.as_str()).collect();
            let message = format!("these properties form a cycle: {}", names.join(" -> "));
            return Err(Fault::new(span, message, "a property can build only on those below it"));
        }
        if path.len() + ranks[other].layer > NESTING_LIMIT {
            let message = format!("this hierarchy has more than {NESTING_LIMIT} layers");
            return Err(Fault::new(span, message, "flatten it"));
        }
        path.push(other);
        assign_layer(path, definitions, ranks)?;
        path.pop();
        layer = layer.max(ranks[other].layer + 1);
    }
    ranks[index].layer = layer;
    Ok(())
}

/// Whether each monitor of the unit `inner` lies within one of `outer`.
fn contains(outer: Unit, inner: Unit) -> bool {
    matches!(outer, Unit::Run | Unit::Key)
        || matches!(inner, Unit::Process | Unit::Thread | Unit::Conn)
}

fn require_within(inner: &Definition, outer: &Definition, span: Span) -> Result<(), Fault> {
    let (name, unit) = (&inner.name, inner.unit.name());
    let (message, help) = match outer.sync {
        Some(_) if inner.unit != Unit::Thread => (
            format!("a scope is over threads, but `{name}` is `per {unit}`"),
            "make that one `per thread`",
        ),
        Some(_) if !inner.symbols.needles.is_empty() => (
            format!("`{name}` reads a stream, whose bytes can lie in several regions"),
            "test `data` there",
        ),
        None if !contains(outer.unit, inner.unit) => (
            format!("`{name}` is `per {unit}`, which is not within a {}", outer.unit.name()),
            "make this property `per run`",
        ),
        _ => return Ok(()),
    };
    Err(Fault::new(span, message, help))
}

/// The properties that `definition` names in its aggregates and in its tests of `property`.
pub(crate) fn named(definition: &Definition) -> Vec<(String, Span)> {
    let aggregates = definition.symbols.aggregates.iter();
    let mut all: Vec<_> = aggregates.map(|own| (own.property.clone(), own.span)).collect();
    for atom in definition.atoms().filter(|atom| is_verdict_or_census(definition, atom)) {
        for expr in atom.exprs() {
            expr.any(&mut |part| {
                all.extend(names(part).into_iter().flatten().map(|name| (name, atom.span)));
                false
            });
        }
    }
    all
}

/// Whether `definition` has a `verdict` or `census` pattern that can match a property it does not name.
fn reads_all_verdicts(definition: &Definition) -> bool {
    let is_open = |atom: &Atom| {
        is_verdict_or_census(definition, atom) && !atom.items.iter().any(restricts_property)
    };
    let is_aggregate_census = |atom: &Atom| {
        atom.kind == definition.symbols.notice(NoticeKind::Census)
            && !definition.symbols.aggregates.is_empty()
    };
    let guards = definition.formula.walk().filter_map(Formula::guard);
    let mut atoms = guards.flat_map(|guard| guard.pattern.atoms());
    let mut filters = definition.on.iter().flat_map(Pattern::atoms);
    let passes =
        definition.on.is_empty() || filters.any(|atom| is_open(atom) || atom.kind.is_none());
    definition.reads_verdicts()
        && (named(definition).is_empty()
            || passes && atoms.any(|atom| is_open(atom) && !is_aggregate_census(atom)))
}

/// Whether a pattern of `definition` can match a verdict of `property`.
pub(crate) fn may_read(definition: &Definition, property: &str) -> bool {
    let admits = |item: &Item| match item {
        Item::Test(test) => names(test).is_none_or(|all| all.iter().any(|name| name == property)),
        _ => true,
    };
    definition
        .atoms()
        .any(|atom| is_verdict_or_census(definition, atom) && atom.items.iter().all(admits))
}

fn is_verdict_or_census(definition: &Definition, atom: &Atom) -> bool {
    let kinds = [NoticeKind::Verdict, NoticeKind::Census];
    atom.kind.is_some() && kinds.iter().any(|&kind| definition.symbols.notice(kind) == atom.kind)
}

fn restricts_property(item: &Item) -> bool {
    matches!(item, Item::Test(test) if names(test).is_some())
}

/// The only properties whose verdicts can pass `test`, or `None` if `test` does not restrict them.
fn names(test: &Expr) -> Option<Vec<String>> {
    let is_property =
        |expr: &Expr| matches!(expr, Expr::Read(Read::Own(name)) if &**name == "property");
    let literal = |expr: &Expr| match expr {
        Expr::Const(value) => value.get().as_bytes().map(|name| Escaped(name).to_string()),
        _ => None,
    };
    match test {
        Expr::Relation(Relation::Equal, left, right) if is_property(left) => {
            Some(vec![literal(right)?])
        }
        Expr::Relation(Relation::Equal, left, right) if is_property(right) => {
            Some(vec![literal(left)?])
        }
        Expr::In(subject, options) if is_property(subject) => options.iter().map(literal).collect(),
        _ => None,
    }
}

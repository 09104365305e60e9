//! Finds likely mistakes in a property, and says what it can conclude.

mod memory;
mod monitorability;
mod reach;
mod silent;

pub use monitorability::Monitorability;
pub(crate) use monitorability::monitorability;
pub use reach::{Conclusions, When};

use crate::compiler::letters::Alphabet;
use crate::compiler::program::Visibility;
use crate::event::{Field, Kind};
use crate::language::logic::{Atom, Definition, Expr, Form, Formula, Read};
use crate::language::syntax::ast::{Extreme, Logic, Quantifier};
use crate::language::syntax::{Diagnostic, Fault};
use crate::runtime::compiled::CompiledProperty;

pub(crate) fn conclusions(definition: &Definition, visibility: &[Visibility]) -> Conclusions {
    reach::conclusions(&Alphabet::new(definition, visibility))
}

pub(crate) fn warnings(compiled: &CompiledProperty) -> Vec<Diagnostic> {
    let (definition, visibility) = (&compiled.definition, &compiled.program.visibility);
    let alphabet = Alphabet::new(definition, visibility);
    let constant =
        constant(definition, reach::conclusions(&alphabet)).or_else(|| constant_decide(compiled));
    let lints = [
        ("constant", constant.into_iter().collect()),
        ("unseen_kind", unseen_kinds(definition, visibility)),
        ("unseen_kind", keyless_kinds(definition)),
        ("about_the_end", about_the_end(compiled).into_iter().collect()),
        ("mixed_fixpoints", mixed_fixpoints(&definition.formula, None, false)),
        ("shadowing", shadowing(definition)),
        ("unbounded_state", memory::unbounded(&alphabet)),
        ("unbounded_state", memory::endless_keys(definition).into_iter().collect()),
        ("unmonitorable", monitorability::warnings(compiled)),
        ("silent_end", silent::silent_ends(&alphabet)),
    ];
    let coded = lints
        .into_iter()
        .flat_map(|(code, faults)| faults.into_iter().map(move |fault| (code, fault)));
    // In the library, these two are intended, and a user could not act on them.
    let of_formula = coded.filter(|&(code, _)| {
        !matches!(code, "unbounded_state" | "silent_end") || !definition.is_from_library
    });
    let all = definition.symbols.warnings.iter().cloned().chain(of_formula);
    all.map(|(code, fault)| fault.warning(&definition.sources, code)).collect()
}

fn constant(
    definition: &Definition,
    Conclusions { violated, satisfied }: Conclusions,
) -> Option<Fault> {
    let message = match (violated, satisfied) {
        (When::AtOnce, _) => "this formula is constant: it is violated before any event",
        (_, When::AtOnce) => "this formula is constant: it is satisfied before any event",
        (When::Never, When::Never) => "this formula can never reach a verdict",
        (When::Never, When::AtEnd) => {
            "this formula is constant: it can never be violated, and reaches no verdict while the process runs"
        }
        (When::AtEnd, When::Never) if definition.logic != Logic::Branching => {
            "this formula is constant: it can never be satisfied, and reaches no verdict while the process runs"
        }
        (When::Never, _) => "this formula is constant: it can never be violated",
        (_, When::Never) if definition.logic != Logic::Branching => {
            "this formula is constant: it can never be satisfied"
        }
        _ => return None,
    };
    let help = "its verdict does not depend on what the program does; check its patterns, and the `on` clause";
    Some(Fault::new(definition.formula.span, message, help))
}

fn constant_decide(compiled: &CompiledProperty) -> Option<Fault> {
    let holds = compiled.synthesised.as_ref()?.moore.verdict(0)?;
    let verdict = if holds { "satisfied" } else { "violated" };
    Some(Fault::new(
        compiled.definition.formula.span,
        format!("this formula is constant: every endless trace has it {verdict}"),
        "`decide` takes the trace never to end; write `check` for a formula that is about its end",
    ))
}

fn about_the_end(compiled: &CompiledProperty) -> Option<Fault> {
    let moore = &compiled.synthesised.as_ref()?.moore;
    let holds = moore.overruled().filter(|_| moore.verdict(0).is_none())?;
    let (verdict, other) = if holds { ("satisfied", "violate") } else { ("violated", "satisfy") };
    Some(Fault::new(
        compiled.definition.formula.span,
        format!("this can be {verdict} while the end of the trace could still {other} it"),
        "`decide` takes the trace never to end; write `check` for a formula that is about its end",
    ))
}

/// Warns of each pattern whose kind lacks a field that the key needs.
fn keyless_kinds(definition: &Definition) -> Vec<Fault> {
    let lacks = |kind: Kind, read: &Read| match read {
        Read::Field(field) => !kind.fields().contains(field) && !Field::STAMP.contains(field),
        Read::Data | Read::Seen | Read::Len => !matches!(kind, Kind::Send | Kind::Recv),
        Read::Own(_) => !matches!(kind, Kind::Call | Kind::Return),
        Read::Flag(_) | Read::OwnFlag(_) | Read::Identity(_) => false,
    };
    // A test has a value even where its operands have none.
    let needs_what_it_lacks = |kind, key: &Expr| {
        let is_test = matches!(
            key,
            Expr::Not(_)
                | Expr::Junction(..)
                | Expr::Relation(..)
                | Expr::In(..)
                | Expr::Matches(..)
        );
        !is_test && key.any(&mut |part| matches!(part, Expr::Read(read) if lacks(kind, read)))
    };
    let is_declared = definition.symbols.declared_use.is_some();
    let fault = |atom: &Atom| {
        let (kind, key) = (atom.kind?.built_in()?, definition.key.as_ref()?);
        (!is_declared && needs_what_it_lacks(kind, key)).then(|| {
            let message = format!("this never matches, since `{}` has no such key", kind.name());
            Fault::new(atom.span, message, "make the property `per run`, and bind the value")
        })
    };
    let guards = definition.formula.walk().filter_map(Formula::guard);
    guards.flat_map(|guard| guard.pattern.atoms()).filter_map(fault).collect()
}

fn unseen_kinds(definition: &Definition, visibility: &[Visibility]) -> Vec<Fault> {
    let atoms = definition
        .formula
        .walk()
        .filter_map(Formula::guard)
        .flat_map(|guard| guard.pattern.atoms());
    let unseen = atoms.filter_map(|atom| {
        Some((atom.span, atom.kind.filter(|kind| visibility[kind.0] == Visibility::None)?))
    });
    unseen
        .map(|(span, kind)| {
            let name = definition.symbols.kind_name(kind);
            if definition.unit_lacks(kind) {
                let message = format!("this never matches, since a connection has no `{name}`");
                return Fault::new(span, message, "check it in a property that is `per process`");
            }
            Fault::new(
                span,
                format!("this never matches, since `on` hides `{name}`"),
                format!("add `{name}` to the `on` clause"),
            )
        })
        .collect()
}

/// Warns of `max` and `min` nested in each other. `outer` says whether the closest enclosing fixpoint is
/// a `max`, once negations are applied.
fn mixed_fixpoints(formula: &Formula, outer: Option<bool>, negated: bool) -> Vec<Fault> {
    let mut inner = outer;
    if let Form::Fixpoint { extreme, .. } = formula.form {
        inner = Some((extreme == Extreme::Max) != negated);
        if outer.is_some_and(|outer| Some(outer) != inner) {
            let help = "no finite trace tells `max` from `min`, so this may stay undecided until the process ends; \
                        use one kind, or a deadline";
            return vec![Fault::new(
                formula.span,
                "mixed fixpoints: `max` and `min` are nested in each other",
                help,
            )];
        }
    }
    let flips = |index| match formula.form {
        Form::Not(_) | Form::Every(Quantifier::Never, ..) => true,
        Form::Implies(..) => index == 0,
        _ => false,
    };
    let operands = formula.operands().into_iter().enumerate();
    operands
        .flat_map(|(index, operand)| mixed_fixpoints(operand, inner, negated != flips(index)))
        .collect()
}

fn shadowing(definition: &Definition) -> Vec<Fault> {
    let shadows =
        definition.symbols.sites.iter().flatten().filter(|variable| variable.shadows.is_some());
    shadows
        .map(|variable| {
            let name = &variable.name;
            let help = format!("this binds a new variable and compares nothing; write `== ${name}` to compare, or use another name");
            Fault::new(variable.span, format!("`${name}` shadows an earlier `${name}`"), help)
        })
        .collect()
}

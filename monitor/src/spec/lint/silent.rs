//! Recursive formulae that one unexpected event satisfies for good.

use crate::compiler::letters::{Alphabet, Letter, first_guards, join};
use crate::event::Kind;
use crate::language::logic::{Form, Formula, Guard};
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{Connective, Modality, Quantifier};

pub(super) fn silent_ends(alphabet: &Alphabet<'_>) -> Vec<Fault> {
    let mut faults = Vec::new();
    search(alphabet, &alphabet.definition.formula, true, &mut faults);
    faults
}

/// Finds silent ends in `formula`. `good` is the value of `formula` that would satisfy the property.
fn search(alphabet: &Alphabet<'_>, formula: &Formula, good: bool, faults: &mut Vec<Fault>) {
    if let Form::Fixpoint { body, .. } = &formula.form
        && let Some(fault) = in_loop(alphabet, body, good)
    {
        return faults.push(fault);
    }
    // `[send] max X. ...` also ends silently if the first event is not a send.
    if let Form::Modal(..) = formula.form
        && std::ptr::eq(formula, &raw const alphabet.definition.formula)
        && formula.walk().any(|inner| matches!(inner.form, Form::Recur(..)))
        && let Some(fault) = at_step(alphabet, formula, good, true)
    {
        return faults.push(fault);
    }
    for (index, operand) in formula.operands().into_iter().enumerate() {
        let flips = matches!(
            (&formula.form, index),
            (Form::Not(_) | Form::Every(Quantifier::Never, ..) | Form::Implies(..), 0)
        );
        search(alphabet, operand, good != flips, faults);
    }
}

/// Checks each point at which the fixpoint with this body waits on its way to recurring.
fn in_loop(alphabet: &Alphabet<'_>, body: &Formula, good: bool) -> Option<Fault> {
    let mut steps = vec![body];
    let mut pending = vec![body];
    while let Some(formula) = pending.pop() {
        match &formula.form {
            Form::Modal(_, _, then) => {
                steps.push(then);
                pending.push(then);
            }
            Form::Junction(..) | Form::If(..) | Form::Given(..) => {
                pending.extend(formula.operands())
            }
            _ => {}
        }
    }
    let recurs = |step: &&Formula| step.walk().any(|inner| matches!(inner.form, Form::Recur(..)));
    let alternatives = |step| match step {
        &Formula { form: Form::If(_, ref then, ref otherwise), .. } => vec![&**then, &**otherwise],
        _ => vec![step],
    };
    steps
        .into_iter()
        .flat_map(alternatives)
        .filter(recurs)
        .find_map(|step| at_step(alphabet, step, good, false))
}

fn at_step(alphabet: &Alphabet<'_>, step: &Formula, good: bool, is_first: bool) -> Option<Fault> {
    let definition = alphabet.definition;
    let mut guards = Vec::new();
    first_guards(step, &mut guards);
    // A process has one `init`, which comes first, and nothing follows its `exit`.
    let can_come = |kind| match kind {
        Some(Kind::Exit) => false,
        kind if is_first && definition.on.is_empty() => kind == Some(Kind::Init),
        _ => true,
    };
    let mut kinds = Vec::new();
    alphabet.each(step, |letter| {
        let unexpected = can_come(letter.kind.built_in())
            && !guards.iter().any(|guard| letter.is_mentioned_by(guard));
        if unexpected && settles(step, letter) == Some(good) && !kinds.contains(&letter.kind) {
            kinds.push(letter.kind);
        }
    });
    let starts_with_init = |guard: &Guard| {
        guard.pattern.atoms().iter().any(|atom| atom.kind == Some(Kind::Init.into()))
    };
    if definition.formula.guard().is_some_and(starts_with_init) && !is_first {
        kinds.retain(|kind| kind.built_in() != Some(Kind::Init));
    }
    let names: Vec<_> =
        kinds.iter().map(|&kind| format!("`{}`", definition.symbols.kind_name(kind))).collect();
    let message = format!(
        "one unexpected event ({}) silently satisfies this, and nothing after it is checked",
        names.join(", ")
    );
    let help = "hide such events with `on`, add a case for them such as `[not (send or recv)] X`, or use `always`";
    (!names.is_empty()).then(|| Fault::new(step.span, message, help))
}

/// The value that `formula` takes on `letter` alone, if that is certain.
fn settles(formula: &Formula, letter: &Letter<'_>) -> Option<bool> {
    let missed = |guard, otherwise| (letter.matches(guard) == Some(false)).then_some(otherwise);
    match &formula.form {
        Form::Const(value) => Some(*value),
        Form::Here(guard) => letter.matches(guard),
        Form::Given(guard, _) => missed(guard, true),
        Form::Modal(modality, guard, _) => missed(guard, *modality == Modality::Necessity),
        Form::Not(inner) => settles(inner, letter).map(|value| !value),
        Form::Junction(connective, all) => {
            join(*connective, all.iter().map(|inner| settles(inner, letter)))
        }
        Form::Implies(premise, conclusion) => join(
            Connective::Or,
            [settles(premise, letter).map(|value| !value), settles(conclusion, letter)].into_iter(),
        ),
        Form::If(_, then, otherwise) => {
            settles(then, letter).filter(|&value| settles(otherwise, letter) == Some(value))
        }
        _ => None,
    }
}

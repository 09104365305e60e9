//! The parts of the language that allow only some of its forms.

use super::Checked;
use crate::language::logic::{Form, Formula, Symbols};
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{Connective, Extreme, Modality, Quantifier};

/// Requires `formula` to be in sHML, as `monitor` does. `always f` and `never P` are shorthands for sHML
/// formulae.
pub(super) fn require_safety(formula: &Formula) -> Checked<()> {
    let refused = match &formula.form {
        Form::Every(Quantifier::Never, None, inner) if matches!(inner.form, Form::Here(_)) => {
            return Ok(());
        }
        Form::Const(_)
        | Form::Modal(Modality::Necessity, ..)
        | Form::Junction(Connective::And, _)
        | Form::Fixpoint { extreme: Extreme::Max, .. }
        | Form::Recur(..)
        | Form::If(..)
        | Form::Every(Quantifier::Always, None, _) => {
            return formula.operands().into_iter().try_for_each(require_safety);
        }
        Form::Here(_) | Form::Modal(..) => "a possibility",
        Form::Junction(..) => "`or`",
        Form::Refer(..) => "a reference",
        Form::Fixpoint { .. } => "`min`",
        Form::Given(..) | Form::Implies(..) => "`->`",
        Form::Not(_) => "`not`",
        Form::Every(_, Some(_), _) => "a deadline",
        Form::Every(Quantifier::Never, ..) => "`never` before anything but a pattern",
        Form::Every(..) => "`eventually`",
        Form::Until { weak: true, .. } => "`unless`",
        Form::Until { .. } => "`until`",
        Form::Previously(_) | Form::Once(_) | Form::Since(..) => "a past operator",
    };
    let help = "sHML has `tt`, `ff`, `[P] f`, `and`, `max`, `if`, `always` and `never P`; write `check` for the rest";
    Err(Fault::new(
        formula.span,
        format!("`monitor` accepts only sHML, and {refused} is not in it"),
        help,
    ))
}

/// The operands of the past operator `formula` must be decided by the events so far.
pub(super) fn require_past(formula: &Formula, symbols: &Symbols) -> Checked<()> {
    for inner in formula.walk() {
        match &inner.form {
            Form::Given(guard, then) => {
                if let Some(&var) = then.free_vars().iter().find(|var| var.site == guard.site) {
                    let variable = symbols.variable(var);
                    let message = format!(
                        "`${}` cannot leave its pattern inside a past operator",
                        variable.name
                    );
                    return Err(Fault::new(
                        variable.span,
                        message,
                        "bind it outside the past operator",
                    ));
                }
            }
            Form::Const(_)
            | Form::Here(_)
            | Form::Implies(..)
            | Form::Not(_)
            | Form::Junction(..) => {}
            _ if inner.is_past() => {}
            _ => {
                let help = "past operators take patterns, `not`, `and`, `or`, `->` and other past operators";
                return Err(Fault::new(
                    inner.span,
                    "this cannot stand inside a past operator",
                    help,
                ));
            }
        }
    }
    Ok(())
}

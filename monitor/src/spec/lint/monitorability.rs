//! Whether a verdict stays possible after every prefix, if the trace never ends.

use std::fmt;

use crate::compiler::letters::Alphabet;
use crate::compiler::synthesis::{self, Refusal, synthesise};
use crate::language::logic::{Form, Formula};
use crate::language::syntax::{Fault, Span};
use crate::runtime::compiled::CompiledProperty;

/// Whether a property can always still reach a verdict without its trace ending.
///
/// A hierarchy counts as monitorable when each of its properties is. It displays as a clause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Monitorability {
    /// A verdict stays possible after every prefix.
    Monitorable {
        /// The size of its own minimal monitor.
        states: usize,
    },
    /// After some prefix, the property's own monitor can reach no verdict.
    Unmonitorable,
    /// A property that this one builds on is not monitorable.
    UnmonitorablePart,
    /// Synthesis has run out of its budget.
    OutOfBudget,
    /// It has data, deadlines or past operators, which synthesis does not take.
    Unknown,
}

impl fmt::Display for Monitorability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Monitorable { states: 1 } => "monitorable, with 1 state",
            Self::Monitorable { states } => return write!(f, "monitorable, with {states} states"),
            Self::Unmonitorable => "not monitorable: it can come to wait for the end of its trace",
            Self::UnmonitorablePart => {
                "not monitorable: a property that it builds on can come to wait for the end of its trace"
            }
            Self::OutOfBudget => "perhaps monitorable: synthesis has run out of its budget",
            Self::Unknown => "perhaps monitorable: synthesis does not take such a formula",
        })
    }
}

pub(crate) fn monitorability(compiled: &CompiledProperty) -> Monitorability {
    let own = of_formula(compiled, 0, &compiled.definition.formula);
    let (mut all, mut parts) = (vec![compiled], Vec::new());
    for index in 0.. {
        let Some(&next) = all.get(index) else { break };
        parts.extend(references(next).into_iter().map(|(.., found)| found));
        for part in &next.below {
            if !all.iter().any(|&known| std::ptr::eq(known, &raw const **part)) {
                all.push(part);
                parts.push(of_formula(part, 0, &part.definition.formula));
            }
        }
    }
    match own {
        Monitorability::Unmonitorable => own,
        _ if parts.contains(&Monitorability::Unmonitorable) => Monitorability::UnmonitorablePart,
        Monitorability::Monitorable { .. } => {
            let is_open =
                |part: &Monitorability| !matches!(part, Monitorability::Monitorable { .. });
            parts.into_iter().find(is_open).unwrap_or(own)
        }
        _ => own,
    }
}

/// Warns of a `decide` or a reference that is not monitorable. Only these rely on monitorability, since
/// any other formula is judged when its trace ends.
pub(super) fn warnings(compiled: &CompiledProperty) -> Vec<Fault> {
    let help = "bound it with `within`, or make sure that the process ends";
    let own = compiled.synthesised.iter().filter(|own| !own.moore.is_monitorable()).map(|_| {
        let message = "this is not monitorable: after some prefix no event can bring a verdict";
        Fault::new(compiled.definition.formula.span, message, help)
    });
    let referred = references(compiled).into_iter();
    let referred = referred.filter(|&(.., found)| found == Monitorability::Unmonitorable);
    own.chain(referred.map(|(name, span, _)| {
        let message =
            format!("`{name}` is not monitorable, so this reference may never be answered");
        Fault::new(span, message, help)
    }))
    .collect()
}

/// The first reference to each property.
fn references(compiled: &CompiledProperty) -> Vec<(&str, Span, Monitorability)> {
    let first = |(wanted, name): (usize, _)| {
        compiled.definition.formula.walk().find_map(|inner| match &inner.form {
            Form::Refer(view, body) if *view == wanted => {
                Some((name, inner.span, of_formula(compiled, *view, body)))
            }
            _ => None,
        })
    };
    (1..)
        .zip(compiled.definition.symbols.references.iter().map(String::as_str))
        .filter_map(first)
        .collect()
}

fn of_formula(compiled: &CompiledProperty, view: usize, formula: &Formula) -> Monitorability {
    let mut alphabet = Alphabet::new(&compiled.definition, &compiled.program.visibility);
    if compiled.program.has_views {
        alphabet.on = &alphabet.on[view..=view];
    }
    match synthesise(formula, &alphabet, synthesis::BUDGET) {
        Ok(moore) if moore.is_monitorable() => Monitorability::Monitorable { states: moore.size() },
        Ok(_) => Monitorability::Unmonitorable,
        Err(Refusal::Budget) => Monitorability::OutOfBudget,
        Err(Refusal::Form(..)) => Monitorability::Unknown,
    }
}

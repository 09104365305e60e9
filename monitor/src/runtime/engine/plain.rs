//! Settles the usual tests, on flags, integers and whole strings, without the general evaluator.
//!
//! Each function gives `None` for any other test or value.

#![expect(clippy::inline_always, reason = "the results must stay in registers to be worth having")]

use crate::compiler::program::{Instruction, Operand};
use crate::event::{Event, Field, Plain, Stored, Value};
use crate::language::eval::relate_plain;
use crate::language::logic::{Expr, Read, Var};

/// Whether all of `code` passes. `var` gives the value of a variable.
#[inline(always)]
pub(super) fn run<'a>(
    code: &'a [Instruction],
    event: &'a Event,
    var: &impl Fn(Var) -> Option<Plain<'a>>,
) -> Option<bool> {
    for instruction in code {
        if !execute(instruction, event, var)? {
            return Some(false);
        }
    }
    Some(true)
}

#[inline(always)]
pub(super) fn execute<'a>(
    instruction: &'a Instruction,
    event: &'a Event,
    var: &impl Fn(Var) -> Option<Plain<'a>>,
) -> Option<bool> {
    match instruction {
        Instruction::Compare(relation, left, right) => match operand(left, event, var) {
            Some(left) => relate_plain(*relation, left, operand(right, event, var)?),
            None => is_absent(left, event).then_some(false),
        },
        Instruction::Test(Operand::Read(read)) => flag(read, event),
        Instruction::Test(Operand::Computed(Expr::Not(inner))) => match &**inner {
            Expr::Read(read) => flag(read, event).map(|is_set| !is_set),
            _ => None,
        },
        _ => None,
    }
}

/// Whether `operand` is a field that the event lacks, which fails every comparison.
#[inline(never)]
fn is_absent(operand: &Operand, event: &Event) -> bool {
    match operand {
        Operand::Read(Read::Own(name)) => matches!(event.own_stored(name), Stored::None),
        Operand::Read(Read::Field(field)) => event.field(*field) == Value::None,
        _ => false,
    }
}

#[inline(always)]
pub(super) fn flag(read: &Read, event: &Event) -> Option<bool> {
    match read {
        Read::Flag(field) => event.stored(*field).flag(),
        Read::OwnFlag(name) => event.own_stored(name).flag(),
        _ => None,
    }
}

#[inline(always)]
pub(super) fn operand<'a>(
    operand: &'a Operand,
    event: &'a Event,
    var: &impl Fn(Var) -> Option<Plain<'a>>,
) -> Option<Plain<'a>> {
    match operand {
        Operand::Read(field) => read(field, event),
        Operand::Const(value) => value.plain(),
        Operand::Var(name) => var(*name),
        Operand::Computed(_) => None,
    }
}

#[inline(always)]
pub(super) fn read<'a>(read: &Read, event: &'a Event) -> Option<Plain<'a>> {
    match read {
        Read::Data => event.plain_data(),
        Read::Field(field) => event.plain(*field),
        Read::Len => event.plain(Field::Len),
        Read::Own(name) => event.own_plain(name),
        _ => None,
    }
}

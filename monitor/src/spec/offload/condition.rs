//! The part of a pattern that a probe can test.

use std::ops::RangeInclusive;

use crate::compiler::program::{AtomCode, Instruction, Operand};
use crate::event::{Field, VIAS, Value};
use crate::language::logic::{Expr, Read};
use crate::language::syntax::ast::{Connective, Relation};

/// How many of a payload's first bytes a probe compares.
pub const PREFIX_LIMIT: usize = 32;

/// A test of a `send` or `recv`. Its fields always have a value, though that may be unknown.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Test {
    /// `fd` is in this range.
    Fd(RangeInclusive<u32>),
    /// `len` is in this range.
    Len(RangeInclusive<u32>),
    /// `via` has this value.
    Via(&'static str),
    /// `accepted`
    Accepted,
    /// `raw`
    Raw,
    /// `spliced`
    Spliced,
    /// `data` starts with these bytes, of which there is at least one.
    Starts(Vec<u8>),
}

/// An atom's tests, as a Boolean combination of the tests that a probe can make.
pub(super) enum Condition {
    /// An index into the list of tests.
    Test(usize),
    Not(Box<Condition>),
    Junction(Connective, Vec<Condition>),
    /// A test that only a monitor can evaluate.
    Other,
}

impl Condition {
    /// Translates `atom`, and appends any new tests to `tests`.
    pub(super) fn of(atom: &AtomCode, tests: &mut Vec<Test>) -> Self {
        let mut translator = Translator(tests);
        let item = |instruction: &Instruction| match instruction {
            Instruction::Compare(relation, left, right) => {
                translator.relation(*relation, &expr(left), &expr(right))
            }
            Instruction::Test(test) => translator.test(&expr(test)),
            Instruction::Bind(..) | Instruction::Capture { .. } => Self::Other,
        };
        Self::Junction(Connective::And, atom.code.iter().map(item).collect())
    }

    pub(super) fn test(test: Test, tests: &mut Vec<Test>) -> Self {
        Translator(tests).add(test)
    }

    pub(super) fn value(&self, results: &[Option<bool>]) -> Option<bool> {
        match self {
            Self::Test(index) => *results.get(*index)?,
            Self::Not(inner) => inner.value(results).map(|value| !value),
            Self::Junction(connective, all) => {
                join(*connective, all.iter().map(|inner| inner.value(results)))
            }
            Self::Other => None,
        }
    }

    fn constant(value: bool) -> Self {
        Self::Junction(if value { Connective::And } else { Connective::Or }, Vec::new())
    }
}

/// Joins values of which some may not be known.
pub(super) fn join(
    connective: Connective,
    values: impl Iterator<Item = Option<bool>>,
) -> Option<bool> {
    let mut result = Some(connective.neutral());
    for value in values {
        match value {
            Some(value) if value != connective.neutral() => return Some(value),
            Some(_) => {}
            None => result = None,
        }
    }
    result
}

fn expr(operand: &Operand) -> Expr {
    match operand {
        Operand::Const(value) => Expr::Const(value.clone()),
        Operand::Read(read) => Expr::Read(read.clone()),
        Operand::Var(var) => Expr::Var(*var),
        Operand::Computed(expr) => expr.clone(),
    }
}

struct Translator<'a>(&'a mut Vec<Test>);

impl Translator<'_> {
    fn test(&mut self, expr: &Expr) -> Condition {
        match expr {
            Expr::Read(Read::Flag(Field::Accepted)) => self.add(Test::Accepted),
            Expr::Read(Read::Flag(Field::Raw)) => self.add(Test::Raw),
            Expr::Read(Read::Flag(Field::Spliced)) => self.add(Test::Spliced),
            Expr::Const(value) if let Value::Bool(value) = value.get() => {
                Condition::constant(value)
            }
            Expr::Not(inner) => Condition::Not(self.test(inner).into()),
            Expr::Junction(connective, all) => {
                Condition::Junction(*connective, all.iter().map(|inner| self.test(inner)).collect())
            }
            Expr::Relation(relation, left, right) => self.relation(*relation, left, right),
            Expr::In(subject, options) if !options.is_empty() => {
                let options =
                    options.iter().map(|option| self.relation(Relation::Equal, subject, option));
                Condition::Junction(Connective::Or, options.collect())
            }
            _ => Condition::Other,
        }
    }

    fn relation(&mut self, relation: Relation, left: &Expr, right: &Expr) -> Condition {
        let (read, value) = match (left, right, relation) {
            (.., Relation::Unequal) => {
                return Condition::Not(self.relation(Relation::Equal, left, right).into());
            }
            (Expr::Read(read), Expr::Const(value), _)
            | (Expr::Const(value), Expr::Read(read), Relation::Equal) => (read, value.get()),
            _ => return Condition::Other,
        };
        match (read, relation, value) {
            (Read::Field(Field::Fd), _, Value::Int(bound)) => self.range(Test::Fd, relation, bound),
            (Read::Len, _, Value::Int(bound)) => self.range(Test::Len, relation, bound),
            (Read::Field(Field::Via), Relation::Equal, Value::Bytes(name)) => VIAS
                .iter()
                .find(|via| via.as_bytes() == name)
                .map_or(Condition::Other, |via| self.add(Test::Via(via))),
            (Read::Data, Relation::Starts, Value::Bytes(prefix)) => self.starts(prefix),
            (Read::Data, Relation::Equal, Value::Bytes(whole)) => {
                let len = self.range(Test::Len, Relation::Equal, whole.len() as i128);
                Condition::Junction(Connective::And, vec![len, self.starts(whole)])
            }
            _ => Condition::Other,
        }
    }

    fn starts(&mut self, prefix: &[u8]) -> Condition {
        match prefix.split_at_checked(PREFIX_LIMIT) {
            _ if prefix.is_empty() => Condition::constant(true),
            Some((head, [_, ..])) => {
                Condition::Junction(Connective::And, vec![self.starts(head), Condition::Other])
            }
            _ => self.add(Test::Starts(prefix.to_vec())),
        }
    }

    fn range(
        &mut self,
        test: fn(RangeInclusive<u32>) -> Test,
        relation: Relation,
        bound: i128,
    ) -> Condition {
        let (low, high) = match relation {
            Relation::Equal => (bound, bound),
            Relation::Less => (0, bound.saturating_sub(1)),
            Relation::AtMost => (0, bound),
            Relation::Greater => (bound.saturating_add(1), i128::MAX),
            Relation::AtLeast => (bound, i128::MAX),
            _ => return Condition::Other,
        };
        match (u32::try_from(low.max(0)), u32::try_from(high.min(u32::MAX.into()))) {
            (Ok(low), Ok(high)) => self.add(test(low..=high)),
            _ => Condition::constant(false),
        }
    }

    fn add(&mut self, test: Test) -> Condition {
        /// No probe makes this many tests, and the linear search below must stay cheap.
        const LIMIT: usize = 64;
        match self.0.iter().position(|known| *known == test) {
            Some(index) => Condition::Test(index),
            None if self.0.len() == LIMIT => Condition::Other,
            None => {
                self.0.push(test);
                Condition::Test(self.0.len() - 1)
            }
        }
    }
}

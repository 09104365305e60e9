//! Finds the patterns whose matches count against a program, as P does in `never P` and in `[P] f`.
//!
//! An `under` in such a pattern is a guard, and an exception applies to such patterns alone. Applied to the
//! pattern that meets an obligation, an exception would cause violations.

use super::Checker;
use crate::event::Field;
use crate::language::logic::{Atom, Expr, Form, Formula, Item, Pattern, Read};
use crate::language::syntax::Span;
use crate::language::syntax::ast::{Connective, Modality, Quantifier};

/// The test after `except`.
pub(super) struct Exception {
    pub(super) test: Expr,
    /// The test with `to` in place of `path`, for a pattern that is about a file's new name.
    pub(super) test_of_to: Expr,
    pub(super) span: Span,
}

/// Calls `visit` with the pattern of each guard, and with whether a match counts against the program.
pub(super) fn each_pattern(
    formula: &mut Formula,
    is_negated: bool,
    visit: &mut impl FnMut(&mut Pattern, bool),
) {
    match &mut formula.form {
        Form::Const(_) | Form::Recur(..) => {}
        Form::Here(guard) => visit(&mut guard.pattern, is_negated),
        Form::Modal(Modality::Possibility, guard, rest) => {
            visit(&mut guard.pattern, is_negated);
            each_pattern(rest, is_negated, visit);
        }
        Form::Modal(Modality::Necessity, guard, rest) | Form::Given(guard, rest) => {
            visit(&mut guard.pattern, !is_negated);
            each_pattern(rest, is_negated, visit);
        }
        Form::Implies(condition, rest) => {
            each_pattern(condition, !is_negated, visit);
            each_pattern(rest, is_negated, visit);
        }
        Form::Not(only) | Form::Every(Quantifier::Never, _, only) => {
            each_pattern(only, !is_negated, visit)
        }
        Form::Fixpoint { body: only, .. }
        | Form::Every(_, _, only)
        | Form::Refer(_, only)
        | Form::Previously(only)
        | Form::Once(only) => each_pattern(only, is_negated, visit),
        Form::Junction(_, all) => {
            for own in all {
                each_pattern(own, is_negated, visit);
            }
        }
        Form::If(_, left, right)
        | Form::Until { hold: left, goal: right, .. }
        | Form::Since(left, right) => {
            each_pattern(left, is_negated, visit);
            each_pattern(right, is_negated, visit);
        }
    }
}

impl Checker<'_> {
    /// Makes a guard of each `under` in `pattern` that counts against the program.
    pub(super) fn find_guards(&mut self, pattern: &mut Pattern, is_against: bool) {
        match pattern {
            Pattern::Not(inner) => self.find_guards(inner, !is_against),
            Pattern::Junction(_, all) => {
                for own in all {
                    self.find_guards(own, is_against);
                }
            }
            Pattern::Atom(atom) => {
                for item in &mut atom.items {
                    if let Item::Test(test) = item {
                        self.find_guards_in(test, is_against);
                    }
                }
            }
        }
    }

    fn find_guards_in(&mut self, test: &mut Expr, is_against: bool) {
        match test {
            Expr::Not(inner) => self.find_guards_in(inner, !is_against),
            Expr::Junction(_, all) => {
                for own in all {
                    self.find_guards_in(own, is_against);
                }
            }
            Expr::Under(under) if is_against => {
                under.make_guard();
                self.warn_of_absent(under);
            }
            _ => {}
        }
    }
}

impl Exception {
    /// Keeps the events that pass the test from matching `pattern`, where a match counts against the program.
    pub(super) fn apply(&self, pattern: &mut Pattern, is_against: bool) {
        match pattern {
            Pattern::Not(inner) => self.apply(inner, !is_against),
            Pattern::Junction(connective, all) if *connective == Connective::Or || !is_against => {
                for own in all {
                    self.apply(own, is_against);
                }
            }
            _ if is_against => self.exclude(pattern),
            _ => {}
        }
    }

    /// Keeps the events that pass the test from matching `pattern` at all.
    pub(super) fn exclude(&self, pattern: &mut Pattern) {
        let reads = |field| {
            let mut tests = pattern.atoms().into_iter().flat_map(Atom::exprs);
            tests.any(|test| test.any(&mut |part| *part == Expr::Read(Read::Field(field))))
        };
        let test =
            if reads(Field::To) && !reads(Field::Path) { &self.test_of_to } else { &self.test };
        let kind = if let Pattern::Atom(atom) = pattern { atom.kind } else { None };
        let excepted = Atom { kind, items: vec![Item::Test(test.clone())], span: self.span };
        let both = vec![pattern.clone(), Pattern::Not(Pattern::Atom(excepted).into())];
        *pattern = Pattern::Junction(Connective::And, both);
    }
}

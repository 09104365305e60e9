//! Letters, which are abstract events: a kind, and a result for each test that a formula will make.
//!
//! Tests are taken as independent, except that equal tests agree, opposite tests disagree, and tests
//! that compare one field with literals must fit one value. The letters therefore over-approximate the
//! events: every real event has a letter, but a letter may have no real event.

mod ranges;

use crate::compiler::program::Visibility;
use crate::event::{Field, Kind, Value};
use crate::language::logic::{
    Atom, Definition, Expr, Form, Formula, Guard, Item, KindId, Pattern, Read, SiteId, Var,
};
use crate::language::syntax::ast::{Arithmetic, Connective, Relation};

/// Tests beyond this many get no result in a letter, since each test doubles the number of letters.
const TEST_LIMIT: usize = 8;
const SYNTHESIS_TEST_LIMIT: usize = 12;

/// Which events the letters must cover.
#[derive(Clone, Copy, PartialEq)]
enum LetterDomain {
    /// The events that the probes produce. These are enough for the lints.
    Captured,
    /// The events of any trace file, which can lack any field. A verdict must hold for these.
    Written,
}

/// Enumerates the letters of the events that a property sees.
pub(crate) struct Alphabet<'a> {
    pub(crate) definition: &'a Definition,
    visibility: &'a [Visibility],
    pub(crate) on: &'a [Pattern],
}

/// An abstract event: a kind, and in `answers` a result bit for each of `tests`.
pub(crate) struct Letter<'a> {
    pub(crate) kind: KindId,
    universe: LetterDomain,
    tests: &'a [Expr],
    answers: u32,
}

impl<'a> Alphabet<'a> {
    pub(crate) fn new(definition: &'a Definition, visibility: &'a [Visibility]) -> Self {
        Self { definition, visibility, on: &definition.on }
    }

    /// Calls `visit` with each visible letter that `formula` can tell apart on its first event.
    pub(crate) fn each(&self, formula: &Formula, visit: impl FnMut(&Letter<'_>)) {
        let mut guards = Vec::new();
        first_guards(formula, &mut guards);
        self.each_within(&guards, LetterDomain::Captured, visit);
    }

    /// Calls `visit` with each visible letter that `guards` can tell apart, in any trace file.
    pub(crate) fn each_possible(&self, guards: &[&Guard], visit: impl FnMut(&Letter<'_>)) {
        self.each_within(guards, LetterDomain::Written, visit);
    }

    fn each_within(
        &self,
        guards: &[&Guard],
        universe: LetterDomain,
        mut visit: impl FnMut(&Letter<'_>),
    ) {
        let limit =
            if universe == LetterDomain::Written { SYNTHESIS_TEST_LIMIT } else { TEST_LIMIT };
        let filters = self.on.iter().flat_map(Pattern::atoms).map(|atom| (atom, None));
        let own = guards.iter().flat_map(|guard| {
            guard.pattern.atoms().into_iter().map(|atom| (atom, Some(guard.site)))
        });
        let atoms: Vec<_> = own.chain(filters).collect();
        for kind in self
            .definition
            .symbols
            .kinds()
            .filter(|kind| self.visibility[kind.0] != Visibility::None)
        {
            let mut tests = Vec::new();
            for (test, _) in atoms
                .iter()
                .filter(|(atom, _)| atom.admits(kind))
                .flat_map(|&(atom, site)| literals(atom, site, universe))
            {
                if tests.len() < limit && !matches!(test, Expr::Const(_)) && !tests.contains(&test)
                {
                    tests.push(test);
                }
            }
            let is_possible = ranges::compatible(&tests);
            for answers in (0..1 << tests.len()).filter(|&answers| is_possible(answers)) {
                let letter = Letter { kind, universe, tests: &tests, answers };
                let on = self.on;
                if on.is_empty()
                    || on.iter().any(|filter| letter.pattern(filter, None) != Some(false))
                {
                    visit(&letter);
                }
            }
        }
    }
}

/// Collects the patterns that `formula` tries on its first event, without following recursion.
pub(crate) fn first_guards<'f>(formula: &'f Formula, guards: &mut Vec<&'f Guard>) {
    guards.extend(formula.guard());
    if !matches!(formula.form, Form::Modal(..) | Form::Refer(..)) && !formula.is_past() {
        formula.operands().into_iter().for_each(|operand| first_guards(operand, guards));
    }
}

impl Letter<'_> {
    /// Whether this letter matches `guard`, or `None` if the letter's results do not decide that.
    pub(crate) fn matches(&self, guard: &Guard) -> Option<bool> {
        self.pattern(&guard.pattern, Some(guard.site))
    }

    /// Whether any atom of `guard` could match, even one under `not`.
    pub(crate) fn is_mentioned_by(&self, guard: &Guard) -> bool {
        guard
            .pattern
            .atoms()
            .into_iter()
            .any(|atom| self.atom(atom, Some(guard.site)) != Some(false))
    }

    fn pattern(&self, pattern: &Pattern, site: Option<SiteId>) -> Option<bool> {
        match pattern {
            Pattern::Atom(atom) => self.atom(atom, site),
            Pattern::Not(inner) => self.pattern(inner, site).map(|matches| !matches),
            Pattern::Junction(connective, all) => {
                join(*connective, all.iter().map(|inner| self.pattern(inner, site)))
            }
        }
    }

    fn atom(&self, atom: &Atom, site: Option<SiteId>) -> Option<bool> {
        if !atom.admits(self.kind) {
            return Some(false);
        }
        let answer = |(test, wanted): (Expr, bool)| match &test {
            Expr::Const(value) => Some(value.get() == Value::Bool(wanted)),
            _ => self
                .tests
                .iter()
                .position(|known| *known == test)
                .map(|bit| (self.answers >> bit & 1 == 1) == wanted),
        };
        join(Connective::And, literals(atom, site, self.universe).into_iter().map(answer))
    }
}

pub(crate) fn join(
    connective: Connective,
    operands: impl Iterator<Item = Option<bool>>,
) -> Option<bool> {
    let mut result = Some(connective.neutral());
    for operand in operands {
        match operand {
            Some(value) if value != connective.neutral() => return operand,
            Some(_) => {}
            None => result = None,
        }
    }
    result
}

/// The tests of `atom` in a standard form, each with the answer that it needs.
fn literals(atom: &Atom, site: Option<SiteId>, universe: LetterDomain) -> Vec<(Expr, bool)> {
    let is_total = |expr| is_total(expr, atom, universe);
    let mut aliases: Vec<(Var, &Expr)> = Vec::new();
    let mut literals = Vec::new();
    for item in &atom.items {
        match (item, site) {
            (Item::Bind(index, value @ Expr::Read(_)), Some(site)) if is_total(value) => {
                aliases.push((Var { site, index: *index }, value))
            }
            (Item::Bind(_, value), _) if is_total(value) => {}
            // A binding fails if its expression has no value, so it counts as a test.
            (Item::Bind(_, value), _) => literals.push((value.clone(), true)),
            (Item::Test(test), _) if is_total(test) => literals.push(literal(test, &aliases)),
            // Without a value, a test and its opposite both fail.
            (Item::Test(test), _) => literals.push((test.clone(), true)),
            (Item::Capture { subject, regex, .. }, _) => {
                literals.push((Expr::Matches(subject.clone().into(), regex.clone()), true))
            }
        }
    }
    literals
}

/// Whether `expr` has a value on every event that `atom` admits. Variables are taken to have one.
fn is_total(expr: &Expr, atom: &Atom, universe: LetterDomain) -> bool {
    !expr.any(&mut |part| match part {
        Expr::Read(Read::Field(Field::Time | Field::Pid | Field::Tid)) => false,
        Expr::Read(Read::Flag(_) | Read::OwnFlag(_)) => atom.kind.is_none(),
        Expr::Read(_) | Expr::StreamContains(..) if universe == LetterDomain::Written => true,
        Expr::Read(Read::Identity(_)) => false,
        Expr::Read(Read::Field(field)) if !field.is_original() => true,
        Expr::Read(Read::Field(Field::Sender | Field::Child)) => atom.admits(Kind::Signal.into()),
        Expr::Read(Read::Field(Field::Fd | Field::Via | Field::Conn)) => {
            atom.admits(Kind::Fail.into())
                || atom.kind.and_then(KindId::built_in).is_some_and(|kind| !kind.is_original())
        }
        Expr::Read(Read::Field(Field::Peer | Field::Local | Field::Path | Field::Script))
        | Expr::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder, ..)
        | Expr::Under(_)
        | Expr::Among(..)
        | Expr::Index(..)
        | Expr::Call(..) => true,
        Expr::Read(_) | Expr::StreamContains(..) => atom.kind.is_none(),
        _ => false,
    })
}

fn literal(test: &Expr, aliases: &[(Var, &Expr)]) -> (Expr, bool) {
    let resolve = |side: &Expr| {
        let alias = aliases.iter().find(|(var, _)| *side == Expr::Var(*var));
        Box::new(alias.map_or(side, |(_, value)| value).clone())
    };
    match test {
        Expr::Not(inner) => {
            let (test, wanted) = literal(inner, aliases);
            (test, !wanted)
        }
        Expr::Relation(relation, left, right) => {
            let (left, right) = (resolve(left), resolve(right));
            match relation {
                Relation::Equal | Relation::Unequal => {
                    let (left, right) = if right.reads_event() && !left.reads_event() {
                        (right, left)
                    } else {
                        (left, right)
                    };
                    (Expr::Relation(Relation::Equal, left, right), *relation == Relation::Equal)
                }
                Relation::AtLeast => (Expr::Relation(Relation::Less, left, right), false),
                Relation::Greater => (Expr::Relation(Relation::Less, right, left), true),
                Relation::AtMost => (Expr::Relation(Relation::Less, right, left), false),
                _ => (Expr::Relation(*relation, left, right), true),
            }
        }
        _ => (test.clone(), true),
    }
}

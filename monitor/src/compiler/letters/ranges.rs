//! Which combinations of results are possible among tests that compare one field with literals.

use crate::event::Value;
use crate::language::eval::{Truth, relate};
use crate::language::logic::{Choices, Expr, Read};
use crate::language::syntax::ast::Relation;

/// Appending this byte to a string literal gives a string that equals no literal.
const FILLER: u8 = 0xff;

/// Returns a predicate for whether a set of results, with a bit for each of `tests`, is possible.
pub(super) fn compatible(tests: &[Expr]) -> impl Fn(u32) -> bool + use<> {
    let comparisons: Vec<_> = tests.iter().map(Comparison::of).collect();
    let group = |field: &Read| {
        let all = (0..).zip(&comparisons).filter_map(|(bit, test)| Some((bit, test.as_ref()?)));
        let members: Vec<(u32, _)> = all.filter(|(_, test)| test.field == field).collect();
        let answers = |value: Value<'_>| {
            members.iter().map(|(bit, test)| u32::from(test.holds(value)) << bit).sum::<u32>()
        };
        // All values between two neighbouring literals give the same results, so one sample is enough.
        // The 0 is for an absent field, which fails every test.
        let mut possible = vec![0, answers(Value::Bytes(&[FILLER]))];
        for &literal in members.iter().flat_map(|(_, test)| &test.literals) {
            possible.push(answers(literal));
            match literal {
                Value::Int(int) => possible
                    .extend([-1, 1].map(|step| answers(Value::Int(int.saturating_add(step))))),
                Value::Bytes(text) => possible.push(answers([text, &[FILLER]].concat()[..].into())),
                _ => {}
            }
        }
        possible.sort_unstable();
        possible.dedup();
        (members.iter().map(|(bit, _)| 1 << bit).sum::<u32>(), possible)
    };
    let groups: Vec<_> = comparisons.iter().flatten().map(|test| group(test.field)).collect();
    move |answers| groups.iter().all(|(mask, possible)| possible.contains(&(answers & mask)))
}

/// A test that `field` has `relation` to one of `literals`, or to none of them if `is_negated`.
struct Comparison<'a> {
    field: &'a Read,
    relation: Relation,
    literals: Vec<Value<'a>>,
    /// The same literals, if they are the list of an `in`.
    choices: Option<&'a Choices>,
    is_reversed: bool,
    is_negated: bool,
}

impl<'a> Comparison<'a> {
    fn of(test: &'a Expr) -> Option<Self> {
        let (relation, subject, others, is_reversed) = match test {
            Expr::Not(inner) => return Self::of(inner).map(Self::negated),
            Expr::Relation(relation, left, right) if left.reads_event() => {
                (*relation, left, std::slice::from_ref(&**right), false)
            }
            Expr::Relation(relation, left, right) => {
                (*relation, right, std::slice::from_ref(&**left), true)
            }
            Expr::In(subject, options) => (Relation::Equal, subject, &options[..], false),
            _ => return None,
        };
        let is_textual = matches!(relation, Relation::Equal | Relation::Unequal)
            || relation == Relation::Starts && !is_reversed;
        let literal = |other: &'a Expr| match other {
            Expr::Const(value) => match value.get() {
                Value::Bytes(text) if is_textual && !text.contains(&FILLER) => Some(text.into()),
                int @ Value::Int(_) => Some(int),
                _ => None,
            },
            _ => None,
        };
        let Expr::Read(field) = &**subject else { return None };
        let literals = others.iter().map(literal).collect::<Option<_>>()?;
        let choices = if let Expr::In(_, choices) = test { Some(choices) } else { None };
        Some(Self { field, relation, literals, choices, is_reversed, is_negated: false })
    }

    fn negated(self) -> Self {
        Self { is_negated: !self.is_negated, ..self }
    }

    fn holds(&self, value: Value<'_>) -> bool {
        if let Some(is_listed) = self.choices.and_then(|choices| choices.look_up(value)) {
            return self.is_negated != is_listed;
        }
        self.is_negated
            != self.literals.iter().any(|&literal| {
                let (left, right) =
                    if self.is_reversed { (literal, value) } else { (value, literal) };
                Truth::of(relate(self.relation, left, right)) == Truth::True
            })
    }
}

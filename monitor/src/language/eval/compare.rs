//! The comparison operators, such as `==`, `<`, `starts` and `contains`.

use std::cmp::Ordering;

use super::text::{Text, occurs};
use super::truth::{combine, negate};
use super::{UNSEEN, undefined};
use crate::event::{List, Missing, Plain, Value};
use crate::language::syntax::ast::{Connective, Relation};

#[inline]
pub(crate) fn relate(relation: Relation, left: Value<'_>, right: Value<'_>) -> Value<'static> {
    match relation {
        Relation::Equal => equal(left, right),
        Relation::Unequal => negate(equal(left, right)),
        Relation::Less => order(left, right, Ordering::is_lt),
        Relation::AtMost => order(left, right, Ordering::is_le),
        Relation::Greater => order(left, right, Ordering::is_gt),
        Relation::AtLeast => order(left, right, Ordering::is_ge),
        Relation::Starts => on_text(left, right, Text::starts),
        Relation::Ends => on_text(left, right, Text::ends),
        Relation::Contains => match left {
            Value::List(list) if right != Value::None => has_item(list, right),
            _ => on_text(left, right, Text::contains),
        },
    }
}

/// A fast path of [`relate`] for the usual cases. Returns `None` for any other case.
#[inline]
pub(crate) fn relate_plain(relation: Relation, left: Plain<'_>, right: Plain<'_>) -> Option<bool> {
    // Most strings differ in their first byte, which spares a call to `memcmp`.
    let same = |left: &[u8], right: &[u8]| {
        left.len() == right.len()
            && left.first() == right.first()
            && (left.len() < 2 || left == right)
    };
    Some(match (left, right, relation) {
        (Plain::Int(left), Plain::Int(right), Relation::Equal) => left == right,
        (Plain::Int(left), Plain::Int(right), Relation::Unequal) => left != right,
        (Plain::Int(left), Plain::Int(right), Relation::Less) => left < right,
        (Plain::Int(left), Plain::Int(right), Relation::AtMost) => left <= right,
        (Plain::Int(left), Plain::Int(right), Relation::Greater) => left > right,
        (Plain::Int(left), Plain::Int(right), Relation::AtLeast) => left >= right,
        (Plain::Bytes(left), Plain::Bytes(right), Relation::Equal) => same(left, right),
        (Plain::Bytes(left), Plain::Bytes(right), Relation::Unequal) => !same(left, right),
        (Plain::Bytes(left), Plain::Bytes(right), Relation::Starts) => {
            left.get(..right.len()).is_some_and(|start| same(start, right))
        }
        (Plain::Bytes(left), Plain::Bytes(right), Relation::Contains) => occurs(right, left),
        _ => return None,
    })
}

#[inline]
pub(crate) fn equal(left: Value<'_>, right: Value<'_>) -> Value<'static> {
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => Value::Bool(left == right),
        (Value::Bytes(left), Value::Bytes(right)) => Value::Bool(left == right),
        _ => equal_in_general(left, right),
    }
}

fn equal_in_general(left: Value<'_>, right: Value<'_>) -> Value<'static> {
    match (left, right) {
        (Value::None | Value::Unknown(_), _) | (_, Value::None | Value::Unknown(_)) => {
            undefined(left, right)
        }
        (Value::Bytes(_) | Value::Cut { .. }, Value::Bytes(_) | Value::Cut { .. }) => {
            on_text(left, right, Text::equals)
        }
        (Value::List(left), Value::List(right)) if !(left.is_whole() && right.is_whole()) => {
            let agree = left.items().zip(right.items()).all(|(left, right)| left == right);
            if agree { Value::Unknown(Missing::Field) } else { false.into() }
        }
        _ => Value::Bool(left == right),
    }
}

fn order(left: Value<'_>, right: Value<'_>, wanted: fn(Ordering) -> bool) -> Value<'static> {
    if let (Value::Int(left), Value::Int(right)) = (left, right) {
        return wanted(left.cmp(&right)).into();
    }
    match real(left).zip(real(right)) {
        Some((left, right)) => wanted(left.total_cmp(&right)).into(),
        None => on_text(left, right, |left, right| left.order(right).map(wanted)),
    }
}

#[expect(clippy::cast_precision_loss, reason = "used only beside a number that is inexact already")]
pub(super) fn real(value: Value<'_>) -> Option<f64> {
    match value {
        Value::Int(int) => Some(int as f64),
        Value::Real(real) => Some(real),
        _ => None,
    }
}

#[inline]
fn on_text<'a>(
    left: Value<'a>,
    right: Value<'a>,
    test: impl Fn(Text<'a>, Text<'a>) -> Option<bool>,
) -> Value<'static> {
    match Text::of(left).zip(Text::of(right)) {
        Some((left, right)) => test(left, right).map_or(UNSEEN, Value::Bool),
        None => undefined(left, right),
    }
}

fn has_item(list: List<'_>, wanted: Value<'_>) -> Value<'static> {
    let unseen = (!list.is_whole()).then_some(Value::Unknown(Missing::Field));
    combine(Connective::Or, list.items().map(|item| equal(item.into(), wanted)).chain(unseen))
}

//! Three-valued logic.

use std::ops::Not;

use crate::event::{Missing, Value};
use crate::language::syntax::ast::Connective;

/// Whether a pattern matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Truth {
    False,
    True,
    Unknown(Missing),
}

impl Truth {
    /// Whether a test passes. A test without a value fails.
    #[inline]
    pub(crate) fn of(test: Value<'_>) -> Self {
        match test {
            Value::Bool(true) => Self::True,
            Value::Unknown(missing) => Self::Unknown(missing),
            _ => Self::False,
        }
    }

    pub(crate) fn known(self) -> Result<bool, Missing> {
        match self {
            Self::Unknown(missing) => Err(missing),
            truth => Ok(truth == Self::True),
        }
    }

    /// Whether a binding passes, which it does if there is a value to bind.
    #[inline]
    pub(crate) fn of_binding(value: Value<'_>) -> Self {
        match value {
            Value::None => Self::False,
            Value::Unknown(missing) => Self::Unknown(missing),
            _ => Self::True,
        }
    }

    /// Joins `operands`, taking no more of them than are needed.
    #[inline]
    pub(crate) fn join(connective: Connective, operands: impl IntoIterator<Item = Self>) -> Self {
        let neutral = Self::from(connective.neutral());
        let mut result = neutral;
        for operand in operands {
            match operand {
                Self::Unknown(_) if result == neutral => result = operand,
                Self::Unknown(_) => {}
                _ if operand == neutral => {}
                _ => return operand,
            }
        }
        result
    }

    #[inline]
    pub(crate) fn and(self, other: Self) -> Self {
        Self::join(Connective::And, [self, other])
    }

    #[inline]
    pub(crate) fn or(self, other: Self) -> Self {
        Self::join(Connective::Or, [self, other])
    }
}

impl From<bool> for Truth {
    #[inline]
    fn from(value: bool) -> Self {
        if value { Self::True } else { Self::False }
    }
}

impl Not for Truth {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::True => Self::False,
            unknown @ Self::Unknown(_) => unknown,
        }
    }
}

/// `not` within an expression, where having no value is different from being false.
pub(super) fn negate(value: Value<'_>) -> Value<'static> {
    match value {
        Value::Bool(value) => Value::Bool(!value),
        other => super::undefined(other, other),
    }
}

/// `and` or `or` within an expression. An operand that decides the result wins over operands without a
/// value.
pub(crate) fn combine<'a>(
    connective: Connective,
    operands: impl IntoIterator<Item = Value<'a>>,
) -> Value<'static> {
    let mut result = Value::Bool(connective.neutral());
    for operand in operands {
        match (operand, result) {
            (Value::Bool(value), _) if value != connective.neutral() => return Value::Bool(value),
            (Value::Bool(_), _) | (_, Value::Unknown(_)) => {}
            (Value::Unknown(missing), _) => result = Value::Unknown(missing),
            _ => result = Value::None,
        }
    }
    result
}

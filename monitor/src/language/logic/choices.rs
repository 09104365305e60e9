//! The list to the right of `in`.

use std::ops::Deref;
use std::sync::Arc;

use foldhash::HashSet;

use super::Expr;
use crate::event::Value;

/// The values that the subject of `in` may equal.
#[derive(Clone, Debug)]
pub(crate) struct Choices {
    all: Vec<Expr>,
    /// Present if every value is a literal string or integer.
    literals: Option<Arc<Literals>>,
}

#[derive(Debug, Default)]
struct Literals {
    strings: HashSet<Box<[u8]>>,
    lengths: HashSet<usize>,
    integers: HashSet<i128>,
}

impl Choices {
    /// Whether `subject` is among the values, if a look-up can tell.
    #[inline]
    pub(crate) fn look_up(&self, subject: Value<'_>) -> Option<bool> {
        let literals = self.literals.as_deref()?;
        match subject {
            Value::Bytes(bytes) => Some(literals.strings.contains(bytes)),
            Value::Int(int) => Some(literals.integers.contains(&int)),
            Value::Cut { len, .. } if !literals.lengths.contains(&len) => Some(false),
            _ => None,
        }
    }
}

impl From<Vec<Expr>> for Choices {
    fn from(all: Vec<Expr>) -> Self {
        let literals = all.iter().try_fold(Literals::default(), |mut literals, choice| {
            let Expr::Const(value) = choice else { return None };
            match value.get() {
                Value::Bytes(bytes) => {
                    literals.strings.insert(bytes.into());
                    literals.lengths.insert(bytes.len());
                }
                Value::Int(int) => _ = literals.integers.insert(int),
                _ => return None,
            }
            Some(literals)
        });
        Self { all, literals: literals.map(Arc::new) }
    }
}

impl Deref for Choices {
    type Target = [Expr];

    fn deref(&self) -> &[Expr] {
        &self.all
    }
}

impl PartialEq for Choices {
    fn eq(&self, other: &Self) -> bool {
        self.all == other.all
    }
}

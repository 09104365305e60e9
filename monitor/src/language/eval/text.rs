//! Tests on strings of which only the start may be known. A result of `None` depends on the rest.

use std::cmp::Ordering;

use memchr::memmem;

use crate::event::Value;

/// A string of `len` bytes, of which the first are `seen`.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub(super) seen: &'a [u8],
    pub(super) len: usize,
}

impl<'a> Text<'a> {
    #[inline]
    pub(super) fn of(value: Value<'a>) -> Option<Self> {
        match value {
            Value::Bytes(seen) => Some(Self { seen, len: seen.len() }),
            Value::Cut { seen, len } => Some(Self { seen, len }),
            _ => None,
        }
    }

    pub(super) fn value(self) -> Value<'a> {
        Value::string(self.seen, self.len)
    }

    pub(super) fn is_whole(self) -> bool {
        self.seen.len() == self.len
    }

    /// The bytes from `from` up to `to`, where `from <= to <= len`.
    pub(super) fn slice(self, from: usize, to: usize) -> Self {
        let known = self.seen.len();
        Self { seen: &self.seen[from.min(known)..to.min(known)], len: to - from }
    }

    pub(super) fn order(self, other: Self) -> Option<Ordering> {
        let common = self.seen.len().min(other.seen.len());
        match self.seen[..common].cmp(&other.seen[..common]) {
            Ordering::Equal => {
                (common == self.len.min(other.len)).then(|| self.len.cmp(&other.len))
            }
            differs => Some(differs),
        }
    }

    pub(super) fn equals(self, other: Self) -> Option<bool> {
        if self.len == other.len { self.order(other).map(Ordering::is_eq) } else { Some(false) }
    }

    pub(super) fn starts(self, prefix: Self) -> Option<bool> {
        self.slice(0, prefix.len.min(self.len)).equals(prefix)
    }

    pub(super) fn ends(self, suffix: Self) -> Option<bool> {
        self.slice(self.len.saturating_sub(suffix.len), self.len).equals(suffix)
    }

    pub(super) fn contains(self, needle: Self) -> Option<bool> {
        let Some(last_start) = self.len.checked_sub(needle.len) else { return Some(false) };
        if occurs(needle.seen, self.seen) {
            return needle.is_whole().then_some(true);
        }
        // What remains is a match that runs into the unseen bytes.
        let first_start = (self.seen.len() + 1).saturating_sub(needle.seen.len());
        let possible = |start| self.slice(start, self.len).starts(needle) != Some(false);
        (!(first_start..=last_start).any(possible)).then_some(false)
    }
}

pub(super) fn occurs(needle: &[u8], bytes: &[u8]) -> bool {
    /// Up to this length, preparing a `memmem` search usually takes longer than a plain scan.
    const SHORT: usize = 256;
    match needle.first() {
        Some(&first) if bytes.len() <= SHORT => {
            memchr::memchr_iter(first, bytes).any(|start| bytes[start..].starts_with(needle))
        }
        _ => memmem::find(bytes, needle).is_some(),
    }
}

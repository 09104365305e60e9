//! Short hashes of values. A collision costs time, and never changes a verdict.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use foldhash::fast::RandomState;

use crate::event::{Plain, Value};

/// Seeded anew in each process, since the traced program chooses the values.
static STATE: LazyLock<RandomState> = LazyLock::new(RandomState::default);

const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// Ids such as `conn` are handed out in sequence. Keeping their low bits puts neighbours in one
/// cache line of a table.
const NEARBY: u32 = 7;

/// Equal to [`of_value`] of the same value.
#[inline]
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "takes the low bits")]
pub(super) fn of_plain(value: Plain<'_>) -> u32 {
    match value {
        Plain::Int(int) => {
            mix(0, STATE.hash_one(int | i64::from(NEARBY))) & !NEARBY | int as u32 & NEARBY
        }
        Plain::Bytes(bytes) => mix(0, STATE.hash_one(bytes)),
    }
}

#[inline]
pub(super) fn of_value(value: Value<'_>) -> u32 {
    let long = match value {
        Value::Int(int) if let Ok(int) = int.try_into() => return of_plain(Plain::Int(int)),
        Value::Bytes(bytes) | Value::Cut { seen: bytes, .. } => {
            return of_plain(Plain::Bytes(bytes));
        }
        Value::Int(int) => STATE.hash_one(int),
        Value::List(list) => STATE.hash_one(list.bytes),
        Value::Real(real) => STATE.hash_one(real.to_bits()),
        Value::Bool(value) => value.into(),
        Value::None | Value::Unknown(_) => 2,
    };
    mix(0, long)
}

/// As [`mix`], but keeps the low bits of the hash of a value.
#[inline]
pub(super) fn mix_nearby(hash: u32, value: u32) -> u32 {
    mix(hash, value | NEARBY) & !NEARBY | value & NEARBY
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "folds the product down to 32 bits")]
pub(super) fn mix(hash: u32, more: impl Into<u64>) -> u32 {
    let product = u128::from(u64::from(hash).rotate_left(32) ^ more.into() ^ ODD.rotate_left(17))
        * u128::from(ODD);
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded >> 32) as u32 ^ folded as u32
}

/// A hash table takes its position from the low bits and its tag from the high ones.
#[inline]
pub(super) fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(ODD) & !u64::from(u32::MAX) | u64::from(hash)
}

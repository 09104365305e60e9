//! Locks that outlast a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A thread that has failed is reported by itself, and the others go on to give their verdicts.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

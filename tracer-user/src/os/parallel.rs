//! Does two things at once, to shorten the start.

/// Gives the results of `one` and `other`. If no thread can be started, they run in turn.
pub(crate) fn in_parallel<A, B: Send>(
    one: impl FnOnce() -> A,
    other: impl Fn() -> B + Sync,
) -> (A, B) {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, &other);
        let first = one();
        match thread.map(std::thread::ScopedJoinHandle::join) {
            Ok(Ok(second)) => (first, second),
            Ok(Err(panic)) => std::panic::resume_unwind(panic),
            Err(_) => (first, other()),
        }
    })
}

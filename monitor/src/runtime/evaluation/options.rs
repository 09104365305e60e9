//! What a caller can choose about a monitor.

/// How a monitor runs.
///
/// ```
/// let mut options = monitor::Options::default();
/// options.keep_going = true;
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// A monitor whose state outgrows this many bytes ends inconclusive. The default is 1 GiB.
    pub memory_limit: usize,
    /// Goes on after a top-level `always` or `never` fails. See
    /// [`Monitor::take_instances`](crate::Monitor::take_instances).
    pub keep_going: bool,
    /// Adds the derivation by the small-step rules to the outcome.
    pub derive: bool,
    /// Says that TLS plaintext arrives as separate events, so that ciphertext does not count as
    /// missing evidence.
    pub has_plaintext: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory_limit: 1 << 30, keep_going: false, derive: false, has_plaintext: false }
    }
}

//! The byte counts of a connection.

/// How many bytes traced processes had moved on a connection before a call, lost calls included.
///
/// The counts start anywhere, so only their differences have a meaning. The plaintext of TLS is
/// counted apart from its ciphertext.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The count of the bytes that were sent.
    pub sent: u64,
    /// The count of the bytes that were received.
    pub received: u64,
    /// Whether a server was left with no room to send, since its client had so much still to read.
    pub is_full: bool,
}

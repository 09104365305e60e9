//! The connections whose calls can change no message that is wanted, so that the probes can leave them out.

/// A connection is examined after each such number of calls.
pub(super) const INTERVAL: u8 = 32;

/// For how long the probes can leave out a connection's calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IgnoreUntil {
    /// Until the connection ends.
    End,
    /// Until a call whose first bytes may start TLS or a message of HTTP/1.
    Http,
}

/// Says that the calls on a connection can be left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ignorable {
    /// The process that makes the calls.
    pub pid: u32,
    /// The connection.
    pub conn: u64,
    /// The time of the last call that the parsers have read.
    pub time: u64,
    /// For how long the calls can be left out.
    pub until: IgnoreUntil,
}

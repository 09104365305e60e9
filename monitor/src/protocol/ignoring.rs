//! The connections whose calls can change no message that is wanted, so that the probes can leave them out.

/// A connection is examined after each such number of calls.
pub(super) const INTERVAL: u8 = 32;

/// The first call of a connection that its parsers need again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IgnoreUntil {
    /// There is none.
    End,
    /// One that may start TLS or a response of HTTP/1, or a client's turn that may start a request.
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
    /// Which call ends that.
    pub until: IgnoreUntil,
}

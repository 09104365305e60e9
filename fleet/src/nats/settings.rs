//! What the commands say to the client: where the server is, who joins, and how long to watch.

use std::path::PathBuf;
use std::sync::Arc;

use crate::exchange::PropertyInfo;
use crate::plan::Layout;

/// The NATS server of a fleet, and the credentials for it.
#[derive(Clone, Debug, Default)]
pub struct Server {
    /// One or more URLs, separated by commas. A URL can hold a user and a password, or a token.
    pub url: String,
    /// The name of the fleet.
    pub fleet: String,
    /// A file with a JWT and its seed, an NKey's seed, or else a password or a token.
    pub credentials: Option<PathBuf>,
    /// The certificates to trust instead of the system's.
    pub authority: Option<PathBuf>,
    /// A client's certificate, and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// Everything that a host needs to join a fleet.
pub struct JoinRequest {
    /// The server to connect to.
    pub server: Server,
    /// The host's name.
    pub host: String,
    /// The host's own properties.
    pub properties: Vec<PropertyInfo>,
    /// The systems that the host takes part in.
    pub layouts: Vec<Arc<Layout>>,
    /// How many bytes of verdicts can wait to be published.
    pub buffer: usize,
    /// How far the host's clock may be from the true time, in nanoseconds.
    pub skew: u64,
    /// Where the client prints its notes and warnings.
    pub notifier: Notifier,
}

/// Where notes and warnings go.
#[derive(Clone, Copy)]
pub struct Notifier {
    /// Prints a note about normal progress.
    pub note: fn(String),
    /// Prints a warning.
    pub warn: fn(String),
}

/// Tells the watcher whether to keep reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Watching {
    /// Keep reading.
    On,
    /// Read until each host has sent one more message, or has fallen silent.
    Finish,
    /// Stop at once.
    Stop,
}

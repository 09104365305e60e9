//! What the commands say to the client: where the server is, who joins, and how long to watch.

use std::path::PathBuf;
use std::sync::Arc;

use crate::exchange::PropertyInfo;
use crate::plan::Layout;

/// Where a fleet meets, and how to be let in.
#[derive(Clone, Debug, Default)]
pub struct Server {
    /// One, or several with commas between. It can have a user and a password, or a token.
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

/// What a host brings to a fleet.
pub struct JoinRequest {
    /// Where.
    pub server: Server,
    /// Its name.
    pub host: String,
    /// Those that it checks itself.
    pub properties: Vec<PropertyInfo>,
    /// The systems that it takes part in.
    pub layouts: Vec<Arc<Layout>>,
    /// How many bytes of verdicts can wait.
    pub buffer: usize,
    /// How far its clock may be from the true time, in nanoseconds.
    pub skew: u64,
    /// How it tells the user things.
    pub notifier: Notifier,
}

/// Where notes and warnings go.
#[derive(Clone, Copy)]
pub struct Notifier {
    /// For what goes as it should.
    pub note: fn(String),
    /// For the rest.
    pub warn: fn(String),
}

/// Whether to go on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Watching {
    /// Yes.
    On,
    /// Only until each host has been heard from once more, or has fallen silent.
    Finish,
    /// No.
    Stop,
}

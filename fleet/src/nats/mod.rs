//! A fleet over NATS JetStream. This is the only part of Onlooker that talks to a server.

mod connection;
mod member;
mod reader;
mod refusal;
mod retry;
mod watcher;

pub use connection::Server;
pub use member::{ConnectedHost, JoinRequest, Notifier};
pub use watcher::{Watcher, Watching};

use std::time::{Duration, SystemTime};

/// How long a failed request waits before it is made again.
const RETRY: Duration = Duration::from_millis(250);

/// In nanoseconds since 1970.
pub fn wall_clock() -> u64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX)
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

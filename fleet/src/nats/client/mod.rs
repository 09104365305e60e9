//! The client of the NATS server.

mod connection;
mod host;
mod reader;
mod refusal;
mod retry;
mod watcher;

pub use host::ConnectedHost;
pub use watcher::Watcher;

use std::time::{Duration, SystemTime};

/// How long a failed request waits before it is made again.
const RETRY: Duration = Duration::from_millis(250);

/// The current time in nanoseconds since 1970.
fn wall_clock() -> u64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX)
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

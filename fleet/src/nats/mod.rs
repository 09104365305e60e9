//! A fleet over NATS JetStream. This is the only part of Onlooker that talks to a server.

#[cfg(feature = "nats")]
mod client;
#[cfg(not(feature = "nats"))]
#[path = "disabled.rs"]
mod client;
mod settings;

pub use client::{ConnectedHost, Watcher};
pub use settings::{JoinRequest, Notifier, Server, Watching};

//! The fleet protocol: the messages, and how hosts and observers (`onlooker fleet`) handle them.
//!
//! All messages go through one stream, so all readers agree on who has joined, and when.

mod agent;
mod audit;
mod message;
mod observer;
mod outbox;
mod roster;
mod run;

pub(crate) use agent::{Agent, Input};
pub use message::{HostVerdict, PropertyInfo};
pub(crate) use message::{Message, Topic};
pub use observer::{FleetTotals, FleetUpdate, Observer};
pub use run::HostReport;

#[cfg(test)]
mod tests;

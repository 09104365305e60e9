//! What hosts say to each other and to those who watch them, and what each makes of it.
//!
//! All of it goes through one stream, so all who read it agree on who has joined, and when.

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

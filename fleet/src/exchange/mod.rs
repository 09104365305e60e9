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
pub use message::{Finding, Introduction};
pub(crate) use message::{Message, Topic};
pub use observer::{FleetUpdate, Observer, Totals};
pub use run::HostReport;

#[cfg(test)]
mod tests;

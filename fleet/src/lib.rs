//! Properties across hosts, after Antoine El Hokayem's thesis on decentralised specifications.
//!
//! This crate serves Onlooker's own commands and changes with them. It has no stable interface.
//!
//! Only [`nats`] does any input or output. All else takes messages and gives messages, so that a
//! simulation and a real fleet run the same monitors.

#![expect(clippy::missing_errors_doc, reason = "each error is a message for the user")]

// Each module uses only those above it.
mod rounds;

mod logic;

mod plan;

mod node;
mod recorder;

mod network;
mod ruling;

mod exchange;
mod simulation;

pub mod nats;

#[cfg(test)]
mod testing;

pub use exchange::{Finding, FleetUpdate, HostReport, Introduction, Observer, Totals};
pub use plan::{Layout, Strategy, Survey, SystemPlan};
pub use recorder::{Recorder, RecorderOptions};
pub use rounds::{Cause, Log, Value};
pub use ruling::{Round, SystemVerdict};
pub use simulation::{Cost, simulate};

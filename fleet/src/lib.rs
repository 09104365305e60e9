//! Properties across hosts, after Antoine El Hokayem's thesis on decentralised specifications.
//!
//! This crate serves Onlooker's own commands and changes with them. It has no stable interface.
//!
//! Only [`nats`] does I/O. The other modules take and return messages, so that a simulation and a
//! real fleet run the same monitors.

#![expect(clippy::missing_errors_doc, reason = "each error is a message for the user")]
#![cfg_attr(
    not(feature = "nats"),
    expect(
        dead_code,
        unused_imports,
        reason = "only the client runs a host's side of the exchange"
    )
)]

// Each module uses only those above it.
mod rounds;

mod logic;

mod plan;

mod node;
mod recorder;

mod network;
mod verdict;

mod exchange;
mod simulation;

pub mod nats;

#[cfg(test)]
mod testing;

pub use exchange::{FleetTotals, FleetUpdate, HostReport, HostVerdict, Observer, PropertyInfo};
pub use plan::{Layout, Strategy, StrategyComparison, SystemPlan};
pub use recorder::{Recorder, RecorderOptions};
pub use rounds::{Cause, RoundLog, Value};
pub use simulation::{Cost, simulate};
pub use verdict::{Round, SystemVerdict};

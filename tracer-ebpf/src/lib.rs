//! What Onlooker's probes and its user space share: records, map entries and settings.
//!
//! This crate is internal to Onlooker, and changes with it.

#![no_std]

pub mod arch;
mod layout;

pub use layout::{calls, filter, functions, ignoring, maps, offsets, operations, record, survey};

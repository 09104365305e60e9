//! Runs one compiled property over a stream of events, and explains the verdict.

pub(crate) mod compiled;
pub(crate) mod engine;
pub(crate) mod evaluation;
pub(crate) mod explain;
pub(crate) mod filter;
pub(crate) mod monitor;
pub(crate) mod overlap;
pub(crate) mod redact;
pub(crate) mod reference;
pub(crate) mod sample;

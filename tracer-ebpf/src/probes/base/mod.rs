//! What all the programs are built from.

pub(crate) mod adoption;
pub(crate) mod atomic;
pub(crate) mod bodies;
pub(crate) mod frames;
pub(crate) mod ignoring;
pub(crate) mod in_flight;
pub(crate) mod inline;
pub(crate) mod kernel;
pub(crate) mod leader;
pub(crate) mod lookup;
pub(crate) mod maps;
pub(crate) mod once;
pub(crate) mod path;
pub(crate) mod payload;
pub(crate) mod position;
pub(crate) mod ring;
pub(crate) mod scratch;
pub(crate) mod traced;
pub(crate) mod tracee;
pub(crate) mod tracepoint;

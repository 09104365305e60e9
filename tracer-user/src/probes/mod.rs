//! All the code that knows the layout of the probes' records and maps.

#[cfg(test)]
mod ignoring_tests;
pub(crate) mod kernel;
pub(crate) mod kinds;
pub(crate) mod offload;
pub(crate) mod records;
pub(crate) mod uprobes;

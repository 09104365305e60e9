//! Probes on functions: which to place, in which files, and for which processes.
//!
//! A probe is placed for one process at a time, so that no other user of a library pays for it.
//! A file that a process maps later therefore lacks its probes for a moment, as does a child that
//! cannot inherit them. [`Coverage`] puts that into the trace as a gap.

mod binaries;
mod binary;
mod coverage;
mod elf;
mod files;
mod go;
mod libraries;
mod placement;
mod placer;
mod remover;
mod search;
mod sessions;
mod target;

pub(crate) use coverage::{Coverage, ProbeGap};
pub(crate) use placer::Placer;
pub(crate) use remover::Remover;
pub(crate) use target::ProbedFunctions;

//! The probe runs that the kernel has skipped, and the processes whose exits were missed that way.

use std::os::fd::AsFd;

use anyhow::Result;
use tracer_ebpf::record::{kind, missed};

use super::tracepoints::PROGRAMS;
use super::{Probes, bpf};
use crate::os::has_ended;

/// For each program, how often it has been skipped. The kernel does not say for which processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Skips([u64; PROGRAMS.len()]);

impl Skips {
    /// The kinds of record that may have gone unwritten since `earlier`, as bits of [`missed`].
    pub(crate) fn records_since(self, earlier: Self) -> u64 {
        let counts = self.0.into_iter().zip(earlier.0);
        let skipped = PROGRAMS.iter().zip(counts).filter(|(_, (now, then))| now != then);
        skipped.fold(0, |all, (program, _)| all | (program.concerns)())
    }

    /// For each program, the counts after one skip of it.
    #[cfg(test)]
    pub(crate) fn of_each_program() -> impl Iterator<Item = Self> {
        (0..PROGRAMS.len()).map(|skipped| Self(std::array::from_fn(|own| (own == skipped).into())))
    }

    /// Whether a record of one of these `kinds` may ever have gone unwritten.
    pub(crate) fn may_hide(self, kinds: &[u32]) -> bool {
        let records = self.records_since(Self::default());
        kinds.iter().any(|&kind| records & missed::record(kind) != 0)
    }
}

impl Probes {
    /// Includes every skip that has happened before this is called.
    pub(crate) fn skips(&self) -> Result<Skips> {
        self.skips_of(PROGRAMS.len())
    }

    /// As [`Self::skips`], for only the first `programs`. Each costs a system call.
    fn skips_of(&self, programs: usize) -> Result<Skips> {
        // The probes do not note which program collided, so a collision counts against every program.
        let mut counts = [self.shared.counts().collisions; PROGRAMS.len()];
        for (count, program) in counts.iter_mut().zip(&self.loaded).take(programs) {
            if let Some(program) = program.get() {
                *count += bpf::recursion_misses(program.as_fd())?;
            }
        }
        Ok(Skips(counts))
    }

    /// Stops following the processes that have ended while the exit probe was skipped.
    ///
    /// Any time can pass between a process's exit probe and its end, so after one skip this check
    /// is always needed.
    pub(crate) fn forget_vanished(&self) -> Result<()> {
        // The exit probe is the first.
        if !self.skips_of(1)?.may_hide(&[kind::EXIT]) {
            return Ok(());
        }
        let vanished: Vec<_> = self.processes().filter(|process| has_ended(process.pid)).collect();
        vanished.iter().try_for_each(|process| {
            self.control("forget", &[process.tgid.into(), process.serial.into()])
        })
    }
}

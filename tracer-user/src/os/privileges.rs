//! What Onlooker may do, and what it must not do for a user who could not.

use std::fs::File;

use anyhow::{Result, ensure};
use nix::libc::{AT_SECURE, getauxval};
use nix::unistd::{getegid, geteuid, getgid, getuid};
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities};

use super::procfs::directory;

const TRACING: CapabilitySet = CapabilitySet::BPF.union(CapabilitySet::PERFMON);

pub(crate) struct Privileges;

impl Privileges {
    /// Whether the privileges come from the executable file, so that the user does not have them.
    pub(crate) fn are_borrowed() -> bool {
        // SAFETY: it only reads what the kernel passed to this process.
        !getuid().is_root() && unsafe { getauxval(AT_SECURE) } != 0
    }

    /// Drops all borrowed capabilities except those for tracing, so that files and processes are
    /// accessed with the user's own rights. Call this before any other thread starts.
    pub(crate) fn shed() -> Result<()> {
        if !Self::are_borrowed() {
            return Ok(());
        }
        ensure!(
            (geteuid(), getegid()) == (getuid(), getgid()),
            "Onlooker does not run setuid or setgid\nhelp: clear that bit, and use sudo or `setcap cap_bpf,cap_perfmon=ep`"
        );
        let held = capabilities(None)?;
        let kept = held.permitted
            & if held.permitted.contains(TRACING) { TRACING } else { CapabilitySet::SYS_ADMIN };
        Ok(set_capabilities(None, CapabilitySets { effective: kept, permitted: kept, ..held })?)
    }

    /// Whether eBPF programs can be loaded. If that cannot be found out, the kernel's answer decides.
    pub(crate) fn allow_tracing() -> bool {
        capabilities(None)
            .map_or(true, |held| held.effective.contains(TRACING) || Self::include_admin())
    }

    pub(crate) fn include_admin() -> bool {
        capabilities(None).is_ok_and(|held| held.effective.contains(CapabilitySet::SYS_ADMIN))
    }

    /// Whether the user may watch a process. Borrowed privileges require the right to ptrace it.
    pub(crate) fn allow_watching(pid: u32) -> Result<bool> {
        if !Self::are_borrowed() {
            return Ok(true);
        }
        // The kernel guards this file as it guards ptrace, security modules included.
        let held = capabilities(None)?;
        set_capabilities(None, CapabilitySets { effective: CapabilitySet::empty(), ..held })?;
        let is_allowed = File::open(directory(pid).join("mem")).is_ok();
        set_capabilities(None, held)?;
        Ok(is_allowed)
    }
}

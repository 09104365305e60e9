//! Places programs on functions, for one process at a time.

use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, BorrowedFd};

use anyhow::{Context, Result, ensure};
use aya::maps::Array;
use aya::programs::UProbe;
use aya::programs::uprobe::{UProbeAttachPoint, UProbeLink, UProbeScope};
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Cookie, Pointee, SLOTS};

use super::load::program;
use super::refusal::refused;
use super::{Probes, Release};
use crate::host::Privileges;

/// Dropping it takes the probe away, and waits for the kernel.
pub(crate) type Placed = UProbeLink;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Uprobe {
    Call,
    Return,
    TlsCall,
    TlsReturn,
}

impl Uprobe {
    pub(crate) const ALL: [Self; 4] = [Self::Call, Self::Return, Self::TlsCall, Self::TlsReturn];

    fn name(self) -> &'static str {
        match self {
            Self::Call => "function_call",
            Self::Return => "function_return",
            Self::TlsCall => "tls_call",
            Self::TlsReturn => "tls_return",
        }
    }

    pub(crate) fn is_return(self) -> bool {
        matches!(self, Self::Return | Self::TlsReturn)
    }
}

/// Refuses what the user may not do, and what could harm a process on this kernel.
pub(crate) fn require_uprobes(has_returns: bool) -> Result<()> {
    // A breakpoint would stay in a process that goes on to run a setuid program.
    ensure!(
        !Privileges::are_borrowed() && Privileges::include_admin(),
        "probes on functions need root, with CAP_SYS_ADMIN\nhelp: run it with sudo"
    );
    ensure!(
        std::path::Path::new("/sys/bus/event_source/devices/uprobe").exists(),
        "this kernel has no probes on functions\nhelp: use one built with CONFIG_UPROBE_EVENTS=y; in a container, mount /sys"
    );
    let release = Release::running();
    ensure!(
        !has_returns || !arch::return_probes_trip_seccomp(release.version),
        "on Linux {release} a return probe kills a process that seccomp confines, as any may be at any time\n\
         help: use 6.12.14, 6.13.3 or later, or do without `return` and --tls"
    );
    Ok(())
}

impl Probes {
    /// Readies `programs`, and tells them how to read each declared function.
    pub(crate) fn load_uprobes(
        &self,
        programs: &[Uprobe],
        functions: &[[Pointee; SLOTS]],
    ) -> Result<()> {
        let mut ebpf = self.ebpf_mut();
        let map = ebpf.map_mut("FUNCTIONS").context("the probes have no map FUNCTIONS")?;
        let mut map = Array::<_, [u8; size_of::<[Pointee; SLOTS]>()]>::try_from(map)?;
        for (index, pointees) in (0..).zip(functions) {
            map.set(index, bytemuck::cast::<_, [u8; size_of::<[Pointee; SLOTS]>()]>(*pointees), 0)?;
        }
        for name in programs.iter().map(|program| program.name()) {
            let loaded = program::<UProbe>(&mut ebpf, name)?.load();
            loaded.map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }
        Ok(())
    }

    /// Puts a probe at `offset` in `file`, in the memory of the cookie's process alone.
    ///
    /// The file need not be mapped yet, and the probe lasts across exec.
    pub(crate) fn place(
        &self,
        uprobe: Uprobe,
        file: BorrowedFd<'_>,
        offset: u64,
        cookie: Cookie,
    ) -> Result<Placed> {
        let scope =
            UProbeScope::OneProcess(NonZeroU32::new(cookie.pid).context("a process has no id")?);
        let point =
            UProbeAttachPoint { location: offset.into(), cookie: Some(bytemuck::cast(cookie)) };
        let mut ebpf = self.ebpf_mut();
        let program = program::<UProbe>(&mut ebpf, uprobe.name())?;
        let link = program.attach(point, format!("/proc/self/fd/{}", file.as_raw_fd()), scope)?;
        Ok(program.take_link(link)?)
    }

    /// The number by which records name `file` when it is mapped, for as long as it stays open.
    pub(crate) fn identify(&self, file: BorrowedFd<'_>) -> Result<u64> {
        self.control("identify", &[u64::try_from(file.as_raw_fd())?])?;
        Ok(self.shared.inode())
    }
}

//! Places programs on functions, for one process at a time.

use std::ffi::CString;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result, ensure};
use aya::maps::Array;
use aya::programs::UProbe;
use aya::programs::uprobe::{UProbeAttachPoint, UProbeLink, UProbeScope};
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Pointee, SLOTS};

use super::bpf::{Loader, Purpose};
use super::load::program;
use super::refusal::refused;
use super::{Probes, Release, multi};
use crate::os::Privileges;

/// Placed probes. Dropping this removes them, and waits for the kernel.
#[expect(dead_code, reason = "they are kept to be dropped")]
pub(crate) enum Placed {
    One(UProbeLink),
    Many(OwnedFd),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Uprobe {
    Call,
    Return,
    TlsCall,
    TlsReturn,
}

impl Uprobe {
    /// In the order in which they are placed, so that no call is seen without its return.
    pub(crate) const ALL: [Self; 4] = [Self::Return, Self::Call, Self::TlsReturn, Self::TlsCall];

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
    /// Loads `programs`, and tells them how to read each declared function.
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
        let names: Vec<_> = programs.iter().map(|program| program.name()).collect();
        if Release::running().version >= multi::SINCE {
            // If the kernel refuses, the fallback below reports why.
            let loaded = Loader::new(&self.maps).and_then(|loader| {
                let load = |name: &&str| loader.load(name, Purpose::UprobeMulti);
                names.iter().map(load).collect::<Result<Vec<_>>>()
            });
            match loaded {
                Ok(loaded) => {
                    self.multi.get_or_init(|| programs.iter().copied().zip(loaded).collect());
                    return Ok(());
                }
                Err(error) => log::debug!("probes are placed one by one: {error:#}"),
            }
        }
        for name in names {
            let loaded = program::<UProbe>(&mut ebpf, name)?.load();
            loaded.map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }
        Ok(())
    }

    /// Puts probes into the memory of the process `pid` alone, and adds them to `placed`.
    ///
    /// Each site is an offset in `file`, and a cookie. The file need not be mapped yet, and the
    /// probes last across exec.
    pub(crate) fn place(
        &self,
        uprobe: Uprobe,
        file: BorrowedFd<'_>,
        sites: &[(u64, u64)],
        pid: u32,
        placed: &mut Vec<Placed>,
    ) -> Result<()> {
        // Without an id, the probes would be placed for every process.
        let (pid, path) = (
            NonZeroU32::new(pid).context("a process has no id")?,
            format!("/proc/self/fd/{}", file.as_raw_fd()),
        );
        if let Some((_, program)) =
            self.multi.get().into_iter().flatten().find(|(own, _)| *own == uprobe)
        {
            let link = multi::link(
                program.as_fd(),
                &CString::new(path)?,
                sites,
                pid.get(),
                uprobe.is_return(),
            )?;
            placed.push(Placed::Many(link));
            return Ok(());
        }
        for &(offset, cookie) in sites {
            let mut ebpf = self.ebpf_mut();
            let program = program::<UProbe>(&mut ebpf, uprobe.name())?;
            let point = UProbeAttachPoint { location: offset.into(), cookie: Some(cookie) };
            let link = program.attach(point, &path, UProbeScope::OneProcess(pid))?;
            placed.push(Placed::One(program.take_link(link)?));
        }
        Ok(())
    }

    /// The number by which records name `file` when it is mapped. It is valid while `file` stays open.
    pub(crate) fn identify(&self, file: BorrowedFd<'_>) -> Result<u64> {
        self.control("identify", &[u64::try_from(file.as_raw_fd())?])?;
        Ok(self.shared.inode())
    }
}

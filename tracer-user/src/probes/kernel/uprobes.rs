//! Places programs on functions, for one process at a time.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use anyhow::{Context, Result, ensure};
use aya::maps::Array;
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Pointee, SLOTS};

use super::loader::Purpose;
use super::refusal::refused;
use super::{Probes, Release, links};
use crate::os::Privileges;

/// Placed probes. Dropping this removes them, and waits for the kernel.
#[expect(dead_code, reason = "it is kept to be dropped")]
pub(crate) struct Placed(OwnedFd);

/// The loaded programs for functions.
pub(super) struct UprobePrograms {
    programs: Vec<(Uprobe, OwnedFd)>,
    /// Whether one link places a program at many sites.
    is_multi: bool,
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
        std::path::Path::new(links::UPROBE_EVENTS).exists(),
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
        let mut map: Array<_, [u8; size_of::<[Pointee; SLOTS]>()]> =
            self.loader.map("FUNCTIONS")?;
        for (index, pointees) in (0..).zip(functions) {
            map.set(index, bytemuck::cast::<_, [u8; size_of::<[Pointee; SLOTS]>()]>(*pointees), 0)?;
        }
        let load = |purpose| -> Result<Vec<_>> {
            let one = |&program: &Uprobe| match self.loader.load(program.name(), purpose) {
                Ok(loaded) => Ok((program, loaded)),
                Err(error) => Err(refused(&format!("the program `{}`", program.name()), error)),
            };
            programs.iter().map(one).collect()
        };
        // If the kernel refuses these, the fallback reports why.
        let multi = (Release::running().version >= links::MULTI_SINCE).then(|| {
            load(Purpose::UprobeMulti)
                .inspect_err(|error| log::debug!("probes are placed one by one: {error:#}"))
        });
        let loaded = match multi {
            Some(Ok(programs)) => UprobePrograms { programs, is_multi: true },
            _ => UprobePrograms { programs: load(Purpose::Uprobe)?, is_multi: false },
        };
        self.uprobes.get_or_init(|| loaded);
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
        ensure!(pid != 0, "a process has no id");
        let path = CString::new(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
        let UprobePrograms { programs, is_multi } =
            self.uprobes.get().context("no probes for functions are loaded")?;
        let program = programs.iter().find(|(own, _)| *own == uprobe);
        let program = program.context("a probe for functions is not loaded")?.1.as_fd();
        if *is_multi {
            placed.push(Placed(links::many(program, &path, sites, pid, uprobe.is_return())?));
            return Ok(());
        }
        for &site in sites {
            placed.push(Placed(links::one(program, &path, site, pid, uprobe.is_return())?));
        }
        Ok(())
    }

    /// The number by which records name `file` when it is mapped. It is valid while `file` stays open.
    pub(crate) fn identify(&self, file: BorrowedFd<'_>) -> Result<u64> {
        self.control("identify", &[u64::try_from(file.as_raw_fd())?])?;
        Ok(self.shared.inode())
    }
}

//! Places programs on functions, for one process at a time.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use aya::maps::{Array, HashMap};
use tracer_ebpf::arch;
use tracer_ebpf::functions::{Cookie, GoRead, Pointee, SLOTS, site_key};

use super::loader::Purpose;
use super::refusal::refused;
use super::trace_events::{self, TraceEvent};
use super::tracefs::Tracefs;
use super::{Probes, Release, links};
use crate::os::{Privileges, in_parallel};

/// Placed probes. Dropping this removes them, and waits for the kernel.
#[expect(dead_code, reason = "it is kept to be dropped")]
pub(crate) struct Placed(OwnedFd);

/// A place in a file where a program goes.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) offset: u64,
    pub(crate) uprobe: Uprobe,
    /// Its `pid` is 0.
    pub(crate) cookie: Cookie,
}

impl Site {
    /// Whether the probe replaces the return address. In Go it is on an instruction that returns instead.
    fn is_return_probe(&self) -> bool {
        self.uprobe.is_return() && self.cookie.flags & Cookie::GO == 0
    }
}

type Programs = Vec<(Uprobe, OwnedFd)>;

/// The loaded programs for functions.
pub(super) struct UprobePrograms {
    /// For perf events. It is empty if nothing needs them.
    single: Programs,
    /// For links that have many sites. It is empty if the kernel has no such links.
    multi: Programs,
    /// Present if trace events can be defined.
    tracefs: Option<Arc<Tracefs>>,
}

fn find(programs: &Programs, uprobe: Uprobe) -> Result<BorrowedFd<'_>> {
    let program = programs.iter().find(|(own, _)| *own == uprobe);
    Ok(program.context("a probe for functions is not loaded")?.1.as_fd())
}

fn path_of(file: BorrowedFd<'_>) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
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
        let version = Release::running().version;
        let tracefs = (version >= trace_events::SINCE).then(|| {
            let tracefs = Tracefs::open()?;
            trace_events::remove_unused(&tracefs).map(|()| Arc::new(tracefs))
        });
        let tracefs = tracefs.and_then(|tracefs| {
            tracefs.inspect_err(|error| log::debug!("children inherit no probes: {error:#}")).ok()
        });
        let (multi, single) = in_parallel(
            || (version >= links::MULTI_SINCE).then(|| load(Purpose::UprobeMulti)),
            || tracefs.as_ref().map(|_| load(Purpose::Uprobe)),
        );
        // If the kernel refuses these, the fallback reports why.
        let multi = multi.and_then(|multi| {
            multi.inspect_err(|error| log::debug!("probes are placed one by one: {error:#}")).ok()
        });
        let single = single.or_else(|| multi.is_none().then(|| load(Purpose::Uprobe)));
        let (single, multi) = (single.transpose()?.unwrap_or_default(), multi.unwrap_or_default());
        self.uprobes.get_or_init(|| UprobePrograms { single, multi, tracefs });
        Ok(())
    }

    fn uprobe_programs(&self) -> Result<&UprobePrograms> {
        self.uprobes.get().context("no probes for functions are loaded")
    }

    /// Puts probes at these `sites` of `file` into the process `pid` alone, and adds them to `placed`.
    ///
    /// The file need not be mapped yet, and the probes last across exec.
    pub(crate) fn place(
        &self,
        file: BorrowedFd<'_>,
        sites: &[Site],
        pid: u32,
        placed: &mut Vec<Placed>,
    ) -> Result<()> {
        // Without an id, the probes would be placed for every process.
        ensure!(pid != 0, "a process has no id");
        let (path, UprobePrograms { single, multi, .. }) =
            (CString::new(path_of(file))?, self.uprobe_programs()?);
        for uprobe in Uprobe::ALL {
            let own = || sites.iter().filter(|site| site.uprobe == uprobe);
            let Some(is_return) = own().next().map(Site::is_return_probe) else { continue };
            let with_cookie =
                |site: &Site| (site.offset, bytemuck::cast(Cookie { pid, ..site.cookie }));
            let sites: Vec<_> = own().map(with_cookie).collect();
            if !multi.is_empty() {
                placed.push(Placed(links::many(
                    find(multi, uprobe)?,
                    &path,
                    &sites,
                    pid,
                    is_return,
                )?));
                continue;
            }
            for site in sites {
                placed.push(Placed(links::one(
                    find(single, uprobe)?,
                    &path,
                    site,
                    pid,
                    is_return,
                )?));
            }
        }
        Ok(())
    }

    /// Defines trace events for these `sites` of `file`, in the order in which they are to be placed.
    pub(crate) fn define_events(
        &self,
        file: BorrowedFd<'_>,
        sites: &[Site],
    ) -> Result<Vec<TraceEvent>> {
        let UprobePrograms { single, tracefs, .. } = self.uprobe_programs()?;
        let tracefs = tracefs.as_ref().context("trace events cannot be defined")?;
        let (mut cookies, mut events) =
            (self.loader.map::<HashMap<_, u64, u64>>("SITES")?, Vec::new());
        for uprobe in Uprobe::ALL {
            for site in sites.iter().filter(|site| site.uprobe == uprobe) {
                let (program, place) = (find(single, uprobe)?, (&path_of(file)[..], site.offset));
                let event = TraceEvent::define(
                    tracefs,
                    program,
                    place,
                    site.is_return_probe(),
                    self.clock.now(),
                )?;
                cookies.insert(
                    site_key(event.id, site.offset),
                    bytemuck::cast::<_, u64>(site.cookie),
                    0,
                )?;
                events.push(event);
            }
        }
        Ok(events)
    }

    /// Puts the trace event with this `id` into the process `pid`, and into the children that it has from now on.
    pub(crate) fn place_event(id: u32, pid: u32) -> Result<Placed> {
        ensure!(pid != 0, "a process has no id");
        trace_events::open(id, pid).map(Placed)
    }

    /// Tells the probes where the Go program with this [inode](Self::identify) reads TLS.
    pub(crate) fn set_go_read(&self, inode: u64, read: GoRead) -> Result<()> {
        let mut reads: HashMap<_, u64, [u64; 2]> = self.loader.map("GO_READS")?;
        Ok(reads.insert(inode, bytemuck::cast::<_, [u64; 2]>(read), 0)?)
    }

    /// The number by which records name `file` when it is mapped. It is valid while `file` stays open.
    pub(crate) fn identify(&self, file: BorrowedFd<'_>) -> Result<u64> {
        self.control("identify", &[u64::try_from(file.as_raw_fd())?])?;
        Ok(self.shared.inode())
    }
}

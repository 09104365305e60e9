//! The probes, as user space sees them: their maps, and the programs that it can run.
//!
//! While a system call reads or writes a map's value, the kernel skips the probes that perf events
//! run on that CPU, and the call can be preempted. So values go through shared memory instead.

mod bpf;
mod btf;
mod calls;
mod clock;
mod enter_probe;
mod load;
mod multi;
mod perf;
mod processes;
mod refusal;
mod release;
mod shapes;
mod shared;
mod skips;
mod tracepoints;
mod uprobes;

use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::{Mutex, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::{CgroupArray, MapData, RingBuf};
use aya::programs::{RawTracePoint, RawTracePointRunOptions, TestRun};
use aya_log::EbpfLogger;
use tracer_ebpf::maps::{InFlightCall, adoption};

pub(crate) use calls::name as call_name;
pub(crate) use clock::Clock;
pub(crate) use load::{Setup, require_btf};
pub(crate) use refusal::{require_architecture, require_no_lockdown, require_privileges};
pub(crate) use release::Release;
pub(crate) use shapes::ArgumentTable;
pub(crate) use shared::Shared;
pub(crate) use skips::Skips;
pub(crate) use uprobes::{Placed, Uprobe, require_uprobes};

use crate::os::locked;
use enter_probe::EnterProbeState;
use processes::Tables;
use refusal::refused;
use tracepoints::{PROGRAMS, Tracepoints};

pub(crate) type Ring = RingBuf<MapData>;

/// The loaded eBPF programs and their maps.
pub(crate) struct Probes {
    ebpf: RwLock<Ebpf>,
    tracepoints: Mutex<Tracepoints>,
    /// Each of the tracepoints' programs, once it is loaded.
    loaded: [OnceLock<OwnedFd>; PROGRAMS.len()],
    enter_probe: EnterProbeState,
    /// Each map's descriptor, which is open for as long as the probes and their rings are.
    maps: Vec<(String, RawFd)>,
    /// The programs for functions, if they are placed by [`multi`].
    multi: OnceLock<Vec<(Uprobe, OwnedFd)>>,
    tables: Mutex<Tables>,
    cgroup: Mutex<CgroupArray<MapData>>,
    pub(crate) shared: Shared,
    pub(crate) clock: Clock,
    logger: Option<Mutex<EbpfLogger<&'static dyn log::Log>>>,
}

/// See [`adoption`].
pub(crate) enum Adoption {
    Adopted { serial: u32, tgid: u32 },
    Skipped,
    TooYoung,
    NoRoom,
    Forbidden,
}

impl Probes {
    /// Has the probes follow the next child of this thread, from its exec on.
    pub(crate) fn expect_launch(&self) -> Result<()> {
        self.control("expect_launch", &[])
    }

    /// Makes the probes follow the process with this /proc directory. If `muted`, its transfers are
    /// left out.
    ///
    /// `inline` is the process's first word of states.
    pub(crate) fn attach(
        &self,
        directory: BorrowedFd<'_>,
        muted: bool,
        inline: u64,
    ) -> Result<Adoption> {
        self.control("attach", &[u64::try_from(directory.as_raw_fd())?, muted.into(), inline])?;
        Ok(match self.shared.adopted() {
            [adoption::ADOPTED, serial, tgid] => {
                Adoption::Adopted { serial: serial.try_into()?, tgid: tgid.try_into()? }
            }
            [adoption::TOO_YOUNG, ..] => Adoption::TooYoung,
            [adoption::NO_ROOM, ..] => Adoption::NoRoom,
            [adoption::FORBIDDEN, ..] => Adoption::Forbidden,
            _ => Adoption::Skipped,
        })
    }

    /// Makes the probes follow any process that appears in this cgroup, or below it.
    pub(crate) fn watch_cgroup(&self, directory: BorrowedFd<'_>) -> Result<()> {
        locked(&self.cgroup).set(0, directory, 0).map_err(|error| refused("the cgroup", error))
    }

    /// Sends a process's later records to `tracer`. Does nothing if the process has ended.
    pub(crate) fn preempt(&self, tgid: u32, serial: u32, tracer: u32) -> Result<()> {
        self.control("preempt", &[tgid.into(), serial.into(), tracer.into()])
    }

    /// The timed calls that may be under way.
    pub(crate) fn calls_under_way(&self) -> impl Iterator<Item = InFlightCall> {
        self.shared.calls_under_way(|tid| {
            // The thread may be computing in user space. If `refute` cannot show that, its presumed
            // call still counts.
            if !self.enter_probe.is_detached() {
                _ = self.control("refute", &[tid]);
            }
        })
    }

    /// Passes on what the probes have logged.
    pub(crate) fn flush_log(&self) {
        if let Some(Ok(mut logger)) = self.logger.as_ref().map(Mutex::lock) {
            logger.flush();
        }
    }

    fn ebpf(&self) -> RwLockReadGuard<'_, Ebpf> {
        self.ebpf.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn ebpf_mut(&self) -> RwLockWriteGuard<'_, Ebpf> {
        self.ebpf.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs a program that is attached to nothing, on this thread.
    fn control(&self, name: &str, arguments: &[u64]) -> Result<()> {
        let ebpf = self.ebpf();
        let program: &RawTracePoint = ebpf
            .program(name)
            .with_context(|| format!("the probes have no program {name}"))?
            .try_into()?;
        let mut options = RawTracePointRunOptions::new();
        options.args[..arguments.len()].copy_from_slice(arguments);
        program
            .test_run(options)
            .map(drop)
            .map_err(|error| refused(&format!("to run `{name}`"), error))
    }
}

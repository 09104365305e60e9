//! The probes, as user space sees them: their maps, and the programs that it can run.
//!
//! While a system call reads or writes a map's value, the kernel skips the probes that perf events
//! run on that CPU, and the call can be preempted. So values go through shared memory instead.

mod bpf;
mod btf;
mod calls;
mod clock;
mod direct_loads;
mod enter_probe;
mod links;
mod load;
mod loader;
mod mapped;
mod operations;
mod perf;
mod processes;
mod refusal;
mod release;
mod ring;
mod shapes;
mod shared;
mod skips;
mod survey;
mod trace_events;
mod tracefs;
mod tracepoints;
mod uprobes;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result};
use aya::maps::{CgroupArray, MapData};
use monitor::internal::{Ignorable, IgnoreUntil};
use tracer_ebpf::ignoring;
use tracer_ebpf::maps::{InFlightCall, adoption};

pub(crate) use calls::name as call_name;
pub(crate) use clock::Clock;
pub(crate) use load::{Setup, require_btf};
pub(crate) use refusal::{require_architecture, require_no_lockdown, require_privileges};
pub(crate) use release::Release;
pub(crate) use ring::Ring;
pub(crate) use shapes::ArgumentTable;
pub(crate) use shared::Shared;
pub(crate) use skips::Skips;
pub(crate) use trace_events::TraceEvent;
pub(crate) use uprobes::{Placed, Site, Uprobe, require_uprobes};

use crate::os::locked;
use enter_probe::EnterProbeState;
use loader::Loader;
use processes::Tables;
use refusal::refused;
use survey::Surveyor;
use tracepoints::{PROGRAMS, Tracepoints};
use uprobes::UprobePrograms;

/// The loaded eBPF programs and their maps.
pub(crate) struct Probes {
    loader: Loader,
    /// The programs that user space runs itself, by name.
    controls: Vec<(&'static str, OwnedFd)>,
    tracepoints: Mutex<Tracepoints>,
    /// Each of the tracepoints' programs, once it is loaded.
    loaded: [OnceLock<OwnedFd>; PROGRAMS.len()],
    enter_probe: EnterProbeState,
    uprobes: OnceLock<UprobePrograms>,
    /// Present once sockets have to be surveyed.
    surveyor: Mutex<Option<Surveyor>>,
    tables: Mutex<Tables>,
    cgroup: Mutex<CgroupArray<MapData>>,
    pub(crate) shared: Shared,
    pub(crate) clock: Clock,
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
    /// Has the probes follow the next child of this thread, from its exec on. With the /proc `directory` of
    /// another process, they follow the next child of that one's first thread.
    pub(crate) fn expect_launch(&self, directory: Option<BorrowedFd<'_>>) -> Result<()> {
        let fd = directory.map_or(Ok(0), |own| own.as_raw_fd().try_into())?;
        self.control("expect_launch", &[directory.is_some().into(), fd])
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

    /// Asks the probes to leave out the calls on one connection of the process that has this `serial`.
    pub(crate) fn ignore(&self, serial: u32, connection: Ignorable) -> Result<()> {
        let until = match connection.until {
            IgnoreUntil::End => ignoring::UNTIL_END,
            IgnoreUntil::Http => ignoring::UNTIL_HTTP,
        };
        self.control("ignore", &[connection.conn, serial.into(), until, connection.time])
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

    /// Runs a program that is attached to nothing, on this thread.
    fn control(&self, name: &str, arguments: &[u64]) -> Result<()> {
        let program = self.controls.iter().find(|(own, _)| *own == name);
        let (_, program) = program.with_context(|| format!("the probes have no program {name}"))?;
        bpf::run(program.as_fd(), arguments)
            .map_err(|error| refused(&format!("to run `{name}`"), error))
    }
}

//! Attaches programs through perf events, on kernels that can preempt a BTF tracepoint's program.
//!
//! While a task is preempted inside such a program, the kernel skips the program for every other
//! task on that CPU. A perf event's program runs with preemption off.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use anyhow::{Context, Result};
use aya_obj::generated::{PERF_FLAG_FD_CLOEXEC, perf_event_attr, perf_type_id};
use nix::libc;

use super::Release;
use super::bpf;
use super::loader::{Loader, Purpose};
use super::tracefs::Tracefs;

/// The first version that runs tracepoints' programs with preemption on.
const PREEMPTS_SINCE: [u32; 3] = [7, 0, 0];

/// How many copies of each pointer-saving program are attached. Any copy can be skipped, and one is
/// enough.
const COPIES: usize = 3;

nix::ioctl_write_int!(set_program, b'$', 8);

/// Whether the running kernel can preempt a tracepoint's program.
///
/// `preempt=none` on the command line is trusted. If the kernel ignores it, its skips are reported
/// as gaps.
fn is_preemptible() -> bool {
    let parameters = std::fs::read_to_string("/proc/cmdline").unwrap_or_default();
    Release::running().version >= PREEMPTS_SINCE && !turns_preemption_off(&parameters)
}

fn turns_preemption_off(parameters: &str) -> bool {
    let own = parameters.split_whitespace().take_while(|&parameter| parameter != "--");
    let mode = own.filter_map(|parameter| parameter.strip_prefix("preempt=")).last();
    matches!(mode, Some("none" | "voluntary"))
}

/// How to attach the programs that the kernel might preempt.
pub(super) enum Attachment {
    /// This kernel does not preempt the programs.
    Direct,
    Perf(Perf),
    /// This kernel can preempt the programs, and perf events are unavailable for this reason.
    Preemptible(anyhow::Error),
}

impl Attachment {
    pub(super) fn choose() -> Self {
        if is_preemptible() {
            Perf::new().map_or_else(Self::Preemptible, Self::Perf)
        } else {
            Self::Direct
        }
    }
}

/// The means to open perf events for tracepoints.
pub(super) struct Perf {
    tracefs: Tracefs,
    /// Descriptors that have to stay open. Closing the last event of a tracepoint takes a while.
    kept: Vec<OwnedFd>,
}

impl Perf {
    /// Fails if this user cannot open perf events for tracepoints.
    fn new() -> Result<Self> {
        let mut perf = Self { tracefs: Tracefs::open()?, kept: Vec::new() };
        perf.kept.push(perf.open("sched_process_exit")?);
        Ok(perf)
    }

    /// The perf event of a fork or an exec lacks a pointer, so this attaches a program to an
    /// earlier tracepoint that saves the pointer.
    pub(super) fn prepare(&mut self, tracepoint: &str, loader: &Loader) -> Result<()> {
        let (name, earlier) = match tracepoint {
            "sched_process_fork" => ("leave_child", c"task_newtask"),
            "sched_process_exec" => ("leave_program", c"sched_prepare_exec"),
            _ => return Ok(()),
        };
        for _ in 0..COPIES {
            let program = loader.load(name, Purpose::RawTracepoint)?;
            self.kept.push(bpf::attach_raw(program.as_fd(), Some(earlier))?);
        }
        Ok(())
    }

    /// Runs `program` on `tracepoint`, on every CPU, until the result is dropped.
    pub(super) fn attach(&self, program: BorrowedFd<'_>, tracepoint: &str) -> Result<OwnedFd> {
        let event = self.open(tracepoint)?;
        // SAFETY: the request takes a descriptor, and no pointer.
        unsafe { set_program(event.as_raw_fd(), program.as_raw_fd().try_into()?) }?;
        Ok(event)
    }

    /// Opens a perf event, which stays disabled and counts nothing. Its program still runs, on
    /// every CPU.
    fn open(&self, tracepoint: &str) -> Result<OwnedFd> {
        let group = match tracepoint.split('_').next() {
            Some("sys") => "raw_syscalls",
            Some("io") => "io_uring",
            _ => "sched",
        };
        let mut attr = event_of_type(perf_type_id::PERF_TYPE_TRACEPOINT as u32)?;
        attr.config = self.tracefs.id_of(&format!("{group}/{tracepoint}"))?.into();
        attr.set_disabled(1);
        // An event that is bound to a task would slow every context switch on the host.
        let cpu = rustix::thread::sched_getcpu().try_into()?;
        // SAFETY: the request has no pointers.
        unsafe { open_event(&attr, None, Some(cpu)) }
    }
}

/// Opens the perf event `attr` for a `task` or for all, on a `cpu` or on all.
///
/// # Safety
///
/// Every pointer in `attr` must be valid.
pub(super) unsafe fn open_event(
    attr: &perf_event_attr,
    task: Option<i32>,
    cpu: Option<i32>,
) -> Result<OwnedFd> {
    let (task, cpu, no_group) = (task.unwrap_or(-1), cpu.unwrap_or(-1), -1);
    let flags = libc::c_ulong::from(PERF_FLAG_FD_CLOEXEC);
    // SAFETY: the kernel reads `attr`, and the caller vouches for what that points to.
    let result =
        unsafe { libc::syscall(libc::SYS_perf_event_open, attr, task, cpu, no_group, flags) };
    let fd = RawFd::try_from(result).ok().filter(|&fd| fd >= 0);
    let fd = fd.ok_or_else(io::Error::last_os_error).context("cannot open a perf event")?;
    // SAFETY: the kernel has just made the descriptor, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}

/// The start of a request for a perf event.
pub(super) fn event_of_type(number: u32) -> Result<perf_event_attr> {
    // SAFETY: `perf_event_attr` is plain integers, so zeros are valid.
    let mut attr: perf_event_attr = unsafe { std::mem::zeroed() };
    attr.type_ = number;
    attr.size = size_of::<perf_event_attr>().try_into()?;
    Ok(attr)
}

#[cfg(test)]
mod tests {
    use super::turns_preemption_off;

    #[test]
    fn the_last_of_the_kernels_own_parameters_sets_the_mode() {
        assert!(turns_preemption_off("quiet preempt=full preempt=none -- preempt=full"));
        assert!(turns_preemption_off("preempt=voluntary"));
        assert!(!turns_preemption_off("preempt=none preempt=lazy"));
        assert!(!turns_preemption_off("quiet -- preempt=none"));
    }
}

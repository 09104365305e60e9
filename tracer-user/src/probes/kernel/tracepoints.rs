//! Attaches only the programs that the requested records need, since each slows every process on
//! the host.

use std::collections::HashMap;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result};
use monitor::Kind;
use monitor::internal::row::{BlindSpot, EventSource};
use tracer_ebpf::maps::{CaptureConfig, timing};
use tracer_ebpf::record::{kind, missed};

use super::Probes;
use super::bpf;
use super::loader::Purpose;
use super::perf::Attachment;
use super::refusal::refused;
use crate::os::{in_parallel, locked};
use crate::probes::kinds::records_where;

/// Returns the records that a program affects, as bits of [`missed`].
type Records = fn() -> u64;

pub(super) fn outcomes() -> u64 {
    let is_outcome =
        |kind: Kind| matches!(kind.row().source, EventSource::Outcome | EventSource::Arguments(_));
    records_where(is_outcome) | missed::record(kind::MAPPED)
}

pub(super) fn transfers() -> u64 {
    records_where(|kind| matches!(kind.row().source, EventSource::Transfer))
}

fn signals() -> u64 {
    records_where(|kind| matches!(kind.row().source, EventSource::Signal))
}

/// The records that say when their call began. An exec's record says so too, but is complete without it.
fn timed() -> u64 {
    records_where(|kind| kind.row().takes_time && kind != Kind::Exec)
}

/// An operation that is submitted unseen can take effect at any later time, which the last bit says.
fn submissions() -> u64 {
    records_where(|kind| kind.row().hidden_by.contains(&BlindSpot::AsyncIo)) | missed::ASYNC_IO
}

/// When a program has to be attached.
#[derive(Clone, Copy)]
enum Need {
    Always,
    /// When any record that the program affects is requested.
    Records,
    Timing,
    /// When the program's records are requested, or calls are timed and no other program sees them
    /// return.
    Transfers,
    /// When its records are requested, if the kernel has the tracepoints of `io_uring`.
    Submissions,
    /// In place of these two programs, when both are needed at once and for good.
    Both(&'static str, &'static str),
}

pub(super) struct ProbeProgram {
    name: &'static str,
    pub(super) tracepoint: &'static str,
    need: Need,
    /// The records that can be missing or wrong if the program is skipped.
    pub(super) concerns: Records,
}

impl ProbeProgram {
    const fn new(
        name: &'static str,
        tracepoint: &'static str,
        need: Need,
        concerns: Records,
    ) -> Self {
        Self { name, tracepoint, need, concerns }
    }

    /// Whether the program has to be attached now, for these `records` and this `timing`.
    fn is_due(&self, records: u64, timing: u64, attached: &[&str]) -> bool {
        let calls_for = |concerns: Records| records & concerns() != 0;
        let is_timed = timing != timing::NONE;
        !is_running(self.name, attached)
            && match self.need {
                Need::Always => true,
                Need::Records | Need::Submissions => calls_for(self.concerns),
                Need::Timing => is_timed,
                Need::Transfers => calls_for(transfers) || is_timed && !calls_for(outcomes),
                // While only threads are timed, `entering` comes and goes.
                Need::Both("entering", _) if timing == timing::THREADS => false,
                Need::Both(one, other) => (PROGRAMS.iter())
                    .filter(|part| [one, other].contains(&part.name))
                    .all(|part| part.is_due(records, timing, attached)),
            }
    }

    fn refused(&self, error: anyhow::Error) -> anyhow::Error {
        refused(&format!("the program `{}`", self.name), error)
    }

    /// Whether the kernel can preempt the program. It holds a spinlock at the three excluded
    /// tracepoints.
    fn can_be_preempted(&self) -> bool {
        !matches!(self.tracepoint, "sched_switch" | "signal_deliver" | "signal_generate")
    }
}

/// In the order of attachment: exits first and forks last, so that no followed process can act or
/// end unseen.
pub(super) const PROGRAMS: [ProbeProgram; 16] = [
    ProbeProgram::new("process_exit", "sched_process_exit", Need::Always, || {
        missed::record(kind::EXIT) | missed::record(kind::THREAD)
    }),
    ProbeProgram::new("process_exec", "sched_process_exec", Need::Always, || {
        missed::record(kind::EXEC)
    }),
    ProbeProgram::new("any_exit", "sys_exit", Need::Both("outcome", "transfer"), || {
        outcomes() | transfers()
    }),
    ProbeProgram::new("outcome", "sys_exit", Need::Records, outcomes),
    ProbeProgram::new("transfer", "sys_exit", Need::Transfers, transfers),
    ProbeProgram::new("switching", "sched_switch", Need::Timing, timed),
    ProbeProgram::new("any_entry", "sys_enter", Need::Both("entering", "closing"), || {
        timed() | missed::record(kind::CLOSE)
    }),
    ProbeProgram::new("entering", "sys_enter", Need::Timing, timed),
    ProbeProgram::new("closing", "sys_enter", Need::Records, || missed::record(kind::CLOSE)),
    ProbeProgram::new("interruption", "signal_deliver", Need::Records, || {
        missed::record(kind::FAIL)
    }),
    ProbeProgram::new("signal_sent", "signal_generate", Need::Records, signals),
    ProbeProgram::new("completing", "io_uring_complete", Need::Submissions, submissions),
    ProbeProgram::new("overflowing", "io_uring_cqe_overflow", Need::Submissions, submissions),
    ProbeProgram::new("submitting", "io_uring_submit_req", Need::Submissions, submissions),
    // The same tracepoint, as Linux 6.1 names it.
    ProbeProgram::new("submitting", "io_uring_submit_sqe", Need::Submissions, submissions),
    ProbeProgram::new("process_fork", "sched_process_fork", Need::Always, || {
        missed::record(kind::FORK) | missed::record(kind::THREAD)
    }),
];

/// An attached program. Dropping this detaches the program.
#[expect(dead_code, reason = "they are kept to be dropped")]
enum Link {
    Btf(OwnedFd),
    Perf(OwnedFd),
}

/// Whether the program `name` is among the `attached` ones, or a program that does its job too.
fn is_running(name: &str, attached: &[&str]) -> bool {
    PROGRAMS.iter().filter(|program| attached.contains(&program.name)).any(|program| {
        program.name == name
            || matches!(program.need, Need::Both(one, other) if [one, other].contains(&name))
    })
}

pub(super) struct Tracepoints {
    config: CaptureConfig,
    attached: HashMap<&'static str, Link>,
    attachment: Attachment,
    ids: TracepointIds,
    /// See [`ProbeSettings::sees_submissions`](tracer_ebpf::maps::ProbeSettings::sees_submissions).
    sees_submissions: bool,
}

/// For each program, the id of its tracepoint in the kernel's BTF, if the kernel has that.
pub(super) type TracepointIds = [Option<u32>; PROGRAMS.len()];

/// Whether the kernel has a tracepoint for each program that follows `io_uring`.
pub(super) fn has_submissions(ids: &TracepointIds) -> bool {
    let has = |name| PROGRAMS.iter().zip(ids).any(|(own, id)| own.name == name && id.is_some());
    PROGRAMS.iter().filter(|own| matches!(own.need, Need::Submissions)).all(|own| has(own.name))
}

impl Tracepoints {
    pub(super) fn new(ids: TracepointIds, attachment: Attachment, sees_submissions: bool) -> Self {
        let (config, attached) = Default::default();
        Self { config, attached, attachment, ids, sees_submissions }
    }
}

impl Drop for Tracepoints {
    /// Closing a perf event waits for grace periods. Closing each on its own thread makes the waits
    /// overlap.
    fn drop(&mut self) {
        std::thread::scope(|scope| {
            for (_, link) in self.attached.drain() {
                if let Link::Perf(event) = link {
                    // If no thread can be started, the event is closed here.
                    _ = std::thread::Builder::new().spawn_scoped(scope, || drop(event));
                }
            }
        });
    }
}

impl Probes {
    /// Whether the operations of `io_uring` are seen, including the end of those that are older than an attach.
    pub(crate) fn sees_operations(&self) -> bool {
        locked(&self.tracepoints).sees_submissions
    }

    /// Makes the probes record `more` from now on, in addition to what they record already.
    pub(crate) fn want(&self, more: CaptureConfig) -> Result<()> {
        if more.records & records_where(|kind| matches!(kind.row().source, EventSource::Survey))
            != 0
        {
            self.prepare_surveys()?;
        }
        let Tracepoints { config, attached, attachment, ids, sees_submissions } =
            &mut *locked(&self.tracepoints);
        let (records, timing) = (config.records | more.records, config.timing.max(more.timing));
        let (mut names, mut due) = (attached.keys().copied().collect::<Vec<_>>(), Vec::new());
        for (index, program) in PROGRAMS.iter().enumerate() {
            let is_possible = !matches!(program.need, Need::Submissions)
                || *sees_submissions && ids[index].is_some();
            if is_possible && program.is_due(records, timing, &names) {
                names.push(program.name);
                due.push(index);
            }
        }
        let has_perf = matches!(attachment, Attachment::Perf(_));
        // The verifier takes most of the time, so two threads each take the next program to load.
        let next = AtomicUsize::new(0);
        let load_some = || {
            std::iter::from_fn(|| due.get(next.fetch_add(1, Ordering::Relaxed)))
                .try_for_each(|&index| self.load_program(index, ids[index], has_perf))
        };
        let (one, other) = in_parallel(load_some, load_some);
        one.and(other)?;
        let is_late = config.version > 0
            && due.iter().any(|&own| matches!(PROGRAMS[own].need, Need::Submissions));
        for index in due {
            let (program, Some(loaded)) = (&PROGRAMS[index], self.loaded[index].get()) else {
                continue;
            };
            let link = match attachment {
                Attachment::Perf(perf) if program.can_be_preempted() => perf
                    .prepare(program.tracepoint, &self.loader)
                    .and_then(|()| perf.attach(loaded.as_fd(), program.tracepoint))
                    .map(Link::Perf),
                _ => bpf::attach_raw(loaded.as_fd(), None).map(Link::Btf),
            };
            attached.insert(program.name, link.map_err(|error| program.refused(error))?);
        }
        crate::os::return_free_memory();
        *config = CaptureConfig {
            records,
            timing,
            ordered: config.ordered | more.ordered,
            errors: [0, 1].map(|word| config.errors[word] | more.errors[word]),
            file_closes: config.file_closes | more.file_closes,
            sent: config.sent.max(more.sent),
            received: config.received.max(more.received),
            version: config.version + 1,
            given_paths: config.given_paths | more.given_paths,
            exec_descriptors: config.exec_descriptors | more.exec_descriptors,
            paths: config.paths | more.paths,
            waits: config.waits | more.waits,
            bodies: config.bodies | more.bodies,
            positions: config.positions | more.positions,
            outcomes: is_running("outcome", &names).into(),
            transfers: is_running("transfer", &names).into(),
            enter_detached: 0,
            missed_submissions: config.missed_submissions | u32::from(is_late),
            ..*config
        };
        self.shared.set_config(config);
        self.enter_probe.mark_attached(self.clock.now());
        Ok(())
    }

    /// Loads the program at `index`, unless it is loaded. `id` is that of its tracepoint.
    fn load_program(&self, index: usize, id: Option<u32>, has_perf: bool) -> Result<()> {
        let program = &PROGRAMS[index];
        if self.loaded[index].get().is_none() {
            let purpose = if has_perf && program.can_be_preempted() {
                Ok(Purpose::PerfTracepoint)
            } else {
                id.map(Purpose::BtfTracepoint)
                    .with_context(|| format!("it has no tracepoint {}", program.tracepoint))
            };
            let loaded = purpose.and_then(|purpose| self.loader.load(program.name, purpose));
            _ = self.loaded[index].set(loaded.map_err(|error| program.refused(error))?);
        }
        Ok(())
    }

    /// Detaches `entering` if it is needed only for processes with threads, and no thread has
    /// started for a while.
    pub(crate) fn detach_enter_probe_if_idle(&self) -> Result<()> {
        if self.enter_probe.is_due(self.clock.now()) && !self.shared.has_threads() {
            let Tracepoints { config, attached, .. } = &mut *locked(&self.tracepoints);
            if config.timing != timing::THREADS {
                return Ok(());
            }
            self.enter_probe.mark_detached();
            config.enter_detached = 1;
            self.shared.set_config(config);
            // A thread that starts after this check finds `enter_detached` set, so its calls are
            // presumed.
            if !self.shared.has_threads() {
                attached.remove("entering");
            }
        }
        self.reattach_enter_probe_for_threads()
    }

    /// Attaches `entering` again, permanently, once a traced process has started a thread.
    #[inline]
    pub(crate) fn reattach_enter_probe_for_threads(&self) -> Result<()> {
        let is_needed = self.enter_probe.is_detached() && self.shared.has_threads();
        if is_needed { self.want(CaptureConfig::default()) } else { Ok(()) }
    }

    /// Tells the probes which slots are `retired`, and whether a violation in another slot `stops`
    /// the process.
    pub(crate) fn run_inline(&self, retired: u64, stops: bool) {
        let Tracepoints { config, .. } = &mut *locked(&self.tracepoints);
        (config.retired, config.stops) = (retired, stops.into());
        self.shared.set_config(config);
        self.shared.wait_for_probes();
    }

    /// Says whether the kernel can skip the probes, or why it does.
    pub(crate) fn require_no_preemption(&self) -> Result<&'static str> {
        match &locked(&self.tracepoints).attachment {
            Attachment::Direct => Ok("this kernel does not preempt the probes"),
            Attachment::Perf(_) => Ok("the probes run on perf events, which are not preempted"),
            Attachment::Preemptible(cause) => anyhow::bail!(
                "this kernel can preempt and skip the probes, which makes verdicts on a busy host inconclusive; \
                 perf events would avoid that, but: {cause:#}\n\
                 help: run Onlooker as root; in a container, mount /sys/kernel/tracing"
            ),
        }
    }
}

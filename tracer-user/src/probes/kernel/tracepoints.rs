//! Attaches only the programs that the requested records need, since each slows every process on
//! the host.

use std::collections::HashMap;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::OnceLock;

use anyhow::Result;
use aya::Btf;
use aya::programs::BtfTracePoint;
use aya::programs::tp_btf::BtfTracePointLink;
use monitor::Kind;
use monitor::internal::row::EventSource;
use tracer_ebpf::maps::{CaptureConfig, timing};
use tracer_ebpf::record::{kind, missed};

use super::Probes;
use super::bpf::{Loader, Purpose};
use super::load::{program, read_btf};
use super::perf::{Attachment, Perf};
use super::refusal::refused;
use crate::os::locked;
use crate::probes::kinds::records_where;

/// Returns the records that a program affects, as bits of [`missed`].
type Records = fn() -> u64;

fn outcomes() -> u64 {
    let is_outcome =
        |kind: Kind| matches!(kind.row().source, EventSource::Outcome | EventSource::Arguments(_));
    records_where(is_outcome) | missed::record(kind::MAPPED)
}

fn transfers() -> u64 {
    records_where(|kind| matches!(kind.row().source, EventSource::Transfer))
}

fn signals() -> u64 {
    records_where(|kind| matches!(kind.row().source, EventSource::Signal))
}

/// The records that say when their call began. An exec's record says so too, but is complete without it.
fn timed() -> u64 {
    records_where(|kind| kind.row().takes_time && kind != Kind::Exec)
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
}

pub(super) struct ProbeProgram {
    name: &'static str,
    tracepoint: &'static str,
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

    /// Whether the kernel can preempt the program. It holds a spinlock at the three excluded
    /// tracepoints.
    fn can_be_preempted(&self) -> bool {
        !matches!(self.tracepoint, "sched_switch" | "signal_deliver" | "signal_generate")
    }
}

/// In the order of attachment: exits first and forks last, so that no followed process can act or
/// end unseen.
pub(super) const PROGRAMS: [ProbeProgram; 10] = [
    ProbeProgram::new("process_exit", "sched_process_exit", Need::Always, || {
        missed::record(kind::EXIT) | missed::record(kind::THREAD)
    }),
    ProbeProgram::new("process_exec", "sched_process_exec", Need::Always, || {
        missed::record(kind::EXEC)
    }),
    ProbeProgram::new("outcome", "sys_exit", Need::Records, outcomes),
    ProbeProgram::new("transfer", "sys_exit", Need::Transfers, transfers),
    ProbeProgram::new("switching", "sched_switch", Need::Timing, timed),
    ProbeProgram::new("entering", "sys_enter", Need::Timing, timed),
    ProbeProgram::new("closing", "sys_enter", Need::Records, || missed::record(kind::CLOSE)),
    ProbeProgram::new("interruption", "signal_deliver", Need::Records, || {
        missed::record(kind::FAIL)
    }),
    ProbeProgram::new("signal_sent", "signal_generate", Need::Records, signals),
    ProbeProgram::new("process_fork", "sched_process_fork", Need::Always, || {
        missed::record(kind::FORK) | missed::record(kind::THREAD)
    }),
];

/// An attached program. Dropping this detaches the program.
#[expect(dead_code, reason = "they are kept to be dropped")]
enum Link {
    Btf(BtfTracePointLink),
    Perf(OwnedFd),
}

pub(super) struct Tracepoints {
    config: CaptureConfig,
    attached: HashMap<&'static str, Link>,
    attachment: Attachment,
    /// The kernel's BTF. It is large, so it is dropped after use and read again if a reload needs it.
    btf: Option<Btf>,
}

impl Tracepoints {
    pub(super) fn new(btf: Btf, attachment: Attachment) -> Self {
        Self {
            config: CaptureConfig::default(),
            attached: HashMap::new(),
            attachment,
            btf: Some(btf),
        }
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
    /// Makes the probes record `more` from now on, in addition to what they record already.
    pub(crate) fn want(&self, more: CaptureConfig) -> Result<()> {
        let Tracepoints { config, attached, attachment, btf } = &mut *locked(&self.tracepoints);
        let (records, mut btf) = (config.records | more.records, btf.take());
        let calls_for = |concerns: Records| records & concerns() != 0;
        let timing = config.timing.max(more.timing);
        let is_timed = timing != timing::NONE;
        let mut loader = None;
        for (program, loaded) in PROGRAMS.iter().zip(&self.loaded) {
            let is_needed = match program.need {
                Need::Always => true,
                Need::Records => calls_for(program.concerns),
                Need::Timing => is_timed,
                Need::Transfers => calls_for(transfers) || is_timed && !calls_for(outcomes),
            };
            if !is_needed || attached.contains_key(program.name) {
                continue;
            }
            let link = match attachment {
                Attachment::Perf(perf) if program.can_be_preempted() => {
                    self.attach_through_perf(program, loaded, perf, &mut loader)
                }
                _ => self.attach_directly(program, loaded, &mut btf),
            };
            let refused = |error| refused(&format!("the program `{}`", program.name), error);
            attached.insert(program.name, link.map_err(refused)?);
        }
        drop((btf, loader));
        crate::os::return_free_memory();
        *config = CaptureConfig {
            records,
            timing,
            ordered: config.ordered | more.ordered,
            sent: config.sent.max(more.sent),
            received: config.received.max(more.received),
            paths: config.paths | more.paths,
            positions: config.positions | more.positions,
            outcomes: calls_for(outcomes).into(),
            transfers: attached.contains_key("transfer").into(),
            enter_detached: 0,
            ..*config
        };
        self.shared.set_config(config);
        self.enter_probe.mark_attached(self.clock.now());
        Ok(())
    }

    fn attach_directly(
        &self,
        &ProbeProgram { name, tracepoint, .. }: &ProbeProgram,
        loaded: &OnceLock<OwnedFd>,
        btf: &mut Option<Btf>,
    ) -> Result<Link> {
        let mut ebpf = self.ebpf_mut();
        let program = program::<BtfTracePoint>(&mut ebpf, name)?;
        if loaded.get().is_none() {
            let btf = match btf {
                Some(btf) => btf,
                absent => absent.insert(read_btf()?.1),
            };
            program.load(tracepoint, btf)?;
            _ = loaded.set(program.fd()?.as_fd().try_clone_to_owned()?);
        }
        let link = program.attach()?;
        Ok(Link::Btf(program.take_link(link)?))
    }

    fn attach_through_perf(
        &self,
        &ProbeProgram { name, tracepoint, .. }: &ProbeProgram,
        loaded: &OnceLock<OwnedFd>,
        perf: &mut Perf,
        loader: &mut Option<Loader>,
    ) -> Result<Link> {
        let program = if let Some(program) = loaded.get() {
            program
        } else {
            let loader = match loader {
                Some(loader) => loader,
                absent => absent.insert(Loader::new(&self.maps)?),
            };
            perf.prepare(tracepoint, loader)?;
            let program = loader.load(name, Purpose::PerfTracepoint)?;
            loaded.get_or_init(|| program)
        };
        perf.attach(program.as_fd(), tracepoint).map(Link::Perf)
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

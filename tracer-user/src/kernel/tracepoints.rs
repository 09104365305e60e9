//! Attaches the programs that the wanted records call for. Each taxes every process on the host.

use std::collections::HashMap;
use std::os::fd::{AsFd, AsRawFd};

use anyhow::Result;
use aya::Btf;
use aya::maps::{Array, MapData};
use aya::programs::BtfTracePoint;
use aya::programs::tp_btf::BtfTracePointLinkId;
use tracer_ebpf::maps::{Wants, timing};
use tracer_ebpf::record::{kind, missed};

use super::Probes;
use super::load::program;
use super::refusal::refused;
use crate::host::locked;

const OUTCOMES: &[u32] =
    &[kind::OPEN, kind::CLOSE, kind::CONNECT, kind::ACCEPT, kind::FAIL, kind::MAPPED, kind::REAP];
const TRANSFERS: &[u32] = &[kind::SEND, kind::RECV, kind::EOF];

/// What calls for a program.
#[derive(Clone, Copy)]
enum Need {
    Always,
    Records(&'static [u32]),
    Timing,
    /// Or timing, if no other program sees calls return.
    Transfers,
}

/// Each program, with its tracepoint.
///
/// Exits come first and forks last, so that nothing is followed that could act or end unseen.
const PROGRAMS: [(&str, &str, Need); 10] = [
    ("process_exit", "sched_process_exit", Need::Always),
    ("process_exec", "sched_process_exec", Need::Always),
    ("outcome", "sys_exit", Need::Records(OUTCOMES)),
    ("transfer", "sys_exit", Need::Transfers),
    ("switching", "sched_switch", Need::Timing),
    ("entering", "sys_enter", Need::Timing),
    ("closing", "sys_enter", Need::Records(&[kind::CLOSE])),
    ("interruption", "signal_deliver", Need::Records(&[kind::FAIL])),
    ("signal_sent", "signal_generate", Need::Records(&[kind::SIGNAL])),
    ("process_fork", "sched_process_fork", Need::Always),
];

type WantsMap = Array<MapData, [u8; size_of::<Wants>()]>;

pub(super) struct Tracepoints {
    map: WantsMap,
    wants: Wants,
    attached: HashMap<&'static str, BtfTracePointLinkId>,
    /// It is large, so it is read again if a reload needs it.
    btf: Option<Btf>,
}

impl Tracepoints {
    pub(super) fn new(map: WantsMap, btf: Btf) -> Self {
        Self { map, wants: Wants::default(), attached: HashMap::new(), btf: Some(btf) }
    }
}

impl Probes {
    /// Has the probes record `more` from now on, beside what they record already.
    pub(crate) fn want(&self, more: Wants) -> Result<()> {
        let Tracepoints { map, wants, attached, btf } = &mut *locked(&self.tracepoints);
        let (records, mut btf) = (wants.records | more.records, btf.take());
        let calls_for =
            |kinds: &[u32]| kinds.iter().any(|&kind| records & missed::record(kind) != 0);
        let timing = wants.timing.max(more.timing);
        let is_timed = timing != timing::NONE;
        for (name, tracepoint, need) in PROGRAMS {
            let is_needed = match need {
                Need::Always => true,
                Need::Records(kinds) => calls_for(kinds),
                Need::Timing => is_timed,
                Need::Transfers => calls_for(TRANSFERS) || is_timed && !calls_for(OUTCOMES),
            };
            if !is_needed || attached.contains_key(name) {
                continue;
            }
            let mut ebpf = self.ebpf_mut();
            let program = program::<BtfTracePoint>(&mut ebpf, name)?;
            let refused = |error| refused(&format!("the program `{name}`"), error);
            if program.fd().is_err() {
                let btf = match &mut btf {
                    Some(btf) => btf,
                    absent => absent.insert(super::load::read_btf()?.1),
                };
                program.load(tracepoint, btf).map_err(refused)?;
            }
            attached.insert(name, program.attach().map_err(refused)?);
        }
        drop(btf);
        crate::host::return_free_memory();
        *wants = Wants {
            records,
            timing,
            ordered: wants.ordered | more.ordered,
            sent: wants.sent.max(more.sent),
            received: wants.received.max(more.received),
            paths: wants.paths | more.paths,
            outcomes: calls_for(OUTCOMES).into(),
            transfers: attached.contains_key("transfer").into(),
            dozes: 0,
            ..*wants
        };
        publish(map, *wants)?;
        self.doze.end(self.clock.now());
        Ok(())
    }

    /// Detaches `entering` if it is there only for threads, and none has come for a while.
    pub(crate) fn doze_without_threads(&self) -> Result<()> {
        if self.doze.is_due(self.clock.now()) && !self.shared.has_threads() {
            let Tracepoints { map, wants, attached, .. } = &mut *locked(&self.tracepoints);
            if wants.timing != timing::THREADS {
                return Ok(());
            }
            self.doze.begin();
            wants.dozes = 1;
            publish(map, *wants)?;
            // A thread that comes after this look finds the probes told.
            if !self.shared.has_threads()
                && let Some(link) = attached.remove("entering")
            {
                program::<BtfTracePoint>(&mut self.ebpf_mut(), "entering")?.detach(link)?;
            }
        }
        self.wake_for_threads()
    }

    /// Attaches it again, for good, once there is a thread.
    #[inline]
    pub(crate) fn wake_for_threads(&self) -> Result<()> {
        let is_needed = self.doze.is_on() && self.shared.has_threads();
        if is_needed { self.want(Wants::default()) } else { Ok(()) }
    }

    /// Says which slots are `retired`, and whether the violation of another `stops` its process.
    pub(crate) fn run_inline(&self, retired: u64, stops: bool) -> Result<()> {
        let Tracepoints { map, wants, .. } = &mut *locked(&self.tracepoints);
        (wants.retired, wants.stops) = (retired, stops.into());
        publish(map, *wants)?;
        self.shared.wait_for_probes();
        Ok(())
    }

    /// How often the kernel has skipped a program because it was already running on that CPU.
    ///
    /// That takes a kernel whose tracepoints can be preempted. Whose event it was is not known.
    pub(crate) fn skipped(&self) -> u64 {
        let ebpf = self.ebpf();
        let skipped = |(_, program): (_, &aya::programs::Program)| {
            let path = format!("/proc/self/fdinfo/{}", program.fd().ok()?.as_fd().as_raw_fd());
            let info = std::fs::read_to_string(path).ok()?;
            info.lines()
                .find_map(|line| line.strip_prefix("recursion_misses:")?.trim().parse::<u64>().ok())
        };
        ebpf.programs().filter_map(skipped).sum()
    }
}

fn publish(map: &mut WantsMap, wants: Wants) -> Result<()> {
    Ok(map.set(0, bytemuck::cast::<_, [u8; size_of::<Wants>()]>(wants), 0)?)
}

//! Attaches the programs that the wanted records call for. Each taxes every process on the host.

use std::os::fd::{AsFd, AsRawFd};

use anyhow::Result;
use aya::Btf;
use aya::maps::{Array, MapData};
use aya::programs::BtfTracePoint;
use tracer_ebpf::maps::{Wants, timing};
use tracer_ebpf::record::{kind, missed};

use super::Probes;
use super::load::program;
use super::refusal::refused;
use crate::host::locked;

const OUTCOMES: &[u32] =
    &[kind::OPEN, kind::CLOSE, kind::CONNECT, kind::ACCEPT, kind::FAIL, kind::MAPPED, kind::REAP];

/// What calls for a program.
#[derive(Clone, Copy)]
enum Need {
    Always,
    Records(&'static [u32]),
    Timing,
    RecordsOrTiming(&'static [u32]),
}

/// Each program, with its tracepoint.
///
/// Exits come first and forks last, so that nothing is followed that could act or end unseen.
const PROGRAMS: [(&str, &str, Need); 10] = [
    ("process_exit", "sched_process_exit", Need::Always),
    ("process_exec", "sched_process_exec", Need::Always),
    ("outcome", "sys_exit", Need::Records(OUTCOMES)),
    ("transfer", "sys_exit", Need::RecordsOrTiming(&[kind::SEND, kind::RECV, kind::EOF])),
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
    attached: Vec<&'static str>,
    /// It is large, so it is read again if a reload needs it.
    btf: Option<Btf>,
}

impl Tracepoints {
    pub(super) fn new(map: WantsMap, btf: Btf) -> Self {
        Self { map, wants: Wants::default(), attached: Vec::new(), btf: Some(btf) }
    }
}

impl Probes {
    /// Has the probes record `more` from now on, beside what they record already.
    pub(crate) fn want(&self, more: Wants) -> Result<()> {
        let Tracepoints { map, wants, attached, btf } = &mut *locked(&self.tracepoints);
        let (records, mut btf) = (wants.records | more.records, btf.take());
        let calls_for =
            |kinds: &[u32]| kinds.iter().any(|&kind| records & missed::record(kind) != 0);
        let is_timed = more.timing != timing::NONE;
        for (name, tracepoint, need) in PROGRAMS {
            let is_needed = match need {
                Need::Always => true,
                Need::Records(kinds) => calls_for(kinds),
                Need::Timing => is_timed,
                Need::RecordsOrTiming(kinds) => is_timed || calls_for(kinds),
            };
            if !is_needed || attached.contains(&name) {
                continue;
            }
            let btf = match &mut btf {
                Some(btf) => btf,
                absent => absent.insert(super::load::read_btf()?.1),
            };
            let mut ebpf = self.ebpf_mut();
            let program = program::<BtfTracePoint>(&mut ebpf, name)?;
            let link = program.load(tracepoint, btf).and_then(|()| program.attach());
            link.map_err(|error| refused(&format!("the program `{name}`"), error))?;
            attached.push(name);
        }
        drop(btf);
        crate::host::return_free_memory();
        *wants = Wants {
            records,
            timing: wants.timing.max(more.timing),
            ordered: wants.ordered | more.ordered,
            sent: wants.sent.max(more.sent),
            received: wants.received.max(more.received),
            paths: wants.paths | more.paths,
            outcomes: calls_for(OUTCOMES).into(),
            ..*wants
        };
        publish(map, *wants)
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

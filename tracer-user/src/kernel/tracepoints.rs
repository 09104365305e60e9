//! Attaches the programs that the wanted records call for. Each taxes every process on the host.

use std::os::fd::{AsFd, AsRawFd};

use anyhow::Result;
use aya::Btf;
use aya::maps::{Array, MapData};
use aya::programs::BtfTracePoint;
use tracer_ebpf::maps::Wants;
use tracer_ebpf::record::{kind, missed};

use super::Probes;
use super::load::program;
use super::refusal::refused;
use crate::host::locked;

const OUTCOMES: &[u32] =
    &[kind::OPEN, kind::CLOSE, kind::CONNECT, kind::ACCEPT, kind::FAIL, kind::MAPPED, kind::REAP];

/// Each program, its tracepoint, and the records that need it, if not all runs do.
///
/// Exits come first and forks last, so that nothing is followed that could act or end unseen.
const PROGRAMS: [(&str, &str, &[u32]); 8] = [
    ("process_exit", "sched_process_exit", &[]),
    ("process_exec", "sched_process_exec", &[]),
    ("outcome", "sys_exit", OUTCOMES),
    ("transfer", "sys_exit", &[kind::SEND, kind::RECV, kind::EOF]),
    ("closing", "sys_enter", &[kind::CLOSE]),
    ("interruption", "signal_deliver", &[kind::FAIL]),
    ("signal_sent", "signal_generate", &[kind::SIGNAL]),
    ("process_fork", "sched_process_fork", &[]),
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
        for (name, tracepoint, kinds) in PROGRAMS {
            if attached.contains(&name) || !kinds.is_empty() && !calls_for(kinds) {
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

//! Loads and attaches the probes. Nothing is pinned, so all of it goes with this process.

use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, bail};
use aya::maps::Map;
use aya::programs::{BtfTracePoint, Program, ProgramError, RawTracePoint};
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use aya_log::EbpfLogger;
use tracer_ebpf::maps::{RINGS, Settings};
use tracer_ebpf::offsets::Offsets;

use super::btf::Layouts;
use super::refusal::{self, BTF_PATH, no_btf, refused};
use super::{Clock, Probes, Ring, Shared};

/// Each program, and its tracepoint. Exits come first, so that nothing followed can end unseen.
const PROGRAMS: [(&str, &str); 4] = [
    ("process_exit", "sched_process_exit"),
    ("process_exec", "sched_process_exec"),
    ("syscall_exit", "sys_exit"),
    ("process_fork", "sched_process_fork"),
];

/// The programs that user space runs itself.
const CONTROLS: [&str; 4] = ["introduce", "expect_launch", "attach", "preempt"];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) capture: u32,
    ring_size: u32,
    pub(crate) rings: usize,
    processes: u32,
    pub(crate) has_cgroup: bool,
}

impl Setup {
    pub(crate) const RING_LIMIT: usize = RINGS.len();

    pub(crate) fn new(capture: u64, ring_size: Option<u32>, rings: usize, processes: u32) -> Self {
        const CAPTURE_LIMIT: u32 = 64 << 20;
        let capture =
            u32::try_from(capture).map_or(CAPTURE_LIMIT, |capture| capture.min(CAPTURE_LIMIT));
        let ring_size =
            ring_size.unwrap_or_else(|| (4 * capture).next_power_of_two().max(16 << 20));
        Self {
            capture: capture.min(ring_size / 4),
            ring_size,
            rings: rings.clamp(1, Self::RING_LIMIT),
            processes,
            has_cgroup: false,
        }
    }
}

impl Probes {
    /// Gives the probes, which follow no process yet, and their rings.
    pub(crate) fn load(setup: Setup) -> Result<(Self, Vec<Ring>)> {
        refusal::require_support()?;
        let raw_btf = std::fs::read(BTF_PATH).map_err(|error| no_btf(&error))?;
        let offsets = Layouts::parse(&raw_btf)
            .and_then(|layouts| Offsets::resolve(|name, path| layouts.offset(name, path)));
        let btf = Btf::parse(&raw_btf, Endianness::default()).map_err(|error| no_btf(&error))?;
        let cpus = aya::util::nr_cpus()
            .map_err(|(path, error)| anyhow!("cannot read {path}: {error}\nhelp: mount /sys"))?;

        let verbose = log::log_enabled!(log::Level::Debug);
        let mut ebpf = create_maps(setup, offsets.map_err(|error| no_btf(&error))?, cpus, verbose)?;
        let logger = verbose.then(|| EbpfLogger::init(&mut ebpf).map(Mutex::new)).transpose()?;
        for name in CONTROLS {
            program::<RawTracePoint>(&mut ebpf, name)?
                .load()
                .map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }
        for (name, tracepoint) in PROGRAMS {
            let program = program::<BtfTracePoint>(&mut ebpf, name)?;
            let attached = program.load(tracepoint, &btf).and_then(|()| program.attach());
            attached.map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }

        let mut take = |name: &str| {
            ebpf.take_map(name).with_context(|| format!("the probes have no map {name}"))
        };
        let (Map::Array(control), Map::Array(activity)) = (take("CONTROL")?, take("ACTIVITY")?)
        else {
            bail!("the probes' shared maps are not arrays");
        };
        let rings = RINGS[..setup.rings].iter().map(|name| {
            Ring::try_from(take(name)?).map_err(|error| refused("to map a ring", error))
        });
        let rings = rings.collect::<Result<_>>()?;
        let mut probes = Self {
            shared: Shared::new(&control, &activity, cpus)
                .context("cannot map the probes' counters")?,
            processes: take("PROCESSES")?.try_into()?,
            tombs: Mutex::new(take("TOMBS")?.try_into()?),
            cgroup: take("CGROUP")?.try_into()?,
            clock: Clock::default(),
            logger,
            ebpf,
        };
        probes.clock = Clock::calibrate(|| {
            probes.control("introduce", &[]).map(|()| probes.shared.counts().clock)
        })?;
        Ok((probes, rings))
    }
}

fn create_maps(setup: Setup, offsets: Offsets, cpus: usize, verbose: bool) -> Result<Ebpf> {
    let Setup { capture, ring_size, rings, processes, has_cgroup } = setup;
    let settings = Settings {
        offsets,
        capture,
        ring_size,
        rings: u32::try_from(rings)?,
        has_cgroup: has_cgroup.into(),
    };
    log::debug!("{settings:?}");
    let level = if verbose { aya_log::Level::Debug as u8 } else { 0 };
    let mut loader = EbpfLoader::new();
    for name in &RINGS[..rings] {
        loader.map_max_entries(name, ring_size);
    }
    loader
        .btf(None)
        .override_global("SETTINGS", bytemuck::bytes_of(&settings), true)
        .override_global(aya_log::LEVEL, &level, true)
        .map_max_entries("PROCESSES", processes)
        .map_max_entries("TOMBS", processes)
        .map_max_entries("ACTIVITY", u32::try_from(cpus)?)
        .load(tracer_ebpf::OBJECT)
        .map_err(|error| refused("the probes' maps", error))
}

fn program<'a, T>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut T>
where
    &'a mut T: TryFrom<&'a mut Program, Error = ProgramError>,
{
    Ok(ebpf
        .program_mut(name)
        .with_context(|| format!("the probes have no program {name}"))?
        .try_into()?)
}

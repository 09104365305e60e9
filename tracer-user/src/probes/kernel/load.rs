//! Loads the probes. Nothing is pinned, so the kernel frees everything when this process ends.

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::{Mutex, OnceLock, RwLock};

use anyhow::{Context, Result, anyhow, bail};
use aya::maps::Map;
use aya::programs::{Program, ProgramError, RawTracePoint};
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use aya_log::EbpfLogger;
use monitor::internal::Remedies;
use tracer_ebpf::filter::{FilterTests, Row};
use tracer_ebpf::maps::{ProbeSettings, RINGS, SCRATCH_PER_CPU};
use tracer_ebpf::offsets::Offsets;

use super::btf::Layouts;
use super::perf::Attachment;
use super::refusal::{self, BTF_PATH, no_btf, refused};
use super::tracepoints::Tracepoints;
use super::{ArgumentTable, Clock, EnterProbeState, Probes, Ring, Shared, Tables, calls};
use crate::os::Privileges;

/// The programs that user space runs itself.
const CONTROLS: [&str; 9] = [
    "introduce",
    "expect_launch",
    "attach",
    "preempt",
    "identify",
    "refute",
    "forget",
    "look_up",
    "remove_lost_exit",
];
/// How many calls of functions can be under way, and how many sessions of TLS are remembered.
const FRAMES: u32 = 1 << 14;
const SESSIONS: u32 = 1 << 16;
/// How many tasks can be in the midst of a fork or an exec.
const POINTERS: u32 = 1 << 12;

/// The sizes and options that are fixed when the probes are loaded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) capture: u32,
    pub(crate) ring_size: u32,
    pub(crate) rings: usize,
    processes: u32,
    pub(crate) has_cgroup: bool,
    /// How many functions are declared.
    pub(crate) functions: usize,
    pub(crate) has_tls: bool,
}

impl Setup {
    pub(crate) const RING_LIMIT: usize = RINGS.len();
    pub(crate) const RING_SIZE_LIMIT: u32 = Remedies::RING_SIZE_LIMIT;
    pub(crate) const CAPTURE_LIMIT: u32 = Remedies::CAPTURE_LIMIT;

    pub(crate) fn new(capture: u64, ring_size: Option<u32>, rings: usize, processes: u32) -> Self {
        let capture = u32::try_from(capture).unwrap_or(u32::MAX).min(Self::CAPTURE_LIMIT);
        let ring_size =
            ring_size.unwrap_or_else(|| (4 * capture).next_power_of_two().max(16 << 20));
        Self {
            capture: capture.min(ring_size / 4),
            ring_size,
            rings: rings.clamp(1, Self::RING_LIMIT),
            processes,
            has_cgroup: false,
            functions: 0,
            has_tls: false,
        }
    }

    /// How much memory the rings take.
    pub(crate) fn ring_memory(self) -> u64 {
        u64::from(self.ring_size) * self.rings as u64
    }

    pub(crate) fn has_function_probes(self) -> bool {
        self.functions > 0 || self.has_tls
    }
}

impl Probes {
    /// Gives the probes, which are not yet attached, and their rings.
    pub(crate) fn load(
        setup: Setup,
        filter: &FilterTests,
        rows: &[Row],
        arguments: &ArgumentTable,
    ) -> Result<(Self, Vec<Ring>)> {
        refusal::require_architecture()?;
        refusal::require_privileges()?;
        refusal::require_no_lockdown()?;
        let (offsets, btf) = read_btf()?;
        let cpus = aya::util::nr_cpus()
            .map_err(|(path, error)| anyhow!("cannot read {path}: {error}\nhelp: mount /sys"))?;

        let verbose = log::log_enabled!(log::Level::Debug);
        let attachment = Attachment::choose();
        let uses_perf = matches!(attachment, Attachment::Perf(_));
        let mut ebpf = create_maps(setup, filter, arguments, &offsets, cpus, verbose, uses_perf)?;
        let maps = ebpf
            .maps()
            .filter_map(|(name, map)| Some((name.to_owned(), descriptor(map)?)))
            .collect();
        let logger = verbose.then(|| EbpfLogger::init(&mut ebpf).map(Mutex::new)).transpose()?;
        for name in CONTROLS {
            program::<RawTracePoint>(&mut ebpf, name)?
                .load()
                .map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }

        // Programs that are loaded later name these maps by their descriptors, which stay open.
        let mut take = |name: &str| {
            ebpf.take_map(name).with_context(|| format!("the probes have no map {name}"))
        };
        let array = |name: &str| match take(name)? {
            Map::Array(array) => Ok(array),
            _ => bail!("the map {name} is not an array"),
        };
        let shared = Shared::new(array, cpus, filter.rows as usize)
            .context("cannot map the probes' counters")?;
        shared.set_rows(rows);
        let rings = RINGS[..setup.rings].iter().map(|name| {
            Ring::try_from(take(name)?).map_err(|error| refused("to map a ring", error))
        });
        let rings = rings.collect::<Result<_>>()?;
        let mut probes = Self {
            shared,
            tables: Mutex::new(Tables {
                processes: take("PROCESSES")?.try_into()?,
                lost_exits: take("LOST_EXITS")?.try_into()?,
            }),
            cgroup: Mutex::new(take("CGROUP")?.try_into()?),
            tracepoints: Mutex::new(Tracepoints::new(btf, attachment)),
            loaded: Default::default(),
            enter_probe: EnterProbeState::default(),
            maps,
            multi: OnceLock::new(),
            clock: Clock::default(),
            logger,
            ebpf: RwLock::new(ebpf),
        };
        probes.clock = Clock::calibrate(|| {
            probes.control("introduce", &[]).map(|()| probes.shared.counts().clock)
        })?;
        Ok((probes, rings))
    }
}

fn descriptor(map: &Map) -> Option<RawFd> {
    match map {
        Map::Array(data)
        | Map::PerCpuArray(data)
        | Map::CgroupArray(data)
        | Map::HashMap(data)
        | Map::LruHashMap(data)
        | Map::RingBuf(data) => Some(data.fd().as_fd().as_raw_fd()),
        _ => None,
    }
}

pub(crate) fn require_btf() -> Result<()> {
    read_btf().map(drop)
}

pub(super) fn read_btf() -> Result<(Offsets, Btf)> {
    let raw = std::fs::read(BTF_PATH).map_err(|error| no_btf(&error))?;
    let offsets = Layouts::parse(&raw)
        .and_then(|layouts| Offsets::resolve(|name, path| layouts.offset(name, path)));
    let btf = Btf::parse(&raw, Endianness::default()).map_err(|error| no_btf(&error))?;
    Ok((offsets.map_err(|error| no_btf(&error))?, btf))
}

fn create_maps(
    setup: Setup,
    filter: &FilterTests,
    arguments: &ArgumentTable,
    offsets: &Offsets,
    cpus: usize,
    verbose: bool,
    uses_perf: bool,
) -> Result<Ebpf> {
    let Setup { capture, ring_size, rings, processes, has_cgroup, functions, has_tls } = setup;
    let settings = ProbeSettings {
        offsets: *offsets,
        capture,
        ring_size,
        rings: u32::try_from(rings)?,
        has_cgroup: has_cgroup.into(),
        has_function_probes: setup.has_function_probes().into(),
        has_tls: has_tls.into(),
        is_restricted: Privileges::are_borrowed().into(),
        uses_perf: uses_perf.into(),
        calls: calls::table(),
        shapes: *arguments.shapes,
    };
    log::debug!("{setup:?}, {offsets:?}");
    let level = if verbose { aya_log::Level::Debug as u8 } else { 0 };
    let (mut loader, cpus) = (EbpfLoader::new(), u32::try_from(cpus)?);
    for name in &RINGS[..rings] {
        loader.map_max_entries(name, ring_size);
    }
    if setup.has_function_probes() {
        loader
            .map_max_entries("FRAMES", FRAMES)
            .map_max_entries("FUNCTIONS", u32::try_from(functions)?.max(1));
    }
    if uses_perf {
        loader.map_max_entries("POINTERS", POINTERS);
    }
    if has_tls {
        loader.map_max_entries("BUSY", FRAMES);
        loader.map_max_entries("SESSIONS", SESSIONS).map_max_entries("SOCKETS", SESSIONS);
    }
    loader
        .btf(None)
        .override_global("SETTINGS", bytemuck::bytes_of(&settings), true)
        .override_global("FILTER_TESTS", bytemuck::bytes_of(filter), true)
        .override_global(aya_log::LEVEL, &level, true)
        .map_max_entries("PROCESSES", processes)
        .map_max_entries("ROWS", filter.rows.max(1))
        .map_max_entries("LOST_EXITS", processes)
        .map_max_entries("ACTIVITY", cpus)
        .map_max_entries("SCRATCH", cpus * SCRATCH_PER_CPU)
        .load(tracer_ebpf::arch::OBJECT)
        .map_err(|error| refused("the probes' maps", error))
}

pub(super) fn program<'a, T>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut T>
where
    &'a mut T: TryFrom<&'a mut Program, Error = ProgramError>,
{
    Ok(ebpf
        .program_mut(name)
        .with_context(|| format!("the probes have no program {name}"))?
        .try_into()?)
}

//! Loads the probes, and reads their maps. Nothing is pinned, so all of it goes with this process.

mod btf;
mod clock;
mod refusal;
mod shared;

use anyhow::{Context, Result, anyhow};
use aya::maps::{HashMap, Map, MapData, RingBuf};
use aya::programs::{BtfTracePoint, RawTracePoint, RawTracePointRunOptions, TestRun};
use aya::{Btf, Ebpf, EbpfLoader, Endianness};
use aya_log::EbpfLogger;
use tracer_ebpf::maps::{Process, Settings};
use tracer_ebpf::offsets::Offsets;

pub(crate) use clock::Clock;
pub(crate) use shared::Shared;

use btf::Layouts;
use refusal::{BTF_PATH, no_btf, refused};

/// Each program, and its tracepoint. Exits come first, so that nothing followed can end unseen.
const PROGRAMS: [(&str, &str); 4] = [
    ("process_exit", "sched_process_exit"),
    ("process_exec", "sched_process_exec"),
    ("syscall_exit", "sys_exit"),
    ("process_fork", "sched_process_fork"),
];

/// The programs that user space runs itself.
const CONTROLS: [&str; 2] = ["expect_launch", "read_clock"];

pub(crate) type Ring = RingBuf<MapData>;
type ProcessMap = HashMap<MapData, u32, [u8; size_of::<Process>()]>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub(crate) capture: u32,
    pub(crate) ring: u32,
    pub(crate) processes: u32,
}

impl Sizes {
    pub(crate) fn new(capture: u64, ring: Option<u32>, processes: u32) -> Self {
        const CAPTURE_LIMIT: u32 = 64 << 20;
        let capture =
            u32::try_from(capture).map_or(CAPTURE_LIMIT, |capture| capture.min(CAPTURE_LIMIT));
        let ring = ring.unwrap_or_else(|| (4 * capture).next_power_of_two().max(16 << 20));
        Self { capture: capture.min(ring / 4), ring, processes }
    }
}

pub(crate) struct Probes {
    ebpf: Ebpf,
    processes: ProcessMap,
    tombs: ProcessMap,
    pub(crate) shared: Shared,
    pub(crate) clock: Clock,
    logger: Option<EbpfLogger<&'static dyn log::Log>>,
}

impl Probes {
    /// Loads and attaches the probes, which follow no process yet.
    pub(crate) fn load(sizes: Sizes) -> Result<(Self, Ring)> {
        refusal::require_support()?;
        let raw_btf = std::fs::read(BTF_PATH).map_err(|error| no_btf(&error))?;
        let offsets = Layouts::parse(&raw_btf)
            .and_then(|layouts| Offsets::resolve(|name, path| layouts.offset(name, path)));
        let settings = Settings {
            offsets: offsets.map_err(|error| no_btf(&error))?,
            capture: sizes.capture,
            ring_size: sizes.ring,
        };
        log::debug!("{settings:?}");
        let btf = Btf::parse(&raw_btf, Endianness::default()).map_err(|error| no_btf(&error))?;
        let cpus = aya::util::nr_cpus()
            .map_err(|(path, error)| anyhow!("cannot read {path}: {error}\nhelp: mount /sys"))?;

        let verbose = log::log_enabled!(log::Level::Debug);
        let level = if verbose { aya_log::Level::Debug as u8 } else { 0 };
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .override_global("SETTINGS", bytemuck::bytes_of(&settings), true)
            .override_global(aya_log::LEVEL, &level, true)
            .map_max_entries("RING", sizes.ring)
            .map_max_entries("PROCESSES", sizes.processes)
            .map_max_entries("TOMBS", sizes.processes)
            .map_max_entries("ACTIVITY", u32::try_from(cpus)?)
            .load(tracer_ebpf::OBJECT)
            .map_err(|error| refused("the probes' maps", error))?;
        let logger = verbose.then(|| EbpfLogger::init(&mut ebpf)).transpose()?;

        for (name, tracepoint) in PROGRAMS {
            let program: &mut BtfTracePoint = program(&mut ebpf, name)?;
            let attached = program.load(tracepoint, &btf).and_then(|()| program.attach());
            attached.map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }
        for name in CONTROLS {
            let program: &mut RawTracePoint = program(&mut ebpf, name)?;
            program.load().map_err(|error| refused(&format!("the program `{name}`"), error))?;
        }

        let mut take =
            |name| ebpf.take_map(name).with_context(|| format!("the probes have no map {name}"));
        let (Map::Array(control), Map::Array(activity)) = (take("CONTROL")?, take("ACTIVITY")?)
        else {
            anyhow::bail!("the probes' shared maps are not arrays");
        };
        let shared =
            Shared::new(&control, &activity, cpus).context("cannot map the probes' counters")?;
        let (processes, tombs) = (take("PROCESSES")?.try_into()?, take("TOMBS")?.try_into()?);
        let ring = take("RING")?
            .try_into()
            .map_err(|error: aya::maps::MapError| refused("to map the ring", error))?;
        let clock = Clock::calibrate(|| {
            self::control(&ebpf, "read_clock", &[]).map(|()| shared.counts().clock)
        })?;
        Ok((Self { ebpf, processes, tombs, shared, clock, logger }, ring))
    }

    /// Has the probes follow the next child of this thread, from its exec on.
    pub(crate) fn expect_launch(&self) -> Result<()> {
        control(&self.ebpf, "expect_launch", &[])
    }

    /// The processes being followed. One that comes or goes meanwhile may be missed, or come twice.
    pub(crate) fn processes(&self) -> impl Iterator<Item = Process> {
        entries(&self.processes)
    }

    /// Whether `process` has not yet ended.
    pub(crate) fn is_alive(&self, process: &Process) -> bool {
        self.processes.get(&process.tgid, 0).is_ok_and(|entry| {
            bytemuck::pod_read_unaligned::<Process>(&entry).serial == process.serial
        })
    }

    /// Takes the processes whose exit was lost.
    pub(crate) fn take_tombs(&mut self) -> Vec<Process> {
        let tombs: Vec<_> = entries(&self.tombs).collect();
        tombs.into_iter().filter(|tomb| self.tombs.remove(&tomb.serial).is_ok()).collect()
    }

    /// Passes on what the probes have logged.
    pub(crate) fn flush_log(&mut self) {
        self.logger.iter_mut().for_each(EbpfLogger::flush);
    }
}

/// Runs one of [`CONTROLS`], on this thread.
fn control(ebpf: &Ebpf, name: &str, arguments: &[u64]) -> Result<()> {
    let program: &RawTracePoint = ebpf
        .program(name)
        .with_context(|| format!("the probes have no program {name}"))?
        .try_into()?;
    let mut options = RawTracePointRunOptions::new();
    options.args[..arguments.len()].copy_from_slice(arguments);
    program.test_run(options).map(drop).map_err(|error| refused(&format!("to run `{name}`"), error))
}

fn entries(map: &ProcessMap) -> impl Iterator<Item = Process> {
    map.iter().flatten().map(|(_, entry)| bytemuck::pod_read_unaligned(&entry))
}

fn program<'a, T>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut T>
where
    &'a mut T: TryFrom<&'a mut aya::programs::Program, Error = aya::programs::ProgramError>,
{
    Ok(ebpf
        .program_mut(name)
        .with_context(|| format!("the probes have no program {name}"))?
        .try_into()?)
}

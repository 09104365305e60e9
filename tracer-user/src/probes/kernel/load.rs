//! Loads the probes. Nothing is pinned, so the kernel frees everything when this process ends.

use std::fs::File;
use std::io::Read;
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result, anyhow};
use memmap2::MmapOptions;
use monitor::internal::Remedies;
use rustix::time::{ClockId, clock_getres};
use tracer_ebpf::filter::{FilterTests, Row};
use tracer_ebpf::maps::{ProbeSettings, RINGS, SCRATCH_PER_CPU};
use tracer_ebpf::offsets::Offsets;

use super::btf::Layouts;
use super::direct_loads::DirectLoads;
use super::loader::{Loader, Purpose, Unlinked};
use super::perf::Attachment;
use super::refusal::{self, BTF_PATH, no_btf, refused};
use super::tracepoints::{
    PROGRAMS, TracepointIds, Tracepoints, has_submissions, outcomes, transfers,
};
use super::{
    ArgumentTable, Clock, EnterProbeState, Probes, Ring, Shared, Tables, calls, operations,
};
use crate::os::{Privileges, in_parallel};

/// The programs that user space runs itself.
const CONTROLS: [&str; 10] = [
    "introduce",
    "expect_launch",
    "attach",
    "preempt",
    "ignore",
    "identify",
    "refute",
    "forget",
    "look_up",
    "remove_lost_exit",
];
/// How many calls of functions can be under way, and how many sessions of TLS are remembered.
const FRAMES: u32 = 1 << 14;
const SESSIONS: u32 = 1 << 16;
/// How many sites the trace events of functions can have, and how many Go programs are remembered.
const SITES: u32 = 1 << 12;
/// How many tasks can be in the midst of a fork or an exec.
const POINTERS: u32 = 1 << 12;

/// The sizes and options that are fixed when the probes are loaded.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct Setup {
    pub(crate) capture: u32,
    pub(crate) ring_size: u32,
    pub(crate) rings: usize,
    processes: u32,
    pub(crate) has_cgroup: bool,
    /// How many functions are declared.
    pub(crate) functions: usize,
    pub(crate) has_tls: bool,
    /// Whether the bodies of responses are copied even if no property reads them.
    pub(crate) keeps_bodies: bool,
    /// Whether any event that concerns a descriptor can ever be wanted.
    pub(crate) has_descriptors: bool,
    /// The records that can ever be wanted, as bits of [`missed`](tracer_ebpf::record::missed).
    pub(crate) possible_records: u64,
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
            keeps_bodies: false,
            has_descriptors: true,
            possible_records: u64::MAX,
        }
    }

    /// How much memory the rings take.
    pub(crate) fn ring_memory(self) -> u64 {
        u64::from(self.ring_size) * self.rings as u64
    }

    pub(crate) fn has_function_probes(self) -> bool {
        self.functions > 0 || self.has_tls
    }

    /// The sizes of the maps that the probes' object leaves open. The filter has this many `rows`.
    fn map_sizes(
        self,
        rows: u32,
        cpus: usize,
        uses_perf: bool,
    ) -> Result<Vec<(&'static str, u32)>> {
        let cpus = u32::try_from(cpus)?;
        let mut sizes = vec![
            ("PROCESSES", self.processes),
            ("ROWS", rows.max(1)),
            ("LOST_EXITS", self.processes),
            ("ACTIVITY", cpus),
            ("SCRATCH", cpus * SCRATCH_PER_CPU),
        ];
        sizes.extend(RINGS[..self.rings].iter().map(|&name| (name, self.ring_size)));
        if self.has_function_probes() {
            let functions = u32::try_from(self.functions)?.max(1);
            sizes.extend([("FRAMES", FRAMES), ("SITES", SITES), ("FUNCTIONS", functions)]);
        }
        // Filling these maps takes a quarter of the time of a short run.
        if !self.has_descriptors {
            sizes.extend(
                ["FILES", "POSITIONS", "REQUESTS", "SHUT_DOWN", "TAKEN"].map(|name| (name, 1)),
            );
        }
        if uses_perf {
            sizes.push(("POINTERS", POINTERS));
        }
        if self.has_tls {
            sizes.extend(["CALLS", "WRITES", "RECORDS"].map(|name| (name, FRAMES)));
            sizes.extend([("SESSIONS", SESSIONS), ("SOCKETS", SESSIONS), ("GO_READS", SITES)]);
        }
        Ok(sizes)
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
        let cpus = aya::util::nr_cpus()
            .map_err(|(path, error)| anyhow!("cannot read {path}: {error}\nhelp: mount /sys"));
        // Without /sys, the lack of BTF is the more telling error.
        let cpus = cpus.or_else(|error| require_btf().and(Err(error)))?;
        let attachment = Attachment::choose();
        let uses_perf = matches!(attachment, Attachment::Perf(_));
        let sizes = setup.map_sizes(filter.rows, cpus, uses_perf)?;
        let (kernel, object) = in_parallel(KernelTypes::read, || Unlinked::new(&sizes));
        let KernelTypes { offsets, mounted_flag, direct_loads, tracepoints } = kernel?;
        log::debug!("{setup:?}, {direct_loads:?}, {offsets:?}");
        let sees_submissions = has_submissions(&tracepoints);
        let settings = ProbeSettings {
            offsets,
            capture: setup.capture,
            ring_size: setup.ring_size,
            // All credits together take a small part of the room that transfers leave free.
            ring_credit: setup.ring_size / 64 / (u32::try_from(cpus)? * SCRATCH_PER_CPU),
            rings: setup.rings.try_into()?,
            has_cgroup: setup.has_cgroup.into(),
            has_function_probes: setup.has_function_probes().into(),
            has_tls: setup.has_tls.into(),
            is_restricted: Privileges::are_borrowed().into(),
            uses_perf: uses_perf.into(),
            words_type: direct_loads.map_or(0, |loads| loads.words),
            mounted_flag,
            tick: clock_getres(ClockId::MonotonicCoarse).tv_nsec.try_into()?,
            sees_submissions: sees_submissions.into(),
            has_outcomes: (setup.possible_records & outcomes() != 0).into(),
            has_transfers: (setup.possible_records & transfers() != 0).into(),
            operations: operations::table(),
            calls: calls::table(),
            shapes: arguments.shapes[..].try_into()?,
        };
        let settings = [
            ("SETTINGS", bytemuck::bytes_of(&settings)),
            ("FILTER_TESTS", bytemuck::bytes_of(filter)),
        ];
        let loader = object.and_then(|object| Loader::new(object, &settings, direct_loads));
        let loader = loader.map_err(|error| refused("the probes' maps", error))?;

        let control = |name| match loader.load(name, Purpose::RawTracepoint) {
            Ok(program) => Ok((name, program)),
            Err(error) => Err(refused(&format!("the program `{name}`"), error)),
        };
        let ring = |name: &&str| {
            loader
                .map_data(name)
                .and_then(|map| Ring::new(map, setup.ring_size))
                .map_err(|error| refused("to map a ring", error))
        };
        let (controls, rings) = in_parallel(
            || CONTROLS.into_iter().map(control).collect::<Result<_>>(),
            || RINGS[..setup.rings].iter().map(ring).collect::<Result<_>>(),
        );
        let shared = Shared::new(|name| loader.map_data(name), cpus, filter.rows as usize)
            .context("cannot map the probes' counters")?;
        shared.set_rows(rows);
        let mut probes = Self {
            controls: controls?,
            shared,
            tables: Mutex::new(Tables {
                processes: loader.map("PROCESSES")?,
                lost_exits: loader.map("LOST_EXITS")?,
            }),
            cgroup: Mutex::new(loader.map("CGROUP")?),
            tracepoints: Mutex::new(Tracepoints::new(tracepoints, attachment, sees_submissions)),
            loaded: Default::default(),
            enter_probe: EnterProbeState::default(),
            uprobes: OnceLock::new(),
            surveyor: Mutex::default(),
            clock: Clock::default(),
            loader,
        };
        probes.clock = Clock::calibrate(|| {
            probes.control("introduce", &[]).map(|()| probes.shared.counts().clock)
        })?;
        Ok((probes, rings?))
    }
}

pub(crate) fn require_btf() -> Result<()> {
    KernelTypes::read().map(drop)
}

/// What the probes need to know from the running kernel's BTF.
struct KernelTypes {
    offsets: Offsets,
    mounted_flag: u32,
    direct_loads: Option<DirectLoads>,
    tracepoints: TracepointIds,
}

impl KernelTypes {
    fn read() -> Result<Self> {
        let mut file = File::open(BTF_PATH).map_err(|error| no_btf(&error))?;
        // From Linux 6.16 the file can be mapped, which saves over a thousand reads of a page each.
        // SAFETY: the kernel never changes its own BTF.
        let (mapped, mut copy) =
            (unsafe { MmapOptions::new().map_copy_read_only(&file) }, Vec::new());
        if mapped.is_err() {
            file.read_to_end(&mut copy).map_err(|error| no_btf(&error))?;
        }
        let layouts =
            Layouts::parse(mapped.as_deref().unwrap_or(&copy)).map_err(|error| no_btf(&error))?;
        let offsets = Offsets::resolve(|name, path| layouts.offset(name, path));
        Ok(Self {
            offsets: offsets.map_err(|error| no_btf(&error))?,
            // The flag had this value for as long as it was a macro, which BTF does not record.
            mounted_flag: layouts.constant("dentry_flags", "DCACHE_MOUNTED").unwrap_or(1 << 16),
            direct_loads: DirectLoads::find(&layouts),
            tracepoints: layouts.tracepoints(PROGRAMS.map(|program| program.tracepoint)),
        })
    }
}

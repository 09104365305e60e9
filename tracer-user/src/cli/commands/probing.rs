//! Turns the options of tracing into the probes' set-up and their share of the checking.

use std::num::NonZeroUsize;

use anyhow::{Result, bail};
use monitor::Spec;
use monitor::internal::AnalysisSettings;
use monitor::systems::is_fact_pattern;

use crate::cli::arguments::{CheckMode, DEFAULT_CAPTURE, DEFAULT_PROCESSES, TracingArgs};
use crate::os::console::print_warning;
use crate::probes::kernel::Setup;
use crate::probes::offload::{Mode, OffloadLimits, OffloadPlan};

/// Unless told otherwise, there are as many workers as CPUs, up to this.
const DEFAULT_WORKERS: usize = 4;
/// The default capture for SQL and gRPC, whose clients and servers move this much in one call.
const FRAMES_CAPTURE: u64 = 1 << 20;

pub(super) fn offload_plan(
    spec: &Spec,
    tracing: &TracingArgs,
    settings: AnalysisSettings,
    setup: Setup,
    is_listing: bool,
) -> Result<OffloadPlan> {
    let obstacles = [
        (tracing.mode == CheckMode::Outline, "--mode says so"),
        // Every event leaves the kernel anyway, and `check` must give the same report on the recording.
        (tracing.mode == CheckMode::Auto && is_listing, "--record is given"),
        (settings.options.keep_going, "--keep-going asks for every instance"),
        (settings.options.derive, "--explain full asks for every step"),
        (tracing.tls, "--tls is given"),
    ];
    let offload_plan = OffloadPlan::new(
        spec,
        OffloadLimits {
            rules_out_inline: obstacles
                .into_iter()
                .find_map(|(applies, reason)| applies.then_some(reason)),
            keeps_all: is_listing || settings.options.derive,
            keeps_streams: tracing.tls,
            may_change: spec.files().next().is_some(),
            from_attach: settings.from_attach,
            capture: setup.capture as usize,
        },
    );
    for (property, mode) in offload_plan.properties.iter().filter(|(own, _)| !is_fact_pattern(own))
    {
        if let (CheckMode::Inline, Mode::Outline(reason)) = (tracing.mode, mode) {
            bail!(
                "`{}` cannot run inline, since {reason}\nhelp: --mode auto runs it outline",
                property.name()
            );
        }
    }
    Ok(offload_plan)
}

/// The offload plan that `run` and `attach` use when no options are given.
pub(super) fn default_offload_plan(spec: &Spec) -> OffloadPlan {
    OffloadPlan::new(
        spec,
        OffloadLimits { capture: default_setup().capture as usize, ..OffloadLimits::default() },
    )
}

fn default_workers() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(DEFAULT_WORKERS)
}

pub(super) fn default_setup() -> Setup {
    Setup::new(DEFAULT_CAPTURE, None, default_workers(), DEFAULT_PROCESSES)
}

pub(super) fn setup(
    spec: &Spec,
    tracing: &TracingArgs,
    has_cgroup: bool,
    functions: usize,
) -> Setup {
    let workers = tracing.workers.map_or_else(default_workers, NonZeroUsize::get);
    if workers > Setup::RING_LIMIT {
        print_warning(format_args!(
            "there are {} workers, which is the most that there can be",
            Setup::RING_LIMIT
        ));
    }
    let has_frames = spec.properties().iter().any(|property| property.needs().frames());
    let mut setup = Setup::new(
        tracing.capture.unwrap_or(if has_frames { FRAMES_CAPTURE } else { DEFAULT_CAPTURE }),
        tracing.ring_size,
        workers,
        tracing.max_processes,
    );
    setup.has_cgroup = has_cgroup;
    // Reports advise raising `--capture` when bytes are missing, so that must bring them all.
    setup.keeps_bodies = tracing.capture.is_some();
    (setup.functions, setup.has_tls) = (functions, tracing.tls);
    setup
}

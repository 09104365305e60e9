//! Turns the options of tracing into the probes' set-up and their share of the checking.

use std::num::NonZeroUsize;

use anyhow::{Result, bail};
use monitor::Spec;
use monitor::systems::is_sensor;

use crate::analysis::Settings;
use crate::cli;
use crate::kernel::Setup;
use crate::report::print_warning;
use crate::sieve::{Arrangement, Circumstances, Mode};

/// Unless told otherwise, there are as many workers as CPUs, up to this.
const DEFAULT_WORKERS: usize = 4;

pub(super) fn arrangement(
    spec: &Spec,
    tracing: &cli::Tracing,
    settings: Settings,
    setup: Setup,
    is_listing: bool,
) -> Result<Arrangement> {
    let obstacles = [
        (tracing.mode == cli::Mode::Outline, "--mode says so"),
        // Every event leaves the kernel anyway, and `check` is to give the very same report.
        (tracing.mode == cli::Mode::Auto && is_listing, "--record is given"),
        (settings.options.keep_going, "--keep-going asks for every instance"),
        (settings.options.derive, "--explain full asks for every step"),
        (tracing.tls, "--tls is given"),
    ];
    let arrangement = Arrangement::new(
        spec,
        Circumstances {
            rules_out_inline: obstacles
                .into_iter()
                .find_map(|(applies, reason)| applies.then_some(reason)),
            keeps_all: is_listing || settings.options.derive || tracing.tls,
            from_attach: settings.from_attach,
            capture: setup.capture as usize,
        },
    );
    for (property, mode) in arrangement.properties.iter().filter(|(own, _)| !is_sensor(own)) {
        if let (cli::Mode::Inline, Mode::Outline(reason)) = (tracing.mode, mode) {
            bail!(
                "`{}` cannot run inline, since {reason}\nhelp: --mode auto runs it outline",
                property.name()
            );
        }
    }
    Ok(arrangement)
}

/// The arrangement that `run` and `attach` have without options.
pub(super) fn default_arrangement(spec: &Spec) -> Arrangement {
    Arrangement::new(
        spec,
        Circumstances { capture: default_setup().capture as usize, ..Circumstances::default() },
    )
}

fn default_workers() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(DEFAULT_WORKERS)
}

pub(super) fn default_setup() -> Setup {
    Setup::new(cli::DEFAULT_CAPTURE, None, default_workers(), cli::DEFAULT_PROCESSES)
}

pub(super) fn setup(tracing: &cli::Tracing, has_cgroup: bool, functions: usize) -> Setup {
    let workers = tracing.workers.map_or_else(default_workers, NonZeroUsize::get);
    if workers > Setup::RING_LIMIT {
        print_warning(format_args!(
            "there are {} workers, which is the most that there can be",
            Setup::RING_LIMIT
        ));
    }
    let mut setup = Setup::new(
        tracing.capture.unwrap_or(cli::DEFAULT_CAPTURE),
        tracing.ring_size,
        workers,
        tracing.max_processes,
    );
    setup.has_cgroup = has_cgroup;
    (setup.functions, setup.has_tls) = (functions, tracing.tls);
    setup
}

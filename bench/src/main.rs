//! Onlooker's benchmarks. Each prints medians, which are to be compared only within one run.

#![expect(clippy::cast_precision_loss, reason = "figures are shown to three digits")]

mod check;
mod fleet;
mod load;
mod overhead;
mod processes;
mod running;
mod soak;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};
use xshell::{Shell, cmd};

const ROUNDS: usize = 9;

#[derive(Parser)]
#[command(bin_name = "cargo xtask bench", args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    benchmark: Option<Benchmark>,
    #[command(flatten)]
    overhead: overhead::Options,
}

#[derive(Subcommand)]
enum Benchmark {
    /// A master and its workers under three profiles of load, in each arrangement of monitors
    Load(load::Options),
    /// The cost of an event in the library
    Engine,
    /// How fast `check` reads JSON Lines, in how much memory, and what further HTTP properties cost
    Check,
    /// Memory for brief and idle processes, and how soon a violation by Redis is reported
    Processes,
    /// What each strategy costs a system of 3 to 1,000 hosts, in `simulate`
    Fleet,
    /// Watches nginx and Redis for long, through bursts of loss and with a slow hook
    #[command(hide = true)]
    Soak(soak::Options),
    /// `check` beside Reelay, which is installed from PyPI
    Reelay {
        /// The 10k "file" log of the DejaVu benchmark, as CSV
        log: PathBuf,
    },
    #[command(hide = true)]
    Master(load::Model),
    #[command(hide = true)]
    Baseline { program: String, pid: u32 },
}

fn main() -> Result<()> {
    let (arguments, shell) = (Arguments::parse(), Shell::new()?);
    match arguments.benchmark {
        None => require_root().and_then(|()| overhead::run(&arguments.overhead)),
        Some(Benchmark::Load(options)) => require_root().and_then(|()| load::run(&options)),
        Some(Benchmark::Engine) => {
            Ok(cmd!(shell, "cargo bench --locked --package onlooker-monitor --bench engine")
                .run()?)
        }
        Some(Benchmark::Check) => check::speed(&shell, &onlooker()?),
        Some(Benchmark::Fleet) => fleet::run(&onlooker()?),
        Some(Benchmark::Processes) => {
            require_root()?;
            processes::memory(&shell, &onlooker()?)?;
            processes::latency(&onlooker()?)
        }
        Some(Benchmark::Soak(options)) => require_root().and_then(|()| soak::run(&options)),
        Some(Benchmark::Reelay { log }) => {
            check::reelay(&shell, &onlooker()?, &log.canonicalize()?)
        }
        Some(Benchmark::Master(model)) => load::master(&model),
        Some(Benchmark::Baseline { program, pid }) => overhead::baseline(&program, pid),
    }
}

fn require_root() -> Result<()> {
    ensure!(nix::unistd::geteuid().is_root(), "this benchmark traces, so run it as root");
    Ok(())
}

fn root() -> &'static Path {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    here.parent().unwrap_or(here)
}

/// A path in the target directory.
fn built(path: &str) -> Result<PathBuf> {
    let mut directory = std::env::current_exe()?;
    _ = (directory.pop(), directory.pop());
    Ok(directory.join(path))
}

/// The binary that is measured: `$ONLOOKER`, or else the release build.
fn onlooker() -> Result<PathBuf> {
    std::env::var_os("ONLOOKER").map_or_else(|| built("release/onlooker"), |path| Ok(path.into()))
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).copied().unwrap_or(f64::NAN)
}

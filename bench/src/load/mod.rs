//! The master-worker load model of Duncan Paul Attard's thesis, chapter 6, with real processes.

mod master;
mod model;
mod plot;

use std::io::Read;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

pub(crate) use master::master;
pub(crate) use model::Model;

use crate::median;
use crate::running::Running;
use model::{Parameters, Profile};

const METRICS: [&str; 4] =
    ["Response time (ms)", "Memory (MB)", "CPU (% of all cores)", "Duration (s)"];
const SAMPLING: Duration = Duration::from_millis(100);

/// A worker answers each request before it does anything else.
const EACH: &str = r#"always (recv(data starts "Q") -> next send(data starts "A"))"#;
/// The same, by one monitor for all processes.
const ALL: &str = r#"property all per tree check always [recv(data starts "Q", $p = pid)]
    (not (recv(pid == $p) or exit(pid == $p)) until send(pid == $p, data starts "A"))"#;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    parameters: Parameters,
    /// Only these profiles
    #[arg(long, value_delimiter = ',')]
    profile: Vec<Profile>,
    /// Only these arrangements
    #[arg(long, value_delimiter = ',')]
    arrangement: Vec<Arrangement>,
    /// In how many steps the number of workers goes up
    #[arg(long, default_value_t = 4)]
    steps: u32,
    /// How many times each is measured
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Where the plots go [default: target/load]
    #[arg(long, value_name = "DIRECTORY")]
    plots: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Arrangement {
    Unmonitored,
    Inline,
    /// One tracer and one monitor
    Centralised,
    /// A tracer for each process, with its monitor inside
    Internal,
    /// Likewise, with the monitors on threads of their own
    External,
}

impl Arrangement {
    /// Its name, and the options of `run`.
    fn describe(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Unmonitored => ("unmonitored", &[]),
            Self::Inline => ("inline", &["--mode=inline", "-e", EACH]),
            Self::Centralised => ("centralised", &["--workers=1", "-e", ALL]),
            Self::Internal => ("decentralised, internal", &["--mode=outline", "-e", EACH]),
            Self::External => {
                ("decentralised, external", &["--mode=outline", "--analysis=external", "-e", EACH])
            }
        }
    }
}

struct Series {
    name: &'static str,
    points: Vec<Point>,
}

#[derive(Clone, Copy)]
struct Point {
    workers: u32,
    /// In the order of [`METRICS`].
    figures: [f64; 4],
    lost: u64,
}

fn chosen<T: ValueEnum>(given: &[T]) -> &[T] {
    if given.is_empty() { T::value_variants() } else { given }
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let directory = options.plots.clone().map_or_else(|| crate::built("load"), Ok)?;
    std::fs::create_dir_all(&directory)?;
    let arrangements = chosen(&options.arrangement);
    println!(
        "| Profile | Workers | Arrangement | {} | Lost |\n{}|",
        METRICS.join(" | "),
        "|---".repeat(8)
    );
    for &profile in chosen(&options.profile) {
        let series = |arrangement: &Arrangement| Series {
            name: arrangement.describe().0,
            points: Vec::new(),
        };
        let mut all: Vec<_> = arrangements.iter().map(series).collect();
        for workers in
            (1..=options.steps).map(|step| options.parameters.workers / options.steps * step)
        {
            let model = Model { profile, parameters: Parameters { workers, ..options.parameters } };
            let round =
                |_| arrangements.iter().map(|&arrangement| measure(model, arrangement)).collect();
            let rounds: Vec<Vec<_>> = (0..options.rounds).map(round).collect::<Result<_>>()?;
            for (index, Series { name, points }) in all.iter_mut().enumerate() {
                let samples = || rounds.iter().map(|round| round[index]);
                let figures = std::array::from_fn(|metric| {
                    median(samples().map(|point| point.figures[metric]))
                });
                let ([response, memory, cpu, duration], lost) =
                    (figures, samples().map(|point| point.lost).sum());
                println!(
                    "| {profile:?} | {workers} | {name} | {response:.3} | {memory:.1} | {cpu:.0} | {duration:.1} | {lost} |"
                );
                points.push(Point { workers, figures, lost });
            }
        }
        plot::draw(
            &directory.join(format!("{profile:?}.svg").to_lowercase()),
            &format!("{profile:?} load"),
            &all,
        )?;
    }
    println!("\nThe plots are in {}", directory.display());
    Ok(())
}

/// Seconds that the children which have ended, and theirs, have used.
fn cpu_of_children() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

fn measure(model: Model, arrangement: Arrangement) -> Result<Point> {
    let (report, (_, options)) = (tempfile::NamedTempFile::new()?, arrangement.describe());
    let mut command = Command::new(if options.is_empty() {
        std::env::current_exe()?
    } else {
        crate::onlooker()?
    });
    if !options.is_empty() {
        command
            .args(["run", "--user=0", "--format=json", "-o"])
            .arg(report.path())
            .args(options)
            .arg(std::env::current_exe()?);
    }
    let (cpu, mut running, mut sizes) =
        (cpu_of_children()?, Running::start(command.args(model.arguments()))?, Vec::new());
    while running.0.try_wait()?.is_none() {
        std::thread::sleep(SAMPLING);
        sizes.extend(
            running.kilobytes("RssAnon").ok().filter(|_| !options.is_empty()).map(f64::from),
        );
    }
    let (errors, mut output) = (running.finish()?, String::new());
    running.0.stdout.as_mut().context("no output")?.read_to_string(&mut output)?;
    let (response, duration) = output.trim().split_once(' ').context(errors)?;
    let (response, duration): (f64, f64) = (response.parse()?, duration.parse()?);
    let cores = std::thread::available_parallelism()?.get() as f64;
    let cpu = (cpu_of_children()? - cpu) / duration / cores * 100.0;
    let memory = sizes.iter().sum::<f64>() / sizes.len().max(1) as f64 / 1024.0;
    let lost = if options.is_empty() {
        0
    } else {
        lost(&std::fs::read_to_string(report)?, model.parameters.workers)?
    };
    Ok(Point {
        workers: model.parameters.workers,
        figures: [response, memory.max(0.0), cpu, duration],
        lost,
    })
}

fn lost(report: &str, workers: u32) -> Result<u64> {
    let summary: serde_json::Value =
        serde_json::from_str(report.lines().next_back().context("no report")?)?;
    let (lost, satisfied) =
        (summary["lost"].as_u64().context("no summary")?, &summary["verdicts"]["satisfied"]);
    // There is one verdict for the tree, or one for each process.
    let is_right = summary["verdicts"]["violated"] == 0
        && (lost > 0 || *satisfied == 1 || *satisfied == workers + 1);
    ensure!(is_right, "the verdicts are wrong: {summary}");
    Ok(lost)
}

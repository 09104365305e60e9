//! What watching costs a program, beside other tracers and the least that a probe can do.

mod baseline;
mod rest;
mod watcher;
mod workload;

use std::time::Duration;

use anyhow::Result;

pub(crate) use baseline::baseline;

use crate::{ROUNDS, median};
use watcher::{Usage, Watcher};
use workload::Workload;

/// By then Onlooker has detached the probe that only threads need.
const SETTLING: Duration = Duration::from_millis(800);

const PREFIX: &str = r#"never send(data starts "hunter2")"#;
const BOTH_WAYS: Watcher = Watcher::Onlooker {
    name: "inline, reading every payload",
    mode: "inline",
    spec: r#"never (send(data starts "hunter2") or recv(data starts "hunter2"))"#,
};
const INLINE: Watcher = Watcher::Onlooker { name: "inline", mode: "inline", spec: PREFIX };
const FILTERED: Watcher = Watcher::Onlooker { name: "filtered out", mode: "outline", spec: PREFIX };
const OUTLINE: Watcher = Watcher::Onlooker {
    name: "every payload outline",
    mode: "outline",
    spec: r#"never (send(data contains "hunter2") or recv(data contains "hunter2"))"#,
};
const DEADLINE: Watcher = Watcher::Onlooker {
    name: "a deadline for each read",
    mode: "auto",
    spec: "always [recv] eventually within 10s send",
};
const PER_CONN: Watcher = Watcher::Onlooker {
    name: "deadline `per conn`",
    mode: "auto",
    spec: r#"property replies per conn on send(via == "tcp") or recv(via == "tcp") check always [recv] eventually within 1s send"#,
};
const BY_DATA: Watcher = Watcher::Onlooker {
    name: "deadline by a variable",
    mode: "auto",
    spec: r#"always [recv(via == "tcp", $c = conn)] eventually within 1s send(conn == $c)"#,
};
const PER_RUN: Watcher = Watcher::Onlooker {
    name: "deadline `per run`",
    mode: "auto",
    spec: r#"per run check always [recv(via == "tcp", $c = conn)] eventually within 1s send(conn == $c)"#,
};
const PER_KEY: Watcher = Watcher::Onlooker {
    name: "deadline `per key`",
    mode: "auto",
    spec: r#"per key conn on send(via == "tcp"), recv(via == "tcp") check always [recv] eventually within 1s send"#,
};
const LIFECYCLE: Watcher =
    Watcher::Onlooker { name: "every exit", mode: "auto", spec: "never exit(code != 0)" };

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Runs only these parts of the comparison with other tracers
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How many times each is measured
    #[arg(long, default_value_t = ROUNDS)]
    rounds: usize,
    /// Leaves out bpftrace and strace, which take most of the time
    #[arg(long)]
    quick: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    Dd,
    Untraced,
    Nginx,
    Redis,
    Forks,
    Start,
    Idle,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    use Watcher::{Empty, Floor};
    baseline::require_first_namespace()?;
    let status = |spec| Watcher::Onlooker { name: "status prefix", mode: "auto", spec };
    let messages =
        |spec| Watcher::Onlooker { name: "deadline for each message", mode: "auto", spec };
    let all = <Part as clap::ValueEnum>::value_variants();
    for part in if options.only.is_empty() { all } else { &options.only } {
        let compare = |title, workload, watchers: &[_]| compare(title, workload, watchers, options);
        match part {
            Part::Dd => compare(
                "dd, for each call",
                Workload::Dd,
                &[Floor, Empty, OUTLINE, FILTERED, INLINE, BOTH_WAYS, DEADLINE],
            ),
            Part::Untraced => compare(
                "A process that is not traced, for each call",
                Workload::Untraced,
                &[Empty, Floor, OUTLINE, DEADLINE],
            ),
            Part::Nginx => {
                let status = status(r#"never send(via == "tcp", data starts "HTTP/1.1 5")"#);
                compare(
                    "nginx, for each request",
                    Workload::Nginx,
                    &[
                        Floor,
                        status,
                        BY_DATA,
                        PER_CONN,
                        messages("use http.replies_within(1s)"),
                        PER_RUN,
                        PER_KEY,
                    ],
                )
            }
            Part::Redis => {
                let status = status(r#"never send(via == "tcp", data starts "-")"#);
                compare(
                    "Redis, for each request",
                    Workload::Redis,
                    &[
                        Floor,
                        status,
                        BY_DATA,
                        PER_CONN,
                        messages("use redis.replies_within(1s)"),
                        PER_RUN,
                        PER_KEY,
                    ],
                )
            }
            Part::Forks => compare(
                "A fork and an exec, for each child",
                Workload::Forks,
                &[LIFECYCLE, OUTLINE],
            ),
            Part::Start => rest::start_up(options.rounds),
            Part::Idle => rest::idle(OUTLINE),
        }?;
    }
    Ok(())
}

/// The first of `watchers` is the one whose added time the others' is divided by.
fn compare(title: &str, workload: Workload, watchers: &[Watcher], options: &Options) -> Result<()> {
    let others: &[_] = match workload {
        _ if options.quick => &[],
        Workload::Untraced => &[Watcher::Bpftrace],
        _ => &[Watcher::Bpftrace, Watcher::Strace],
    };
    let watchers = [&[Watcher::Bare], watchers, others].concat();
    // They take turns, so that a slow spell of the machine's falls on all of them.
    let mut samples = vec![Vec::new(); watchers.len()];
    for _ in 0..options.rounds {
        for (&watcher, samples) in watchers.iter().zip(&mut samples) {
            samples.push(measure(workload, watcher)?);
        }
    }
    let time = |samples: &[Sample]| median(samples.iter().map(|sample| sample.seconds * 1e9));
    let (bare, unit) = (time(&samples[0]), time(&samples[1]) - time(&samples[0]));
    println!(
        "\n{title}\n\n| Watcher | ns | Added | Against {} | Throughput | Its CPU | Its MB | Lost |",
        watchers[1].name()
    );
    println!("{}|", "|---".repeat(8));
    for (watcher, samples) in watchers.iter().zip(&samples) {
        let (time, of) =
            (time(samples), |figure: fn(&Sample) -> f64| median(samples.iter().map(figure)));
        let sum = |figure: fn(&Usage) -> u64| {
            samples.iter().map(|sample| figure(&sample.usage)).sum::<u64>()
        };
        let (events, lost) = (sum(|usage| usage.events), sum(|usage| usage.lost));
        println!(
            "| {} | {time:.0} | {:.0} | {:.2} | {:.1}% | {:.0}% | {:.1} | {} |",
            watcher.name(),
            time - bare,
            (time - bare) / unit,
            bare / time * 100.0,
            of(|sample| sample.load) * 100.0,
            of(|sample| sample.usage.kilobytes.into()) / 1024.0,
            if lost == 0 {
                "0".into()
            } else {
                format!("{:.2}%", lost as f64 / (events + lost) as f64 * 100.0)
            },
        );
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Sample {
    seconds: f64,
    /// The share of a core that the watcher's own process used meanwhile.
    load: f64,
    usage: Usage,
}

fn measure(workload: Workload, watcher: Watcher) -> Result<Sample> {
    let mut ready = workload.prepare(if watcher == Watcher::Strace { 20 } else { 1 })?;
    let watching = watcher.attach(ready.pid())?;
    if matches!(watcher, Watcher::Onlooker { .. }) {
        std::thread::sleep(SETTLING);
    }
    let start = std::time::Instant::now();
    let (seconds, elapsed) = (ready.run()?, start.elapsed());
    let usage = watching.map(watcher::Watching::finish).transpose()?.unwrap_or_default();
    Ok(Sample { seconds, load: usage.cpu.div_duration_f64(elapsed), usage })
}

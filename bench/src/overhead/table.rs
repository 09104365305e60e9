//! Measures one workload under several watchers, and prints a table of the results.

use std::time::Duration;

use anyhow::Result;

use super::Options;
use super::watcher::{Usage, Watcher, Watching};
use super::workload::{Work, Workload};
use crate::median;

/// By then Onlooker has detached the probe that only threads need.
const SETTLING: Duration = Duration::from_millis(800);

#[derive(Clone, Copy)]
struct Sample {
    work: Work,
    usage: Usage,
}

impl Sample {
    fn measure(workload: Workload, watcher: Watcher) -> Result<Self> {
        let mut ready = workload.prepare(if watcher == Watcher::Strace { 20 } else { 1 })?;
        let watching = watcher.attach(ready.pid())?;
        if matches!(watcher, Watcher::Onlooker { .. }) {
            std::thread::sleep(SETTLING);
        }
        let work = ready.run()?;
        Ok(Self { work, usage: watching.map(Watching::finish).transpose()?.unwrap_or_default() })
    }
}

/// The median of `time`, in nanoseconds for each unit of work.
fn nanoseconds(samples: &[Sample], time: fn(&Sample) -> Duration) -> f64 {
    median(samples.iter().map(|sample| time(sample).as_secs_f64() * 1e9 / sample.work.count as f64))
}

/// The first of `watchers` is the one whose added time the others' is divided by.
pub(super) fn compare(
    title: &str,
    workload: Workload,
    watchers: &[Watcher],
    options: &Options,
) -> Result<()> {
    let others: &[_] = match workload {
        _ if options.quick => &[],
        Workload::Untraced => &[Watcher::Bpftrace],
        _ => &[Watcher::Bpftrace, Watcher::Strace],
    };
    let chosen = watchers[1..].iter().chain(others).filter(|watcher| options.includes(**watcher));
    let watchers: Vec<_> =
        [Watcher::Bare, watchers[0]].into_iter().chain(chosen.copied()).collect();
    // They take turns, so that a slow spell of the machine's falls on all of them.
    let mut samples = vec![Vec::new(); watchers.len()];
    for _ in 0..options.rounds {
        for (&watcher, samples) in watchers.iter().zip(&mut samples) {
            samples.push(Sample::measure(workload, watcher)?);
        }
    }
    let elapsed = |samples| nanoseconds(samples, |sample| sample.work.elapsed);
    let program_cpu = |samples| nanoseconds(samples, |sample| sample.work.cpu);
    let (bare, bare_cpu) = (elapsed(&samples[0]), program_cpu(&samples[0]));
    let unit = elapsed(&samples[1]) - bare;
    println!(
        "\n{title}\n\n| Watcher | ns | Added | Against {} | Throughput | Program's CPU, ns \
         | Watcher's CPU, ns | Of the bare program's | Watcher's MB | Lost |",
        watchers[1].name()
    );
    println!("{}|", "|---".repeat(10));
    for (watcher, samples) in watchers.iter().zip(&samples) {
        let (time, own_cpu) = (elapsed(samples), nanoseconds(samples, |sample| sample.usage.cpu));
        println!(
            "| {} | {time:.0} | {:.0} | {:.2} | {:.0}% | {:.0} | {own_cpu:.0} | {} | {:.1} | {} |",
            watcher.name(),
            time - bare,
            (time - bare) / unit,
            bare / time * 100.0,
            program_cpu(samples),
            if workload == Workload::Untraced {
                String::new()
            } else {
                format!("{:.0}%", own_cpu / bare_cpu * 100.0)
            },
            median(samples.iter().map(|sample| f64::from(sample.usage.kilobytes))) / 1024.0,
            lost_share(samples),
        );
    }
    Ok(())
}

fn lost_share(samples: &[Sample]) -> String {
    let sum = |count: fn(&Usage) -> u64| samples.iter().map(|own| count(&own.usage)).sum::<u64>();
    match (sum(|usage| usage.events), sum(|usage| usage.lost)) {
        (_, 0) => "0".into(),
        (events, lost) => format!("{:.2}%", lost as f64 / (events + lost) as f64 * 100.0),
    }
}

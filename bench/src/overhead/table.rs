//! Measures one workload under several watchers, and prints a table of the results.

use anyhow::Result;

use super::Options;
use super::sample::{Sample, lost_share, median_of, ratio};
use super::watcher::Watcher;
use super::workload::Workload;
use crate::median;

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
    let elapsed = |samples| median_of(samples, Sample::elapsed);
    let program_cpu = |samples| median_of(samples, Sample::program_cpu);
    let bare_samples = &samples[0];
    let (bare, bare_cpu) = (elapsed(bare_samples), program_cpu(bare_samples));
    let unit = elapsed(&samples[1]) - bare;
    println!(
        "\n{title}\n\n| Watcher | ns | Added | Against {} | Throughput | Program's CPU, ns \
         | Watcher's CPU, ns | Of the bare program's | Watcher's MB | Lost |",
        watchers[1].name()
    );
    println!("{}|", "|---".repeat(10));
    for (watcher, samples) in watchers.iter().zip(&samples) {
        let (time, own_cpu) = (elapsed(samples), median_of(samples, Sample::watcher_cpu));
        println!(
            "| {} | {time:.0} | {:.0} | {:.2} | {:.0}% | {:.0} | {own_cpu:.0} | {} | {:.1} | {} |",
            watcher.name(),
            time - bare,
            (time - bare) / unit,
            ratio(bare_samples, samples, Sample::elapsed) * 100.0,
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

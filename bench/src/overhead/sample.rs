//! One measurement of a workload under a watcher, and the figures that several of those give.

use std::time::Duration;

use anyhow::Result;

use super::watcher::{Usage, Watcher, Watching};
use super::workload::{Work, Workload};
use crate::median;

/// By then Onlooker has detached the probe that only threads need.
const SETTLING: Duration = Duration::from_millis(800);

#[derive(Clone, Copy)]
pub(super) struct Sample {
    work: Work,
    pub(super) usage: Usage,
}

/// Gives one of a sample's times, in nanoseconds for each unit of work.
pub(super) type Figure = fn(&Sample) -> f64;

impl Sample {
    pub(super) fn measure(workload: Workload, watcher: Watcher) -> Result<Self> {
        let mut ready = workload.prepare(if watcher == Watcher::Strace { 20 } else { 1 })?;
        let watching = watcher.attach(ready.pid())?;
        if matches!(watcher, Watcher::Onlooker { .. }) {
            std::thread::sleep(SETTLING);
        }
        let work = ready.run()?;
        Ok(Self { work, usage: watching.map(Watching::finish).transpose()?.unwrap_or_default() })
    }

    pub(super) fn elapsed(&self) -> f64 {
        self.for_each_unit(self.work.elapsed)
    }

    pub(super) fn program_cpu(&self) -> f64 {
        self.for_each_unit(self.work.cpu)
    }

    pub(super) fn watcher_cpu(&self) -> f64 {
        self.for_each_unit(self.usage.cpu)
    }

    fn for_each_unit(&self, time: Duration) -> f64 {
        time.as_secs_f64() * 1e9 / self.work.count as f64
    }
}

pub(super) fn median_of(samples: &[Sample], figure: Figure) -> f64 {
    median(samples.iter().map(figure))
}

/// The median of the ratios within each round, so that a change in the machine's speed between rounds cancels out.
pub(super) fn ratio(above: &[Sample], below: &[Sample], figure: Figure) -> f64 {
    median(above.iter().zip(below).map(|(above, below)| figure(above) / figure(below)))
}

pub(super) fn lost_share(samples: &[Sample]) -> String {
    let sum = |count: fn(&Usage) -> u64| samples.iter().map(|own| count(&own.usage)).sum::<u64>();
    match (sum(|usage| usage.events), sum(|usage| usage.lost)) {
        (_, 0) => "0".into(),
        (events, lost) => format!("{:.2}%", lost as f64 / (events + lost) as f64 * 100.0),
    }
}

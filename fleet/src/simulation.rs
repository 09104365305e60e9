//! Runs a system over rounds that were recorded, and measures what that costs.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;

use crate::logic::Conclusion;
use crate::network::Network;
use crate::node::Start;
use crate::plan::{Layout, Strategy};
use crate::recorder::Recorder;
use crate::rounds::Log;
use crate::ruling::Ruling;

/// Of a stretch in which no fact changes, so many rounds are run beyond those that can matter.
const QUIET_ROUNDS: u64 = 1_000;

/// What a strategy has cost, where a message takes one round.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Cost {
    /// How many were run.
    pub rounds: u64,
    /// The mean number of rounds from the end of one until the state after it was known.
    pub delay: f64,
    /// How many were sent.
    pub messages: u64,
    /// Their size as JSON, without envelopes.
    pub bytes: u64,
    /// From 0 where all hosts work alike in every round, to 1 - 1/n where one of n does it all.
    pub imbalance: f64,
}

/// `hosts` has the recorder of each of the layout's hosts, if that has a trace. Each has taken all of it.
pub fn simulate(layout: Layout, hosts: Vec<Option<Recorder>>) -> (Ruling, Cost) {
    let starts = hosts.iter().flatten().map(Recorder::start);
    let start = starts.max_by_key(|start| (start.round, start.is_partial));
    let start = start.unwrap_or(Start { round: 0, is_partial: false });
    let logs: Vec<_> = hosts.into_iter().map(|host| host.map(Recorder::finish)).collect();
    let end = logs.iter().flatten().map(Log::end).fold(start.round, u64::max);
    let clock = || {
        let mut log = Log::new(start.round);
        log.close(end, &[]);
        log
    };
    let logs: Vec<_> = logs.into_iter().map(|log| log.unwrap_or_else(clock)).collect();
    let charter = layout.charter.clone();
    let (ruling, cost) = run(layout, start, &logs);
    // A monitor that has had to wait for a host can name a later round than one that has all the facts.
    let is_exact = charter.strategy == Strategy::Orchestration || ruling.by.is_none();
    let central = (!is_exact).then(|| Layout::central(&charter).ok()).flatten();
    let exact = central
        .map(|central| run(central, start, &logs).0)
        .filter(|exact| exact.verdict == ruling.verdict);
    (Ruling { by: ruling.by.clone(), ..exact.unwrap_or(ruling) }, cost)
}

pub(crate) fn run(layout: Layout, start: Start, logs: &[Log]) -> (Ruling, Cost) {
    let layout = Arc::new(layout);
    let charter = &layout.charter;
    let stretches =
        stretches(start.round, logs, QUIET_ROUNDS + charter.formulae.horizon(charter.whole));
    let rounds = || stretches.iter().cloned().flatten();
    let mut network = Network::new(Arc::clone(&layout), Start { round: 0, ..start });
    let mut meter = Meter::default();
    for (tick, round) in (0..).zip(rounds()) {
        if network.conclusion.is_some() {
            break;
        }
        for (host, log) in logs.iter().enumerate() {
            if round < log.end() {
                let mut one = Log::new(tick);
                one.close(tick + 1, log.values(round));
                network.observe(host, &one);
            } else {
                network.leave_open(host, tick, tick + 1);
            }
        }
        meter.cost.rounds += 1;
        meter.step(&mut network);
    }
    while network.is_busy() {
        meter.step(&mut network);
    }

    let real = |until: u64| {
        let last =
            usize::try_from(until).ok().and_then(|until| rounds().nth(until.checked_sub(1)?));
        last.map_or(start.round, |last| last + 1)
    };
    let concluded = network.conclusion.map(|(own, _)| Conclusion { until: real(own.until), ..own });
    let closed = logs.iter().map(Log::end).min().unwrap_or(0);
    let ruling =
        Ruling::new(charter, start.round, concluded.ok_or_else(|| (closed, network.doubt())), logs);
    (
        Ruling { by: network.conclusion.map(|(_, host)| charter.hosts[host].clone()), ..ruling },
        meter.finish(),
    )
}

/// The rounds to run. A formula cannot count, so it needs no more than `longest` that are alike.
fn stretches(start: u64, logs: &[Log], longest: u64) -> Vec<Range<u64>> {
    let mut changes: Vec<_> =
        logs.iter().flat_map(Log::changes).filter(|&end| end > start).chain([start]).collect();
    changes.sort_unstable();
    changes.dedup();
    changes
        .array_windows()
        .map(|&[from, end]| from..end.min(from.saturating_add(longest)))
        .collect()
}

#[derive(Default)]
struct Meter {
    cost: Cost,
    ticks: u64,
    resolved: u64,
    waited: u64,
}

#[expect(clippy::cast_precision_loss, reason = "these are means")]
impl Meter {
    fn step(&mut self, network: &mut Network) {
        let (work, hosts) = (network.step(), network.nodes.len() as f64);
        let total = work.iter().sum::<u64>() as f64;
        if total > 0.0 {
            self.cost.imbalance +=
                work.iter().map(|&own| (own as f64 / total).powi(2)).sum::<f64>() - 1.0 / hosts;
        }
        let size =
            |(.., mail): &(_, _, _)| serde_json::to_vec(mail).map_or(0, |bytes| bytes.len() as u64);
        self.cost.messages += network.under_way.len() as u64;
        self.cost.bytes += network.under_way.iter().map(size).sum::<u64>();
        let resolved = network.resolved().unwrap_or(0).max(self.resolved);
        self.waited += (self.resolved..resolved).map(|round| self.ticks - round).sum::<u64>();
        (self.resolved, self.ticks) = (resolved, self.ticks + 1);
    }

    fn finish(self) -> Cost {
        let delay = self.waited as f64 / self.resolved.max(1) as f64;
        Cost {
            delay,
            imbalance: self.cost.imbalance.max(0.0) / self.ticks.max(1) as f64,
            ..self.cost
        }
    }
}

#[cfg(test)]
mod tests;

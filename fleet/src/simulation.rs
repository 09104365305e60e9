//! Runs a system over rounds that were recorded, and measures what that costs.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;

use crate::logic::Conclusion;
use crate::network::Network;
use crate::plan::{Layout, Strategy, SystemPlan};
use crate::recorder::Recorder;
use crate::rounds::{Cause, RoundLog, Value};
use crate::verdict::{SystemVerdict, residual_doubt};

/// While no fact changes, this many rounds are simulated beyond those that can affect the verdict.
const QUIET_ROUNDS: u64 = 1_000;

/// The cost of a strategy, assuming that a message takes one round to arrive.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Cost {
    /// How many rounds were simulated.
    pub rounds: u64,
    /// The mean number of rounds from the end of a round until the state after it was known.
    pub delay: f64,
    /// How many messages were sent.
    pub messages: u64,
    /// The total size of the messages as JSON, without envelopes.
    pub bytes: u64,
    /// From 0 if all hosts do equal work in every round, to 1 - 1/n if one of n hosts does all of it.
    pub imbalance: f64,
}

/// Runs a system over recorded traces. `hosts` holds a recorder for each of the layout's hosts that
/// has a trace, and each recorder must have read its whole trace.
pub fn simulate(layout: Layout, hosts: Vec<Option<Recorder>>) -> (SystemVerdict, Cost) {
    let start = hosts.iter().flatten().map(Recorder::start).max().unwrap_or(0);
    let finished: Vec<_> = hosts.into_iter().map(|host| host.map(Recorder::finish)).collect();
    let loss = finished.iter().flatten().filter_map(|&(_, loss)| loss).min();
    // A host without a trace has no facts, and only keeps time.
    let mut clock = RoundLog::new(start);
    clock.close(finished.iter().flatten().map(|(log, _)| log.end()).fold(start, u64::max), &[]);
    let logs: Vec<_> =
        finished.into_iter().map(|own| own.map_or_else(|| clock.clone(), |(log, _)| log)).collect();

    let plan = layout.plan.clone();
    let (own, by, cost) = run(layout, start, &logs);
    let ending = reviewed(own, &plan, start, &logs).map_err(|doubt| doubt.or(loss));
    (SystemVerdict { by, ..system_verdict(&plan, start, ending, &logs) }, cost)
}

/// A conclusion or, if there is none, the reason why one may have been missed.
type NodeResult = Result<Conclusion, Option<Cause>>;

fn system_verdict(
    plan: &SystemPlan,
    start: u64,
    ending: NodeResult,
    logs: &[RoundLog],
) -> SystemVerdict {
    let closed = logs.iter().map(RoundLog::end).min().unwrap_or(0);
    SystemVerdict::new(plan, start, ending.map_err(|doubt| (closed, doubt)), logs)
}

/// Refines `own` with a central monitor. That monitor gets all facts in time, so it is more exact
/// about the round of a verdict and about doubt.
fn reviewed(own: NodeResult, plan: &SystemPlan, start: u64, logs: &[RoundLog]) -> NodeResult {
    if own.is_err() && !logs.iter().any(RoundLog::has_unknown) {
        return own;
    }
    let judge = |logs: &[RoundLog]| Some(run(Layout::central(plan).ok()?, start, logs).0);
    let exact = if plan.strategy == Strategy::Orchestration { None } else { judge(logs) };
    let truth = |ending: &NodeResult| ending.ok()?.value.known();
    let ending = exact.filter(|exact| truth(exact) == truth(&own)).unwrap_or(own);
    let seen: Vec<_> = logs.iter().map(RoundLog::as_seen).collect();
    match ending {
        Err(plain) if seen != logs => {
            Err(judge(&seen).map_or(plain, |seen| residual_doubt(start, seen, plain)))
        }
        _ => ending,
    }
}

/// Simulates `layout`, and returns the ending, the host that found any verdict, and the cost.
fn run(layout: Layout, start: u64, logs: &[RoundLog]) -> (NodeResult, Option<String>, Cost) {
    let layout = Arc::new(layout);
    let plan = &layout.plan;
    let stretches = stretches(start, logs, QUIET_ROUNDS + plan.formulae.horizon(plan.whole));
    let rounds = || stretches.iter().cloned().flatten();
    let mut network = Network::new(Arc::clone(&layout), 0);
    let mut meter = Meter::default();
    for (tick, round) in (0..).zip(rounds()) {
        if network.conclusion.is_some() {
            break;
        }
        for (host, log) in logs.iter().enumerate() {
            if round < log.end() {
                let mut one = RoundLog::new(tick);
                one.close(tick + 1, log.values(round));
                network.observe(host, &one);
            } else {
                network.observe(host, &network.open_rounds(host, tick..tick + 1));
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
        last.map_or(start, |last| last + 1)
    };
    let concluded = network.conclusion.map(|(own, _)| Conclusion { until: real(own.until), ..own });
    let ending = concluded
        .filter(|own| own.value != Value::Unknown(Cause::Open))
        .ok_or_else(|| network.doubt());
    let finder = network.conclusion.filter(|(own, _)| own.value.known().is_some());
    (ending, finder.map(|(_, host)| plan.hosts[host].clone()), meter.finish())
}

/// The rounds to simulate. A formula cannot count, so identical rounds beyond `longest` are skipped.
fn stretches(start: u64, logs: &[RoundLog], longest: u64) -> Vec<Range<u64>> {
    let mut changes: Vec<_> =
        logs.iter().flat_map(RoundLog::changes).filter(|&end| end > start).chain([start]).collect();
    changes.sort_unstable();
    changes.dedup();
    changes
        .array_windows()
        .map(|&[from, end]| from..end.min(from.saturating_add(longest)))
        .collect()
}

/// Accumulates the [`Cost`] of a simulation, step by step.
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

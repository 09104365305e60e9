//! An observer's view of one system during one term.
//!
//! The observer runs its own monitor on the published facts. That monitor explains the hosts'
//! verdict, reports doubts, and supplies the verdict when the hosts cannot, as when a host has
//! left.

use std::sync::Arc;

use super::roster::RosterTerm;
use crate::logic::Conclusion;
use crate::network::Network;
use crate::plan::Layout;
use crate::rounds::{Cause, RoundLog, Value};
use crate::verdict::{SHOWN, SystemVerdict, residual_doubt};

/// How long, in nanoseconds, the hosts' verdict waits for the facts behind it, or the reverse.
const GRACE: u64 = 5_000_000_000;

/// Rechecks one system from the facts that its hosts publish.
pub(super) struct Audit {
    pub(super) term: RosterTerm,
    /// The run id of each host.
    runs: Vec<u64>,
    logs: Vec<RoundLog>,
    has_left: Vec<bool>,
    network: Network,
    /// A monitor that gets a round only after every host has closed it, so that it can name the
    /// exact round of a verdict or a doubt.
    steady: Network,
    /// Runs like `steady`, but assumes that nothing happened before watching began.
    as_seen: Network,
    /// The next round to feed to `steady` and `as_seen`.
    given: u64,
    /// The verdict that a host has announced, and the name of that host.
    decided: Option<(Conclusion, String)>,
    /// When the hosts or the observer's own monitor first had a conclusion.
    since: Option<u64>,
}

impl Audit {
    /// `hosts` holds the run id and the round log of each host.
    pub(super) fn new(layout: &Arc<Layout>, term: RosterTerm, hosts: Vec<(u64, RoundLog)>) -> Self {
        let (runs, logs): (Vec<_>, Vec<_>) = hosts.into_iter().unzip();
        let [mut network, steady, as_seen] =
            [(); 3].map(|()| Network::new(Arc::clone(layout), term.start));
        logs.iter().enumerate().for_each(|(host, log)| network.observe(host, log));
        Self {
            term,
            has_left: vec![false; runs.len()],
            runs,
            logs,
            network,
            steady,
            as_seen,
            given: term.start,
            decided: None,
            since: None,
        }
    }

    fn host(&self, name: &str, run: u64) -> Option<usize> {
        self.network.layout.plan.host(name).filter(|&host| self.runs[host] == run)
    }

    pub(super) fn observe(&mut self, host: &str, run: u64, rounds: &RoundLog) {
        if let Some(host) = self.host(host, run) {
            self.logs[host].append(rounds);
            self.network.observe(host, rounds);
        }
    }

    pub(super) fn leave(&mut self, host: &str, run: u64) {
        self.host(host, run).into_iter().for_each(|host| self.has_left[host] = true);
    }

    pub(super) fn record_verdict(&mut self, host: &str, run: u64, holds: bool, until: u64) {
        if self.host(host, run).is_some() {
            self.decided
                .get_or_insert((Conclusion { value: Value::Known(holds), until }, host.to_owned()));
        }
    }

    /// Returns the system's verdict once it is ready to be reported.
    pub(super) fn review(&mut self, now: u64) -> Option<SystemVerdict> {
        self.work(|this, host| this.has_left[host]);
        let own = concluded(&self.network);
        let is_explained = |(own, _): &(Conclusion, _)| {
            self.logs
                .iter()
                .zip(&self.has_left)
                .all(|(log, &has_left)| has_left || log.end() >= own.until)
        };
        let is_ready = match (&self.decided, own) {
            (Some(decided), _) => is_explained(decided),
            (None, Some(own)) => own.value.known().is_none() || self.has_left.contains(&true),
            (None, None) => {
                let present =
                    self.logs.iter().zip(&self.has_left).filter(|&(_, has_left)| !has_left);
                self.give_steady(present.map(|(log, _)| log.end()).min().unwrap_or(0));
                let judged = self.network.resolved().unwrap_or(0).min(self.given);
                self.logs
                    .iter_mut()
                    .for_each(|log| log.forget_before(judged.saturating_sub(SHOWN)));
                return self
                    .has_left
                    .iter()
                    .all(|&has_left| has_left)
                    .then(|| self.system_verdict(None));
            }
        };
        (is_ready || now.saturating_sub(*self.since.get_or_insert(now)) > GRACE)
            .then(|| self.system_verdict(None))
    }

    /// Ends the audit with the facts known so far. `is_silent` says whether a host's run has
    /// stopped without a goodbye.
    pub(super) fn close(mut self, is_silent: impl Fn(&str, u64) -> bool) -> SystemVerdict {
        self.work(|_, _| true);
        let mut hosts = self.network.layout.plan.hosts.iter().zip(&self.runs);
        self.system_verdict(hosts.any(|(host, &run)| is_silent(host, run)).then_some(Cause::Silent))
    }

    /// Whether every host has closed at least one round of the term.
    pub(super) fn has_begun(&self) -> bool {
        self.closed() > self.term.start
    }

    fn closed(&self) -> u64 {
        self.logs.iter().map(RoundLog::end).min().unwrap_or(0)
    }

    fn latest(&self) -> u64 {
        self.logs.iter().map(RoundLog::end).max().unwrap_or(0)
    }

    fn work(&mut self, is_over: impl Fn(&Self, usize) -> bool) {
        let end = self.latest();
        for host in 0..self.logs.len() {
            if is_over(self, host) {
                self.network
                    .observe(host, &self.network.open_rounds(host, self.logs[host].end()..end));
            }
        }
        self.network.settle();
    }

    fn give_steady(&mut self, end: u64) {
        while self.given < end && self.steady.conclusion.is_none() {
            for (host, log) in self.logs.iter().enumerate() {
                let round = if self.given < log.end() {
                    log.within(self.given..self.given + 1)
                } else {
                    self.steady.open_rounds(host, self.given..self.given + 1)
                };
                self.steady.observe(host, &round);
                self.as_seen.observe(host, &round.as_seen());
            }
            self.steady.settle();
            self.as_seen.settle();
            self.given += 1;
        }
    }

    fn system_verdict(&mut self, doubt: Option<Cause>) -> SystemVerdict {
        let found = self.decided.as_ref().map(|&(theirs, _)| theirs).or(concluded(&self.network));
        self.give_steady(found.map_or(u64::MAX, |found| found.until).min(self.latest()));
        // A monitor that had to wait for a host can name too late a round, so prefer `steady`.
        let exact = |found: Conclusion| {
            concluded(&self.steady).filter(|own| own.value == found.value).unwrap_or(found)
        };
        let seen = concluded(&self.as_seen).ok_or_else(|| self.as_seen.doubt());
        let doubt = doubt.or(residual_doubt(self.term.start, seen, self.steady.doubt()));
        let ending = found.map(exact).ok_or((self.closed(), doubt));
        let system_verdict =
            SystemVerdict::new(&self.network.layout.plan, self.term.start, ending, &self.logs);
        SystemVerdict { by: self.decided.as_ref().map(|(_, host)| host.clone()), ..system_verdict }
    }
}

fn concluded(network: &Network) -> Option<Conclusion> {
    network.conclusion.map(|(own, _)| own).filter(|own| own.value != Value::Unknown(Cause::Open))
}

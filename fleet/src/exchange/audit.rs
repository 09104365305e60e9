//! One term of one system, as those who watch see it.
//!
//! They follow the published facts with a monitor of their own. It explains the hosts' verdict, tells
//! of doubts, and has the verdict where the hosts cannot reach it, as when one of them has left.

use std::sync::Arc;

use super::roster::Term;
use crate::logic::Conclusion;
use crate::network::Network;
use crate::plan::Layout;
use crate::rounds::{Cause, Log, Value};
use crate::ruling::{Ruling, SHOWN};

/// How many nanoseconds the hosts' verdict and the facts wait for each other.
const GRACE: u64 = 5_000_000_000;

pub(super) struct Audit {
    pub(super) term: Term,
    /// Of each host.
    runs: Vec<u64>,
    logs: Vec<Log>,
    has_left: Vec<bool>,
    network: Network,
    /// What a host has found, and which.
    decided: Option<(Conclusion, String)>,
    /// When either first had a conclusion.
    since: Option<u64>,
}

impl Audit {
    /// `hosts` has the run and the rounds of each.
    pub(super) fn new(layout: Arc<Layout>, term: Term, hosts: Vec<(u64, Log)>) -> Self {
        let (runs, logs): (Vec<_>, Vec<_>) = hosts.into_iter().unzip();
        let mut network = Network::new(layout, term.start);
        logs.iter().enumerate().for_each(|(host, log)| network.observe(host, log));
        Self {
            term,
            has_left: vec![false; runs.len()],
            runs,
            logs,
            network,
            decided: None,
            since: None,
        }
    }

    fn host(&self, name: &str, run: u64) -> Option<usize> {
        self.network.layout.charter.host(name).filter(|&host| self.runs[host] == run)
    }

    pub(super) fn observe(&mut self, host: &str, run: u64, rounds: &Log) {
        if let Some(host) = self.host(host, run) {
            self.logs[host].append(rounds);
            self.network.observe(host, rounds);
        }
    }

    pub(super) fn leave(&mut self, host: &str, run: u64) {
        self.host(host, run).into_iter().for_each(|host| self.has_left[host] = true);
    }

    pub(super) fn hear(&mut self, host: &str, run: u64, holds: bool, until: u64) {
        if self.host(host, run).is_some() {
            self.decided
                .get_or_insert((Conclusion { value: Value::Known(holds), until }, host.to_owned()));
        }
    }

    /// Its ruling, if it is time for that.
    pub(super) fn review(&mut self, now: u64) -> Option<Ruling> {
        self.work(|this, host| this.has_left[host]);
        let own = self
            .network
            .conclusion
            .map(|(own, _)| own)
            .filter(|own| own.value != Value::Unknown(Cause::Open));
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
                let judged = self.network.resolved().unwrap_or(0);
                self.logs
                    .iter_mut()
                    .for_each(|log| log.forget_before(judged.saturating_sub(SHOWN)));
                return self.has_left.iter().all(|&has_left| has_left).then(|| self.ruling(None));
            }
        };
        (is_ready || now.saturating_sub(*self.since.get_or_insert(now)) > GRACE)
            .then(|| self.ruling(None))
    }

    /// No more is to come. `is_silent` says whether a run has stopped without leaving.
    pub(super) fn close(mut self, is_silent: impl Fn(&str, u64) -> bool) -> Ruling {
        self.work(|_, _| true);
        let mut hosts = self.network.layout.charter.hosts.iter().zip(&self.runs);
        self.ruling(hosts.any(|(host, &run)| is_silent(host, run)).then_some(Cause::Silent))
    }

    /// Whether every host has closed a round of it.
    pub(super) fn has_begun(&self) -> bool {
        self.closed() > self.term.start.round
    }

    fn closed(&self) -> u64 {
        self.logs.iter().map(Log::end).min().unwrap_or(0)
    }

    fn work(&mut self, is_over: impl Fn(&Self, usize) -> bool) {
        let end = self.logs.iter().map(Log::end).max().unwrap_or(0);
        for host in 0..self.logs.len() {
            if is_over(self, host) {
                self.network.leave_open(host, self.logs[host].end(), end);
            }
        }
        self.network.settle();
    }

    fn ruling(&self, doubt: Option<Cause>) -> Ruling {
        let own = self
            .network
            .conclusion
            .map(|(own, _)| own)
            .filter(|own| own.value != Value::Unknown(Cause::Open));
        // The two can differ in the round, and then a monitor with all the facts has the right one.
        let decided = self
            .decided
            .as_ref()
            .map(|&(theirs, _)| own.filter(|own| own.value == theirs.value).unwrap_or(theirs));
        let ending = decided.or(own).ok_or_else(|| (self.closed(), self.network.doubt().or(doubt)));
        let ruling =
            Ruling::new(&self.network.layout.charter, self.term.start.round, ending, &self.logs);
        Ruling { by: self.decided.as_ref().map(|(_, host)| host.clone()), ..ruling }
    }
}

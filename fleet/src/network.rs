//! All the nodes of a system in one process, where mail takes one step.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use crate::logic::Conclusion;
use crate::node::{Mail, Node};
use crate::plan::Layout;
use crate::rounds::{Cause, RoundLog, Value};

pub(crate) struct Network {
    pub(crate) layout: Arc<Layout>,
    pub(crate) nodes: Vec<Node>,
    /// The mail in transit, as sender, receiver and content.
    pub(crate) under_way: Vec<(usize, usize, Mail)>,
    /// The nodes that have new input to process.
    runnable: BTreeSet<usize>,
    /// The first conclusion, and the host that reached it.
    pub(crate) conclusion: Option<(Conclusion, usize)>,
}

impl Network {
    pub(crate) fn new(layout: Arc<Layout>, start: u64) -> Self {
        Self {
            nodes: (0..layout.plan.hosts.len())
                .map(|host| Node::new(&layout, host, start))
                .collect(),
            under_way: Vec::new(),
            runnable: [layout.root().host].into(),
            conclusion: None,
            layout,
        }
    }

    pub(crate) fn observe(&mut self, host: usize, rounds: &RoundLog) {
        self.nodes[host].observe(rounds);
        self.runnable.insert(host);
    }

    /// Builds a log that, when observed, marks these rounds of `host` as never to be closed.
    pub(crate) fn open_rounds(&self, host: usize, rounds: Range<u64>) -> RoundLog {
        let (mut log, count) =
            (RoundLog::new(rounds.start), self.layout.plan.facts_of(host).count());
        log.close(rounds.end, &vec![Value::Unknown(Cause::Open); count]);
        log
    }

    /// Delivers the mail and runs the nodes with new input. Returns the work done by each of those
    /// nodes.
    pub(crate) fn step(&mut self) -> Vec<u64> {
        for (from, to, mail) in self.under_way.drain(..) {
            self.nodes[to].receive(from, mail);
            self.runnable.insert(to);
        }
        let work = |host: usize| {
            let (before, node) = (self.nodes[host].work, &mut self.nodes[host]);
            self.under_way.extend(node.work().into_iter().map(|(to, mail)| (host, to, mail)));
            self.conclusion = self.conclusion.or(node.conclusion().map(|own| (own, host)));
            node.work - before
        };
        std::mem::take(&mut self.runnable).into_iter().map(work).collect()
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.conclusion.is_none() && !(self.under_way.is_empty() && self.runnable.is_empty())
    }

    pub(crate) fn settle(&mut self) {
        while self.is_busy() {
            self.step();
        }
    }

    /// The round up to which (exclusive) the root monitor's state is known, if there is one.
    pub(crate) fn resolved(&self) -> Option<u64> {
        let travelling = self.under_way.iter().find_map(|(.., mail)| match mail {
            Mail::Monitor(monitor) => Some(monitor),
            _ => None,
        });
        travelling
            .or_else(|| self.nodes.iter().find_map(|node| Some(node.monitor()?.0)))?
            .resolved()
    }

    /// Why a verdict may have been missed. Meaningful once the network has settled without a conclusion.
    pub(crate) fn doubt(&self) -> Option<Cause> {
        self.nodes.iter().filter_map(Node::doubt).min()
    }
}

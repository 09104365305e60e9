//! One host's share of one system. A node takes facts and mail, and produces mail.

mod choreography;
mod migration;
mod orchestration;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::logic::{Answer, Automaton, Conclusion, Encoding, Symbol};
use crate::plan::{Layout, Strategy};
use crate::rounds::{Cause, RoundLog};
use choreography::Participant;

/// A message from one node to another. Mail must arrive in order, and exactly once.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mail {
    Facts(RoundLog),
    Monitor(Encoding),
    /// The results of a part's runs, each with the round in which the run began.
    Answers(usize, Vec<(u64, Answer)>),
}

/// Outgoing mail, each item with the host that it is for.
pub(crate) type Outbox = Vec<(usize, Mail)>;

pub(crate) struct Node {
    host: usize,
    facts: Facts,
    /// The monitor that gives the verdict, while it is on this host.
    monitor: Option<Encoding>,
    /// Present only in a choreography.
    participant: Option<Participant>,
    /// How many conditions the node has evaluated.
    pub(crate) work: u64,
}

/// The rounds that a node has yet to use, by host.
struct Facts {
    layout: Arc<Layout>,
    start: u64,
    logs: BTreeMap<usize, RoundLog>,
}

impl Facts {
    fn of(&mut self, host: usize) -> &mut RoundLog {
        self.logs.entry(host).or_insert_with(|| RoundLog::new(self.start))
    }

    fn know(&self, round: u64, symbol: Symbol) -> Option<Answer> {
        let Symbol::Fact(fact) = symbol else { return None };
        let log = self.logs.get(&self.layout.plan.facts[fact].1)?;
        Some(Answer::Is(Conclusion {
            value: log.value(round, self.layout.slots[fact])?,
            until: round + 1,
        }))
    }

    /// The first round that no host is known to have closed.
    fn end(&self) -> u64 {
        self.logs.values().map(RoundLog::end).fold(self.start, u64::max)
    }

    fn forget_before(&mut self, round: u64) {
        self.logs.values_mut().for_each(|log| log.forget_before(round));
    }
}

impl Node {
    /// Creates the node of `host`, for a system whose first round is `start`.
    pub(crate) fn new(layout: &Arc<Layout>, host: usize, start: u64) -> Self {
        let is_choreography = layout.plan.strategy == Strategy::Choreography;
        Self {
            host,
            monitor: (layout.root().host == host).then(|| Encoding::new(start)),
            participant: is_choreography.then(|| Participant::new(layout, host, start)),
            facts: Facts { layout: Arc::clone(layout), start, logs: BTreeMap::new() },
            work: 0,
        }
    }

    /// Adds rounds that the node's own host has closed.
    pub(crate) fn observe(&mut self, rounds: &RoundLog) {
        self.facts.of(self.host).append(rounds);
    }

    /// Handles mail from the host `from`. Invalid mail is dropped, which can at worst prevent a verdict.
    pub(crate) fn receive(&mut self, from: usize, mail: Mail) {
        let layout = Arc::clone(&self.facts.layout);
        match (mail, layout.plan.strategy, &mut self.participant) {
            (Mail::Facts(rounds), Strategy::Orchestration, _) => {
                _ = self.facts.of(from).append(&rounds)
            }
            (Mail::Monitor(monitor), Strategy::Migration | Strategy::RoundRobin, _) => {
                self.monitor =
                    Some(monitor).filter(|monitor| monitor.fits(&layout.root().automaton));
            }
            (Mail::Answers(part, answers), _, Some(participant)) => {
                participant.receive_answers(part, answers)
            }
            _ => {}
        }
    }

    /// Advances the monitors as far as the known facts allow, and returns the mail to send.
    pub(crate) fn work(&mut self) -> Outbox {
        match self.facts.layout.plan.strategy {
            _ if self.conclusion().is_some() => Outbox::new(),
            Strategy::Orchestration => self.orchestrate(),
            Strategy::Migration | Strategy::RoundRobin => self.migrate(),
            Strategy::Choreography => self.choreograph(),
        }
    }

    /// The monitor that gives the verdict, if it is here.
    pub(crate) fn monitor(&self) -> Option<(&Encoding, &Automaton)> {
        self.monitor.as_ref().map(|monitor| (monitor, &self.facts.layout.root().automaton))
    }

    pub(crate) fn conclusion(&self) -> Option<Conclusion> {
        self.monitor().and_then(|(monitor, automaton)| monitor.conclusion(automaton))
    }

    /// Why a verdict may have been missed. Meaningful once all nodes have settled without a conclusion.
    pub(crate) fn doubt(&self) -> Option<Cause> {
        let own = self.monitor().and_then(|(monitor, automaton)| monitor.doubt(automaton));
        let below = || self.participant.as_ref()?.doubt(&self.facts.layout);
        own.or_else(below).or_else(|| self.is_stalled().then_some(Cause::Overflow))
    }

    /// Whether one of its monitors has no room for a round that is closed.
    fn is_stalled(&self) -> bool {
        let rounds = self
            .monitor
            .iter()
            .map(Encoding::next_round)
            .chain(self.participant.iter().flat_map(Participant::next_rounds));
        rounds.min().is_some_and(|round| round < self.facts.end())
    }
}

/// Feeds `monitor` the known answers and the rounds before `end`. Returns the conditions evaluated.
fn advance(
    monitor: &mut Encoding,
    automaton: &Automaton,
    end: u64,
    know: &impl Fn(u64, Symbol) -> Option<Answer>,
) -> u64 {
    let mut work = monitor.learn(automaton, know);
    while monitor.next_round() < end
        && monitor.has_room()
        && monitor.conclusion(automaton).is_none()
    {
        work += monitor.extend(automaton, know);
    }
    work
}

//! The facts stay where they are, and the monitor goes to them.

use super::{Mail, Node, Outbox, advance};
use crate::logic::Symbol;
use crate::plan::Strategy;

impl Node {
    pub(super) fn migrate(&mut self) -> Outbox {
        let Some(monitor) = &mut self.monitor else { return Outbox::new() };
        let (facts, before) = (&self.facts, monitor.next_round());
        let (plan, automaton) = (&facts.layout.plan, &facts.layout.root().automaton);
        self.work +=
            advance(monitor, automaton, facts.end(), &|round, symbol| facts.know(round, symbol));

        let owners = monitor.outstanding(automaton).filter_map(|(round, symbol)| match symbol {
            Symbol::Fact(fact) => Some((round, plan.facts[fact].1)),
            Symbol::Part(_) => None,
        });
        let oldest = owners.min().map(|(_, owner)| owner);
        let holder = match plan.strategy {
            _ if monitor.conclusion(automaton).is_some() => None,
            // Wait here, or the monitor would circle the ring until this host closes the round.
            _ if oldest == Some(self.host) => None,
            Strategy::RoundRobin => (oldest.is_some() || monitor.next_round() > before)
                .then(|| (self.host + 1) % plan.hosts.len()),
            _ => oldest,
        };
        let taken = monitor.next_round();
        self.facts.forget_before(taken);
        let holder = holder.filter(|&holder| holder != self.host);
        holder
            .and_then(|holder| Some((holder, Mail::Monitor(self.monitor.take()?))))
            .into_iter()
            .collect()
    }
}

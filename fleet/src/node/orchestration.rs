//! One host has the monitor, and the others send it their rounds.

use super::{Mail, Node, Outbox, advance};

impl Node {
    pub(super) fn orchestrate(&mut self) -> Outbox {
        let (facts, centre) = (&mut self.facts, self.monitor.as_mut());
        let Some(monitor) = centre else {
            let rounds = Some(facts.of(self.host).take()).filter(|rounds| !rounds.is_empty());
            return rounds
                .map(|rounds| (facts.layout.root().host, Mail::Facts(rounds)))
                .into_iter()
                .collect();
        };
        let know = |round, symbol| facts.know(round, symbol);
        self.work += advance(monitor, &facts.layout.root().automaton, facts.end(), &know);
        facts.forget_before(monitor.next_round());
        Outbox::new()
    }
}

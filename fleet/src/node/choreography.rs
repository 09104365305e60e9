//! Choreography: each part of the formula starts a run in every round, and sends the run's result
//! to its parent parts.
//!
//! Runs that reach the same state will end alike, so only the youngest continues, and the parents
//! are told so. Memory then stays small on both sides, however long an answer takes.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::{Facts, Mail, Node, Outbox, advance};
use crate::logic::{Answer, Automaton, Conclusion, Encoding, Symbol};
use crate::plan::Layout;
use crate::rounds::{Cause, Value};

/// How many more runs than states a part may keep open while its children are slow to answer.
const SPARE_RUNS: usize = 256;
/// The most open runs whose state is uncertain. They never merge, because two runs with the same
/// possible states need not be in the same state.
const UNSURE_RUNS: usize = 32;
/// The most unused answers that are kept for one part. Older answers become unknown.
const ANSWER_LIMIT: usize = 1 << 16;

/// One host's share of a choreography.
pub(super) struct Participant {
    /// The runs of this host's parts, except for the root part, which gives the verdict.
    parts: BTreeMap<usize, Runs>,
    /// The answers received from each part that one of this host's parts refers to.
    received: BTreeMap<usize, Answers>,
}

struct Runs {
    /// The round that the runs take next, in which a new one starts.
    next: u64,
    /// The unfinished runs, each with the round in which it began, oldest first.
    open: Vec<(u64, Encoding)>,
}

#[derive(Default)]
struct Answers {
    by_round: BTreeMap<u64, Answer>,
    /// The answers before this round were dropped unused.
    floor: u64,
}

impl Participant {
    pub(super) fn new(layout: &Layout, host: usize, start: u64) -> Self {
        let own = || layout.parts.iter().enumerate().filter(|(_, part)| part.host == host);
        let inner = own().filter(|(index, _)| index + 1 < layout.parts.len());
        Self {
            parts: inner
                .map(|(index, _)| (index, Runs { next: start, open: Vec::new() }))
                .collect(),
            received: own()
                .flat_map(|(_, part)| part.children())
                .map(|child| (child, Answers::default()))
                .collect(),
        }
    }

    pub(super) fn receive_answers(&mut self, part: usize, answers: Vec<(u64, Answer)>) {
        let Some(Answers { by_round, floor }) = self.received.get_mut(&part) else {
            return;
        };
        let is_sane = |&(round, answer): &(u64, _)| !matches!(answer, Answer::AsIn(later) if later <= round || later > u64::MAX / 2);
        by_round.extend(answers.into_iter().filter(is_sane));

        while by_round.len() > ANSWER_LIMIT {
            *floor = by_round.pop_first().map_or(*floor, |(round, _)| round.saturating_add(1));
        }
        // Resolve aliases from the latest round back, so that one step is always enough.
        let aliases = by_round.iter().rev().filter_map(|(&round, answer)| match *answer {
            Answer::AsIn(later) => Some((round, later)),
            Answer::Is(_) => None,
        });
        for (round, later) in aliases.collect::<Vec<_>>() {
            by_round.extend(by_round.get(&later).map(|&answer| (round, answer)));
        }
    }

    /// Why one of this host's runs may have missed its result, if any may have.
    pub(super) fn doubt(&self, layout: &Layout) -> Option<Cause> {
        let mut runs = self
            .parts
            .iter()
            .flat_map(|(&part, runs)| runs.open.iter().map(move |(_, run)| (part, run)));
        runs.find_map(|(part, run)| run.doubt(&layout.parts[part].automaton))
    }

    pub(super) fn next_rounds(&self) -> impl Iterator<Item = u64> {
        self.parts.values().map(|runs| runs.next)
    }
}

fn know(
    facts: &Facts,
    received: &BTreeMap<usize, Answers>,
    round: u64,
    symbol: Symbol,
) -> Option<Answer> {
    let Symbol::Part(part) = symbol else { return facts.know(round, symbol) };
    let answers = received.get(&part)?;
    let dropped = Answer::Is(Conclusion { value: Value::Unknown(Cause::Overflow), until: 0 });
    answers.by_round.get(&round).copied().or((round < answers.floor).then_some(dropped))
}

impl Node {
    pub(super) fn choreograph(&mut self) -> Outbox {
        let Self { host, facts, monitor, participant: Some(participant), work } = self else {
            return Outbox::new();
        };
        let (layout, mut post) = (&facts.layout, Outbox::new());
        for index in participant.parts.keys().copied().collect::<Vec<_>>() {
            let (part, Some(runs)) = (&layout.parts[index], participant.parts.get_mut(&index))
            else {
                continue;
            };

            let know = |round, symbol| know(facts, &participant.received, round, symbol);
            let answers = runs.advance(&part.automaton, facts.end(), &know, work);
            if answers.is_empty() {
                continue;
            }
            for parent in part
                .parents
                .iter()
                .map(|&parent| layout.parts[parent].host)
                .collect::<BTreeSet<_>>()
            {
                if parent == *host {
                    participant.receive_answers(index, answers.clone());
                } else {
                    post.push((parent, Mail::Answers(index, answers.clone())));
                }
            }
        }
        if let Some(monitor) = monitor {
            let (root, know) =
                (layout.root(), |round, symbol| know(facts, &participant.received, round, symbol));
            *work += advance(monitor, &root.automaton, facts.end(), &know);
        }
        let taken =
            participant.next_rounds().chain(monitor.as_ref().map(Encoding::next_round)).min();
        facts.forget_before(taken.unwrap_or(u64::MAX));
        for answers in participant.received.values_mut() {
            answers.by_round = answers.by_round.split_off(&taken.unwrap_or(u64::MAX));
        }
        post
    }
}

impl Runs {
    /// Processes the rounds before `end`, and returns the new answers, each with its run's first round.
    fn advance(
        &mut self,
        automaton: &Automaton,
        end: u64,
        know: &impl Fn(u64, Symbol) -> Option<Answer>,
        work: &mut u64,
    ) -> Vec<(u64, Answer)> {
        let mut answers = Vec::new();
        *work += self.open.iter_mut().map(|(_, run)| run.learn(automaton, know)).sum::<u64>();
        loop {
            self.settle(automaton, &mut answers);
            let has_room = self.open.len() < automaton.size() + SPARE_RUNS
                && self.open.iter().all(|(_, run)| run.has_room());
            if self.next >= end || !has_room {
                return answers;
            }
            self.open.push((self.next, Encoding::new(self.next)));
            *work += self.open.iter_mut().map(|(_, run)| run.extend(automaton, know)).sum::<u64>();
            self.next += 1;
        }
    }

    /// Ends the runs that have concluded, or have reached the same state as a younger run.
    fn settle(&mut self, automaton: &Automaton, answers: &mut Vec<(u64, Answer)>) {
        let sure = self.open.iter().filter(|(_, run)| run.cause().is_none());
        let youngest: HashMap<_, _> = sure.map(|(start, run)| (run.future(), *start)).collect();
        let (mut room, mut results) = (0..UNSURE_RUNS, Vec::new());
        for (start, run) in &self.open {
            results.push(match (run.conclusion(automaton), run.cause()) {
                (Some(conclusion), _) => Some(Answer::Is(conclusion)),
                (None, Some(_)) if room.next().is_some() => None,
                (None, Some(cause)) => {
                    Some(Answer::Is(Conclusion { value: Value::Unknown(cause), until: self.next }))
                }
                (None, None) => Some(youngest[&run.future()])
                    .filter(|younger| younger != start)
                    .map(Answer::AsIn),
            });
        }
        drop(youngest);
        let mut results = results.into_iter();
        self.open.retain(|&(start, _)| {
            let result = results.next().flatten();
            answers.extend(result.map(|answer| (start, answer)));
            result.is_none()
        });
    }
}

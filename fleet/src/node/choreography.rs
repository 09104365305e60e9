//! Each part of the formula starts a run in every round, and tells those above it how that ends.
//!
//! Runs that come to the same state will end alike, so only the youngest goes on, and the parents are
//! told that. Both sides then stay small however long an answer takes.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::{Facts, Mail, Node, Post, advance};
use crate::logic::{Answer, Automaton, Conclusion, Encoding, Symbol};
use crate::plan::Layout;
use crate::rounds::{Cause, Value};

/// Beyond its states, a part has so many runs while those below it are slow to answer.
const SPARE_RUNS: usize = 256;
/// Two runs with the same possible states need not be in the same one, so those never merge. Only so many go on.
const UNSURE_RUNS: usize = 32;
/// So many answers of one part wait to be used. Those before them become unknown.
const ANSWER_LIMIT: usize = 1 << 16;

pub(super) struct Participant {
    /// Those of this host, other than the one that gives the verdict.
    parts: BTreeMap<usize, Runs>,
    /// For each part that one here refers to.
    heard: BTreeMap<usize, Answers>,
}

struct Runs {
    /// The round that the runs take next, in which a new one starts.
    next: u64,
    /// Each with the round in which it began, oldest first.
    open: Vec<(u64, Encoding)>,
}

#[derive(Default)]
struct Answers {
    by_round: BTreeMap<u64, Answer>,
    /// Those before this round have been dropped unused.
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
            heard: own()
                .flat_map(|(_, part)| part.children())
                .map(|child| (child, Answers::default()))
                .collect(),
        }
    }

    pub(super) fn hear(&mut self, part: usize, answers: Vec<(u64, Answer)>) {
        let Some(Answers { by_round, floor }) = self.heard.get_mut(&part) else {
            return;
        };
        let is_sane = |&(round, answer): &(u64, _)| !matches!(answer, Answer::AsIn(later) if later <= round || later > u64::MAX / 2);
        by_round.extend(answers.into_iter().filter(is_sane));

        while by_round.len() > ANSWER_LIMIT {
            *floor = by_round.pop_first().map_or(*floor, |(round, _)| round.saturating_add(1));
        }
        // From the latest back, so that one step is always enough.
        let aliases = by_round.iter().rev().filter_map(|(&round, answer)| match *answer {
            Answer::AsIn(later) => Some((round, later)),
            Answer::Is(_) => None,
        });
        for (round, later) in aliases.collect::<Vec<_>>() {
            by_round.extend(by_round.get(&later).map(|&answer| (round, answer)));
        }
    }

    /// Why one of its runs may have had an answer without knowing, if one may.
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
    heard: &BTreeMap<usize, Answers>,
    round: u64,
    symbol: Symbol,
) -> Option<Answer> {
    let Symbol::Part(part) = symbol else { return facts.know(round, symbol) };
    let answers = heard.get(&part)?;
    let dropped = Answer::Is(Conclusion { value: Value::Unknown(Cause::Overflow), until: 0 });
    answers.by_round.get(&round).copied().or((round < answers.floor).then_some(dropped))
}

impl Node {
    pub(super) fn dance(&mut self) -> Post {
        let Self { host, facts, monitor, dancer: Some(dancer), work } = self else {
            return Post::new();
        };
        let (layout, mut post) = (&facts.layout, Post::new());
        for index in dancer.parts.keys().copied().collect::<Vec<_>>() {
            let (part, Some(runs)) = (&layout.parts[index], dancer.parts.get_mut(&index)) else {
                continue;
            };

            let know = |round, symbol| know(facts, &dancer.heard, round, symbol);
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
                    dancer.hear(index, answers.clone());
                } else {
                    post.push((parent, Mail::Answers(index, answers.clone())));
                }
            }
        }
        if let Some(monitor) = monitor {
            let (root, know) =
                (layout.root(), |round, symbol| know(facts, &dancer.heard, round, symbol));
            *work += advance(monitor, &root.automaton, facts.end(), &know);
        }
        let taken = dancer.next_rounds().chain(monitor.as_ref().map(Encoding::next_round)).min();
        facts.forget_before(taken.unwrap_or(u64::MAX));
        for answers in dancer.heard.values_mut() {
            answers.by_round = answers.by_round.split_off(&taken.unwrap_or(u64::MAX));
        }
        post
    }
}

impl Runs {
    /// Takes the rounds before `end`, and gives what is new of the runs.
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

    /// Ends the runs that have concluded, or have met a younger one.
    fn settle(&mut self, automaton: &Automaton, answers: &mut Vec<(u64, Answer)>) {
        let sure = self.open.iter().filter(|(_, run)| run.cause().is_none());
        let youngest: HashMap<_, _> = sure.map(|(start, run)| (run.future(), *start)).collect();
        let (mut room, mut fates) = (0..UNSURE_RUNS, Vec::new());
        for (start, run) in &self.open {
            fates.push(match (run.conclusion(automaton), run.cause()) {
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
        let mut fates = fates.into_iter();
        self.open.retain(|&(start, _)| {
            let fate = fates.next().flatten();
            answers.extend(fate.map(|answer| (start, answer)));
            fate.is_none()
        });
    }
}

//! The execution history encoding: for each round, the condition under which a monitor is in each state.
//!
//! The encoding is from Antoine El Hokayem's thesis. Here an atom can also turn out to be
//! unknowable. Such an atom is quantified away, so an entry says when its state is *possible*.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::automaton::Automaton;
use super::condition::{Condition, VARIABLES};
use super::formula::Symbol;
use super::tableau::SYMBOL_LIMIT;
use crate::rounds::{Cause, Value};

/// An encoding takes no further round once it has this many outstanding atoms, or `NODE_LIMIT` nodes.
const ATOM_LIMIT: usize = 1_024;
const NODE_LIMIT: usize = 16_384;
/// The most rows that are kept. Verdicts are final, so earlier rows only tell in which round one came.
const ROW_LIMIT: usize = 32;

/// What is known of a symbol in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Answer {
    Is(Conclusion),
    /// The symbol has the same value as in this later round.
    AsIn(u64),
}

/// The value of a fact or the verdict of a monitor, with the rounds that it depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Conclusion {
    pub(crate) value: Value,
    /// The value depends only on the rounds before this one.
    pub(crate) until: u64,
}

impl Conclusion {
    /// Returns `until` if the conclusion depends on rounds after `round`.
    fn beyond(self, round: u64) -> Option<u64> {
        Some(self.until).filter(|&until| until > round + 1)
    }
}

/// A round, and a variable of the automaton's guards.
type Atom = (u64, usize);

/// A running monitor, with the states that it may be in while some facts are outstanding.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Encoding {
    /// What each variable of the conditions stands for.
    atoms: Vec<Atom>,
    /// Atoms of the last round that are true in that round or the next, and so wait for the next round.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    straddling: Vec<Atom>,
    /// The possible states after successive rounds, oldest first. Never empty.
    rows: VecDeque<Row>,
    /// The causes of the atoms that were quantified away, each with the last round that it
    /// affected. These atoms can leave several states possible for good.
    blurs: BTreeMap<Cause, u64>,
    /// The answers used so far depend only on the rounds before this one.
    reach: u64,
    /// Whether events from before watching began may have violated (index 0) or satisfied (index 1)
    /// the formula. That raises no doubt, but rules out the opposite verdict.
    excused: [bool; 2],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Row {
    /// The row describes the monitor after all rounds before this one.
    until: u64,
    /// The possible states in ascending order, each with its condition.
    entries: Vec<(usize, Condition)>,
}

impl Row {
    fn is_resolved(&self) -> bool {
        self.entries.iter().all(|(_, condition)| condition.value().is_some())
    }
}

impl Encoding {
    pub(crate) fn new(first_round: u64) -> Self {
        let row = Row { until: first_round, entries: vec![(0, Condition::constant(true))] };
        Self {
            atoms: Vec::new(),
            straddling: Vec::new(),
            rows: [row].into(),
            blurs: BTreeMap::new(),
            reach: 0,
            excused: [false; 2],
        }
    }

    fn last(&self) -> &Row {
        &self.rows[self.rows.len() - 1]
    }

    /// The round that [`Self::extend`] adds next.
    pub(crate) fn next_round(&self) -> u64 {
        self.last().until
    }

    /// The round up to which (exclusive) the state depends on no outstanding atom, if there is one.
    pub(crate) fn resolved(&self) -> Option<u64> {
        self.rows.front().filter(|row| row.is_resolved()).map(|row| row.until)
    }

    /// The rounds and symbols whose values are still awaited.
    pub(crate) fn outstanding(&self, automaton: &Automaton) -> impl Iterator<Item = (u64, Symbol)> {
        let unanswered = self.atoms.iter().filter(|atom| !self.straddling.contains(atom));
        unanswered.map(|&(round, variable)| (round, automaton.symbols[variable]))
    }

    pub(crate) fn has_room(&self) -> bool {
        let nodes = self.last().entries.iter().map(|(_, condition)| condition.size());
        self.atoms.len() < ATOM_LIMIT && nodes.sum::<usize>() < NODE_LIMIT
    }

    /// Adds the next round, and returns how many conditions were evaluated.
    pub(crate) fn extend(
        &mut self,
        automaton: &Automaton,
        know: &impl Fn(u64, Symbol) -> Option<Answer>,
    ) -> u64 {
        let (round, base) = (self.next_round(), self.atoms.len());
        let reach = std::cell::Cell::new(self.reach);
        let known = |variable: usize| match know(round, automaton.symbols[variable])? {
            Answer::Is(own @ Conclusion { value: Value::Known(value), .. }) => {
                reach.set(reach.get().max(own.beyond(round).unwrap_or(0)));
                Some(value)
            }
            _ => None,
        };
        let (mut entries, mut work) = (BTreeMap::<_, Condition>::new(), 0);
        for (state, condition) in &self.last().entries {
            for (guard, next) in &automaton.states[*state].edges {
                let way = condition.and(&guard.given(known).renumbered(|variable| base + variable));
                work += 1;
                if way.is_possible() {
                    entries.entry(*next).and_modify(|own| *own = own.or(&way)).or_insert(way);
                }
            }
        }
        self.reach = reach.get();
        self.atoms.extend((0..automaton.symbols.len()).map(|variable| (round, variable)));
        let row = Row { until: round + 1, entries: entries.into_iter().collect() };
        // The first row stays, since it says how far the state is known.
        if self.rows.len() >= ROW_LIMIT {
            self.rows.remove(1);
        }
        self.rows.push_back(row);
        self.tidy(automaton);
        work + self.learn(automaton, know)
    }

    /// Substitutes the answers that `know` has, and returns how many conditions were evaluated.
    pub(crate) fn learn(
        &mut self,
        automaton: &Automaton,
        know: &impl Fn(u64, Symbol) -> Option<Answer>,
    ) -> u64 {
        let mut work = self.unify(automaton, know);
        let value =
            |atom @ &(round, variable): &Atom| match know(round, automaton.symbols[variable]) {
                _ if self.straddling.contains(atom) => {
                    Some(Conclusion { value: Value::Unknown(Cause::Straddle), until: 0 })
                }
                Some(Answer::Is(conclusion)) => Some(conclusion),
                Some(Answer::AsIn(_)) | None => None,
            };
        let answers: Vec<_> = self.atoms.iter().map(value).collect();
        if answers.iter().any(Option::is_some) {
            let mut values: Vec<_> =
                answers.iter().map(|answer| answer.map(|answer| answer.value)).collect();
            let ahead = answers
                .iter()
                .zip(&self.atoms)
                .filter_map(|(answer, atom)| answer.as_ref()?.beyond(atom.0));
            self.reach = ahead.fold(self.reach, u64::max);
            work += self.constrain_straddling(&mut values);
            work += self.rewrite(|condition| condition.given(|variable| values[variable]?.known()));
            self.quantify_unknown(&values);
        }
        if work > 0 {
            self.tidy(automaton);
        }
        work
    }

    /// Moves each atom that is answered with [`Answer::AsIn`] to its later round, and merges equal
    /// atoms.
    fn unify(
        &mut self,
        automaton: &Automaton,
        know: &impl Fn(u64, Symbol) -> Option<Answer>,
    ) -> u64 {
        let (mut latest, mut work) = (HashMap::default(), 0);
        for index in (0..self.atoms.len()).rev() {
            let (round, variable) = &mut self.atoms[index];
            if let Some(Answer::AsIn(later)) = know(*round, automaton.symbols[*variable]) {
                (*round, self.reach) = (later, self.reach.max(later + 1));
            }
            let twin = *latest.entry(self.atoms[index]).or_insert(index);
            if twin != index {
                work += self.rewrite(|condition| condition.replaced(index, twin));
            }
        }
        work
    }

    /// Adds the constraint that an event on a round boundary happened in one of the two rounds. If
    /// the second round has not been added yet, the atom stays unanswered for now.
    fn constrain_straddling(&mut self, values: &mut [Option<Value>]) -> u64 {
        let mut work = 0;
        self.straddling.clear();
        for (index, value) in values.iter_mut().enumerate() {
            if value.take_if(|value| value.cause() == Some(Cause::Straddle)).is_none() {
                continue;
            }
            let (round, variable) = self.atoms[index];
            if round + 1 == self.next_round() {
                self.straddling.push((round, variable));
                self.blurs.insert(Cause::Skew, round);
                continue;
            }
            *value = Some(Value::Unknown(Cause::Skew));
            if let Some(next) = self.atoms.iter().position(|&atom| atom == (round + 1, variable)) {
                let either = Condition::variable(index).or(&Condition::variable(next));
                work += self.rewrite(|condition| condition.and(&either));
            }
        }
        work
    }

    /// Quantifies away the atoms whose values will never be known.
    fn quantify_unknown(&mut self, values: &[Option<Value>]) {
        let cause = |variable: usize| values[variable]?.cause();
        let used = self.used();
        let lost = (0..used.len()).filter(|&variable| used[variable]);
        let lost: Vec<_> =
            lost.filter_map(|variable| Some((cause(variable)?, self.atoms[variable].0))).collect();
        if !lost.is_empty() {
            self.rewrite(|condition| condition.exists(|variable| cause(variable).is_some()));
        }
        for (cause, round) in lost {
            self.blurs.entry(cause).and_modify(|last| *last = round.max(*last)).or_insert(round);
        }
    }

    fn rewrite(&mut self, change: impl Fn(&Condition) -> Condition) -> u64 {
        let mut work = 0;
        for Row { entries, .. } in &mut self.rows {
            for (_, condition) in entries.iter_mut().filter(|(_, own)| own.value().is_none()) {
                (*condition, work) = (change(condition), work + 1);
            }
            entries.retain(|(_, condition)| condition.is_possible());
        }
        work
    }

    fn used(&self) -> Vec<bool> {
        let mut used = vec![false; self.atoms.len()];
        for (_, condition) in self.rows.iter().flat_map(|row| &row.entries) {
            condition.support().for_each(|variable| used[variable] = true);
        }
        used
    }

    /// Drops the rows before the latest that is resolved, and the atoms that no longer occur.
    fn tidy(&mut self, automaton: &Automaton) {
        let is_final = |(state, _): &(usize, _)| automaton.states[*state].verdict.is_some();
        let concluded =
            self.rows.iter().position(|row| row.is_resolved() && row.entries.iter().all(is_final));
        self.rows.truncate(concluded.map_or(usize::MAX, |row| row + 1));
        self.rows.drain(..self.rows.iter().rposition(Row::is_resolved).unwrap_or(0));
        let is_alone = self.rows.len() == 1;
        let first = &mut self.rows[0];
        if is_alone
            && first.is_resolved()
            && self.blurs.keys().eq([&Cause::Unwatched])
            && !first.entries.iter().all(is_final)
        {
            for (state, _) in first.entries.extract_if(.., |entry| is_final(entry)) {
                self.excused[usize::from(automaton.states[state].verdict == Some(true))] = true;
            }
        }
        if first.is_resolved() && first.entries.len() == 1 {
            self.blurs.retain(|_, round| *round >= first.until);
        }

        let used = self.used();
        if used.contains(&false) {
            let count = |count: &mut usize, &is_used| {
                Some(std::mem::replace(count, *count + usize::from(is_used)))
            };
            let numbers: Vec<_> = used.iter().scan(0, count).collect();
            self.rewrite(|condition| condition.renumbered(|variable| numbers[variable]));
            let mut used = used.into_iter();
            self.atoms.retain(|_| used.next() == Some(true));
        }
    }

    /// The verdict, if every possible state has one. The value is unknown if those verdicts differ.
    pub(crate) fn conclusion(&self, automaton: &Automaton) -> Option<Conclusion> {
        self.rows.iter().find_map(|row| {
            let mut verdicts =
                row.entries.iter().map(|(state, _)| automaton.states[*state].verdict);
            let first = verdicts.next()??;
            let all_agree =
                verdicts.try_fold(true, |agree, other| Some(agree & (other? == first)))?;
            let value = if all_agree && !self.excused[usize::from(!first)] {
                Value::Known(first)
            } else {
                Value::Unknown(self.cause().filter(|_| row.is_resolved())?)
            };
            Some(Conclusion { value, until: row.until.max(self.reach) })
        })
    }

    /// The most serious reason why several states may be possible.
    pub(crate) fn cause(&self) -> Option<Cause> {
        self.blurs
            .keys()
            .next()
            .copied()
            .or(self.excused.contains(&true).then_some(Cause::Unwatched))
    }

    /// Why the monitor may have missed a verdict, if a loss leaves a final state possible.
    pub(crate) fn doubt(&self, automaton: &Automaton) -> Option<Cause> {
        let mut states = self.last().entries.iter().map(|(state, _)| &automaton.states[*state]);
        self.cause().filter(|cause| cause.is_loss() && states.any(|state| state.verdict.is_some()))
    }

    /// A key that is equal for two encodings that will behave the same from now on.
    pub(crate) fn future(&self) -> impl Eq + std::hash::Hash + '_ {
        (&self.atoms, &self.last().entries)
    }

    /// Whether an encoding that was received in a message is safe to use with `automaton`.
    pub(crate) fn fits(&self, automaton: &Automaton) -> bool {
        let fits = |(state, condition): &(usize, Condition)| {
            *state < automaton.size()
                && condition.support().all(|variable| variable < self.atoms.len())
        };
        self.atoms.len() + SYMBOL_LIMIT < VARIABLES.into()
            && self.atoms.iter().all(|&(round, variable)| {
                round < u64::MAX / 2 && variable < automaton.symbols.len()
            })
            && !self.rows.is_empty()
            && self.rows.iter().all(|row| row.until < u64::MAX / 2 && row.entries.iter().all(fits))
    }
}

#[cfg(test)]
mod tests;

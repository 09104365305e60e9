//! What has happened to one fact in the rounds that are not yet closed.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::rounds::{Cause, Value};

const FALSE: Value = Value::Known(false);
const TRUE: Value = Value::Known(true);

/// The length of a round and the clock's skew, both in nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct Rounds {
    pub(super) length: u64,
    pub(super) skew: u64,
}

impl Rounds {
    /// The first and the last round that a span of the host's time may really touch.
    fn touched(self, (from, to): (u64, u64)) -> (u64, u64) {
        (from.saturating_sub(self.skew) / self.length, to.saturating_add(self.skew) / self.length)
    }
}

pub(super) struct Timeline {
    /// For a `from ... until` fact, whether it is on at the end of the closed rounds.
    level: Option<Value>,
    /// The fact's value in the last closed round.
    latest: Value,
    cells: BTreeMap<u64, Cell>,
    /// Ranges of rounds in which the fact may have been true unseen, as first round to last round
    /// and cause.
    doubts: BTreeMap<u64, (u64, Cause)>,
}

/// What the events of one open round say about the fact.
#[derive(Clone, Copy)]
struct Cell {
    /// Whether an event has made the fact true.
    seen: Value,
    /// The time of the last event that certainly switched the fact, and whether it switched it on.
    set: Option<(u64, bool)>,
    /// When the fact may last have been switched off (index 0) and on (index 1), and the cause of doubt.
    doubted: [Option<(u64, Cause)>; 2],
    /// Whether an event on the round's starting boundary may have switched the fact off (index 0),
    /// and whether one has switched it on (index 1).
    on_edge: [bool; 2],
}

const QUIET: Cell = Cell { seen: FALSE, set: None, doubted: [None; 2], on_edge: [false; 2] };

impl Timeline {
    pub(super) fn new(lasts: bool) -> Self {
        Self {
            level: lasts.then_some(FALSE),
            latest: FALSE,
            cells: BTreeMap::new(),
            doubts: BTreeMap::new(),
        }
    }

    fn cell(&mut self, round: u64) -> &mut Cell {
        self.cells.entry(round).or_insert(QUIET)
    }

    /// Records an event that `starts` or ends the fact. `doubt` is set if the match is uncertain.
    pub(super) fn mark(&mut self, rounds: Rounds, time: u64, starts: bool, doubt: Option<Cause>) {
        let (first, last) = rounds.touched((time, time));
        for (round, cause) in [(first, Cause::Straddle), (last, Cause::Skew)] {
            let value = doubt.or((first < last).then_some(cause)).map_or(TRUE, Value::Unknown);
            let cell = self.cell(round);
            cell.seen = cell.seen.or(if starts { value } else { FALSE });
            cell.on_edge[usize::from(starts)] |= round > first && !(starts && doubt.is_some());
        }
        let cell = self.cell(time / rounds.length);
        match doubt {
            Some(cause) => {
                cell.doubted[usize::from(starts)] =
                    cell.doubted[usize::from(starts)].max(Some((time, cause)))
            }
            None if cell.set.is_none_or(|(latest, _)| latest <= time) => {
                cell.set = Some((time, starts))
            }
            None => {}
        }
    }

    /// Records that the fact may have been true unseen within `span`.
    pub(super) fn miss(&mut self, rounds: Rounds, span: (u64, u64), cause: Cause) {
        let (first, last) = rounds.touched(span);
        let known = self.doubts.entry(first).or_insert((last, cause));
        *known = (known.0.max(last), known.1.min(cause));
    }

    /// Records that any event, including one that ends the fact, may have been lost within `span`.
    pub(super) fn lose(&mut self, rounds: Rounds, span: (u64, u64), cause: Cause) {
        self.miss(rounds, span, cause);
        // The level is unknown at both ends of the span, whatever was seen in between.
        for time in [span.0, span.1] {
            self.forget(rounds, time, cause);
        }
    }

    /// Makes the level of a `from ... until` fact unknown at `time`.
    pub(super) fn forget(&mut self, rounds: Rounds, time: u64, cause: Cause) {
        if self.level.is_some() {
            self.mark(rounds, time, false, Some(cause));
            self.mark(rounds, time, true, Some(cause));
        }
    }

    /// The most serious loss that may hide the fact in an open round.
    pub(super) fn loss(&self) -> Option<Cause> {
        self.doubts.values().map(|&(_, cause)| cause).filter(|cause| cause.is_loss()).min()
    }

    /// The first round after `round` that may have another value.
    pub(super) fn alike_until(&self, round: u64) -> u64 {
        let cell = self.cells.keys().next().map(|&first| first.max(round + 1));
        let ends = self.doubts.range(..=round).map(|(_, &(last, _))| last.max(round) + 1);
        let start = self.doubts.range(round + 1..).next().map(|(&first, _)| first);
        ends.chain(cell).chain(start).min().unwrap_or(u64::MAX)
    }

    /// Closes `rounds`, in all of which the fact has the same value, and returns that value.
    pub(super) fn close(&mut self, rounds: Range<u64>) -> Value {
        // Earlier cells are from before watching began, or from a clock that has gone back.
        for (_, cell) in self.cells.extract_if(..rounds.start, |_, _| true).collect::<Vec<_>>() {
            self.pass(cell);
        }
        let cell = self.cells.remove(&rounds.start).unwrap_or(QUIET);
        let carried = match self.level {
            None => FALSE,
            // The fact may have been switched off on either side of the boundary.
            Some(_) if cell.on_edge[0] && self.latest != FALSE => Value::Unknown(Cause::Skew),
            Some(_) if cell.on_edge == [false, true] => TRUE,
            Some(level) => level,
        };
        self.pass(cell);

        let doubts = || self.doubts.range(..=rounds.start).map(|(_, doubt)| *doubt);
        let reaching =
            |round| doubts().filter(|&(last, _)| last >= round).map(|(_, cause)| cause).min();
        let (doubt, lasting) =
            (reaching(rounds.start), reaching(rounds.end).filter(|cause| cause.is_loss()));
        self.level = self.level.map(|level| lasting.map_or(level, Value::Unknown));
        self.doubts.extract_if(..=rounds.start, |_, (last, _)| *last < rounds.end).for_each(drop);
        self.latest = cell.seen.or(carried).or(doubt.map_or(FALSE, Value::Unknown));
        self.latest
    }

    fn pass(&mut self, cell: Cell) {
        let Some(level) = &mut self.level else { return };
        *level = cell.set.map_or(*level, |(_, is_on)| Value::Known(is_on));
        for (doubted, other) in cell.doubted.into_iter().zip([FALSE, TRUE]) {
            let later = doubted.filter(|&(time, _)| cell.set.is_none_or(|(set, _)| set < time));
            if let (Some((_, cause)), true) = (later, *level != other) {
                *level = Value::Unknown(cause);
            }
        }
    }
}

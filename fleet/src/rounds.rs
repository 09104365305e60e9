//! The values that a host's facts have had, round by round.

use std::collections::VecDeque;
use std::ops::Range;

use monitor::Missing;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The most changes that a log keeps. Older rounds become unknown.
const RUN_LIMIT: usize = 4_096;

/// What is known of a fact in a round that is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Value {
    /// The fact is known to be true, or known to be false.
    Known(bool),
    /// The fact could be true or false, for this reason.
    Unknown(Cause),
}

impl Value {
    /// The truth value, if it is known.
    pub fn known(self) -> Option<bool> {
        if let Self::Known(value) = self { Some(value) } else { None }
    }

    pub(crate) fn cause(self) -> Option<Cause> {
        if let Self::Unknown(cause) = self { Some(cause) } else { None }
    }

    pub(crate) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Known(false), either) | (either, Self::Known(false)) => either,
            (Self::Unknown(one), Self::Unknown(other)) => Self::Unknown(one.min(other)),
            _ => Self::Known(true),
        }
    }
}

/// Why a fact is unknown. More serious causes sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cause {
    /// The host lacks evidence.
    Missing(Missing),
    /// The host's clock was off.
    Clock,
    /// Verdicts or facts were dropped because a buffer was full.
    Overflow,
    /// The host stopped publishing without leaving the fleet.
    Silent,
    /// A message cannot be read.
    Unreadable,
    /// The server no longer has some messages.
    Forgotten,
    /// An event is within the skew of the round's end, so the fact is true in this round or the next.
    Straddle,
    /// An event is within the skew of the round's start or end.
    Skew,
    /// The round was never closed.
    Open,
    /// Part of the round is from before the host began to watch.
    Unwatched,
}

impl Cause {
    const OWN: [Self; 9] = [
        Self::Clock,
        Self::Overflow,
        Self::Silent,
        Self::Unreadable,
        Self::Forgotten,
        Self::Straddle,
        Self::Skew,
        Self::Open,
        Self::Unwatched,
    ];

    /// Whether the cause concerns a time that was meant to be watched.
    pub(crate) fn is_loss(self) -> bool {
        self < Self::Open
    }

    /// The cause's name in JSON.
    pub fn name(self) -> &'static str {
        self.words()[0]
    }

    /// What is missing, as a clause.
    pub fn reason(self) -> &'static str {
        self.words()[1]
    }

    /// What the user can do about it.
    pub fn remedy(self) -> &'static str {
        self.words()[2]
    }

    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Missing(missing) => [missing.name(), missing.reason(), missing.remedy()],
            Self::Clock => [
                "clock",
                "a host's clock jumped, or was off by more than --skew",
                "synchronise the clocks, or raise --skew",
            ],
            Self::Overflow => [
                "overflow",
                "there was no room for some verdicts or facts, on a host or on the server",
                "keep the hosts connected, or raise --buffer or the limits of the server",
            ],
            Self::Silent => [
                "silent_host",
                "a host fell silent without leaving, or another took its name",
                "look at its Onlooker, and at its connection to the server",
            ],
            Self::Unreadable => [
                "lost_message",
                "a message of the fleet could not be read",
                "run one release of Onlooker everywhere",
            ],
            Self::Forgotten => [
                "forgotten",
                "the server no longer has all that the fleet has published",
                "keep its store and raise the stream's limits, or begin anew with another --fleet",
            ],
            Self::Straddle => ["here_or_next", Self::Skew.reason(), Self::Skew.remedy()],
            Self::Skew => [
                "skew",
                "an event lies within the clocks' skew of the edge of a round",
                "make the round longer, or lower --skew; 0s takes the clocks as they are",
            ],
            Self::Open => ["open_round", "a round was never closed", "watch for longer"],
            Self::Unwatched => [
                "before_watching",
                "it depends on the first round, which was watched only in part",
                "put `next` before the formula, to begin with the first whole round",
            ],
        }
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// An unknown name, such as one from a later release, is read as lost events.
impl<'de> Deserialize<'de> for Cause {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let own = Self::OWN.into_iter().find(|cause| cause.name() == name);
        Ok(own.unwrap_or_else(|| Self::Missing(Missing::named(&name).unwrap_or(Missing::Events))))
    }
}

/// The closed rounds of one host, run-length encoded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct RoundLog {
    from: u64,
    /// Runs of identical rounds, each as its end (exclusive) and a value for each of the host's facts.
    runs: VecDeque<(u64, Vec<Value>)>,
}

impl RoundLog {
    pub(crate) fn new(from: u64) -> Self {
        Self { from, runs: VecDeque::new() }
    }

    /// The first round in the log.
    pub(crate) fn start(&self) -> u64 {
        self.from
    }

    /// The first round that is not closed.
    pub(crate) fn end(&self) -> u64 {
        self.runs.back().map_or(self.from, |&(end, _)| end)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// A copy of the log that assumes that nothing happened before watching began.
    pub(crate) fn as_seen(&self) -> Self {
        let mut seen = self.clone();
        let values = seen.runs.iter_mut().flat_map(|(_, values)| values);
        values
            .filter(|value| value.cause() == Some(Cause::Unwatched))
            .for_each(|value| *value = Value::Known(false));
        seen
    }

    pub(crate) fn has_unknown(&self) -> bool {
        self.runs.iter().flat_map(|(_, values)| values).any(|value| value.known().is_none())
    }

    /// The end (exclusive) of each run of identical rounds.
    pub(crate) fn changes(&self) -> impl Iterator<Item = u64> {
        self.runs.iter().map(|&(end, _)| end)
    }

    /// The value of the host's fact at index `slot`, or `None` if the round is not closed.
    pub(crate) fn value(&self, round: u64, slot: usize) -> Option<Value> {
        let values = (round < self.end()).then(|| self.values(round))?;
        Some(values.get(slot).copied().unwrap_or(Value::Unknown(Cause::Overflow)))
    }

    /// The values of all facts in `round`, or an empty slice if the log does not have that round.
    pub(crate) fn values(&self, round: u64) -> &[Value] {
        let run = self.runs.get(self.runs.partition_point(|&(end, _)| end <= round));
        run.filter(|_| round >= self.from).map_or(&[], |(_, values)| values)
    }

    /// Closes the rounds before `end` with `values`. Rounds that are already closed do not change.
    pub(crate) fn close(&mut self, end: u64, values: &[Value]) {
        let is_new = end > self.end();
        match self.runs.back_mut() {
            _ if !is_new => {}
            Some((last, known)) if known == values => *last = end,
            _ => self.runs.push_back((end, values.to_vec())),
        }
    }

    /// Appends the new rounds of `more`, and returns whether the oldest rounds were dropped to make
    /// room.
    pub(crate) fn append(&mut self, more: &Self) -> bool {
        self.close(more.from, &[]);
        more.runs.iter().for_each(|(end, values)| self.close(*end, values));
        let excess = self.runs.len().saturating_sub(RUN_LIMIT);
        self.runs.drain(..excess).for_each(|(end, _)| self.from = end);
        excess > 0
    }

    pub(crate) fn forget_before(&mut self, round: u64) {
        self.from = self.from.max(round.min(self.end()));
        self.runs.drain(..self.runs.partition_point(|&(end, _)| end <= self.from));
    }

    /// A copy of the rounds from `round` on.
    pub(crate) fn since(&self, round: u64) -> Self {
        self.within(round..u64::MAX)
    }

    pub(crate) fn within(&self, rounds: Range<u64>) -> Self {
        let mut part = Self::new(self.from.max(rounds.start.min(self.end())));
        let first = self.runs.partition_point(|&(end, _)| end <= part.from);
        let last = self.runs.partition_point(|&(end, _)| end < rounds.end);
        for (end, values) in self.runs.iter().take(last + 1).skip(first) {
            part.close(rounds.end.min(*end), values);
        }
        part
    }

    /// Moves all rounds out, leaving an empty log that continues after them.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.end()))
    }

    pub(crate) fn doubt_all(&mut self, cause: Cause) {
        self.runs.iter_mut().for_each(|(_, values)| values.fill(Value::Unknown(cause)));
    }
}

impl<'de> Deserialize<'de> for RoundLog {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Unchecked {
            from: u64,
            runs: VecDeque<(u64, Vec<Value>)>,
        }
        let Unchecked { from, runs } = Unchecked::deserialize(deserializer)?;
        let log = Self { from, runs };
        let ends = std::iter::once(from).chain(log.changes()).chain([u64::MAX / 2]);
        let is_sorted = ends.is_sorted_by(|earlier, later| earlier < later);
        is_sorted.then_some(log).ok_or_else(|| D::Error::custom("its rounds are out of order"))
    }
}

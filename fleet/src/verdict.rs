//! A system's verdict, with what explains it.

use std::ops::Range;

use monitor::Verdict;

use crate::logic::Conclusion;
use crate::plan::SystemPlan;
use crate::rounds::{Cause, RoundLog, Value};

/// How many rounds a ruling shows.
pub(crate) const SHOWN: u64 = 5;

/// What a system has come to.
#[derive(Clone, Debug)]
pub struct SystemVerdict {
    /// Its name.
    pub system: String,
    /// The verdict.
    pub verdict: Verdict,
    /// For an inconclusive verdict, what is missing.
    pub cause: Option<Cause>,
    /// Those that it has been judged on, the deciding one included.
    pub rounds: Range<u64>,
    /// The length of one, in nanoseconds.
    pub round: u64,
    /// The host that reached it, unless it was worked out from all the facts afterwards.
    pub by: Option<String>,
    /// The last few of them.
    pub evidence: Vec<Round>,
}

/// The facts of one round.
#[derive(Clone, Debug)]
pub struct Round {
    /// How many lie between it and time 0.
    pub number: u64,
    /// Each by its name. One whose round is not closed is unknown.
    pub facts: Vec<(String, Value)>,
}

impl SystemVerdict {
    /// `ending` is a conclusion, or else the round before which all hosts had closed theirs, and any doubt.
    pub(crate) fn new(
        plan: &SystemPlan,
        start: u64,
        ending: Result<Conclusion, (u64, Option<Cause>)>,
        logs: &[RoundLog],
    ) -> Self {
        let (end, verdict, cause) = match ending {
            Ok(Conclusion { value: Value::Known(true), until }) => {
                (until, Verdict::Satisfied, None)
            }
            Ok(Conclusion { value: Value::Known(false), until }) => {
                (until, Verdict::Violated, None)
            }
            Err((until, None)) => (until, Verdict::Undecided, None),
            Ok(Conclusion { value: Value::Unknown(cause), until }) | Err((until, Some(cause))) => {
                (until, Verdict::Inconclusive, Some(cause))
            }
        };
        let round = |number| {
            let mut slots = vec![0..; logs.len()];
            let value = |(name, host): &(String, usize)| {
                let value = slots[*host].next().and_then(|slot| logs[*host].value(number, slot));
                (name.clone(), value.unwrap_or(Value::Unknown(Cause::Open)))
            };
            Round { number, facts: plan.facts.iter().map(value).collect() }
        };
        let shown = if ending.is_ok() { start.max(end.saturating_sub(SHOWN))..end } else { 0..0 };
        Self {
            system: plan.name.clone(),
            verdict,
            cause,
            rounds: start..end.max(start),
            round: plan.round,
            by: None,
            evidence: shown.map(round).collect(),
        }
    }
}

/// Why a system that began with the round `start` and has no verdict may have had one.
///
/// What only an event before watching could have broken is no reason. So this goes by what a monitor has
/// `seen` that takes those to be none: its conclusion, or else its doubt. `plain` is that of one that does not.
pub(crate) fn residual_doubt(
    start: u64,
    seen: Result<Conclusion, Option<Cause>>,
    plain: Option<Cause>,
) -> Option<Cause> {
    match seen {
        Err(doubt) => doubt,
        // What the first round lacks, it may well have had before.
        Ok(Conclusion { value: Value::Known(false), until }) if until > start + 1 => {
            plain.or(Some(Cause::Unwatched))
        }
        Ok(_) => plain,
    }
}

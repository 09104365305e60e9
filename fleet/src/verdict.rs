//! A system's verdict, with what explains it.

use std::ops::Range;

use monitor::Verdict;

use crate::logic::Conclusion;
use crate::plan::SystemPlan;
use crate::rounds::{Cause, RoundLog, Value};

/// How many rounds a system's verdict shows as evidence.
pub(crate) const SHOWN: u64 = 5;

/// The verdict of a system, with its evidence.
#[derive(Clone, Debug)]
pub struct SystemVerdict {
    /// The system's name.
    pub system: String,
    /// The verdict.
    pub verdict: Verdict,
    /// For an inconclusive verdict, what is missing.
    pub cause: Option<Cause>,
    /// The rounds that the system was judged on, including the deciding round.
    pub rounds: Range<u64>,
    /// The length of a round, in nanoseconds.
    pub round: u64,
    /// The host that reached the verdict. `None` if it was worked out from all the facts afterwards.
    pub by: Option<String>,
    /// The facts of the last few rounds.
    pub evidence: Vec<Round>,
}

/// The facts of one round.
#[derive(Clone, Debug)]
pub struct Round {
    /// The round's index, counted from time 0.
    pub number: u64,
    /// The name and value of each fact. A fact is unknown if its host has not closed the round.
    pub facts: Vec<(String, Value)>,
}

impl SystemVerdict {
    /// `ending` is a conclusion or, failing that, the first round that some host has not closed and
    /// any doubt.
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

/// Why a system that began in round `start` and has no verdict may have missed one.
///
/// A violation that only an event from before watching could have caused does not count. So this
/// uses `seen`, the conclusion or doubt of a monitor that assumes that there were no such events.
/// `plain` is the doubt of a monitor without that assumption.
pub(crate) fn residual_doubt(
    start: u64,
    seen: Result<Conclusion, Option<Cause>>,
    plain: Option<Cause>,
) -> Option<Cause> {
    match seen {
        Err(doubt) => doubt,
        // A violation in the first round alone does not count: the missing event may predate watching.
        Ok(Conclusion { value: Value::Known(false), until }) if until > start + 1 => {
            plain.or(Some(Cause::Unwatched))
        }
        Ok(_) => plain,
    }
}

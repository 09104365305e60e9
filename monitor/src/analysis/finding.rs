//! What a monitor has found.

use super::Subject;
use super::report::MonitorReport;
use crate::event::{Event, Kind, Missing, Value, Verdict};
use crate::runtime::explain::Outcome;
use crate::spec::Property;

/// A monitor's first lack of evidence. With full evidence it might have a verdict from `time` on.
#[derive(Clone, Debug)]
pub struct FirstDoubt {
    /// The monitor's property.
    pub property: Property,
    /// What the monitor watches.
    pub subject: Subject,
    /// What is missing.
    pub cause: Missing,
    /// When the doubt arose.
    pub time: u64,
}

/// The verdict of one monitor, or with [`keep_going`](crate::Options::keep_going) one failing instance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// What the monitor watched.
    pub subject: Subject,
    /// The verdict, with its property and its explanation.
    pub outcome: Outcome,
    /// Whether this is a failing instance. The first instance of a monitor also comes as its verdict.
    pub is_instance: bool,
    /// Whether this is the first failing instance, which is also reported as the monitor's verdict.
    #[doc(hidden)]
    pub repeats_verdict: bool,
    /// Whether the property is a building block, whose verdicts are only for other properties.
    pub is_block: bool,
}

impl Finding {
    /// The time of the deciding event or deadline. `None` if the end of watching decided the finding.
    #[doc(hidden)]
    pub fn time(&self) -> Option<u64> {
        decided_at(&self.outcome)
    }

    /// The finding as a `verdict` event, or `None` if it is undecided or repeats a verdict. A finding
    /// without a time of its own is stamped `now`.
    #[doc(hidden)]
    pub fn as_event(&self, now: u64) -> Option<Event> {
        let outcome = Some(&self.outcome).filter(|_| !self.repeats_verdict);
        let (property, is_live) = (self.outcome.property(), Err(Missing::Field));
        let report = MonitorReport { property, monitor: 0, outcome, doubt: None, is_live };
        let mut event = report.verdict()?.at(self.time().unwrap_or(now));
        self.subject.describe(event.set("monitor", Value::Unknown(Missing::Field)));
        Some(event)
    }

    /// The process that the finding is most likely about: that of the deciding event, or of the last event that
    /// led to it, or else the monitor's own. An `exit` counts only if there is no other event.
    #[doc(hidden)]
    pub fn offender(&self) -> Option<u32> {
        let events = || self.outcome.evidence().chain(self.outcome.event());
        let acts = |event: &&Event| event.kind() != Some(Kind::Exit);
        let event = events().filter(acts).last().or_else(|| events().last());
        event.map(Event::pid).or(self.subject.pid).filter(|&pid| pid != 0)
    }

    /// Whether it is a violation of a property that is no building block.
    pub fn is_violation(&self) -> bool {
        self.outcome.verdict() == Verdict::Violated && !self.is_block
    }
}

pub(super) fn decided_at(outcome: &Outcome) -> Option<u64> {
    outcome.deadline().or_else(|| outcome.event().map(Event::time))
}

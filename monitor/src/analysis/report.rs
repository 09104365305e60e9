//! The `verdict` and `census` events, which carry a monitor's state to the upper properties.

use crate::event::{Event, Missing, NoticeKind, Value, Verdict};
use crate::runtime::explain::Outcome;

/// What a monitor tells the properties above it.
#[derive(Clone, Copy)]
pub(super) struct MonitorReport<'a> {
    /// The name of the monitor's property.
    pub(super) property: &'a str,
    /// A number that no other monitor has.
    pub(super) monitor: u64,
    /// The monitor's outcome, if it has concluded.
    pub(super) outcome: Option<&'a Outcome>,
    /// Why a monitor without an outcome might have one, given full evidence.
    pub(super) doubt: Option<Missing>,
    /// Whether the monitor's subject still exists, or why that is unknown.
    pub(super) is_live: Result<bool, Missing>,
}

impl MonitorReport<'_> {
    /// The report as a `verdict` event, or `None` if the monitor has no final verdict.
    pub(super) fn verdict(self) -> Option<Event> {
        let outcome = self.outcome.filter(|outcome| outcome.verdict() != Verdict::Undecided);
        outcome.map(|_| self.event(NoticeKind::Verdict))
    }

    /// The report as a `census` event.
    pub(super) fn census(self) -> Event {
        self.event(NoticeKind::Census)
    }

    fn event(self, kind: NoticeKind) -> Event {
        let known = self.outcome.map_or(Verdict::Undecided, Outcome::verdict).name();
        let missing = self.outcome.map_or(self.doubt, Outcome::missing);
        Event::new(kind.name())
            .with("property", self.property)
            .with("verdict", missing.map_or(known.into(), Value::Unknown))
            .with("live", self.is_live.map_or_else(Value::Unknown, Value::Bool))
            .with("monitor", self.monitor)
    }
}

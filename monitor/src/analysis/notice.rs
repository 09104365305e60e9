//! The `verdict` and `census` events, by which a monitor tells the properties above it how it stands.

use crate::event::{Event, Missing, NoticeKind, Value, Verdict};
use crate::runtime::explain::Outcome;

/// What a monitor tells the properties above it.
#[derive(Clone, Copy)]
pub(super) struct Notice<'a> {
    /// Its property.
    pub(super) property: &'a str,
    /// A number that no other monitor has.
    pub(super) monitor: u64,
    /// Its outcome, if it has one.
    pub(super) outcome: Option<&'a Outcome>,
    /// Why it may have concluded all the same, if it has none.
    pub(super) doubt: Option<Missing>,
    /// Whether what it watches goes on.
    pub(super) is_live: Result<bool, Missing>,
}

impl Notice<'_> {
    /// As a `verdict`, unless it has none that is final.
    pub(super) fn verdict(self) -> Option<Event> {
        let outcome = self.outcome.filter(|outcome| outcome.verdict() != Verdict::Undecided);
        outcome.map(|_| self.event(NoticeKind::Verdict))
    }

    /// As a `census`.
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

//! What the verdicts of a property rest on.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use monitor::routing::EventCounts;

/// By the name of the property.
pub(crate) type Bases = BTreeMap<String, Basis>;

/// The sum over some monitors of one property.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Basis {
    pub(crate) judged: EventCounts,
    /// Whether the probes ran the property. They count no events.
    pub(crate) is_inline: bool,
    /// Whether the probes kept back events that could not matter to it.
    pub(crate) is_filtered: bool,
}

impl AddAssign for Basis {
    fn add_assign(&mut self, other: Self) {
        self.judged += other.judged;
        self.is_inline |= other.is_inline;
        self.is_filtered |= other.is_filtered;
    }
}

//! What the verdicts of a property rest on.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use crate::runtime::evaluation::EventCounts;

/// The [`JudgedEvidence`] of each property, by its name.
pub type EvidenceByProperty = BTreeMap<String, JudgedEvidence>;

/// The evidence that some monitors of one property have judged, summed over those monitors.
#[derive(Clone, Copy, Debug, Default)]
pub struct JudgedEvidence {
    /// How many events the monitors have judged.
    pub judged: EventCounts,
    /// Whether the probes ran the property. They count no events.
    pub is_inline: bool,
    /// Whether the probes filtered out events that could not matter to the property.
    pub is_filtered: bool,
}

impl AddAssign for JudgedEvidence {
    fn add_assign(&mut self, other: Self) {
        self.judged += other.judged;
        self.is_inline |= other.is_inline;
        self.is_filtered |= other.is_filtered;
    }
}

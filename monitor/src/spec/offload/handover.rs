//! What the probes do for a property, and how its monitor takes over from them.

use std::sync::Arc;

use super::Automaton;

/// What the probes do for one property.
#[derive(Clone, Debug, Default)]
pub struct Offload {
    /// Where they run the property, if they do.
    pub slot: Option<Slot>,
    /// Whether its monitors get fewer events than they would count.
    pub is_filtered: bool,
}

/// The place of a property that runs inline.
#[derive(Clone, Debug)]
pub struct Slot {
    /// Its position in [`Handover::slots`].
    pub index: usize,
    /// The automaton that the probes step.
    pub automaton: Arc<Automaton>,
}

/// What one record says to the monitors of a process's inline properties.
#[derive(Clone, Copy, Debug)]
pub struct Handover {
    /// The process.
    pub pid: u32,
    /// The time of the record's event.
    pub time: u64,
    /// How each slot stands.
    pub slots: [SlotState; 8],
    /// Whether the probe has stopped the process for a violation.
    pub has_stopped: bool,
}

/// How one inline property stands in a record.
#[derive(Clone, Copy, Debug)]
pub struct SlotState {
    /// The state from which the monitor is to take over, if it is to.
    pub resume_from: Option<u8>,
    /// Whether events may have gone by unseen since the slot had that state.
    pub has_gap: bool,
    /// Whether the probe has stepped the slot on the record's event. Another thread's record, with a
    /// state that includes the event, may still have woken the monitor first.
    pub has_stepped: bool,
}

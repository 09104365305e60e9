//! What the probes do for a property, and how its monitor takes over from them.

use std::sync::Arc;

use super::Automaton;

/// What the probes do for one property.
#[derive(Clone, Debug, Default)]
pub struct Offload {
    /// The property's slot, if the probes run it inline.
    pub slot: Option<Slot>,
    /// Whether the probes drop some events that the property's monitors would count.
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

/// What one record from the kernel tells the monitors of a process's inline properties.
#[derive(Clone, Copy, Debug)]
pub struct Handover {
    /// The process.
    pub pid: u32,
    /// The time of the record's event.
    pub time: u64,
    /// The state of each slot.
    pub slots: [SlotState; 8],
    /// Whether the probe has stopped the process for a violation.
    pub has_stopped: bool,
}

/// The state of one inline property in a record.
#[derive(Clone, Copy, Debug)]
pub struct SlotState {
    /// The state from which the monitor must take over, or `None` if it need not.
    pub resume_from: Option<u8>,
    /// Whether events may have been missed since the slot had that state.
    pub has_gap: bool,
    /// Whether the probe has stepped the slot on the record's event. Another thread's record, with a
    /// state that includes the event, may still have woken the monitor first.
    pub has_stepped: bool,
}

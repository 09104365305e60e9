//! The updates that lower monitors send to the upper properties of a hierarchy.

use crate::event::{Event, Missing, Process};
use crate::runtime::evaluation::Doubt;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

/// A change in the monitors of a lower property.
pub(super) struct Update {
    pub(super) property: Property,
    pub(super) pid: Option<u32>,
    pub(super) kind: UpdateKind,
}

pub(super) enum UpdateKind {
    /// A `verdict` or a `census`, and why it may belong at another time.
    Report(Event, Option<Missing>),
    /// From this doubt on, the monitor may have concluded or ended. The `census` shows that state.
    Doubt(Event, Doubt),
    /// The property may have monitors that were never published.
    Uncounted(Doubt),
}

impl Update {
    pub(super) fn time(&self) -> u64 {
        match &self.kind {
            UpdateKind::Report(event, _) => event.time(),
            UpdateKind::Doubt(_, doubt) | UpdateKind::Uncounted(doubt) => doubt.time,
        }
    }

    /// The event that the property `above` gets for this update, and why the event's time is in doubt.
    pub(super) fn report(&self, above: &Property) -> Option<(&Event, Option<Missing>)> {
        match &self.kind {
            UpdateKind::Report(event, doubt) => Some((event, *doubt)),
            UpdateKind::Doubt(census, doubt) => {
                above.counts().then_some((census, Some(doubt.cause)))
            }
            UpdateKind::Uncounted(_) => None,
        }
    }

    /// Gives this update to `monitor`, which belongs to the property `above`.
    pub(super) fn deliver_to(&self, monitor: &mut Monitor, above: &Property, process: &Process) {
        match self.kind {
            UpdateKind::Report(..) => {}
            UpdateKind::Doubt(_, doubt) => monitor.take_lower_doubt(doubt),
            UpdateKind::Uncounted(doubt) => monitor.mark_uncounted(&self.property.0, doubt),
        }
        if let Some((event, doubt)) = self.report(above) {
            monitor.take_notice(process, event, doubt);
        }
    }
}

//! What the monitors of a property that is heard tell those above it.

use crate::event::{Event, Missing, Process};
use crate::runtime::evaluation::Doubt;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

pub(super) struct Update {
    pub(super) property: Property,
    pub(super) pid: Option<u32>,
    pub(super) kind: UpdateKind,
}

pub(super) enum UpdateKind {
    /// A `verdict` or a `census`, and why it may belong at another time.
    Notice(Event, Option<Missing>),
    /// From here on the monitor may have concluded or ended, as this `census` has it.
    Doubt(Event, Doubt),
    /// The property may have monitors that are not heard of.
    Uncounted(Doubt),
}

impl Update {
    pub(super) fn time(&self) -> u64 {
        match &self.kind {
            UpdateKind::Notice(event, _) => event.time(),
            UpdateKind::Doubt(_, doubt) | UpdateKind::Uncounted(doubt) => doubt.time,
        }
    }

    /// The event that it is for the property `above`, and why that may belong at another time.
    pub(super) fn notice(&self, above: &Property) -> Option<(&Event, Option<Missing>)> {
        match &self.kind {
            UpdateKind::Notice(event, doubt) => Some((event, *doubt)),
            UpdateKind::Doubt(census, doubt) => {
                above.counts().then_some((census, Some(doubt.cause)))
            }
            UpdateKind::Uncounted(_) => None,
        }
    }

    /// Gives it to a monitor of the property `above`.
    pub(super) fn tell(&self, monitor: &mut Monitor, above: &Property, process: &Process) {
        match self.kind {
            UpdateKind::Notice(..) => {}
            UpdateKind::Doubt(_, doubt) => monitor.suspect(doubt),
            UpdateKind::Uncounted(doubt) => monitor.lose_count(&self.property.0, doubt),
        }
        if let Some((event, doubt)) = self.notice(above) {
            monitor.take_notice(process, event, doubt);
        }
    }
}

//! What the monitors of a property that is heard tell those above it.

use monitor::routing::{self, Doubt, Standing};
use monitor::{Event, Missing, Monitor, Process, Property};

pub(super) struct News {
    pub(super) property: Property,
    pub(super) pid: Option<u32>,
    pub(super) tiding: Tiding,
}

pub(super) enum Tiding {
    /// A `verdict` or a `census`, and why it may belong at another time.
    Notice(Event, Option<Missing>),
    /// From here on the monitor may have concluded or ended, as this `census` has it.
    Doubt(Event, Doubt),
    /// The property may have monitors that are not heard of.
    Uncounted(Doubt),
}

impl News {
    pub(super) fn time(&self) -> u64 {
        match &self.tiding {
            Tiding::Notice(event, _) => event.time(),
            Tiding::Doubt(_, doubt) | Tiding::Uncounted(doubt) => doubt.time,
        }
    }

    /// The event that it is for the property `above`, and why that may belong at another time.
    pub(super) fn notice(&self, above: &Property) -> Option<(&Event, Option<Missing>)> {
        match &self.tiding {
            Tiding::Notice(event, doubt) => Some((event, *doubt)),
            Tiding::Doubt(census, doubt) => {
                Standing::of(above).counts().then_some((census, Some(doubt.cause)))
            }
            Tiding::Uncounted(_) => None,
        }
    }

    /// Gives it to a monitor of the property `above`.
    pub(super) fn tell(&self, monitor: &mut Monitor, above: &Property, process: &Process) {
        match self.tiding {
            Tiding::Notice(..) => {}
            Tiding::Doubt(_, doubt) => routing::suspect(monitor, doubt),
            Tiding::Uncounted(doubt) => routing::lose_count(monitor, &self.property, doubt),
        }
        if let Some((event, doubt)) = self.notice(above) {
            routing::hear(monitor, process, event, doubt);
        }
    }
}

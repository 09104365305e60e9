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
    Doubt(Event, Missing),
    /// The property may have monitors that are not heard of.
    Uncounted(Doubt),
}

impl News {
    pub(super) fn time(&self) -> u64 {
        match &self.tiding {
            Tiding::Notice(event, _) | Tiding::Doubt(event, _) => event.time(),
            Tiding::Uncounted(doubt) => doubt.time,
        }
    }

    /// Gives it to a monitor of the property `above`.
    pub(super) fn tell(&self, monitor: &mut Monitor, above: &Property, process: &Process) {
        match &self.tiding {
            Tiding::Notice(event, doubt) => routing::hear(monitor, process, event, *doubt),
            &Tiding::Doubt(ref census, cause) => {
                routing::suspect(monitor, Doubt { time: census.time(), cause });
                if Standing::of(above).counts() {
                    routing::hear(monitor, process, census, Some(cause));
                }
            }
            &Tiding::Uncounted(doubt) => routing::lose_count(monitor, &self.property, doubt),
        }
    }
}

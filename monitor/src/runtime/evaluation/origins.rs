//! Finds the connection whose missing events made a verdict inconclusive.

use crate::event::{Event, Missing};
use crate::runtime::explain::{DescriptorFields, Outcome};

/// For each cause, the connection of its first gap that affected the monitor, if that gap was
/// confined to one connection.
#[derive(Clone, Debug, Default)]
pub(super) struct DoubtOrigins(Vec<(Missing, Option<DescriptorFields>)>);

impl DoubtOrigins {
    /// Records the connection for `cause`, unless the cause is known already. `sample` is an
    /// example of the events that may be missing.
    pub(super) fn note(&mut self, cause: Missing, sample: &Event) {
        if self.0.iter().all(|&(known, _)| known != cause) {
            self.0.push((cause, DescriptorFields::of(sample)));
        }
    }

    pub(super) fn explain(&self, mut outcome: Outcome) -> Outcome {
        let own = self.0.iter().find(|&&(cause, _)| Some(cause) == outcome.missing());
        outcome.set_connection(own.and_then(|(_, connection)| connection.as_ref()));
        outcome
    }
}

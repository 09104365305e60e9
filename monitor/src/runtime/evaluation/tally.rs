//! Counts the monitors of a property by verdict, and computes aggregates from the counts.

use crate::event::{Event, Missing, Value, Verdict};
use crate::language::logic::{Aggregate, Measure};
use crate::runtime::compiled::CompiledProperty;

/// One monitor's verdict so far. The error says why the monitor is inconclusive.
pub(super) type MonitorStatus = Result<Verdict, Missing>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    counts: [u64; Verdict::ALL.len()],
    /// Threads that have no result in this region.
    pub(super) idle: u64,
    /// The cause of the latest inconclusive monitor.
    cause: Option<Missing>,
    /// Why there may be more monitors than were counted.
    pub(super) uncounted: Option<Missing>,
    /// Why even the counted monitors may have other verdicts, which makes every aggregate unknown.
    loss: Option<Missing>,
}

impl Tally {
    pub(super) fn lacking(loss: Option<Missing>) -> Self {
        Self { loss, ..Self::default() }
    }

    pub(super) fn add(&mut self, status: MonitorStatus) {
        self.counts[status.unwrap_or(Verdict::Inconclusive) as usize] += 1;
        self.cause = status.err().or(self.cause);
    }

    pub(super) fn remove(&mut self, status: MonitorStatus) {
        self.counts[status.unwrap_or(Verdict::Inconclusive) as usize] -= 1;
    }

    /// The value of an aggregate, given that an inconclusive monitor could really have any verdict.
    fn value(&self, &Aggregate { measure, verdict, .. }: &Aggregate) -> Value<'static> {
        if let Some(loss) = self.loss {
            return Value::Unknown(loss);
        }
        let all: u64 = self.counts.iter().sum();
        let (count, open) = match verdict {
            None => (all + self.idle, 0),
            Some(verdict @ Verdict::Inconclusive) => (self.counts[verdict as usize], 0),
            Some(verdict) => {
                (self.counts[verdict as usize], self.counts[Verdict::Inconclusive as usize])
            }
        };
        match (measure, self.cause.filter(|_| open > 0).or(self.uncounted)) {
            (Measure::Any, _) if count > 0 => true.into(),
            (Measure::All, _) if count + open < all => false.into(),
            (_, Some(cause)) => Value::Unknown(cause),
            (Measure::Any | Measure::All, None) => (measure == Measure::All).into(),
            (Measure::Count | Measure::Total, None) => count.into(),
        }
    }
}

/// Adds a field to `event` for each aggregate. `tally` takes an index into [`CompiledProperty::below`].
pub(super) fn describe(
    compiled: &CompiledProperty,
    event: &mut Event,
    tally: impl Fn(usize, Measure) -> Tally,
) {
    for aggregate in &compiled.definition.symbols.aggregates {
        if let Some(index) = position(compiled, aggregate.property.as_bytes()) {
            event.set(&aggregate.field, tally(index, aggregate.measure).value(aggregate));
        }
    }
}

pub(super) fn position(compiled: &CompiledProperty, property: &[u8]) -> Option<usize> {
    compiled.below.iter().position(|below| below.definition.name.as_bytes() == property)
}

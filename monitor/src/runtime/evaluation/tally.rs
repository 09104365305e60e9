//! How many monitors of a property stand at each verdict, and the aggregates that follow.

use crate::event::{Event, Missing, Value, Verdict};
use crate::language::logic::{Aggregate, Measure};
use crate::runtime::compiled::CompiledProperty;

/// Where one monitor stands. The error says why it is inconclusive.
pub(super) type MonitorStatus = Result<Verdict, Missing>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    counts: [u64; Verdict::ALL.len()],
    /// Threads that have no result in this region.
    pub(super) idle: u64,
    /// Why the latest inconclusive one was.
    cause: Option<Missing>,
    /// Why there may be monitors beside those that are counted.
    pub(super) uncounted: Option<Missing>,
    /// Why even those may stand otherwise.
    loss: Option<Missing>,
}

impl Tally {
    pub(super) fn lacking(loss: Option<Missing>) -> Self {
        Self { loss, ..Self::default() }
    }

    pub(super) fn add(&mut self, standing: MonitorStatus) {
        self.counts[standing.unwrap_or(Verdict::Inconclusive) as usize] += 1;
        self.cause = standing.err().or(self.cause);
    }

    pub(super) fn remove(&mut self, standing: MonitorStatus) {
        self.counts[standing.unwrap_or(Verdict::Inconclusive) as usize] -= 1;
    }

    /// An inconclusive monitor could stand anywhere.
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

/// Gives `event` a field for each aggregate. `tally` is given a position among the properties below.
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

//! A gap, as one property sees it.

use crate::compiler::program::Visibility;
use crate::event::{Event, Field, Gap, GapExtent, Kind, Missing};
use crate::language::logic::KindId;
use crate::protocol::MessageKinds;
use crate::runtime::compiled::CompiledProperty;

/// Says that from `time` on, a monitor may have reached a verdict without knowing. Doubts sort by
/// time, earliest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Doubt {
    /// `u64::MAX` for a monitor that judges each event as it arrives, since its caller knows the time.
    pub(crate) time: u64,
    /// What is missing.
    pub(crate) cause: Missing,
}

/// How many lasting gaps of single connections an evaluation keeps. A further gap is widened to
/// every connection.
const CONNECTION_LIMIT: usize = 64;

/// The gaps that may hide events anywhere from now on: their kinds, extent and cause.
#[derive(Clone, Debug, Default)]
pub(super) struct LastingGaps(pub(super) Vec<(Vec<KindId>, GapExtent, Missing)>);

impl LastingGaps {
    pub(super) fn add(&mut self, PropertyGap { gap, kinds, .. }: &PropertyGap) {
        let extent =
            if self.0.len() < CONNECTION_LIMIT { gap.extent() } else { GapExtent::Everything };
        if !self.0.iter().any(|(known, own, _)| known == kinds && own.covers(extent)) {
            self.0.retain(|(known, own, _)| known != kinds || !extent.covers(*own));
            self.0.push((kinds.clone(), extent, gap.cause));
        }
    }

    /// Ends the lasting gaps of a connection if `event` closes the connection's last descriptor.
    #[inline]
    pub(super) fn take(&mut self, event: &Event) {
        if !self.0.is_empty()
            && event.ends_connection()
            && let Some(closed) = event.field(Field::Conn).as_int::<u64>()
        {
            self.0.retain(|(_, own, _)| own.conn() != Some(closed));
        }
    }
}

/// A gap, with the kinds of event that it hides translated to one property's [`KindId`]s.
#[derive(Clone, Debug)]
pub(crate) struct PropertyGap {
    pub(crate) gap: Gap,
    pub(super) kinds: Vec<KindId>,
    /// The index in [`CompiledProperty::below`] of a property whose monitors can no longer be counted.
    pub(crate) uncounted: Option<usize>,
}

impl PropertyGap {
    pub(crate) fn new(gap: &Gap, compiled: &CompiledProperty) -> Self {
        let symbols = &compiled.definition.symbols;
        let is_hidden = |&kind: &KindId| match kind.built_in() {
            Some(kind) => gap.hides(kind),
            None if let Some(message) =
                compiled.messages[kind.0].filter(|_| symbols.is_message(kind)) =>
            {
                let carriers = MessageKinds::from(message).carriers();
                gap.extent() != GapExtent::Files && carriers.iter().any(|&own| gap.hides(own))
            }
            None => gap.kinds.is_none() && gap.conn.is_none(),
        };
        Self {
            gap: gap.clone(),
            kinds: symbols.kinds().filter(is_hidden).collect(),
            uncounted: None,
        }
    }

    /// The gap that covers any event which a call in progress may turn out to be.
    pub(crate) fn under_way(compiled: &CompiledProperty) -> Self {
        let kinds = compiled.definition.symbols.kinds();
        let built_in = Kind::ALL.iter().copied().filter(|kind| kind.takes_time()).collect();
        Self {
            gap: Gap { kinds: Some(built_in), ..Gap::new(Missing::Overlap) },
            kinds: kinds.filter(|kind| kind.built_in().is_none_or(Kind::takes_time)).collect(),
            uncounted: None,
        }
    }

    /// Whether this gap can hide anything that the property depends on.
    pub(crate) fn concerns(
        &self,
        CompiledProperty { program, reads, .. }: &CompiledProperty,
    ) -> bool {
        let is_seen = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
        self.uncounted.is_some() || reads.is_none() || self.kinds.iter().any(is_seen)
    }

    pub(crate) fn covers(&self, other: &Self) -> bool {
        (&self.kinds, self.gap.lasting, self.uncounted)
            == (&other.kinds, other.gap.lasting, other.uncounted)
            && self.gap.kinds == other.gap.kinds
            && self.gap.extent().covers(other.gap.extent())
            && self.gap.time <= other.gap.time
    }

    /// Whether this gap belongs at its own time, even if later events have arrived. That is true of
    /// a gap that names no kind: a gap for lost threads, or from a lower monitor, which may have
    /// been lagging.
    pub(crate) fn is_backdated(&self) -> bool {
        self.gap.kinds.as_ref().is_some_and(Vec::is_empty)
    }

    /// The lasting gap that a lower monitor's doubt causes in the upper property `compiled`.
    pub(crate) fn below(Doubt { time, cause }: Doubt, compiled: &CompiledProperty) -> Self {
        let kinds = compiled.definition.symbols.notice_kinds().collect();
        let gap = Gap { time, kinds: Some(Vec::new()), lasting: true, ..Gap::new(cause) };
        Self { gap, kinds, uncounted: None }
    }
}

//! A gap, as one property sees it.

use crate::compiled::Compiled;
use crate::event::{Gap, Kind, Missing};
use crate::logic::KindId;

/// Events that may be missing, in a property's own terms.
#[derive(Clone, Debug)]
pub(crate) struct Blindness {
    pub(crate) gap: Gap,
    pub(super) kinds: Vec<KindId>,
    /// The position of a property below whose monitors can no longer be counted.
    pub(crate) uncounted: Option<usize>,
}

impl Blindness {
    pub(crate) fn new(gap: &Gap, compiled: &Compiled) -> Self {
        let symbols = &compiled.definition.symbols;
        let is_hidden = |&kind: &KindId| match kind.built_in() {
            Some(kind) => gap.hides(kind),
            None if symbols.is_message(kind) => gap.hides(Kind::Send) || gap.hides(Kind::Recv),
            None => gap.kinds.is_none(),
        };
        Self {
            gap: gap.clone(),
            kinds: symbols.kinds().filter(is_hidden).collect(),
            uncounted: None,
        }
    }

    pub(crate) fn covers(&self, other: &Self) -> bool {
        (&self.kinds, self.gap.lasting, self.uncounted)
            == (&other.kinds, other.gap.lasting, other.uncounted)
            && self.gap.kinds == other.gap.kinds
    }

    /// From `time` on, a monitor below may have concluded without saying so.
    pub(crate) fn below(cause: Missing, time: u64, compiled: &Compiled) -> Self {
        let symbols = &compiled.definition.symbols;
        let kinds = symbols.notices.iter().filter_map(|&kind| symbols.notice(kind)).collect();
        let gap = Gap { time, kinds: Some(Vec::new()), lasting: true, ..Gap::new(cause) };
        Self { gap, kinds, uncounted: None }
    }
}

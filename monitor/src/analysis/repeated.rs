//! Keeps the cost of a run of gaps from growing with the number of idle monitors.

use std::hash::Hash;

use foldhash::HashSet;

use crate::event::{Gap, GapExtent, Kind, Missing};

/// How many sorts of gap are remembered. A loss gives one sort, and a skipped probe another.
const SORTS: usize = 4;

/// A gap's kinds, its extent, its cause, and whether it lasts.
type Sort = (Option<Vec<Kind>>, GapExtent, Missing, bool);

/// A gap shows a monitor nothing but the time, if the monitor has had no event since a gap of the same sort.
/// So for the latest sorts of gap, this lists the monitors that have had an event since.
pub(super) struct RepeatedGaps<Id>(Vec<(Sort, HashSet<Id>)>);

impl<Id> Default for RepeatedGaps<Id> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Id: Copy + Eq + Hash> RepeatedGaps<Id> {
    /// Notes that a monitor has started, or has had an event.
    #[inline]
    pub(super) fn touch(&mut self, id: Id) {
        for (_, active) in &mut self.0 {
            active.insert(id);
        }
    }

    /// Notes that a monitor has ended.
    pub(super) fn forget(&mut self, id: Id) {
        for (_, active) in &mut self.0 {
            active.remove(&id);
        }
    }

    /// The monitors that must be given `gap`, beside those with an earlier deadline. Gives `None` if all must.
    pub(super) fn recipients(&mut self, gap: &Gap) -> Option<HashSet<Id>> {
        let sort = (gap.kinds.clone(), gap.extent(), gap.cause, gap.lasting);
        let known = self.0.iter().position(|(own, _)| *own == sort).map(|at| self.0.remove(at).1);
        if self.0.len() == SORTS {
            self.0.remove(0);
        }
        self.0.push((sort, HashSet::default()));
        known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_of_alternating_sorts_reach_only_the_monitors_with_events_since() {
        let gap = |kind| Gap { kinds: Some(vec![kind]), ..Gap::new(Missing::Events) };
        let mut gaps = RepeatedGaps::default();
        assert_eq!(gaps.recipients(&gap(Kind::Send)), None);
        gaps.touch(1);
        assert_eq!(gaps.recipients(&gap(Kind::Recv)), None);
        gaps.touch(2);
        gaps.touch(3);
        gaps.forget(3);
        assert_eq!(gaps.recipients(&gap(Kind::Send)), Some(HashSet::from_iter([1, 2])));
        assert_eq!(gaps.recipients(&gap(Kind::Recv)), Some(HashSet::from_iter([2])));
        assert_eq!(gaps.recipients(&gap(Kind::Send)), Some(HashSet::default()));
    }
}

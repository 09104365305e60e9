//! The gaps that a monitor has to be told of when it starts.

use std::ops::Deref;

use crate::event::Gap;

/// The limit on the gaps that are kept. Past it, a gap in one connection is widened to all of them.
const CONNECTION_LIMIT: usize = 1024;

/// The gaps that a new monitor must be given, without duplicates.
#[derive(Clone, Default)]
pub(super) struct EarlierGaps(Vec<Gap>);

impl EarlierGaps {
    /// Adds `gap` if it hides more than the earlier gaps do, and returns whether it did.
    pub(super) fn add(&mut self, gap: &Gap) -> bool {
        let covers = |known: &Gap| {
            (&known.kinds, known.lasting) == (&gap.kinds, gap.lasting)
                && known.extent().covers(gap.extent())
        };
        if self.0.iter().any(covers) {
            return false;
        }
        let mut gap = gap.clone();
        if self.0.len() >= CONNECTION_LIMIT {
            (gap.conn, gap.accepted) = (None, None);
        }
        self.0.push(gap);
        true
    }

    pub(super) fn lasting(&self) -> Self {
        Self(self.0.iter().filter(|gap| gap.lasting).cloned().collect())
    }

    /// Drops the gaps of a connection that has ended, since no later monitor can have missed its events.
    pub(super) fn forget(&mut self, conn: u64) {
        self.0.retain(|gap| gap.conn != Some(conn));
    }
}

impl Deref for EarlierGaps {
    type Target = [Gap];

    fn deref(&self) -> &[Gap] {
        &self.0
    }
}

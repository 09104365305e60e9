//! The gaps that a monitor has to be told of when it starts.

use std::ops::Deref;

use crate::event::Gap;

/// How many gaps of single connections are kept. One more stands for every connection.
const CONNECTION_LIMIT: usize = 1024;

/// Gaps, of which none repeats an earlier one.
#[derive(Clone, Default)]
pub(super) struct EarlierGaps(Vec<Gap>);

impl EarlierGaps {
    /// Gives whether `gap` hides more than those before it.
    pub(super) fn add(&mut self, gap: &Gap) -> bool {
        let covers = |known: &Gap| {
            (&known.kinds, known.lasting) == (&gap.kinds, gap.lasting)
                && (known.conn.is_none() || known.conn == gap.conn)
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

    /// The connection has ended, so no later monitor has missed any of it.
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

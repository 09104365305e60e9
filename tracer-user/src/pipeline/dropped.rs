//! Entries that are left out of a trace for lack of room, and the gaps that replace them.

use monitor::internal::row::EventSource;
use monitor::trace::Entry;
use monitor::{Gap, Kind, Missing};

/// Sums up dropped entries as gaps.
pub(crate) struct Dropped {
    /// A gap in every process. Its `lost` counts the events that no returned gap has counted yet.
    gap: Gap,
    /// Whether a gap must still report that whole processes may be missing.
    hides_processes: bool,
}

impl Dropped {
    pub(crate) fn new(cause: Missing) -> Self {
        let mut gap = Gap::new(cause);
        (gap.time, gap.kinds) = (u64::MAX, Some(Vec::new()));
        Self { gap, hides_processes: false }
    }

    /// Whether dropping `entry` puts all later entries in doubt. Queues keep spare room for such
    /// entries.
    pub(crate) fn is_essential(entry: Entry<'_>) -> bool {
        match entry {
            Entry::Event(event) => {
                event.kind().is_some_and(|kind| matches!(kind.row().source, EventSource::Lifecycle))
            }
            Entry::Gap(gap) => gap.cause != Missing::Nearby,
            Entry::Settled { .. } | Entry::Writes(_) => false,
            _ => true,
        }
    }

    pub(crate) fn add(&mut self, entry: Entry<'_>) {
        if Self::is_essential(entry) && !self.gap.lasting {
            (self.gap.kinds, self.gap.lasting, self.hides_processes) = (None, true, true);
        }
        match entry {
            Entry::Event(event) => {
                self.gap.lost += 1;
                let time = event.began().unwrap_or(event.time()).saturating_sub(1);
                match event.kind() {
                    Some(kind) => self.hide(&[kind], time),
                    // An event without a built-in kind is a protocol message, which a send or a recv
                    // carries.
                    None => self.hide(&[Kind::Send, Kind::Recv], time),
                }
            }
            Entry::Gap(gap) => {
                self.gap.lost += gap.lost;
                self.hide(gap.kinds.as_deref().unwrap_or(Kind::ALL), gap.time);
            }
            Entry::ThreadStart { time, .. }
            | Entry::ThreadExit { time, .. }
            | Entry::Concurrent { time, .. } => self.hide(&[], time),
            _ => {}
        }
    }

    fn hide(&mut self, kinds: &[Kind], time: u64) {
        self.gap.time = self.gap.time.min(time);
        if let Some(hidden) = &mut self.gap.kinds {
            for kind in kinds {
                if !hidden.contains(kind) {
                    hidden.push(*kind);
                }
            }
        }
    }

    /// Nothing is missing up to this time.
    pub(crate) fn time(&self) -> u64 {
        self.gap.time
    }

    /// The gaps for one place in the trace. Each event is counted only at the first such place.
    pub(crate) fn gaps(&mut self) -> Vec<Gap> {
        if self.gap.time == u64::MAX {
            return Vec::new();
        }
        let mut gaps = vec![self.gap.clone()];
        self.gap.lost = 0;
        if std::mem::take(&mut self.hides_processes) {
            let mut gap = Gap::new(Missing::Process);
            gap.time = self.gap.time;
            gaps.push(gap);
        }
        gaps
    }
}

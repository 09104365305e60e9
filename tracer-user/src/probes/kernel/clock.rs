//! The clock that stamps events.

use std::time::Duration;

use anyhow::Result;
use nix::time::{ClockId, clock_gettime};

/// The host's `CLOCK_MONOTONIC`. A time namespace shifts Onlooker's clock, but not the probes' clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    shift: u64,
}

impl Clock {
    /// Compares our clock with the probes' time from `read`. Any inaccuracy makes the result lag,
    /// which is safe.
    pub(super) fn calibrate(read: impl FnOnce() -> Result<u64>) -> Result<Self> {
        let ours = Self::default();
        let (before, theirs, after) = (ours.now(), read()?, ours.now());
        Ok(Self {
            shift: if (before..=after).contains(&theirs) { 0 } else { after.wrapping_sub(theirs) },
        })
    }

    /// The offset to add to this clock's time to get nanoseconds since 1970.
    pub(crate) fn epoch(self) -> i64 {
        // Of several readings, take the one that was interrupted least.
        let read = |_| {
            let (before, wall) =
                (self.now(), clock_gettime(ClockId::CLOCK_REALTIME).map(Duration::from));
            let wall = u64::try_from(wall.unwrap_or_default().as_nanos()).unwrap_or(u64::MAX);
            (self.now() - before, wall.wrapping_sub(before).cast_signed())
        };
        (0..3).map(read).min().map_or(0, |(_, epoch)| epoch)
    }

    /// In nanoseconds.
    pub(crate) fn now(self) -> u64 {
        let time = clock_gettime(ClockId::CLOCK_MONOTONIC).map(Duration::from).unwrap_or_default();
        u64::try_from(time.as_nanos()).unwrap_or(u64::MAX).wrapping_sub(self.shift)
    }
}

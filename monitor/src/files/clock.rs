//! The times of changes to files, on the clock that events have.

use std::fs::Metadata;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use rustix::time::{ClockId, clock_gettime};

/// The time of a change to a file can be this much too early, since the kernel takes it from a coarse clock.
const CLOCK_ERROR: Duration = Duration::from_millis(20);

/// The time in nanoseconds of `CLOCK_MONOTONIC`.
pub(super) fn now() -> u64 {
    nanoseconds(clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default())
}

/// When an inode last changed, since 1970.
pub(super) fn change_time(file: &Metadata) -> Duration {
    Duration::from_secs(file.ctime().unsigned_abs())
        + Duration::from_nanos(file.ctime_nsec().unsigned_abs())
}

/// The period in which a change with this [`change_time`] took place.
pub(super) fn period_of(changed: Duration) -> Range<u64> {
    let (now, wall) = (now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
    let convert = |time| now.saturating_sub(nanoseconds(wall.saturating_sub(time)));
    convert(changed)..convert(changed + CLOCK_ERROR)
}

fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

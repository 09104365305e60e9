//! How long a worker pauses between passes over a busy ring.
//!
//! Blocking on the ring instead would cost the traced program a wake-up each time. Only a burst ends a pause early.

use std::time::Duration;

pub(super) const SHORTEST: Duration = Duration::from_millis(1);
/// Each pass can take a core from the traced program, so under steady load the pause grows to this.
const LONG: Duration = Duration::from_millis(8);
/// A pass starts with cold caches and a dozen system calls. While it finds fewer records than this, that is a large
/// part of its cost, and the pause grows on.
const FEW_RECORDS: usize = 1024;
const LONGEST: Duration = Duration::from_millis(20);
/// Once the pause has grown to this, mail waits for the next pass too. Each new process takes three
/// messages between workers, and a wake-up for each would be most of its cost.
const MAIL_WAITS_FROM: Duration = Duration::from_millis(2);
/// While mail comes, the pause grows only to this, since a new process's events wait for all three.
const LONGEST_WITH_MAIL: Duration = Duration::from_millis(3);

#[derive(Clone, Copy)]
pub(super) struct Pause(pub(super) Duration);

impl Pause {
    /// The pause that follows this one and a pass over so many `records`, if more can wait.
    pub(super) fn grown(self, records: usize, has_mail: bool) -> Self {
        let grown = self.0 + (self.0 / 8).max(SHORTEST / 4);
        Self(match (has_mail, records) {
            (true, _) => grown.min(LONGEST_WITH_MAIL),
            (false, ..FEW_RECORDS) => grown.min(LONGEST),
            (false, _) => grown.min(LONG.max(self.0 * 7 / 8)),
        })
    }

    pub(super) fn holds_mail_back(self) -> bool {
        self.0 >= MAIL_WAITS_FROM
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pause after many passes, at a steady number of records for each millisecond.
    fn settled(start: Duration, rate: usize, has_mail: bool) -> u128 {
        let next = |pause: Pause, _| {
            pause.grown(rate * usize::try_from(pause.0.as_millis()).unwrap(), has_mail)
        };
        (0..100).fold(Pause(start), next).0.as_millis()
    }

    #[test]
    fn the_pause_is_longer_under_a_lighter_load() {
        for start in [SHORTEST, LONGEST] {
            assert_eq!([1, 1_000].map(|rate| settled(start, rate, false)), [20, 8]);
            assert!((10..=12).contains(&settled(start, 90, false)));
            assert_eq!(settled(start, 1, true), 3);
        }
    }
}

//! What a live session says on standard error as soon as it happens.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use monitor::Missing;
use monitor::analysis::Subject;
use monitor::internal::{FirstDoubt, Remedies};

use crate::os::console::{counted, print_warning};
use crate::pipeline::{Skip, Totals};

/// The least time between two warnings about the same thing.
const INTERVAL: Duration = Duration::from_secs(10);

/// Lets the first rise of a count through at once, and later ones at intervals.
#[derive(Default)]
pub(crate) struct Throttle {
    told: u64,
    last: Option<Instant>,
}

impl Throttle {
    /// How much `total` has risen since the last report, or `None` if it has not or the next is not due.
    pub(crate) fn increase(&mut self, total: u64) -> Option<u64> {
        if total <= self.told || self.last.is_some_and(|last| last.elapsed() < INTERVAL) {
            return None;
        }
        self.last = Some(Instant::now());
        Some(total - std::mem::replace(&mut self.told, total))
    }
}

/// Prints rate-limited warnings about lost events, skipped output and doubts.
pub(crate) struct Alerts {
    remedies: Remedies,
    lost: Throttle,
    unfollowed: Throttle,
    skipped: [Throttle; Skip::ALL.len()],
    /// By property and cause.
    doubts: BTreeMap<(String, Missing), Doubts>,
}

#[derive(Default)]
struct Doubts {
    throttle: Throttle,
    total: u64,
    latest: Subject,
}

impl Alerts {
    pub(crate) fn new(remedies: Remedies) -> Self {
        let (lost, unfollowed, skipped, doubts) = Default::default();
        Self { remedies, lost, unfollowed, skipped, doubts }
    }

    /// Takes a monitor's first doubt.
    pub(crate) fn doubt(&mut self, FirstDoubt { property, subject, cause, .. }: &FirstDoubt) {
        let doubts = self.doubts.entry((property.name().to_owned(), *cause)).or_default();
        doubts.total += 1;
        doubts.latest.clone_from(subject);
        doubts.tell(property.name(), *cause, &self.remedies);
    }

    /// Warns of the counts that have risen, and of the doubts that were held back.
    pub(crate) fn update(&mut self, totals: &Totals, unfollowed: u64) {
        // The fork of an unfollowed process counts as a lost event, but a full ring is not the cause.
        let lost = totals.lost.saturating_sub(unfollowed);
        if let Some(count) = self.lost.increase(lost) {
            print_warning(format_args!(
                "lost {}{}\nhelp: {}",
                counted(count, "event"),
                in_all(count, lost),
                self.remedies.of(Missing::Events)
            ));
        }
        if let Some(count) = self.unfollowed.increase(unfollowed) {
            print_warning(format_args!(
                "could not follow {}{}\nhelp: {}",
                counted(count, "process"),
                in_all(count, unfollowed),
                self.remedies.of(Missing::Unfollowed)
            ));
        }
        for (skip, throttle) in Skip::ALL.into_iter().zip(&mut self.skipped) {
            let total = totals.skipped[skip];
            if let Some(count) = throttle.increase(total) {
                let (what, (why, help)) = (skip.describe(count), explain(skip, &self.remedies));
                let in_all = in_all(count, total);
                print_warning(format_args!("skipped {what}{in_all}, since {why}\nhelp: {help}"));
            }
        }
        for ((property, cause), doubts) in &mut self.doubts {
            doubts.tell(property, *cause, &self.remedies);
        }
    }
}

impl Doubts {
    fn tell(&mut self, property: &str, cause: Missing, remedies: &Remedies) {
        let Some(count) = self.throttle.increase(self.total) else { return };
        let others = match count - 1 {
            0 => String::new(),
            others => format!("; and {}", counted(others, "other monitor")),
        };
        print_warning(format_args!(
            "`{property}` is in doubt ({}{others}): {}\nhelp: {}",
            self.latest,
            cause.reason(),
            remedies.of(cause)
        ));
    }
}

fn in_all(count: u64, total: u64) -> String {
    if count == total { String::new() } else { format!(" ({total} in all)") }
}

/// The reason for this kind of skip, and the remedy.
fn explain(skip: Skip, remedies: &Remedies) -> (&'static str, &'static str) {
    match skip {
        Skip::UnjudgedEvents => ("the checking is behind", remedies.of(Missing::Backlog)),
        Skip::UnmergedEvents => {
            ("one worker is far behind the others", remedies.of(Missing::Backlog))
        }
        Skip::UnwrittenEvents => {
            ("their file or reader does not keep up", remedies.of(Missing::Unwritten))
        }
        Skip::ReportRecords => (
            "its reader does not keep up",
            "write the report to a file with -o; the summary still counts every verdict",
        ),
        Skip::HookRuns => (
            "it does not keep up with the violations",
            "make the command faster, or pipe --format json to one program that keeps running",
        ),
        Skip::Warnings => ("standard error was not read", "send it to a file"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rise_that_was_held_back_is_told_after_the_interval() {
        let mut throttle = Throttle::default();
        assert_eq!([0, 5, 5, 9].map(|total| throttle.increase(total)), [None, Some(5), None, None]);
        throttle.last = Instant::now().checked_sub(INTERVAL);
        assert_eq!([12, 13].map(|total| throttle.increase(total)), [Some(7), None]);
    }
}

//! When the kernel may have skipped a probe. The kernel gives only a count, so each worker notes
//! between which of its checks the count rose.

use std::collections::VecDeque;

use anyhow::{Result, ensure};
use tracer_ebpf::record::kind;

use crate::os::Privileges;
use crate::probes::kernel::{Probes, Skips};

/// Beyond this many spans, the oldest are merged.
const LIMIT: usize = 64;

/// A period in which records of any process may have gone unwritten.
#[derive(Clone, Copy, Debug)]
struct Span {
    start: u64,
    end: u64,
    /// The kinds of those records, as bits of [`tracer_ebpf::record::missed`].
    records: u64,
}

/// The periods in which the kernel may have skipped probes.
#[derive(Debug, Default)]
pub(crate) struct SkipLog {
    counts: Skips,
    /// Every skip before this time lies in one of the spans.
    checked: u64,
    /// The oldest comes first.
    spans: VecDeque<Span>,
}

impl SkipLog {
    /// Reads the kernel's counts of skips, unless every skip up to `time` is already known.
    #[inline]
    pub(crate) fn check(&mut self, probes: &Probes, time: u64) -> Result<()> {
        if time < self.checked { Ok(()) } else { self.ask(probes) }
    }

    fn ask(&mut self, probes: &Probes) -> Result<()> {
        let (now, counts) = (probes.clock.now(), probes.skips()?);
        let start = std::mem::replace(&mut self.checked, now);
        let records = counts.records_since(std::mem::replace(&mut self.counts, counts));
        if records != 0 {
            self.add(Span { start, end: probes.clock.now(), records });
        }
        // An exec can gain privileges, and the id of a process that has ended can pass to anyone.
        ensure!(
            !(counts.may_hide(&[kind::EXEC, kind::EXIT]) && Privileges::are_borrowed()),
            "the kernel has skipped the probe for an exec or an exit, so Onlooker cannot tell which processes this user may watch\n\
             help: run it with sudo"
        );
        Ok(())
    }

    fn add(&mut self, span: Span) {
        self.spans.push_back(span);
        if self.spans.len() > LIMIT
            && let (Some(oldest), Some(next)) = (self.spans.pop_front(), self.spans.front_mut())
        {
            next.start = oldest.start;
            next.records |= oldest.records;
        }
    }

    /// The kinds of record that may have gone unwritten between two times, given in either order.
    #[inline]
    pub(crate) fn between(&self, one: u64, other: u64) -> u64 {
        if self.spans.is_empty() {
            return 0;
        }
        let recent = self.spans.iter().rev().take_while(|span| span.end >= one.min(other));
        recent.filter(|span| span.start <= one.max(other)).fold(0, |all, span| all | span.records)
    }

    /// Whether a skip may have come after `time`.
    pub(crate) fn has_any_since(&self, time: u64) -> bool {
        self.spans.back().is_some_and(|span| span.end >= time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skip_concerns_only_the_records_around_it() {
        let mut log = SkipLog::default();
        log.add(Span { start: 10, end: 20, records: 1 });
        log.add(Span { start: 40, end: 50, records: 2 });
        let between = [(0, 9), (0, 10), (12, 11), (21, 39), (19, 41), (45, 60), (51, 60)];
        assert_eq!(between.map(|(one, other)| log.between(one, other)), [0, 1, 1, 0, 3, 2, 0]);
    }

    #[test]
    fn old_skips_are_merged_and_never_forgotten() {
        let mut log = SkipLog::default();
        for start in (0..10_000).step_by(10) {
            log.add(Span { start, end: start + 1, records: if start == 0 { 2 } else { 1 } });
        }
        assert_eq!(log.spans.len(), LIMIT);
        assert_eq!([log.between(0, 0), log.between(9_985, 9_986)], [3, 0]);
    }
}

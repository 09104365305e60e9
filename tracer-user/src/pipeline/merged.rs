//! Passes the merged entries, in order of time, to the sink and to the global analyser.

use std::time::Duration;

use monitor::Event;
use monitor::internal::Scope;
use monitor::trace::Entry;

use super::global::GlobalAnalyser;
use super::horizon::Horizon;
use super::owned::spare_event;
use super::progress::is_in_history;
use super::task::Task;
use super::{LiveSink, OwnedEntry};
use crate::probes::kernel::Probes;

/// The least time between two checks of the calls that are under way, in nanoseconds: for monitors, and
/// for a listing.
const PAUSES: [u64; 2] = [1_000_000, 100_000_000];

/// Each check wakes every worker, so each entry since the last one adds this to the pause for monitors, up
/// to a limit. Both are in nanoseconds.
const PAUSE_PER_ENTRY: u64 = 20_000;
const LONGEST_PAUSE: u64 = 10_000_000;
/// Events wait for an advance that is due within this time. Under steady load, one always is.
const SOON: u64 = LONGEST_PAUSE;

/// Passes on the merged entries, and tells their consumers how far time has settled.
pub(super) struct MergedTrace {
    /// Present only if a property spans tracers.
    pub(super) global: Option<GlobalAnalyser>,
    is_listing: bool,
    /// The longest time between two checks of the calls, if the sink wants heartbeats.
    heartbeat: Option<u64>,
    /// The time of a heartbeat that waits until the analyser has reported all earlier results.
    pub(super) due_heartbeat: Option<u64>,
    /// The time of the last listed event, if no `settled` entry in the listing covers it yet.
    unannounced: Option<u64>,
    /// When the calls that are under way were last checked.
    looked: u64,
    /// How many entries had come between that check and the one before, and how many have come since.
    entries: [u64; 2],
    /// The result of that check. It takes effect once the watermark is past `looked`.
    horizon: Option<Horizon>,
    announced: u64,
    /// The time of the last entry that told the listing which writes block.
    listed_writes: u64,
    spare: Event,
}

impl MergedTrace {
    pub(super) fn new(
        global: Option<GlobalAnalyser>,
        is_listing: bool,
        heartbeat: Option<u64>,
    ) -> Self {
        Self {
            global,
            is_listing,
            heartbeat,
            due_heartbeat: None,
            unannounced: None,
            looked: 0,
            entries: [0; 2],
            horizon: None,
            announced: 0,
            listed_writes: 0,
            spare: spare_event(),
        }
    }

    pub(super) fn take(&mut self, line: OwnedEntry, sink: &mut dyn LiveSink) {
        let head = line.event_head();
        // A fleet's member, which asks for heartbeats, reads every event.
        let wants_all = self.is_listing || self.heartbeat.is_some();
        if wants_all || head.is_none_or(|(kind, _)| is_in_history(kind)) {
            sink.entry(line.entry(&mut self.spare));
        }
        self.entries[1] += 1;
        if let (Some((_, times)), true) = (head, self.is_listing) {
            self.unannounced = Some(times.time);
        }
        self.submit(Task::Take(Scope::default(), line));
    }

    pub(super) fn submit(&mut self, task: Task) {
        if let Some(global) = &mut self.global {
            global.submit(task);
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.global.as_ref().is_some_and(|global| global.is_busy)
    }

    pub(super) fn has_batch_due(&self) -> bool {
        self.global.as_ref().is_some_and(GlobalAnalyser::has_batch_due)
    }

    pub(super) fn is_full(&self) -> bool {
        self.global.as_ref().is_some_and(GlobalAnalyser::is_full)
    }

    /// When the calls next need to be checked: for a deadline, for the listing or for a heartbeat.
    fn due(&self) -> Option<u64> {
        let deadline = self.global.as_ref().and_then(|global| global.deadline);
        let pause = (self.entries[0] * PAUSE_PER_ENTRY).clamp(PAUSES[0], LONGEST_PAUSE);
        let for_monitors = deadline.map(|deadline| deadline.max(self.looked + pause));
        let for_listing =
            self.unannounced.map(|_| (self.announced + PAUSES[1]).max(self.looked + PAUSES[1] / 4));
        for_monitors
            .into_iter()
            .chain(for_listing)
            .chain(self.heartbeat.map(|heartbeat| self.looked + heartbeat))
            .min()
    }

    /// Checks the calls if that is due, and returns the time that the workers have to get past, if any.
    pub(super) fn awaited(&mut self, probes: &Probes) -> Option<u64> {
        if self.horizon.is_none() && self.due().is_some_and(|due| due < probes.clock.now()) {
            self.horizon = Some(Horizon::look(probes));
            self.looked = probes.clock.now();
            self.entries = [self.entries[1], 0];
        }
        let is_soon = |due: u64| due <= probes.clock.now() + SOON;
        self.expect_advance(self.horizon.is_some() || self.due().is_some_and(is_soon));
        self.horizon.as_ref().map(|_| self.looked)
    }

    /// Says whether [`Self::advance`] is about to let time pass.
    pub(super) fn expect_advance(&mut self, is_expected: bool) {
        self.global.iter_mut().for_each(|global| global.expects_advance = is_expected);
    }

    /// How long the next call of [`MergedTrace::awaited`] can wait.
    pub(super) fn time_until_due(&self, probes: &Probes) -> Duration {
        let due = self.due().filter(|_| self.horizon.is_none());
        due.map_or(Duration::MAX, |due| {
            Duration::from_nanos(due.saturating_sub(probes.clock.now()))
        })
    }

    /// Lets time pass for the listing and the analyser. Every entry before `watermark` must have been
    /// taken.
    pub(super) fn advance(&mut self, watermark: u64, sink: &mut dyn LiveSink) {
        let reached = self.horizon.take_if(|_| watermark > self.looked);
        let Some(Horizon { time: horizon, writes, .. }) = reached else { return };
        if let Some(writes) = writes {
            let has_new_events =
                self.unannounced.is_some_and(|latest| latest >= self.listed_writes);
            if has_new_events && writes.time > self.listed_writes + PAUSES[1] {
                self.listed_writes = writes.time;
                sink.entry(Entry::Writes(&writes));
            }
            self.submit(Task::writes(writes));
        }
        self.submit(Task::Advance(self.looked, horizon));
        if self.unannounced.is_some() && horizon > self.announced + PAUSES[1] {
            sink.entry(Entry::Settled { time: horizon });
            self.unannounced.take_if(|latest| *latest < horizon);
            self.announced = horizon;
        }
        self.due_heartbeat = self.heartbeat.map(|_| self.looked);
    }

    /// Drops the global analyser, and returns whether there was one. Heartbeats stop too, since a heartbeat
    /// promises that the analyser has caught up.
    pub(super) fn abandon(&mut self) -> bool {
        self.heartbeat = None;
        self.due_heartbeat = None;
        self.global.take().is_some()
    }
}

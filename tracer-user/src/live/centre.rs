//! Where the workers' entries meet in order of time: the listing, and the properties that span tracers.

use std::sync::Arc;
use std::time::Duration;

use monitor::trace::Entry;

use super::Audience;
use super::cutoff::Cutoff;
use crate::analysis::{Analyser, Doubt, Ending, Finding, Scope, Warning};
use crate::kernel::Probes;

/// The least time between two looks at the calls that are under way: for monitors, and for a listing.
const PAUSES: [u64; 2] = [1_000_000, 100_000_000];

pub(super) struct Centre {
    /// Only if a property is central.
    analyser: Option<Analyser>,
    cutoff: Arc<Cutoff>,
    is_listing: bool,
    /// The most time between two looks, if the audience has a beat.
    beat: Option<u64>,
    /// Whether the listing has events that it does not yet say are settled, and the time of the last.
    unannounced: Option<u64>,
    /// When the calls were last looked at.
    looked: u64,
    /// Once the watermark is past that time, every call that began before this one is here.
    horizon: Option<u64>,
    announced: u64,
}

impl Centre {
    pub(super) fn new(
        analyser: Option<Analyser>,
        cutoff: Arc<Cutoff>,
        is_listing: bool,
        beat: Option<u64>,
    ) -> Self {
        Self {
            analyser,
            cutoff,
            is_listing,
            beat,
            unannounced: None,
            looked: 0,
            horizon: None,
            announced: 0,
        }
    }

    pub(super) fn take(&mut self, entry: Entry<'_>, audience: &mut dyn Audience) {
        audience.entry(entry);
        if let Some(analyser) = &mut self.analyser {
            self.cutoff.judge(analyser, Scope::default(), entry);
        }
        if let (Entry::Event(event), true) = (entry, self.is_listing) {
            self.unannounced = Some(event.time());
        }
    }

    /// When it next has use for the time.
    fn due(&self) -> Option<u64> {
        let deadline = self.analyser.as_ref().and_then(Analyser::next_deadline);
        let for_monitors = deadline.map(|deadline| deadline.max(self.looked + PAUSES[0]));
        let for_listing =
            self.unannounced.map(|_| (self.announced + PAUSES[1]).max(self.looked + PAUSES[1] / 4));
        for_monitors
            .into_iter()
            .chain(for_listing)
            .chain(self.beat.map(|beat| self.looked + beat))
            .min()
    }

    /// The time that the workers have to get past, if any.
    pub(super) fn awaited(&mut self, probes: &Probes) -> Option<u64> {
        if self.horizon.is_none() && self.due().is_some_and(|due| due < probes.clock.now()) {
            self.horizon = Some(probes.horizon());
            self.looked = probes.clock.now();
        }
        self.horizon.map(|_| self.looked)
    }

    /// How long it can do without [`Centre::awaited`] being called.
    pub(super) fn patience(&self, probes: &Probes) -> Duration {
        let due = self.due().filter(|_| self.horizon.is_none());
        due.map_or(Duration::MAX, |due| {
            Duration::from_nanos(due.saturating_sub(probes.clock.now()))
        })
    }

    /// Every entry before `watermark` has been taken. Gives the time of a beat, if there is one now.
    pub(super) fn advance(&mut self, watermark: u64, audience: &mut dyn Audience) -> Option<u64> {
        let horizon = self.horizon.take_if(|_| watermark > self.looked)?;
        self.analyser.iter_mut().for_each(|analyser| analyser.advance(self.looked, horizon));
        if self.unannounced.is_some() && horizon > self.announced + PAUSES[1] {
            audience.entry(Entry::Settled { time: horizon });
            self.unannounced.take_if(|latest| *latest < horizon);
            self.announced = horizon;
        }
        self.beat.map(|_| self.looked)
    }

    /// Some entries will never come.
    pub(super) fn give_up(&mut self) {
        self.analyser.iter_mut().for_each(Analyser::give_up);
    }

    pub(super) fn yield_memory(&mut self) {
        self.analyser.iter_mut().for_each(Analyser::yield_memory);
    }

    pub(super) fn stop(&mut self, unsettled: Option<u64>, audience: &mut dyn Audience) {
        if let Some(analyser) = &mut self.analyser {
            analyser.stop(Ending { is_whole: true, unsettled });
            audience.bases(analyser.take_bases());
        }
    }

    pub(super) fn findings(&mut self) -> Vec<Finding> {
        self.analyser.iter_mut().flat_map(Analyser::findings).collect()
    }

    pub(super) fn take_doubt(&mut self) -> Option<Doubt> {
        self.analyser.as_mut()?.take_doubt()
    }

    pub(super) fn take_warning(&mut self) -> Option<Warning> {
        self.analyser.as_mut()?.take_warning()
    }
}

//! Counts the lower monitors that an upper property receives events from.

use foldhash::HashMap;

use super::tally::{self, MonitorStatus, Tally};
use crate::event::{Event, Missing, NoticeKind, Verdict};
use crate::language::logic::Measure;
use crate::runtime::compiled::CompiledProperty;

/// The status of each lower monitor, and the tallies from which aggregates are computed.
#[derive(Clone, Debug)]
pub(super) struct Census {
    /// Keyed by the `monitor` field of the lower monitor's events.
    monitors: HashMap<u64, Entry>,
    /// For each lower property, the tally of its live monitors and the tally of all its monitors.
    tallies: Vec<[Tally; 2]>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    property: usize,
    status: MonitorStatus,
    is_live: bool,
}

impl Census {
    pub(super) fn new(compiled: &CompiledProperty) -> Self {
        Self {
            monitors: HashMap::default(),
            tallies: vec![Default::default(); compiled.below.len()],
        }
    }

    /// Updates the tallies from `event`, and returns a copy of the event with a field for each
    /// aggregate.
    pub(super) fn take(&mut self, compiled: &CompiledProperty, event: &Event) -> Event {
        let kind = NoticeKind::named(event.kind_name()).filter(|kind| kind.is_published());
        let property =
            kind.and_then(|_| tally::position(compiled, event.get("property").as_bytes()?));
        if let Some((property, monitor)) = property.zip(event.get("monitor").as_int()) {
            let (verdict, live) = (event.get("verdict"), event.get("live"));
            let name = verdict.as_bytes().and_then(|name| str::from_utf8(name).ok());
            let known = name.and_then(Verdict::named).unwrap_or(Verdict::Undecided);
            let status = verdict.missing().map_or(Ok(known), Err);
            let entry = Entry { property, status, is_live: live == true.into() };
            let [of_the_live, _] = &mut self.tallies[property];
            of_the_live.uncounted = of_the_live.uncounted.or(live.missing());
            // A monitor whose subject ends with its verdict is kept until the `census` that follows.
            let before = if live == false.into() && kind == Some(NoticeKind::Census) {
                self.monitors.remove(&monitor)
            } else {
                self.monitors.insert(monitor, entry)
            };
            if let Some(before) = before {
                self.change(before, Tally::remove);
            }
            self.change(entry, Tally::add);
        }
        let mut counted = event.clone();
        tally::describe(compiled, &mut counted, |property, measure| {
            self.tallies[property][usize::from(measure == Measure::Total)]
        });
        counted
    }

    /// Records that the lower property may have any number of monitors that are not counted.
    pub(super) fn mark_uncounted(&mut self, property: usize, cause: Missing) {
        self.tallies[property].iter_mut().for_each(|tally| tally.uncounted = Some(cause));
    }

    fn change(&mut self, entry: Entry, change: fn(&mut Tally, MonitorStatus)) {
        for tally in &mut self.tallies[entry.property][usize::from(!entry.is_live)..] {
            change(tally, entry.status);
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        self.monitors.capacity() * size_of::<(u64, Entry)>()
    }
}

//! Replays a trace as if its host were in a fleet.

use fleet::{FleetUpdate, Recorder};
use monitor::Spec;
use monitor::analysis::Finding;
use monitor::internal::{FirstDoubt, unrecorded};
use monitor::systems::Systems;
use monitor::trace::Entry;

use crate::os::console::print_warning;
use crate::output::report::{FleetReport, publishable};
use crate::pipeline::Sink;

/// A year in nanoseconds.
const YEAR: u64 = 365 * 86_400 * 1_000_000_000;

/// A simulated host, which turns its trace into facts and verdicts.
pub(super) struct Replica<'a> {
    host: &'a str,
    spec: &'a Spec,
    report: &'a mut FleetReport,
    pub(super) recorders: Vec<Option<Recorder>>,
    uses_epoch: bool,
    pub(super) epoch: Option<i64>,
    /// Whether the next event sets the start time. A recording starts at its first event, other
    /// traces at 0.
    awaits_start: bool,
    is_open: bool,
    latest: u64,
}

impl<'a> Replica<'a> {
    /// With `uses_epoch`, the rounds are aligned to the wall clock.
    pub(super) fn new(
        host: &'a str,
        spec: &'a Spec,
        report: &'a mut FleetReport,
        recorders: Vec<Option<Recorder>>,
        uses_epoch: bool,
    ) -> Self {
        Self {
            host,
            spec,
            report,
            recorders,
            uses_epoch,
            epoch: None,
            awaits_start: false,
            is_open: false,
            latest: 0,
        }
    }
}

impl Sink for Replica<'_> {
    fn entry(&mut self, entry: Entry<'_>) {
        let (mut absent, mut start) = (None, None);
        match entry {
            Entry::Header(header) => {
                absent = unrecorded(&Systems::with_facts(self.spec, self.host), header);
                self.awaits_start = self.latest == 0 && header.epoch.is_some();
                (self.epoch, self.is_open) = (self.epoch.or(header.epoch), header.open);
            }
            Entry::Event(event) => {
                // A recording of `run` starts with its command, and no other process can enter it.
                let is_attached = self.is_open || event.get("attached") != false.into();
                start = std::mem::take(&mut self.awaits_start).then(|| (event.time(), is_attached));
                if self.latest == 0 && start.is_none() && event.time() > YEAR {
                    print_warning(format_args!(
                        "the trace of `{}` begins over a year after time 0, and its facts are false until then",
                        self.host
                    ));
                }
                self.latest = self.latest.max(event.time());
            }
            _ => {}
        }
        for recorder in self.recorders.iter_mut().flatten() {
            if let Some((time, is_attached)) = start {
                recorder.begin(
                    time,
                    self.epoch.filter(|_| self.uses_epoch).unwrap_or(0),
                    is_attached,
                );
            }
            recorder.take(entry);
            if let Some(gap) = &absent {
                recorder.take(Entry::Gap(gap));
            }
        }
    }

    fn doubt(&mut self, FirstDoubt { property, cause, time, .. }: &FirstDoubt) {
        self.recorders
            .iter_mut()
            .flatten()
            .for_each(|recorder| recorder.take_lower_doubt(property.name(), *cause, *time));
    }

    fn finding(&mut self, finding: &Finding) {
        if let Some(verdict) = finding.as_event(self.latest) {
            self.recorders
                .iter_mut()
                .flatten()
                .for_each(|recorder| recorder.take_verdict(&verdict));
        }
        let (id, host) = (String::new(), self.host.to_owned());
        self.report.take(FleetUpdate::Finding { id, host, finding: publishable(finding, true) });
    }
}

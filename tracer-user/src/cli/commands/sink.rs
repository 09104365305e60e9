//! Routes a live session's results to the report, the recording, the views and the fleet.

use std::time::Instant;

use anyhow::{Result, ensure};
use monitor::analysis::Finding;
use monitor::internal::{EvidenceByProperty, FirstDoubt, Remedies};
use monitor::systems::Systems;
use monitor::trace::Entry;
use monitor::{Spec, Unit};

use super::actions::ViolationActions;
use super::fleet::Membership;
use super::inputs;
use crate::cli::arguments::SpecArgs;
use crate::os::Shutdown;
use crate::os::console::{Delivery, print_error, print_note, print_warning, skipped_notes};
use crate::output::report::{Alerts, Listing, Report, conclude};
use crate::output::views::{Failures, Snapshot, View, close_views};
use crate::pipeline::{LiveSink, LiveStats, Sink, Skip, Status, Totals};
use crate::probes::kernel::Probes;

pub(super) struct SessionOutputs<'a> {
    pub(super) checking: Option<Checking<'a>>,
    /// The events, for `trace`.
    pub(super) listing: Option<Listing>,
    pub(super) recording: Option<Listing>,
    pub(super) is_attached: bool,
    pub(super) shutdown: Shutdown,
    pub(super) remedies: Remedies,
    /// `None` once the monitors stop.
    pub(super) alerts: Option<Alerts>,
    /// The failures that have been warned of.
    pub(super) failures: Failures,
}

/// The outputs and state that only a session with properties or facts to check has.
pub(super) struct Checking<'a> {
    pub(super) arguments: &'a SpecArgs,
    pub(super) spec: Spec,
    pub(super) report: Report,
    pub(super) actions: ViolationActions,
    pub(super) membership: Option<Membership>,
    pub(super) fail_fast: bool,
    pub(super) has_tls: bool,
    pub(super) redacts: bool,
    pub(super) views: Vec<Box<dyn View>>,
    pub(super) start: Instant,
}

impl SessionOutputs<'_> {
    pub(super) fn close(mut self, totals: Totals, result: Result<()>) -> Result<Status> {
        if let Some(checking) = &mut self.checking {
            close_views(std::mem::take(&mut checking.views), &self.shutdown);
            // Finish the hooks first only if the wait is short. The summary then counts cancelled runs.
            if self.shutdown.is_due() {
                checking.actions.finish(&self.shutdown);
            }
        }
        let mut totals = self.with_skipped(totals);
        let recorded = self.recording.map_or(Ok(Delivery::Whole), Listing::close);
        totals.is_cut = matches!(recorded, Ok(Delivery::ReaderLeft));
        let result = result.and(recorded.map(drop));
        if let Some(mut checking) = self.checking {
            let unmatched = checking.report.scoreboard.unmatched().map(str::to_owned).collect();
            // The report waits neither for a server nor for a hook.
            let status = checking.report.close(totals, result);
            let left = checking.membership.map_or(Ok(()), |own| own.leave(totals, unmatched));
            checking.actions.finish(&self.shutdown);
            return Ok(conclude(status, left));
        }
        let listed = self.listing.map_or(Ok(()), |own| own.close_with(totals, &self.remedies));
        result.and(listed).map(|()| Status::Clean)
    }

    /// Adds the outputs' counts of skipped items to the session's totals.
    fn with_skipped(&mut self, mut totals: Totals) -> Totals {
        totals.skipped[Skip::UnwrittenEvents] = self.listings().map(|own| own.skipped()).sum();
        totals.skipped[Skip::Warnings] = skipped_notes();
        if let Some(Checking { report, actions, .. }) = &self.checking {
            totals.skipped[Skip::ReportRecords] = report.skipped;
            totals.skipped[Skip::HookRuns] = actions.skipped;
        }
        totals
    }

    /// Warns once of each failed output. The error itself comes only at the end, which may be days away.
    fn warn_of_failures(&mut self) {
        let report = self.checking.as_ref().and_then(|checking| checking.report.problem());
        let recording = self.recording.as_ref().and_then(Listing::problem);
        // A reader that has seen enough, as `head` has, needs no warning.
        let listing = self.listing.as_ref().filter(|own| !own.has_lost_its_reader());
        let report = report.or_else(|| listing?.problem());
        for (what, problem, is_known) in [
            ("report", report, &mut self.failures.report),
            ("recording", recording, &mut self.failures.recording),
        ] {
            if let Some(problem) = problem.filter(|_| !*is_known) {
                *is_known = true;
                print_warning(format_args!(
                    "{problem}; the {what} ends here, and watching goes on\n\
                     help: for a whole {what}, start again with a place that can take it"
                ));
            }
        }
    }

    fn listings(&mut self) -> impl Iterator<Item = &mut Listing> {
        self.listing.iter_mut().chain(&mut self.recording)
    }
}

impl Checking<'_> {
    fn has_failed_fast(&self) -> bool {
        self.fail_fast && self.report.scoreboard.has_violation()
    }

    /// Reloads the specification. Returns it as declared, and extended with what the host's facts need.
    fn reload_spec(&self) -> Result<(Spec, Spec)> {
        for path in self.spec.files() {
            ensure!(
                path.metadata().map_or(true, |metadata| metadata.is_file()),
                "{} is not a regular file, so it cannot be read again",
                path.display()
            );
        }
        let (spec, host) =
            (inputs::declarations(self.arguments)?, self.membership.as_ref().map(|own| &*own.host));
        let with_facts = inputs::live(&spec, host, self.has_tls)?;
        ensure!(
            host.is_none() || Systems::of(&spec) == Systems::of(&self.spec),
            "a reload cannot change facts, systems or links\nhelp: attach again"
        );
        ensure!(
            spec.functions() == self.spec.functions(),
            "a reload cannot change the declared functions\nhelp: attach again"
        );
        // A tree's processes must share a tracer, and the running processes were assigned to
        // tracers without regard to a new `per tree` property.
        let is_new_tree = |property: &&monitor::Property| {
            property.unit() == Unit::Tree && !self.spec.properties().contains(property)
        };
        let new_tree = spec.properties().iter().find(is_new_tree).map(monitor::Property::name);
        ensure!(
            new_tree.is_none(),
            "`{}` is `per tree`, which a reload cannot add or change\nhelp: attach again",
            new_tree.unwrap_or_default()
        );
        let global = |spec: &Spec| {
            let all = spec.properties().iter().filter(|property| property.is_global());
            all.cloned().collect::<Vec<_>>()
        };
        let (old, new) = (global(&self.spec), global(&spec));
        let changed = old
            .iter()
            .chain(&new)
            .find(|property| !old.contains(property) || !new.contains(property));
        ensure!(
            changed.is_none(),
            "`{}` spans processes or is part of a hierarchy, which a reload cannot change\nhelp: attach again",
            changed.map(monitor::Property::name).unwrap_or_default()
        );
        Ok((spec, with_facts))
    }
}

impl Sink for SessionOutputs<'_> {
    fn entry(&mut self, entry: Entry<'_>) {
        self.listings().for_each(|listing| listing.write(entry));
        if let Some(checking) = &mut self.checking {
            checking.report.follow(entry, checking.redacts);
            checking.membership.iter_mut().for_each(|membership| membership.entry(entry));
        }
    }

    fn finding(&mut self, finding: &Finding) {
        if let Some(Checking { report, actions, membership, spec, .. }) = &mut self.checking {
            report.add(finding);
            actions.notify(finding);
            if let Some(membership) = membership {
                membership.finding(finding, spec);
            }
        }
    }

    fn late_answer(&mut self, finding: &Finding) {
        self.checking.iter_mut().for_each(|checking| checking.report.add_late_answer(finding));
    }

    fn doubt(&mut self, doubt: &FirstDoubt) {
        if let Some(Checking { report, membership, .. }) = &mut self.checking {
            report.scoreboard.count_doubt(doubt.property.name());
            if let Some(membership) = membership {
                membership.doubt(doubt);
            }
            if let Some(alerts) = &mut self.alerts {
                alerts.doubt(doubt);
            }
        }
    }

    fn bases(&mut self, bases: EvidenceByProperty) {
        if let Some(checking) = &mut self.checking {
            checking.report.scoreboard.add_bases(bases);
        }
    }

    fn flush(&mut self) {
        self.listings().for_each(Listing::flush);
        if let Some(checking) = &mut self.checking {
            checking.report.flush();
        }
    }

    fn has_seen_enough(&self) -> bool {
        let has_no_reader = self.is_attached
            && self.recording.is_none()
            && self.listing.as_ref().is_some_and(|listing| listing.problem().is_some());
        has_no_reader || self.checking.as_ref().is_some_and(Checking::has_failed_fast)
    }
}

impl LiveSink for SessionOutputs<'_> {
    fn stop_process(&mut self, finding: &Finding, probes: &Probes) {
        if let Some(checking) = &mut self.checking {
            checking.actions.signal_offender(finding, probes);
        }
    }

    fn heartbeat(&mut self, time: u64, totals: Totals) {
        if let Some(Checking { membership: Some(membership), .. }) = &mut self.checking {
            membership.close(time);
            membership.count(totals);
        }
    }

    fn show_stats(&mut self, stats: &LiveStats) {
        let totals = self.with_skipped(stats.totals);
        self.warn_of_failures();
        if let Some(alerts) = &mut self.alerts {
            alerts.update(&totals, stats.unfollowed);
        }
        if let Some(Checking { report, views, start, .. }) = &mut self.checking
            && !views.is_empty()
        {
            let snapshot = Snapshot {
                elapsed: start.elapsed(),
                processes: stats.processes,
                unfollowed: stats.unfollowed,
                memory: stats.memory,
                failures: self.failures,
                totals,
                scoreboard: report.scoreboard.clone(),
            };
            for view in views {
                view.show(&snapshot);
            }
        }
    }

    fn end(&mut self) {
        self.alerts = None;
    }

    fn reload_spec(&mut self, prepare: &dyn Fn(&Spec) -> Result<()>) -> Option<Spec> {
        let checking = self.checking.as_mut()?;
        match checking.reload_spec().and_then(|specs| prepare(&specs.1).map(|()| specs)) {
            Ok((spec, with_facts)) => {
                checking.report.scoreboard.expect(&spec);
                checking.spec = spec;
                Some(with_facts)
            }
            Err(error) => {
                print_error(&error);
                print_note("not reloaded; the properties stay as they were");
                None
            }
        }
    }

    fn ends_command(&self, is_out_of_time: bool) -> bool {
        self.checking.as_ref().is_some_and(|checking| {
            (checking.has_failed_fast() || is_out_of_time) && !checking.actions.has_frozen
        })
    }
}

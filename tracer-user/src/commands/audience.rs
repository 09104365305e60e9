//! What a live session's results go to.

use std::time::Instant;

use anyhow::{Result, ensure};
use monitor::routing::Standing;
use monitor::systems::Systems;
use monitor::trace::Entry;
use monitor::{Spec, Unit};

use super::fleet::Membership;
use super::inputs;
use super::reaction::Reaction;
use crate::analysis::{Doubt, Finding};
use crate::cli;
use crate::kernel::Probes;
use crate::live::Audience;
use crate::report::{Listing, Report, Status, Totals, conclude, print_error, print_note};
use crate::views::{Snapshot, View};

pub(super) struct Outputs<'a> {
    pub(super) checking: Option<Checking<'a>>,
    /// The events, for `trace`.
    pub(super) listing: Option<Listing>,
    pub(super) recording: Option<Listing>,
    pub(super) is_attached: bool,
}

pub(super) struct Checking<'a> {
    pub(super) arguments: &'a cli::Spec,
    pub(super) spec: Spec,
    pub(super) report: Report,
    pub(super) reaction: Reaction,
    pub(super) membership: Option<Membership>,
    pub(super) fail_fast: bool,
    pub(super) has_tls: bool,
    pub(super) redacts: bool,
    pub(super) views: Vec<Box<dyn View>>,
    pub(super) start: Instant,
}

impl Outputs<'_> {
    pub(super) fn close(self, totals: Totals, result: Result<()>) -> Result<Status> {
        let result = result.and(self.recording.map_or(Ok(()), Listing::close));
        if let Some(checking) = self.checking {
            drop(checking.views);
            let unmatched = checking.report.scoreboard.unmatched().map(str::to_owned).collect();
            // The report does not wait for a server.
            let status = checking.report.close(totals, result);
            let left = checking.membership.map_or(Ok(()), |own| own.leave(totals, unmatched));
            return Ok(conclude(status, left));
        }
        let listed = self.listing.map_or(Ok(()), |mut listing| {
            listing.summarise(totals);
            listing.close()
        });
        result.and(listed).map(|()| Status::Clean)
    }

    fn listings(&mut self) -> impl Iterator<Item = &mut Listing> {
        self.listing.iter_mut().chain(&mut self.recording)
    }
}

impl Checking<'_> {
    fn has_failed_fast(&self) -> bool {
        self.fail_fast && self.report.scoreboard.has_violation()
    }

    /// The specification as it is declared, and with what the host's facts need.
    fn reread(&self) -> Result<(Spec, Spec)> {
        for path in self.spec.files() {
            ensure!(
                path.metadata().map_or(true, |metadata| metadata.is_file()),
                "{} is not a regular file, so it cannot be read again",
                path.display()
            );
        }
        let (spec, host) =
            (inputs::declarations(self.arguments)?, self.membership.as_ref().map(|own| &*own.host));
        let sensing = inputs::live(&spec, host, self.has_tls)?;
        ensure!(
            host.is_none() || Systems::of(&spec) == Systems::of(&self.spec),
            "a reload cannot change facts, systems or links\nhelp: attach again"
        );
        ensure!(
            spec.functions() == self.spec.functions(),
            "a reload cannot change the declared functions\nhelp: attach again"
        );
        // A tree's processes share a tracer, and those that are running were placed without this one in mind.
        let is_new_tree = |property: &&monitor::Property| {
            property.unit() == Unit::Tree && !self.spec.properties().contains(property)
        };
        let new_tree = spec.properties().iter().find(is_new_tree).map(monitor::Property::name);
        ensure!(
            new_tree.is_none(),
            "`{}` is `per tree`, which a reload cannot add or change\nhelp: attach again",
            new_tree.unwrap_or_default()
        );
        let central = |spec: &Spec| {
            let all =
                spec.properties().iter().filter(|property| Standing::of(property).is_central());
            all.cloned().collect::<Vec<_>>()
        };
        let (old, new) = (central(&self.spec), central(&spec));
        let changed = old
            .iter()
            .chain(&new)
            .find(|property| !old.contains(property) || !new.contains(property));
        ensure!(
            changed.is_none(),
            "`{}` spans processes or is part of a hierarchy, which a reload cannot change\nhelp: attach again",
            changed.map(monitor::Property::name).unwrap_or_default()
        );
        Ok((spec, sensing))
    }
}

impl Audience for Outputs<'_> {
    fn entry(&mut self, entry: Entry<'_>) {
        self.listings().for_each(|listing| listing.write(entry));
        if let Some(checking) = &mut self.checking {
            checking.report.follow(entry, checking.redacts);
            checking.membership.iter_mut().for_each(|membership| membership.entry(entry));
        }
    }

    fn finding(&mut self, finding: &Finding, probes: &Probes) {
        if let Some(Checking { report, reaction, membership, spec, .. }) = &mut self.checking {
            reaction.freeze(finding, probes);
            report.add(finding);
            reaction.notify(finding);
            if let Some(membership) = membership {
                membership.finding(finding, spec);
            }
        }
    }

    fn doubt(&mut self, doubt: &Doubt) {
        if let Some(Checking { membership: Some(membership), .. }) = &mut self.checking {
            membership.doubt(doubt);
        }
    }

    fn beat(&mut self, time: u64, totals: Totals) {
        if let Some(Checking { membership: Some(membership), .. }) = &mut self.checking {
            membership.close(time);
            membership.count(totals);
        }
    }

    fn flush(&mut self) {
        self.listings().for_each(Listing::flush);
        if let Some(checking) = &mut self.checking {
            checking.report.flush();
        }
    }

    fn pulse(&mut self, totals: Totals, processes: u64) {
        if let Some(Checking { report, views, start, .. }) = &mut self.checking {
            let snapshot = Snapshot {
                elapsed: start.elapsed(),
                processes,
                totals,
                scoreboard: report.scoreboard.clone(),
            };
            for view in views {
                view.show(&snapshot);
            }
        }
    }

    fn has_seen_enough(&self) -> bool {
        let has_no_reader = self.is_attached
            && self.recording.is_none()
            && self.listing.as_ref().is_some_and(Listing::has_failed);
        has_no_reader || self.checking.as_ref().is_some_and(Checking::has_failed_fast)
    }

    fn reread(&mut self, prepare: &dyn Fn(&Spec) -> Result<()>) -> Option<Spec> {
        let checking = self.checking.as_mut()?;
        match checking.reread().and_then(|specs| prepare(&specs.1).map(|()| specs)) {
            Ok((spec, sensing)) => {
                checking.report.scoreboard.expect(&spec);
                checking.spec = spec;
                Some(sensing)
            }
            Err(error) => {
                print_error(&error);
                print_note("not reloaded; the properties stay as they were");
                None
            }
        }
    }

    fn ends_command(&self) -> bool {
        self.checking
            .as_ref()
            .is_some_and(|checking| checking.has_failed_fast() && !checking.reaction.has_frozen)
    }
}

//! `--nats`: a live session as one host of a fleet.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fleet::nats::{ConnectedHost, JoinRequest, Notifier};
use fleet::{Recorder, RecorderOptions};
use monitor::analysis::Finding;
use monitor::internal::FirstDoubt;
use monitor::systems::Systems;
use monitor::trace::Entry;
use monitor::{Missing, Spec, Unit};

use super::{layout, nanoseconds, property_info, systems};
use crate::cli::arguments::{MembershipArgs, host};
use crate::os::console::{print_note, print_warning};
use crate::output::report::publishable;
use crate::pipeline::Totals;
use crate::probes::kernel::Clock;

/// The shortest and the longest interval between attempts to close rounds, in nanoseconds.
const BEATS: [u64; 2] = [5_000_000, 250_000_000];

/// A host that has yet to connect.
pub(in crate::cli::commands) struct PendingMembership {
    request: JoinRequest,
    recorders: Vec<Recorder>,
    has_payloads: bool,
}

/// A live session's connection to a fleet, with the recorders of its facts.
pub(in crate::cli::commands) struct Membership {
    pub(in crate::cli::commands) host: String,
    member: ConnectedHost,
    /// One for each system that the host takes part in.
    recorders: Vec<Recorder>,
    has_payloads: bool,
    clock: Clock,
}

impl PendingMembership {
    /// Returns `None` without `--nats`.
    pub(in crate::cli::commands) fn new(
        arguments: &MembershipArgs,
        spec: &Spec,
        has_tls: bool,
        from_attach: bool,
    ) -> Result<Option<Self>> {
        let Some(server) = arguments.server.resolve() else { return Ok(None) };
        let host = arguments.host.clone().map_or_else(own_name, Ok)?;
        let options = RecorderOptions {
            skew: nanoseconds(arguments.skew),
            has_plaintext: has_tls,
            from_attach,
        };
        let (mut layouts, mut recorders) = (Vec::new(), Vec::new());
        for system in systems(spec) {
            let layout = layout(spec, system, arguments.strategy, arguments.skew)?;
            if let Some(recorder) = Recorder::new(spec, layout.plan(), &host, options) {
                layouts.push(Arc::new(layout));
                recorders.push(recorder);
            }
        }
        let facts = &Systems::of(spec).facts;
        if layouts.is_empty() && !facts.is_empty() {
            let mut known: Vec<_> = facts.iter().map(|fact| fact.host.as_str()).collect();
            known.sort_unstable();
            known.dedup();
            let help = if known.contains(&host.as_str()) {
                "give every host the whole specification, with its `system`".to_owned()
            } else {
                format!("--host names this one; there are facts on {:.200}", known.join(", "))
            };
            let problem = format!("no system has a fact on `{host}`\nhelp: {help}");
            ensure!(!spec.properties().is_empty(), problem);
            print_warning(problem);
        }
        let request = JoinRequest {
            server,
            host,
            properties: spec.properties().iter().map(property_info).collect(),
            layouts,
            buffer: arguments.buffer.try_into().unwrap_or(usize::MAX),
            skew: options.skew,
            notifier: Notifier { note: print_note, warn: print_warning },
        };
        Ok(Some(Self { request, recorders, has_payloads: arguments.publish_payloads }))
    }

    pub(in crate::cli::commands) fn host(&self) -> &str {
        &self.request.host
    }

    /// How often the session must report its progress so that rounds can close, in nanoseconds.
    pub(in crate::cli::commands) fn heartbeat(&self) -> u64 {
        let rounds = self.request.layouts.iter().map(|layout| layout.plan().round / 4);
        rounds.fold(BEATS[1], u64::min).max(BEATS[0])
    }

    pub(in crate::cli::commands) fn connect(self, clock: Clock) -> Result<Membership> {
        let Self { request, recorders, has_payloads } = self;
        Ok(Membership {
            host: request.host.clone(),
            member: ConnectedHost::connect(request)?,
            recorders,
            has_payloads,
            clock,
        })
    }
}

fn own_name() -> Result<String> {
    let name = nix::sys::utsname::uname()?.nodename().to_string_lossy().into_owned();
    host(&name)
        .ok()
        .context("this machine's name cannot be that of a host\nhelp: give one with --host")
}

impl Membership {
    /// Joins the fleet, announcing that every event is seen from `time` on.
    pub(in crate::cli::commands) fn join(&mut self, time: u64, is_attached: bool) {
        let epoch = self.clock.epoch();
        self.recorders.iter_mut().for_each(|recorder| recorder.begin(time, epoch, is_attached));
        self.member.join(time.saturating_add_signed(epoch));
    }

    pub(in crate::cli::commands) fn entry(&mut self, entry: Entry<'_>) {
        match entry {
            // The `Settled` marks of a recording must not count as heartbeats.
            Entry::Settled { .. } => {}
            // The process that is not followed could have been selected by any property.
            Entry::Gap(gap)
                if gap.pid.is_none()
                    && matches!(gap.cause, Missing::Process | Missing::Forbidden) =>
            {
                self.member.doubt("any property", gap.cause);
                self.recorders.iter_mut().for_each(|recorder| recorder.take(entry));
            }
            _ => self.recorders.iter_mut().for_each(|recorder| recorder.take(entry)),
        }
    }

    /// Closes and publishes the rounds that are complete, given that every event before `time` was seen.
    pub(in crate::cli::commands) fn close(&mut self, time: u64) {
        let epoch = self.clock.epoch();
        for (index, recorder) in self.recorders.iter_mut().enumerate() {
            self.member.close(index, recorder.close(time, epoch));
        }
    }

    pub(in crate::cli::commands) fn doubt(
        &mut self,
        FirstDoubt { property, cause, time, .. }: &FirstDoubt,
    ) {
        self.recorders
            .iter_mut()
            .for_each(|recorder| recorder.take_lower_doubt(property.name(), *cause, *time));
        if !property.is_block() {
            self.member.doubt(property.name(), *cause);
        }
    }

    pub(in crate::cli::commands) fn count(&self, totals: Totals) {
        self.member.count(totals.events, totals.lost);
    }

    /// Publishes a finding. Its property is in `spec`, unless a reload has removed it.
    pub(in crate::cli::commands) fn finding(&mut self, finding: &Finding, spec: &Spec) {
        if let Some(verdict) = finding.as_event(self.clock.now()) {
            self.recorders.iter_mut().for_each(|recorder| recorder.take_verdict(&verdict));
        }
        if self.has_payloads {
            return self.member.publish(publishable(finding, true));
        }
        let mut finding = finding.clone();
        finding.outcome.redact();
        let property =
            spec.properties().iter().find(|own| own.name() == finding.outcome.property());
        let may_reveal = property.is_none_or(|own| own.unit() == Unit::Key && own.key_may_reveal());
        if may_reveal {
            finding.subject.redact_key();
        }
        self.member.publish(publishable(&finding, false));
    }

    /// Publishes the last rounds, and leaves the fleet. The `unmatched` properties selected no process.
    pub(in crate::cli::commands) fn leave(
        mut self,
        totals: Totals,
        unmatched: Vec<String>,
    ) -> Result<()> {
        for (index, recorder) in self.recorders.iter_mut().enumerate() {
            self.member.close(index, recorder.seal());
        }
        self.count(totals);
        self.member.leave(unmatched)
    }
}

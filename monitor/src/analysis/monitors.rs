//! The running monitors, their deadlines, and what they have to report.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use slab::Slab;

use super::publisher::{PublishContext, StartCertainty, VerdictPublisher};
use super::subject::Grouping;
use super::update::{Update, UpdateKind};
use super::{
    AnalysisSettings, EvidenceByProperty, Finding, FirstDoubt, JudgedEvidence, Remedies, Subject,
};
use crate::event::{Event, Missing, Process};
use crate::protocol::{Messages, Writes};
use crate::runtime::evaluation::Doubt;
use crate::runtime::explain::Outcome;
use crate::runtime::monitor::Monitor;
use crate::runtime::redact::Redaction;
use crate::spec::Property;
use crate::spec::offload::Offload;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct MonitorId(usize);

/// A monitor, with its subject and the state of its reporting.
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
struct MonitorSlot {
    monitor: Monitor,
    subject: Subject,
    /// How many live processes feed the monitor.
    members: u32,
    is_shared: bool,
    is_reported: bool,
    /// Whether the monitor's events have been added to [`Monitors::bases`].
    is_counted: bool,
    is_inline: bool,
    is_filtered: bool,
    is_block: bool,
    redaction: Option<Redaction>,
    layer: usize,
    /// The time under which the monitor is listed in [`Monitors::deadlines`].
    deadline: Option<u64>,
    /// Present if an upper property reads this one, and it is certain that this monitor should exist.
    publisher: Option<Box<VerdictPublisher>>,
    /// The monitor's property, kept until its [`FirstDoubt`] is reported, if the settings ask for that.
    awaits_first_doubt: Option<Property>,
}

/// All the monitors of one analyser, and the results that they have yet to deliver.
#[derive(Default)]
pub(super) struct Monitors {
    all: Slab<MonitorSlot>,
    /// For each layer, a lower bound on the next deadline of each monitor. Most deadlines are met, so a
    /// bound is raised only when its time comes.
    deadlines: Vec<BTreeSet<(u64, MonitorId)>>,
    /// How many publishers have been made, which gives each its `monitor` number.
    publishers: u64,
    /// The time of the entry that is being taken.
    pub(super) now: u64,
    /// When the call of the latest event began.
    pub(super) began: Option<u64>,
    /// The writes that have begun and not yet returned, as the most recent `Entry::Writes` listed them.
    pub(super) writes: Writes,
    /// For each monitor whose answer a blocked write can carry, when the oldest such write began.
    pub(super) blocked_answers: HashMap<MonitorId, u64>,
    pub(super) findings: Vec<Finding>,
    pub(super) doubts: Vec<FirstDoubt>,
    pub(super) updates: Vec<Update>,
    pub(super) bases: EvidenceByProperty,
    pub(super) remedies: Remedies,
}

impl Monitors {
    pub(super) fn new(remedies: Remedies) -> Self {
        Self { remedies, ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn monitors(&self) -> impl Iterator<Item = (MonitorId, &Monitor)> {
        self.all.iter().map(|(id, slot)| (MonitorId(id), &slot.monitor))
    }

    /// Starts a monitor with one member. Whatever it concludes is reported when it is next used.
    pub(super) fn start(
        &mut self,
        property: &Property,
        settings: &AnalysisSettings,
        offload: &Offload,
        subject: Subject,
        certainty: StartCertainty,
    ) -> MonitorId {
        let pid = subject.pid;
        self.deadlines.resize_with(self.deadlines.len().max(property.layer() + 1), BTreeSet::new);
        let id = MonitorId(self.all.insert(MonitorSlot {
            monitor: Monitor::without_decoder(Arc::clone(&property.0), settings.options),
            subject,
            members: 1,
            is_shared: false,
            is_reported: false,
            is_counted: false,
            is_inline: offload.slot.is_some(),
            is_filtered: offload.is_filtered,
            is_block: property.is_block(),
            redaction: settings.redaction,
            layer: property.layer(),
            deadline: None,
            awaits_first_doubt: settings.reports_doubts.then(|| property.clone()),
            publisher: None,
        }));
        if let StartCertainty::Unsure(cause) = certainty {
            self.mark_uncounted(property, pid, cause);
        } else if property.is_published() {
            self.publishers += 1;
            self.all[id.0].publisher =
                Some(VerdictPublisher::new(property, self.publishers, self.now).into());
            self.publish(id, |publisher, context| {
                if let StartCertainty::Undated(cause) = certainty {
                    publisher.doubt(context, Doubt { time: context.now, cause });
                }
                publisher.announce(context);
            });
        }
        id
    }

    /// Tells the properties above that they no longer know which monitors `property` has.
    pub(super) fn mark_uncounted(&mut self, property: &Property, pid: Option<u32>, cause: Missing) {
        if property.is_published() {
            let kind = UpdateKind::Uncounted(Doubt { time: self.now, cause });
            self.updates.push(Update { property: property.clone(), pid, kind });
        }
    }

    /// Calls `act` with the monitor's [`VerdictPublisher`], if it has one.
    fn publish(
        &mut self,
        id: MonitorId,
        act: impl FnOnce(&mut VerdictPublisher, &mut PublishContext<'_>),
    ) {
        if let MonitorSlot { publisher: Some(publisher), monitor, subject, .. } =
            &mut self.all[id.0]
        {
            let (now, began, updates) = (self.now, self.began, &mut self.updates);
            act(publisher, &mut PublishContext { monitor, subject, now, began, updates });
        }
    }

    /// Publishes the current state of a monitor of `property`, for an upper monitor that is starting.
    pub(super) fn publish_snapshot(&mut self, id: MonitorId, property: &Property) {
        let MonitorSlot { publisher, monitor, subject, .. } = &self.all[id.0];
        if publisher.is_none() {
            let cause = monitor.doubt().map_or(Missing::Field, |doubt| doubt.cause);
            self.mark_uncounted(property, subject.pid, cause);
        }
        self.publish(id, |publisher, context| publisher.publish_snapshot(context));
    }

    /// Tells the upper properties that the monitor's subject may have ended unseen.
    pub(super) fn doubt_end(&mut self, id: MonitorId, cause: Missing) {
        self.publish(id, |publisher, context| publisher.doubt_end(context, cause));
    }

    pub(super) fn monitor(&self, id: MonitorId) -> &Monitor {
        &self.all[id.0].monitor
    }

    pub(super) fn subject(&mut self, id: MonitorId) -> &mut Subject {
        &mut self.all[id.0].subject
    }

    pub(super) fn join(&mut self, id: MonitorId) {
        self.all[id.0].members += 1;
        self.all[id.0].is_shared = true;
    }

    /// Whether more than one process has fed the monitor.
    pub(super) fn is_shared(&self, id: MonitorId) -> bool {
        self.all[id.0].is_shared
    }

    /// Removes one member process. With the last member the monitor's trace is complete, and `last` ends
    /// it.
    pub(super) fn leave(&mut self, id: MonitorId, last: Option<&Event>) {
        self.all[id.0].members -= 1;
        if self.all[id.0].members == 0 {
            // Judge the queued calls first, so that any verdict they cause is published as live.
            let now = self.now;
            if self.all[id.0].publisher.is_some() {
                self.with(id, |monitor| _ = monitor.advance(now));
            }
            self.all[id.0].publisher.iter_mut().for_each(|publisher| publisher.retire());
            self.with(id, |monitor| _ = monitor.finish(last));
            self.publish(id, VerdictPublisher::announce);
            self.list(id, None);
            self.all.remove(id.0);
        }
    }

    /// Acts on a monitor, and collects what that makes it conclude.
    #[inline]
    pub(super) fn with(&mut self, id: MonitorId, act: impl FnOnce(&mut Monitor)) {
        act(&mut self.all[id.0].monitor);
        self.review(id);
    }

    /// Gives a monitor an event, and the `messages` in it.
    #[inline]
    pub(super) fn observe(
        &mut self,
        id: MonitorId,
        process: &Process,
        event: &Event,
        messages: &Messages,
    ) {
        if self.all[id.0].monitor.observe_decoded(process, event, messages) {
            self.review(id);
        }
    }

    /// Lists the next deadline of a monitor that may have changed, and collects what it has concluded.
    #[inline]
    fn review(&mut self, id: MonitorId) {
        let slot = &self.all[id.0];
        let deadline = slot.monitor.next_deadline();
        if deadline.is_some_and(|new| slot.deadline.is_none_or(|listed| new < listed)) {
            self.list(id, deadline);
        }
        let slot = &self.all[id.0];
        let has_first_doubt = slot.awaits_first_doubt.is_some() && slot.monitor.doubt().is_some();
        if slot.monitor.outcome().is_some() || slot.publisher.is_some() || has_first_doubt {
            self.collect(id);
        }
    }

    /// Lists a monitor under another `deadline`, or under none.
    fn list(&mut self, id: MonitorId, deadline: Option<u64>) {
        let slot = &mut self.all[id.0];
        let deadlines = &mut self.deadlines[slot.layer];
        if let Some(old) = std::mem::replace(&mut slot.deadline, deadline) {
            deadlines.remove(&(old, id));
        }
        deadlines.extend(deadline.map(|deadline| (deadline, id)));
    }

    fn collect(&mut self, id: MonitorId) {
        let slot = &mut self.all[id.0];
        let doubt = slot.monitor.doubt();
        let outcome = slot.monitor.outcome();
        if let Some(cause) = outcome.map_or(doubt.map(|doubt| doubt.cause), Outcome::missing)
            && let Some(property) = slot.awaits_first_doubt.take()
        {
            let subject = slot.subject.clone();
            self.doubts.push(FirstDoubt { property, subject, cause, time: self.now });
        }
        let is_new = !std::mem::replace(&mut slot.is_reported, outcome.is_some());
        if is_new {
            self.publish(id, |publisher, context| {
                if let Some(doubt) = doubt {
                    publisher.doubt(context, doubt);
                }
                if let Some(outcome) = context.monitor.outcome() {
                    publisher.conclude(context, outcome);
                }
            });
        }
        let slot = &mut self.all[id.0];
        let Some(outcome) = slot.monitor.outcome() else { return };
        // With `--keep-going`, a monitor goes on judging after its outcome.
        if !slot.monitor.is_running() && !std::mem::replace(&mut slot.is_counted, true) {
            *self.bases.entry(outcome.property().to_owned()).or_default() += JudgedEvidence {
                judged: slot.monitor.judged(),
                is_inline: slot.is_inline,
                is_filtered: slot.is_filtered,
            };
        }
        let finding = |mut outcome: Outcome, is_instance, repeats_verdict| {
            if slot.is_filtered {
                outcome.mark_filtered();
            }
            if let Some(cause) = outcome.missing() {
                outcome.set_remedy(self.remedies.of(cause));
            }
            if let Some(level) = slot.redaction {
                outcome.redact_to(level);
            }
            let (subject, is_block) = (slot.subject.clone(), slot.is_block);
            Finding { subject, outcome, is_instance, repeats_verdict, is_block }
        };
        self.findings.extend(is_new.then(|| finding(outcome.clone(), false, false)));
        let instances = slot.monitor.take_instances().into_iter().enumerate();
        self.findings.extend(
            instances.map(|(index, instance)| finding(instance, true, is_new && index == 0)),
        );
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.deadlines.iter().filter_map(|deadlines| Some(deadlines.first()?.0)).min()
    }

    /// Advances the monitors of `layer` whose deadline is before `now`. A monitor that still waits for a
    /// call keeps its deadline.
    pub(super) fn advance(&mut self, layer: usize, now: u64, horizon: u64) {
        for id in self.overdue(layer, now) {
            self.note_writes(id);
            self.with(id, |monitor| _ = monitor.advance_past(now, horizon));
            self.list(id, self.monitor(id).next_deadline());
        }
    }

    /// The monitors of `layer` that have a deadline before `now`, the earliest first.
    pub(super) fn overdue(&mut self, layer: usize, now: u64) -> Vec<MonitorId> {
        let deadlines = self.deadlines.get(layer).into_iter().flatten();
        let mut due: Vec<_> =
            deadlines.take_while(|&&(listed, _)| listed < now).map(|&(_, id)| id).collect();
        due.retain(|&id| {
            let deadline = self.monitor(id).next_deadline();
            if deadline != self.all[id.0].deadline {
                self.list(id, deadline);
            }
            deadline.is_some_and(|deadline| deadline < now)
        });
        due.sort_unstable_by_key(|&id| (self.all[id.0].deadline, id));
        due
    }

    /// Lets a monitor's deadlines pass up to the oldest write that can carry its answer.
    ///
    /// The messages of a connection can have any key, so any write can carry the answer for a key's
    /// monitor.
    fn note_writes(&mut self, id: MonitorId) {
        let MonitorSlot { monitor, subject, .. } = &mut self.all[id.0];
        let oldest = match subject.grouping.as_deref() {
            Some(Grouping::Key(_)) => self.writes.blocked.iter().map(|write| write.began).min(),
            _ => self.blocked_answers.get(&id).copied(),
        };
        monitor.note_answered(oldest.map_or(self.writes.time, |began| began.min(self.writes.time)));
    }

    /// Stops every monitor of a layer, in order of process and of key.
    pub(super) fn stop(&mut self, layer: usize, unsettled: Option<u64>) {
        let own = self.all.iter().filter(|(_, slot)| slot.layer == layer);
        let mut ids: Vec<_> = own
            .map(|(id, MonitorSlot { subject, .. })| {
                (subject.pid, subject.grouping.clone(), MonitorId(id))
            })
            .collect();
        ids.sort_unstable();
        for (.., id) in ids {
            self.note_writes(id);
            self.with(id, |monitor| _ = monitor.stop_during(unsettled));
        }
    }
}

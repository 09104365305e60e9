//! Runs a hierarchy from the bottom up, so that each property first gets the updates of those below.

use super::binding::Binding;
use super::context::BindingContext;
use super::group::Group;
use super::publisher::StartCertainty;
use super::subject::Grouping;
use super::update::{Update, UpdateKind};
use super::{Analyser, Subject};
use crate::event::{Missing, Process, ProcessKey, Value};
use crate::spec::Property;

static NO_PROCESS: Process = Process::new();

/// How watching ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct StopPoint {
    /// Whether the trace has been taken to its end.
    pub is_whole: bool,
    /// When the oldest call that may still be running began.
    pub unsettled: Option<u64>,
}

impl Analyser {
    /// Lets deadlines pass. The analyser must have had every call that returned before `now`, and every
    /// call that began before `horizon`.
    pub fn advance(&mut self, now: u64, horizon: u64) {
        self.yield_memory();
        if self.next_deadline().is_some_and(|deadline| deadline < now) {
            self.find_blocked_answers();
        }
        for layer in 0..self.layers {
            self.monitors.advance(layer, now, horizon);
            self.deliver_updates();
        }
    }

    /// Stops watching, so that every monitor gives its verdict.
    pub fn stop(&mut self, StopPoint { is_whole, unsettled }: StopPoint) {
        let is_complete = is_whole && self.processes.is_empty() && !self.settings.is_open;
        self.stop_decoding();
        self.find_blocked_answers();
        for layer in 0..self.layers {
            for (group, property) in self.groups.iter_mut().zip(self.spec.properties()) {
                if is_complete && property.layer() == layer {
                    group.finish(&mut self.monitors, self.last_exit.as_ref());
                }
            }
            self.monitors.stop(layer, unsettled);
            self.deliver_updates();
        }
    }

    /// Skips the remaining entries, because the session must end. No entry may be given after this.
    ///
    /// Every running monitor ends inconclusive. Each property gets one more inconclusive verdict, for
    /// the monitors that the skipped entries would have started.
    #[cold]
    pub fn give_up(&mut self) {
        if std::mem::replace(&mut self.has_given_up, true) {
            return;
        }
        let ids: Vec<_> = self.monitors.monitors().map(|(id, _)| id).collect();
        for id in ids {
            self.monitors.with(id, |monitor| _ = monitor.abandon(Missing::Backlog));
        }
        self.each_property(None, |_, context| {
            context.give_up(Subject::spanning(Grouping::Backlog), Missing::Backlog)
        });
        self.monitors.updates.clear();
    }

    /// As [`Analyser::each_binding`], but layer by layer from the bottom, for actions that can end a
    /// monitor.
    pub(super) fn each_binding_upward(
        &mut self,
        key: ProcessKey,
        mut act: impl FnMut(&mut Binding, &mut BindingContext<'_>, &mut Group),
    ) {
        for layer in 0..self.layers {
            self.each_binding(key, |binding, context, group| {
                if context.property.layer() == layer {
                    act(binding, context, group);
                }
            });
        }
    }

    /// Calls `act` for each property that this analyser runs, without a [`Binding`].
    pub(super) fn each_property(
        &mut self,
        process: Option<ProcessKey>,
        mut act: impl FnMut(&mut Group, &mut BindingContext<'_>),
    ) {
        let entry = process.and_then(|key| self.processes.get(key));
        let all = self.groups.iter_mut().zip(self.spec.properties()).zip(&self.offloads);
        for ((group, property), offload) in all {
            if self.settings.covers(property) {
                let mut context = BindingContext {
                    pid: 0,
                    process: entry.map_or(&NO_PROCESS, |entry| &entry.process),
                    is_concurrent: false,
                    lasting: &[],
                    property,
                    offload,
                    settings: &self.settings,
                    is_late: false,
                    certainty: StartCertainty::Seen,
                    snapshot: &[],
                    monitors: &mut self.monitors,
                };
                act(group, &mut context);
            }
        }
    }

    /// Starts the monitors that an exec calls for. A new upper monitor gets a snapshot of the process's
    /// lower monitors.
    pub(super) fn enter_after_exec(&mut self, key: ProcessKey) {
        let may_be_new = |property: &Property| {
            property.layer() > 0 && property.is_selective() && !Group::has_monitors(property)
        };
        if self.layers > 1 && self.spec.properties().iter().any(may_be_new) {
            self.each_binding_deferred(key, |binding, context, _| {
                binding.publish_snapshot(context)
            });
            self.snapshot = std::mem::take(&mut self.monitors.updates);
        }
        self.each_binding(key, |binding, context, group| binding.enter(context, group, true));
        self.snapshot.clear();
    }

    #[inline]
    pub(super) fn deliver_updates(&mut self) {
        while !self.monitors.updates.is_empty() {
            self.deliver_pending();
        }
    }

    /// Delivers each queued update at the update's own time. A monitor that orders overlapping calls
    /// publishes late, and the effects must be dated with their cause.
    #[inline(never)]
    fn deliver_pending(&mut self) {
        let now = self.monitors.now;
        for update in std::mem::take(&mut self.monitors.updates) {
            self.monitors.now = update.time();
            self.deliver_update(update);
        }
        self.monitors.now = now;
    }

    /// Gives `update` to the upper monitors that read it. Hierarchies run only in an analyser that has a
    /// single scope.
    #[cold]
    fn deliver_update(&mut self, mut update: Update) {
        let key = update.pid.map(ProcessKey::of);
        // After an exec in a gap, the name that a monitor knows may be an old one.
        if let (UpdateKind::Report(event, _), Some(entry)) =
            (&mut update.kind, key.and_then(|key| self.processes.get(key)))
            && let name @ Value::Unknown(_) = entry.process.get("name")
        {
            event.set("name", name);
        }
        let reads_verdicts =
            |context: &BindingContext<'_>| context.property.reads_verdicts(&update.property);
        self.each_property(key, |group, context| {
            if reads_verdicts(context) && Group::has_monitors(context.property) {
                group.take_update(context, &update);
            }
        });
        let Some(key) = key else { return };
        self.each_binding_deferred(key, |binding, context, _| {
            if let (&mut Binding::Whole(id), true) = (binding, reads_verdicts(context)) {
                context.monitors.with(id, |monitor| {
                    update.deliver_to(monitor, context.property, context.process)
                });
            }
        });
    }
}

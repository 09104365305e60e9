//! The binding of one process to one property, which says which monitors get the process's events.

use super::Subject;
use super::context::{BindingContext, hides_an_end};
use super::group::Group;
use super::monitors::{MonitorId, Monitors};
use super::parts::PartMonitors;
use super::publisher::StartCertainty;
use super::subject::Part;
use crate::event::{Event, Gap, Kind, Missing};
use crate::language::syntax::ast::Unit;
use crate::protocol::Messages;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;
use crate::spec::offload::{Handover, SlotState};

/// The kinds of event that the probes step an inline property on.
pub(super) const STEPPED: [Kind; 4] = [Kind::Fork, Kind::Exec, Kind::Send, Kind::Recv];

/// Which monitors of one property get the events of one process.
#[derive(Default)]
pub(super) enum Binding {
    /// The property does not apply.
    #[default]
    Out,
    /// It is unknown whether the property applies, for this reason. The doubt has been reported.
    Doubtful(Missing),
    /// The monitor of this process, or of its tree.
    Whole(MonitorId),
    /// The process's monitor, which waits in the state after `init` while the probes run the property.
    Inline(MonitorId),
    /// A monitor for each thread or connection.
    Parts(Box<PartMonitors>),
    /// The process's events go to the property's [`Group`].
    Grouped,
}

impl Binding {
    /// The binding of a new child. The child joins its parent's tree, if the parent is in a tree.
    pub(super) fn inherited(&self, property: &Property, monitors: &mut Monitors) -> Self {
        match *self {
            Self::Whole(id) if property.unit() == Unit::Tree => {
                monitors.join(id);
                Self::Whole(id)
            }
            Self::Doubtful(cause) if property.unit() == Unit::Tree => Self::Doubtful(cause),
            _ => Self::Out,
        }
    }

    /// Starts monitoring if the property selects the process, which has just begun or changed its
    /// program.
    ///
    /// `may_split` lets a descendant that matches `with` leave its tree for one of its own.
    pub(super) fn enter(
        &mut self,
        context: &mut BindingContext<'_>,
        group: &mut Group,
        may_split: bool,
    ) {
        if !context.settings.covers(context.property) {
            return;
        }
        let splits = |id, context: &mut BindingContext<'_>| {
            may_split
                && context.property.unit() == Unit::Tree
                && context.property.is_selective()
                && context.monitors.subject(id).pid != Some(context.pid)
        };
        match (context.property.selects(context.process), &*self) {
            (Err(cause), _) if Group::has_monitors(context.property) => {
                let mut gap = Gap::new(cause);
                (gap.lasting, context.certainty) = (true, StartCertainty::Unsure(cause));
                group.enter(context);
                group.gap(context, &gap);
                *self = Self::Doubtful(cause);
            }
            (Err(cause), _) => self.doubt(context, cause),
            (Ok(true), Self::Out) if Group::has_monitors(context.property) => {
                group.enter(context);
                *self = Self::Grouped;
            }
            (Ok(true), &Self::Whole(id)) if splits(id, context) => {
                context.monitors.leave(id, None);
                *self = Self::Whole(context.start_with_snapshot());
            }
            (Ok(true), Self::Out) if context.offload.slot.is_some() => {
                *self = Self::Inline(context.start(None, &[]))
            }
            (Ok(true), Self::Out)
                if matches!(context.property.unit(), Unit::Process | Unit::Tree) =>
            {
                *self = Self::Whole(context.start_with_snapshot())
            }
            (Ok(true), Self::Out) => *self = Self::Parts(PartMonitors::new(context).into()),
            (Ok(false), Self::Doubtful(_)) if context.property.unit() != Unit::Tree => {
                *self = Self::Out
            }
            _ => {}
        }
    }

    /// Gives up on the process, because it is unknown which monitor, if any, its events belong to.
    pub(super) fn doubt(&mut self, context: &mut BindingContext<'_>, cause: Missing) {
        if !context.settings.covers(context.property) {
            return;
        }
        let ids = self.ids();
        context.mark_uncounted(cause);
        for &id in &ids {
            context.monitors.doubt_end(id, cause);
            context.monitors.with(id, |monitor| _ = monitor.abandon(cause));
        }
        if ids.is_empty() && !matches!(self, Self::Doubtful(_)) {
            context.give_up(Subject::new(context.pid, context.process, None), cause);
        }
        self.leave(context.monitors, None);
        *self = Self::Doubtful(cause);
    }

    #[inline]
    pub(super) fn observe(
        &mut self,
        context: &mut BindingContext<'_>,
        group: &mut Group,
        event: &Event,
        kind: Option<Kind>,
        messages: &Messages,
    ) {
        match self {
            Self::Out | Self::Doubtful(_) => {}
            Self::Inline(_) if kind != Some(Kind::Init) => {}
            Self::Whole(id) | Self::Inline(id) => {
                context.monitors.observe(*id, context.process, event, messages)
            }
            Self::Parts(parts) => parts.observe(context, event, kind, messages),
            Self::Grouped => group.observe(context, event, messages),
        }
    }

    /// Resumes an inline property's monitor in the probes' state, if the probes have handed it over.
    pub(super) fn take_over(&mut self, context: &mut BindingContext<'_>, handover: Handover) {
        let (&mut Self::Inline(id), Some(slot)) = (&mut *self, &context.offload.slot) else {
            return;
        };
        let SlotState { resume_from: Some(state), has_gap, .. } = handover.slots[slot.index] else {
            return;
        };
        let mut loss = Gap::new(Missing::Events);
        loss.kinds = Some(STEPPED.to_vec());
        context.monitors.with(id, |monitor| {
            // The monitor is already in state 0, and must keep any doubt about how the process began.
            if state != 0 {
                slot.automaton.resume(monitor, state);
            }
            for gap in context.lasting.iter().chain(has_gap.then_some(&loss)) {
                monitor.gap(gap);
            }
        });
        *self = Self::Whole(id);
    }

    /// Adds a gap after the `init` of an attached process, whose events up to the attach were not seen.
    pub(super) fn after_attach(
        &mut self,
        context: &mut BindingContext<'_>,
        group: &mut Group,
        init: &Event,
    ) {
        if !context.property.names(Kind::Init) {
            return;
        }
        let mut gap = Gap::new(Missing::Beginning);
        let between =
            Kind::ALL.iter().copied().filter(|kind| !matches!(kind, Kind::Init | Kind::Exit));
        (gap.time, gap.kinds) = (init.time(), Some(between.collect()));
        for id in self.ids() {
            context.monitors.with(id, |monitor| _ = monitor.gap(&gap));
        }
        if matches!(self, Self::Grouped) {
            group.gap(context, &gap);
        }
    }

    /// Called after an `exec` is delivered. Ends the binding if `with` no longer selects the process,
    /// and otherwise updates the monitors' subjects.
    pub(super) fn after_exec(&mut self, context: &mut BindingContext<'_>, exec: &Event) {
        if context.property.unit() == Unit::Tree {
            return;
        }
        if context.property.selects(context.process) == Ok(false) {
            return self.leave(context.monitors, Some(exec));
        }
        if let Self::Parts(parts) = self {
            parts.after_exec(context, exec);
        }
        for id in self.ids() {
            context.monitors.subject(id).name =
                Subject::new(context.pid, context.process, None).name;
        }
    }

    pub(super) fn start_thread(&mut self, context: &mut BindingContext<'_>, tid: u32) {
        if let (Self::Parts(parts), Unit::Thread) = (self, context.property.unit()) {
            parts.start_thread(context, tid);
        }
    }

    pub(super) fn end_thread(
        &mut self,
        context: &mut BindingContext<'_>,
        group: &mut Group,
        tid: u32,
        time: u64,
    ) {
        let pid = context.pid;
        let end = |monitor: &mut Monitor| monitor.end_thread(pid, tid, time);
        match (self, context.property.unit()) {
            (Self::Parts(parts), Unit::Thread) => parts.end_thread(context, tid, time),
            (&mut Self::Whole(id), _) => context.monitors.with(id, end),
            (Self::Grouped, Unit::Run) => group.each(context.monitors, end),
            _ => {}
        }
    }

    pub(super) fn gap(&mut self, context: &mut BindingContext<'_>, group: &mut Group, gap: &Gap) {
        if context.property.is_published() && hides_an_end(gap, context.property.unit()) {
            self.ids().into_iter().for_each(|id| context.monitors.doubt_end(id, gap.cause));
        }
        match (&mut *self, context.property.unit()) {
            (Self::Grouped, _) => group.gap(context, gap),
            (Self::Parts(_), Unit::Thread) if gap.cause == Missing::Threads => {
                self.doubt(context, gap.cause)
            }
            // A member's loss appears in its own trace, but another member's events can arrive first.
            (&mut Self::Whole(id), _)
                if gap.cause == Missing::Nearby && context.monitors.is_shared(id) =>
            {
                context.monitors.with(id, |monitor| _ = monitor.gap(gap));
            }
            _ if gap.cause == Missing::Nearby => {}
            (Self::Out | Self::Doubtful(_), _) => {}
            // The process has ended in a state that is not known.
            (Self::Inline(id), _) if gap.hides(Kind::Exit) => {
                let mut gap = gap.clone();
                gap.kinds = None;
                context.monitors.with(*id, |monitor| _ = monitor.gap(&gap));
            }
            // The probes step an inline property even on an event that does not fit in the ring.
            (Self::Inline(_), _) if gap.cause == Missing::Events => {}
            (Self::Whole(id) | Self::Inline(id), unit) => {
                // After a lost fork the tree has a member whose events never reach it.
                let mut gap = gap.clone();
                if unit == Unit::Tree && gap.hides(Kind::Fork) {
                    (gap.kinds, gap.lasting) = (None, true);
                }
                context.monitors.with(*id, |monitor| _ = monitor.gap(&gap));
            }
            (Self::Parts(parts), _) => parts.gap(context, gap),
        }
    }

    /// Publishes the current state of the process's monitors, for an upper monitor that is starting.
    pub(super) fn publish_snapshot(&self, context: &mut BindingContext<'_>) {
        self.ids()
            .into_iter()
            .for_each(|id| context.monitors.publish_snapshot(id, context.property));
        let uncounted = match self {
            &Self::Doubtful(cause) if !Group::has_monitors(context.property) => Some(cause),
            Self::Parts(parts) => parts.uncounted,
            _ => None,
        };
        if let Some(cause) = uncounted {
            context.mark_uncounted(cause);
        }
    }

    /// Stops the process's monitors where they are, because the property no longer watches the process.
    pub(super) fn withdraw(&mut self, monitors: &mut Monitors) {
        for id in self.ids() {
            monitors.with(id, |monitor| _ = monitor.stop());
        }
        self.leave(monitors, None);
    }

    /// Takes the process out of its monitors, because it has ended or no longer matches `with`.
    pub(super) fn leave(&mut self, monitors: &mut Monitors, last: Option<&Event>) {
        for id in self.ids() {
            monitors.leave(id, last);
        }
        *self = Self::Out;
    }

    /// Whether the process's next event can go to a monitor that is still running.
    pub(super) fn takes_events(&self, monitors: &Monitors) -> bool {
        match *self {
            Self::Out | Self::Doubtful(_) => false,
            Self::Whole(id) | Self::Inline(id) => monitors.monitor(id).is_running(),
            Self::Parts(_) | Self::Grouped => true,
        }
    }

    /// The monitors, other than those of keys, that get the messages of the connection `conn`.
    pub(super) fn subscribers_of(
        &self,
        conn: u64,
        property: &Property,
        group: &Group,
    ) -> Vec<MonitorId> {
        match (self, property.unit()) {
            (Self::Grouped, _) => Vec::from_iter(group.run_monitor()),
            (Self::Parts(parts), Unit::Conn) => Vec::from_iter(parts.monitor_of(Part::Conn(conn))),
            _ => self.ids(),
        }
    }

    pub(super) fn ids(&self) -> Vec<MonitorId> {
        match self {
            Self::Out | Self::Doubtful(_) | Self::Grouped => Vec::new(),
            Self::Whole(id) | Self::Inline(id) => vec![*id],
            Self::Parts(parts) => parts.ids(),
        }
    }
}

//! The monitors that span processes: the monitor of a whole run, or one for each key of a property.

use foldhash::HashMap;

use super::Subject;
use super::context::BindingContext;
use super::earlier::EarlierGaps;
use super::key::{Key, KeyedEvent};
use super::memory::{MONITOR_SIZE, weight};
use super::monitors::{MonitorId, Monitors};
use super::publisher::StartCertainty;
use super::repeated::RepeatedGaps;
use super::subject::Grouping;
use super::update::{Update, UpdateKind};
use crate::event::{Event, Gap, Kind, Missing};
use crate::language::syntax::ast::Unit;
use crate::protocol::Messages;
use crate::runtime::evaluation::Doubt;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

/// What a key is taken to cost against the memory limit, beside its monitor.
const KEY_SIZE: usize = 2 << 10;

/// The monitors of one `per run` or `per key` property.
#[derive(Default)]
pub(super) struct Group {
    monitors: HashMap<Grouping, MonitorId>,
    /// What a monitor that starts later has missed.
    gaps: EarlierGaps,
    repeated: RepeatedGaps<MonitorId>,
    /// The earliest doubt of any lower monitor.
    doubt: Option<Doubt>,
    /// The lower properties that may have unpublished monitors, and since when.
    uncounted: Vec<(Property, Doubt)>,
    /// Why there are keys that no monitor follows, which has been reported.
    unfollowed: Option<Missing>,
    is_late: bool,
    /// Whether new keys are refused, because all monitors together have outgrown their memory limit.
    is_closed: bool,
    /// The estimated size of the keys and their monitors, in bytes.
    weight: usize,
    /// How many events have come since `weight` was last measured.
    unweighed: usize,
}

impl Group {
    /// Adds a process that the property selects.
    pub(super) fn enter(&mut self, context: &mut BindingContext<'_>) {
        if context.is_late && !std::mem::replace(&mut self.is_late, true) {
            let from_attach = context.settings.from_attach;
            self.each(context.monitors, |monitor| _ = monitor.join_late(from_attach));
        }
        for gap in context.lasting {
            if !self.gaps.contains(gap) {
                self.gap(context, gap);
            }
        }
        if context.property.unit() == Unit::Run {
            self.monitor_for(context, Grouping::Run);
        } else if context.settings.rule_out(context.property) {
            self.give_up(context, Missing::Kind);
        }
    }

    /// Takes an event, and the `messages` in it, each of which can have another key.
    pub(super) fn observe(
        &mut self,
        context: &mut BindingContext<'_>,
        event: &Event,
        messages: &Messages,
    ) {
        let (process, property) = (context.process, context.property);
        if property.unit() == Unit::Run {
            let id = self.monitor_for(context, Grouping::Run);
            return context.monitors.observe(id, process, event, messages);
        }
        messages.with_carrier(event, property.subscription(), |event, doubt| {
            if let Some(keyed) = KeyedEvent::new(property, process, event, doubt) {
                self.deliver(context, &keyed);
            }
        });
    }

    /// The monitor of the whole run, if the property has one.
    pub(super) fn run_monitor(&self) -> Option<MonitorId> {
        self.monitors.get(&Grouping::Run).copied()
    }

    /// Takes an update from a lower monitor.
    pub(super) fn take_update(&mut self, context: &mut BindingContext<'_>, update: &Update) {
        match update.kind {
            UpdateKind::Report(..) => {}
            UpdateKind::Doubt(_, doubt) => self.take_lower_doubt(context, doubt),
            UpdateKind::Uncounted(doubt) => self.mark_uncounted(context, &update.property, doubt),
        }
        if let Some((event, doubt)) = update.report(context.property) {
            self.take_notice(context, event, doubt);
        }
    }

    fn take_notice(
        &mut self,
        context: &mut BindingContext<'_>,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        let process = context.process;
        if context.property.unit() == Unit::Run {
            let id = self.monitor_for(context, Grouping::Run);
            return context.monitors.with(id, |monitor| monitor.take_notice(process, event, doubt));
        }
        if let Some(keyed) = KeyedEvent::of_notice(context.property, process, event, doubt) {
            self.deliver(context, &keyed);
        }
    }

    fn deliver(&mut self, context: &mut BindingContext<'_>, keyed: &KeyedEvent<'_>) {
        match &keyed.key {
            Ok(key) => {
                let undated = self.unfollowed.map_or(StartCertainty::Seen, StartCertainty::Undated);
                context.certainty = keyed.unsure.map_or(undated, StartCertainty::Unsure);
                if let Some(id) = self.monitor_of_key(context, key) {
                    self.repeated.touch(id);
                    context.monitors.with(id, |monitor| keyed.deliver(monitor));
                }
            }
            &Err(cause) => {
                self.each(context.monitors, |monitor| keyed.deliver(monitor));
                self.gaps.add(&keyed.as_gap(cause));
                self.give_up(context, cause);
            }
        }
        self.unweighed += 1;
        // Weighing visits every monitor, so this interval keeps its cost per event constant.
        if self.unweighed > self.monitors.len() / 4 + 64 {
            self.weigh(context);
        }
    }

    /// The bytes that the keys take, not counting their monitors.
    pub(super) fn key_weight(&self) -> usize {
        if self.monitors.contains_key(&Grouping::Run) { 0 } else { self.monitors.len() * KEY_SIZE }
    }

    /// Refuses new keys from now on, and so can forget the keys that already have a verdict.
    pub(super) fn close(&mut self, monitors: &mut Monitors) {
        self.is_closed = true;
        let concluded = self.monitors.extract_if(|_, id| !monitors.monitor(*id).is_running());
        let mut concluded: Vec<_> = concluded.map(|(_, id)| id).collect();
        concluded.sort_unstable();
        for id in concluded {
            self.repeated.forget(id);
            monitors.doubt_end(id, Missing::TotalMemory);
            monitors.leave(id, None);
        }
    }

    /// Gives up the heaviest keys, until the rest are within the memory limit.
    #[cold]
    fn weigh(&mut self, context: &mut BindingContext<'_>) {
        let running = self
            .monitors
            .values()
            .map(|&id| (context.monitors.monitor(id), id))
            .filter(|(monitor, _)| monitor.is_running());
        let mut all: Vec<_> = running.map(|(monitor, id)| (weight(monitor), id)).collect();
        self.weight =
            self.monitors.len() * KEY_SIZE + all.iter().map(|&(size, _)| size).sum::<usize>();
        self.unweighed = 0;
        let limit = context.settings.options.memory_limit;
        if self.weight > limit {
            all.sort_unstable();
        }
        while self.weight > limit
            && let Some((size, id)) = all.pop()
        {
            context.monitors.with(id, |monitor| _ = monitor.abandon(Missing::Memory));
            self.weight -= size;
        }
    }

    pub(super) fn gap(&mut self, context: &mut BindingContext<'_>, gap: &Gap) {
        let key = Key::of_gap(context.property, gap);
        let is_of_one_key = key.is_some();
        if let Some(&id) = key.and_then(|key| self.monitors.get(&Grouping::Key(key))) {
            return context.monitors.with(id, |monitor| _ = monitor.gap(gap));
        }
        if !is_of_one_key {
            match self.repeated.recipients(gap).filter(|_| context.property.unit() == Unit::Key) {
                Some(mut active) => {
                    let overdue = context.monitors.overdue(context.property.layer(), gap.time);
                    active.extend(overdue.into_iter().filter(|&id| {
                        let grouping = context.monitors.subject(id).grouping.as_deref();
                        grouping.and_then(|own| self.monitors.get(own)) == Some(&id)
                    }));
                    for id in active {
                        context.monitors.with(id, |monitor| _ = monitor.gap(gap));
                    }
                }
                None => self.each(context.monitors, |monitor| _ = monitor.gap(gap)),
            }
        }
        self.gaps.add(gap);
        let is_seen = |&kind: &Kind| gap.hides(kind) && context.property.sees(kind);
        if context.property.unit() == Unit::Key
            && (gap.kinds.is_none() || Kind::ALL.iter().any(is_seen))
        {
            self.give_up(context, gap.cause);
        }
    }

    /// Tells the monitors that a lower monitor lacks evidence, and so may already have a verdict.
    fn take_lower_doubt(&mut self, context: &mut BindingContext<'_>, doubt: Doubt) {
        if self.doubt.is_none_or(|known| doubt.time < known.time) {
            self.doubt = Some(doubt);
            self.each(context.monitors, |monitor| monitor.take_lower_doubt(doubt));
            // The unseen verdict could have started the monitor of a new key.
            if context.property.unit() == Unit::Key {
                context.monitors.mark_uncounted(context.property, None, doubt.cause);
            }
        }
    }

    /// Tells the monitors that the lower `property` may have monitors that were never published.
    fn mark_uncounted(
        &mut self,
        context: &mut BindingContext<'_>,
        property: &Property,
        doubt: Doubt,
    ) {
        if self.uncounted.iter().all(|(known, since)| known != property || doubt.time < since.time)
        {
            self.uncounted.retain(|(known, _)| known != property);
            self.uncounted.push((property.clone(), doubt));
            self.each(context.monitors, |monitor| monitor.mark_uncounted(&property.0, doubt));
            if context.property.unit() == Unit::Key {
                self.give_up(context, doubt.cause);
            }
        }
    }

    pub(super) fn each(&self, monitors: &mut Monitors, act: impl Fn(&mut Monitor)) {
        self.monitors.values().for_each(|&id| monitors.with(id, &act));
    }

    /// Ends the traces once every process has ended. `last` is the last exit, unless that was lost.
    pub(super) fn finish(&mut self, monitors: &mut Monitors, last: Option<&Event>) {
        let mut all: Vec<_> = self.monitors.drain().collect();
        all.sort_unstable();
        for (_, id) in all {
            if last.is_none() {
                monitors.doubt_end(id, Missing::Events);
            }
            monitors.leave(id, last);
        }
    }

    pub(super) fn has_monitors(property: &Property) -> bool {
        matches!(property.unit(), Unit::Run | Unit::Key)
    }

    /// Gives one inconclusive verdict for the keys that no monitor follows.
    fn give_up(&mut self, context: &mut BindingContext<'_>, cause: Missing) {
        if self.unfollowed.replace(cause).is_none() {
            context.give_up(Subject::spanning(Grouping::OtherKeys), cause);
        }
    }

    fn monitor_of_key(&mut self, context: &mut BindingContext<'_>, key: &Key) -> Option<MonitorId> {
        let grouping = Grouping::Key(key.clone());
        if let Some(&id) = self.monitors.get(&grouping) {
            return Some(id);
        }
        if self.is_closed {
            self.give_up(context, Missing::TotalMemory);
            return None;
        }
        if self.weight + KEY_SIZE + MONITOR_SIZE > context.settings.options.memory_limit {
            // There is no room to remember this key, so any key that gets a monitor later may be the
            // same.
            self.gaps.add(&Gap::new(Missing::Memory));
            self.give_up(context, Missing::Memory);
            return None;
        }
        let conceals = context.settings.redaction.is_some() && context.property.key_may_reveal();
        let shown = Grouping::Key(if conceals { Key::Redacted } else { key.clone() });
        let id = self.start(context, shown);
        self.monitors.insert(grouping, id);
        self.weight += KEY_SIZE + MONITOR_SIZE;
        Some(id)
    }

    fn monitor_for(&mut self, context: &mut BindingContext<'_>, grouping: Grouping) -> MonitorId {
        let id = self.monitors.get(&grouping).copied();
        id.unwrap_or_else(|| {
            let id = self.start(context, grouping.clone());
            *self.monitors.entry(grouping).or_insert(id)
        })
    }

    fn start(&self, context: &mut BindingContext<'_>, grouping: Grouping) -> MonitorId {
        let is_late = std::mem::replace(&mut context.is_late, self.is_late);
        let id = context.start_on(Subject::spanning(grouping), &self.gaps);
        context.is_late = is_late;
        context.monitors.with(id, |monitor| {
            self.doubt.into_iter().for_each(|doubt| monitor.take_lower_doubt(doubt));
            for (property, doubt) in &self.uncounted {
                monitor.mark_uncounted(&property.0, *doubt);
            }
        });
        id
    }
}

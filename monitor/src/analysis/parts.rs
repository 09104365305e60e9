//! The monitors of one process's threads or connections.

use foldhash::HashMap;

use super::Subject;
use super::context::BindingContext;
use super::earlier::EarlierGaps;
use super::monitors::MonitorId;
use super::publisher::StartCertainty;
use super::repeated::RepeatedGaps;
use super::subject::Part;
use crate::event::{Event, Field, Gap, Kind, Missing, Value};
use crate::language::syntax::ast::Unit;
use crate::protocol::Messages;

/// The monitors of one `per thread` or `per conn` property in one process.
#[derive(Default)]
pub(super) struct PartMonitors {
    monitors: HashMap<Part, MonitorId>,
    /// Why parts may have come and gone within a gap, which has been reported.
    pub(super) uncounted: Option<Missing>,
    /// The gaps that a part may have been hit by before it is first seen.
    gaps: EarlierGaps,
    is_late: bool,
    /// Parts without a monitor that are known to be younger than the attach. Each has the `gap_count` at
    /// its start, or `None` if it has had a gap of its own.
    young: HashMap<Part, Option<u64>>,
    /// How many gaps have concerned all parts.
    gap_count: u64,
    repeated: RepeatedGaps<MonitorId>,
    /// Whether the parts are threads whose property reads streams, which all the threads share.
    share_streams: bool,
}

impl PartMonitors {
    pub(super) fn new(context: &BindingContext<'_>) -> Self {
        let needs = context.property.needs();
        let share_streams =
            context.property.unit() == Unit::Thread && (needs.streams() || needs.messages());
        Self { is_late: context.is_late, share_streams, ..Self::default() }
    }

    /// The monitors, in the order of their parts.
    pub(super) fn ids(&self) -> Vec<MonitorId> {
        let mut all: Vec<_> = self.monitors.iter().collect();
        all.sort_unstable_by_key(|&(part, _)| part);
        all.into_iter().map(|(_, &id)| id).collect()
    }

    pub(super) fn monitor_of(&self, part: Part) -> Option<MonitorId> {
        self.monitors.get(&part).copied()
    }

    /// Gives `event` to its part's monitor. `kind` is the event's kind, or `None` if a declaration hides
    /// it.
    pub(super) fn observe(
        &mut self,
        context: &mut BindingContext<'_>,
        event: &Event,
        kind: Option<Kind>,
        messages: &Messages,
    ) {
        let Some(part) = self.part_of(context, event, kind) else {
            if kind == Some(Kind::Exit) {
                self.observe_held_back(context, messages);
            }
            return;
        };
        if let Some(id) = self.monitor_for(context, part, event, kind) {
            if self.share_streams && context.property.needs().streams() {
                for &other in self.monitors.values().filter(|&&other| other != id) {
                    context.monitors.with(other, |monitor| monitor.overhear(event));
                }
            }
            self.repeated.touch(id);
            context.monitors.observe(id, context.process, event, messages);
        }
        if kind == Some(Kind::Close) && matches!(part, Part::Conn(_)) {
            self.close(context, part, event);
        }
    }

    /// Gives each of the `messages` that an exit has released to its connection's monitor.
    #[cold]
    fn observe_held_back(&mut self, context: &mut BindingContext<'_>, messages: &Messages) {
        messages.each(context.property.subscription(), |message, doubt| {
            if let Some(part) = self.part_of(context, message, None)
                && let Some(id) = self.monitor_for(context, part, message, None)
            {
                context.monitors.with(id, |own| own.step(context.process, message, doubt));
            }
        });
    }

    /// Ends a connection's monitor if `close` is of the connection's last descriptor.
    fn close(&mut self, context: &mut BindingContext<'_>, part: Part, close: &Event) {
        match close.field(Field::Duplicate) {
            Value::None | Value::Bool(false) => {
                self.young.remove(&part);
                if let Part::Conn(conn) = part {
                    self.gaps.forget(conn);
                }
                if let Some(id) = self.monitors.remove(&part) {
                    self.repeated.forget(id);
                    context.monitors.leave(id, Some(close));
                }
            }
            Value::Unknown(cause) => {
                if let Some(&id) = self.monitors.get(&part) {
                    context.monitors.doubt_end(id, cause);
                }
            }
            _ => {}
        }
    }

    /// Ends the monitors of all threads but the one that called exec, as the kernel ends those threads.
    pub(super) fn after_exec(&mut self, context: &mut BindingContext<'_>, exec: &Event) {
        let is_gone = |part: &Part, _: &mut MonitorId| matches!(*part, Part::Thread(tid) if tid != exec.tid());
        self.monitors
            .extract_if(is_gone)
            .for_each(|(_, id)| context.monitors.leave(id, Some(exec)));
    }

    /// Enters a new thread, which earlier gaps and the attach do not affect.
    pub(super) fn start_thread(&mut self, context: &mut BindingContext<'_>, tid: u32) {
        if context.property.has_thread_type() {
            self.young.insert(Part::Thread(tid), Some(self.gap_count));
            return;
        }
        // Earlier gaps do matter to shared streams, whose earlier bytes this monitor has not seen.
        let id = context
            .start(Some(Part::Thread(tid)), if self.share_streams { &self.gaps[..] } else { &[] });
        context.monitors.with(id, |_| {});
        // An earlier thread with its id has ended unseen.
        if let Some(earlier) = self.monitors.insert(Part::Thread(tid), id) {
            context.monitors.leave(earlier, None);
        }
    }

    pub(super) fn end_thread(&mut self, context: &mut BindingContext<'_>, tid: u32, time: u64) {
        let part = Part::Thread(tid);
        if context.property.has_thread_type() && !self.monitors.contains_key(&part) {
            self.young.remove(&part);
            return;
        }
        // A thread that did nothing still has a verdict.
        let id = self.monitors.remove(&part).unwrap_or_else(|| self.start(context, part));
        context.monitors.with(id, |monitor| _ = monitor.advance(time));
        context.monitors.leave(id, None);
    }

    pub(super) fn gap(&mut self, context: &mut BindingContext<'_>, gap: &Gap) {
        let is_seen = Kind::ALL.iter().any(|&kind| gap.hides(kind) && context.property.sees(kind));
        if let (Some(conn), Unit::Conn) = (gap.conn, context.property.unit()) {
            return self.gap_in(context, Part::Conn(conn), gap, is_seen);
        }
        let has_type = context.property.has_thread_type();
        let may_miss = context.property.unit() == Unit::Conn || has_type;
        if is_seen && may_miss && self.uncounted.replace(gap.cause).is_none() {
            context.give_up(Subject::new(context.pid, context.process, None), gap.cause);
        }
        // Only a connection's monitor gets all its events through `observe`.
        let is_tracked = context.property.unit() == Unit::Conn
            && !context.property.0.definition.reads_verdicts();
        let recipients: Vec<_> = match is_tracked.then(|| self.repeated.recipients(gap)).flatten() {
            Some(mut active) => {
                let overdue = context.monitors.overdue(context.property.layer(), gap.time);
                active.extend(overdue.into_iter().filter(|&id| {
                    let conn = context.monitors.subject(id).conn();
                    conn.and_then(|conn| self.monitor_of(Part::Conn(conn))) == Some(id)
                }));
                active.into_iter().collect()
            }
            None => self.monitors.values().copied().collect(),
        };
        for id in recipients {
            context.monitors.with(id, |monitor| _ = monitor.gap(gap));
        }
        self.gap_count += 1;
        // A thread may have taken its type in the gap, so all that it has done since is missed too.
        let mut gap = gap.clone();
        if has_type && is_seen {
            (gap.kinds, gap.conn) = (None, None);
        }
        self.gaps.add(&gap);
    }

    /// Takes a gap in one connection, which does not affect the monitors of the other connections.
    fn gap_in(&mut self, context: &mut BindingContext<'_>, part: Part, gap: &Gap, is_seen: bool) {
        if let Some(&id) = self.monitors.get(&part) {
            return context.monitors.with(id, |monitor| _ = monitor.gap(gap));
        }
        self.young.entry(part).and_modify(|since| *since = None);
        if self.gaps.add(gap) && is_seen {
            context.give_up(Subject::new(context.pid, context.process, Some(part)), gap.cause);
        }
    }

    /// Treats `event` as a gap, because it is unknown which monitor the event belongs to.
    fn miss(&mut self, context: &mut BindingContext<'_>, event: &Event, cause: Missing) {
        let mut gap = Gap::new(cause);
        gap.kinds = event.kind().map(|kind| vec![kind]);
        self.gap(context, &gap);
    }

    fn part_of(
        &mut self,
        context: &mut BindingContext<'_>,
        event: &Event,
        kind: Option<Kind>,
    ) -> Option<Part> {
        if context.property.unit() == Unit::Thread {
            return Some(Part::Thread(event.tid()));
        }
        match event.field(Field::Conn) {
            _ if kind.is_some_and(|kind| !kind.has_conn()) => None,
            Value::Unknown(cause) => {
                if kind == Some(Kind::Close) && context.property.is_published() {
                    self.ids().into_iter().for_each(|id| context.monitors.doubt_end(id, cause));
                }
                if context.property.may_see(context.process, event) {
                    self.miss(context, event, cause);
                }
                None
            }
            // A trace written by hand may have only descriptors, but a failure's may be a bad one.
            Value::None if kind != Some(Kind::Fail) => {
                event.field(Field::Fd).as_int().map(Part::Conn)
            }
            conn => conn.as_int().map(Part::Conn),
        }
    }

    fn monitor_for(
        &mut self,
        context: &mut BindingContext<'_>,
        part: Part,
        event: &Event,
        kind: Option<Kind>,
    ) -> Option<MonitorId> {
        if let Some(&id) = self.monitors.get(&part) {
            return Some(id);
        }
        if matches!(part, Part::Conn(_)) {
            if (self.is_late || !self.gaps.is_empty()) && opens_connection(event, kind) {
                self.young.insert(part, Some(self.gap_count));
            }
            if !context.property.may_see(context.process, event) {
                return None;
            }
            if context.property.is_published()
                && let Some(cause) = context.property.doubts_seeing(context.process, event)
            {
                context.certainty = StartCertainty::Unsure(cause);
            }
        }
        match context.property.gives_type(context.process, event) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(cause) => {
                self.miss(context, event, cause);
                return None;
            }
        }
        let id = self.start(context, part);
        self.monitors.insert(part, id);
        Some(id)
    }

    fn start(&mut self, context: &mut BindingContext<'_>, part: Part) -> MonitorId {
        let is_whole = self.young.remove(&part).map(|since| since == Some(self.gap_count));
        context.is_late = self.is_late && is_whole.is_none();
        if let (StartCertainty::Seen, Some(cause), None | Some(false)) =
            (context.certainty, self.uncounted, is_whole)
        {
            context.certainty = StartCertainty::Undated(cause);
        }
        context.start(Some(part), if is_whole == Some(true) { &[] } else { &self.gaps })
    }
}

/// Whether nothing can have moved on its connection before `event`. A datagram can precede a connect.
fn opens_connection(event: &Event, kind: Option<Kind>) -> bool {
    match kind {
        Some(Kind::Accept) => true,
        // The ends of a named pipe share a connection, so one may be older.
        Some(Kind::Open) => event.get("via") != "pipe".into(),
        Some(Kind::Connect) => event.get("via") == "tcp".into(),
        _ => false,
    }
}

//! The monitors of one process's threads or connections.

use foldhash::HashMap;
use monitor::routing::Standing;
use monitor::{Event, Gap, Kind, Missing, Unit, Value};

use super::earlier::Earlier;
use super::herald::Birth;
use super::pair::Pair;
use super::subject::{Part, Subject};
use super::watch::WatchId;

#[derive(Default)]
pub(super) struct Parts {
    monitors: HashMap<Part, WatchId>,
    /// Why parts may have come and gone within a gap, which has been reported.
    pub(super) uncounted: Option<Missing>,
    /// What a part that is met later may have lost already.
    gaps: Earlier,
    is_late: bool,
    /// Parts without a monitor that are known to be younger than the attach, and whether
    /// they are younger than every gap too.
    newborn: HashMap<Part, bool>,
    /// Whether they are threads that look into streams, which any of them can write to.
    share_streams: bool,
}

impl Parts {
    pub(super) fn new(pair: &Pair<'_>) -> Self {
        let needs = pair.property.needs();
        let share_streams =
            pair.property.unit() == Unit::Thread && (needs.streams() || needs.messages());
        Self { is_late: pair.is_late, share_streams, ..Self::default() }
    }

    /// Its monitors, in order.
    pub(super) fn ids(&self) -> Vec<WatchId> {
        let mut all: Vec<_> = self.monitors.iter().collect();
        all.sort_unstable_by_key(|&(part, _)| part);
        all.into_iter().map(|(_, &id)| id).collect()
    }

    /// `kind` is the event's, unless a declaration hides it.
    pub(super) fn observe(&mut self, pair: &mut Pair<'_>, event: &Event, kind: Option<Kind>) {
        let Some(part) = self.part_of(pair, event, kind) else { return };
        if let Some(id) = self.monitor_for(pair, part, event, kind) {
            for &other in self
                .monitors
                .values()
                .take_while(|_| self.share_streams)
                .filter(|&&other| other != id)
            {
                pair.watches.with(other, |monitor| monitor.overhear(event));
            }
            pair.watches.with(id, |monitor| _ = monitor.observe_in(pair.process, event));
        }
        if kind == Some(Kind::Close) && matches!(part, Part::Conn(_)) {
            self.close(pair, part, event);
        }
    }

    /// A connection ends with its last descriptor.
    fn close(&mut self, pair: &mut Pair<'_>, part: Part, close: &Event) {
        match close.get("duplicate") {
            Value::None | Value::Bool(false) => {
                self.newborn.remove(&part);
                if let Part::Conn(conn) = part {
                    self.gaps.forget(conn);
                }
                if let Some(id) = self.monitors.remove(&part) {
                    pair.watches.leave(id, Some(close));
                }
            }
            Value::Unknown(cause) => {
                if let Some(&id) = self.monitors.get(&part) {
                    pair.watches.doubt_end(id, cause);
                }
            }
            _ => {}
        }
    }

    /// An exec ends every thread but its own.
    pub(super) fn after_exec(&mut self, pair: &mut Pair<'_>, exec: &Event) {
        let is_gone =
            |part: &Part, _: &mut WatchId| matches!(*part, Part::Thread(tid) if tid != exec.tid());
        self.monitors.extract_if(is_gone).for_each(|(_, id)| pair.watches.leave(id, Some(exec)));
    }

    /// Nothing that came before concerns a new thread.
    pub(super) fn start_thread(&mut self, pair: &mut Pair<'_>, tid: u32) {
        if Standing::of(pair.property).has_thread_type() {
            self.newborn.insert(Part::Thread(tid), true);
            return;
        }
        // It shares the streams, though, whose earlier bytes its monitor has not overheard.
        let id = pair
            .start(Some(Part::Thread(tid)), if self.share_streams { &self.gaps[..] } else { &[] });
        pair.watches.with(id, |_| {});
        // An earlier thread with its id has ended unseen.
        if let Some(earlier) = self.monitors.insert(Part::Thread(tid), id) {
            pair.watches.leave(earlier, None);
        }
    }

    pub(super) fn end_thread(&mut self, pair: &mut Pair<'_>, tid: u32, time: u64) {
        let part = Part::Thread(tid);
        if Standing::of(pair.property).has_thread_type() && !self.monitors.contains_key(&part) {
            self.newborn.remove(&part);
            return;
        }
        // A thread that did nothing still has a verdict.
        let id = self.monitors.remove(&part).unwrap_or_else(|| self.start(pair, part));
        pair.watches.with(id, |monitor| _ = monitor.advance(time));
        pair.watches.leave(id, None);
    }

    pub(super) fn gap(&mut self, pair: &mut Pair<'_>, gap: &Gap) {
        let is_seen = Kind::ALL.iter().any(|&kind| gap.hides(kind) && pair.property.sees(kind));
        if let (Some(conn), Unit::Conn) = (gap.conn, pair.property.unit()) {
            return self.gap_in(pair, Part::Conn(conn), gap, is_seen);
        }
        let has_type = Standing::of(pair.property).has_thread_type();
        let may_miss = pair.property.unit() == Unit::Conn || has_type;
        if is_seen && may_miss && self.uncounted.replace(gap.cause).is_none() {
            pair.give_up(Subject::new(pair.pid, pair.process, None), gap.cause);
        }
        for &id in self.monitors.values() {
            pair.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        self.newborn.values_mut().for_each(|is_whole| *is_whole = false);
        // A thread may have taken its type in the gap, so all that it has done since is missed too.
        let mut gap = gap.clone();
        if has_type && is_seen {
            (gap.kinds, gap.conn) = (None, None);
        }
        self.gaps.add(&gap);
    }

    /// A gap in the events of one connection, which leaves the monitors of the others as they are.
    fn gap_in(&mut self, pair: &mut Pair<'_>, part: Part, gap: &Gap, is_seen: bool) {
        if let Some(&id) = self.monitors.get(&part) {
            return pair.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        self.newborn.entry(part).and_modify(|is_whole| *is_whole = false);
        if self.gaps.add(gap) && is_seen {
            pair.give_up(Subject::new(pair.pid, pair.process, Some(part)), gap.cause);
        }
    }

    /// It cannot be told which monitor `event` is for.
    fn miss(&mut self, pair: &mut Pair<'_>, event: &Event, cause: Missing) {
        let mut gap = Gap::new(cause);
        gap.kinds = event.kind().map(|kind| vec![kind]);
        self.gap(pair, &gap);
    }

    fn part_of(&mut self, pair: &mut Pair<'_>, event: &Event, kind: Option<Kind>) -> Option<Part> {
        if pair.property.unit() == Unit::Thread {
            return Some(Part::Thread(event.tid()));
        }
        match event.get("conn") {
            _ if kind.is_some_and(|kind| !kind.has_conn()) => None,
            Value::Unknown(cause) => {
                if kind == Some(Kind::Close) && Standing::of(pair.property).is_published() {
                    self.ids().into_iter().for_each(|id| pair.watches.doubt_end(id, cause));
                }
                if pair.property.may_see(pair.process, event) {
                    self.miss(pair, event, cause);
                }
                None
            }
            // A trace written by hand may have only descriptors, but a failure's may be a bad one.
            Value::None if kind != Some(Kind::Fail) => event.get("fd").as_int().map(Part::Conn),
            conn => conn.as_int().map(Part::Conn),
        }
    }

    fn monitor_for(
        &mut self,
        pair: &mut Pair<'_>,
        part: Part,
        event: &Event,
        kind: Option<Kind>,
    ) -> Option<WatchId> {
        if let Some(&id) = self.monitors.get(&part) {
            return Some(id);
        }
        if matches!(part, Part::Conn(_)) {
            if (self.is_late || !self.gaps.is_empty()) && is_birth(event, kind) {
                self.newborn.insert(part, true);
            }
            if !pair.property.may_see(pair.process, event) {
                return None;
            }
            let standing = Standing::of(pair.property);
            if standing.is_published()
                && let Some(cause) = standing.doubts_seeing(pair.process, event)
            {
                pair.birth = Birth::Unsure(cause);
            }
        }
        match Standing::of(pair.property).gives_type(pair.process, event) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(cause) => {
                self.miss(pair, event, cause);
                return None;
            }
        }
        let id = self.start(pair, part);
        self.monitors.insert(part, id);
        Some(id)
    }

    fn start(&mut self, pair: &mut Pair<'_>, part: Part) -> WatchId {
        let is_whole = self.newborn.remove(&part);
        pair.is_late = self.is_late && is_whole.is_none();
        if let (Birth::Seen, Some(cause), None | Some(false)) =
            (pair.birth, self.uncounted, is_whole)
        {
            pair.birth = Birth::Undated(cause);
        }
        pair.start(Some(part), if is_whole == Some(true) { &[] } else { &self.gaps })
    }
}

/// Whether nothing can have moved on its connection before `event`. A datagram can precede a connect.
fn is_birth(event: &Event, kind: Option<Kind>) -> bool {
    match kind {
        Some(Kind::Accept) => true,
        // The ends of a named pipe share a connection, so one may be older.
        Some(Kind::Open) => event.get("via") != "pipe".into(),
        Some(Kind::Connect) => event.get("via") == "tcp".into(),
        _ => false,
    }
}

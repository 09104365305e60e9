//! How one process stands to one property: which monitors its events go to.

use foldhash::HashMap;
use monitor::{Event, Gap, Kind, Missing, Process, Property, Unit, Value};

use super::Settings;
use super::watch::{Part, Subject, WatchId, Watches};

#[derive(Default)]
pub(super) enum Seat {
    /// The property does not apply.
    #[default]
    Out,
    /// It is not known whether it applies, which has been reported.
    Doubtful,
    /// The monitor of this process, or of its tree.
    Whole(WatchId),
    /// A monitor for each thread or connection.
    Parts(Box<Parts>),
}

#[derive(Default)]
pub(super) struct Parts {
    /// The key `None` stands for the parts that may have come and gone within a gap.
    monitors: HashMap<Option<Part>, WatchId>,
    /// What a part that is met later may have lost already.
    gaps: Vec<Gap>,
    is_late: bool,
    /// Whether they are threads that look into streams, which any of them can write to.
    share_streams: bool,
}

/// One process and one property.
pub(super) struct Pair<'a> {
    pub(super) pid: u32,
    pub(super) process: &'a Process,
    /// The gaps that go on for the rest of the process's life.
    pub(super) lasting: &'a [Gap],
    pub(super) property: &'a Property,
    pub(super) settings: Settings,
    /// Whether a monitor that starts now has missed the process's beginning.
    pub(super) is_late: bool,
    pub(super) watches: &'a mut Watches,
}

impl Pair<'_> {
    fn start(&mut self, part: Option<Part>, earlier: &[Gap]) -> WatchId {
        let id = self.watches.start(
            self.property,
            self.settings.options,
            Subject::new(self.pid, self.process, part),
        );
        if self.settings.has_only_built_in_kinds && self.property.declared_kind().is_some() {
            self.watches.with(id, |monitor| _ = monitor.abandon(Missing::Kind));
        }
        if self.is_late {
            self.watches.with(id, |monitor| _ = monitor.join_late(self.settings.from_attach));
        }
        for gap in self.lasting.iter().chain(earlier) {
            self.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        id
    }

    /// Gives an inconclusive verdict for what no monitor can follow.
    fn give_up(&mut self, cause: Missing) {
        let id = self.watches.start(
            self.property,
            self.settings.options,
            Subject::new(self.pid, self.process, None),
        );
        self.watches.with(id, |monitor| _ = monitor.abandon(cause));
        self.watches.leave(id, None);
    }
}

impl Seat {
    /// The seat of a new child: in its parent's tree, if that is in one.
    pub(super) fn inherited(&self, property: &Property, watches: &mut Watches) -> Self {
        match *self {
            Self::Whole(id) if property.unit() == Unit::Tree => {
                watches.join(id);
                Self::Whole(id)
            }
            Self::Doubtful if property.unit() == Unit::Tree => Self::Doubtful,
            _ => Self::Out,
        }
    }

    /// Starts monitoring if the process, which has just begun or changed its program, calls for it.
    ///
    /// `may_split` lets a descendant that matches `with` leave its tree for one of its own.
    pub(super) fn enter(&mut self, pair: &mut Pair<'_>, may_split: bool) {
        let splits = |id, pair: &mut Pair<'_>| {
            may_split
                && pair.property.unit() == Unit::Tree
                && pair.property.is_selective()
                && pair.watches.subject(id).pid != Some(pair.pid)
        };
        match (pair.property.selects(pair.process), &*self) {
            (Err(cause), _) => self.doubt(pair, cause),
            (Ok(true), &Self::Whole(id)) if splits(id, pair) => {
                pair.watches.leave(id, None);
                *self = Self::Whole(pair.start(None, &[]));
            }
            (Ok(true), Self::Out) if matches!(pair.property.unit(), Unit::Process | Unit::Tree) => {
                *self = Self::Whole(pair.start(None, &[]))
            }
            (Ok(true), Self::Out) => {
                let share_streams =
                    pair.property.unit() == Unit::Thread && pair.property.reads("stream");
                *self = Self::Parts(
                    Parts { is_late: pair.is_late, share_streams, ..Parts::default() }.into(),
                )
            }
            (Ok(false), Self::Doubtful) if pair.property.unit() != Unit::Tree => *self = Self::Out,
            _ => {}
        }
    }

    /// It can no longer be told which monitor, if any, the process's events belong to.
    pub(super) fn doubt(&mut self, pair: &mut Pair<'_>, cause: Missing) {
        let ids = self.ids();
        for &id in &ids {
            pair.watches.with(id, |monitor| _ = monitor.abandon(cause));
        }
        if ids.is_empty() && !matches!(self, Self::Doubtful) {
            pair.give_up(cause);
        }
        self.leave(pair.watches, None);
        *self = Self::Doubtful;
    }

    #[inline]
    pub(super) fn observe(&mut self, pair: &mut Pair<'_>, event: &Event) {
        let id = match self {
            Self::Out | Self::Doubtful => return,
            Self::Whole(id) => *id,
            Self::Parts(parts) => match parts.monitor_for(pair, event) {
                Some(id) => {
                    for &other in
                        parts.monitors.values().filter(|&&other| parts.share_streams && other != id)
                    {
                        pair.watches.with(other, |monitor| monitor.overhear(event));
                    }
                    id
                }
                None => return,
            },
        };
        pair.watches.with(id, |monitor| _ = monitor.observe_in(pair.process, event));
    }

    /// Follows the delivery of an attached `init`. What really came after it was not seen.
    pub(super) fn after_attach(&mut self, pair: &mut Pair<'_>, init: &Event) {
        if !pair.property.names(Kind::Init) {
            return;
        }
        let mut gap = Gap::new(Missing::Beginning);
        (gap.time, gap.kinds) =
            (init.time(), Some(vec![Kind::Fork, Kind::Exec, Kind::Send, Kind::Recv]));
        for id in self.ids() {
            pair.watches.with(id, |monitor| _ = monitor.gap(&gap));
        }
    }

    /// Follows the delivery of an `exec`.
    pub(super) fn after_exec(&mut self, pair: &mut Pair<'_>, exec: &Event) {
        if pair.property.unit() == Unit::Tree {
            return;
        }
        if pair.property.selects(pair.process) == Ok(false) {
            return self.leave(pair.watches, Some(exec));
        }
        if let Self::Parts(parts) = self {
            let is_gone = |part: &Option<Part>, _: &mut WatchId| matches!(*part, Some(Part::Thread(tid)) if tid != exec.tid());
            parts
                .monitors
                .extract_if(is_gone)
                .for_each(|(_, id)| pair.watches.leave(id, Some(exec)));
        }
        for id in self.ids() {
            pair.watches.subject(id).name = Subject::new(pair.pid, pair.process, None).name;
        }
    }

    pub(super) fn end_thread(&mut self, pair: &mut Pair<'_>, tid: u32, time: u64) {
        if let (Self::Parts(parts), Unit::Thread) = (self, pair.property.unit()) {
            // A thread that did nothing still has a verdict.
            let part = Some(Part::Thread(tid));
            let id = parts.monitors.remove(&part).unwrap_or_else(|| parts.start(pair, part));
            pair.watches.with(id, |monitor| _ = monitor.advance(time));
            pair.watches.leave(id, None);
        }
    }

    pub(super) fn gap(&mut self, pair: &mut Pair<'_>, gap: &Gap) {
        match (&mut *self, pair.property.unit()) {
            (Self::Parts(_), Unit::Thread) if gap.cause == Missing::Threads => {
                self.doubt(pair, gap.cause)
            }
            // One member's gap shows in its own trace, but another's events can get here sooner.
            (&mut Self::Whole(id), _)
                if gap.cause == Missing::Nearby && pair.watches.is_shared(id) =>
            {
                pair.watches.with(id, |monitor| _ = monitor.gap(gap));
            }
            _ if gap.cause == Missing::Nearby => {}
            (Self::Out | Self::Doubtful, _) => {}
            (Self::Whole(id), unit) => {
                // After a lost fork the tree has a member whose events never reach it.
                let mut gap = gap.clone();
                if unit == Unit::Tree && gap.hides(Kind::Fork) {
                    (gap.kinds, gap.lasting) = (None, true);
                }
                pair.watches.with(*id, |monitor| _ = monitor.gap(&gap));
            }
            (Self::Parts(parts), _) => parts.gap(pair, gap),
        }
    }

    /// The property is withdrawn.
    pub(super) fn withdraw(&mut self, watches: &mut Watches) {
        for id in self.ids() {
            watches.with(id, |monitor| _ = monitor.stop());
        }
        self.leave(watches, None);
    }

    /// The process has ended, or no longer matches.
    pub(super) fn leave(&mut self, watches: &mut Watches, last: Option<&Event>) {
        for id in self.ids() {
            watches.leave(id, last);
        }
        *self = Self::Out;
    }

    fn ids(&self) -> Vec<WatchId> {
        match self {
            Self::Out | Self::Doubtful => Vec::new(),
            Self::Whole(id) => vec![*id],
            Self::Parts(parts) => {
                let mut all: Vec<_> = parts.monitors.iter().collect();
                all.sort_unstable_by_key(|&(part, _)| part);
                all.into_iter().map(|(_, &id)| id).collect()
            }
        }
    }
}

impl Parts {
    fn start(&self, pair: &mut Pair<'_>, part: Option<Part>) -> WatchId {
        pair.is_late = self.is_late;
        pair.start(part, &self.gaps)
    }

    fn monitor_for(&mut self, pair: &mut Pair<'_>, event: &Event) -> Option<WatchId> {
        let part = match event.get("conn") {
            _ if pair.property.unit() == Unit::Thread => Part::Thread(event.tid()),
            Value::Unknown(cause) => {
                let mut gap = Gap::new(cause);
                gap.kinds = event.kind().map(|kind| vec![kind]);
                self.gap(pair, &gap);
                return None;
            }
            // A trace written by hand may have only descriptors.
            Value::None => Part::Conn(event.get("fd").as_int()?),
            conn => Part::Conn(conn.as_int()?),
        };
        if let Some(&id) = self.monitors.get(&Some(part)) {
            return Some(id);
        }
        if matches!(part, Part::Conn(_)) && !pair.property.may_see(pair.process, event) {
            return None;
        }
        let id = self.start(pair, Some(part));
        self.monitors.insert(Some(part), id);
        Some(id)
    }

    fn gap(&mut self, pair: &mut Pair<'_>, gap: &Gap) {
        let hides_parts = [Kind::Send, Kind::Recv]
            .into_iter()
            .any(|kind| gap.hides(kind) && pair.property.sees(kind));
        if hides_parts && pair.property.unit() == Unit::Conn && !self.monitors.contains_key(&None) {
            let id = pair.start(None, &[]);
            pair.watches.with(id, |monitor| _ = monitor.abandon(gap.cause));
            self.monitors.insert(None, id);
        }
        for &id in self.monitors.values() {
            pair.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        if self.gaps.iter().all(|known| known.kinds != gap.kinds) {
            self.gaps.push(gap.clone());
        }
    }
}

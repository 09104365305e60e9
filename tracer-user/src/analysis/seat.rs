//! How one process stands to one property: which monitors its events go to.

use monitor::routing::Standing;
use monitor::{Event, Gap, Kind, Missing, Monitor, Property, Unit};

use super::group::Group;
use super::herald::Birth;
use super::pair::{Pair, hides_an_end};
use super::parts::Parts;
use super::subject::Subject;
use super::watch::{WatchId, Watches};
use crate::probes::offload::Handover;

/// The kinds of event that the probes step an inline property on.
pub(super) const STEPPED: [Kind; 4] = [Kind::Fork, Kind::Exec, Kind::Send, Kind::Recv];

#[derive(Default)]
pub(super) enum Seat {
    /// The property does not apply.
    #[default]
    Out,
    /// Why it is not known whether it applies, which has been reported.
    Doubtful(Missing),
    /// The monitor of this process, or of its tree.
    Whole(WatchId),
    /// Its monitor, which waits in the state after `init` while the probes run the property.
    Inline(WatchId),
    /// A monitor for each thread or connection.
    Parts(Box<Parts>),
    /// Its events go to the property's [`Group`].
    Member,
}

impl Seat {
    /// The seat of a new child: in its parent's tree, if that is in one.
    pub(super) fn inherited(&self, property: &Property, watches: &mut Watches) -> Self {
        match *self {
            Self::Whole(id) if property.unit() == Unit::Tree => {
                watches.join(id);
                Self::Whole(id)
            }
            Self::Doubtful(cause) if property.unit() == Unit::Tree => Self::Doubtful(cause),
            _ => Self::Out,
        }
    }

    /// Starts monitoring if the process, which has just begun or changed its program, calls for it.
    ///
    /// `may_split` lets a descendant that matches `with` leave its tree for one of its own.
    pub(super) fn enter(&mut self, pair: &mut Pair<'_>, group: &mut Group, may_split: bool) {
        if !pair.settings.covers(pair.property) {
            return;
        }
        let splits = |id, pair: &mut Pair<'_>| {
            may_split
                && pair.property.unit() == Unit::Tree
                && pair.property.is_selective()
                && pair.watches.subject(id).pid != Some(pair.pid)
        };
        match (pair.property.selects(pair.process), &*self) {
            (Err(cause), _) if Group::has_monitors(pair.property) => {
                let mut gap = Gap::new(cause);
                (gap.lasting, pair.birth) = (true, Birth::Unsure(cause));
                group.enter(pair);
                group.gap(pair, &gap);
                *self = Self::Doubtful(cause);
            }
            (Err(cause), _) => self.doubt(pair, cause),
            (Ok(true), Self::Out) if Group::has_monitors(pair.property) => {
                group.enter(pair);
                *self = Self::Member;
            }
            (Ok(true), &Self::Whole(id)) if splits(id, pair) => {
                pair.watches.leave(id, None);
                *self = Self::Whole(pair.start_briefed());
            }
            (Ok(true), Self::Out) if pair.share.slot.is_some() => {
                *self = Self::Inline(pair.start(None, &[]))
            }
            (Ok(true), Self::Out) if matches!(pair.property.unit(), Unit::Process | Unit::Tree) => {
                *self = Self::Whole(pair.start_briefed())
            }
            (Ok(true), Self::Out) => *self = Self::Parts(Parts::new(pair).into()),
            (Ok(false), Self::Doubtful(_)) if pair.property.unit() != Unit::Tree => {
                *self = Self::Out
            }
            _ => {}
        }
    }

    /// It can no longer be told which monitor, if any, the process's events belong to.
    pub(super) fn doubt(&mut self, pair: &mut Pair<'_>, cause: Missing) {
        if !pair.settings.covers(pair.property) {
            return;
        }
        let ids = self.ids();
        pair.lose_count(cause);
        for &id in &ids {
            pair.watches.doubt_end(id, cause);
            pair.watches.with(id, |monitor| _ = monitor.abandon(cause));
        }
        if ids.is_empty() && !matches!(self, Self::Doubtful(_)) {
            pair.give_up(Subject::new(pair.pid, pair.process, None), cause);
        }
        self.leave(pair.watches, None);
        *self = Self::Doubtful(cause);
    }

    #[inline]
    pub(super) fn observe(
        &mut self,
        pair: &mut Pair<'_>,
        group: &mut Group,
        event: &Event,
        kind: Option<Kind>,
    ) {
        match self {
            Self::Out | Self::Doubtful(_) => {}
            Self::Inline(_) if kind != Some(Kind::Init) => {}
            Self::Whole(id) | Self::Inline(id) => {
                pair.watches.with(*id, |monitor| _ = monitor.observe_in(pair.process, event))
            }
            Self::Parts(parts) => parts.observe(pair, event, kind),
            Self::Member => group.observe(pair, event),
        }
    }

    /// Wakes the monitor, if the probes have left the property to it.
    pub(super) fn take_over(&mut self, pair: &mut Pair<'_>, handover: Handover) {
        let (&mut Self::Inline(id), Some(slot)) = (&mut *self, &pair.share.slot) else { return };
        let Some(state) = handover.state(slot) else { return };
        let mut loss = Gap::new(Missing::Events);
        loss.kinds = Some(STEPPED.to_vec());
        pair.watches.with(id, |monitor| {
            // In the first state it is already, with any doubt about how the process began.
            if state != 0 {
                monitor.resume(&slot.automaton, state);
            }
            for gap in pair.lasting.iter().chain(handover.has_gap(slot).then_some(&loss)) {
                monitor.gap(gap);
            }
        });
        *self = Self::Whole(id);
    }

    /// Follows the delivery of an attached `init`. What really came after it was not seen.
    pub(super) fn after_attach(&mut self, pair: &mut Pair<'_>, group: &mut Group, init: &Event) {
        if !pair.property.names(Kind::Init) {
            return;
        }
        let mut gap = Gap::new(Missing::Beginning);
        let between =
            Kind::ALL.iter().copied().filter(|kind| !matches!(kind, Kind::Init | Kind::Exit));
        (gap.time, gap.kinds) = (init.time(), Some(between.collect()));
        for id in self.ids() {
            pair.watches.with(id, |monitor| _ = monitor.gap(&gap));
        }
        if matches!(self, Self::Member) {
            group.gap(pair, &gap);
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
            parts.after_exec(pair, exec);
        }
        for id in self.ids() {
            pair.watches.subject(id).name = Subject::new(pair.pid, pair.process, None).name;
        }
    }

    pub(super) fn start_thread(&mut self, pair: &mut Pair<'_>, tid: u32) {
        if let (Self::Parts(parts), Unit::Thread) = (self, pair.property.unit()) {
            parts.start_thread(pair, tid);
        }
    }

    pub(super) fn end_thread(
        &mut self,
        pair: &mut Pair<'_>,
        group: &mut Group,
        tid: u32,
        time: u64,
    ) {
        let pid = pair.pid;
        let end = |monitor: &mut Monitor| monitor.end_thread(pid, tid, time);
        match (self, pair.property.unit()) {
            (Self::Parts(parts), Unit::Thread) => parts.end_thread(pair, tid, time),
            (&mut Self::Whole(id), _) => pair.watches.with(id, end),
            (Self::Member, Unit::Run) => group.each(pair.watches, end),
            _ => {}
        }
    }

    pub(super) fn gap(&mut self, pair: &mut Pair<'_>, group: &mut Group, gap: &Gap) {
        if Standing::of(pair.property).is_published() && hides_an_end(gap, pair.property.unit()) {
            self.ids().into_iter().for_each(|id| pair.watches.doubt_end(id, gap.cause));
        }
        match (&mut *self, pair.property.unit()) {
            (Self::Member, _) => group.gap(pair, gap),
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
            (Self::Out | Self::Doubtful(_), _) => {}
            // The process has ended in a state that is not known.
            (Self::Inline(id), _) if gap.hides(Kind::Exit) => {
                let mut gap = gap.clone();
                gap.kinds = None;
                pair.watches.with(*id, |monitor| _ = monitor.gap(&gap));
            }
            // The probes have stepped on what did not fit in a ring.
            (Self::Inline(_), _) if gap.cause == Missing::Events => {}
            (Self::Whole(id) | Self::Inline(id), unit) => {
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

    /// Says how the process's monitors stand.
    pub(super) fn brief(&self, pair: &mut Pair<'_>) {
        self.ids().into_iter().for_each(|id| pair.watches.brief(id, pair.property));
        let uncounted = match self {
            &Self::Doubtful(cause) if !Group::has_monitors(pair.property) => Some(cause),
            Self::Parts(parts) => parts.uncounted,
            _ => None,
        };
        if let Some(cause) = uncounted {
            pair.lose_count(cause);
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

    pub(super) fn ids(&self) -> Vec<WatchId> {
        match self {
            Self::Out | Self::Doubtful(_) | Self::Member => Vec::new(),
            Self::Whole(id) | Self::Inline(id) => vec![*id],
            Self::Parts(parts) => parts.ids(),
        }
    }
}

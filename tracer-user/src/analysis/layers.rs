//! Takes a hierarchy from the bottom up, so that each property has heard all that is below it.

use monitor::routing::Standing;
use monitor::{Missing, Process, Property, Value};

use super::group::Group;
use super::herald::Birth;
use super::news::{News, Tiding};
use super::pair::Pair;
use super::seat::Seat;
use super::{Analyser, Key, Scope, Span, Subject};

static NOBODY: Process = Process::new();

/// How watching ends.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ending {
    /// Whether the trace has been taken to its end.
    pub(crate) is_whole: bool,
    /// When the oldest call began that may have yet to return.
    pub(crate) unsettled: Option<u64>,
}

impl Analyser {
    /// Every call that returned before `now` has been taken, and each that began before `horizon`.
    pub(crate) fn advance(&mut self, now: u64, horizon: u64) {
        self.yield_memory();
        for layer in 0..self.layers {
            self.watches.advance(layer, now, horizon);
            self.spread_news();
        }
    }

    /// Watching ends, so every monitor gives its verdict.
    pub(crate) fn stop(&mut self, Ending { is_whole, unsettled }: Ending) {
        let is_complete = is_whole && self.processes.is_empty() && !self.settings.is_open;
        for layer in 0..self.layers {
            for (group, property) in self.groups.iter_mut().zip(self.spec.properties()) {
                if is_complete && Standing::of(property).layer() == layer {
                    group.finish(&mut self.watches, self.last_exit.as_ref());
                }
            }
            self.watches.stop(layer, unsettled);
            self.spread_news();
        }
    }

    /// The end cannot wait for the remaining entries, and none may be given after this.
    ///
    /// Every running monitor ends inconclusive, and so does one for those that the entries would start.
    #[cold]
    pub(crate) fn give_up(&mut self) {
        if std::mem::replace(&mut self.has_given_up, true) {
            return;
        }
        let ids: Vec<_> = self.watches.monitors().map(|(id, _)| id).collect();
        for id in ids {
            self.watches.with(id, |monitor| _ = monitor.abandon(Missing::Backlog));
        }
        self.each_property(None, |_, pair| {
            pair.give_up(Subject::spanning(Span::Backlog), Missing::Backlog)
        });
        self.watches.news.clear();
    }

    /// As [`Analyser::each_seat`], for what can end a monitor.
    pub(super) fn each_seat_upward(
        &mut self,
        key: Key,
        mut act: impl FnMut(&mut Seat, &mut Pair<'_>, &mut Group),
    ) {
        for layer in 0..self.layers {
            self.each_seat(key, |seat, pair, group| {
                if Standing::of(pair.property).layer() == layer {
                    act(seat, pair, group);
                }
            });
        }
    }

    /// Acts on the properties that this analyser runs, apart from any seat.
    pub(super) fn each_property(
        &mut self,
        process: Option<Key>,
        mut act: impl FnMut(&mut Group, &mut Pair<'_>),
    ) {
        let member = process.and_then(|key| self.processes.get(&key));
        let all = self.groups.iter_mut().zip(self.spec.properties()).zip(&self.shares);
        for ((group, property), share) in all {
            if self.settings.covers(property) {
                let mut pair = Pair {
                    pid: 0,
                    process: member.map_or(&NOBODY, |member| &member.process),
                    is_concurrent: false,
                    lasting: &[],
                    property,
                    share,
                    settings: &self.settings,
                    is_late: false,
                    birth: Birth::Seen,
                    briefing: &[],
                    watches: &mut self.watches,
                };
                act(group, &mut pair);
            }
        }
    }

    /// An exec can start a monitor that hears of the process's older ones.
    pub(super) fn enter_after_exec(&mut self, key: Key) {
        let may_be_new = |property: &Property| {
            Standing::of(property).layer() > 0
                && property.is_selective()
                && !Group::has_monitors(property)
        };
        if self.layers > 1 && self.spec.properties().iter().any(may_be_new) {
            self.each_seat_quietly(key, |seat, pair, _| seat.brief(pair));
            self.briefing = std::mem::take(&mut self.watches.news);
        }
        self.each_seat(key, |seat, pair, group| seat.enter(pair, group, true));
        self.briefing.clear();
    }

    #[inline]
    pub(super) fn spread_news(&mut self) {
        while !self.watches.news.is_empty() {
            self.tell_all();
        }
    }

    /// A monitor that orders its events says things late, and what they lead to is of their time.
    #[inline(never)]
    fn tell_all(&mut self) {
        let now = self.watches.now;
        for news in std::mem::take(&mut self.watches.news) {
            self.watches.now = news.time();
            self.tell(news);
        }
        self.watches.now = now;
    }

    /// Only an analyser with a single scope has properties that are heard.
    #[cold]
    fn tell(&mut self, mut news: News) {
        let key = news.pid.map(|pid| Key { scope: Scope::default(), pid });
        // After an exec in a gap, the name that a monitor knows may be an old one.
        if let (Tiding::Notice(event, _), Some(member)) =
            (&mut news.tiding, key.and_then(|key| self.processes.get(&key)))
            && let name @ Value::Unknown(_) = member.process.get("name")
        {
            event.set("name", name);
        }
        let reads_verdicts =
            |pair: &Pair<'_>| Standing::of(pair.property).reads_verdicts(&news.property);
        self.each_property(key, |group, pair| {
            if reads_verdicts(pair) && Group::has_monitors(pair.property) {
                group.hear(pair, &news);
            }
        });
        let Some(key) = key else { return };
        self.each_seat_quietly(key, |seat, pair, _| {
            if let (&mut Seat::Whole(id), true) = (seat, reads_verdicts(pair)) {
                pair.watches.with(id, |monitor| news.tell(monitor, pair.property, pair.process));
            }
        });
    }
}

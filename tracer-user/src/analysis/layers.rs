//! Takes a hierarchy from the bottom up, so that each property has heard all that is below it.

use monitor::routing::{self, Standing};
use monitor::{Process, Property};

use super::group::Group;
use super::news::{News, Tiding};
use super::seat::{Pair, Seat};
use super::{Analyser, Key, Scope};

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
                    watches: &mut self.watches,
                };
                act(group, &mut pair);
            }
        }
    }

    /// An exec can have started a monitor that hears of the process's older ones.
    pub(super) fn announce_to_newcomers(&mut self, key: Key) {
        let may_be_new = |property: &Property| {
            Standing::of(property).layer() > 0
                && property.is_selective()
                && !Group::has_monitors(property)
        };
        if self.layers > 1 && self.spec.properties().iter().any(may_be_new) {
            self.each_seat(key, |seat, pair, _| seat.announce(pair));
        }
    }

    #[inline]
    pub(super) fn spread_news(&mut self) {
        while !self.watches.news.is_empty() {
            self.tell_all();
        }
    }

    #[inline(never)]
    fn tell_all(&mut self) {
        for news in std::mem::take(&mut self.watches.news) {
            self.tell(&news);
        }
    }

    /// Only an analyser with a single scope has properties that are heard.
    #[cold]
    fn tell(&mut self, News { property, pid, tiding }: &News) {
        let key = pid.map(|pid| Key { scope: Scope::default(), pid });
        let hears = |pair: &Pair<'_>| Standing::of(pair.property).hears(property);
        self.each_property(key, |group, pair| match tiding {
            _ if !hears(pair) || !Group::has_monitors(pair.property) => {}
            Tiding::Event(event) => group.observe(pair, event),
            &Tiding::Doubt(cause, time) => group.suspect(pair.watches, cause, time),
            &Tiding::Uncounted(cause, time) => group.lose_count(pair, property, cause, time),
        });
        let Some(key) = key else { return };
        self.each_seat_quietly(key, |seat, pair, _| {
            if let (&mut Seat::Whole(id), true) = (seat, hears(pair)) {
                pair.watches.with(id, |monitor| match tiding {
                    Tiding::Event(event) => _ = monitor.observe_in(pair.process, event),
                    &Tiding::Doubt(cause, time) => routing::suspect(monitor, cause, time),
                    &Tiding::Uncounted(cause, time) => {
                        routing::lose_count(monitor, property, cause, time)
                    }
                });
            }
        });
    }
}

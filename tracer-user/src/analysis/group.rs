//! The monitors that span processes: that of a whole run, or those of a property's keys.

use foldhash::{HashMap, HashSet};
use monitor::routing::{self, Doubt, Key, Routed, Router, Standing};
use monitor::{Event, Gap, Kind, Missing, Monitor, Property, Unit};

use super::earlier::Earlier;
use super::herald::Birth;
use super::memory::{MONITOR_SIZE, weight};
use super::news::{News, Tiding};
use super::pair::Pair;
use super::subject::{Span, Subject};
use super::watch::{WatchId, Watches};

/// What a key is taken to cost against the memory limit, beside its monitor.
const KEY_SIZE: usize = 2 << 10;

#[derive(Default)]
pub(super) struct Group {
    monitors: HashMap<Span, WatchId>,
    router: Option<Router>,
    /// What a monitor that starts later has missed.
    gaps: Earlier,
    /// The latest gap, and the keys that have had an event since. Only they mind another like it.
    latest: Option<(Option<Vec<Kind>>, Option<u64>, bool)>,
    active: HashSet<WatchId>,
    /// The earliest of a monitor below.
    doubt: Option<Doubt>,
    /// The properties below that have monitors which are not heard of, and since when.
    uncounted: Vec<(Property, Doubt)>,
    /// Why there are keys that no monitor follows, which has been reported.
    unfollowed: Option<Missing>,
    is_late: bool,
    /// Whether it takes no more keys, since all monitors together have outgrown their memory.
    is_closed: bool,
    /// What the keys cost, as far as they have been weighed, and the events since then.
    weight: usize,
    unweighed: usize,
}

impl Group {
    /// A process that the property selects has come.
    pub(super) fn enter(&mut self, pair: &mut Pair<'_>) {
        if pair.is_late && !std::mem::replace(&mut self.is_late, true) {
            let from_attach = pair.settings.from_attach;
            self.each(pair.watches, |monitor| _ = monitor.join_late(from_attach));
        }
        for gap in pair.lasting {
            if !self.gaps.contains(gap) {
                self.gap(pair, gap);
            }
        }
        if pair.property.unit() == Unit::Run {
            self.monitor_for(pair, Span::Run);
        } else if pair.settings.rule_out(pair.property) {
            self.give_up(pair, Missing::Kind);
        }
    }

    pub(super) fn observe(&mut self, pair: &mut Pair<'_>, event: &Event) {
        let process = pair.process;
        if pair.property.unit() == Unit::Run {
            let id = self.monitor_for(pair, Span::Run);
            return pair.watches.with(id, |monitor| _ = monitor.observe_in(process, event));
        }
        let mut router = self.router.take().unwrap_or_else(|| router(pair));
        router.route(process, event, |routed| self.deliver(pair, &routed));
        self.router = Some(router);
    }

    /// Takes what a monitor below has to say.
    pub(super) fn hear(&mut self, pair: &mut Pair<'_>, news: &News) {
        match news.tiding {
            Tiding::Notice(..) => {}
            Tiding::Doubt(_, doubt) => self.suspect(pair, doubt),
            Tiding::Uncounted(doubt) => self.lose_count(pair, &news.property, doubt),
        }
        if let Some((event, doubt)) = news.notice(pair.property) {
            self.take_notice(pair, event, doubt);
        }
    }

    fn take_notice(&mut self, pair: &mut Pair<'_>, event: &Event, doubt: Option<Missing>) {
        let process = pair.process;
        if pair.property.unit() == Unit::Run {
            let id = self.monitor_for(pair, Span::Run);
            return pair.watches.with(id, |monitor| routing::hear(monitor, process, event, doubt));
        }
        let router = self.router.get_or_insert_with(|| router(pair));
        if let Some(routed) = router.route_notice(process, event, doubt) {
            self.deliver(pair, &routed);
        }
    }

    fn deliver(&mut self, pair: &mut Pair<'_>, routed: &Routed<'_>) {
        match &routed.key {
            Ok(key) => {
                let undated = self.unfollowed.map_or(Birth::Seen, Birth::Undated);
                pair.birth = routed.unsure.map_or(undated, Birth::Unsure);
                if let Some(id) = self.monitor_of_key(pair, key) {
                    self.active.insert(id);
                    pair.watches.with(id, |monitor| routed.deliver(monitor));
                }
            }
            &Err(cause) => {
                self.each(pair.watches, |monitor| routed.deliver(monitor));
                self.gaps.add(&routed.as_gap(cause));
                self.give_up(pair, cause);
            }
        }
        self.unweighed += 1;
        // So each event pays for a constant number of monitors.
        if self.unweighed > self.monitors.len() / 4 + 64 {
            self.weigh(pair);
        }
    }

    /// What its keys cost beside their monitors.
    pub(super) fn key_weight(&self) -> usize {
        if self.monitors.contains_key(&Span::Run) { 0 } else { self.monitors.len() * KEY_SIZE }
    }

    /// Takes no more keys, and so need not remember those that have a verdict.
    pub(super) fn close(&mut self, watches: &mut Watches) {
        self.is_closed = true;
        let concluded = self.monitors.extract_if(|_, id| !watches.monitor(*id).is_running());
        let mut concluded: Vec<_> = concluded.map(|(_, id)| id).collect();
        concluded.sort_unstable();
        for id in concluded {
            self.active.remove(&id);
            watches.doubt_end(id, Missing::TotalMemory);
            watches.leave(id, None);
        }
    }

    /// Gives up the heaviest keys, until the rest are within the memory limit.
    #[cold]
    fn weigh(&mut self, pair: &mut Pair<'_>) {
        let running = self
            .monitors
            .values()
            .map(|&id| (pair.watches.monitor(id), id))
            .filter(|(monitor, _)| monitor.is_running());
        let mut all: Vec<_> = running.map(|(monitor, id)| (weight(monitor), id)).collect();
        self.weight =
            self.monitors.len() * KEY_SIZE + all.iter().map(|&(size, _)| size).sum::<usize>();
        self.unweighed = 0;
        let limit = pair.settings.options.memory_limit;
        if self.weight > limit {
            all.sort_unstable();
        }
        while self.weight > limit
            && let Some((size, id)) = all.pop()
        {
            pair.watches.with(id, |monitor| _ = monitor.abandon(Missing::Memory));
            self.weight -= size;
        }
    }

    pub(super) fn gap(&mut self, pair: &mut Pair<'_>, gap: &Gap) {
        self.router.get_or_insert_with(|| router(pair)).gap(gap);
        let key = Standing::of(pair.property).key_of(gap);
        let is_of_one_key = key.is_some();
        if let Some(&id) = key.and_then(|key| self.monitors.get(&Span::Key(key))) {
            return pair.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        let sort = Some((gap.kinds.clone(), gap.conn, gap.lasting));
        let is_repeated = std::mem::replace(&mut self.latest, sort.clone()) == sort;
        let active = std::mem::take(&mut self.active);
        if is_of_one_key {
            self.active = active;
        } else if is_repeated && pair.property.unit() == Unit::Key {
            for id in active {
                pair.watches.with(id, |monitor| _ = monitor.gap(gap));
            }
        } else {
            self.each(pair.watches, |monitor| _ = monitor.gap(gap));
        }
        self.gaps.add(gap);
        let is_seen = |&kind: &Kind| gap.hides(kind) && pair.property.sees(kind);
        if pair.property.unit() == Unit::Key
            && (gap.kinds.is_none() || Kind::ALL.iter().any(is_seen))
        {
            self.give_up(pair, gap.cause);
        }
    }

    /// A monitor below may have concluded without knowing.
    fn suspect(&mut self, pair: &mut Pair<'_>, doubt: Doubt) {
        if self.doubt.is_none_or(|known| doubt.time < known.time) {
            self.doubt = Some(doubt);
            self.each(pair.watches, |monitor| routing::suspect(monitor, doubt));
            // Its verdict can have started a key's monitor.
            if pair.property.unit() == Unit::Key {
                pair.watches.lose_count(pair.property, None, doubt.cause);
            }
        }
    }

    /// `property`, which is below, may have monitors that are not heard of.
    fn lose_count(&mut self, pair: &mut Pair<'_>, property: &Property, doubt: Doubt) {
        if self.uncounted.iter().all(|(known, since)| known != property || doubt.time < since.time)
        {
            self.uncounted.retain(|(known, _)| known != property);
            self.uncounted.push((property.clone(), doubt));
            self.each(pair.watches, |monitor| routing::lose_count(monitor, property, doubt));
            if pair.property.unit() == Unit::Key {
                self.give_up(pair, doubt.cause);
            }
        }
    }

    pub(super) fn each(&self, watches: &mut Watches, act: impl Fn(&mut Monitor)) {
        self.monitors.values().for_each(|&id| watches.with(id, &act));
    }

    /// Every process has ended, and `last` is the last exit unless that was lost.
    pub(super) fn finish(&mut self, watches: &mut Watches, last: Option<&Event>) {
        let mut all: Vec<_> = self.monitors.drain().collect();
        all.sort_unstable();
        for (_, id) in all {
            if last.is_none() {
                watches.doubt_end(id, Missing::Events);
            }
            watches.leave(id, last);
        }
    }

    pub(super) fn has_monitors(property: &Property) -> bool {
        matches!(property.unit(), Unit::Run | Unit::Key)
    }

    /// Gives one inconclusive verdict for the keys that no monitor follows.
    fn give_up(&mut self, pair: &mut Pair<'_>, cause: Missing) {
        if self.unfollowed.replace(cause).is_none() {
            pair.give_up(Subject::spanning(Span::OtherKeys), cause);
        }
    }

    fn monitor_of_key(&mut self, pair: &mut Pair<'_>, key: &Key) -> Option<WatchId> {
        let span = Span::Key(key.clone());
        if let Some(&id) = self.monitors.get(&span) {
            return Some(id);
        }
        if self.is_closed {
            self.give_up(pair, Missing::TotalMemory);
            return None;
        }
        if self.weight + KEY_SIZE + MONITOR_SIZE > pair.settings.options.memory_limit {
            // There is no room to note which key it was, and any that finds room later may be it.
            self.gaps.add(&Gap::new(Missing::Memory));
            self.give_up(pair, Missing::Memory);
            return None;
        }
        let conceals = pair.settings.redacts && Standing::of(pair.property).key_may_reveal();
        let shown = Span::Key(if conceals { Key::Redacted } else { key.clone() });
        let id = self.start(pair, shown);
        self.monitors.insert(span, id);
        self.weight += KEY_SIZE + MONITOR_SIZE;
        Some(id)
    }

    fn monitor_for(&mut self, pair: &mut Pair<'_>, span: Span) -> WatchId {
        let id = self.monitors.get(&span).copied();
        id.unwrap_or_else(|| {
            let id = self.start(pair, span.clone());
            *self.monitors.entry(span).or_insert(id)
        })
    }

    fn start(&self, pair: &mut Pair<'_>, span: Span) -> WatchId {
        let is_late = std::mem::replace(&mut pair.is_late, self.is_late);
        let id = pair.start_on(Subject::spanning(span), &self.gaps);
        pair.is_late = is_late;
        pair.watches.with(id, |monitor| {
            self.doubt.into_iter().for_each(|doubt| routing::suspect(monitor, doubt));
            for (property, doubt) in &self.uncounted {
                routing::lose_count(monitor, property, *doubt);
            }
        });
        id
    }
}

fn router(pair: &Pair<'_>) -> Router {
    Router::new(pair.property, pair.settings.options.has_plaintext)
}

//! The running monitors, their deadlines, and what they have to report.

use std::collections::BTreeSet;

use monitor::routing::{self, Standing, Writes};
use monitor::{Event, Missing, Monitor, Outcome, Property};
use slab::Slab;

use super::herald::{Birth, Herald, Occasion};
use super::news::{News, Tiding};
use super::subject::{Doubt, Finding, Subject};
use super::{Bases, Basis, Remedies, Settings};
use crate::probes::offload::Share;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct WatchId(usize);

#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
struct Watch {
    monitor: Monitor,
    subject: Subject,
    /// How many live processes feed it.
    members: u32,
    is_shared: bool,
    is_reported: bool,
    /// Whether its events are among the [`Watches::bases`].
    is_counted: bool,
    is_inline: bool,
    is_filtered: bool,
    is_block: bool,
    redacts: bool,
    layer: usize,
    /// Its entry among the deadlines.
    alarm: Option<u64>,
    /// Only if its property is heard, and it is certain that there should be such a monitor.
    herald: Option<Box<Herald>>,
    /// Its property, as long as its first doubt is still to be told.
    trusted: Option<Property>,
}

#[derive(Default)]
pub(super) struct Watches {
    all: Slab<Watch>,
    /// By layer.
    alarms: Vec<BTreeSet<(u64, WatchId)>>,
    heralds: u64,
    /// The time of the entry that is being taken.
    pub(super) now: u64,
    /// When the call of the latest event began.
    pub(super) began: Option<u64>,
    /// The latest word of the writes that are under way.
    pub(super) writes: Writes,
    pub(super) findings: Vec<Finding>,
    pub(super) doubts: Vec<Doubt>,
    pub(super) news: Vec<News>,
    pub(super) bases: Bases,
    pub(super) remedies: Remedies,
}

impl Watches {
    pub(super) fn new(remedies: Remedies) -> Self {
        Self { remedies, ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn monitors(&self) -> impl Iterator<Item = (WatchId, &Monitor)> {
        self.all.iter().map(|(id, watch)| (WatchId(id), &watch.monitor))
    }

    /// Starts a monitor with one member. Whatever it concludes is reported when it is next used.
    pub(super) fn start(
        &mut self,
        property: &Property,
        settings: &Settings,
        share: &Share,
        subject: Subject,
        birth: Birth,
    ) -> WatchId {
        let pid = subject.pid;
        let standing = Standing::of(property);
        self.alarms.resize_with(self.alarms.len().max(standing.layer() + 1), BTreeSet::new);
        let id = WatchId(self.all.insert(Watch {
            monitor: property.monitor_with(settings.options),
            subject,
            members: 1,
            is_shared: false,
            is_reported: false,
            is_counted: false,
            is_inline: share.slot.is_some(),
            is_filtered: share.is_filtered,
            is_block: property.is_block(),
            redacts: settings.redacts,
            layer: standing.layer(),
            alarm: None,
            trusted: settings.tells_doubts.then(|| property.clone()),
            herald: None,
        }));
        if let Birth::Unsure(cause) = birth {
            self.lose_count(property, pid, cause);
        } else if standing.is_published() {
            self.heralds += 1;
            self.all[id.0].herald = Some(Herald::new(property, self.heralds, self.now).into());
            self.speak(id, |herald, occasion| {
                if let Birth::Undated(cause) = birth {
                    herald.doubt(occasion, routing::Doubt { time: occasion.now, cause });
                }
                herald.announce(occasion);
            });
        }
        id
    }

    /// Tells the properties above that they no longer know which monitors `property` has.
    pub(super) fn lose_count(&mut self, property: &Property, pid: Option<u32>, cause: Missing) {
        if Standing::of(property).is_published() {
            let tiding = Tiding::Uncounted(routing::Doubt { time: self.now, cause });
            self.news.push(News { property: property.clone(), pid, tiding });
        }
    }

    /// Has the monitor's herald say something, if it has one.
    fn speak(&mut self, id: WatchId, say: impl FnOnce(&mut Herald, &mut Occasion<'_>)) {
        if let Watch { herald: Some(herald), monitor, subject, .. } = &mut self.all[id.0] {
            let (now, began, news) = (self.now, self.began, &mut self.news);
            say(herald, &mut Occasion { monitor, subject, now, began, news });
        }
    }

    /// Says how a monitor of `property` stands, for one above that has just started.
    pub(super) fn brief(&mut self, id: WatchId, property: &Property) {
        let Watch { herald, monitor, subject, .. } = &self.all[id.0];
        if herald.is_none() {
            let cause = routing::doubt(monitor).map_or(Missing::Field, |doubt| doubt.cause);
            self.lose_count(property, subject.pid, cause);
        }
        self.speak(id, |herald, occasion| herald.brief(occasion));
    }

    /// What the monitor watches may have ended unseen.
    pub(super) fn doubt_end(&mut self, id: WatchId, cause: Missing) {
        self.speak(id, |herald, occasion| herald.doubt_end(occasion, cause));
    }

    pub(super) fn monitor(&self, id: WatchId) -> &Monitor {
        &self.all[id.0].monitor
    }

    pub(super) fn subject(&mut self, id: WatchId) -> &mut Subject {
        &mut self.all[id.0].subject
    }

    pub(super) fn join(&mut self, id: WatchId) {
        self.all[id.0].members += 1;
        self.all[id.0].is_shared = true;
    }

    /// Whether more than one process has fed it.
    pub(super) fn is_shared(&self, id: WatchId) -> bool {
        self.all[id.0].is_shared
    }

    /// A member is gone. If it was the last, the monitor's trace is complete, and `last` ended it.
    pub(super) fn leave(&mut self, id: WatchId, last: Option<&Event>) {
        self.all[id.0].members -= 1;
        if self.all[id.0].members == 0 {
            // What its calls still bring, they brought while it was live.
            let now = self.now;
            if self.all[id.0].herald.is_some() {
                self.with(id, |monitor| _ = monitor.advance(now));
            }
            self.all[id.0].herald.iter_mut().for_each(|herald| herald.retire());
            self.with(id, |monitor| _ = monitor.finish(last));
            self.speak(id, Herald::announce);
            self.all.remove(id.0);
        }
    }

    /// Acts on a monitor, and collects what that makes it conclude.
    #[inline]
    pub(super) fn with(&mut self, id: WatchId, act: impl FnOnce(&mut Monitor)) {
        let watch = &mut self.all[id.0];
        act(&mut watch.monitor);
        let alarm = watch.monitor.next_deadline();
        if alarm != watch.alarm {
            let alarms = &mut self.alarms[watch.layer];
            if let Some(old) = std::mem::replace(&mut watch.alarm, alarm) {
                alarms.remove(&(old, id));
            }
            alarms.extend(alarm.map(|alarm| (alarm, id)));
        }
        let has_first_doubt = watch.trusted.is_some() && routing::doubt(&watch.monitor).is_some();
        if watch.monitor.outcome().is_some() || watch.herald.is_some() || has_first_doubt {
            self.collect(id);
        }
    }

    fn collect(&mut self, id: WatchId) {
        let watch = &mut self.all[id.0];
        let doubt = routing::doubt(&watch.monitor);
        let outcome = watch.monitor.outcome();
        if let Some(cause) = outcome.map_or(doubt.map(|doubt| doubt.cause), Outcome::missing)
            && let Some(property) = watch.trusted.take()
        {
            let subject = watch.subject.clone();
            self.doubts.push(Doubt { property, subject, cause, time: self.now });
        }
        let is_new = !std::mem::replace(&mut watch.is_reported, outcome.is_some());
        if is_new {
            self.speak(id, |herald, occasion| {
                if let Some(doubt) = doubt {
                    herald.doubt(occasion, doubt);
                }
                if let Some(outcome) = occasion.monitor.outcome() {
                    herald.conclude(occasion, outcome);
                }
            });
        }
        let watch = &mut self.all[id.0];
        let Some(outcome) = watch.monitor.outcome() else { return };
        // With `--keep-going`, a monitor goes on judging after its outcome.
        if !watch.monitor.is_running() && !std::mem::replace(&mut watch.is_counted, true) {
            *self.bases.entry(outcome.property().to_owned()).or_default() += Basis {
                judged: routing::judged(&watch.monitor),
                is_inline: watch.is_inline,
                is_filtered: watch.is_filtered,
            };
        }
        let finding = |mut outcome: Outcome, is_instance, repeats_verdict| {
            if watch.is_filtered {
                outcome.mark_filtered();
            }
            if let Some(cause) = outcome.missing() {
                outcome.set_remedy(self.remedies.of(cause));
            }
            if watch.redacts {
                outcome.redact();
            }
            let (subject, is_block) = (watch.subject.clone(), watch.is_block);
            Finding { subject, outcome, is_instance, repeats_verdict, is_block }
        };
        self.findings.extend(is_new.then(|| finding(outcome.clone(), false, false)));
        let instances = watch.monitor.take_instances().into_iter().enumerate();
        self.findings.extend(
            instances.map(|(index, instance)| finding(instance, true, is_new && index == 0)),
        );
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.alarms.iter().filter_map(|alarms| Some(alarms.first()?.0)).min()
    }

    /// A monitor that waits for a call keeps its alarm.
    pub(super) fn advance(&mut self, layer: usize, now: u64, horizon: u64) {
        let alarms = self.alarms.get(layer).into_iter().flatten();
        let due: Vec<_> =
            alarms.take_while(|&&(alarm, _)| alarm < now).map(|&(_, id)| id).collect();
        for id in due {
            routing::note_writes(&mut self.all[id.0].monitor, &self.writes);
            self.with(id, |monitor| _ = monitor.advance_past(now, horizon));
        }
    }

    /// Stops every monitor of a layer, in order of process and of key.
    pub(super) fn stop(&mut self, layer: usize, unsettled: Option<u64>) {
        let own = self.all.iter().filter(|(_, watch)| watch.layer == layer);
        let mut ids: Vec<_> = own
            .map(|(id, Watch { subject, .. })| (subject.pid, subject.span.clone(), WatchId(id)))
            .collect();
        ids.sort_unstable();
        for (.., id) in ids {
            routing::note_writes(&mut self.all[id.0].monitor, &self.writes);
            self.with(id, |monitor| _ = monitor.stop_during(unsettled));
        }
    }
}

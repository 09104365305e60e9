//! The running monitors, their deadlines, and what they have to report.

use std::collections::BTreeSet;

use monitor::{Event, Monitor, Outcome, Process, Property};
use slab::Slab;

use super::Settings;
use crate::sieve::Share;

/// What a monitor watches.
#[derive(Clone, Debug, Default)]
pub(crate) struct Subject {
    /// For a tree, its root. `None` stands for processes that could not be followed.
    pub(crate) pid: Option<u32>,
    pub(crate) name: Option<Vec<u8>>,
    pub(crate) part: Option<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Part {
    Thread(u32),
    Conn(u64),
}

impl Subject {
    pub(super) fn new(pid: u32, process: &Process, part: Option<Part>) -> Self {
        Self { pid: Some(pid), name: process.get("name").as_bytes().map(<[u8]>::to_vec), part }
    }
}

/// A monitor's verdict, or with `--keep-going` one failing instance.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub(crate) subject: Subject,
    pub(crate) outcome: Outcome,
    pub(crate) is_instance: bool,
    /// Whether this is the first instance, which is the verdict too.
    pub(crate) repeats_verdict: bool,
}

impl Finding {
    /// When it was decided, unless by the end of watching.
    pub(crate) fn time(&self) -> Option<u64> {
        self.outcome.deadline().or_else(|| self.outcome.event().map(Event::time))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WatchId(usize);

#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
struct Watch {
    monitor: Monitor,
    subject: Subject,
    /// How many live processes feed it.
    members: u32,
    is_shared: bool,
    is_reported: bool,
    is_filtered: bool,
    redacts: bool,
    /// Its entry among the deadlines.
    alarm: Option<u64>,
}

#[derive(Default)]
pub(super) struct Watches {
    all: Slab<Watch>,
    alarms: BTreeSet<(u64, WatchId)>,
    pub(super) findings: Vec<Finding>,
}

impl Watches {
    /// Starts a monitor with one member. Whatever it concludes is reported when it is next used.
    pub(super) fn start(
        &mut self,
        property: &Property,
        settings: &Settings,
        share: &Share,
        subject: Subject,
    ) -> WatchId {
        WatchId(self.all.insert(Watch {
            monitor: property.monitor_with(settings.options),
            subject,
            members: 1,
            is_shared: false,
            is_reported: false,
            is_filtered: share.is_filtered,
            redacts: settings.redacts,
            alarm: None,
        }))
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
            self.with(id, |monitor| _ = monitor.finish(last));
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
            if let Some(old) = std::mem::replace(&mut watch.alarm, alarm) {
                self.alarms.remove(&(old, id));
            }
            self.alarms.extend(alarm.map(|alarm| (alarm, id)));
        }
        if let Some(outcome) = watch.monitor.outcome() {
            let is_new = !std::mem::replace(&mut watch.is_reported, true);
            let finding = |mut outcome: Outcome, is_instance, repeats_verdict| {
                if watch.is_filtered {
                    outcome.mark_filtered();
                }
                if watch.redacts {
                    outcome.redact();
                }
                Finding { subject: watch.subject.clone(), outcome, is_instance, repeats_verdict }
            };
            self.findings.extend(is_new.then(|| finding(outcome.clone(), false, false)));
            let instances = watch.monitor.take_instances().into_iter().enumerate();
            self.findings.extend(
                instances.map(|(index, instance)| finding(instance, true, is_new && index == 0)),
            );
        }
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.alarms.first().map(|&(alarm, _)| alarm)
    }

    pub(super) fn advance(&mut self, now: u64) {
        while let Some(&(_, id)) = self.alarms.first().filter(|&&(alarm, _)| alarm < now) {
            self.with(id, |monitor| _ = monitor.advance(now));
        }
    }

    /// Stops every monitor, in order of process.
    pub(super) fn stop(&mut self) {
        let mut ids: Vec<_> =
            self.all.iter().map(|(id, watch)| (watch.subject.pid, WatchId(id))).collect();
        ids.sort_unstable();
        for (_, id) in ids {
            self.with(id, |monitor| _ = monitor.stop());
        }
        self.all.clear();
    }
}

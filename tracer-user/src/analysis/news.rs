//! What the monitors of a property that is heard tell those above it.

use monitor::routing::{self, Notice};
use monitor::{Event, Kind, Missing, Monitor, Property, Unit};

use super::subject::{Subject, decided_at};

pub(super) struct News {
    pub(super) property: Property,
    pub(super) pid: Option<u32>,
    pub(super) tiding: Tiding,
}

pub(super) enum Tiding {
    /// A `verdict` or a `census`.
    Event(Event),
    /// From this time on, the monitor may have concluded without knowing.
    Doubt(Missing, u64),
    /// From this time on, the property may have monitors that nobody runs.
    Uncounted(Missing, u64),
}

/// Speaks for one monitor.
pub(super) struct Herald {
    property: Property,
    number: u64,
    /// Of what it has last said.
    time: u64,
    has_doubted: bool,
    is_live: bool,
}

impl Herald {
    pub(super) fn new(property: &Property, number: u64) -> Self {
        Self { property: property.clone(), number, time: 0, has_doubted: false, is_live: true }
    }

    /// Says how the monitor stands.
    pub(super) fn announce(
        &mut self,
        monitor: &Monitor,
        subject: &Subject,
        now: u64,
        began: Option<u64>,
    ) -> News {
        let mut census = self.notice(monitor).census();
        census.set_began(began);
        self.news(census, subject, now)
    }

    /// What it watches is about to end.
    pub(super) fn retire(&mut self) {
        self.is_live = false;
    }

    /// Says that the monitor has just concluded.
    pub(super) fn conclude(
        &mut self,
        monitor: &Monitor,
        subject: &Subject,
        now: u64,
        news: &mut Vec<News>,
    ) {
        let last = monitor.outcome().and_then(|outcome| outcome.event());
        let is_one_process = matches!(self.property.unit(), Unit::Process | Unit::Thread);
        self.is_live &= !(is_one_process && last.and_then(Event::kind) == Some(Kind::Exit));
        let time = monitor.outcome().and_then(decided_at).unwrap_or(now);
        if let Some(mut verdict) = self.notice(monitor).verdict() {
            let began = last.and_then(Event::began);
            verdict.set_began(began);
            news.push(self.news(verdict, subject, time));
            news.extend(self.is_live.then(|| self.announce(monitor, subject, time, began)));
        }
    }

    /// Says so, if the monitor has its first doubt.
    pub(super) fn doubt(&mut self, monitor: &Monitor, subject: &Subject, now: u64) -> Option<News> {
        let cause = routing::doubt(monitor).filter(|_| !self.has_doubted)?;
        self.has_doubted = true;
        Some(News {
            property: self.property.clone(),
            pid: subject.pid,
            tiding: Tiding::Doubt(cause, now),
        })
    }

    fn notice<'a>(&'a self, monitor: &'a Monitor) -> Notice<'a> {
        let (property, outcome) = (self.property.name(), monitor.outcome());
        Notice { property, monitor: self.number, outcome, is_live: self.is_live }
    }

    fn news(&mut self, mut event: Event, subject: &Subject, time: u64) -> News {
        self.time = self.time.max(time);
        subject.describe(event.set("time", self.time));
        News { property: self.property.clone(), pid: subject.pid, tiding: Tiding::Event(event) }
    }
}

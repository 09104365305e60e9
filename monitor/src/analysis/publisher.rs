//! Turns a monitor's start, doubts, verdict and end into [`Update`]s for the upper properties.

use super::Subject;
use super::finding::decided_at;
use super::report::MonitorReport;
use super::update::{Update, UpdateKind};
use crate::event::{Event, Kind, Missing};
use crate::language::syntax::ast::Unit;
use crate::runtime::evaluation::Doubt;
use crate::runtime::explain::Outcome;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;

/// What is known of a monitor's start.
#[derive(Clone, Copy)]
pub(super) enum StartCertainty {
    Seen,
    /// The monitor may really have started earlier.
    Undated(Missing),
    /// The monitor may not really exist. It is not published, and the number of monitors becomes
    /// unknown.
    Unsure(Missing),
}

/// Publishes the state of one monitor to the upper properties.
pub(super) struct VerdictPublisher {
    property: Property,
    number: u64,
    start: u64,
    /// The latest time of any doubt or verdict that has been published, or else the start.
    latest: u64,
    /// Since when the monitor has lacked evidence, and so may already have a verdict.
    doubt: Option<Doubt>,
    /// Why the monitor's subject may have ended unseen.
    unseen_end: Option<Missing>,
    is_live: bool,
}

/// The monitor that a [`VerdictPublisher`] reports on, the current time, and the queue for its updates.
pub(super) struct PublishContext<'a> {
    pub(super) monitor: &'a Monitor,
    pub(super) subject: &'a Subject,
    pub(super) now: u64,
    /// When the call of the latest event began.
    pub(super) began: Option<u64>,
    pub(super) updates: &'a mut Vec<Update>,
}

impl VerdictPublisher {
    pub(super) fn new(property: &Property, number: u64, start: u64) -> Self {
        let property = property.clone();
        Self {
            property,
            number,
            start,
            latest: start,
            doubt: None,
            unseen_end: None,
            is_live: true,
        }
    }

    /// Publishes a `census` for the monitor's start, or for the end of its subject.
    pub(super) fn announce(&mut self, context: &mut PublishContext<'_>) {
        let mut census = self.report(context.monitor.outcome(), self.is_live).census();
        let (began, doubt) =
            if self.is_live { (context.began, self.cause()) } else { (None, self.unseen_end) };
        census.set_began(began);
        let time = self.latest.max(context.now);
        self.push(context, census, time, |census| UpdateKind::Report(census, doubt));
    }

    /// Publishes the monitor's current state, for an upper monitor that is starting.
    pub(super) fn publish_snapshot(&self, context: &mut PublishContext<'_>) {
        let (outcome, now) = (context.monitor.outcome(), context.now);
        let mut census = self.report(outcome, true).census();
        census.set_began(context.began);
        let is_open = outcome.is_none_or(|outcome| outcome.missing().is_some());
        let doubt = self.cause().filter(|_| is_open).or(self.unseen_end);
        if let Some(cause) = doubt {
            self.push_doubt(context, outcome, Doubt { time: now, cause });
        }
        self.push(context, census, now, |census| UpdateKind::Report(census, self.unseen_end));
    }

    /// Marks the monitor's subject as ended, just before the monitor's trace is finished.
    pub(super) fn retire(&mut self) {
        self.is_live = false;
    }

    /// Says that the monitor has just concluded.
    pub(super) fn conclude(&mut self, context: &mut PublishContext<'_>, outcome: &Outcome) {
        let (last, time) = (outcome.event(), decided_at(outcome).unwrap_or(context.now));
        let is_one_process = matches!(self.property.unit(), Unit::Process | Unit::Thread);
        self.is_live &= !(is_one_process && last.and_then(Event::kind) == Some(Kind::Exit));
        context.began = last.and_then(Event::began);
        // With full evidence, an inconclusive monitor might have kept running.
        if let Some(cause) = outcome.missing().filter(|_| self.is_live) {
            self.doubt(context, Doubt { time, cause });
        }
        // A monitor that lags behind its events can have published a doubt that is later than this
        // verdict.
        let time = time.max(if self.is_live { self.start } else { self.latest });
        self.latest = self.latest.max(time);
        let report = self.report(Some(outcome), self.is_live);
        let Some(verdict) = report.verdict() else { return };
        for mut event in std::iter::once(verdict).chain(self.is_live.then(|| report.census())) {
            event.set_began(context.began);
            self.push(context, event, time, |event| UpdateKind::Report(event, self.cause()));
        }
    }

    /// Publishes that the monitor may already have a verdict, unless an earlier doubt has been
    /// published.
    pub(super) fn doubt(&mut self, context: &mut PublishContext<'_>, Doubt { time, cause }: Doubt) {
        let time = time.min(context.now).max(self.start);
        if self.doubt.is_none_or(|known| time < known.time) {
            let time = self.earliest(context, time);
            (self.doubt, self.latest) = (Some(Doubt { time, cause }), self.latest.max(time));
            self.push_doubt(context, None, Doubt { time, cause });
        }
    }

    /// Publishes that the monitor's subject may have ended unseen, which would have given it a verdict.
    pub(super) fn doubt_end(&mut self, context: &mut PublishContext<'_>, cause: Missing) {
        if self.unseen_end.replace(cause).is_none() {
            self.latest = self.latest.max(self.earliest(context, context.now));
            self.doubt.get_or_insert(Doubt { time: self.latest, cause });
            self.push_doubt(context, context.monitor.outcome(), Doubt { time: self.latest, cause });
        }
    }

    /// Dates a doubt at the start of the current call. One call can put thousands of monitors in doubt,
    /// and with this time those doubts do not count as overlapping.
    fn earliest(&self, context: &PublishContext<'_>, time: u64) -> u64 {
        context.began.map_or(time, |began| began.min(time)).max(self.start)
    }

    fn push_doubt(
        &self,
        context: &mut PublishContext<'_>,
        outcome: Option<&Outcome>,
        doubt: Doubt,
    ) {
        let census = self.report(outcome, true).census();
        self.push(context, census, doubt.time, |census| UpdateKind::Doubt(census, doubt));
    }

    fn cause(&self) -> Option<Missing> {
        self.doubt.map(|doubt| doubt.cause)
    }

    fn report<'a>(&'a self, outcome: Option<&'a Outcome>, is_live: bool) -> MonitorReport<'a> {
        MonitorReport {
            property: self.property.name(),
            monitor: self.number,
            outcome,
            doubt: self.cause(),
            is_live: self.unseen_end.filter(|_| is_live).map_or(Ok(is_live), Err),
        }
    }

    fn push(
        &self,
        context: &mut PublishContext<'_>,
        mut event: Event,
        time: u64,
        kind: impl FnOnce(Event) -> UpdateKind,
    ) {
        context.subject.describe(event.set("time", time));
        let (property, pid) = (self.property.clone(), context.subject.pid);
        context.updates.push(Update { property, pid, kind: kind(event) });
    }
}

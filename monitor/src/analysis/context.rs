//! One process and one property, and how a monitor starts for them.

use super::monitors::{MonitorId, Monitors};
use super::publisher::StartCertainty;
use super::subject::Part;
use super::update::Update;
use super::{AnalysisSettings, Subject};
use crate::event::{Gap, Kind, Missing, Process};
use crate::language::syntax::ast::Unit;
use crate::runtime::monitor::Monitor;
use crate::spec::Property;
use crate::spec::offload::Offload;

/// What a binding needs to know of its process and its property, and the monitors that it acts on.
pub(super) struct BindingContext<'a> {
    pub(super) pid: u32,
    pub(super) process: &'a Process,
    /// Whether a thread other than the process's first has acted.
    pub(super) is_concurrent: bool,
    /// The gaps that go on for the rest of the process's life.
    pub(super) lasting: &'a [Gap],
    pub(super) property: &'a Property,
    pub(super) offload: &'a Offload,
    pub(super) settings: &'a AnalysisSettings,
    /// Whether a monitor that starts now has missed the process's beginning.
    pub(super) is_late: bool,
    /// What is known of the start of a monitor that starts now.
    pub(super) certainty: StartCertainty,
    /// The state of the process's monitors, for an upper monitor that starts now.
    pub(super) snapshot: &'a [Update],
    pub(super) monitors: &'a mut Monitors,
}

impl BindingContext<'_> {
    pub(super) fn start(&mut self, part: Option<Part>, earlier: &[Gap]) -> MonitorId {
        self.start_on(Subject::new(self.pid, self.process, part), earlier)
    }

    pub(super) fn start_with_snapshot(&mut self) -> MonitorId {
        let id = self.start(None, &[]);
        let is_read = |update: &&Update| self.property.reads_verdicts(&update.property);
        for update in self.snapshot.iter().filter(is_read) {
            self.monitors
                .with(id, |monitor| update.deliver_to(monitor, self.property, self.process));
        }
        id
    }

    pub(super) fn start_on(&mut self, subject: Subject, earlier: &[Gap]) -> MonitorId {
        let gaps = self.lasting.iter().chain(earlier);
        let gaps: Vec<_> = gaps.filter(|gap| subject.may_lack(self.property, gap)).collect();
        let id = self.monitors.start(
            self.property,
            self.settings,
            self.offload,
            subject,
            self.certainty,
        );
        match (self.property.unit(), self.is_concurrent) {
            _ if !self.settings.is_timed => {}
            (Unit::Tree | Unit::Run | Unit::Key, _) | (_, true) => {
                self.monitors.with(id, Monitor::expect_overlaps)
            }
            (_, false) => self.monitors.with(id, Monitor::expect_one_thread),
        }
        if self.settings.rule_out(self.property) {
            self.monitors.with(id, |monitor| _ = monitor.abandon(Missing::Kind));
        }
        if self.is_late {
            self.monitors.with(id, |monitor| _ = monitor.join_late(self.settings.from_attach));
        }
        for gap in gaps {
            if gap.lasting && hides_an_end(gap, self.property.unit()) {
                self.monitors.doubt_end(id, gap.cause);
            }
            self.monitors.with(id, |monitor| _ = monitor.gap(gap));
        }
        id
    }

    /// Reports one inconclusive verdict in place of the monitors that cannot be run, which may be none.
    pub(super) fn give_up(&mut self, subject: Subject, cause: Missing) {
        let id = self.monitors.start(
            self.property,
            self.settings,
            self.offload,
            subject,
            StartCertainty::Unsure(cause),
        );
        self.monitors.with(id, |monitor| _ = monitor.abandon(cause));
        self.monitors.leave(id, None);
    }

    /// Tells the upper properties that the process may have monitors that were never published.
    pub(super) fn mark_uncounted(&mut self, cause: Missing) {
        self.monitors.mark_uncounted(self.property, Some(self.pid), cause);
    }
}

/// Whether `gap` can hide the end of the subject of a monitor of this `unit`.
pub(super) fn hides_an_end(gap: &Gap, unit: Unit) -> bool {
    let is_its_own = gap.cause != Missing::Nearby;
    is_its_own
        && (gap.hides(Kind::Exit)
            || unit == Unit::Conn && gap.hides(Kind::Close)
            || unit == Unit::Thread && gap.hides(Kind::Exec))
}

//! One process and one property, and how a monitor starts for them.

use monitor::routing::Standing;
use monitor::{Gap, Kind, Missing, Monitor, Process, Property, Unit};

use super::Settings;
use super::herald::Birth;
use super::news::News;
use super::subject::{Part, Subject};
use super::watch::{WatchId, Watches};
use crate::probes::offload::Share;

pub(super) struct Pair<'a> {
    pub(super) pid: u32,
    pub(super) process: &'a Process,
    /// Whether a thread other than its first has acted.
    pub(super) is_concurrent: bool,
    /// The gaps that go on for the rest of the process's life.
    pub(super) lasting: &'a [Gap],
    pub(super) property: &'a Property,
    pub(super) share: &'a Share,
    pub(super) settings: &'a Settings,
    /// Whether a monitor that starts now has missed the process's beginning.
    pub(super) is_late: bool,
    /// That of a monitor that starts now.
    pub(super) birth: Birth,
    /// How the process's monitors stand, for one that starts above them.
    pub(super) briefing: &'a [News],
    pub(super) watches: &'a mut Watches,
}

impl Pair<'_> {
    pub(super) fn start(&mut self, part: Option<Part>, earlier: &[Gap]) -> WatchId {
        self.start_on(Subject::new(self.pid, self.process, part), earlier)
    }

    pub(super) fn start_briefed(&mut self) -> WatchId {
        let id = self.start(None, &[]);
        let is_published =
            |news: &&News| Standing::of(self.property).reads_verdicts(&news.property);
        for news in self.briefing.iter().filter(is_published) {
            self.watches.with(id, |monitor| news.tell(monitor, self.property, self.process));
        }
        id
    }

    pub(super) fn start_on(&mut self, subject: Subject, earlier: &[Gap]) -> WatchId {
        let gaps = self.lasting.iter().chain(earlier);
        let gaps: Vec<_> = gaps.filter(|gap| subject.may_lack(self.property, gap)).collect();
        let id = self.watches.start(self.property, self.settings, self.share, subject, self.birth);
        match (self.property.unit(), self.is_concurrent) {
            _ if !self.settings.is_timed => {}
            (Unit::Tree | Unit::Run | Unit::Key, _) | (_, true) => {
                self.watches.with(id, Monitor::expect_overlaps)
            }
            (_, false) => self.watches.with(id, Monitor::expect_one_thread),
        }
        if self.settings.rule_out(self.property) {
            self.watches.with(id, |monitor| _ = monitor.abandon(Missing::Kind));
        }
        if self.is_late {
            self.watches.with(id, |monitor| _ = monitor.join_late(self.settings.from_attach));
        }
        for gap in gaps {
            if gap.lasting && hides_an_end(gap, self.property.unit()) {
                self.watches.doubt_end(id, gap.cause);
            }
            self.watches.with(id, |monitor| _ = monitor.gap(gap));
        }
        id
    }

    /// Gives one inconclusive verdict for any number of monitors that cannot be run, even none.
    pub(super) fn give_up(&mut self, subject: Subject, cause: Missing) {
        let id = self.watches.start(
            self.property,
            self.settings,
            self.share,
            subject,
            Birth::Unsure(cause),
        );
        self.watches.with(id, |monitor| _ = monitor.abandon(cause));
        self.watches.leave(id, None);
    }

    /// The process may have other monitors than those that were heard of.
    pub(super) fn lose_count(&mut self, cause: Missing) {
        self.watches.lose_count(self.property, Some(self.pid), cause);
    }
}

/// Whether what a monitor of this unit watches can end within `gap`.
pub(super) fn hides_an_end(gap: &Gap, unit: Unit) -> bool {
    let is_its_own = gap.cause != Missing::Nearby;
    is_its_own
        && (gap.hides(Kind::Exit)
            || unit == Unit::Conn && gap.hides(Kind::Close)
            || unit == Unit::Thread && gap.hides(Kind::Exec))
}

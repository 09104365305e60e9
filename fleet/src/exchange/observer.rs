//! Reads all that a fleet publishes, and says what is new in it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use monitor::Verdict;

use super::audit::Audit;
use super::message::{Body, HostVerdict, Message, PropertyInfo};
use super::roster::{Epoch, Roster};
use super::run::{HostReport, HostRun, State};
use crate::plan::{Layout, Strategy, SystemPlan};
use crate::rounds::{Cause, RoundLog};
use crate::verdict::SystemVerdict;

/// What there is to show. An `id` is the same for all who read the stream, however often.
#[derive(Debug)]
#[expect(missing_docs, reason = "the fields explain themselves")]
pub enum FleetUpdate {
    /// A host checks this property.
    Property(PropertyInfo),
    /// A host takes part in this system.
    System(String),
    Finding {
        id: String,
        host: String,
        finding: HostVerdict,
    },
    SystemVerdict {
        id: String,
        system_verdict: SystemVerdict,
    },
    /// Verdicts of a host may be missing.
    Loss {
        id: String,
        host: String,
        cause: Cause,
        detail: String,
    },
    Note(String),
    Warning(String),
}

impl FleetUpdate {
    /// One that is undecided when watching stops can be followed by another when it starts again.
    fn system_verdict(Epoch { id, since, .. }: Epoch, system_verdict: SystemVerdict) -> Self {
        Self::SystemVerdict {
            id: format!("{}/{since}/{id}/{}", system_verdict.system, system_verdict.verdict),
            system_verdict,
        }
    }
}

/// What is known of the fleet apart from its verdicts.
#[derive(Debug, Default)]
pub struct FleetTotals {
    /// For each run of each host.
    pub hosts: Vec<HostReport>,
    /// The properties that selected no process on any host.
    pub unmatched: BTreeSet<String>,
    /// The systems that were never in session, each with why.
    pub unchecked: BTreeMap<String, String>,
}

/// One who watches a fleet.
#[derive(Default)]
pub struct Observer {
    /// If there are any, only these systems are followed, under any strategy unless one is given.
    expected: Vec<SystemPlan>,
    strategy: Option<Strategy>,
    roster: Roster,
    runs: BTreeMap<(String, u64), HostRun>,
    systems: BTreeMap<String, Followed>,
    /// The latest time, by the server's clock.
    now: u64,
    /// When the server came back, if it has been away.
    resumed: u64,
    /// The place of the first message that was removed unread, and how many were, until that is reported.
    missed: Option<(u64, u64)>,
    news: Vec<FleetUpdate>,
}

#[derive(Default)]
struct Followed {
    /// As the last host to join has it.
    plan: Option<SystemPlan>,
    /// The latest, whether or not it has its ruling.
    term: Option<u64>,
    audit: Option<Audit>,
    has_ruling: bool,
}

impl Observer {
    /// A system that is `expected` has to be in session at some time, with the same facts and formula.
    pub fn new(expected: Vec<SystemPlan>, strategy: Option<Strategy>) -> Self {
        let news = expected.iter().map(|plan| FleetUpdate::System(plan.name.clone())).collect();
        let unheard = |plan: &SystemPlan| (plan.name.clone(), Followed::default());
        Self {
            systems: expected.iter().map(unheard).collect(),
            expected,
            strategy,
            news,
            ..Self::default()
        }
    }

    /// Takes the message at `place` in the stream, which the server has stored at `time`.
    pub(crate) fn read(&mut self, place: u64, time: u64, bytes: &[u8]) {
        self.now = self.now.max(time);
        match Message::parse(bytes) {
            Ok(message) if self.roster.take(place, &message) => self.take(message, time),
            Ok(_) => {}
            Err(error) => self.news.push(FleetUpdate::Loss {
                id: format!("message/{time}/{place}"),
                host: String::new(),
                cause: Cause::Unreadable,
                detail: format!("message {place} of the stream cannot be read, since {error}"),
            }),
        }
    }

    /// The server has removed the messages at these places, which have not been read.
    pub(crate) fn miss(&mut self, places: Range<u64>) {
        self.missed.get_or_insert((places.start, 0)).1 += places.end - places.start;
    }

    /// Nothing says whose they were: a host can have joined, found a violation and left in them.
    fn report_missed(&mut self) {
        self.news.extend(self.missed.take().map(|(first, count)| FleetUpdate::Loss {
            id: format!("removed/{first}/{count}"),
            host: String::new(),
            cause: Cause::Forgotten,
            detail: format!("the server has removed {count} of the stream's messages unread"),
        }));
    }

    fn take(&mut self, message: Message, time: u64) {
        let id = message.id();
        let Message { host, run: number, body, .. } = message;
        let run = self.runs.entry((host.clone(), number)).or_default();
        self.news.extend(run.hear(time).then(|| FleetUpdate::Note(format!("{host} is back"))));
        match body {
            Body::Hello { since, follows, properties, systems } => {
                run.state = State::Watching;
                run.properties = properties.iter().map(|property| property.name.clone()).collect();
                run.logs = systems
                    .iter()
                    .map(|own| (own.name.clone(), RoundLog::new(since / own.round)))
                    .collect();
                if let Some(earlier) = follows {
                    self.runs.entry((host.clone(), earlier)).or_default();
                }
                self.news.push(FleetUpdate::Note(format!("{host} has joined")));
                self.news.extend(properties.into_iter().map(FleetUpdate::Property));
                for plan in systems {
                    self.convene(&host, plan);
                }
            }
            Body::Heartbeat { status, facts } => {
                if status.dropped > 0 && run.status.dropped == 0 {
                    self.news.push(FleetUpdate::Warning(format!(
                        "the buffer of {host} has overflowed, so verdicts are missing"
                    )));
                }
                run.status = status;
                for (system, rounds) in facts {
                    run.logs.entry(system.clone()).and_modify(|log| _ = log.append(&rounds));
                    if let Some(audit) =
                        self.systems.get_mut(&system).and_then(|own| own.audit.as_mut())
                    {
                        audit.observe(&host, number, &rounds);
                    }
                }
            }
            Body::Verdicts { findings } => {
                run.received += findings.len() as u64;
                let news = |(index, finding)| FleetUpdate::Finding {
                    id: format!("{id}/{index}"),
                    host: host.clone(),
                    finding,
                };
                self.news.extend(findings.into_iter().enumerate().map(news));
            }
            Body::Decided { system, term, holds, until } => {
                let audit = self.systems.get_mut(&system).and_then(|own| own.audit.as_mut());
                if let Some(audit) = audit.filter(|audit| audit.term.id == term) {
                    audit.hear(&host, number, holds, until);
                }
            }
            Body::Goodbye { unmatched } => {
                run.change(State::Watching, State::Left);
                let idle = |name| {
                    FleetUpdate::Warning(format!("`{name}` has selected no process on {host}"))
                };
                self.news.extend(unmatched.iter().map(|name| idle(name.escape_debug())));
                run.unmatched = unmatched;
                run.logs.clear();
                self.news.push(FleetUpdate::Note(format!("{host} has left")));
                self.systems
                    .values_mut()
                    .filter_map(|own| own.audit.as_mut())
                    .for_each(|audit| audit.leave(&host, number));
            }
            Body::Mail { .. } | Body::Other => {}
        }
        self.review();
    }

    /// `host` has joined, and has `charter`.
    fn convene(&mut self, host: &str, plan: SystemPlan) {
        let name = plan.name.clone();
        match self.expected.iter().find(|expected| expected.name == name) {
            None if !self.expected.is_empty() => return,
            Some(expected) if !expected.means_the_same(&plan) => {
                return self.news.push(FleetUpdate::Warning(format!(
                    "{host} has another `{name}` than is given here"
                )));
            }
            _ => self.news.push(FleetUpdate::System(name.clone())),
        }
        if let Some(strategy) = self.strategy.filter(|&strategy| strategy != plan.strategy) {
            let (own, given) = (plan.strategy.name(), strategy.name());
            self.news.push(FleetUpdate::Warning(format!("{host} runs `{name}` as {own}, not as {given}\nhelp: --strategy is for each host to give")));
        }
        if let Some(term) = self.roster.term(&plan) {
            self.adjourn(&name, true);
            let host = |host: &String| {
                let run = self.roster.member(host)?.run;
                Some((run, self.runs.get(&(host.clone(), run))?.logs.get(&name)?.since(term.start)))
            };
            let audit = Layout::central(&plan).ok().zip(plan.hosts.iter().map(host).collect());
            let followed = self.systems.entry(name.clone()).or_default();
            followed.audit =
                audit.map(|(layout, hosts)| Audit::new(&Arc::new(layout), term, hosts));
            followed.term = Some(term.id);
            self.news.push(FleetUpdate::Note(format!("all hosts of `{name}` have joined")));
        }
        self.systems.entry(name).or_default().plan = Some(plan);
    }

    /// Ends the system's term. Unless it `is_replaced`, even one without a round has its ruling.
    fn adjourn(&mut self, system: &str, is_replaced: bool) {
        let Some(followed) = self.systems.get_mut(system) else { return };
        let Some(audit) = followed.audit.take() else { return };
        let (term, has_begun) = (audit.term, audit.has_begun());
        let system_verdict = audit.close(|host, run| {
            match self.runs.get(&(host.to_owned(), run)).map_or(State::Forgotten, |own| own.state) {
                State::Watching => !self.roster.is_current(host, run),
                state => state == State::Silent,
            }
        });
        let is_final = matches!(system_verdict.verdict, Verdict::Violated | Verdict::Satisfied);
        if has_begun || is_final || !is_replaced {
            followed.has_ruling = true;
            self.news.push(FleetUpdate::system_verdict(term, system_verdict));
        }
    }

    fn review(&mut self) {
        for followed in self.systems.values_mut() {
            let Some(audit) = &mut followed.audit else { continue };
            if let Some(system_verdict) = audit.review(self.now) {
                self.news.push(FleetUpdate::system_verdict(audit.term, system_verdict));
                (followed.audit, followed.has_ruling) = (None, true);
            }
        }
    }

    /// All that was stored before `now` has been read. A server that `was_away` has heard no host meanwhile.
    pub(crate) fn catch_up(&mut self, now: u64, was_away: bool) {
        self.now = self.now.max(now);
        self.report_missed();
        self.resumed = if was_away { now } else { self.resumed };
        for ((host, _), run) in &mut self.runs {
            if run.falls_silent(self.resumed, self.now) {
                self.news.push(FleetUpdate::Warning(format!("{host} has fallen silent")));
            }
        }
        self.review();
    }

    /// Whether each host is known to have been there after `time`, or else to have gone.
    pub(crate) fn has_heard_all_after(&self, time: u64) -> bool {
        self.runs.values().all(|run| run.state != State::Watching || run.heard > time)
    }

    /// The server has lost the stream, and a new one begins.
    pub(crate) fn start_over(&mut self) {
        self.report_missed();
        self.adjourn_all(true);
        self.roster = Roster::default();
        self.runs.values_mut().for_each(|run| _ = run.change(State::Watching, State::Forgotten));
        self.news.push(FleetUpdate::Loss {
            id: format!("stream/{}", self.now),
            host: String::new(),
            cause: Cause::Forgotten,
            detail: "the server has lost the stream, with whatever had not been read".to_owned(),
        });
    }

    fn adjourn_all(&mut self, is_replaced: bool) {
        for system in self.systems.keys().cloned().collect::<Vec<_>>() {
            self.adjourn(&system, is_replaced);
        }
    }

    /// Passes on something about the connection.
    pub(crate) fn tell(&mut self, news: FleetUpdate) {
        self.news.push(news);
    }

    /// Takes what has happened since the last call.
    pub fn news(&mut self) -> Vec<FleetUpdate> {
        std::mem::take(&mut self.news)
    }

    /// Watching ends, so every system has its ruling. That is among the [news](Self::news).
    pub fn finish(&mut self) -> FleetTotals {
        self.report_missed();
        self.adjourn_all(false);
        let (mut totals, mut matched) = (FleetTotals::default(), BTreeSet::new());
        for ((host, number), run) in &self.runs {
            self.news.extend(run.losses().into_iter().map(|(cause, detail)| FleetUpdate::Loss {
                id: format!("{host}/{number}/{}", cause.name()),
                host: host.clone(),
                cause,
                detail,
            }));
            totals.hosts.push(run.report(host));
            matched.extend(run.properties.iter().filter(|name| !run.unmatched.contains(name)));
            totals.unmatched.extend(run.unmatched.iter().cloned());
        }
        totals.unmatched.retain(|property| !matched.contains(property));
        let unchecked = self.systems.iter().filter(|(_, followed)| !followed.has_ruling);
        totals.unchecked =
            unchecked.map(|(name, followed)| (name.clone(), self.absence(followed))).collect();
        totals
    }

    /// Why a system has not been in session.
    fn absence(&self, followed: &Followed) -> String {
        let Some(plan) = &followed.plan else { return "no host has it".to_owned() };
        let has_joined = |host: &&String| self.runs.keys().any(|(known, _)| known == *host);
        match (plan.hosts.iter().find(|host| !has_joined(host)), followed.term) {
            (_, Some(_)) => "its monitor is too large to synthesise".to_owned(),
            (Some(host), None) => format!("{host} never joined"),
            (None, None) => {
                "its hosts were never all there with the same system and strategy".to_owned()
            }
        }
    }
}

//! Reads everything that a fleet publishes, and turns it into updates for the report.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use monitor::Verdict;

use super::audit::Audit;
use super::message::{Body, HostVerdict, Message, PropertyInfo};
use super::roster::{Roster, RosterTerm};
use super::run::{HostReport, HostRun, State};
use crate::plan::{Layout, Strategy, SystemPlan};
use crate::rounds::{Cause, RoundLog};
use crate::verdict::SystemVerdict;

/// Something to report about a fleet. An `id` is the same for every reader and every reading.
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
    /// The id includes the verdict, because a system that is undecided when watching stops can get
    /// another verdict when watching starts again.
    fn system_verdict(
        RosterTerm { id, since, .. }: RosterTerm,
        system_verdict: SystemVerdict,
    ) -> Self {
        Self::SystemVerdict {
            id: format!("{}/{since}/{id}/{}", system_verdict.system, system_verdict.verdict),
            system_verdict,
        }
    }
}

/// What is known of the fleet apart from its verdicts.
#[derive(Debug, Default)]
pub struct FleetTotals {
    /// One report for each run of each host.
    pub hosts: Vec<HostReport>,
    /// The properties that selected no process on any host.
    pub unmatched: BTreeSet<String>,
    /// The systems that were never checked, each with the reason.
    pub unchecked: BTreeMap<String, String>,
}

/// The protocol state of `onlooker fleet`: follows the hosts and systems of one fleet.
#[derive(Default)]
pub struct Observer {
    /// If not empty, only these systems are followed. Their strategies need not match the hosts'.
    expected: Vec<SystemPlan>,
    strategy: Option<Strategy>,
    roster: Roster,
    runs: BTreeMap<(String, u64), HostRun>,
    systems: BTreeMap<String, ObservedSystem>,
    /// The latest time, by the server's clock.
    now: u64,
    /// When the server came back from its last outage.
    resumed: u64,
    /// The first sequence number and the count of the messages removed unread, until that is reported.
    missed: Option<(u64, u64)>,
    updates: Vec<FleetUpdate>,
}

/// The observer's state for one system.
#[derive(Default)]
struct ObservedSystem {
    /// The plan of the host that joined last.
    plan: Option<SystemPlan>,
    /// The id of the latest term, whether or not that term has a verdict.
    term: Option<u64>,
    audit: Option<Audit>,
    has_verdict: bool,
}

impl Observer {
    /// Each `expected` system must be checked by the hosts at some time, with the same facts and
    /// formula.
    pub fn new(expected: Vec<SystemPlan>, strategy: Option<Strategy>) -> Self {
        let updates = expected.iter().map(|plan| FleetUpdate::System(plan.name.clone())).collect();
        let unseen = |plan: &SystemPlan| (plan.name.clone(), ObservedSystem::default());
        Self {
            systems: expected.iter().map(unseen).collect(),
            expected,
            strategy,
            updates,
            ..Self::default()
        }
    }

    /// Handles the message with the stream sequence number `place`, which the server stored at `time`.
    pub(crate) fn read(&mut self, place: u64, time: u64, bytes: &[u8]) {
        self.now = self.now.max(time);
        match Message::parse(bytes) {
            Ok(message) if self.roster.take(place, &message) => self.take(message, time),
            Ok(_) => {}
            Err(error) => self.updates.push(FleetUpdate::Loss {
                id: format!("message/{time}/{place}"),
                host: String::new(),
                cause: Cause::Unreadable,
                detail: format!("message {place} of the stream cannot be read, since {error}"),
            }),
        }
    }

    /// Records that the server removed the messages with these sequence numbers before they were read.
    pub(crate) fn miss(&mut self, places: Range<u64>) {
        self.missed.get_or_insert((places.start, 0)).1 += places.end - places.start;
    }

    /// Reports removed messages as a loss of the whole stream. Their senders are unknown: a host
    /// could have joined, found a violation and left within them.
    fn report_missed(&mut self) {
        self.updates.extend(self.missed.take().map(|(first, count)| FleetUpdate::Loss {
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
        self.updates
            .extend(run.record_message(time).then(|| FleetUpdate::Note(format!("{host} is back"))));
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
                self.updates.push(FleetUpdate::Note(format!("{host} has joined")));
                self.updates.extend(properties.into_iter().map(FleetUpdate::Property));
                for plan in systems {
                    self.join_system(&host, plan);
                }
            }
            Body::Heartbeat { status, facts } => {
                if status.dropped > 0 && run.status.dropped == 0 {
                    self.updates.push(FleetUpdate::Warning(format!(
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
                let update = |(index, finding)| FleetUpdate::Finding {
                    id: format!("{id}/{index}"),
                    host: host.clone(),
                    finding,
                };
                self.updates.extend(findings.into_iter().enumerate().map(update));
            }
            Body::Decided { system, term, holds, until } => {
                let audit = self.systems.get_mut(&system).and_then(|own| own.audit.as_mut());
                if let Some(audit) = audit.filter(|audit| audit.term.id == term) {
                    audit.record_verdict(&host, number, holds, until);
                }
            }
            Body::Goodbye { unmatched } => {
                run.change(State::Watching, State::Left);
                let idle = |name| {
                    FleetUpdate::Warning(format!("`{name}` has selected no process on {host}"))
                };
                self.updates.extend(unmatched.iter().map(|name| idle(name.escape_debug())));
                run.unmatched = unmatched;
                run.logs.clear();
                self.updates.push(FleetUpdate::Note(format!("{host} has left")));
                self.systems
                    .values_mut()
                    .filter_map(|own| own.audit.as_mut())
                    .for_each(|audit| audit.leave(&host, number));
            }
            Body::Mail { .. } | Body::Other => {}
        }
        self.review();
    }

    /// Records that `host` has joined with `plan`, and starts an audit if all the plan's hosts are
    /// present.
    fn join_system(&mut self, host: &str, plan: SystemPlan) {
        let name = plan.name.clone();
        match self.expected.iter().find(|expected| expected.name == name) {
            None if !self.expected.is_empty() => return,
            Some(expected) if !expected.means_the_same(&plan) => {
                return self.updates.push(FleetUpdate::Warning(format!(
                    "{host} has another `{name}` than is given here"
                )));
            }
            _ => self.updates.push(FleetUpdate::System(name.clone())),
        }
        if let Some(strategy) = self.strategy.filter(|&strategy| strategy != plan.strategy) {
            let (own, given) = (plan.strategy.name(), strategy.name());
            self.updates.push(FleetUpdate::Warning(format!("{host} runs `{name}` as {own}, not as {given}\nhelp: --strategy is for each host to give")));
        }
        if let Some(term) = self.roster.term(&plan) {
            self.end_term(&name, true);
            let host = |host: &String| {
                let run = self.roster.member(host)?.run;
                Some((run, self.runs.get(&(host.clone(), run))?.logs.get(&name)?.since(term.start)))
            };
            let audit = Layout::central(&plan).ok().zip(plan.hosts.iter().map(host).collect());
            let followed = self.systems.entry(name.clone()).or_default();
            followed.audit =
                audit.map(|(layout, hosts)| Audit::new(&Arc::new(layout), term, hosts));
            followed.term = Some(term.id);
            self.updates.push(FleetUpdate::Note(format!("all hosts of `{name}` have joined")));
        }
        self.systems.entry(name).or_default().plan = Some(plan);
    }

    /// Ends the system's term and reports its verdict. If the term `is_replaced` by another, it
    /// is reported only if all hosts closed a round or the verdict is final.
    fn end_term(&mut self, system: &str, is_replaced: bool) {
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
            followed.has_verdict = true;
            self.updates.push(FleetUpdate::system_verdict(term, system_verdict));
        }
    }

    fn review(&mut self) {
        for followed in self.systems.values_mut() {
            let Some(audit) = &mut followed.audit else { continue };
            if let Some(system_verdict) = audit.review(self.now) {
                self.updates.push(FleetUpdate::system_verdict(audit.term, system_verdict));
                (followed.audit, followed.has_verdict) = (None, true);
            }
        }
    }

    /// Records that everything stored before `now` has been read. If the server `was_away`, the
    /// outage does not count as silence of the hosts.
    pub(crate) fn catch_up(&mut self, now: u64, was_away: bool) {
        self.now = self.now.max(now);
        self.report_missed();
        self.resumed = if was_away { now } else { self.resumed };
        for ((host, _), run) in &mut self.runs {
            if run.falls_silent(self.resumed, self.now) {
                self.updates.push(FleetUpdate::Warning(format!("{host} has fallen silent")));
            }
        }
        self.review();
    }

    /// Whether every host has sent a message after `time`, or is no longer watching.
    pub(crate) fn has_heard_all_after(&self, time: u64) -> bool {
        self.runs.values().all(|run| run.state != State::Watching || run.last_message > time)
    }

    /// Resets the roster, because the server has lost the stream and a new stream begins.
    pub(crate) fn start_over(&mut self) {
        self.report_missed();
        self.end_all_terms(true);
        self.roster = Roster::default();
        self.runs.values_mut().for_each(|run| _ = run.change(State::Watching, State::Forgotten));
        self.updates.push(FleetUpdate::Loss {
            id: format!("stream/{}", self.now),
            host: String::new(),
            cause: Cause::Forgotten,
            detail: "the server has lost the stream, with whatever had not been read".to_owned(),
        });
    }

    fn end_all_terms(&mut self, is_replaced: bool) {
        for system in self.systems.keys().cloned().collect::<Vec<_>>() {
            self.end_term(&system, is_replaced);
        }
    }

    /// Queues a note or warning about the connection.
    pub(crate) fn push_update(&mut self, update: FleetUpdate) {
        self.updates.push(update);
    }

    /// Takes the updates that have been queued since the last call.
    pub fn take_updates(&mut self) -> Vec<FleetUpdate> {
        std::mem::take(&mut self.updates)
    }

    /// Ends watching. The verdict of every open system is queued for [`Self::take_updates`].
    pub fn finish(&mut self) -> FleetTotals {
        self.report_missed();
        self.end_all_terms(false);
        let (mut totals, mut matched) = (FleetTotals::default(), BTreeSet::new());
        for ((host, number), run) in &self.runs {
            self.updates.extend(run.losses().into_iter().map(|(cause, detail)| {
                FleetUpdate::Loss {
                    id: format!("{host}/{number}/{}", cause.name()),
                    host: host.clone(),
                    cause,
                    detail,
                }
            }));
            totals.hosts.push(run.report(host));
            matched.extend(run.properties.iter().filter(|name| !run.unmatched.contains(name)));
            totals.unmatched.extend(run.unmatched.iter().cloned());
        }
        totals.unmatched.retain(|property| !matched.contains(property));
        let unchecked = self.systems.iter().filter(|(_, followed)| !followed.has_verdict);
        totals.unchecked = unchecked
            .map(|(name, followed)| (name.clone(), self.why_unchecked(followed)))
            .collect();
        totals
    }

    /// Explains why a system was never checked.
    fn why_unchecked(&self, followed: &ObservedSystem) -> String {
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

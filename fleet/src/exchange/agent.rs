//! One host's side of the fleet protocol: what to publish next, and how to handle incoming messages.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::message::{Body, HostStatus, HostVerdict, Message, PropertyInfo, Topic};
use super::outbox::Outbox;
use super::roster::Roster;
use crate::node::{Mail, Node};
use crate::plan::Layout;
use crate::rounds::{Cause, RoundLog};

/// Limit on the mail that is held until the hello that starts its term has been read.
const EARLY_LIMIT: usize = 4_096;

/// An update from the host's own session to its [`Agent`].
pub(crate) enum Input {
    /// Newly closed rounds, for the system at this index.
    Rounds(usize, RoundLog),
    Verdict(HostVerdict),
    /// A monitor of the named property may have missed a verdict.
    Doubt(String, Cause),
    Totals {
        events: u64,
        lost: u64,
    },
    Leave {
        unmatched: Vec<String>,
    },
}

/// A host's protocol state. It does no I/O: the NATS client passes messages in and out.
pub(crate) struct Agent {
    host: String,
    run: u64,
    number: u64,
    properties: Vec<PropertyInfo>,
    roles: Vec<SystemRole>,
    roster: Roster,
    /// Detects duplicate mail. Mail has its own reader, so it can arrive before `roster` knows its
    /// term.
    mailbox: Roster,
    early: VecDeque<Message>,
    /// Messages that are published before any new message is made.
    urgent: VecDeque<(Topic, Body)>,
    outbox: Outbox,
    status: HostStatus,
    is_heartbeat_due: bool,
    /// The properties that selected no process. Set from the request to leave until the goodbye is
    /// queued.
    pending_goodbye: Option<Vec<String>>,
    pub(crate) has_left: bool,
    /// Whether the clock is known to be off by more than the skew.
    pub(crate) is_clock_off: bool,
    /// Notes for the user, kept until the client prints them.
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

/// This host's state in one system that it takes part in.
struct SystemRole {
    layout: Arc<Layout>,
    host: usize,
    log: RoundLog,
    /// The rounds before this one have been published.
    published: u64,
    has_overflowed: bool,
    session: Option<SystemSession>,
}

/// This host's share of the monitoring of one system during one term.
struct SystemSession {
    term: u64,
    /// `None` once the system has its verdict, or some of its mail is missing.
    node: Option<Node>,
    /// How many mail messages were sent to each host. `received` counts the other direction.
    sent: BTreeMap<usize, u64>,
    received: BTreeMap<usize, u64>,
}

impl Agent {
    /// Creates the agent of a host that takes part in `layouts` and has seen every event from
    /// `since` on.
    pub(crate) fn new(
        host: &str,
        since: u64,
        properties: Vec<PropertyInfo>,
        layouts: Vec<Arc<Layout>>,
        buffer: usize,
    ) -> Self {
        let role = |layout: Arc<Layout>| {
            let (host, first) = (layout.plan.host(host)?, since / layout.plan.round);
            Some(SystemRole {
                layout,
                host,
                log: RoundLog::new(first),
                published: first,
                has_overflowed: false,
                session: None,
            })
        };
        let mut agent = Self {
            host: host.to_owned(),
            run: 0,
            number: 0,
            properties,
            roles: layouts.into_iter().filter_map(role).collect(),
            roster: Roster::default(),
            mailbox: Roster::default(),
            early: VecDeque::new(),
            urgent: VecDeque::new(),
            outbox: Outbox::new(buffer),
            status: HostStatus::default(),
            is_heartbeat_due: false,
            pending_goodbye: None,
            has_left: false,
            is_clock_off: false,
            notes: Vec::new(),
            warnings: Vec::new(),
        };
        agent.join(since);
        agent
    }

    /// Starts a new run at `now`, in a stream that has no messages of this run yet.
    pub(crate) fn join(&mut self, now: u64) {
        let follows = Some(self.run).filter(|_| self.number > 0);
        (self.run, self.number, self.status.verdicts) = (now, 0, 0);
        (self.roster, self.mailbox) = Default::default();
        self.early.clear();
        self.roles.iter_mut().for_each(|role| role.session = None);
        let systems = self.roles.iter().map(|role| role.layout.plan.clone()).collect();
        let hello =
            Body::Hello { since: now, follows, properties: self.properties.clone(), systems };
        self.urgent = [(Topic::Roster, hello)].into();
    }

    pub(crate) fn take(&mut self, input: Input) {
        match input {
            Input::Rounds(role, rounds) => self.observe(role, rounds),
            Input::Verdict(finding) => {
                let had_room = self.outbox.dropped == 0;
                self.outbox.push(&finding);
                if had_room && self.outbox.dropped > 0 {
                    self.warnings.push("the buffer for the fleet is full, so verdicts are not published\nhelp: raise --buffer".into());
                }
            }
            Input::Doubt(property, cause) => {
                _ = self.status.doubts.entry(property).or_insert(cause)
            }
            Input::Totals { events, lost } => {
                (self.status.events, self.status.lost) = (events, lost)
            }
            Input::Leave { unmatched } => {
                (self.pending_goodbye, self.is_heartbeat_due) = (Some(unmatched), true)
            }
        }
    }

    fn observe(&mut self, role: usize, mut rounds: RoundLog) {
        let role = &mut self.roles[role];
        if self.is_clock_off {
            rounds.doubt_all(Cause::Clock);
            self.status.was_clock_off = true;
        }
        let before = role.log.changes().count();
        let has_dropped = role.log.append(&rounds);
        self.is_heartbeat_due |= has_dropped || role.log.changes().count() > before;
        if role.log.start() > role.published && !std::mem::replace(&mut role.has_overflowed, true) {
            let name = &role.layout.plan.name;
            self.warnings.push(format!("the facts of `{name}` have waited too long for the server, so the oldest are now unknown"));
        }
        role.node().into_iter().for_each(|node| node.observe(&rounds));
    }

    /// Schedules a heartbeat. Called once a second.
    pub(crate) fn tick(&mut self) {
        self.is_heartbeat_due = true;
    }

    /// Handles a roster message or mail for this host. `place` is its sequence number in the stream.
    pub(crate) fn read(&mut self, place: u64, message: Message) {
        if matches!(message.body, Body::Mail { .. }) {
            if self.mailbox.take(place, &message) {
                self.deliver(message);
            }
            return;
        }
        let was_current = self.roster.is_current(&self.host, self.run);
        if !self.roster.take(place, &message) {
            return;
        }
        match &message.body {
            Body::Decided { system, term, holds, .. } => {
                let own = self.roles.iter_mut().filter(|role| role.layout.plan.name == *system);
                for session in own
                    .filter_map(|role| role.session.as_mut())
                    .filter(|session| session.term == *term)
                {
                    session.node = None;
                    let verdict = if *holds { "satisfied" } else { "violated" };
                    self.notes.push(format!(
                        "the system `{system}` is {verdict}, as {} has found",
                        message.host
                    ));
                }
            }
            Body::Hello { .. } if was_current && message.host == self.host => {
                self.warnings.push(format!("another Onlooker has joined as `{}`, and takes this one's place in the systems", self.host));
            }
            _ => {}
        }
        self.update_sessions(message.is_hello().then_some(&message.host));
        for mail in std::mem::take(&mut self.early) {
            self.deliver(mail);
        }
    }

    /// Starts and ends sessions to match the roster. `newcomer` is the host that has just joined,
    /// if any.
    fn update_sessions(&mut self, newcomer: Option<&String>) {
        let is_current = self.roster.is_current(&self.host, self.run);
        for role in &mut self.roles {
            let plan = &role.layout.plan;
            let term = self.roster.term(plan).filter(|_| is_current);
            if term.map(|term| term.id) != role.session.as_ref().map(|session| session.term) {
                role.session = term.map(|term| {
                    self.notes.push(format!("all hosts of `{}` have joined", plan.name));
                    let mut node = Node::new(&role.layout, role.host, term.start);
                    node.observe(&role.log);
                    let (sent, received) = Default::default();
                    SystemSession { term: term.id, node: Some(node), sent, received }
                });
            }
            let is_affected = |host: &&String| {
                is_current && newcomer.is_some_and(|new| new == *host || *new == self.host)
            };
            let differs = |host: &&String| {
                self.roster.member(host).is_some_and(|member| !member.systems.contains(plan))
            };
            let other = plan.hosts.iter().filter(is_affected).find(differs);
            self.warnings.extend(other.map(|other| {
                format!("`{}` is not checked, since {other} has it otherwise\nhelp: give every host the same specification and --strategy", plan.name)
            }));
        }
    }

    fn deliver(&mut self, message: Message) {
        let Body::Mail { system, term, .. } = &message.body else { return };
        let Some(role) = self.roles.iter_mut().find(|role| role.layout.plan.name == *system) else {
            return;
        };
        if role.session.as_ref().is_none_or(|session| session.term < *term) {
            self.early.truncate(EARLY_LIMIT);
            return self.early.push_back(message);
        }
        let plan = &role.layout.plan;
        let session = role.session.as_mut().filter(|session| session.term == *term);
        let (Some(session), Some(from), Body::Mail { serial, mail, .. }) =
            (session, plan.host(&message.host), message.body)
        else {
            return;
        };
        // A node that went on without some of its mail could come to a wrong verdict.
        let expected = count(&mut session.received, from);
        if serial.is_some_and(|serial| serial != expected) && session.node.take().is_some() {
            self.warnings.push(format!(
                "mail from {} is missing, so this host leaves `{}` to `onlooker fleet`\nhelp: raise the limits of the stream",
                message.host, plan.name
            ));
        }
        if let Some(node) = &mut session.node {
            for mail in mail {
                node.receive(from, mail);
            }
        }
    }

    /// Returns the next message to publish. `room` is the server's size limit for a message, in bytes.
    ///
    /// The nodes run only in this call, so no mail piles up while nothing can be published.
    pub(crate) fn next(&mut self, room: usize) -> Option<(Topic, Message)> {
        if self.urgent.is_empty() && !self.has_left {
            self.urgent.extend(self.roles.iter_mut().flat_map(SystemRole::work));
            self.report(room);
        }
        let (topic, body) = self.urgent.pop_front()?;
        self.number += 1;
        Some((topic, Message::new(&self.host, self.run, self.number, body)))
    }

    fn report(&mut self, room: usize) {
        let findings = self.outbox.take(room);
        if !findings.is_empty() {
            self.status.verdicts += findings.len() as u64;
            self.urgent.push_back((Topic::Verdicts, Body::Verdicts { findings }));
        }
        let pending_goodbye = self.pending_goodbye.take_if(|_| self.outbox.len() == 0);
        if std::mem::take(&mut self.is_heartbeat_due) || pending_goodbye.is_some() {
            let facts = self.roles.iter_mut().filter_map(|role| {
                let rounds = role.log.since(std::mem::replace(&mut role.published, role.log.end()));
                (!rounds.is_empty()).then(|| (role.layout.plan.name.clone(), rounds))
            });
            let status = HostStatus { dropped: self.outbox.dropped, ..self.status.clone() };
            self.urgent
                .push_back((Topic::Facts, Body::Heartbeat { status, facts: facts.collect() }));
        }
        self.has_left = pending_goodbye.is_some();
        self.urgent
            .extend(pending_goodbye.map(|unmatched| (Topic::Roster, Body::Goodbye { unmatched })));
    }

    /// How many verdicts were dropped because the buffer was full.
    pub(crate) fn dropped(&self) -> u64 {
        self.outbox.dropped
    }
}

impl SystemRole {
    fn node(&mut self) -> Option<&mut Node> {
        self.session.as_mut()?.node.as_mut()
    }

    fn work(&mut self) -> Vec<(Topic, Body)> {
        let Some(SystemSession { term, node: slot @ Some(_), sent, .. }) = &mut self.session else {
            return Vec::new();
        };
        let (plan, mut by_receiver) = (&self.layout.plan, BTreeMap::<_, Vec<Mail>>::new());
        for (to, mail) in slot.iter_mut().flat_map(Node::work) {
            by_receiver.entry(to).or_default().push(mail);
        }
        let envelope = |(to, mail): (usize, _)| {
            let serial = Some(count(sent, to));
            (
                Topic::To(plan.hosts[to].clone()),
                Body::Mail { system: plan.name.clone(), term: *term, serial, mail },
            )
        };
        let conclusion = slot.as_ref().and_then(Node::conclusion);
        slot.take_if(|_| conclusion.is_some());
        // An unknown result is not announced. The observers have all the facts, and decide it.
        let decided = conclusion.and_then(|own| {
            Some(Body::Decided {
                system: plan.name.clone(),
                term: *term,
                holds: own.value.known()?,
                until: own.until,
            })
        });
        by_receiver
            .into_iter()
            .map(envelope)
            .chain(decided.map(|body| (Topic::Roster, body)))
            .collect()
    }
}

/// Counts a message to or from `host`, and returns the previous count.
fn count(counts: &mut BTreeMap<usize, u64>, host: usize) -> u64 {
    let count = counts.entry(host).or_default();
    std::mem::replace(count, *count + 1)
}

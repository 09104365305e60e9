//! Who is there, and so which systems are in session.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::message::{Body, Message};
use crate::plan::SystemPlan;

#[derive(Default)]
pub(super) struct Roster {
    /// The latest run of each host, while it lasts.
    members: BTreeMap<String, RosterEntry>,
    /// The number of the last message of each run.
    numbers: HashMap<(String, u64), u64>,
}

pub(super) struct RosterEntry {
    pub(super) run: u64,
    /// The place of its hello in the stream.
    joined: u64,
    since: u64,
    pub(super) systems: Vec<SystemPlan>,
}

/// A time in which each host of a system has one run. The system is judged afresh in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Epoch {
    /// The place in the stream of the hello that began it.
    pub(super) id: u64,
    /// The time from which all its hosts have seen every event, and the round of that.
    pub(super) since: u64,
    pub(super) start: u64,
}

impl Roster {
    /// Takes the message at `place` in the stream, and gives whether it is new.
    pub(super) fn take(
        &mut self,
        place: u64,
        Message { host, run, number, body, .. }: &Message,
    ) -> bool {
        let last = self.numbers.entry((host.clone(), *run)).or_default();
        if *number <= *last {
            return false;
        }
        *last = *number;
        match body {
            Body::Hello { since, systems, .. } => {
                let member = RosterEntry {
                    run: *run,
                    joined: place,
                    since: *since,
                    systems: systems.clone(),
                };
                self.members.insert(host.clone(), member);
            }
            Body::Goodbye { .. } if self.is_current(host, *run) => _ = self.members.remove(host),
            _ => {}
        }
        true
    }

    pub(super) fn member(&self, host: &str) -> Option<&RosterEntry> {
        self.members.get(host)
    }

    pub(super) fn is_current(&self, host: &str, run: u64) -> bool {
        self.member(host).is_some_and(|member| member.run == run)
    }

    /// There is one while every host of `charter` is there, and has the very same.
    pub(super) fn term(&self, plan: &SystemPlan) -> Option<Epoch> {
        let members =
            plan.hosts.iter().map(|host| self.member(host)).collect::<Option<Vec<_>>>()?;
        let (id, since) = members
            .iter()
            .fold((0, 0), |(id, since), member| (member.joined.max(id), member.since.max(since)));
        let start = since / plan.round;
        members.iter().all(|member| member.systems.contains(plan)).then_some(Epoch {
            id,
            since,
            start,
        })
    }
}

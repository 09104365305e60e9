//! Tracks which hosts are in the fleet, and so which systems can be checked.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::message::{Body, Message};
use crate::plan::SystemPlan;

#[derive(Default)]
pub(super) struct Roster {
    /// Each host's most recent run of Onlooker, until that run leaves the fleet.
    members: BTreeMap<String, RosterEntry>,
    /// The number of the last message of each run.
    numbers: HashMap<(String, u64), u64>,
}

pub(super) struct RosterEntry {
    pub(super) run: u64,
    /// The stream sequence number of the host's hello.
    joined: u64,
    since: u64,
    pub(super) systems: Vec<SystemPlan>,
}

/// A period in which no host of a system joins or leaves. The system is judged afresh in each term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RosterTerm {
    /// The stream sequence number of the hello that started the term.
    pub(super) id: u64,
    /// The time from which all the hosts have seen every event. `start` is the round of that time.
    pub(super) since: u64,
    pub(super) start: u64,
}

impl Roster {
    /// Handles the message with the stream sequence number `place`. Returns false for a duplicate.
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

    /// Returns the current term, if every host of `plan` is present and has exactly this plan.
    pub(super) fn term(&self, plan: &SystemPlan) -> Option<RosterTerm> {
        let members =
            plan.hosts.iter().map(|host| self.member(host)).collect::<Option<Vec<_>>>()?;
        let (id, since) = members
            .iter()
            .fold((0, 0), |(id, since), member| (member.joined.max(id), member.since.max(since)));
        let start = since / plan.round;
        members.iter().all(|member| member.systems.contains(plan)).then_some(RosterTerm {
            id,
            since,
            start,
        })
    }
}

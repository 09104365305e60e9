//! One Onlooker on one host, as those who watch know it.

use std::collections::BTreeMap;

use super::message::HostStatus;
use crate::rounds::{Cause, RoundLog};

/// A host has a heartbeat each second. After so many nanoseconds without one, it is silent.
const SILENCE: u64 = 5_000_000_000;

#[derive(Default)]
pub(super) struct HostRun {
    pub(super) state: State,
    /// When it last said anything, by the server's clock.
    pub(super) heard: u64,
    pub(super) properties: Vec<String>,
    /// Those of them that selected no process.
    pub(super) unmatched: Vec<String>,
    pub(super) status: HostStatus,
    /// How many of its verdicts have been read.
    pub(super) received: u64,
    /// By system, for the terms that are yet to begin.
    pub(super) logs: BTreeMap<String, RoundLog>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    Watching,
    Silent,
    Left,
    /// The server no longer has its hello, and whatever else.
    #[default]
    Forgotten,
}

/// One Onlooker on one host.
#[derive(Debug, serde::Serialize)]
pub struct HostReport {
    /// Its name.
    pub host: String,
    /// `watching`, `left`, `silent` or `forgotten`.
    pub state: &'static str,
    /// How many it has seen.
    pub events: u64,
    /// How many it has lost.
    pub lost: u64,
}

impl HostRun {
    /// Gives whether it has been silent.
    pub(super) fn hear(&mut self, time: u64) -> bool {
        self.heard = time;
        self.change(State::Silent, State::Watching)
    }

    /// Gives whether it has only now fallen silent. It could have been heard `since` then.
    pub(super) fn falls_silent(&mut self, since: u64, now: u64) -> bool {
        now.saturating_sub(self.heard.max(since)) > SILENCE
            && self.change(State::Watching, State::Silent)
    }

    pub(super) fn change(&mut self, from: State, to: State) -> bool {
        let applies = self.state == from;
        self.state = if applies { to } else { self.state };
        applies
    }

    /// Why its verdicts may not be all that it would have.
    pub(super) fn losses(&self) -> Vec<(Cause, String)> {
        let HostStatus { lost, verdicts, dropped, ref doubts, was_clock_off, .. } = self.status;
        let missing = dropped.saturating_add(verdicts.saturating_sub(self.received));
        let own = match (self.state, doubts.first_key_value()) {
            (State::Forgotten, _) => {
                return vec![(Cause::Forgotten, "what it published first is gone".into())];
            }
            (State::Silent, _) => {
                Some((Cause::Silent, "it may have verdicts that never arrived".into()))
            }
            (State::Watching, Some((property, &cause))) => {
                Some((cause, format!("{property} may have failed unseen")))
            }
            (State::Watching, None) if lost > 0 => Some((
                Cause::Missing(monitor::Missing::Events),
                format!("it has lost {lost} of its events"),
            )),
            // The verdicts of one that has left tell of all that.
            _ => None,
        };
        let overflow = (missing > 0)
            .then(|| (Cause::Overflow, format!("{missing} of its verdicts never arrived")));
        let clock =
            was_clock_off.then(|| (Cause::Clock, "its facts may be in the wrong rounds".into()));
        [own, overflow, clock].into_iter().flatten().collect()
    }

    pub(super) fn report(&self, host: &str) -> HostReport {
        let state = match self.state {
            State::Watching => "watching",
            State::Silent => "silent",
            State::Left => "left",
            State::Forgotten => "forgotten",
        };
        HostReport {
            host: host.to_owned(),
            state,
            events: self.status.events,
            lost: self.status.lost,
        }
    }
}

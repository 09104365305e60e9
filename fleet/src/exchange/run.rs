//! An observer's view of one Onlooker on one host.

use std::collections::BTreeMap;

use super::message::HostStatus;
use crate::rounds::{Cause, RoundLog};

/// A host counts as silent after this many nanoseconds without a message. Heartbeats come every second.
const SILENCE: u64 = 5_000_000_000;

#[derive(Default)]
pub(super) struct HostRun {
    pub(super) state: State,
    /// The time of the run's latest message, by the server's clock.
    pub(super) last_message: u64,
    pub(super) properties: Vec<String>,
    /// The properties that selected no process.
    pub(super) unmatched: Vec<String>,
    pub(super) status: HostStatus,
    /// How many of its verdicts have been read.
    pub(super) received: u64,
    /// The run's facts by system, kept for terms that have not started yet.
    pub(super) logs: BTreeMap<String, RoundLog>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    Watching,
    Silent,
    Left,
    /// The server no longer has the run's hello, and may have lost more of its messages.
    #[default]
    Forgotten,
}

/// The summary of one Onlooker on one host.
#[derive(Debug, serde::Serialize)]
pub struct HostReport {
    /// The host's name.
    pub host: String,
    /// `watching`, `left`, `silent` or `forgotten`.
    pub state: &'static str,
    /// How many events the host has seen.
    pub events: u64,
    /// How many events the host has lost.
    pub lost: u64,
}

impl HostRun {
    /// Records a message at `time`, and returns whether the run had been silent.
    pub(super) fn record_message(&mut self, time: u64) -> bool {
        self.last_message = time;
        self.change(State::Silent, State::Watching)
    }

    /// Marks the run as silent if it has timed out, and returns whether that is a change. Time
    /// before `since` does not count, because the server was away.
    pub(super) fn falls_silent(&mut self, since: u64, now: u64) -> bool {
        now.saturating_sub(self.last_message.max(since)) > SILENCE
            && self.change(State::Watching, State::Silent)
    }

    pub(super) fn change(&mut self, from: State, to: State) -> bool {
        let applies = self.state == from;
        self.state = if applies { to } else { self.state };
        applies
    }

    /// The reasons why some of the run's verdicts may be missing.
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
            // A host that has left reports its doubts and lost events in its own verdicts.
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

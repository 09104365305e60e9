use std::sync::Arc;

use fastrand::Rng;
use monitor::Verdict;
use serde_json::json;

use super::*;
use crate::plan::Strategy;
use crate::rounds::{Cause, Value};
use crate::testing::{LAMP, layout, log};

const SECOND: u64 = 1_000_000_000;
const HOSTS: [&str; 2] = ["bulb", "switch"];

/// The two hosts of [`LAMP`], and a stream that can duplicate a message at any later time.
struct Fleet {
    agents: [Agent; 2],
    stream: Vec<(Topic, Vec<u8>)>,
    /// Each host's read position in the stream, for the roster and for its mail.
    places: [[usize; 2]; 2],
    rng: Rng,
}

impl Fleet {
    fn new(strategies: [Strategy; 2], buffer: usize, seed: u64) -> Self {
        let agent = |host: usize| {
            Agent::new(
                HOSTS[host],
                1,
                Vec::new(),
                vec![Arc::new(layout(LAMP, strategies[host]))],
                buffer,
            )
        };
        Self {
            agents: [0, 1].map(agent),
            stream: Vec::new(),
            places: [[0; 2]; 2],
            rng: Rng::with_seed(seed),
        }
    }

    /// Lets the hosts publish and read in random order, for `steps` steps.
    fn interleave(&mut self, steps: usize) {
        for _ in 0..steps {
            let (host, reader) = (self.rng.usize(..2), self.rng.usize(..2));
            let (agent, place) = (&mut self.agents[host], &mut self.places[host][reader]);
            match self.rng.u8(..20) {
                0 if !self.stream.is_empty() => {
                    self.stream.push(self.stream[self.rng.usize(..self.stream.len())].clone())
                }
                ..5 => self.stream.extend(
                    agent.next(1 << 20).map(|(topic, message)| (topic, message.to_bytes())),
                ),
                _ if let Some((topic, bytes)) = self.stream.get(*place) => {
                    *place += 1;
                    if *topic == [Topic::Roster, Topic::To(HOSTS[host].into())][reader] {
                        agent.read(*place as u64, Message::parse(bytes).unwrap());
                    }
                }
                _ => {}
            }
        }
    }

    /// Feeds in the rounds of the bulb and of the switch, from round 0.
    fn play(&mut self, rounds: [&str; 2]) {
        for (round, words) in (0..).zip(rounds[0].split(' ').zip(rounds[1].split(' '))) {
            for (host, word) in <[_; 2]>::from(words).into_iter().enumerate() {
                self.agents[host].take(Input::Rounds(0, log(round, word)));
                self.agents[host].tick();
                let steps = self.rng.usize(..20);
                self.interleave(steps);
            }
        }
        self.interleave(1_000);
    }

    fn leave(&mut self) {
        self.agents.iter_mut().for_each(|agent| agent.take(Input::Leave { unmatched: Vec::new() }));
        self.interleave(500);
    }

    /// What an observer reports if it stops watching at `end`.
    fn watched(&self, end: u64) -> (Vec<FleetUpdate>, FleetTotals) {
        let mut observer = Observer::default();
        (1..).zip(&self.stream).for_each(|(place, (_, bytes))| observer.read(place, 0, bytes));
        observer.catch_up(end, false);
        let totals = observer.finish();
        (observer.take_updates(), totals)
    }
}

fn system_verdicts(updates: &[FleetUpdate]) -> Vec<&crate::SystemVerdict> {
    updates
        .iter()
        .filter_map(|updates| {
            if let FleetUpdate::SystemVerdict { system_verdict, .. } = updates {
                Some(system_verdict)
            } else {
                None
            }
        })
        .collect()
}

fn losses(updates: &[FleetUpdate]) -> Vec<(Cause, &str)> {
    updates
        .iter()
        .filter_map(|updates| {
            if let FleetUpdate::Loss { cause, detail, .. } = updates {
                Some((*cause, &**detail))
            } else {
                None
            }
        })
        .collect()
}

fn finding(verdict: &str) -> Input {
    let finding =
        json!({"record": {"property": "p", "verdict": verdict}, "subject": "pid 1", "grounds": ""});
    Input::Verdict(serde_json::from_value(finding).unwrap())
}

fn verdicts(updates: &[FleetUpdate]) -> Vec<Verdict> {
    updates
        .iter()
        .filter_map(|updates| {
            if let FleetUpdate::Finding { finding, .. } = updates {
                Some(finding.verdict())
            } else {
                None
            }
        })
        .collect()
}

#[test]
fn messages_that_are_late_or_come_twice_change_no_verdict() {
    for (seed, strategy) in (0..60).zip(Strategy::ALL.into_iter().cycle()) {
        for (bulb, expected) in
            [("0 0 1 1 0 0 0 0", Verdict::Violated), ("0 0 1 1 1 0 0 0", Verdict::Undecided)]
        {
            let mut fleet = Fleet::new([strategy; 2], 1 << 20, seed);
            fleet.agents[0].take(finding("violated"));
            fleet.play([bulb, "0 1 1 1 1 0 0 0"]);
            fleet.leave();
            let (updates, _) = fleet.watched(0);
            let [system_verdict] = system_verdicts(&updates)[..] else {
                panic!("{seed}: {updates:?}")
            };
            let is_violated = expected == Verdict::Violated;
            let expected = (expected, if is_violated { 0..5 } else { 0..8 }, is_violated);
            assert_eq!(
                (
                    system_verdict.verdict,
                    system_verdict.rounds.clone(),
                    system_verdict.by.is_some()
                ),
                expected,
                "{seed}"
            );
            assert_eq!(
                (verdicts(&updates), losses(&updates)),
                (vec![Verdict::Violated], Vec::new()),
                "{seed}"
            );
        }
    }
}

#[test]
fn a_verdict_that_had_to_wait_for_a_host_names_its_own_round() {
    for strategy in Strategy::ALL {
        let mut fleet = Fleet::new([strategy; 2], 1 << 20, 0);
        fleet.interleave(100);
        for host in [1, 0] {
            for round in 0..100 {
                let value = if (host, round) == (0, 20) { "0" } else { "1" };
                fleet.agents[host].take(Input::Rounds(0, log(round, value)));
                fleet.agents[host].tick();
                if host == 1 {
                    fleet.interleave(30);
                }
            }
        }
        fleet.interleave(3_000);
        assert_eq!(system_verdicts(&fleet.watched(0).0)[0].rounds, 0..21);
    }
}

#[test]
fn a_violation_of_what_was_seen_is_no_pass_though_the_first_round_could_excuse_it() {
    let text = "fact s on switch = exec  fact l on bulb = send  system x round 1s check always (s -> eventually within 1s l)";
    for (asked, expected) in
        [(Value::Known(true), Some(Cause::Unwatched)), (Value::Unknown(Cause::Unwatched), None)]
    {
        let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
        for (host, first) in [Value::Unknown(Cause::Unwatched), asked].into_iter().enumerate() {
            let layouts = vec![Arc::new(layout(text, Strategy::Orchestration))];
            fleet.agents[host] = Agent::new(HOSTS[host], 1, Vec::new(), layouts, 1_000);
            let mut rounds = log(0, "");
            rounds.close(1, &[first]);
            rounds.append(&log(1, "0 0 0"));
            fleet.agents[host].take(Input::Rounds(0, rounds));
        }
        fleet.interleave(100);
        fleet.leave();
        assert_eq!(system_verdicts(&fleet.watched(0).0)[0].cause, expected);
    }
}

#[test]
fn a_host_that_falls_silent_leaves_no_pass() {
    let mut fleet = Fleet::new([Strategy::Migration; 2], 1 << 20, 0);
    fleet.play(["0 0", "0 0"]);
    assert_eq!(system_verdicts(&fleet.watched(SECOND).0)[0].verdict, Verdict::Undecided);
    let (updates, totals) = fleet.watched(6 * SECOND);
    assert_eq!(
        (system_verdicts(&updates)[0].cause, losses(&updates).len(), totals.hosts[0].state),
        (Some(Cause::Silent), 2, "silent")
    );
}

#[test]
fn what_a_running_host_lacks_is_no_pass() {
    let doubt = Input::Doubt("p".into(), Cause::Missing(monitor::Missing::Overlap));
    for (input, cause) in [
        (doubt, "overlap"),
        (Input::Totals { events: 9, lost: 1 }, monitor::Missing::Events.name()),
    ] {
        let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
        fleet.agents[0].take(input);
        fleet.play(["0", "0"]);
        assert_eq!(
            losses(&fleet.watched(0).0).iter().map(|loss| loss.0.name()).collect::<Vec<_>>(),
            [cause]
        );
    }
}

#[test]
fn a_clock_that_was_off_is_no_pass_even_if_its_rounds_lie_before_all_others() {
    let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
    fleet.agents[0].is_clock_off = true;
    fleet.agents[1].join(100 * SECOND);
    fleet.agents[0].take(Input::Rounds(0, log(0, "1 1")));
    fleet.leave();
    assert_eq!(losses(&fleet.watched(0).0)[0].0, Cause::Clock);
}

#[test]
fn what_the_server_has_forgotten_is_no_pass() {
    for rejoins in [false, true] {
        let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
        fleet.play(["0 0 0", "0 1 1"]);
        (fleet.stream, fleet.places) = Default::default();
        fleet.agents.iter_mut().filter(|_| rejoins).for_each(|agent| agent.join(3 * SECOND));
        fleet.leave();
        let causes: Vec<_> =
            losses(&fleet.watched(9 * SECOND).0).iter().map(|loss| loss.0).collect();
        assert_eq!(causes, [Cause::Forgotten; 2]);
    }
}

#[test]
fn a_host_that_lacks_some_mail_leaves_the_verdict_to_those_who_watch() {
    let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
    fleet.interleave(100);
    for agent in &mut fleet.agents {
        agent.take(Input::Rounds(0, log(0, "0")));
        let all = std::iter::from_fn(|| agent.next(1 << 20));
        let kept = all.filter(|(topic, _)| !matches!(topic, Topic::To(_)));
        fleet.stream.extend(kept.map(|(topic, message)| (topic, message.to_bytes())));
    }
    fleet.play(["0 0 0 0", "0 1 1 1"]);
    fleet.leave();
    let warnings: Vec<_> = fleet.agents.iter().flat_map(|agent| &agent.warnings).collect();
    assert!(matches!(warnings[..], [only] if only.contains("is missing")), "{warnings:?}");
    let (updates, _) = fleet.watched(0);
    assert_eq!(
        (system_verdicts(&updates)[0].verdict, &system_verdicts(&updates)[0].by),
        (Verdict::Violated, &None)
    );
}

#[test]
fn verdicts_go_in_messages_that_the_server_has_room_for() {
    let mut agent = Agent::new("a", 1, Vec::new(), Vec::new(), 1 << 20);
    (0..100).for_each(|_| agent.take(finding("violated")));
    let sizes: Vec<_> = std::iter::from_fn(|| agent.next(1_000))
        .map(|(_, message)| message.to_bytes().len())
        .collect();
    assert!(sizes.len() > 10 && sizes.iter().all(|&size| size < 1_000), "{sizes:?}");
}

#[test]
fn a_full_buffer_keeps_violations_first_and_is_reported() {
    let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
    (0..100).for_each(|_| fleet.agents[0].take(finding("satisfied")));
    fleet.agents[0].take(finding("violated"));
    assert!(fleet.agents[0].warnings[0].contains("is full"));
    fleet.leave();
    let (updates, _) = fleet.watched(0);
    let kept = verdicts(&updates);
    assert!(kept[0] == Verdict::Violated && kept.len() < 20, "{kept:?}");
    assert_eq!(
        losses(&updates),
        [(Cause::Overflow, &*format!("{} of its verdicts never arrived", 101 - kept.len()))]
    );
}

#[test]
fn rounds_that_there_was_no_room_for_are_unknown() {
    let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
    fleet.interleave(100);
    fleet.agents[0].take(Input::Rounds(0, log(0, &"0 1 ".repeat(2_100))));
    fleet.agents[1].take(Input::Rounds(0, log(0, &format!("0 1 1{}", " 0".repeat(4_197)))));
    assert!(fleet.agents[0].warnings[0].contains("waited too long"));
    let first = std::iter::from_fn(|| fleet.agents[1].next(1 << 20));
    fleet.stream.extend(first.map(|(topic, message)| (topic, message.to_bytes())));
    fleet.leave();
    assert_eq!(system_verdicts(&fleet.watched(0).0)[0].cause, Some(Cause::Overflow));
}

#[test]
fn hosts_that_differ_in_their_strategy_check_nothing_and_say_so() {
    let mut fleet = Fleet::new([Strategy::Orchestration, Strategy::Migration], 1_000, 0);
    fleet.play(["0 0 0", "0 1 1"]);
    assert!(fleet.agents.iter().all(|agent| agent.warnings[0].contains("`lamp` is not checked")));
    let (updates, totals) = fleet.watched(0);
    assert!(system_verdicts(&updates).is_empty() && totals.unchecked.contains_key("lamp"));
}

#[test]
fn a_message_has_a_version_and_a_later_one_is_a_loss() {
    let mut fleet = Fleet::new([Strategy::Orchestration; 2], 1_000, 0);
    fleet.leave();
    assert!(fleet.stream.iter().all(|(_, bytes)| bytes.starts_with(br#"{"version":1,"#)));
    fleet
        .stream
        .extend([&br#"{"version":2}"#[..], b"\x1b"].map(|bytes| (Topic::Roster, bytes.to_vec())));
    let (updates, _) = fleet.watched(0);
    let [(_, later), (_, malformed)] = losses(&updates)[..] else { panic!("{updates:?}") };
    assert!(later.contains("format version 2") && malformed.contains("malformed"));
}

/// A server keeps what an earlier release has published. The fixture has one message of each type,
/// and mail of each strategy.
#[test]
fn messages_of_version_1_are_read() {
    let mut observer = Observer::default();
    (1..)
        .zip(include_str!("version-1.jsonl").lines())
        .for_each(|(place, line)| observer.read(place, 0, line.as_bytes()));
    observer.finish();
    let updates = observer.take_updates();
    let found: Vec<_> = system_verdicts(&updates)
        .iter()
        .map(|own| (own.verdict, own.rounds.end, own.by.is_some()))
        .collect();
    assert_eq!(found, [(Verdict::Violated, 3, true); 3]);
    assert_eq!((verdicts(&updates), losses(&updates)), (vec![Verdict::Violated; 3], Vec::new()));
}

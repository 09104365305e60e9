//! A call that blocks while very many others come and go.

use monitor::{Event, Gap, Missing, Monitor, Options, Outcome, Verdict};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::overlap::{SAFETY, call, every_order};

const SECOND: u64 = 1_000_000_000;
/// When the call that blocks begins.
const BLOCKED: u64 = 5;

/// No further send can avert a violation of this.
const CERTAIN: &str = r#"always [send(data == "stop")] never send(data == "go")"#;
/// A send of "free" can avert a violation of this.
const LOCK: &str =
    r#"always [send(data == "lock")] (not send(data == "lock") unless send(data == "free"))"#;

/// A monitor of a program in which thread 9 blocks in a write, while thread 2 works on.
struct Watch {
    monitor: Monitor,
    now: u64,
}

impl Watch {
    fn new(spec: &str, keep_going: bool) -> Self {
        let mut options = Options::default();
        (options.memory_limit, options.keep_going) = (256 << 10, keep_going);
        let mut monitor = crate::property(spec).monitor_with(options);
        monitor.expect_overlaps();
        Self { monitor, now: 10 }
    }

    /// Sends each of `words`, and after each far more than the memory limit has room for.
    fn work(&mut self, words: &[&str]) -> Option<Verdict> {
        let work = |&word| std::iter::once(word).chain(std::iter::repeat_n("work", 2000));
        for data in words.iter().flat_map(work) {
            self.now += 10;
            self.monitor.observe(&call(2, "send", data, (self.now - 1, self.now)));
        }
        self.wait(1)
    }

    fn wait(&mut self, time: u64) -> Option<Verdict> {
        self.now += time;
        self.monitor.advance_past(self.now, BLOCKED).map(Outcome::verdict)
    }

    fn unblock(&mut self, data: &str) -> Option<Verdict> {
        self.now += 10;
        self.monitor.observe(&call(9, "send", data, (BLOCKED, self.now)));
        self.monitor.advance(self.now + 1).map(Outcome::verdict)
    }

    /// Sends `words` once no call blocks.
    fn go_on(&mut self, words: &[&str]) -> Option<Verdict> {
        for data in words {
            self.now += 10;
            self.monitor.observe(&call(2, "send", data, (self.now - 1, self.now)));
        }
        self.monitor.advance(self.now + 1).map(Outcome::verdict)
    }
}

#[test]
fn a_violation_that_it_cannot_avert_is_reported_while_it_blocks() {
    let mut watch = Watch::new(CERTAIN, false);
    assert_eq!(watch.work(&["go", "stop"]), None);
    assert_eq!(watch.work(&["go"]), Some(Verdict::Violated));
}

#[test]
fn a_pass_stands_unless_the_call_matters() {
    for (data, missing) in [("log", None), ("stop", Some(Missing::Overlap))] {
        let mut watch = Watch::new(CERTAIN, false);
        assert_eq!(watch.work(&["go"]), None);
        assert_eq!(watch.unblock(data), None);
        assert_eq!(watch.monitor.finish(None).missing(), missing);
    }
}

#[test]
fn a_violation_that_it_might_avert_is_held_until_it_returns() {
    let mut watch = Watch::new(LOCK, false);
    assert_eq!(watch.work(&["lock", "lock"]), None);
    assert_eq!(watch.wait(60 * SECOND), None);
    assert!(watch.monitor.next_deadline().is_some());
    assert_eq!(watch.unblock("log"), Some(Verdict::Violated));
}

#[test]
fn a_held_violation_is_inconclusive_if_watching_ends_or_events_are_lost() {
    let mut watch = Watch::new(LOCK, false);
    watch.work(&["lock", "lock"]);
    assert_eq!(watch.monitor.stop_during(Some(BLOCKED)).missing(), Some(Missing::Overlap));

    let mut watch = Watch::new(LOCK, false);
    watch.work(&["lock", "lock"]);
    watch.monitor.gap(&Gap::new(Missing::Events));
    assert_eq!(watch.monitor.finish(None).verdict(), Verdict::Inconclusive);
}

#[test]
fn the_monitor_goes_on_after_a_call_that_may_have_averted_a_violation() {
    let mut watch = Watch::new(LOCK, false);
    watch.work(&["lock", "lock"]);
    assert_eq!(watch.unblock("free"), None);
    assert_eq!(watch.go_on(&["lock", "free", "lock"]), None);
    assert_eq!(watch.go_on(&["lock"]), Some(Verdict::Violated));
}

#[test]
fn a_violation_does_not_rest_on_two_calls_that_it_may_have_come_between() {
    let spec = r#"on send(data != "work")
        check [send(data == "a")] [send(data == "b")] never send(data == "c")"#;
    let mut watch = Watch::new(&format!("property p {spec}"), false);
    watch.work(&["a", "b"]);
    watch.now += 6 * SECOND;
    watch.work(&["work"]);
    watch.unblock("between");
    watch.go_on(&["c"]);
    assert_eq!(watch.monitor.finish(None).missing(), Some(Missing::Overlap));
}

#[test]
fn it_keeps_its_place_beside_calls_that_match_no_pattern() {
    let mut watch = Watch::new(LOCK, false);
    watch.work(&["work"]);
    assert_eq!(watch.unblock("lock"), None);
    assert_eq!(watch.go_on(&["free", "lock"]), None);
    assert_eq!(watch.monitor.finish(None).verdict(), Verdict::Satisfied);
}

#[test]
fn a_missed_deadline_waits_for_it_no_longer_than_five_seconds() {
    let spec = r#"always [send(data == "ask")] eventually within 1us send(data == "answer")"#;
    let mut watch = Watch::new(spec, false);
    assert_eq!(watch.work(&["ask"]), None);
    assert_eq!(watch.wait(6 * SECOND), Some(Verdict::Violated));
}

#[test]
fn each_failure_is_reported_once() {
    let mut watch = Watch::new(&format!("({CERTAIN}) and ({LOCK})"), true);
    watch.work(&["stop", "go", "lock", "lock", "stop", "go"]);
    assert_eq!(watch.monitor.take_instances().len(), 2);
    watch.unblock("log");
    assert_eq!(watch.monitor.take_instances().len(), 1);
}

/// A call that comes between two others changes what these make of all that follow.
const SEQUENCES: [&str; 4] = [
    "always [send] never recv",
    r#"[send] [send] never recv(data == "a")"#,
    r#"always [send(data == "a")] [send] never recv(data == "a")"#,
    r#"max X($last = ""). [send($d = data)] X($d) and [recv(data == $last)] ff and [recv] X($last)"#,
];

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// The payloads are so large that the queue has room for `room` calls.
    #[test]
    fn with_little_room_a_verdict_is_still_that_of_every_order(
        spec in prop::sample::select([&SAFETY[..], &SEQUENCES].concat()),
        calls in prop::collection::vec((any::<bool>(), "[ab]", prop::sample::select(&[0_u64, 0, 0, 1, 3, 5][..])), 1..7),
        room in 0..3_usize,
    ) {
        const PADDING: usize = 30_000;
        let event = |(index, (sends, data, reach)): (u32, &(bool, String, u64))| {
            let (time, kind) = (10 * u64::from(index), if *sends { "send" } else { "recv" });
            call(index, kind, data, (time - 10 * reach - 1, time)).with("path", &*"/".repeat(PADDING))
        };
        let (trace, mut all) = ((6..).zip(&calls).map(event).collect::<Vec<_>>(), Vec::new());
        let (property, mut options) = (crate::property(spec), Options::default());
        every_order(&property, &mut Vec::new(), &trace, &mut all);
        options.memory_limit = (2 * room + 1) * PADDING;
        let mut monitor = property.monitor_with(options);
        monitor.expect_overlaps();
        for (index, event) in trace.iter().enumerate() {
            monitor.observe(event);
            let horizon = trace[index + 1..].iter().filter_map(Event::began).min();
            monitor.advance_past(event.time() + 1, horizon.unwrap_or(u64::MAX));
        }
        let verdict = monitor.finish(None).verdict();
        prop_assert!(verdict == Verdict::Inconclusive || all.iter().all(|&other| other == verdict), "{verdict}");
    }
}

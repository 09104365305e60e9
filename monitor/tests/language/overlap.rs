//! Calls that overlap in time.

use std::collections::VecDeque;

use monitor::{Event, Missing, Options, Outcome, Verdict};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::after;

pub(crate) fn call(tid: u32, kind: &str, data: &str, (began, time): (u64, u64)) -> Event {
    let mut event =
        Event::new(kind).at(time).with("tid", tid).with("data", data).with("via", "file");
    event.set_began(Some(began));
    event
}

fn piped(tid: u32, kind: &str, data: &str, times: (u64, u64)) -> Event {
    call(tid, kind, data, times).with("via", "pipe").with("conn", 9)
}

fn finished(spec: &str, trace: &[Event]) -> Outcome {
    after(spec, Options::default(), trace).finish(None).clone()
}

/// `None` stands for a verdict that rests on an overlap.
fn judge(spec: &str, trace: &[Event]) -> Option<Verdict> {
    let outcome = finished(spec, trace);
    (outcome.missing() != Some(Missing::Overlap)).then(|| outcome.verdict())
}

const QUEUE: &str = "max X($n = 0). [send] X($n + 1) and [recv] (if $n > 0 then X($n - 1) else ff)";

#[test]
fn a_receive_follows_the_send_that_must_have_fed_it() {
    let send = || piped(1, "send", "a", (1, 9));
    assert_eq!(judge(QUEUE, &[piped(2, "recv", "a", (2, 3)), send()]), Some(Verdict::Satisfied));
    assert_eq!(judge(QUEUE, &[piped(2, "recv", "b", (2, 3)), send()]), None);
    assert_eq!(judge(QUEUE, &[piped(2, "recv", "a", (2, 3)).with("conn", 8), send()]), None);
    assert_eq!(judge(QUEUE, &[piped(2, "recv", "a", (0, 1)), send()]), Some(Verdict::Violated));
    let twice = [piped(2, "recv", "a", (2, 3)), piped(3, "recv", "a", (2, 4)), send()];
    assert_eq!(judge(QUEUE, &twice), Some(Verdict::Violated));

    // An earlier send can account for it, so the second may or may not have found room.
    let bounded = "never (send and next send)";
    let trace = [piped(1, "send", "a", (0, 0)), piped(2, "recv", "a", (2, 3)), send()];
    assert_eq!(judge(bounded, &trace), None);
}

#[test]
fn a_socket_without_addresses_is_fed_only_by_the_other_end_of_its_pair() {
    let judge_with = |via: &str, sender: u32| {
        let on = |conn: u32, event: Event| event.with("via", via).with("conn", conn);
        judge(
            QUEUE,
            &[on(7, call(2, "recv", "a", (2, 3))), on(sender, call(1, "send", "a", (1, 9)))],
        )
    };
    assert_eq!([6, 8].map(|sender| judge_with("unix", sender)), [Some(Verdict::Satisfied); 2]);
    assert_eq!([7, 9].map(|sender| judge_with("unix", sender)), [None; 2]);
    assert_eq!(judge_with("tcp", 8), None);
}

#[test]
fn an_answer_under_way_at_its_deadline_is_in_doubt_beside_another_connections_call() {
    let spec = "always [recv($c = conn)] eventually within 100ns send(conn == $c)";
    let on = |conn: u32, kind, times| call(conn, kind, "x", times).with("conn", conn);
    let with_answer = |times| {
        let trace = [on(1, "recv", (1, 2)), on(2, "send", (80, 90)), on(1, "send", times)];
        judge(spec, &trace)
    };
    assert_eq!(with_answer((70, 101)), Some(Verdict::Satisfied));
    assert_eq!(with_answer((70, 103)), None);
    assert_eq!(with_answer((91, 103)), Some(Verdict::Violated));
}

#[test]
fn a_send_that_feeds_another_connection_can_still_follow_a_call_on_its_own() {
    let end = |conn: usize, event: Event| {
        let (local, peer) = (["h:1", "h:2"][conn], ["h:2", "h:1"][conn]);
        event.with("via", "tcp").with("conn", conn).with("local", local).with("peer", peer)
    };
    let trace = [
        end(0, call(1, "recv", "a", (10, 40))),
        end(1, call(2, "recv", "b", (10, 50))),
        end(1, call(3, "send", "a", (20, 60))),
    ];
    assert_eq!(judge("always [recv($c = conn)] never send(conn == $c)", &trace), None);
}

#[test]
fn of_two_like_calls_each_is_tried_first_if_other_calls_follow_them() {
    let trace = [
        call(3, "send", "x", (39, 42)),
        call(1, "send", "x", (28, 53)),
        call(1, "recv", "x", (28, 56)),
    ];
    assert_eq!(judge("always [recv] never send", &trace), None);
    assert_eq!(judge("always [recv] eventually send", &trace), None);
}

#[test]
fn a_call_that_overlaps_its_own_connection_still_overtakes_other_connections() {
    let on = |conn: u32, tid, kind, times| call(tid, kind, "x", times).with("conn", conn);
    let contest = [
        on(2, 1, "send", (21, 30)),
        on(1, 2, "send", (25, 45)),
        on(1, 3, "recv", (35, 50)),
        on(1, 4, "send", (41, 88)),
    ];
    let later = (100..140).map(|time| on(3, 1, "send", (time, time)));
    let trace: Vec<_> = contest.into_iter().chain(later).collect();
    assert_eq!(judge("always [recv($c = conn)] eventually send(conn == $c)", &trace), None);
}

#[test]
fn orders_that_differ_only_in_a_bound_value_stay_apart() {
    let spec = "always [recv($c = conn, $f = fd)] eventually (send(conn == $c) or close(conn == $c, fd == $f))";
    let exchanges = |from: u64| {
        (from..from + 600).map(|time| {
            call(9, ["recv", "send"][usize::from(time % 2 == 1)], "x", (time, time))
                .with("conn", 9)
                .with("fd", 9)
        })
    };
    let on = |tid: u32, kind, times| call(tid, kind, "x", times).with("conn", 1).with("fd", tid);
    // Either request can be the one that comes after the send.
    let contest = [on(1, "recv", (700, 800)), on(3, "send", (700, 800)), on(2, "recv", (700, 800))];
    let trace: Vec<_> = exchanges(0)
        .chain(contest)
        .chain(exchanges(900))
        .chain([on(2, "close", (2000, 2000))])
        .collect();
    assert_eq!(judge(spec, &trace), None);
}

#[test]
fn the_two_ends_of_a_socket_are_one_channel() {
    let end = |event: Event, local: &str, peer: &str| {
        event.with("via", "udp").with("local", local).with("peer", peer)
    };
    let send = end(call(1, "send", "a", (1, 9)), "0.0.0.0:1", "127.0.0.1:2");
    let recv = |from| end(call(2, "recv", "a", (2, 3)), "0.0.0.0:2", from);
    assert_eq!(judge(QUEUE, &[recv("127.0.0.1:1"), send.clone()]), Some(Verdict::Satisfied));
    assert_eq!(judge(QUEUE, &[recv("127.0.0.1:3"), send]), None);
}

#[test]
fn an_order_that_neither_extreme_has_is_found() {
    let in_turn = "max X($n = 0). [send($m = int(data))] (if $m == $n then X($n + 1) else ff)";
    let sends = |order: [&str; 3]| {
        (1..)
            .zip(order)
            .map(|(tid, data)| call(tid, "send", data, (0, 5 + u64::from(tid))))
            .collect::<Vec<_>>()
    };
    assert_eq!(judge(in_turn, &sends(["1", "0", "2"])), None);
    assert_eq!(judge(in_turn, &sends(["1", "0", "3"])), Some(Verdict::Violated));
}

#[test]
fn a_read_is_not_left_without_its_bytes_by_one_that_overtakes_it() {
    for refilled in [4, 11] {
        let trace = [
            piped(1, "send", "first", (1, 2)),
            piped(2, "recv", "first", (3, 10)),
            piped(1, "send", "other", (refilled, 12)),
            piped(3, "recv", "other", (5, 13)),
        ];
        assert_eq!(judge(QUEUE, &trace), Some(Verdict::Satisfied));
    }
}

#[test]
fn such_an_order_spoils_a_pass_however_long_ago_it_was() {
    let spec = r#"always [send(data == "a")] [send(data == "c")] [send(data == "b")] ff"#;
    for (began, verdict) in [(3, None), (11, Some(Verdict::Satisfied))] {
        let contested = [(1, "a", (1, 10)), (2, "b", (2, 11)), (3, "c", (began, 12))];
        let later = (2..200).map(|step| (1, "x", (10 * step, 10 * step + 1)));
        let calls = contested.into_iter().chain(later);
        let trace: Vec<_> =
            calls.map(|(tid, data, times)| call(tid, "send", data, times)).collect();
        assert_eq!(judge(spec, &trace), verdict);
    }
}

#[test]
fn a_call_that_is_too_long_to_wait_for_leaves_no_verdict_that_it_could_change() {
    const SECOND: u64 = 1_000_000_000;
    let early = call(2, "recv", "", (2, 3));
    let mut told = crate::property("not recv until send").monitor();
    told.expect_overlaps();
    told.observe(&early);
    assert!(told.advance_past(4 * SECOND, 1).is_none());
    assert_eq!(told.advance_past(6 * SECOND, 1).unwrap().missing(), Some(Missing::Overlap));

    let (spec, idle) = ("always [send] never recv", call(2, "fork", "", (0, 6 * SECOND)));
    let long = |began| [early.clone(), idle.clone(), call(1, "send", "", (began, 7 * SECOND))];
    assert_eq!(judge(spec, &long(1)), None);
    assert_eq!(judge(spec, &long(4)), Some(Verdict::Satisfied));
}

#[test]
fn a_deadline_stands_unless_its_answer_may_have_followed() {
    let spec = "always [recv] eventually within 100ns send";
    let (asked, late) = (call(1, "recv", "", (1, 5)), call(1, "exec", "", (500, 500)));
    assert_eq!(judge(spec, &[call(2, "send", "", (2, 3)), asked.clone(), late.clone()]), None);
    assert_eq!(judge(spec, &[call(2, "recv", "", (2, 3)), asked, late]), Some(Verdict::Violated));
}

#[test]
fn a_violation_that_rests_on_no_overlap_is_found_after_one_that_does() {
    let spec =
        r#"always [send(data == "lock")] (not send(data == "lock") unless send(data == "free"))"#;
    let mut trace = vec![
        call(1, "send", "lock", (0, 1)),
        call(2, "send", "lock", (3, 4)),
        call(1, "send", "free", (2, 5)),
    ];
    let doubt = finished(spec, &trace).to_string();
    assert!(
        doubt.contains("violated in one order")
            && doubt.contains(r#""free"  (thread 1, from 2ns)"#),
        "{doubt}"
    );
    trace.extend([
        call(2, "send", "free", (6, 7)),
        call(1, "send", "lock", (8, 9)),
        call(2, "send", "lock", (10, 11)),
    ]);
    assert_eq!(finished(spec, &trace).event().map(Event::time), Some(11));
    assert_eq!(judge(spec, &trace), Some(Verdict::Violated));
}

#[test]
fn a_count_is_certain_among_many_threads() {
    let spec = "max X($n = 0). [send] (if $n < 150 then X($n + 1) else ff)";
    let trace: Vec<_> = (0..200_u32)
        .map(|index| call(index % 40, "send", "", (index.into(), u64::from(index) + 39)))
        .collect();
    assert_eq!(judge(spec, &trace), Some(Verdict::Violated));
}

#[test]
fn a_formula_that_minds_no_order_does_not_wait() {
    let send = [call(1, "send", "", (1, 2))];
    assert!(after("never send", Options::default(), &send).outcome().is_some());
    let mut waiting = after("<send> tt", Options::default(), &send);
    assert!(waiting.outcome().is_none() && waiting.advance_past(9, 2).is_none());
    assert_eq!(waiting.advance(3).map(Outcome::verdict), Some(Verdict::Satisfied));
}

/// The verdicts of all the orders that the times allow.
pub(crate) fn every_order(
    spec: &monitor::Property,
    taken: &mut Vec<Event>,
    left: &[Event],
    found: &mut Vec<Verdict>,
) {
    if left.is_empty() {
        let mut monitor = spec.monitor();
        for event in &*taken {
            monitor.observe(event.clone().set_began(None));
        }
        return found.push(monitor.finish(None).verdict());
    }
    for (index, event) in left.iter().enumerate() {
        if left[..index].iter().all(|earlier| Some(earlier.time()) > event.began()) {
            taken.push(event.clone());
            every_order(spec, taken, &[&left[..index], &left[index + 1..]].concat(), found);
            taken.pop();
        }
    }
}

pub(crate) const SAFETY: [&str; 5] = [
    QUEUE,
    "not recv unless send",
    "never (send and next send)",
    "always (recv($x = data) -> once send(data == $x))",
    "always [send($x = data)] (not send(data == $x) unless recv)",
];

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn on_a_short_trace_a_verdict_is_that_of_every_order(
        spec in prop::sample::select(&SAFETY[..]),
        calls in prop::collection::vec((any::<bool>(), "[ab]", prop::sample::select(&[0_u64, 0, 1, 1, 2, 3][..])), 1..7),
    ) {
        let event = |(index, (sends, data, reach)): (u32, &(bool, String, u64))| {
            let time = 10 * u64::from(index);
            call(index, if *sends { "send" } else { "recv" }, data, (time - 10 * reach - 1, time))
        };
        let (trace, mut all) = ((4..).zip(&calls).map(event).collect::<Vec<_>>(), Vec::new());
        every_order(&crate::property(spec), &mut Vec::new(), &trace, &mut all);
        match judge(spec, &trace) {
            Some(verdict) => prop_assert!(all.iter().all(|&other| other == verdict), "{verdict}"),
            None => prop_assert!(all.contains(&Verdict::Violated)),
        }
    }

    #[test]
    fn on_a_pipe_a_verdict_is_that_of_the_order_that_the_calls_really_had(
        spec in prop::sample::select(&SAFETY[..]),
        calls in prop::collection::vec((any::<bool>(), "[ab]", 0..25_u64, 0..25_u64), 1..8),
    ) {
        let (mut pipe, mut trace, mut real) = (VecDeque::new(), Vec::new(), Vec::new());
        for (tid, (sends, data, before, after)) in (4..).zip(&calls) {
            let taken = if *sends { None } else { pipe.pop_front() };
            pipe.extend(taken.is_none().then_some(data));
            let (kind, moment) = (if taken.is_some() { "recv" } else { "send" }, 10 * u64::from(tid));
            let during = |times| piped(tid, kind, taken.unwrap_or(data), times);
            trace.push(during((moment - before - 1, moment + after + 1)));
            real.push(during((moment, moment)));
        }
        trace.sort_by_key(Event::time);
        let truth = finished(spec, &real).verdict();
        prop_assert!(judge(spec, &trace).is_none_or(|verdict| verdict == truth), "{truth}");
    }
}

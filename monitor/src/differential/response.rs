//! Compares the shortcuts for the response pattern with the same formula in a shape that gets none.

use proptest::prelude::*;

use super::generate::Choices;
use super::{choices, config};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, NO_PROCESS};
use crate::{Event, Gap, Kind, Missing, Options, Outcome, Property, Spec, Value, Verdict};

const REQUESTS: [&str; 3] = [
    "recv($c = conn, $f = fd)",
    "recv($f = fd, len > 1, $c = conn)",
    "recv($c = conn, $f = fd, $d = data)",
];

/// Each reacts only to the connection of its request.
const ANSWERS_ON_CONN: [&str; 6] = [
    "send(conn == $c)",
    "send(conn == $c, fd == $f)",
    r#"send($c == conn, data == "ok")"#,
    "(close(conn == $c) or send(conn == $c))",
    "(send(conn == $c) or eof(conn == $c) and not (not close(conn == $c) until send(conn == $c)))",
    "(send(conn == $c) or eof(conn == $c) and next eventually recv(conn == $c))",
];

const OTHER_ANSWERS: [&str; 5] = [
    "send",
    "send(fd == $c)",
    "send(conn != $c)",
    "(send(conn == $c) or send(fd == $f))",
    "(send(conn == $c) or close)",
];

fn pick<'a>(choices: &mut Choices<'_>, options: &[&'a str]) -> &'a str {
    options[choices.below(options.len())]
}

fn formula(choices: &mut Choices<'_>, answers: &[&str]) -> String {
    let (request, answer) = (pick(choices, &REQUESTS), pick(choices, answers));
    let within = pick(choices, &["within 60ns", "within 150ns", ""]);
    match choices.below(10) {
        9 => format!(
            "always [recv($d = data, $a = accepted, $c = conn)] eventually {within} send(data == $d, accepted == $a, conn == $c)"
        ),
        8 => format!(
            r#"always (([{request}] eventually {within} {answer}) and [send(data == "n", $c = conn) and not send(fd == 1)] {})"#,
            pick(
                choices,
                &[
                    "ff",
                    "eventually within 90ns recv(conn == $c)",
                    "not eventually within 30ns send(conn == $c)"
                ]
            )
        ),
        7 => format!(
            "always (([{request}] eventually {within} {answer}) and [eof($c = conn)] {})",
            pick(
                choices,
                &[
                    "eventually within 90ns recv(conn == $c)",
                    "not eventually within 30ns recv(conn == $c)"
                ]
            )
        ),
        6 => format!("always [{request}] eventually {within} ({answer} or recv(conn == $c))"),
        5 => format!(
            "always (([{request}] eventually {within} {answer}) and [eof($c = conn)] eventually within 200ns {})",
            pick(choices, &["close(conn == $c)", "send(conn == $c)"])
        ),
        4 => format!(
            r#"always (([{request}] eventually {within} {answer}) and [send(fd == 1, data == "n")] ff)"#
        ),
        0 => format!("always ({request} -> eventually {within} {answer})"),
        1 => format!("always [{request}] (not close(conn == $c) until {within} {answer})"),
        _ => format!("always [{request}] eventually {within} {answer}"),
    }
}

/// The formula as it is, and beside an invariant that no event of these traces concerns.
fn both_shapes(formula: &str) -> [Property; 2] {
    ["", " and never exec"].map(|other| {
        let text = format!("on send, recv, close, eof, exec check ({formula}){other}");
        Spec::parse(&text).unwrap_or_else(|error| panic!("{error}")).properties()[0].clone()
    })
}

fn event(choices: &mut Choices<'_>, time: u64) -> Event {
    let kind = pick(choices, &["send", "recv", "send", "recv", "send", "recv", "close", "eof"]);
    let conn = match choices.below(32) {
        30 => Value::Unknown(Missing::Field),
        31 => Value::None,
        number => (number % 3).into(),
    };
    let event = Event::new(kind).at(time).with("conn", conn).with("fd", choices.below(8) / 7);
    let event = event.with("accepted", choices.below(8) == 7);
    event.with("data", pick(choices, &["ok", "ok", "ok", "n"])).with("via", "file")
}

/// The verdict and its place.
fn verdict(outcome: &Outcome) -> String {
    format!("{} at {} by {:?}", outcome.verdict(), outcome.at(), outcome.deadline())
}

/// The failures with their evidence. Those of one event come in no particular order.
fn failures(instances: &[Outcome]) -> Vec<String> {
    let show = |instance: &Outcome| {
        let evidence = instance.evidence().map(|event| format!("{} {event}", event.time()));
        format!("{} {:?}", verdict(instance), evidence.collect::<Vec<_>>())
    };
    let mut all: Vec<_> = instances.iter().map(show).collect();
    all.sort();
    all
}

/// Whether every order of `calls` leads from `start` to the `expected` verdict.
fn all_orders_give(
    expected: Verdict,
    compiled: &CompiledProperty,
    start: &Evaluation,
    calls: &[&Event],
) -> bool {
    let mut start = start.clone();
    match calls.first() {
        Some(first) => start.advance(compiled, first.time()),
        None => start.finish(compiled, None),
    }
    if let Some(report) = start.reports.first() {
        return report.outcome.verdict() == expected;
    }
    (0..calls.len()).filter(|&index| calls[index].began() < Some(calls[0].time())).all(|index| {
        let (mut next, mut rest) = (start.clone(), calls.to_vec());
        next.step(compiled, &NO_PROCESS, rest.remove(index), None);
        all_orders_give(expected, compiled, &next, &rest)
    })
}

#[test]
fn the_shortcuts_apply_to_these_formulae_alone() {
    let shortcuts = |property: &Property| {
        (property.0.program.response.is_some(), property.0.commutes_within.is_some())
    };
    let of = |answer: &str| {
        let [plain, other] =
            both_shapes(&format!("always [{}] eventually within 1s {answer}", REQUESTS[0]));
        assert_eq!(shortcuts(&other), (false, false));
        shortcuts(&plain)
    };
    assert_eq!(ANSWERS_ON_CONN.map(of), [(true, true); 6]);
    assert_eq!(
        OTHER_ANSWERS.map(of),
        [true, true, false, false, true].map(|defers| (defers, false))
    );
    for name in [
        "http.replies_within",
        "sql.queries_within",
        "http.upstream_within",
        "redis.replies_within",
        "sql.no_idle_transaction",
    ] {
        let spec = Spec::parse(&format!("use {name}")).unwrap();
        assert_eq!(shortcuts(&spec.properties()[0]), (true, true), "{name}");
    }
    let spec = Spec::parse("use dns.no_failures").unwrap();
    assert_eq!(shortcuts(&spec.properties()[0]), (true, false));
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn deferring_requests_changes_no_report(bytes in choices(), keep_going: bool, is_complete: bool) {
        let choices = &mut Choices::new(&bytes);
        let formula = formula(choices, &[&ANSWERS_ON_CONN[..], &OTHER_ANSWERS].concat());
        let trace: Vec<_> = (0..40).map(|index| (choices.below(64) == 63, event(choices, 10 * index))).collect();
        let [plain, other] = both_shapes(&formula).map(|property| {
            let mut monitor = property.monitor_with(Options { keep_going, ..Options::default() });
            for (is_lost, event) in &trace {
                let kinds = event.kind().map(|kind: Kind| vec![kind]);
                let gap = Gap { kinds, time: event.time(), ..Gap::new(Missing::Events) };
                _ = if *is_lost { monitor.gap(&gap) } else { monitor.observe(event) };
            }
            let last = verdict(if is_complete { monitor.finish(None) } else { monitor.stop() });
            (last, failures(&monitor.take_instances()))
        });
        prop_assert_eq!(plain, other, "{}", formula);
    }

    /// The other shape has more orders to try, and so can give up where this one is definite. Two of the
    /// connections may be the ends of one socket.
    #[test]
    fn keeping_connections_apart_changes_no_definite_verdict(bytes in choices(), are_joined: bool) {
        let choices = &mut Choices::new(&bytes);
        let formula = formula(choices, &ANSWERS_ON_CONN);
        let call = |index: u64| {
            let mut call = event(choices, 10 * index).with("tid", index);
            if are_joined && let Some(conn @ (0 | 1)) = call.get("conn").as_int::<usize>() {
                let (local, peer) = (["h:1", "h:2"][conn], ["h:2", "h:1"][conn]);
                call.set("via", "tcp").set("local", local).set("peer", peer);
            }
            call.set_began(Some(10 * index - [1, 1, 11, 21][choices.below(4)]));
            call
        };
        let trace: Vec<_> = (3..15).map(call).collect();
        let shapes = both_shapes(&formula);
        let [plain, other] = shapes.each_ref().map(|property| {
            let mut monitor = property.monitor();
            for event in &trace {
                monitor.observe(event);
            }
            monitor.finish(None).verdict()
        });
        let shown: Vec<_> = trace.iter().map(|event| format!("{:?} {} {event}", event.began(), event.time())).collect();
        let (compiled, calls) = (&shapes[1].0, Vec::from_iter(&trace));
        let start = Evaluation::new(compiled, Options::default());
        let is_proved = || other == Verdict::Inconclusive && all_orders_give(plain, compiled, &start, &calls);
        prop_assert!(plain == other || is_proved(), "{plain}, not {other}: {formula}\n{}", shown.join("\n"));
    }
}

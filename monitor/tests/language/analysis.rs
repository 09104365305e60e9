//! Whole traces of several processes, and monitors that share the messages of a process.

use monitor::analysis::TraceChecker;
use monitor::internal::{Analyser, AnalysisSettings, MemoryBudget};
use monitor::offload::Offload;
use monitor::trace::{Entry, Header};
use monitor::{Event, Gap, Kind, Missing, Options, Spec, Verdict};

use crate::{exit, judge};

const GET: &str = "GET / HTTP/1.1\r\n\r\n";
const ERROR: &str = "HTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n";

fn on(conn: u64, kind: &str) -> Event {
    Event::new(kind).with("via", "tcp").with("conn", conn).with("accepted", true)
}

fn checker(text: &str, options: Options, trace: &[Event]) -> TraceChecker {
    let mut checker = TraceChecker::new(&Spec::parse(text).unwrap(), options);
    for event in trace {
        checker.take(Entry::Event(event));
    }
    checker
}

/// A line for each finding, in order.
fn findings(mut checker: TraceChecker) -> Vec<String> {
    checker.finish();
    let line = |finding: monitor::analysis::Finding| {
        let (outcome, subject) = (finding.outcome, finding.subject);
        let cause = outcome.missing().map_or("", Missing::name);
        format!("{} ({subject}) {} {cause}", outcome.property(), outcome.verdict())
            .trim()
            .to_owned()
    };
    let mut lines: Vec<_> = checker.findings().map(line).collect();
    lines.sort();
    lines
}

#[test]
fn each_unit_gets_its_monitors_and_a_hierarchy_its_verdicts() {
    let text = r#"
        property by_process with name == "worker" check never exit(code != 0)
        property by_conn per conn check never send(len > 3)
        property by_thread per thread with name == "worker" check never send(len > 3)
        property by_key per key len on send check never send(conn == 8)
        property above per run check never verdict(property == "by_process", verdict == "violated")"#;
    let trace = [
        Event::new("init").with("name", "sh"),
        Event::new("fork").with("child", 2),
        Event::new("exec").with("pid", 2).with("name", "worker"),
        on(7, "send").with("pid", 2).with("data", "ok"),
        on(8, "send").with("pid", 2).with("tid", 3).with("data", "long"),
        exit(1).with("pid", 2),
        exit(0),
    ];
    assert_eq!(
        findings(checker(text, Options::default(), &trace)),
        [
            "above (the whole run) violated",
            "by_conn (worker, pid 2, conn 7) satisfied",
            "by_conn (worker, pid 2, conn 8) violated",
            "by_key (key 2) satisfied",
            "by_key (key 4) violated",
            "by_process (worker, pid 2) violated",
            "by_thread (worker, pid 2, thread 2) satisfied",
            "by_thread (worker, pid 2, thread 3) violated",
        ]
    );
}

#[test]
fn the_verdict_is_a_pass_only_if_every_property_was_checked_to_the_end() {
    let trace = [Event::new("init").with("name", "sh"), exit(0)];
    let verdict = |text, end: fn(&mut TraceChecker)| {
        let mut checker = checker(text, Options::default(), &trace);
        end(&mut checker);
        checker.verdict()
    };
    assert_eq!(verdict("never fork", TraceChecker::finish), Verdict::Satisfied);
    assert_eq!(verdict("never fork", |_| {}), Verdict::Undecided);
    assert_eq!(verdict("never exit", |_| {}), Verdict::Violated);
    assert_eq!(verdict("per run check never fork", TraceChecker::stop), Verdict::Undecided);
    let unselected = r#"with name == "tar" check never fork"#;
    assert_eq!(verdict(unselected, TraceChecker::finish), Verdict::Inconclusive);
}

#[test]
fn a_recording_without_its_last_line_settles_nothing() {
    let mut checker = checker("per run check eventually fork", Options::default(), &[]);
    checker.take(Entry::Header(&Header::new(Kind::ALL.iter().copied(), 0)));
    checker.take(Entry::Event(&exit(0)));
    checker.finish();
    assert_eq!((checker.is_cut(), checker.verdict()), (true, Verdict::Undecided));
}

#[test]
fn a_monitor_of_a_key_reads_messages_when_it_is_used_by_itself() {
    let trace =
        [on(7, "accept"), on(7, "recv").with("data", GET), on(7, "send").with("data", ERROR)];
    let text = "per key conn check never http_response(status == 500)";
    assert_eq!(judge(text, &trace).0, Verdict::Violated);
}

#[test]
fn a_verdict_does_not_depend_on_the_other_properties_that_read_the_connections() {
    let properties = [
        "use http.no_5xx",
        "use http.replies_within(1s)",
        "use redis.no_errors",
        "use redis.replies_within(10s)",
        "property c per conn check never http_request(number > 1)",
        "property t per thread check never redis_reply(command == \"PING\")",
        "property k per key number check never http_response(status == 500)",
    ];
    let mut blocked = on(7, "send").with("data", ERROR).at(2_000_000_000);
    blocked.set_began(Some(1));
    let before = [
        on(7, "accept"),
        on(8, "accept"),
        on(7, "recv").with("data", [GET, GET].concat().as_str()),
        on(8, "recv").with("data", "*1\r\n$4\r\nPING\r\n"),
        on(8, "send").with("data", "+PONG\r\n"),
        blocked,
    ];
    for (has_gap, cause) in [(false, "slow_client"), (true, "lost_events")] {
        let check = |text: &str| {
            let mut checker = checker(text, Options::default(), &before);
            if has_gap {
                let mut gap = Gap::new(Missing::Events);
                (gap.pid, gap.conn) = (Some(1), Some(8));
                checker.take(Entry::Gap(&gap));
            }
            checker.take(Entry::Event(&on(8, "send").with("data", "-ERR x\r\n").at(2_000_000_001)));
            checker.take(Entry::Event(&exit(0).at(4_000_000_000)));
            findings(checker)
        };
        let mut apart: Vec<_> = properties.into_iter().flat_map(check).collect();
        apart.sort();
        let deadline = format!("http.replies_within (pid 1) inconclusive {cause}");
        assert!(apart.contains(&deadline), "{apart:#?}");
        assert_eq!(check(&properties.join("\n")), apart);
    }
}

#[test]
fn a_monitor_that_starts_late_is_not_misled_by_a_body_that_began_before_it() {
    let text = r#"use http.no_status(404)
        property late with name == "new" check never http_response(status == 500)"#;
    let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", ERROR.len());
    let trace = [
        Event::new("init").with("name", "old"),
        on(7, "accept"),
        on(7, "recv").with("data", GET),
        on(7, "send").with("data", head.as_str()),
        Event::new("exec").with("name", "new"),
        on(7, "send").with("data", ERROR),
        exit(0),
    ];
    assert_eq!(
        findings(checker(text, Options::default(), &trace))[1],
        "late (new, pid 1) satisfied"
    );
}

#[test]
fn a_connection_that_outgrows_the_memory_limit_is_in_doubt_and_the_others_are_not() {
    let unanswered = on(7, "recv").with("data", GET.repeat(5_000).as_str());
    let trace = [
        on(7, "accept"),
        unanswered,
        on(8, "accept"),
        on(8, "recv").with("data", GET),
        on(7, "send").with("data", ERROR),
        exit(0),
    ];
    assert_eq!(
        at_limit("property p per conn check never http_response", 100_000, &trace),
        ["p (pid 1, conn 7) inconclusive memory", "p (pid 1, conn 8) satisfied"]
    );
}

#[test]
fn a_parser_that_outgrows_the_memory_limit_casts_no_doubt_on_another_protocol() {
    let unanswered = "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(20_000);
    let trace = [on(7, "accept"), on(7, "recv").with("data", unanswered.as_str()), exit(0)];
    assert_eq!(
        at_limit("use http.no_5xx use redis.no_errors", 100_000, &trace),
        ["http.no_5xx (pid 1) satisfied", "redis.no_errors (pid 1) inconclusive memory"]
    );
}

/// Checks `text` under a total memory limit, and gives the most that was in use.
fn within_budget(
    text: &str,
    limit: usize,
    trace: impl Iterator<Item = Event>,
) -> (Vec<String>, usize) {
    let budget = MemoryBudget::new(limit, 1);
    let settings = AnalysisSettings::new(Options::default(), false, false);
    let analyser = Analyser::new(Spec::parse(text).unwrap(), settings).with_budget(&budget, 0);
    let (mut checker, mut most) = (TraceChecker::with_analyser(analyser), 0);
    for event in trace.chain([exit(0)]) {
        checker.take(Entry::Event(&event));
        most = most.max(budget.used());
    }
    (findings(checker), most)
}

#[test]
fn connections_that_never_close_are_forgotten_and_then_in_doubt() {
    let trace = || {
        let idle = (0..5_000).map(|conn| on(conn, "accept"));
        idle.chain([on(0, "recv").with("data", GET), on(0, "send").with("data", ERROR)])
    };
    let found = at_limit("use http.no_5xx", 100_000, &trace().collect::<Vec<_>>());
    assert_eq!(found, ["http.no_5xx (pid 1) inconclusive memory"]);

    let (found, most) = within_budget("use http.no_5xx", 100_000, trace());
    assert_eq!(found, ["http.no_5xx (pid 1) inconclusive total_memory"]);
    assert!(most <= 100_000, "{most}");

    let later = [
        on(9_999, "accept"),
        on(9_999, "recv").with("data", GET),
        on(9_999, "send").with("data", ERROR),
    ];
    let (found, _) = within_budget("use http.no_5xx", 100_000, trace().chain(later));
    assert_eq!(found, ["http.no_5xx (pid 1) violated"]);
}

#[test]
fn a_decoder_that_fills_the_total_memory_limit_does_not_cost_a_property_its_keys() {
    let text =
        r#"property k per key conn on send check never send(data == "secret") use redis.no_errors"#;
    let keys = (100..110).map(|conn| on(conn, "send").with("data", "x"));
    let commands = "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(200);
    let unanswered = (0..300).map(|_| on(7, "recv").with("data", commands.as_str()));
    let trace = keys
        .chain([on(7, "accept")])
        .chain(unanswered)
        .chain([on(8, "send").with("data", "secret")]);
    let (found, _) = within_budget(text, 500_000, trace);
    assert!(found.contains(&"k (key 8) violated".to_owned()), "{found:#?}");
    assert!(
        found.contains(&"redis.no_errors (pid 1) inconclusive total_memory".to_owned()),
        "{found:#?}"
    );
}

#[test]
fn a_connection_that_began_between_two_reloads_may_be_inside_a_body() {
    let reads = "property p check never http_response(status == 500)";
    let mut checker = checker(reads, Options::default(), &[on(6, "accept")]);
    let reload = |checker: &mut TraceChecker, text| {
        checker.analyser().reload(Spec::parse(text).unwrap(), vec![Offload::default()]);
    };
    reload(&mut checker, "never fork");
    checker.take(Entry::Event(&on(7, "accept")));
    reload(&mut checker, reads);
    checker.take(Entry::Event(&on(7, "send").with("data", ERROR)));
    checker.take(Entry::Event(&exit(0)));
    let found = findings(checker);
    assert!(found.contains(&"p (pid 1) inconclusive before_attach".to_owned()), "{found:#?}");
}

#[test]
fn a_response_that_is_held_back_until_the_exit_reaches_the_monitor_of_its_connection() {
    let client = |kind, data: &str| on(7, kind).with("accepted", false).with("data", data);
    let trace = [
        on(7, "connect").with("accepted", false),
        client("send", GET),
        client("recv", "HTTP/1.1 204 No\r\n\r\n"),
        client("recv", ERROR),
        exit(0),
    ];
    for unit in ["process", "conn", "key conn", "run"] {
        for (test, verdict) in [
            ("status == 500, not accepted", "violated"),
            (r#"status == 500, via == "tcp""#, "inconclusive"),
            ("status == 500, accepted", "satisfied"),
        ] {
            let text =
                format!("property p per {unit} on http_response check never http_response({test})");
            let found = findings(checker(&text, Options::default(), &trace));
            assert!(matches!(&found[..], [only] if only.contains(verdict)), "{text}: {found:?}");
        }
    }
}

#[test]
fn a_child_of_an_attached_process_trusts_only_the_connections_that_its_parent_saw_begin() {
    for (conn, verdict) in [(6, Verdict::Inconclusive), (7, Verdict::Violated)] {
        let trace = [
            Event::new("init").with("attached", true),
            on(7, "accept"),
            on(8, "accept"),
            Event::new("fork").with("child", 2),
            on(conn, "send").with("pid", 2).with("data", ERROR),
            exit(0).with("pid", 2),
            exit(0),
        ];
        for unit in ["per process", "per tree", "per run"] {
            let text = format!("{unit} check never http_response(status == 500)");
            let mut checker = checker(&text, Options::default(), &trace);
            checker.finish();
            assert_eq!(checker.verdict(), verdict, "{unit}, {conn}");
        }
    }
}

#[test]
fn a_child_that_is_forked_inside_a_body_does_not_take_the_body_for_a_response() {
    let head = |length| format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n");
    // With more unfinished connections than a child is told about, it trusts none.
    for (is_attached, others) in [(false, 0), (true, 0), (false, 100)] {
        for (length, is_violated) in [(ERROR.len(), false), (0, true)] {
            let mut trace = vec![Event::new("init").with("attached", is_attached)];
            for conn in (0..=others).rev() {
                let send = on(conn, "send").with("data", head(length).as_str());
                trace.extend([on(conn, "accept"), on(conn, "recv").with("data", GET), send]);
            }
            trace.push(Event::new("fork").with("child", 2));
            trace
                .extend([on(0, "send").with("data", ERROR), exit(0)].map(|own| own.with("pid", 2)));
            trace.push(exit(0));
            let mut checker = checker("use http.no_5xx", Options::default(), &trace);
            checker.finish();
            assert_eq!(
                checker.verdict() == Verdict::Violated,
                is_violated,
                "{is_attached} {others}"
            );
        }
    }
}

#[test]
fn a_child_that_is_forked_inside_a_request_may_have_read_any_request() {
    let post = "POST / HTTP/1.1\r\nContent-Length: 21\r\n\r\n";
    for (parents, childs) in
        [("DEL", "ETE / HTTP/1.1\r\n\r\n"), (post, "DELETE / HTTP/1.1\r\n\r\n")]
    {
        let trace = [
            on(7, "accept"),
            on(7, "recv").with("data", parents),
            Event::new("fork").with("child", 2),
            on(7, "recv").with("pid", 2).with("data", childs),
            exit(0).with("pid", 2),
            exit(0),
        ];
        let text = r#"property p check never http_request(method == "DELETE")"#;
        assert_eq!(
            findings(checker(text, Options::default(), &trace)),
            ["p (pid 1) satisfied", "p (pid 2) inconclusive shared"]
        );
    }
}

#[test]
fn a_child_of_an_attached_server_trusts_a_connection_that_has_outlived_many_others() {
    let mut trace = vec![Event::new("init").with("attached", true), on(7, "accept")];
    trace.extend((100..1_000).flat_map(|conn| [on(conn, "accept"), on(conn, "close")]));
    trace.extend([on(7, "recv").with("data", GET), Event::new("fork").with("child", 2)]);
    trace.push(on(7, "send").with("pid", 2).with("data", ERROR));
    assert_eq!(checker("use http.no_5xx", Options::default(), &trace).verdict(), Verdict::Violated);
}

#[test]
fn a_repeated_gap_still_shows_an_idle_monitor_that_its_deadline_has_passed() {
    for unit in ["per conn", "per key conn on send, recv"] {
        let text = format!("{unit} check always [recv] eventually within 1ms send");
        let mut checker = checker(&text, Options::default(), &[on(7, "recv").at(1_000)]);
        for time in [2_000, 10_000_000] {
            assert_ne!(checker.verdict(), Verdict::Violated, "{unit}");
            let mut gap = Gap::new(Missing::Events);
            (gap.pid, gap.time, gap.kinds) = (Some(1), time, Some(vec![Kind::Close]));
            checker.take(Entry::Gap(&gap));
        }
        assert_eq!(checker.verdict(), Verdict::Violated, "{unit}");
    }
}

fn at_limit(text: &str, limit: usize, trace: &[Event]) -> Vec<String> {
    let mut options = Options::default();
    options.memory_limit = limit;
    findings(checker(text, options, trace))
}

#[test]
fn a_write_that_blocks_on_a_forgotten_connection_may_have_met_its_deadline() {
    let mut answer = on(0, "send").with("data", ERROR).at(2_000_000_000);
    answer.set_began(Some(10_000_000));
    let mut trace = vec![on(0, "accept"), on(0, "recv").with("data", GET)];
    trace.extend((1..2_000).map(|conn| on(conn, "accept")));
    trace.extend([answer, exit(0).at(3_000_000_000)]);
    assert_eq!(
        at_limit("use http.replies_within(1s)", 100_000, &trace),
        ["http.replies_within (pid 1) inconclusive memory"]
    );
}

#[test]
fn once_http_is_abandoned_neither_a_tunnel_nor_a_body_is_judged_as_redis() {
    let flush = "*1\r\n$8\r\nFLUSHALL\r\n";
    let pipelined =
        [GET.repeat(5_000), "CONNECT a:1 HTTP/1.1\r\n\r\n".to_owned(), flush.to_owned()];
    let rest = format!(" HTTP/1.1\r\nContent-Length: {}\r\n\r\n", flush.len());
    let long_target = [format!("POST /{}", "a".repeat(6_000)), rest, flush.to_owned()];
    for (calls, limit) in [(pipelined, 100_000), (long_target, 5_000)] {
        let mut trace = vec![on(7, "accept")];
        trace.extend(calls.iter().map(|data| on(7, "recv").with("data", data.as_str())));
        trace.push(exit(0));
        let text = r#"property p check never redis_command(command == "FLUSHALL")"#;
        assert_eq!(at_limit(text, limit, &trace), ["p (pid 1) inconclusive memory"]);
    }
}

#[test]
fn the_largest_parser_is_abandoned_whichever_call_reaches_the_limit() {
    let command = on(0, "recv").with("data", "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(10).as_str());
    let mut trace = vec![on(0, "accept")];
    for conn in 1..2_000 {
        let answer = on(conn, "send").with("data", "HTTP/1.1 204 OK\r\n\r\n");
        let request = on(conn, "recv").with("data", GET);
        trace.extend([command.clone(), on(conn, "accept"), request, answer, on(conn, "close")]);
    }
    trace.push(exit(0));
    assert_eq!(
        at_limit("use http.no_5xx use redis.no_errors", 100_000, &trace),
        ["http.no_5xx (pid 1) satisfied", "redis.no_errors (pid 1) inconclusive memory"]
    );
}

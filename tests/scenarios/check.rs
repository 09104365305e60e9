//! `check` and `lint`: verdicts, reports and exit codes.

use std::process::Stdio;

use serde_json::json;
use tests::{Background, Finished, Record, Sandbox, check, onlooker, root};

fn cases(name: &str, count: usize) {
    let text = std::fs::read_to_string(root().join("monitor/tests/cases").join(name)).unwrap();
    assert_eq!(text.lines().count(), count);
    for line in text.lines() {
        let case: Record = serde_json::from_str(line).unwrap();
        let trace = case["trace"]
            .as_array()
            .unwrap()
            .iter()
            .fold(String::new(), |trace, event| trace + &event.to_string() + "\n");
        let checked = check(&["-e", case["spec"].as_str().unwrap()], &trace);
        checked.assert_code((case["verdict"] == "violated").into());
        let [verdict] = &checked.of_type("verdict")[..] else {
            panic!("not one verdict for {line}")
        };
        assert_eq!(verdict["verdict"], case["verdict"], "{line}");
        assert!(
            case["at"].is_null() || verdict["at"] == case["at"],
            "at {}: {line}",
            verdict["at"]
        );
    }
}

#[test]
fn verdicts_come_where_detecter_gives_them() {
    cases("detecter.jsonl", 600);
}

#[test]
fn the_worked_cases_of_the_language_hold() {
    cases("language.jsonl", 33);
}

const REPLY_IN_TIME: &str = "always [recv($c = conn)] eventually within 200ms send(conn == $c)";

#[test]
fn a_verdict_record_has_the_event_the_bindings_and_the_evidence() {
    let trace = r#"{"event":"send","pid":7,"time":5,"data":"a"}
                   {"event":"send","pid":7,"data":"b"}
                   {"event":"send","pid":7,"time":9,"data":"a"}"#;
    let checked = check(&["-e", "always [send($x = data)] never send(data == $x)"], trace);
    let send = |time| json!({"event": "send", "time": time, "pid": 7, "tid": 7, "data": "a"});
    let verdict = json!({
        "type": "verdict", "property": "inline", "verdict": "violated", "pid": 7, "at": 3,
        "event": send(9), "bindings": {"x": "a"}, "evidence": [send(5)],
        "location": {"file": "-e", "line": 1, "column": 32, "text": "send(data == $x)"}, "detail": "the event matches",
    });
    let verdicts = json!({"violated": 1, "satisfied": 0, "undecided": 0, "inconclusive": 0});
    let summary = json!({
        "type": "summary", "events": 3, "lost": 0, "verdicts": verdicts,
        "properties": {"inline": {"judged": 3}},
    });
    assert_eq!(checked.assert_code(1).records(), [verdict, summary]);
}

#[test]
fn the_text_report_underlines_what_failed() {
    let trace = r#"{"event":"init","pid":812,"name":"nginx"}
                   {"event":"recv","pid":812,"time":12004000000,"via":"tcp","conn":41,"data":"GET /slow\r\n\u001b[2J"}
                   {"event":"exit","pid":812,"time":13000000000,"code":0}"#;
    let checked = Finished::with_input(
        &mut onlooker(&["check", "-e", REPLY_IN_TIME, "-e", "never fork", "-"]),
        trace.as_bytes(),
    );
    let expected = r#"violated: inline (nginx, pid 812)
  12.004000s  recv tcp conn=41 "GET /slow\r\n\x1b[2J"   $c = 41
 --> -e #1:1:26
  |
1 | always [recv($c = conn)] eventually within 200ms send(conn == $c)
  |                          ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^ not met by 12.204000s

inline    violated      1 violated; judged 2 events
inline_2  satisfied     1 satisfied; no violation in 3 events
3 events, 0 lost
"#;
    assert_eq!(checked.assert_code(1).stdout, expected);
}

#[test]
fn hostile_bytes_stay_text_in_both_formats() {
    let trace = "{\"event\":\"init\",\"name\":\"\\u001b]0;x\\u0007\"}\n{\"event\":\"send\",\"data\":\"\u{9b}2J\u{202e}\u{7f}\"}";
    for format in ["text", "json"] {
        let checked = Finished::with_input(
            &mut onlooker(&["check", "--format", format, "-e", "never send($d = data)", "-"]),
            trace.as_bytes(),
        );
        assert!(
            checked.assert_code(1).stdout.chars().all(|c| c == '\n' || (' '..='~').contains(&c)),
            "{}",
            checked.stdout
        );
    }
}

#[test]
fn exit_codes_rank_a_violation_over_a_doubt() {
    let cut = r#"{"event":"send","len":9,"data":"abc"}"#;
    let (doubtful, unmatched) =
        (r#"never send(data contains "z")"#, r#"property p with name == "other" check tt"#);
    check(&["-e", "never recv"], cut).assert_code(0);
    assert_eq!(
        check(&["-e", doubtful], cut).assert_code(3).of_type("verdict")[0]["missing"],
        "payload"
    );
    assert_eq!(check(&["-e", unmatched], cut).assert_code(3).summary()["unmatched"], json!(["p"]));
    check(&["-e", doubtful, "-e", unmatched, "-e", "never send"], cut).assert_code(1);
    check(&["-e", "never send"], "").assert_code(3);
}

#[test]
fn a_closed_pipe_or_a_full_disk_does_not_hide_a_violation() {
    let sandbox = Sandbox::default();
    let trace = sandbox.write("trace", r#"{"event":"send"}"#);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed = Finished::of(
        onlooker(&["check", "-e", "never send", &trace]).stdout(writer).stderr(Stdio::piped()),
    );
    assert_eq!(closed.assert_code(1).stderr, "");
    Finished::of(&mut onlooker(&["check", "-e", "never send", "-o", "/dev/full", &trace]))
        .assert_code(1);
    Finished::of(&mut onlooker(&["check", "-e", "never recv", "-o", "/dev/full", &trace]))
        .assert_refusal(&["cannot write to /dev/full"]);
}

#[test]
fn a_violation_on_standard_input_is_reported_before_the_input_ends() {
    let mut checking = Background::start(&mut onlooker(&["check", "-e", "never send", "-"]));
    checking.say(r#"{"event":"send"}"#);
    checking.expect("violated: inline");
    checking.finish().assert_code(1);
}

#[test]
fn fail_fast_reads_no_further() {
    let checked = check(
        &["--fail-fast", "-e", "never send", "-e", "never fork"],
        "{\"event\":\"send\"}\n{\"event\":\"fork\"}\nrubbish",
    );
    assert_eq!(checked.assert_code(1).verdicts(), ["violated", "undecided"]);
}

#[test]
fn another_process_shows_that_a_deadline_has_passed_only_at_the_end() {
    let request = r#"{"event":"recv","pid":1,"time":0,"conn":1}
                     {"event":"fork","pid":2,"time":900000000}"#;
    assert_eq!(check(&["-e", REPLY_IN_TIME], request).verdicts(), ["violated", "undecided"]);
    let answered = format!("{request}\n{}", r#"{"event":"send","pid":1,"time":5,"conn":1}"#);
    assert_eq!(check(&["-e", REPLY_IN_TIME], &answered).verdicts(), ["undecided", "undecided"]);
}

#[test]
fn keep_going_adds_a_record_for_each_failing_instance() {
    let (spec, trace) = (
        "never send($n = len, $n > 1)",
        [2, 1, 3].map(|len| format!("{{\"event\":\"send\",\"len\":{len}}}\n")).concat(),
    );
    let checked = check(&["--keep-going", "-e", spec], &trace);
    assert_eq!(checked.assert_code(1).verdicts(), ["violated"]);
    let instances: Vec<_> = checked
        .of_type("instance")
        .iter()
        .map(|instance| json!([instance["at"], instance["bindings"]["n"]]))
        .collect();
    assert_eq!(instances, [json!([1, 2]), json!([3, 3])]);
    let text = Finished::with_input(
        &mut onlooker(&["check", "--keep-going", "-e", spec, "-"]),
        trace.as_bytes(),
    )
    .stdout;
    assert_eq!(
        (text.matches("violated: ").count(), text.contains("1 violated, 2 failing instances")),
        (2, true),
        "{text}"
    );
}

#[test]
fn a_monitor_past_its_memory_limit_does_not_stop_the_others() {
    let trace: Vec<_> = (0..5_000)
        .map(|conn| format!(r#"{{"event":"recv","conn":{conn}}}"#))
        .chain([r#"{"event":"fork"}"#.to_owned()])
        .collect();
    let checked = check(
        &["--memory-limit", "100K", "-e", REPLY_IN_TIME, "-e", "never fork"],
        &trace.join("\n"),
    );
    assert_eq!(checked.assert_code(1).verdicts(), ["inconclusive", "violated"]);
    assert_eq!(checked.records()[0]["missing"], "memory");
}

#[test]
fn explain_full_adds_the_derivation() {
    let checked = check(&["--explain", "full", "-e", "[send] ff"], r#"{"event":"send"}"#);
    assert_eq!(checked.records()[0]["derivation"][0]["rule"], "mChsL");
}

#[test]
fn lint_says_what_can_be_concluded_and_check_repeats_its_warnings() {
    let spec = "max X. [recv] X and [send] ff";
    let linted = Finished::of(&mut onlooker(&["lint", "--format", "json", "-e", spec]));
    let [warning, property, _] = &linted.assert_code(0).records()[..] else {
        panic!("{}", linted.stdout)
    };
    assert_eq!(
        (&warning["code"], &property["violated"]),
        (&json!("silent_end"), &json!("while_running"))
    );

    let checked = check(&["-e", spec], r#"{"event":"init"}"#);
    assert!(checked.stderr.starts_with("warning[silent_end]"), "{}", checked.stderr);
    assert_eq!(checked.assert_code(0).records()[0]["vacuous"], true);
}

#[test]
fn the_manuals_specifications_have_no_warnings() {
    let pages = ["docs/language.md", "docs/functions.md"];
    let manual = pages.map(|page| std::fs::read_to_string(root().join(page)).unwrap()).concat();
    let blocks: Vec<_> =
        manual.split("```hml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        assert_eq!(
            Finished::of(&mut onlooker(&["lint", "--format", "json", "-e", block]))
                .assert_code(0)
                .summary()["warnings"],
            0,
            "{block}"
        );
    }
}

/// The shapes of the DejaVu benchmark's three properties, on logs of its size that fail at their last row.
#[test]
fn csv_logs_with_thousands_of_values() {
    let rows = |kind: &str, rest: &str| {
        (1..=5_000).map(|number| format!("{kind},{number}{rest}\n")).collect::<Vec<_>>().concat()
    };
    let access = "event login(user: int) event logout(user: int) event open(file: int) event access(user: int, file: int)
        always (access($u = user, $f = file) -> (not logout(user == $u) since login(user == $u)) and once open(file == $f))";
    let files = "event open(file: int, mode: str) event close(file: int)
        always (close($f = file) -> previously (not close(file == $f) since open(file == $f)))";
    let locks = "event acq(lock: int, thread: int) event rel(lock: int, thread: int)
        always [acq($t = thread, $a = lock)] max Held. [not rel(thread == $t, lock == $a)] Held
          and [acq(thread == $t, $b = lock)] always [acq($u = thread, lock == $b)]
            (not acq(thread == $u, lock == $a) unless rel(thread == $u, lock == $b))";
    let nested = (1..=2_500)
        .map(|lock| format!("acq,0,1\nacq,{lock},1\nrel,{lock},1\nrel,0,1\n"))
        .collect::<Vec<_>>()
        .concat();
    for (spec, log) in [
        (
            access,
            rows("login", "")
                + &rows("open", "")
                + "access,7,9\nlogout,7\naccess,8,9\naccess,7,9\n",
        ),
        (files, rows("open", ",read") + &rows("close", "") + "open,1,write\nclose,1\nclose,2\n"),
        (locks, nested + "acq,77,2\nacq,0,2\n"),
    ] {
        assert_eq!(
            check(&["-e", spec], &log).assert_code(1).records()[0]["at"],
            log.lines().count()
        );
    }
}

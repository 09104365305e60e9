//! Runs, keys and hierarchies, over traces that are written by hand.

use tests::{Finished, Record, check};

/// Each line is a time in milliseconds, a pid, a kind, and any more fields as JSON.
pub(crate) fn judge(options: &[&str], spec: &str, trace: &str) -> Finished {
    let line = |line: &str| match line.trim().splitn(4, ' ').collect::<Vec<_>>()[..] {
        [time, pid, kind, ref more @ ..] if time.parse::<u64>().is_ok() => {
            let (time, more) =
                (time.parse::<u64>().unwrap() * 1_000_000, [&[""], more].concat().join(","));
            format!("{{\"event\":\"{kind}\",\"time\":{time},\"pid\":{pid}{more}}}\n")
        }
        _ => format!("{}\n", line.trim()),
    };
    check(&[options, &["-e", spec]].concat(), &trace.split('|').map(line).collect::<String>())
}

/// The exit code, and the verdicts of the property `top`.
fn top(spec: &str, trace: &str) -> (i32, String) {
    let finished = judge(&[], spec, trace);
    let own = finished.of_type("verdict").into_iter().filter(|record| record["property"] == "top");
    let describe = |record: Record| {
        let verdict = record["verdict"].as_str().unwrap().to_owned();
        if record["key"].is_null() { verdict } else { format!("{}={verdict}", record["key"]) }
    };
    (finished.code.unwrap(), own.map(describe).collect::<Vec<_>>().join(" ") + &finished.stderr)
}

#[track_caller]
pub(crate) fn assert_top(spec: &str, cases: &[(&str, i32, &str)]) {
    for &(trace, code, verdicts) in cases {
        assert_eq!(top(spec, trace), (code, verdicts.to_owned()), "{trace}");
    }
}

pub(crate) const GAP: &str = r#"{"type":"gap","pid":1,"kinds":["send"]}"#;

#[test]
fn v9_a_queue_is_never_consumed_from_while_it_is_empty() {
    let spec = "event produce  event consume
        property top per run on produce, consume
        check max X($n = 0). [produce] X($n + 1) and [consume] (if $n > 0 then X($n - 1) else ff)
          and (if $n > 0 then <any> tt else tt)";
    assert_top(
        spec,
        &[
            ("0 1 produce|1 2 consume|2 1 exit|3 2 exit", 0, "satisfied"),
            ("0 1 produce|1 2 consume|2 1 exit", 0, "undecided"),
            ("0 1 produce|2 1 exit", 1, "violated"),
        ],
    );
    let early = judge(&[], spec, "0 2 consume|1 1 produce");
    assert_eq!(early.assert_code(1).of_type("verdict")[0]["at"], 1);
}

#[test]
fn a_run_sees_only_the_processes_that_with_selects() {
    assert_top(
        r#"property top with name == "a" per run on send check never (send and next send)"#,
        &[
            (r#"0 1 init "name":"a"|0 2 init "name":"b"|1 1 send|2 2 send"#, 0, "undecided"),
            (
                r#"0 1 init "name":"a"|1 1 send|2 1 exit|3 2 init "name":"a"|4 2 send"#,
                1,
                "violated",
            ),
            (r#"0 2 init "name":"b""#, 3, ""),
        ],
    );
}

#[test]
fn a_block_that_selects_nothing_is_no_pass_wherever_it_is_used() {
    for spec in [
        r#"block property a with name == "a" check never recv  property top per run check @a"#,
        r#"block property a with name == "a" per thread check eventually recv
           property top sync send check never region(any(a, satisfied))"#,
    ] {
        let life = |name| format!(r#"0 1 init "name":"{name}"|1 1 send|2 1 exit"#);
        assert_top(spec, &[(&life("a"), 0, "satisfied"), (&life("b"), 3, "satisfied")]);
    }
}

#[test]
fn a_kind_that_never_has_the_key_is_warned_of() {
    let warnings = |key| judge(&[], &format!("per key {key} check never exit"), "0 1 exit").stderr;
    assert!(warnings("int(data[4:])").contains("`exit` has no such key"));
    assert!(warnings("conn").contains("`exit` has no such key"));
    assert_eq!([warnings("name"), warnings("code"), warnings("pid")], ["", "", ""]);
}

#[test]
fn each_key_has_a_monitor_across_processes() {
    let spec =
        "property top per key data on send, recv check always [send] eventually within 1s recv";
    assert_top(
        spec,
        &[
            (
                r#"0 1 send "data":"a"|1 1 send "data":"b"|2 2 recv "data":"b"|2000 1 exit|2001 2 exit"#,
                1,
                r#""a"=violated "b"=satisfied"#,
            ),
            (
                r#"0 1 send "data":"a"|1 2 recv "data":"a","len":9|2000 1 exit|2001 2 exit"#,
                3,
                r#"inconclusive "a"=inconclusive"#,
            ),
            (&format!("0 1 fork|{GAP}|1 1 exit"), 3, "inconclusive"),
        ],
    );
    let redacted = judge(&["--redact"], spec, r#"0 1 send "data":"secret"|1 1 exit"#);
    assert!(!redacted.assert_code(1).stdout.contains("secret"), "{}", redacted.stdout);

    let get = |pid, target| {
        format!(r#"0 {pid} recv "accepted":true,"fd":3,"data":"GET {target} HTTP/1.1\r\n\r\n""#)
    };
    assert_top(
        "property top per key target on http_request check never (any and next any)",
        &[(
            &[get(1, "/a"), get(1, "/b"), get(2, "/a")].join("|"),
            1,
            r#""/a"=violated "/b"=undecided"#,
        )],
    );
}

pub(crate) const QUIET: &str = "block property quiet check never send ";

#[test]
fn a_verdict_is_an_event_above_and_a_block_sets_no_exit_code() {
    let spec = format!(
        r#"{QUIET} property top per run on verdict, fork
        check always [verdict(verdict == "violated", $p = pid)] eventually within 1s fork(child == $p + 1)"#
    );
    assert_top(
        &spec,
        &[
            (r#"0 1 send|500 3 fork "child":2"#, 0, "undecided"),
            (r#"0 1 send|1500 3 fork "child":2"#, 1, "violated"),
            (r#"0 3 fork "child":2|0 1 send|0 1 exit|0 2 exit|0 3 exit"#, 1, "violated"),
            (&format!("0 1 recv|{GAP}|9000 1 recv"), 3, "inconclusive"),
        ],
    );
    let blocks = judge(&[], QUIET, "0 1 send");
    assert_eq!(blocks.assert_code(0).of_type("verdict")[0]["block"], true);
    assert_eq!(blocks.summary()["verdicts"]["violated"], 0);
}

#[test]
fn a_deadline_below_takes_its_place_in_time_through_every_layer() {
    let spec = r#"block property prompt check eventually within 1s send
        block property middle per run check never verdict(property == "prompt", verdict == "violated")
        property top per run on verdict, recv check not recv until verdict(property == "middle")"#;
    assert_top(
        spec,
        &[
            ("0 1 init|0 2 send|1001 2 recv", 0, "satisfied"),
            ("0 1 init|0 2 send|999 2 recv|1001 2 fork", 1, "violated"),
        ],
    );
}

#[test]
fn aggregates_range_over_the_monitors_that_are_live() {
    let with = |test: &str| format!("{QUIET} property top per run check never census({test})");
    let (overlapping, in_turn) =
        ("0 1 send|1 2 send|2 1 exit|3 2 exit", "0 1 send|1 1 exit|2 2 send|3 2 exit");
    assert_top(
        &with("count(quiet, violated) > 1"),
        &[(overlapping, 1, "violated"), (in_turn, 0, "satisfied")],
    );
    assert_top(
        &with("count(quiet) > 1"),
        &[(overlapping, 1, "violated"), (in_turn, 0, "satisfied")],
    );
    assert_top(
        &with("total(quiet, violated) > 1"),
        &[(in_turn, 1, "violated"), ("0 1 send|1 2 exit|2 1 exit", 0, "satisfied")],
    );
    assert_top(&with("any(quiet, satisfied)"), &[("0 1 recv|1 1 exit", 0, "satisfied")]);
    assert_top(
        &with("count(quiet) > 0 and all(quiet, violated)"),
        &[
            ("0 2 recv|1 1 send|2 1 exit|3 2 exit", 0, "satisfied"),
            ("0 2 recv|1 1 send|2 2 exit", 1, "violated"),
        ],
    );
    assert_top(
        &with("any(quiet, violated)"),
        &[
            (&format!("0 1 recv|{GAP}|1 1 exit"), 3, "inconclusive"),
            (&format!("0 1 recv|{GAP}|1 2 send"), 1, "violated"),
        ],
    );
}

#[test]
fn a_key_counts_the_monitors_that_have_it() {
    assert_top(
        &format!("{QUIET} property top per key pid check never recv(any(quiet, violated))"),
        &[("0 1 send|1 2 recv|2 1 recv", 1, "1=violated 2=undecided")],
    );
}

#[test]
fn only_a_monitor_that_an_exec_starts_hears_again_of_the_older_ones() {
    let trace = r#"0 1 send|1 1 exec "name":"b"|2 1 recv|3 1 exit"#;
    let late = r#"with name == "b" check never recv(any(quiet, violated))"#;
    assert_top(&format!("{QUIET} property top {late}"), &[(trace, 1, "violated")]);
    assert_top(
        &format!(
            "{QUIET} block property late {late}
            property top per run check always [exec] never census(property == \"quiet\", live)
              and always [census(property == \"quiet\", verdict == \"violated\")]
                never census(property == \"quiet\", live)"
        ),
        &[(trace, 0, "satisfied")],
    );
}

#[test]
fn a_process_hears_of_its_own_connections_and_threads() {
    let spec = "block property answered per conn check eventually send
        property top check never census(total(answered, violated) > 1)";
    assert_top(
        spec,
        &[
            (r#"0 1 recv "fd":3|0 2 recv "fd":3|1 1 exit|1 2 exit"#, 0, "satisfied satisfied"),
            (r#"0 1 recv "fd":3|0 1 recv "fd":4|1 1 exit"#, 1, "violated"),
        ],
    );
    let typed = r#"property top per thread from recv(data == "go") on send check never send"#;
    assert_top(
        typed,
        &[
            (
                r#"0 1 send "tid":7|1 1 recv "tid":7,"data":"go"|2 1 send "tid":8|3 1 exit"#,
                0,
                "satisfied",
            ),
            (r#"1 1 recv "tid":7,"data":"go"|2 1 send "tid":7"#, 1, "violated"),
        ],
    );
}

#[test]
fn a_call_that_is_under_way_at_the_end_may_have_come_first() {
    let trace = |end| {
        format!(
            r#"{{"type":"header","timed":true}}|5 2 recv "began":4000000|{{"type":"end","time":9000000{end}}}"#
        )
    };
    assert_top(
        "property top per run on send, recv check not recv until send",
        &[
            (&trace(""), 1, "violated"),
            (&trace(r#","unsettled":1000000"#), 3, "inconclusive"),
            (&trace(r#","unsettled":6000000"#), 1, "violated"),
        ],
    );
}

#[test]
fn a_deadline_that_is_missed_while_a_call_blocks_is_no_pass() {
    let spec = "block property sends check eventually send
        property top per run on recv, verdict check always [recv] eventually within 1s verdict";
    let trace = r#"{"type":"header","timed":true}|1000 1 recv|{"type":"settled","time":1050000000}
        |{"type":"end","time":4000000000,"unsettled":1050000000}"#;
    assert_top(spec, &[(trace, 3, "inconclusive")]);
}

#[test]
fn a_call_that_blocks_does_not_concern_a_hierarchy_over_exits() {
    let spec = "block property fine check never exit(code != 0)
        property top per run on verdict check <verdict> never verdict";
    let trace = r#"{"type":"header","timed":true}|1 3 fork "child":4|5 1 exit "code":1|6 2 exit "code":1
        |{"type":"end","time":9000000000,"unsettled":1000000}"#;
    assert_top(spec, &[(trace, 1, "violated")]);
}

#[test]
fn a_send_that_blocks_past_a_deadline_has_missed_it_whatever_the_unit() {
    let trace = r#"{"type":"header","timed":true}|0 1 init|7000 1 send "began":1000|7001 1 exit|{"type":"end","time":7002000000}"#;
    for unit in ["process", "run"] {
        assert_top(
            &format!("property top per {unit} check eventually within 1s send"),
            &[(trace, 1, "violated")],
        );
    }
}

#[test]
fn keys_that_outgrow_the_memory_limit_together_are_given_up_by_size() {
    let line = |index: u32| format!(r#"{index} 1 recv "fd":{},"len":{index}"#, index % 8);
    let trace = format!(
        r#"0 1 recv "fd":9,"len":1|{}|9000 1 send "fd":9,"len":1"#,
        (1..4_000).map(line).collect::<Vec<_>>().join("|")
    );
    let spec = "per key fd on send, recv check always [recv($n = len)] never send(len == $n)";
    let verdicts = judge(&["--memory-limit=256K"], spec, &trace).assert_code(1).of_type("verdict");
    let given_up = verdicts.iter().filter(|record| record["missing"] == "memory").count();
    assert!((1..8).contains(&given_up), "{verdicts:?}");
}

#[test]
fn a_key_that_once_found_no_room_has_no_clean_start_later() {
    let sweep = |kind: &'static str| (0..200).map(move |fd| format!(r#"0 1 {kind} "fd":{fd}"#));
    let trace: Vec<_> = sweep("recv").chain(sweep("send")).chain(sweep("send")).collect();
    let spec = "per key fd on send, recv check <recv> <send> tt";
    let finished = judge(&["--memory-limit=64K"], spec, &trace.join("|"));
    let verdicts = &finished.assert_code(3).summary()["verdicts"];
    assert!(verdicts["satisfied"] != 0 && verdicts["inconclusive"] != 1, "{verdicts}");
}

#[test]
fn a_verdict_keeps_the_overlap_of_the_call_that_decided_it() {
    let trace =
        r#"5 2 recv "began":4000000,"fd":3|9 1 send "began":1000000,"fd":4|10 1 exit|11 2 exit"#;
    for unit in ["process", "conn", "key fd"] {
        for kind in ["verdict", "census"] {
            let of = |name| format!(r#"{kind}(property == "{name}", verdict == "satisfied")"#);
            let spec = format!(
                "block property sent per {unit} on send check eventually send
                 block property got per {unit} on recv check eventually recv
                 property top per run check not {} until {}",
                of("got"),
                of("sent")
            );
            assert_top(&spec, &[(trace, 3, "inconclusive")]);
        }
    }
}

#[test]
fn a_gap_that_repeats_takes_no_memory() {
    let gaps = [GAP].repeat(2_000).join("|");
    let trace = format!(r#"1 1 send "began":0,"fd":3|{gaps}|2 1 recv "began":1500000,"fd":3"#);
    let spec = "property top per key fd on send, recv check always [send] never recv";
    judge(&["--memory-limit=256K"], spec, &trace).assert_code(1);
}

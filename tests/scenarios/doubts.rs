//! What a hierarchy concludes when evidence is missing below.

use std::collections::BTreeSet;

use crate::hierarchy::{GAP, QUIET, assert_top, judge};

#[test]
fn a_doubt_below_counts_from_when_it_arises() {
    let spec = r#"block property greets on send check eventually send(data == "hi")
        property top per run on verdict, init check [init] eventually within 1s verdict(verdict == "satisfied")"#;
    assert_top(
        spec,
        &[
            (r#"0 1 init|1 1 send "data":"hi"|2000 1 exit"#, 0, "satisfied"),
            (r#"0 1 init|1 1 send "data":"ho"|2000 1 exit"#, 1, "violated"),
            (r#"0 1 init|1 1 send "data":"h","len":2|2000 1 exit"#, 3, "inconclusive"),
        ],
    );
}

#[test]
fn monitors_that_nobody_runs_may_be_any_number_or_none() {
    let keys = "block property p per key data on send check never send";
    let (cut, whole) = (r#"send "data":"a","len":9"#, r#"send "data":"b""#);
    let unfollowed = format!("0 1 {cut}|1 1 {cut}|2 1 exit");
    for formula in [
        "never census(total(p) > 1)",
        "eventually census(total(p) == 1)",
        r#"never verdict(key == "abcdefghi")"#,
        "<verdict> never verdict",
    ] {
        let spec = format!("{keys} property top per run on verdict, census check {formula}");
        assert_top(&spec, &[(&unfollowed, 3, "inconclusive")]);
    }
    assert_top(
        &format!("{keys} property top per run check never census(count(p) == 1)"),
        &[
            (&format!("0 1 {whole}|1 1 {cut}|2 1 exit"), 1, "violated"),
            (&format!("0 1 {cut}|1 1 {whole}|2 1 exit"), 3, "inconclusive"),
        ],
    );

    let lost = format!("0 1 init|{GAP}|1 1 exit");
    for (unit, above) in [("conn", "process"), ("conn", "run"), ("thread from send", "process")] {
        for formula in ["never census(total(p) > 1)", "never census(total(p) == 1)"] {
            let spec = format!(
                "block property p per {unit} on send check never send
                 property top per {above} check {formula}"
            );
            assert_top(&spec, &[(&lost, 3, "inconclusive")]);
        }
    }
    assert_top(
        r#"block property p with argv[1] == "worker" check never send
           property top per run check never census(total(p) == 1)"#,
        &[(r#"0 1 init "incomplete":["argv"]|1 1 exit"#, 3, "inconclusive")],
    );
}

#[test]
fn a_connection_that_may_have_been_closed_is_not_known_to_be_live() {
    let spec = "block property p per conn on recv check never recv
        property top check never census(count(p) > 1)";
    let trace = |between| format!(r#"0 1 recv "fd":3|{between}|2 1 recv "fd":4|3 1 exit"#);
    assert_top(
        spec,
        &[
            (&trace(GAP), 1, "violated"),
            (&trace(r#"1 1 close "fd":3"#), 0, "satisfied"),
            (&trace(&GAP.replace("send", "close")), 3, "inconclusive"),
        ],
    );
}

#[test]
fn a_thread_may_have_taken_its_type_in_a_gap() {
    let spec = "property top per thread from send on recv check eventually recv";
    let trace = format!(r#"0 1 init|{GAP}|1 1 recv "tid":7|2 1 send "tid":7|3 1 exit"#);
    assert_top(spec, &[(&trace, 3, "inconclusive inconclusive")]);
}

#[test]
fn an_aggregate_on_any_event_is_unknown_while_a_monitor_is_in_doubt() {
    let spec = format!("{QUIET} property top check never recv(any(quiet, violated))");
    assert_top(
        &spec,
        &[
            (&format!("0 1 init|{GAP}|1 1 recv|2 1 exit"), 3, "inconclusive"),
            (&format!("0 1 init|{GAP}|1 1 send|2 1 recv"), 1, "violated"),
        ],
    );
}

#[test]
fn one_that_does_not_mind_when_verdicts_come_keeps_its_verdict() {
    let spec = r#"block property p per conn on recv check never recv(len > 9)
        property top per run check never verdict(verdict == "violated")"#;
    let trace =
        |gap: &str, len| format!(r#"0 1 recv "fd":3|{gap}|1 1 recv "fd":4,"len":{len}|2 1 exit"#);
    assert_top(
        spec,
        &[
            (&trace(&GAP.replace("send", "close"), 1), 0, "satisfied"),
            (&trace(&GAP.replace("send", "recv"), 10), 1, "violated"),
        ],
    );
}

#[test]
fn a_scope_knows_neither_its_threads_nor_its_regions_after_a_loss() {
    let typed = r#"block property p per thread from send(data == "ab") check eventually recv"#;
    for formula in ["<region(count(p) == 7)> tt", "[region(count(p) == 7)] ff"] {
        for end in ["1 1 exit", "1 1 close|2 1 exit"] {
            let trace = format!(r#"0 1 send "data":"a","len":2|{end}"#);
            let spec = format!("{typed} property top sync close check {formula}");
            assert_top(&spec, &[(&trace, 3, "inconclusive")]);
        }
    }
    let with = |test| {
        format!(
            "block property p per thread on send check never send
             property top per run sync close check never region({test})"
        )
    };
    for (lost, test) in
        [("send", "count(p) == 0"), ("close", "number == 1"), ("exit", "count(p) == 1")]
    {
        let first = if lost == "exit" { "send" } else { "init" };
        let trace =
            format!("0 2 init|0 1 {first}|{}|1 2 close|2 2 close", GAP.replace("send", lost));
        assert_top(&with(test), &[(&trace, 3, "inconclusive")]);
    }
}

#[test]
fn the_doubts_of_many_monitors_at_one_call_take_little_memory() {
    let spec = "block property p per conn on recv, send check always [recv] eventually send
        property top per run check never census(count(p, violated) > 3)";
    let recv =
        |conn: u64| format!(r#"{conn} 1 recv "conn":{conn},"began":{}"#, conn * 1_000_000 - 1);
    let start = (1..=2_000).map(recv).collect::<Vec<_>>().join("|");
    let unknown = |kind| format!(r#"3000 1 {kind} "incomplete":["conn"],"began":2500000000"#);
    for loss in [r#"{"type":"gap","pid":1}"#.to_owned(), unknown("send"), unknown("close")] {
        let trace = format!(r#"{{"type":"header","timed":true}}|{start}|{loss}|4000 1 exit"#);
        let verdicts = judge(&["--memory-limit=16M"], spec, &trace).of_type("verdict");
        let top = verdicts.iter().find(|record| record["property"] == "top").unwrap();
        assert_ne!(top["missing"], "memory", "{loss}");
    }
}

const WHOLE: [&str; 15] = [
    r#"10 1 init "name":"a""#,
    r#"20 1 recv "conn":3,"data":"aa""#,
    r#"30 1 send "conn":3,"data":"ab""#,
    r#"40 1 recv "conn":4,"data":"bb""#,
    r#"50 1 close "conn":3"#,
    r#"60 1 fork "child":2"#,
    r#"70 2 init "parent":1"#,
    r#"80 2 exec "name":"b""#,
    r#"90 2 send "conn":5,"data":"ab""#,
    r#"100 1 send "conn":4,"data":"aa""#,
    r#"110 2 recv "conn":5,"data":"aa""#,
    "120 2 exit",
    r#"130 1 send "conn":4,"data":"ab""#,
    r#"140 1 recv "conn":4,"data":"aa""#,
    "150 1 exit",
];

/// The ways in which a line can lose some or all of what it says.
fn damages(line: &str) -> Vec<String> {
    let [time, pid, kind] = [0, 1, 2].map(|index| line.split(' ').nth(index).unwrap());
    let gap = format!(r#"{{"type":"gap","pid":{pid},"time":{time}000000,"kinds":["{kind}"]}}"#);
    let without = |field| format!(r#"{time} {pid} {kind} "incomplete":["{field}"]"#);
    match kind {
        "send" | "recv" => vec![gap, format!(r#"{}","len":2"#, &line[..line.len() - 2])],
        "close" => vec![gap, without("conn"), format!(r#"{line},"incomplete":["duplicate"]"#)],
        "exec" => vec![gap, without("name")],
        "exit" => vec![gap],
        _ => Vec::new(),
    }
}

/// Many properties over the one named `below`.
fn uppers(below: &str, unit: &str) -> String {
    let violation = format!(r#"verdict(property == "{below}", verdict == "violated""#);
    let mut patterns = vec![format!(r#"census(property == "{below}", not live)"#)];
    patterns.extend(
        ["", ", live", ", time < 95ms", r#", name == "b""#]
            .map(|more| format!("{violation}{more})")),
    );
    for kind in ["census", "recv"] {
        patterns.extend(
            ["any(_, violated)", "all(_, undecided)", "count(_) == 1", "total(_) == 2"]
                .map(|test| format!("{kind}({})", test.replace('_', below))),
        );
    }
    let shapes = [
        "never _",
        "not _ until send",
        "always [send] never _",
        "always [_] eventually within 15ms recv",
    ];
    let formulae =
        patterns.iter().flat_map(|pattern| shapes.map(|shape| shape.replace('_', pattern)));
    let property =
        |(index, formula)| format!("property {below}_{unit}_{index} per {unit} check {formula}");
    formulae.enumerate().map(property).collect::<Vec<_>>().join("\n")
}

#[test]
fn less_evidence_below_never_changes_a_verdict_above_to_another_that_is_final() {
    for lower in [
        "per process check never send",
        r#"per process check always [send(data == "ab")] eventually within 15ms recv"#,
        r#"with name == "b" per process check eventually recv"#,
        r#"with name == "b" per run check never send"#,
        r#"per conn check never send(data == "ab")"#,
        r#"per conn on send(data == "ab") check <send> <send> tt"#,
        r#"per thread from send(data == "ab") check eventually recv"#,
        "per key data on send, recv check <send> tt",
    ] {
        let is_local = !lower.contains("per run") && !lower.contains("per key");
        let spec = format!(
            r#"block property p {lower}
               block property q per run check never verdict(property == "p", verdict == "violated")
               {} {} {}"#,
            uppers("p", "run"),
            uppers("q", "run"),
            if is_local { uppers("p", "process") } else { String::new() },
        );
        let finals = |lines: &[&str]| -> BTreeSet<String> {
            let verdicts = judge(&[], &spec, &lines.join("|")).of_type("verdict").into_iter();
            verdicts
                .filter(|record| record["block"] != true && record["verdict"] != "inconclusive")
                .map(|record| {
                    format!("{} {} {}", record["property"], record["pid"], record["verdict"])
                })
                .collect()
        };
        let truth = finals(&WHOLE);
        for (index, line) in WHOLE.iter().enumerate() {
            for damaged in damages(line) {
                let mut lines = WHOLE.to_vec();
                lines[index] = &damaged;
                let found = finals(&lines);
                let wrong: Vec<_> = found.difference(&truth).collect();
                assert!(wrong.is_empty(), "{lower}, with {damaged}: {wrong:?}");
            }
        }
        assert!(truth.len() > 100, "{lower}: {truth:?}");
    }
}

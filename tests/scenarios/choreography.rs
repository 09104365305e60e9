//! Tracers on several rings and workers, on the real kernel.

use std::collections::HashMap;

use tests::{Finished, Sandbox, check, run};

/// Each thread's numbers come in order, and none is missing at its end.
const IN_ORDER: &str = "property in_order per thread on send check max X($n = 0).
    if $n == 20 then [send] ff else <send(int(data) == $n)> X($n + 1) or (if $n == 0 then [send] ff else ff)";

#[test]
fn a_thousand_processes_ten_deep_keep_their_order() {
    let sandbox = Sandbox::default();
    let deep = sandbox.program("deep");
    for options in [
        ["--workers=1", "--analysis=internal"],
        ["--workers=4", "--analysis=internal"],
        ["--workers=3", "--analysis=external"],
    ] {
        let finished = Finished::of(&mut run(
            &[&options[..], &["-e", IN_ORDER, "--record", &sandbox.path("recording")]].concat(),
            &[&deep],
        ));
        let summary = finished.assert_code(0).summary();
        let recording = sandbox.read("recording");
        let others = ["signal", "fail", "open", "reap"]
            .map(|kind| recording.matches(&format!(r#""event":"{kind}""#)).count());
        let others = others.iter().sum::<usize>() as u64;
        assert_eq!(
            (summary["verdicts"]["satisfied"].as_u64(), summary["events"].as_u64()),
            (Some(2_001), Some(2 + 1_000 * 43 + others)),
            "{summary}"
        );
        let count = |name: &str| summary["tracers"][name].as_u64().unwrap();
        assert!(count("routed") > 0 && count("forwarded") > 0, "{summary}");
        assert_eq!(
            (count("started"), count("detached"), count("collected")),
            (1_001, 1_000, 1_001),
            "{summary}"
        );

        // The recording is one trace again: each child after its fork, and each thread in order.
        let (mut forked, mut next) = (Vec::new(), HashMap::new());
        for line in sandbox
            .read("recording")
            .lines()
            .skip(2)
            .map(|line| serde_json::from_str::<tests::Record>(line).unwrap())
        {
            match line["event"].as_str() {
                Some("fork") => forked.push(line["child"].clone()),
                Some("init") => assert!(forked.contains(&line["pid"]), "{line}"),
                Some("send") => {
                    let expected = next.entry(line["tid"].as_u64()).or_insert(0);
                    assert_eq!(line["data"], expected.to_string());
                    *expected += 1;
                }
                _ => {}
            }
        }
        assert_eq!(
            check(&["-e", IN_ORDER], &sandbox.read("recording")).summary()["verdicts"],
            summary["verdicts"]
        );
    }
}

#[test]
fn only_selected_processes_get_a_tracer() {
    let spec = r#"property p with name == "cat" check never fork"#;
    let finished = Finished::of(&mut run(
        &["-e", spec],
        &["sh", "-c", "/bin/true; /bin/true; cat </dev/null; cat </dev/null; :"],
    ));
    assert_eq!(finished.assert_code(0).verdicts(), ["satisfied"; 2]);
    assert_eq!(finished.summary()["tracers"]["started"], 3);
}

#[test]
fn a_tree_is_judged_in_order_although_it_moves_to_another_ring() {
    let sandbox = Sandbox::default();
    let job = sandbox.install("/bin/sh", "job");
    // Each number is written after the one before has been, by the parent and by a child in turn.
    let script = format!(
        "for round in 1 2 3 4 5 6 7 8 9 10; do {job} -c 'for n in 0 2 4 6 8; do echo $n; (echo $((n + 1))); done' & done; wait"
    );
    let spec = r#"property p with name == "job" per tree on send check max X($n = 0). if $n == 10 then tt else <send(int(data) == $n)> X($n + 1)"#;
    for _ in 0..10 {
        let finished = Finished::of(&mut run(&["--workers=4", "-e", spec], &["sh", "-c", &script]));
        assert_eq!(finished.assert_code(0).verdicts(), ["satisfied"; 10]);
    }
}

#[test]
fn a_deadline_passes_under_external_analysis_too() {
    let spec = "always [send] eventually within 20ms send";
    let mut running = tests::Background::start(&mut run(
        &["--analysis=external", "-e", spec],
        &["sh", "-c", "(echo; read line); :"],
    ));
    running.expect(r#""verdict":"violated""#);
    running.finish().assert_code(1);
}

#[test]
fn brief_processes_leave_no_tracer_and_no_entry_in_the_kernel() {
    let sandbox = Sandbox::default();
    let mut running = tests::Background::start(&mut run(
        &["--max-processes=8", "-e", "never exec"],
        &[&sandbox.program("churn")],
    ));
    running.say("brief 3000");
    let summary = running.finish().assert_code(0).summary();
    assert_eq!(
        [
            &summary["verdicts"]["satisfied"],
            &summary["tracers"]["started"],
            &summary["tracers"]["collected"]
        ],
        [3_001; 3]
    );
}

//! Properties that run in the probes, and transfers that the probes leave out.

use std::collections::BTreeMap;

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Record, Sandbox, attach, echo_server, onlooker, plain, run, wait_for,
};

/// Each group fits in the probes.
const GROUPS: [&[&str]; 3] = [
    &[
        r#"check never send(data starts "ab")"#,
        r#"check always (recv(data starts "a") -> next send(data starts "b"))"#,
        r#"check eventually recv(via == "tcp", not accepted, data starts "b")"#,
        r#"check not recv(data starts "a prefix of more than") until (fork or exit)"#,
        r#"check max X. [send(data starts "a")] [recv] [send(data starts "a")] ff and [any] X"#,
    ],
    &[
        r#"on send(via == "pipe") check always (send(len < 4) -> eventually send(len > 3))"#,
        r#"on send check [send(data == "c 1")] ff and [send(accepted)] [send(accepted)] ff"#,
        "check never send(spliced) or eventually exec",
        "check always (fork -> not next fork)",
        "check always (send(fd == 5) -> eventually send(fd > 5))",
    ],
    &["check never fork", "check <init> <send> <recv> tt"],
];

/// For each property and child, the verdict and what decided it.
fn verdicts(report: &Finished, traced: &Finished) -> BTreeMap<(String, usize), String> {
    let line =
        traced.stderr.lines().find_map(|line| line.strip_prefix("pids ")).expect(&traced.stderr);
    let pids: Vec<u64> = line.split(' ').map(|pid| pid.parse().unwrap()).collect();
    let describe = |record: Record| {
        let child = pids.iter().position(|&pid| record["pid"] == pid)?;
        let Record::String(property) = record["property"].clone() else { return None };
        let event = &record["event"];
        let facts = [
            &record["verdict"],
            &record["location"],
            &event["event"],
            &event["data"],
            &event["via"],
        ];
        Some(((property, child), serde_json::to_string(&facts).unwrap()))
    };
    report.of_type("verdict").into_iter().filter_map(describe).collect()
}

#[test]
fn verdicts_are_the_same_inline_filtered_and_from_every_event() {
    const CHILDREN: usize = 150;
    let sandbox = Sandbox::default();
    let (babble, recording) = (sandbox.program("babble"), sandbox.path("recording"));
    let watch =
        |options: &[&str]| Finished::of(&mut run(options, &[&babble, &CHILDREN.to_string()]));
    let recorded = watch(&["--record", &recording]);
    for group in GROUPS {
        let name = |(index, text)| format!("property p{index} {text}\n");
        let spec: String = group.iter().enumerate().map(name).collect();
        let checked =
            Finished::of(&mut onlooker(&["check", "--format=json", "-e", &spec, &recording]));
        let expected = verdicts(&checked, &recorded);
        assert_eq!(expected.len(), group.len() * CHILDREN, "{}", checked.stderr);
        for verdict in ["violated", "satisfied"] {
            assert!(expected.values().filter(|facts| facts.contains(verdict)).count() > 10);
        }
        for mode in ["--mode=inline", "--mode=outline"] {
            let live = watch(&[mode, "-e", &spec]);
            let found = verdicts(&live, &live);
            for (key, facts) in &expected {
                assert_eq!(found.get(key), Some(facts), "{mode} {key:?}\n{spec}{}", live.stderr);
            }
        }
    }
}

/// Writes far more than the ring holds while its reader is stopped, and then runs `last`.
fn flood(options: &[&str], last: &str) -> Finished {
    let script = format!(
        "exec >/dev/null; kill -STOP $PPID; i=0; while [ $i -lt 999 ]; do echo a; echo b; i=$((i + 1)); done; {last}; kill -CONT $PPID"
    );
    Finished::of(&mut run(&[&["--ring-size=4K"], options].concat(), &["sh", "-c", &script]))
}

const ALTERNATES: &str = r#"always (send(data starts "a") -> next send(data starts "b"))"#;

#[test]
fn an_inline_property_loses_nothing() {
    let passed = flood(&["--mode=inline", "-e", ALTERNATES], ":");
    assert_eq!(
        (&passed.assert_code(0).summary()["events"], &passed.summary()["lost"]),
        (&2.into(), &0.into())
    );
    flood(&["--mode=outline", "-e", ALTERNATES], ":").assert_code(3);
}

#[test]
fn another_propertys_flood_does_not_cost_an_inline_verdict() {
    let options = ["-e", ALTERNATES, "-e", r#"never send(data contains "x")"#];
    assert_eq!(flood(&options, ":").verdicts(), ["satisfied", "inconclusive"]);
    assert_eq!(flood(&options, "echo a; echo c").verdicts(), ["violated", "inconclusive"]);
}

#[test]
fn transfers_that_can_change_no_verdict_stay_in_the_kernel() {
    let spec =
        r#"always [send(data starts "id", $id = data)] never send(data starts "id", data == $id)"#;
    let finished = flood(&["-e", spec], "echo id 1; echo id 2; echo id 1");
    let summary = finished.assert_code(1).summary();
    assert_eq!((&summary["events"], &summary["lost"]), (&5.into(), &0.into()));
    assert!(finished.of_type("verdict")[0]["at"].is_null());
}

#[test]
fn the_monitor_judges_the_bytes_that_the_probe_tested() {
    let sandbox = Sandbox::default();
    let (races, options) =
        (sandbox.program("races"), ["--mode=inline", "-e", r#"never send(data starts "food")"#]);
    for way in ["changing", "cut"] {
        let summary = Finished::of(&mut run(&options, &[&races, way, "100"])).summary();
        assert_eq!(summary["verdicts"]["violated"], 100, "{way}");
    }
}

#[test]
fn an_event_that_is_overtaken_by_a_handover_counts_once() {
    let sandbox = Sandbox::default();
    let even = r#"on send check never send(data starts "zz") and
        max X. [send(len == 4)] X and [send(len == 1)] min Y. <send(len == 1)> X or <send(len == 4)> Y"#;
    let spec = format!(
        r#"property even {even} property other check never send(data contains "q", len == 1)"#
    );
    let finished =
        Finished::of(&mut run(&["-e", &spec], &[&sandbox.program("races"), "overtaking", "300"]));
    let summary = finished.assert_code(3).summary();
    assert_eq!((&summary["verdicts"]["inconclusive"], &summary["lost"]), (&300.into(), &0.into()));
}

#[test]
fn a_process_is_not_stopped_for_a_verdict_that_is_lost() {
    // Forks and exits fill the ring to the brim. Were the child stopped, the run would never end.
    let script = "kill -STOP $PPID; i=0; while [ $i -lt 99 ]; do (:); i=$((i + 1)); done; (echo bad); kill -CONT $PPID";
    let options = [
        "--ring-size=4K",
        "--workers=1",
        "--on-violation=stop",
        "-e",
        r#"never send(data starts "bad")"#,
    ];
    Background::start(&mut run(&options, &["sh", "-c", script])).finish().assert_code(3);
}

#[test]
fn stop_lands_before_the_call_returns() {
    let sandbox = Sandbox::default();
    let script = "echo ready; read line; echo bad; : >$0; echo resumed";
    let mut target = Background::start(plain("sh").args(["-c", script, &sandbox.path("next")]));
    target.expect("ready");
    let (pid, spec) = (target.pid().to_string(), r#"never send(data starts "bad")"#);
    let mut watcher =
        attach(&["attach", "-p", &pid, "--mode=inline", "--on-violation=stop", "-e", spec]);
    // With Onlooker held up, only the probe can have stopped it.
    watcher.signal(Signal::SIGSTOP);
    let is_stopped = |pid: u32| tests::is_stopped(pid.into()).then_some(());
    wait_for("Onlooker to stop", || is_stopped(watcher.pid()));
    target.say("go");
    wait_for("the target to stop", || is_stopped(target.pid()));
    assert!(!std::fs::exists(sandbox.path("next")).unwrap());
    watcher.signal(Signal::SIGCONT);
    watcher.expect_stderr("kill -CONT");
    target.signal(Signal::SIGCONT);
    target.expect("resumed");
    watcher.finish().assert_code(1);
}

#[test]
fn a_reload_keeps_an_inline_state_retires_a_property_and_widens_the_filter() {
    let (sandbox, mut server) = (Sandbox::default(), echo_server("sh"));
    let kept = format!("property kept on send check {ALTERNATES}");
    let file =
        sandbox.write("spec", format!(r#"{kept} property gone check never send(data starts "b")"#));
    let pid = server.pid().to_string();
    let mut watcher =
        attach(&["attach", "-p", &pid, "--mode=inline", "--on-violation=stop", "-f", &file]);
    let mut exchange = |word| (server.say(word), server.expect(word));
    exchange("a");
    sandbox.write("spec", format!(r#"{kept} property new check never recv(data == "z")"#));
    watcher.signal(Signal::SIGHUP);
    watcher.expect_stderr("reloaded");
    assert!(watcher.expect("gone").contains("undecided"));
    // Had `gone` stopped it, there would be no second answer.
    _ = (exchange("b"), exchange("a"));
    server.say("z");
    assert!(watcher.expect(r#""new""#).contains("violated"));
    server.signal(Signal::SIGCONT);
    assert!(watcher.expect(r#""kept""#).contains("violated"));
}

#[test]
fn the_mode_is_explained_and_can_be_required() {
    let (plain, timed) = ("never fork", "eventually within 1s fork");
    let linted = Finished::of(&mut onlooker(&["lint", "--format=json", "-e", plain, "-e", timed]));
    let properties = linted.of_type("property");
    assert_eq!([&properties[0]["mode"], &properties[1]["mode"]], ["inline", "outline"]);
    assert_eq!(properties[1]["mode_reason"], "it has a deadline");
    let required = |options: &[&str]| {
        Finished::of(&mut run(&[&["--mode=inline"], options].concat(), &["true"]))
    };
    required(&["-e", timed]).assert_refusal(&["cannot run inline", "deadline"]);
    required(&["-e", plain, "--keep-going"]).assert_refusal(&["cannot run inline", "--keep-going"]);
}

//! A ring that overflows, while `flood` keeps its reader stopped.

use serde_json::json;
use tests::{Background, Finished, Record, Sandbox, binary, plain, run, trace};

#[test]
fn records_are_as_long_as_their_payload() {
    let sandbox = Sandbox::default();
    let traced = trace(
        &["--ring-size", "256K", "--capture", "32K"],
        &[&sandbox.program("flood"), "1", "1000"],
    );
    assert_eq!((traced.events("send").len(), traced.summary()["lost"].as_u64()), (1000, Some(0)));
}

#[test]
fn delivered_and_lost_add_up() {
    let sandbox = Sandbox::default();
    let flood = sandbox.program("flood");
    // The second floods with forks and exits too. A child has a fork, an init, its sends and an exit.
    for (ring, children, writes) in [("64K", 16, 62_500), ("4K", 300, 3)] {
        let options = ["--ring-size", ring, "-e", r#"never send(data contains "x")"#];
        let traced =
            Finished::of(&mut run(&options, &[&flood, &children.to_string(), &writes.to_string()]));
        let (events, lost) = (
            traced.summary()["events"].as_u64().unwrap(),
            traced.summary()["lost"].as_u64().unwrap(),
        );
        assert!(lost > 0);
        assert_eq!(events + lost, 2 + children * (3 + writes));
    }
}

#[test]
fn a_flood_of_transfers_costs_only_transfers_and_the_gaps_count_them() {
    let sandbox = Sandbox::default();
    let traced = trace(&["--ring-size", "64K"], &[&sandbox.program("flood"), "4", "5000"]);
    let lost: u64 = traced.of_type("gap").iter().map(|gap| gap["lost"].as_u64().unwrap()).sum();
    assert_eq!(
        (traced.summary()["lost"].as_u64(), traced.events("send").len() as u64 + lost),
        (Some(lost), 20_000)
    );
}

#[test]
fn only_the_verdicts_that_depend_on_a_gap_are_inconclusive() {
    let sandbox = Sandbox::default();
    let specs =
        ["--ring-size", "64K", "-e", r#"never send(data contains "x")"#, "-e", "never exec"];
    let finished = Finished::of(&mut run(&specs, &[&sandbox.program("flood"), "1", "100000"]));
    let counts = json!({"violated": 0, "satisfied": 3, "undecided": 0, "inconclusive": 1});
    assert_eq!(finished.assert_code(3).summary()["verdicts"], counts);
}

#[test]
fn a_process_that_does_not_fit_in_the_map_is_no_pass() {
    let finished = Finished::of(&mut run(
        &["--max-processes", "1", "-e", "never send"],
        &["sh", "-c", "(echo unseen); :"],
    ));
    assert!(
        finished
            .assert_code(3)
            .of_type("verdict")
            .iter()
            .any(|verdict| verdict["missing"] == "lost_process")
    );
}

#[test]
fn a_tree_learns_of_one_members_loss_before_anothers_next_event() {
    let sandbox = Sandbox::default();
    let spec = r#"property p per tree check always (send(data starts "second") -> once send(data contains "first"))"#;
    let finished =
        Finished::of(&mut run(&["--ring-size", "64K", "-e", spec], &[&sandbox.program("relay")]));
    assert_eq!(finished.assert_code(3).summary()["command"]["code"], 0);
}

#[test]
fn a_violation_that_lies_after_the_gap_is_still_reported() {
    let sandbox = Sandbox::default();
    let script = "kill -STOP $PPID; i=0; while [ $i -lt 999 ]; do echo filler; i=$((i + 1)); done >/dev/null; kill -CONT $PPID; read line; echo bad";
    let options = [
        "--ring-size=4K",
        "-e",
        r#"never send(data == "bad\n")"#,
        "--record",
        &sandbox.path("recording"),
    ];
    let running = Background::start(&mut run(&options, &["sh", "-c", script]));
    // The shell's start alone can overflow this ring, so not any gap will do.
    let is_drained = || {
        let text = std::fs::read_to_string(sandbox.path("recording")).ok()?;
        let lost = text
            .lines()
            .filter_map(|line| serde_json::from_str::<Record>(line).ok()?["lost"].as_u64());
        (lost.sum::<u64>() + text.matches("filler").count() as u64 >= 999).then_some(())
    };
    tests::wait_for("the gap", is_drained);
    assert!(running.finish().assert_code(1).summary()["lost"].as_u64() > Some(0));
}

#[test]
fn a_reused_pid_after_a_lost_exit_gets_a_fresh_monitor() {
    let sandbox = Sandbox::default();
    let mut inside = plain("unshare");
    // Onlooker must not be the namespace's first process, which cannot be stopped from within.
    inside
        .args(["--pid", "--fork", "--mount-proc", "sh", "-c", r#""$@"; exit $?"#, "sh"])
        .arg(binary());
    inside.args([
        "run",
        "--format=json",
        "-o-",
        "--workers=1",
        "--ring-size=4K",
        "-e",
        r#"never send(data == "old")"#,
        &sandbox.program("reuse"),
    ]);
    let mut running = Background::start(&mut inside);
    let verdict = |line: String| serde_json::from_str::<Record>(&line).unwrap()["verdict"].clone();
    assert_eq!(verdict(running.expect(r#""type":"verdict","pid":500,"#)), "inconclusive");
    running.say("");
    assert_eq!(verdict(running.expect(r#""type":"verdict","pid":500,"#)), "satisfied");
    running.finish().assert_code(3);
}

#[test]
fn a_slow_reader_changes_no_deadline() {
    let script = "kill -STOP $PPID; echo request; echo reply; sleep 0.3; kill -CONT $PPID";
    let spec =
        r#"always [send(data starts "request")] eventually within 250ms send(data starts "reply")"#;
    Finished::of(&mut run(&["-e", spec], &["sh", "-c", script])).assert_code(0);
}

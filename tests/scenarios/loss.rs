//! A ring that overflows, while `flood` keeps its reader stopped.

use tests::{Finished, Sandbox, run, trace};

#[test]
fn records_are_as_long_as_their_payload() {
    let sandbox = Sandbox::default();
    let traced = trace(
        &["--ring-size", "128K", "--capture", "32K"],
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
        let traced =
            trace(&["--ring-size", ring], &[&flood, &children.to_string(), &writes.to_string()]);
        let (events, lost) = (
            traced.summary()["events"].as_u64().unwrap(),
            traced.summary()["lost"].as_u64().unwrap(),
        );
        assert!(lost > 0);
        assert_eq!(events + lost, 2 + children * (3 + writes));
        assert_eq!(
            traced.of_type("gap").iter().map(|gap| gap["lost"].as_u64().unwrap()).sum::<u64>(),
            lost
        );
    }
}

#[test]
fn only_the_verdicts_that_depend_on_a_gap_are_inconclusive() {
    let sandbox = Sandbox::default();
    let specs = ["--ring-size", "64K", "-e", r#"never send(data starts "x")"#, "-e", "never exec"];
    let finished = Finished::of(&mut run(&specs, &[&sandbox.program("flood"), "1", "100000"]));
    assert_eq!(
        finished.assert_code(3).verdicts(),
        ["inconclusive", "satisfied", "satisfied", "satisfied"]
    );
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
    let spec = r#"property p per tree check always (send(data starts "second") -> once send(data starts "first"))"#;
    let finished =
        Finished::of(&mut run(&["--ring-size", "64K", "-e", spec], &[&sandbox.program("relay")]));
    assert_eq!(finished.assert_code(3).summary()["command"]["code"], 0);
}

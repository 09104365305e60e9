//! A recording replays to the verdicts of the run that made it.

use tests::{Background, Finished, Record, Sandbox, binary, check, plain, run};

const SPEC: &str = r#"
    property no_x check never send(data contains "x")
    property echoes with name == "cat" check always [recv(via == "pipe", $d = data)] eventually within 1h send(data == $d)
    property whole per tree check eventually exit(code != 0)
    property threads per thread check never fork
    property prefix check never send(data starts "y")
    property server check never send(accepted)
"#;

fn verdicts(finished: &Finished) -> Vec<String> {
    let mut verdicts: Vec<_> = finished.of_type("verdict").iter().map(Record::to_string).collect();
    verdicts.sort();
    verdicts
}

fn assert_replays(live: &Finished, spec: &str, recording: &str) {
    let replay = check(&["-e", spec], recording);
    assert_eq!((verdicts(&replay), replay.code), (verdicts(live), live.code));
    for total in ["events", "lost", "verdicts"] {
        assert_eq!(replay.summary()[total], live.summary()[total]);
    }
}

#[test]
fn with_binary_cut_and_lost_payloads() {
    let sandbox = Sandbox::default();
    let flood = sandbox.program("flood");
    let pipeline = ["sh", "-c", r#"printf 'x\377' | cat; env "$(printf '\377')=1" true; exit 3"#];
    for (options, command) in [
        ("--capture=64K", &pipeline[..]),
        ("--capture=1", &pipeline),
        ("--ring-size=4K", &[&flood, "100", "50"]),
    ] {
        let live = Finished::of(&mut run(
            &["-e", SPEC, options, "--record", &sandbox.path("recording")],
            command,
        ));
        assert!(verdicts(&live).len() > 10);
        assert_replays(&live, SPEC, &sandbox.read("recording"));
    }
}

#[test]
fn a_deadline_is_reported_by_timer_while_nothing_happens() {
    let (sandbox, spec) =
        (Sandbox::default(), r#"always [recv(via == "pipe")] eventually within 50ms send"#);
    let mut running = Background::start(&mut run(
        &["-e", spec, "--record", &sandbox.path("recording")],
        &["sh", "-c", "read a; read b"],
    ));
    running.say("");
    running.expect(r#""verdict":"violated""#);
    assert_replays(running.finish().assert_code(1), spec, &sandbox.read("recording"));
}

#[test]
fn it_holds_what_the_properties_did_not_need() {
    let sandbox = Sandbox::default();
    Finished::of(&mut run(&["--record", &sandbox.path("recording")], &["sh", "-c", "echo word"]))
        .assert_code(0);
    check(&["-e", r#"never send(data == "word\n")"#], &sandbox.read("recording")).assert_code(1);
}

#[test]
fn its_header_limits_what_can_be_concluded() {
    let trace = r#"{"type":"header","version":1,"kinds":["init","fork","exec","exit","recv"],"capture":64}
                   {"event":"init"}
                   {"event":"exit","code":0}
                   {"type":"end","time":1}"#;
    assert_eq!(
        check(&["-e", "never send", "-e", "never recv"], trace).verdicts(),
        ["inconclusive", "satisfied"]
    );
    assert_eq!(check(&["-e", "event login never login"], trace).verdicts(), ["inconclusive"]);
    check(&["-e", "never send"], r#"{"type":"header","version":99}"#)
        .assert_refusal(&["format version 99", "upgrade"]);
}

#[test]
fn one_that_was_cut_off_is_checked_up_to_the_cut() {
    let checked = check(
        &["-e", "never send", "-e", "never exit"],
        "{\"event\":\"send\"}\n{\"event\":\"exit\",\"co",
    );
    assert_eq!(checked.assert_code(1).verdicts(), ["violated", "undecided"]);
    assert!(checked.stderr.contains("was cut off"), "{}", checked.stderr);
}

#[test]
fn deadlines_do_not_move_in_a_time_namespace() {
    let (spec, script) = (
        "always [send(len == 1)] eventually within 100s send(len == 2)",
        "echo; sleep 0.05; echo a",
    );
    let shifted = ["--time", "--fork", "--monotonic", "1000"];
    Finished::of(
        plain("unshare").args(shifted).arg(binary()).args(["run", "-e", spec, "sh", "-c", script]),
    )
    .assert_code(0);
}

//! `--tls`, and TLS without it.

use serde_json::json;
use tests::{Background, Finished, Record, Sandbox, attach, plain, run, trace};

use crate::{assert_events, events_of};

const NO_SECRET: &str = r#"never send(data contains "secret")"#;
const PLAINTEXT: &str = "send a secret|send another|recv a sec|recv another|recv ret";

/// Checks that the `plaintext` has the sockets that the `others` have opened, in this order.
fn assert_sockets(plaintext: &[Record], others: &[Record], order: &[usize]) {
    let end = |event: &Record| {
        json!([event["conn"], event["fd"], event["accepted"], event["peer"], event["local"]])
    };
    let opened = |kind| others.iter().filter(move |event| event["event"] == kind).map(end);
    let ends: Vec<_> = opened("connect").zip(opened("accept")).flat_map(<[_; 2]>::from).collect();
    let expected: Vec<_> = order.iter().map(|&index| ends[index].clone()).collect();
    assert_eq!(plaintext.iter().map(end).collect::<Vec<_>>(), expected);
}

/// The plaintext and the other events of a trace, which must have no gap.
fn traffic(traced: &Finished) -> (Vec<Record>, Vec<Record>) {
    assert_eq!(traced.of_type("gap"), [] as [Record; 0]);
    events_of(traced).into_iter().partition(|event| event["via"] == "tls")
}

#[test]
fn plaintext_is_on_the_connection_that_carries_it() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    for transport in ["sockets", "memory"] {
        let (plaintext, others) = traffic(&trace(&["--tls"], &[&secure, transport]));
        assert_events(&plaintext, "send recv", "data", PLAINTEXT);
        assert_sockets(&plaintext, &others, &[0, 3, 1, 2, 1]);
    }
}

#[test]
fn plaintext_is_on_its_connection_in_a_stripped_go_program() {
    let sandbox = Sandbox::default();
    let (mut plaintext, others) =
        traffic(&trace(&["--tls"], &[&sandbox.program("gotls"), "a secret", "another"]));
    // The calls of the two ends overlap.
    plaintext.sort_by_key(|event| event["accepted"] == true);
    let expected = "send a secret|recv a secret|send another|recv another|recv a secret|send a secret|recv another|send another";
    assert_events(&plaintext, "send recv", "data", expected);
    assert_sockets(&plaintext, &others, &[0, 0, 0, 0, 1, 1, 1, 1]);
}

#[test]
fn a_read_that_go_began_before_the_attach_is_seen() {
    let sandbox = Sandbox::default();
    let mut program = Background::start(&mut plain(sandbox.program("gotls")));
    program.expect("ready");
    let watcher = attach(&["trace", "--tls", "-p", &program.pid().to_string()]);
    program.say("a secret");
    program.expect("ready");
    let traced = watcher.interrupt();
    assert_eq!(traced.of_type("gap"), [] as [Record; 0]);
    let mut plaintext = traced.records();
    plaintext.retain(|event| event["via"] == "tls");
    plaintext.sort_by_key(|event| event["accepted"] == true);
    assert_events(
        &plaintext,
        "send recv",
        "data",
        "send a secret|recv a secret|recv a secret|send a secret",
    );
}

#[test]
fn tls_that_passes_by_the_probes_is_no_pass_even_beside_some_that_does_not() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    for [transport, way] in
        [["sockets", "own"], ["memory", "own"], ["sockets", "bio"], ["memory", "bio"]]
    {
        let options = ["--tls", "-e", r#"never send(data == "unseen")"#];
        let finished = Finished::of(&mut run(&options, &[&secure, transport, way]));
        assert_eq!(
            finished.assert_code(3).of_type("verdict")[0]["missing"],
            "tls",
            "{transport} {way}"
        );
    }
}

#[test]
fn transfers_that_cannot_be_tls_are_still_filtered_in_the_kernel() {
    let copy = ["dd", "if=/dev/zero", "of=/dev/null", "bs=1", "count=1000", "status=none"];
    let judge = |spec| Finished::of(&mut run(&["--tls", "-e", spec], &copy));
    let events = judge(r#"never send(data starts "secret")"#).assert_code(0).of_type("summary")[0]
        ["events"]
        .as_u64();
    assert!(events.is_some_and(|events| events < 100), "{events:?}");
    judge(r#"never send(data starts "\x00")"#).assert_code(1);
}

#[test]
fn without_the_option_a_payload_test_gets_a_warning_and_sizes_still_count() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    let judge = |options: &[&str]| Finished::of(&mut run(options, &[&secure, "sockets"]));
    assert_eq!(
        judge(&["-e", NO_SECRET]).assert_code(0).stderr.matches("looks encrypted").count(),
        1
    );
    assert_eq!(judge(&["-e", "never send(len > 100)"]).assert_code(1).stderr, "");
    assert_eq!(judge(&["--tls", "-e", NO_SECRET]).assert_code(1).stderr, "");
    judge(&["-e", r#"never send(via == "tls")"#]).assert_refusal(&["add --tls"]);
}

#[test]
fn a_secret_is_not_kept_by_being_encrypted() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    let judge = |options: &[&str]| Finished::of(&mut run(options, &[&secure, "sockets"]));
    for property in ["secret.never_sent", "secret.off_network"] {
        let [sent, kept] = ["secret", "kept"].map(|text| format!("--use={property}({text:?})"));
        assert_eq!(judge(&[&sent]).assert_code(3).of_type("verdict")[0]["missing"], "encrypted");
        judge(&["--tls", &sent]).assert_code(1);
        judge(&["--tls", &kept]).assert_code(0);
    }
}

#[test]
fn a_write_that_fails_half_way_is_a_gap_unless_it_is_repeated() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    let judge =
        |spec, way| Finished::of(&mut run(&["--tls", "-e", spec], &[&secure, "sockets", way]));
    let (sent, kept) =
        (r#"never send(data starts "unseen")"#, r#"never send(data starts "kept it")"#);
    assert_eq!(
        judge(sent, "abandoned").assert_code(3).of_type("verdict")[0]["missing"],
        "tls_write"
    );
    judge(sent, "repeated").assert_code(1);
    judge(kept, "repeated").assert_code(0);
}

#[test]
fn a_write_that_is_stalled_when_the_watch_ends_is_a_gap() {
    let sandbox = Sandbox::default();
    let mut program =
        Background::start(plain(sandbox.program("secure")).args(["sockets", "stalled"]));
    program.expect("ready");
    let spec = r#"never send(data starts "unseen")"#;
    let watcher = attach(&["attach", "--tls", "-p", &program.pid().to_string(), "-e", spec]);
    program.say("");
    program.expect("ready");
    assert_eq!(watcher.interrupt().assert_code(3).of_type("verdict")[0]["missing"], "tls_write");
}

#[test]
fn an_unknown_version_of_go_gets_a_warning_and_no_probes() {
    let sandbox = Sandbox::default();
    let program = sandbox.program("gotls");
    let mut bytes = std::fs::read(&program).unwrap();
    let tables: Vec<_> = (0..bytes.len() - 8)
        .step_by(8)
        .filter(|&at| bytes[at + 1..at + 8] == [0xff, 0xff, 0xff, 0, 0, 1, 8])
        .collect();
    for start in tables {
        bytes[start] = 0xe0;
    }
    let changed = sandbox.install(&program, "changed");
    std::fs::write(&changed, bytes).unwrap();
    let finished = Finished::of(&mut run(&["--tls", "-e", NO_SECRET], &[&changed]));
    assert!(finished.stderr.contains("newer than Onlooker"), "{}", finished.stderr);
}

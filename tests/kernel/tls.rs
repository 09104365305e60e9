//! `--tls`, and TLS without it.

use serde_json::json;
use tests::{Finished, Record, Sandbox, run, trace};

use crate::{assert_events, events_of};

const NO_SECRET: &str = r#"never send(data contains "secret")"#;
const PLAINTEXT: &str = "send a secret|send another|recv a sec|recv another|recv ret";

/// The plaintext and the ciphertext of a run, which must have no gap.
fn traffic(way: &str) -> (Vec<Record>, Vec<Record>) {
    let sandbox = Sandbox::default();
    let traced = trace(&["--tls"], &[&sandbox.program("secure"), way]);
    assert_eq!(traced.of_type("gap"), [] as [Record; 0]);
    events_of(&traced).into_iter().partition(|event| event["via"] == "tls")
}

#[test]
fn plaintext_is_on_the_connection_that_carries_it() {
    let (plaintext, others) = traffic("sockets");
    assert_events(&plaintext, "send recv", "data", PLAINTEXT);
    let end = |event: &Record| {
        json!([event["conn"], event["fd"], event["accepted"], event["peer"], event["local"]])
    };
    let ends: Vec<_> = others
        .iter()
        .filter(|event| event["event"] == "connect" || event["event"] == "accept")
        .map(end)
        .collect();
    assert_eq!(
        plaintext.iter().map(end).collect::<Vec<_>>(),
        [0, 3, 1, 2, 1].map(|index| ends[index].clone())
    );
}

#[test]
fn where_the_program_carries_the_ciphertext_the_connection_is_unknown() {
    let (plaintext, _) = traffic("memory");
    assert_events(&plaintext, "send recv", "data conn", PLAINTEXT);
    assert!(
        plaintext
            .iter()
            .all(|event| event["incomplete"] == json!(["conn", "fd", "accepted", "peer", "local"]))
    );
}

#[test]
fn tls_that_passes_by_the_probes_is_no_pass_even_beside_some_that_does_not() {
    let sandbox = Sandbox::default();
    let secure = sandbox.program("secure");
    for [transport, way] in [["sockets", "own"], ["memory", "own"], ["sockets", "bio"]] {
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

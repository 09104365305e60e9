//! `per conn`.

use tests::{Background, Finished, Sandbox, attach, plain, run};

const ANSWERS: &str =
    "property answers per conn on send(accepted), recv(accepted) check <recv> <send> tt";

#[test]
fn a_monitor_ends_with_the_last_descriptor_of_its_connection() {
    let sandbox = Sandbox::default();
    let mut running = Background::start(&mut run(&["-e", ANSWERS], &[&sandbox.program("clients")]));
    running.say("");
    // The process is still waiting for its second line.
    assert!(running.expect(r#""verdict":"violated""#).contains(r#""event":"close""#));
    assert_eq!(running.finish().assert_code(1).verdicts(), ["satisfied", "satisfied", "violated"]);
}

#[test]
fn a_connection_that_is_younger_than_the_attach_is_seen_whole() {
    let sandbox = Sandbox::default();
    let mut server = Background::start(&mut plain(sandbox.program("clients")));
    server.expect("ready");
    let watcher = attach(&["attach", "-p", &server.pid().to_string(), "-e", ANSWERS]);
    server.finish().assert_code(0);
    assert_eq!(
        watcher.finish().assert_code(1).verdicts(),
        ["inconclusive", "satisfied", "violated"]
    );
}

#[test]
fn closes_that_race_do_not_both_claim_to_leave_a_duplicate() {
    let sandbox = Sandbox::default();
    let spec = "property p per conn on send, close check [send] eventually close(not duplicate)";
    let counts =
        &Finished::of(&mut run(&["-e", spec], &[&sandbox.program("rivals")])).summary()["verdicts"];
    assert!(counts["violated"] == 0 && counts["satisfied"].as_u64() > Some(0), "{counts}");
}

//! What waits in a process's sockets.

use tests::{Background, Record, Sandbox, onlooker};

#[test]
fn a_survey_finds_what_waits_and_the_calls_that_end_the_wait_say_so() {
    let sandbox = Sandbox::default();
    let mut traced = Background::start(&mut onlooker(&[
        "trace",
        "--format=json",
        "-o-",
        "--",
        &sandbox.program("queued"),
    ]));
    traced.expect(r#""event":"hangup""#);
    traced.expect(r#""via":"unix""#);
    traced.say("");
    let finished = traced.finish();
    let summaries = |kind, is_shown: fn(&Record) -> bool| {
        let summary = |own: Record| format!("{} {}", own["via"].as_str().unwrap(), own["unread"]);
        let mut all: Vec<_> =
            finished.events(kind).into_iter().filter(is_shown).map(summary).collect();
        all.sort();
        all.dedup();
        all
    };
    assert_eq!(summaries("backlog", |own| own["listening"] == true), ["tcp 2", "unix 1"]);
    assert_eq!(summaries("backlog", |own| own["accepted"] == true), ["tcp 3", "tcp 5"]);
    assert_eq!(summaries("close", |own| own["unserved"] == true), ["tcp 1", "tcp 5"]);
    // Each has waited for at least the time between two surveys, less two ticks.
    for kind in ["accept", "recv"] {
        assert!(
            finished.events(kind).last().unwrap()["waited"].as_u64().unwrap() >= 30_000_000,
            "{kind}"
        );
    }
}

//! `send` and `recv`, on the real kernel.

use serde_json::json;
use tests::{Finished, Record, Sandbox, run, trace};

use crate::{assert_events, events_of};

const NO_SECRET: &str = r#"never send(data contains "secret")"#;

fn transfers(traced: &Finished) -> Vec<Record> {
    events_of(traced).into_iter().filter(|record| record["len"].is_u64()).collect()
}

#[test]
fn each_call_that_moves_bytes_is_an_event_and_no_other_is() {
    let sandbox = Sandbox::default();
    let expected = "send 5 plain|recv 5 plain|send 8 vectored|recv 8 vectored|send 2 to|recv 2 to|send 8 vectored|recv 8 vectored
        send 0|recv 0|send 8 too long|recv 8 too|send 3 vec|send 8 vectored|recv 3 vec|recv 8 vectored
        send 2 at|send 8 vectored|recv 4 atve|recv 10 spliced|send 10 spliced|recv 10 atvectored";
    assert_events(
        &events_of(&trace(&[], &[&sandbox.program("calls")])),
        "send recv",
        "len spliced data",
        expected,
    );
}

#[test]
fn bytes_that_bypass_the_process_have_a_length_and_no_data() {
    let sandbox = Sandbox::default();
    let expected = "send file 10 0123456789|recv file 9 spliced|send tcp 9 spliced|recv file 8 spliced|send file 8 spliced
        send pipe 6 mapped|send pipe 5 spliced|recv pipe 6 spliced|send tcp 6 spliced|recv pipe 5 mappe|eof file
        send other 6 queued|recv other 6 queued";
    let events = events_of(&trace(&[], &[&sandbox.program("splices")]));
    assert_events(&events, "send recv eof", "via len spliced data", expected);
}

#[test]
fn short_failed_peeking_and_restarted_calls_count_what_moved() {
    let sandbox = Sandbox::default();
    let mut events = events_of(&trace(&[], &[&sandbox.program("partial")]));
    events.retain(|event| event["via"] == "pipe" || event["via"] == "unix");
    let expected = "send 4096|fail write EAGAIN|send 4|recv 4|send 0|send 1|recv 0|recv 1|eof|send 3|recv 3|fail read EINTR|send 3";
    assert_events(&events, "send recv eof fail", "len call errno", expected);
}

#[test]
fn a_32_bit_program_is_decoded_by_its_own_table() {
    let sandbox = Sandbox::default();
    let expected =
        "send plain|recv plain|send vectored|recv vectored|send to|recv to|send vec|send vectored
        send file|recv spliced|send spliced|fail open ENOENT|fail sendto ENOTSOCK|close";
    let events = events_of(&trace(&[], &[&sandbox.program("compat")]));
    assert_events(&events, "send recv fail close", "data spliced call errno", expected);
}

#[test]
fn only_as_much_is_captured_as_is_tested_or_shown() {
    let sandbox = Sandbox::default();
    let large = sandbox.program("large");
    let shown = |spec| {
        let finished = Finished::of(&mut run(&["-e", spec], &[&large, "65536"]));
        finished.assert_code(1).of_type("verdict")[0]["event"]["data"].as_str().unwrap().len()
    };
    assert_eq!(
        ["never send", r#"never send(data[999] == ".")"#, NO_SECRET].map(shown),
        [256, 1000, 65_536]
    );
}

#[test]
fn payloads_are_whole_up_to_the_capture_limit() {
    let sandbox = Sandbox::default();
    let large = sandbox.program("large");
    let captured = |options: &[&str], size: &str| {
        let sizes = |event: &Record| {
            (
                event["data"].as_str().map_or(0, str::len),
                event["data"].as_str().is_some_and(|data| data.ends_with(".secret")),
            )
        };
        transfers(&trace(options, &[&large, size])).iter().map(sizes).collect::<Vec<_>>()
    };
    assert_eq!(captured(&[], "65536"), [(65_536, true); 2]);
    assert_eq!(captured(&[], "131072"), [(65_536, false); 2]);
    assert_eq!(captured(&["--capture", "2M"], "1048576"), [(1 << 20, true); 2]);
    assert_eq!(
        captured(&["--capture", "2M", "--ring-size", "64K"], "1048576"),
        [(16_384, false); 2]
    );
    assert_eq!(captured(&["--capture", "0"], "1024"), [(0, false); 2]);
}

#[test]
fn what_lies_past_the_limit_is_inconclusive() {
    let sandbox = Sandbox::default();
    let large = sandbox.program("large");
    let specs = [
        NO_SECRET,
        r#"never send(data starts "x")"#,
        r#"never send(data starts ".")"#,
        r#"never send(seen contains "secret")"#,
    ];
    let options = [&["--capture", "1K"][..], &specs.map(|spec| ["-e", spec]).concat()].concat();
    let mut verdicts = Finished::of(&mut run(&options, &[&large, "2048"])).of_type("verdict");
    verdicts.sort_by_key(|verdict| verdict["property"].to_string());
    let verdicts: Vec<_> = verdicts.iter().map(|verdict| &verdict["verdict"]).collect();
    assert_eq!(verdicts, ["inconclusive", "satisfied", "violated", "satisfied"]);
}

#[test]
fn what_cannot_be_seen_is_never_a_pass() {
    let sandbox = Sandbox::default();
    let unseen = sandbox.program("unseen");
    for (way, missing) in [("aio", "async_io"), ("zerocopy", "syscall"), ("untouched", "payload")] {
        let finished =
            Finished::of(&mut run(&["-e", NO_SECRET, "-e", "never fork"], &[&unseen, way]));
        let verdicts = finished.assert_code(3).of_type("verdict");
        assert_eq!(finished.summary()["command"]["code"], 0, "{way}: {}", finished.stderr);
        assert_eq!(
            (&verdicts[0]["missing"], &verdicts[1]["verdict"]),
            (&json!(missing), &json!("satisfied")),
            "{way}"
        );
    }
}

#[test]
fn bytes_that_are_not_text_go_as_base64() {
    let send = &trace(&[], &["sh", "-c", r"printf '\377\000a'"]).events("send")[0];
    assert_eq!((&send["data_base64"], &send["data"]), (&json!("/wBh"), &Record::Null));
}

#[test]
fn a_call_that_seccomp_traps_moves_nothing() {
    let sandbox = Sandbox::default();
    let traced =
        trace(&[], &["prlimit", "--core=0", &sandbox.program("forbid"), "write", "/usr/bin/id"]);
    assert_eq!(
        (traced.events("send"), &traced.events("exit")[0]["signal"]),
        (Vec::new(), &json!(31))
    );
}

//! `send` and `recv`, on the real kernel.

use serde_json::json;
use tests::{Finished, Record, Sandbox, run, trace};

const NO_SECRET: &str = r#"never send(data contains "secret")"#;

fn transfers(traced: &Finished) -> Vec<Record> {
    assert_eq!(traced.summary()["command"]["code"], 0, "{}", traced.stderr);
    traced.records().into_iter().filter(|record| record["len"].is_u64()).collect()
}

#[test]
fn each_call_that_moves_bytes_is_an_event_and_no_other_is() {
    let sandbox = Sandbox::default();
    let describe = |event: &Record| {
        let data =
            if event["spliced"] == true { "(spliced)" } else { event["data"].as_str().unwrap() };
        format!("{} {} {data}", event["event"].as_str().unwrap(), event["len"])
    };
    let found: Vec<_> =
        transfers(&trace(&[], &[&sandbox.program("calls")])).iter().map(describe).collect();
    let expected = "send 5 plain|recv 5 plain|send 8 vectored|recv 8 vectored|send 2 to|recv 2 to|send 8 vectored|recv 8 vectored|\
                    send 0 |recv 0 |send 8 too long|recv 8 too|send 3 vec|send 8 vectored|recv 3 vec|recv 8 vectored|\
                    send 2 at|send 8 vectored|recv 4 atve|recv 10 (spliced)|send 10 (spliced)|recv 10 atvectored";
    assert_eq!(found, expected.split('|').collect::<Vec<_>>());
}

#[test]
fn via_and_conn_follow_the_open_file_and_not_the_number() {
    let sandbox = Sandbox::default();
    let events = transfers(&trace(&[], &[&sandbox.program("descriptors"), &sandbox.path("")]));
    let mut conns = Vec::new();
    let mut describe = |event: &Record| {
        let data = event["data"].as_str().unwrap();
        assert_eq!(event["via"], data.split(' ').next().unwrap());
        if !conns.contains(&event["conn"]) {
            conns.push(event["conn"].clone());
        }
        format!("{data} {}", conns.iter().position(|conn| *conn == event["conn"]).unwrap())
    };
    let expected = "tcp 0|unix 1|udp 2|tty 3|other 4|pipe 5|pipe 5|pipe named 6|pipe named 6|file first 7|file dup 7|file child 7|file again 8";
    assert_eq!(
        events.iter().map(&mut describe).collect::<Vec<_>>(),
        expected.split('|').collect::<Vec<_>>()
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
    let code =
        |spec| Finished::of(&mut run(&["--capture", "1K", "-e", spec], &[&large, "2048"])).code;
    let specs = [
        NO_SECRET,
        r#"never send(data starts "x")"#,
        r#"never send(data starts ".")"#,
        r#"never send(seen contains "secret")"#,
    ];
    assert_eq!(specs.map(code), [3, 0, 1, 0].map(Some));
}

#[test]
fn what_cannot_be_seen_is_never_a_pass() {
    let sandbox = Sandbox::default();
    let unseen = sandbox.program("unseen");
    for (way, missing) in [("aio", "async_io"), ("i386", "syscall"), ("untouched", "payload")] {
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
    let traced = trace(
        &[],
        &["prlimit", "--core=0", &sandbox.program("forbid"), "write", "/bin/echo", "word"],
    );
    assert_eq!(
        (traced.events("send"), &traced.events("exit")[0]["signal"]),
        (Vec::new(), &json!(31))
    );
}

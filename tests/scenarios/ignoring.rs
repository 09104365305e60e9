//! A connection whose protocol no property reads is left out, and that changes no verdict.

use tests::{Background, Finished, Sandbox, root, run};

/// Runs the script that speaks `first` and then `second`. Gives the verdict of the last of `options`, which is a
/// property, and how many events have left the kernel.
fn judge(options: &[&str], first: &str, second: &str) -> (String, u64) {
    let (sandbox, script) = (Sandbox::default(), root().join("tests/scripts/two_protocols.py"));
    // A finding of `mark` shows that Onlooker has read all that came before it.
    let options = [&["--keep-going", "-e", "property mark check never mkdir"], options].concat();
    let command = ["python3", "-B", script.to_str().unwrap(), first, second, &sandbox.path("")];
    let mut running = Background::start(&mut run(&options, &command));
    for _ in 0..2 {
        running.expect(r#""event":"mkdir""#);
        running.say("");
    }
    let finished = running.finish();
    let verdicts = finished.of_type("verdict");
    let verdict = verdicts.iter().find(|verdict| verdict["property"] != "mark").unwrap();
    let summary = finished.summary();
    assert_eq!(summary["lost"], 0);
    (verdict["verdict"].as_str().unwrap().to_owned(), summary["events"].as_u64().unwrap())
}

/// The script's last 5,000 exchanges are at least this many calls at each end.
const CALLS: u64 = 5_000;
const SERVED_ERROR: &str = r#"-enever redis_reply(accepted, error != "")"#;

#[test]
fn a_protocol_that_starts_later_is_still_read() {
    for (property, first, second, expected) in [
        ("--use=http.no_5xx", "binary", "nothing", "satisfied"),
        ("--use=http.no_5xx", "binary", "http", "violated"),
        ("--use=http.no_5xx", "binary", "split http", "violated"),
        ("--use=http.no_upstream_5xx", "binary", "http", "violated"),
        ("--use=http.no_5xx", "binary", "tls", "inconclusive"),
        ("--use=http.no_5xx", "upload", "http", "violated"),
        ("-enever http_request(accepted)", "binary", "discarded", "inconclusive"),
        (SERVED_ERROR, "sql", "nothing", "satisfied"),
        (r#"-enever tls_hello(not accepted, "zz" in protocols)"#, "tls", "reconnected", "violated"),
        ("--use=sql.no_errors", "tls", "nothing", "satisfied"),
        ("--use=net.contacts_only([\"127.0.0.1\"])", "tls", "nothing", "satisfied"),
    ] {
        let (verdict, events) = judge(&[property], first, second);
        assert_eq!(verdict, expected, "{property}, {first}, {second}");
        assert!(events < CALLS, "{property}, {first}, {second}: {events} events");
        let (verdict, events) = judge(&["--record=/dev/null", property], first, second);
        assert_eq!(verdict, expected, "recording {property}, {first}, {second}");
        assert!(events > CALLS);
    }
}

#[test]
fn a_connection_is_kept_for_whatever_else_could_read_it() {
    let sandbox = Sandbox::default();
    let file = sandbox.write("spec.hml", "use http.no_5xx");
    for (options, first) in [
        (&["--use=http.no_5xx", r#"-enever send(data contains "needle")"#][..], "binary"),
        (&["--use=http.no_5xx", r#"-eper run check never redis_reply(error != "")"#], "binary"),
        (&["-f", &file], "binary"),
        (&["--use=http.no_5xx"], "http"),
        (&["--use=http.no_5xx"], "tls"),
    ] {
        assert!(judge(options, first, "nothing").1 > CALLS, "{options:?}, {first}");
    }
}

#[test]
fn unwanted_http_is_read_for_the_tunnel_that_it_may_open() {
    assert_eq!(judge(&[SERVED_ERROR], "http", "connect").0, "violated");
}

#[test]
fn a_device_is_not_taken_for_a_raw_socket() {
    let copy = ["dd", "if=/dev/zero", "of=/dev/null", "count=10000"];
    for property in [r#"--use=net.contacts_only(["localhost"])"#, "--use=net.loopback_only"] {
        let summary = Finished::of(&mut run(&[property], &copy)).assert_code(0).summary();
        assert!(summary["events"].as_u64() < Some(1000), "{property}: {summary}");
    }
}

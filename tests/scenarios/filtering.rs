//! What the probes leave out because no property can see it.

use nix::sys::signal::Signal;
use tests::{Background, Finished, Sandbox, attach, plain, root, run};

fn script() -> String {
    root().join("tests/scripts/both_ends.py").to_str().unwrap().to_owned()
}

/// How many events leave the kernel for each exchange, when `spec` is checked.
fn events_per_exchange(spec: &str) -> u64 {
    let [few, more] = [1, 11].map(|exchanges| {
        let command = &mut run(&["-e", spec], &["python3", &script()]);
        let finished = Finished::with_input(command, "200\n".repeat(exchanges).as_bytes());
        let summary = finished.assert_code(0).summary();
        assert_eq!(summary["command"]["code"], 0, "{summary}");
        summary["events"].as_u64().unwrap()
    });
    (more - few) / 10
}

#[test]
fn only_the_side_of_a_connection_that_is_read_leaves_the_kernel() {
    assert_eq!(events_per_exchange("use http.no_5xx"), 3);
    assert_eq!(events_per_exchange("use http.no_upstream_5xx"), 3);
    assert_eq!(events_per_exchange("use http.no_5xx use http.no_upstream_5xx"), 6);
}

#[test]
fn so_do_only_the_failures_and_closes_that_are_read() {
    // A deadline takes the client's side too, to say what a late server was waiting for.
    assert_eq!(events_per_exchange("use http.replies_within(1m)"), 6);
    assert_eq!(events_per_exchange(r#"on fail(errno == "EAGAIN") check never fail(fd == 99)"#), 1);
    assert_eq!(events_per_exchange("never fail(fd == 99)"), 2);
    assert_eq!(events_per_exchange(r#"on close(via == "tcp") check never close(fd == 99)"#), 0);
    assert_eq!(events_per_exchange("never close(fd == 99)"), 1);
}

#[test]
fn a_reload_finds_the_other_side_followed_all_along() {
    for (status, expected) in [("200", "undecided"), ("503", "violated")] {
        let sandbox = Sandbox::default();
        let file = sandbox.write("spec", "use http.no_5xx");
        let wrapper = format!("read line; exec python3 {}", script());
        let mut program = Background::start(plain("sh").args(["-c", &wrapper]));
        let mut watcher = attach(&["attach", "-p", &program.pid().to_string(), "-f", &file]);
        program.say("");
        program.expect("ready");
        program.say("pause 200");
        program.expect("paused");
        sandbox.write("spec", "use http.no_5xx use http.no_upstream_5xx");
        watcher.signal(Signal::SIGHUP);
        watcher.expect_stderr("reloaded");
        for line in ["", status] {
            program.say(line);
            program.expect("answered");
        }
        let verdicts = watcher.interrupt().of_type("verdict");
        let upstream = verdicts.iter().find(|own| own["property"] == "http.no_upstream_5xx");
        assert_eq!(upstream.unwrap()["verdict"], expected, "{verdicts:?}");
    }
}

#[test]
fn a_file_that_is_opened_again_has_a_new_conn_on_every_processor() {
    let script = "import os
cpus = sorted(os.sched_getaffinity(0))
for number in range(200):
    fd = os.open('/dev/null', os.O_WRONLY)
    for cpu in (number, number + 1, number):
        os.sched_setaffinity(0, {cpus[cpu % len(cpus)]})
        os.write(fd, b'%d' % number)
    os.close(fd)";
    let sends = tests::trace(&["--match=send"], &["python3", "-c", script]).events("send");
    let distinct = |fields: &[&str]| {
        let key =
            |send: &tests::Record| fields.iter().map(|&name| send[name].to_string()).collect();
        sends.iter().map(key).collect::<std::collections::HashSet<Vec<_>>>().len()
    };
    assert_eq!((sends.len(), distinct(&["conn"]), distinct(&["conn", "data"])), (600, 200, 200));
}

//! `open`, `close`, `connect`, `accept`, `eof`, `fail` and `signal`.

use std::collections::HashSet;

use nix::sys::signal::Signal;
use serde_json::json;
use tests::{Finished, Sandbox, attach, echo_server, run, trace};

use crate::{assert_events, events_of};

#[test]
fn files_are_opened_and_closed_in_every_way() {
    let sandbox = Sandbox::default();
    let mut traced = trace(&[], &[&sandbox.program("closes"), &sandbox.path("")]);
    traced.stdout = traced.stdout.replace(&sandbox.path(""), "/");
    let expected = "open file 3 /a writable created|close file 3 /a duplicate|close file 4 /a|fail close EBADF 4
        open file 3 /a readable|open file 4 /b readable writable created|fail dup2 EBADF
        close file 4 /b|close file 3 /a duplicate|close file 4 /a
        close pipe 4 duplicate|close pipe 3|close other 3|fail openat ENOENT missing/file
        open file 3 /a readable|open file 4 /b readable|fail execve ENOENT nothing
        close file 4 /b duplicate|close file 5 /a duplicate|close file 6 /b|exec|close file 3 /a";
    let fields = "call errno via fd path readable writable created duplicate";
    let events: Vec<_> =
        events_of(&traced).into_iter().skip_while(|event| event["event"] != "open").collect();
    assert_events(&events, "open close fail exec", fields, expected);
    let conns = |kind| {
        traced.events(kind).iter().map(|event| event["conn"].clone()).collect::<HashSet<_>>()
    };
    assert!(conns("open").len() == 5 && conns("open").is_subset(&conns("close")));
}

#[test]
fn a_connection_is_made_once_however_it_is_made() {
    let sandbox = Sandbox::default();
    let mut traced = trace(&[], &[&sandbox.program("connects")]);
    let (open, closed) = traced.stderr.split_once(' ').unwrap();
    traced.stdout = traced.stdout.replace(open, "open").replace(closed, "closed");
    let events = events_of(&traced);
    let (served, others): (Vec<_>, Vec<_>) =
        events.into_iter().partition(|event| event["accepted"] == true);
    let expected =
        "connect tcp open|connect tcp open|connect tcp open|fail connect ECONNREFUSED tcp closed
        connect tcp closed|fail connect ECONNREFUSED tcp closed|connect udp closed";
    assert_events(&others, "connect accept eof fail", "call errno via peer", expected);
    assert_events(&served, "connect accept eof fail", "local", "accept open|eof open");
    assert_eq!(served[0]["peer"], traced.events("connect")[0]["local"]);
}

#[test]
fn a_signal_is_seen_whatever_becomes_of_it() {
    let sandbox = Sandbox::default();
    let traced = trace(&[], &[&sandbox.program("signals")]);
    let pids: Vec<_> = traced.events("init").iter().map(|init| init["pid"].clone()).collect();
    let signals = traced.events("signal");
    assert_eq!(
        json!(
            signals.iter().map(|signal| [&signal["signal"], &signal["sender"]]).collect::<Vec<_>>()
        ),
        json!([[1, pids[0]], [10, pids[1]], [14, null], [13, null], [15, pids[0]]])
    );
    assert!(signals.iter().all(|signal| signal["pid"] == pids[0]));
}

#[test]
fn each_way_to_send_a_signal_gives_its_sender_and_a_parents_death_has_none() {
    let sandbox = Sandbox::default();
    let traced = trace(&[], &[&sandbox.program("senders")]);
    let [first, child, orphan] = [0, 1, 2].map(|index| traced.events("init")[index]["pid"].clone());
    let signals = traced.events("signal");
    let sent = signals.iter().map(|sent| json!([sent["pid"], sent["signal"], sent["sender"]]));
    let last = [json!([child, 15, child]), json!([orphan, 15, null])];
    assert_eq!(
        sent.collect::<Vec<_>>(),
        (40..47).map(|number| json!([first, number, child])).chain(last).collect::<Vec<_>>()
    );
}

#[test]
fn a_zombie_is_told_of_by_a_signal_and_ends_with_a_reap() {
    let sandbox = Sandbox::default();
    let traced = trace(&[], &[&sandbox.program("waits")]);
    let children = |kind| {
        traced.events(kind).iter().filter_map(|event| event["child"].as_u64()).collect::<Vec<_>>()
    };
    assert_eq!([children("signal"), children("reap")], [&children("fork")[..3]; 2]);
}

#[test]
fn a_wait_that_may_have_returned_for_a_living_child_is_no_reap() {
    let sandbox = Sandbox::default();
    let program = sandbox.program("blind_waits");
    for (way, code) in [("traced", 3), ("stopped", 3), ("either", 3), ("polled", 3), ("living", 0)]
    {
        Finished::of(&mut run(&["-e", "never reap"], &[&program, way])).assert_code(code);
    }
}

#[test]
fn a_property_gets_the_kinds_that_it_names_and_no_others() {
    let sandbox = Sandbox::default();
    let specs = [
        "--mode=outline",
        "-e",
        "property steps check <init> <exec> <exit> tt",
        "-e",
        r#"property missing check never fail(errno == "ENOENT", path ends "file")"#,
        "-e",
        "property leaks check always [open($c = conn)] eventually close(conn == $c, not duplicate)",
    ];
    let finished = Finished::of(&mut run(&specs, &[&sandbox.program("closes"), &sandbox.path("")]));
    let verdicts = finished.assert_code(1).of_type("verdict");
    let verdict = |name: &str| verdicts.iter().find(|verdict| verdict["property"] == name).unwrap();
    assert_eq!(
        ["steps", "missing", "leaks"].map(|name| &verdict(name)["verdict"]),
        ["satisfied", "violated", "satisfied"]
    );
    assert_eq!(verdict("steps")["at"], 3);
}

#[test]
fn only_the_programs_that_are_needed_are_attached_until_a_reload_needs_more() {
    let (sandbox, mut server) = (Sandbox::default(), echo_server("sh"));
    let spec = sandbox.write("spec", "never fork");
    let mut watcher = attach(&["attach", "-p", &server.pid().to_string(), "-f", &spec]);
    let pid = watcher.pid();
    // The tracepoints of io_uring come with any event that an operation can give.
    let tracepoints = || {
        let (rings, others): (Vec<_>, Vec<_>) =
            tests::tracepoints(pid).into_iter().partition(|own| own.starts_with("io_uring"));
        assert_eq!(rings.len(), if others.len() > 3 { 3 } else { 0 }, "{rings:?}");
        others.join(" ")
    };
    assert_eq!(tracepoints(), "sched_process_exec sched_process_exit sched_process_fork");

    sandbox.write("spec", r#"never send(path == "/nowhere" or data ends "bad\n")"#);
    watcher.signal(Signal::SIGHUP);
    watcher.expect_stderr("reloaded");
    assert_eq!(tracepoints(), "sched_process_exec sched_process_exit sched_process_fork sys_exit");
    server.say(&format!("{}bad", ".".repeat(300)));
    assert!(watcher.expect(r#""verdict":"violated""#).contains(r#""at":null"#));
}

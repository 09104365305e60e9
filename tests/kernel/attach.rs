//! Processes that are already running.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;
use tests::{
    Background, Finished, Sandbox, attach, echo_server, is_in_guest, onlooker, plain, wait_for,
};

const NO_BAD: &str = r#"never send(data == "bad\n")"#;

/// Has the server repeat `word`.
fn exchange(server: &mut Background, word: &str) {
    server.say(word);
    server.expect(word);
}

#[test]
fn a_call_that_was_already_blocked_is_seen_and_the_target_lives_on() {
    let mut server = echo_server("sh");
    let watcher = attach(&["trace", "-p", &server.pid().to_string()]);
    exchange(&mut server, "a");
    let traced = watcher.interrupt();
    let init = &traced.assert_code(0).events("init")[0];
    assert_eq!(
        (&init["name"], &init["attached"], &init["parent"]),
        (&json!("sh"), &json!(true), &json!(std::process::id()))
    );
    assert_eq!(
        (&traced.events("recv")[0]["data"], &traced.events("send")[0]["data"]),
        (&json!("a"), &json!("a\n"))
    );
    exchange(&mut server, "still here");
}

#[test]
fn what_depends_on_the_time_before_is_inconclusive() {
    let mut server = echo_server("sh");
    let specs = [
        "-e",
        NO_BAD,
        "-e",
        r#"always (send -> once recv(data == "unseen"))"#,
        "-e",
        "eventually send",
        "-e",
        "never fork",
    ];
    let pid = server.pid().to_string();
    let watchers = [&[][..], &["--from-attach"]]
        .map(|flags| attach(&[&["attach", "-p", &pid], flags, &specs].concat()));
    exchange(&mut server, "bad");
    let [plain, from_attach] = watchers.map(Background::interrupt).map(|finished| {
        let mut verdicts = finished.assert_code(1).of_type("verdict");
        verdicts.sort_by_key(|verdict| verdict["property"].to_string());
        verdicts
            .iter()
            .map(|verdict| verdict.get("missing").unwrap_or(&verdict["verdict"]).clone())
            .collect::<Vec<_>>()
    });
    assert_eq!(plain, ["violated", "before_attach", "before_attach", "undecided"]);
    assert_eq!(from_attach, ["violated", "before_attach", "satisfied", "undecided"]);
}

#[test]
fn forks_that_race_with_the_attach_are_neither_missed_nor_doubled() {
    let sandbox = Sandbox::default();
    let spawner = sandbox.program("spawner");
    for round in 0..if is_in_guest() { 1 } else { 5 } {
        let roll = format!("roll {round}");
        let family = Background::start(plain(&spawner).arg(sandbox.path(&roll)));
        let watcher = attach(&["trace", "-p", &family.pid().to_string()]);
        family.finish().assert_code(0);
        let traced = watcher.finish();
        let mut members: Vec<_> =
            sandbox.read(&roll).lines().map(|pid| pid.parse::<u64>().unwrap()).collect();
        members.sort_unstable();
        for kind in ["init", "send", "exit"] {
            let mut pids: Vec<_> =
                traced.events(kind).iter().map(|event| event["pid"].as_u64().unwrap()).collect();
            pids.sort_unstable();
            assert_eq!(pids, members, "{kind}");
        }
    }
}

#[test]
fn a_name_is_matched_whole_and_survives_rewritten_arguments() {
    let sandbox = Sandbox::default();
    let name = format!("onlooker-test-{}-worker", std::process::id());
    let mut ours = Background::start(plain("bash").args([
        "-c",
        r#"exec -a 'title: busy' "$0" -c 'echo ready; read line; echo bad'"#,
        &sandbox.install("/usr/bin/sh", &name),
    ]));
    ours.expect("ready");
    let _other = echo_server(&sandbox.install("/usr/bin/sh", &name.replace("worker", "admin")));
    let watcher = attach(&["attach", "--name", &name, "-e", NO_BAD]);
    let pid = ours.pid();
    ours.finish();
    let finished = watcher.finish();
    let [verdict] = &finished.assert_code(1).of_type("verdict")[..] else {
        panic!("{}", finished.stdout)
    };
    assert_eq!((&verdict["pid"], &verdict["name"]), (&json!(pid), &json!(name)));
    Finished::of(&mut onlooker(&["attach", "--name", &name, "-e", NO_BAD]))
        .assert_refusal(&["no process is named"]);
}

#[test]
fn sigkill_leaves_nothing_loaded() {
    let mut server = echo_server("sh");
    let watcher = attach(&["attach", "-p", &server.pid().to_string(), "-e", NO_BAD]);
    let infos = fs::read_dir(format!("/proc/{}/fdinfo", watcher.pid()))
        .unwrap()
        .filter_map(|entry| fs::read_to_string(entry.unwrap().path()).ok());
    let ids = |info: String| {
        let id = |(key, kind)| {
            Some((kind, info.lines().find_map(|line| line.strip_prefix(key))?.trim().to_owned()))
        };
        [("prog_id:", "prog"), ("map_id:", "map")].into_iter().find_map(id)
    };
    let objects: Vec<_> = infos.filter_map(ids).collect();
    let is_loaded = |(kind, id): &(&str, String)| {
        Finished::of(plain("bpftool").args([kind, "show", "id", id])).code == Some(0)
    };
    assert!(objects.len() > 10 && objects.iter().all(is_loaded));
    watcher.signal(Signal::SIGKILL);
    wait_for("the kernel to free them", || (!objects.iter().any(is_loaded)).then_some(()));
    exchange(&mut server, "unharmed");
}

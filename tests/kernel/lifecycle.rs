//! `init`, `fork`, `exec` and `exit`, on the real kernel.

use serde_json::json;
use tests::{Background, Finished, Record, Sandbox, is_in_guest, plain, run, trace};

/// The basic kinds of the events of each process, without transfers to or from files.
fn outline(traced: &Finished) -> Vec<String> {
    let records = traced.records();
    let events = |init: &Record| {
        let own =
            records.iter().filter(|record| record["pid"] == init["pid"] && record["via"] != "file");
        let kinds = own.filter_map(|record| record["event"].as_str());
        kinds
            .filter(|kind| ["init", "fork", "exec", "exit", "send", "recv"].contains(kind))
            .collect::<Vec<_>>()
            .join(" ")
    };
    traced.events("init").iter().map(events).collect()
}

#[test]
fn a_pipeline_is_seen_whole_and_alone_every_time() {
    let _bystander = Background::start(
        plain("sh").args(["-c", "while echo other | cat >/dev/null; do sleep 0.01; done"]),
    );
    // An emulated guest takes many times as long for each.
    for _ in 0..if is_in_guest() { 10 } else { 100 } {
        let traced = trace(&[], &["sh", "-c", "echo x | cat"]);
        assert_eq!(
            outline(&traced),
            ["init fork fork exit", "init send exit", "init exec recv send exit"]
        );
        let pids: Vec<_> = traced.events("init").iter().map(|init| init["pid"].clone()).collect();
        assert!(
            traced
                .records()
                .iter()
                .all(|record| record["type"].is_string() || pids.contains(&record["pid"]))
        );
        let of = |kind, pid: usize| {
            traced
                .events(kind)
                .into_iter()
                .find(|event| event["pid"] == pids[pid] && event["via"] == "pipe")
                .unwrap()
        };
        let (send, recv) = (of("send", 1), of("recv", 2));
        assert_eq!(
            (&send["data"], &recv["data"], &send["conn"]),
            (&json!("x\n"), &json!("x\n"), &recv["conn"])
        );
        assert_eq!(traced.summary()["lost"], 0);
    }
}

#[test]
fn run_waits_for_an_orphan() {
    let script = r"parent=$$; (while kill -0 $parent 2>/dev/null && ! grep -qs zombie /proc/$parent/status; do :; done; echo late) &";
    Finished::of(&mut run(&["-e", r#"never send(data == "late\n")"#], &["sh", "-c", script]))
        .assert_code(1);
}

#[test]
fn a_process_exits_once_when_its_last_thread_does() {
    let sandbox = Sandbox::default();
    let traced = trace(&[], &[&sandbox.program("threads"), "outlive"]);
    assert_eq!(outline(&traced), ["init send exit"]);
    let (send, exit) = (&traced.events("send")[0], &traced.events("exit")[0]);
    assert_ne!(send["tid"], send["pid"]);
    assert_eq!((&exit["code"], &exit["signal"]), (&json!(3), &json!(0)));
}

#[test]
fn an_exec_from_another_thread_continues_the_process() {
    let sandbox = Sandbox::default();
    assert_eq!(outline(&trace(&[], &[&sandbox.program("threads"), "exec"])), ["init exec exit"]);
}

#[test]
fn a_thread_is_judged_when_it_ends() {
    let sandbox = Sandbox::default();
    let finished = Finished::of(&mut run(
        &["-e", "property p per thread check never send"],
        &[&sandbox.program("threads"), "two"],
    ));
    assert_eq!(finished.assert_code(1).verdicts(), ["violated", "satisfied", "satisfied"]);
}

#[test]
fn a_search_of_the_path_is_one_exec() {
    let traced = trace(&[], &["env", "PATH=/nowhere:/neither:/usr/bin", "true"]);
    assert_eq!(
        traced.events("exec").iter().map(|exec| exec["name"].clone()).collect::<Vec<_>>(),
        ["true"]
    );
}

#[test]
fn a_death_by_signal_fails_what_was_owed() {
    let finished = Finished::of(&mut run(&["-e", "eventually send"], &["sh", "-c", "kill -9 $$"]));
    let exit = &finished.assert_code(1).of_type("verdict")[0]["event"];
    assert_eq!(
        (&exit["event"], &exit["code"], &exit["signal"]),
        (&json!("exit"), &json!(137), &json!(9))
    );
}

#[test]
fn a_name_is_whole_and_is_the_one_given_to_execve() {
    let sandbox = Sandbox::default();
    let (worker, admin) = (
        sandbox.install("/usr/bin/true", "payment-gateway-worker"),
        sandbox.path("payment-gateway-admin"),
    );
    std::os::unix::fs::symlink(&worker, &admin).unwrap();
    let script = format!("{worker}; exec -a disguise {admin} '' é");
    let execs = trace(&[], &["bash", "-c", &script]).events("exec");
    let identity = |exec: &Record| json!([exec["name"], exec["exe"], exec["argv"]]);
    assert_eq!(identity(&execs[0]), json!(["payment-gateway-worker", worker, [worker]]));
    assert_eq!(
        identity(&execs[1]),
        json!(["payment-gateway-admin", worker, ["disguise", "", "é"]])
    );

    let spec = r#"property p with name == "payment-gateway-worker" check never fork"#;
    assert_eq!(
        Finished::of(&mut run(&["-e", spec], &["bash", "-c", &script])).verdicts(),
        ["satisfied"]
    );
}

#[test]
fn a_script_has_its_own_name_and_its_interpreters_path() {
    let sandbox = Sandbox::default();
    let script = sandbox.install(sandbox.write("text", "#!/usr/bin/sh\n"), "job.sh");
    let exec = &trace(&[], &["env", &script]).events("exec")[0];
    assert_eq!(
        json!([exec["name"], exec["script"], exec["exe"]]),
        json!(["job.sh", script, std::fs::canonicalize("/usr/bin/sh").unwrap()])
    );
}

#[test]
fn a_path_is_followed_across_mounts() {
    let sandbox = Sandbox::default();
    let directory = sandbox.path("");
    let script = format!(
        "mount -t tmpfs none {directory} && mkdir {directory}a && cp /usr/bin/true {directory}a && exec {directory}a/true"
    );
    let execs = trace(&[], &["unshare", "--mount", "sh", "-c", &script]).events("exec");
    assert_eq!(execs.last().unwrap()["exe"], format!("{directory}a/true"));
}

#[test]
fn uid_is_the_one_at_the_time_of_the_event() {
    let sandbox = Sandbox::default();
    let finished =
        Finished::of(&mut run(&["-e", "never send(uid != 0)"], &[&sandbox.program("demoted")]));
    assert_eq!(finished.assert_code(1).of_type("verdict")[0]["event"]["data"], "after");
}

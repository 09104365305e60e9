//! Properties across processes and threads, on programs that have a correct and a faulty variant.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tests::{
    Background, Finished, Nginx, Record, Sandbox, attach, check, onlooker, plain, root, run,
    wait_for,
};

/// The specification in the manual that has a property of this name.
fn from_manual(name: &str) -> String {
    let page = std::fs::read_to_string(root().join("docs/across.md")).unwrap();
    let mut blocks = page.split("```hml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    blocks.find(|block| block.contains(&format!("property {name}"))).unwrap().to_owned()
}

/// Has `try_one` run each variant a few times, or `$ONLOOKER_ROUNDS` times.
fn tell_apart(property: &str, try_one: impl Fn(&str) -> Finished) {
    let rounds = std::env::var("ONLOOKER_ROUNDS").map_or(2, |rounds| rounds.parse().unwrap());
    for _ in 0..rounds {
        try_one("correct").assert_code(0);
        let verdicts = try_one("faulty").assert_code(1).of_type("verdict");
        let is_bad = |record: &&Record| record["verdict"] != "satisfied" && record["block"] != true;
        for record in verdicts.iter().filter(is_bad) {
            assert!(record["property"] == property && record["verdict"] == "violated", "{record}");
        }
    }
}

#[test]
fn readers_and_writers_exclude_each_other() {
    let sandbox = Sandbox::default();
    let program = sandbox.program("readers");
    let spec = from_manual("exclusion").replace("/opt/store/bin/store", &program);
    tell_apart("exclusion", |variant| Finished::of(&mut run(&["-e", &spec], &[&program, variant])));
}

#[test]
fn each_job_of_a_producer_is_consumed_once() {
    let sandbox = Sandbox::default();
    let (program, spec) = (sandbox.program("queue"), from_manual("done_once"));
    tell_apart("done_once", |variant| Finished::of(&mut run(&["-e", &spec], &[&program, variant])));
}

#[test]
fn a_supervisor_restarts_a_crashed_worker() {
    let sandbox = Sandbox::default();
    let (program, spec) = (sandbox.program("supervisor"), from_manual("restarts"));
    tell_apart("restarts", |variant| {
        let mut running = Background::start(&mut run(&["-e", &spec], &[&program, variant]));
        // The faulty one goes on until then, so the verdict is the deadline's.
        let verdict = running.expect(r#""property":"restarts""#);
        assert_eq!(verdict.contains(r#""deadline""#), variant == "faulty", "{verdict}");
        running.finish()
    });
}

/// Reloads nginx under load. A master that `is_stuck` gets to it only after the time is up.
fn reload(is_stuck: bool) -> Finished {
    let nginx = Nginx::default();
    let command: Vec<_> = nginx.command.iter().map(String::as_str).collect();
    let running = Background::start(&mut run(&["-e", &from_manual("old_workers_drain")], &command));
    let master = Pid::from_raw(nginx.ready().cast_signed());
    let serve = || {
        let url = format!("http://{}/pid", nginx.plain);
        Finished::of(plain("curl").args(["-sS", &url])).assert_code(0).stdout.clone()
    };
    let old = serve();
    if is_stuck {
        kill(master, Signal::SIGSTOP).unwrap();
    }
    kill(master, Signal::SIGHUP).unwrap();
    let reloaded = Instant::now();
    wait_for("a request after the second is up", || {
        let is_late = reloaded.elapsed() > Duration::from_millis(1100);
        Some(serve()).filter(|worker| is_late && (is_stuck || *worker != old))
    });
    kill(master, Signal::SIGCONT).unwrap();
    wait_for("the old worker to end", || {
        (!std::path::Path::new("/proc").join(&old).exists()).then_some(())
    });
    nginx.quit();
    running.finish()
}

#[test]
fn no_old_worker_of_nginx_accepts_long_after_a_reload() {
    assert_eq!(reload(false).assert_code(0).verdicts(), ["satisfied"]);
    assert_eq!(reload(true).assert_code(1).of_type("verdict")[0]["event"]["event"], "accept");
}

#[test]
fn a_recording_gives_the_same_verdicts() {
    let sandbox = Sandbox::default();
    let spec = from_manual("done_once") + &from_manual("few_failures");
    let options = ["-e", &spec, "--record", &sandbox.path("trace"), "--workers=3"];
    let live = Finished::of(&mut run(&options, &[&sandbox.program("queue"), "faulty"]));
    let sorted = |finished: &Finished| {
        let mut all: Vec<_> =
            finished.assert_code(1).of_type("verdict").iter().map(Record::to_string).collect();
        all.sort_unstable();
        all
    };
    assert_eq!(sorted(&live), sorted(&check(&["-e", &spec], &sandbox.read("trace"))));
}

#[test]
fn a_run_spans_the_processes_that_are_attached_to_and_survives_a_reload() {
    let sandbox = Sandbox::default();
    let mut servers = [tests::echo_server("sh"), tests::echo_server("sh")];
    let text = "property twice per key data on send check never (send and next send)";
    let (file, pids) = (
        sandbox.write("spec.hml", text),
        servers.each_ref().map(|server| server.pid().to_string()),
    );
    let mut watcher = attach(&["attach", "-p", &pids[0], "-p", &pids[1], "-f", &file]);
    servers[0].say("hello");
    servers[0].expect("hello");
    sandbox.write("spec.hml", text.replace("data", "len"));
    watcher.signal(Signal::SIGHUP);
    watcher.expect_stderr("which a reload cannot change");
    sandbox.write("spec.hml", format!("{text} property added check never fork"));
    watcher.signal(Signal::SIGHUP);
    watcher.expect_stderr("1 kept, 1 started");
    servers[1].say("hello");
    let verdict = watcher.expect("violated");
    assert!(verdict.contains(r#""key":"hello\n""#) && verdict.contains(&pids[1]), "{verdict}");
    watcher.interrupt().assert_code(1);
}

#[test]
fn what_is_lost_below_leaves_the_whole_inconclusive() {
    let script = "kill -STOP $PPID; seq 100000 | dd bs=8 >/dev/null 2>&1; kill -CONT $PPID";
    for above in
        [r#"never verdict(verdict == "violated")"#, "never census(total(quiet, violated) > 0)"]
    {
        let spec = format!(
            r#"block property quiet check never send(data contains "x") property all per run check {above}"#
        );
        let finished =
            Finished::of(&mut run(&["--ring-size=64K", "-e", &spec], &["sh", "-c", script]));
        let last = finished.assert_code(3).of_type("verdict").pop().unwrap();
        assert_eq!((&last["property"], &last["verdict"]), (&"all".into(), &"inconclusive".into()));
    }
}

#[test]
fn lint_says_what_is_monitorable() {
    let spec = "block property often check always eventually send  property above check @often
                property ends check never exit  property timed check eventually within 1s send";
    let finished = Finished::of(&mut onlooker(&["lint", "--format=json", "-e", spec]));
    let found: Vec<_> =
        finished.of_type("property").iter().map(|record| record["monitorable"].as_bool()).collect();
    assert_eq!(found, [Some(false), Some(true), None]);
    assert_eq!(finished.of_type("warning")[0]["code"], "unmonitorable");
}

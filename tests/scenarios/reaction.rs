//! `--on-violation`, and reloading on SIGHUP.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tests::{
    Background, Finished, Record, Sandbox, attach, check, echo_server, is_stopped, plain, run,
    wait_for,
};

const NO_BAD: &str = r#"never send(data starts "bad")"#;

#[test]
fn stop_freezes_the_offender_and_says_how_to_resume_it() {
    let mut server = echo_server("sh");
    let pid = server.pid();
    let watcher = attach(&[
        "attach",
        "-p",
        &pid.to_string(),
        "--fail-fast",
        "--on-violation",
        "stop",
        "-e",
        NO_BAD,
    ]);
    server.say("bad");
    assert!(watcher.finish().assert_code(1).stderr.contains(&format!("kill -CONT {pid}")));
    wait_for("the server to stop", || is_stopped(pid.into()).then_some(()));
    server.signal(Signal::SIGCONT);
    server.say("resumed");
    server.expect("resumed");
}

#[test]
fn fail_fast_does_not_end_a_frozen_command() {
    let script = "exec >/dev/null 2>&1; echo bad; exec sleep 1000";
    let finished = Finished::of(&mut run(
        &["--fail-fast", "--on-violation=stop", "-e", NO_BAD],
        &["sh", "-c", script],
    ));
    let pid = finished.assert_code(1).records()[0]["pid"].as_u64().unwrap();
    wait_for("the command to stop", || is_stopped(pid).then_some(()));
    kill(Pid::from_raw(pid.try_into().unwrap()), Signal::SIGKILL).unwrap();
}

#[test]
fn exec_gets_the_verdict_on_standard_input_and_is_not_traced() {
    let sandbox = Sandbox::default();
    let (action, payload) = (
        format!("exec=cat >>{}; echo bad", sandbox.path("verdicts")),
        format!("bad'; $(touch {})", sandbox.path("injected")),
    );
    let finished =
        Finished::of(&mut run(&["--on-violation", &action, "-e", NO_BAD], &["echo", &payload]));
    assert_eq!(
        finished.assert_code(1).of_type("verdict"),
        [serde_json::from_str::<Record>(&sandbox.read("verdicts")).unwrap()]
    );
    assert!(!std::path::Path::new(&sandbox.path("injected")).exists());

    check(
        &["--on-violation", &action, "--keep-going", "-e", "never send"],
        "{\"event\":\"send\"}\n{\"event\":\"send\"}\n",
    )
    .assert_code(1);
    assert_eq!(sandbox.read("verdicts").lines().count(), 3);
    check(&["--on-violation", "stop", "-e", "never send"], "")
        .assert_refusal(&["no process to stop"]);
}

#[test]
fn a_reload_keeps_unchanged_monitors_and_survives_a_mistake() {
    let (sandbox, mut server) = (Sandbox::default(), echo_server("sh"));
    let repeats = "property repeats check always [send($d = data)] never send(data == $d)";
    let file = sandbox
        .write("spec.hml", format!(r#"{repeats} property word check never send(data == "b\n")"#));
    let mut watcher = attach(&["attach", "-p", &server.pid().to_string(), "-f", &file]);
    let mut exchange = |word| (server.say(word), server.expect(word));
    let reload = |watcher: &mut Background, text: &str| {
        sandbox.write("spec.hml", text);
        watcher.signal(Signal::SIGHUP);
        watcher.expect_stderr("reloaded")
    };
    exchange("a");
    assert!(reload(&mut watcher, "property repeats check nevr send").contains("not reloaded"));
    assert!(
        reload(&mut watcher, "property tree per tree check never fork").contains("not reloaded")
    );
    let changed = format!(
        "property word check never send(data == \"c\\n\")\n# Only its layout changes.\n{}",
        repeats.replace(' ', "\n ")
    );
    assert!(reload(&mut watcher, &changed).ends_with("1 kept, 1 started, 1 stopped"));
    watcher.expect("undecided");
    for word in ["b", "c", "a"] {
        exchange(word);
    }
    assert!(watcher.expect("violated").contains(r#""data":"c\n""#));
    assert!(watcher.expect("violated").contains(r#""property":"repeats""#));
}

#[test]
fn the_old_properties_judge_all_that_came_before_a_reload() {
    let sandbox = Sandbox::default();
    let file = sandbox.write("spec.hml", NO_BAD);
    // Each generation is one more hop that the event has yet to make when the reload comes.
    let script = "nest() { if [ $1 = 0 ]; then echo bad; else (nest $(($1 - 1))); fi; }
        echo ready; read line; nest 50; echo done; read line";
    let mut target = Background::start(plain("sh").args(["-c", script]));
    target.expect("ready");
    let mut watcher =
        attach(&["attach", "--workers", "4", "-p", &target.pid().to_string(), "-f", &file]);
    watcher.signal(Signal::SIGSTOP);
    wait_for("Onlooker to stop", || is_stopped(watcher.pid().into()).then_some(()));
    target.say("go");
    target.expect("done");
    sandbox.write("spec.hml", "never exec");
    watcher.signal(Signal::SIGHUP);
    watcher.signal(Signal::SIGCONT);
    watcher.expect_stderr("reloaded");
    watcher.signal(Signal::SIGINT);
    watcher.finish().assert_code(1);
}

#[test]
fn a_reload_does_not_drop_what_came_through_a_pipe() {
    let (sandbox, mut server) = (Sandbox::default(), echo_server("sh"));
    let fifo = sandbox.path("fifo");
    Finished::of(plain("mkfifo").arg(&fifo)).assert_code(0);
    let _writer = Background::start(plain("sh").args(["-c", r#"echo "$0" >"$1""#, NO_BAD, &fifo]));
    let mut watcher = attach(&["attach", "-p", &server.pid().to_string(), "-f", &fifo]);
    watcher.signal(Signal::SIGHUP);
    watcher.expect_stderr("cannot be read again");
    server.say("bad");
    watcher.expect("violated");
}

#[test]
fn a_hook_that_never_ends_does_not_hide_the_violation() {
    let (mut server, action) = (echo_server("sh"), "exec=sleep 1000");
    let pid = server.pid().to_string();
    let mut watcher = attach(&["attach", "-p", &pid, "-e", NO_BAD, "--on-violation", action]);
    server.say("bad");
    watcher.expect("violated");
    watcher.signal(Signal::SIGINT);
    watcher.expect_stderr("waiting for the command");
    watcher.signal(Signal::SIGINT);
    watcher.finish().assert_code(1);
}

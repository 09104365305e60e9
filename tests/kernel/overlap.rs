//! When calls begin, and the verdicts that rest on their order.

use nix::sys::signal::Signal;
use tests::{Background, Finished, Sandbox, attach, echo_server, is_stopped, run, trace, wait_for};

/// It is violated, unless the large write had begun when the first byte was read.
const FED: &str = "on send(len > 99), recv(fd == 3) check not recv until send";

/// Five properties of `overlap.c`, two of which rest on the calls that overlap.
fn orders(unit: &str) -> String {
    let property = |(name, first, second)| {
        format!(
            "property {name} per {unit} on {first}, {second} check not {second} until {first}\n"
        )
    };
    let (large, during, after) = ("send(len > 99)", "send(len == 7)", "send(len == 6)");
    let all = [
        ("a_fed", large, "recv(fd == 3)"),
        ("b_contested", large, during),
        ("c_contested", during, large),
        ("d_holds", large, after),
        ("e_fails", after, large),
    ];
    all.map(property).concat()
}

#[track_caller]
fn assert_orders(finished: &Finished) {
    let mut verdicts = finished.assert_code(1).of_type("verdict");
    verdicts.sort_by_key(|record| record["property"].to_string());
    let found = verdicts
        .iter()
        .map(|record| record["missing"].as_str().or(record["verdict"].as_str()).unwrap());
    assert_eq!(
        found.collect::<Vec<_>>(),
        ["satisfied", "overlap", "overlap", "satisfied", "violated"]
    );
}

/// The tracepoints that `onlooker` has programs on, once it has attached the last.
fn tracepoints(onlooker: &Background) -> Vec<String> {
    let list = || tests::tracepoints(onlooker.pid());
    wait_for("the probes", || list().iter().any(|name| name == "sched_process_fork").then(list))
}

fn sees_calls_begin(onlooker: &Background) -> bool {
    tracepoints(onlooker).iter().any(|name| name == "sys_enter")
}

/// Runs `overlap.c`, which starts its threads only when Onlooker has dozed off and been stopped.
fn with_late_threads(sandbox: &Sandbox, spec: &str, words: &str, last_word: &str) -> Background {
    let command = [&sandbox.program("overlap"), &format!("late threads {words}")[..]];
    let mut running = Background::start(&mut run(&["-e", spec], &command));
    wait_for("the doze", || (!sees_calls_begin(&running)).then_some(()));
    running.signal(Signal::SIGSTOP);
    wait_for("the stop", || is_stopped(running.pid().into()).then_some(()));
    running.say("");
    running.expect_stderr(last_word);
    running.signal(Signal::SIGCONT);
    running
}

#[test]
fn a_verdict_is_definite_unless_it_rests_on_the_order_of_calls_that_overlapped() {
    let sandbox = Sandbox::default();
    let program = sandbox.program("overlap");
    for (unit, variant) in [("process", "threads"), ("tree", "fork"), ("run", "fork")] {
        assert_orders(&Finished::of(&mut run(&["-e", &orders(unit)], &[&program, variant])));
    }
}

#[test]
fn that_goes_for_threads_that_start_while_no_probe_sees_calls_begin() {
    let sandbox = Sandbox::default();
    assert_orders(&with_late_threads(&sandbox, &orders("process"), "", "after").finish());
}

#[test]
fn a_write_that_such_a_thread_blocks_in_is_not_forgotten() {
    let sandbox = Sandbox::default();
    let mut running = with_late_threads(&sandbox, FED, "stall", "ready");
    assert!(running.expect("verdict").contains(r#""missing":"overlap""#));
    assert!(sees_calls_begin(&running));
}

#[test]
fn nor_is_one_that_keeps_its_cpu_busy() {
    let (sandbox, spec) =
        (Sandbox::default(), "on send check not send(len == 7) until send(len > 99)");
    let finished = with_late_threads(&sandbox, spec, "busy", "during").finish();
    // It is satisfied if the large write is over before the small one begins.
    assert!(matches!(finished.code, Some(0 | 3)), "{finished:?}");
}

#[test]
fn such_a_thread_that_only_computes_or_calls_exec_holds_no_verdict_up() {
    let (sandbox, spec) = (Sandbox::default(), "always [send(len == 7)] never send(len == 6)");
    for words in ["spin linger", "exec"] {
        let mut running = with_late_threads(&sandbox, spec, words, "ready");
        assert!(running.expect("verdict").contains(r#""verdict":"violated""#), "{words}");
    }
}

#[test]
fn a_write_that_blocks_in_a_thread_older_than_the_attach_is_waited_for() {
    let sandbox = Sandbox::default();
    let mut program =
        Background::start(tests::plain(sandbox.program("overlap")).arg("gated threads stall"));
    program.expect("ready");
    let pid = program.pid().to_string();
    let mut watcher = attach(&["attach", "--from-attach", "-e", FED, "-p", &pid]);
    program.say("");
    assert!(watcher.expect("verdict").contains(r#""missing":"overlap""#));
}

#[test]
fn a_trace_says_when_a_second_thread_first_acts() {
    let traced = trace(&[], &[&Sandbox::default().program("threads"), "speak"]);
    let ([mark], [send]) = (&traced.of_type("concurrent")[..], &traced.events("send")[..]) else {
        panic!("{traced:?}")
    };
    assert!(mark["pid"] == send["pid"] && mark["time"].as_u64() <= send["time"].as_u64());
}

#[test]
fn a_property_that_minds_order_stays_inline_until_then() {
    let sandbox = Sandbox::default();
    let options = ["-e", r#"always [send(data starts "x")] never send(data starts "y")"#];
    let idle = Finished::of(&mut run(&options, &[&sandbox.program("threads"), "idle"]));
    assert_eq!(idle.assert_code(0).of_type("summary")[0]["events"], 2);

    let spec = r#"always [send(data starts "during")] never send(len > 99)"#;
    let racing = Finished::of(&mut run(
        &["--mode", "inline", "-e", spec],
        &[&sandbox.program("overlap"), "threads"],
    ));
    assert_eq!(racing.assert_code(3).of_type("verdict")[0]["missing"], "overlap");
}

#[test]
fn the_order_of_forks_and_execs_in_a_process_needs_no_probe_on_system_calls() {
    let options = ["-e", "always [fork] eventually (exec or exit)"];
    let running = Background::start(&mut run(&options, &["cat"]));
    assert!(tracepoints(&running).iter().all(|name| name.starts_with("sched_process_")));
}

#[test]
fn a_write_that_blocks_for_too_long_makes_what_it_fed_inconclusive() {
    let (sandbox, spec) =
        (Sandbox::default(), "per run on send(len > 99), recv check not recv until send");
    let (program, record) = (sandbox.program("overlap"), sandbox.path("record"));
    let options = ["-e", spec, "--record", &record];
    let mut running = Background::start(&mut run(&options, &[&program, "stall"]));
    running.expect(r#""missing":"overlap""#);
    running.say("");
    running.finish().assert_code(3);
    let again =
        Finished::of(&mut tests::onlooker(&["check", "--format=json", "-e", spec, &record]));
    assert_eq!(again.assert_code(3).of_type("verdict")[0]["missing"], "overlap");
}

#[test]
fn such_a_write_does_not_concern_another_process_whose_threads_are_idle() {
    let (sandbox, spec) = (Sandbox::default(), "on send(len < 99) check not send until recv");
    let (program, record) = (sandbox.program("overlap"), sandbox.path("record"));
    let options = ["-e", spec, "--record", &record];
    let mut running = Background::start(&mut run(&options, &[&program, "spin stall"]));
    assert!(running.expect("verdict").contains(r#""verdict":"violated""#));
    // The recording, cut off here, has the write under way.
    let is_recorded = || sandbox.read("record").contains("during").then_some(());
    wait_for("the send to be recorded", is_recorded);
    Finished::of(&mut tests::onlooker(&["check", "-e", spec, &record])).assert_code(1);
}

#[test]
fn a_write_that_blocks_does_not_concern_a_property_without_sends() {
    let spec = r#"per run on exec(name == "uname") check <exec> never exec"#;
    // Once a byte of this write has been read, it is under way for as long as the reader lives.
    let script = "exec 3<&0 >/dev/null; dd if=/dev/zero bs=1M | { head -c 1; env uname; env uname; cat <&3; }";
    let mut running = Background::start(&mut run(&["-e", spec], &["sh", "-c", script]));
    assert!(running.expect("verdict").contains("violated"));
}

#[test]
fn an_exec_begins_before_the_parent_that_waits_for_it_goes_on() {
    let traced = trace(&[], &[&Sandbox::default().program("overlap"), "spawn"]);
    let (exec, send) = (traced.events("exec").pop().unwrap(), &traced.events("send")[0]);
    assert!(exec["began"].as_u64().unwrap() < send["began"].as_u64().unwrap());
}

#[test]
fn plaintext_begins_before_its_ciphertext_leaves() {
    let traced = trace(&["--tls"], &[&Sandbox::default().program("secure"), "sockets"]);
    let sends = traced.events("send");
    let plain = sends.iter().position(|send| send["via"] == "tls").unwrap();
    assert!(sends[plain]["began"].as_u64().unwrap() < sends[plain - 1]["time"].as_u64().unwrap());
}

#[test]
fn a_write_begins_before_what_it_feeds() {
    let traced = trace(&[], &[&Sandbox::default().program("overlap"), "fork"]);
    let (sends, first) = (traced.events("send"), &traced.events("recv")[0]);
    let large = sends.iter().find(|send| send["len"] == 1 << 20).unwrap();
    let times =
        [&large["began"], &first["time"], &large["time"]].map(|time| time.as_u64().unwrap());
    assert!(times.is_sorted(), "{times:?}");
}

#[test]
fn a_read_that_sleeps_begins_when_it_wakes() {
    let mut servers = [echo_server("sh"), echo_server("sh")];
    let [one, other] = servers.each_ref().map(|server| server.pid().to_string());
    let watcher = attach(&["trace", "-p", &one, "-p", &other]);
    let echo = |server: &mut Background| {
        server.say("x");
        server.expect("x");
        let is_reading = || {
            std::fs::read_to_string(format!("/proc/{}/syscall", server.pid()))
                .unwrap()
                .starts_with("0 ")
        };
        wait_for("the server to read", || is_reading().then_some(()));
    };
    for index in [0, 1, 0] {
        echo(&mut servers[index]);
    }
    let traced = watcher.interrupt();
    let between = traced.events("send")[1]["time"].as_u64().unwrap();
    assert!(traced.events("recv")[4]["began"].as_u64().unwrap() > between);
}

/// Runs `blocked.c` with more calls after each of `words` than the monitor has room for.
fn beside_a_blocked_write(sandbox: &Sandbox, spec: &str, words: &[&str]) -> Background {
    // Without a recording, the calls that match no pattern would stay in the kernel.
    let options = ["--memory-limit", "256K", "--record", &sandbox.path("record"), "-e", spec];
    Background::start(&mut run(&options, &[&[&sandbox.program("blocked"), "1000"], words].concat()))
}

#[test]
fn a_monitor_outlasts_a_blocked_write_and_finds_what_that_cannot_avert() {
    let (sandbox, spec) =
        (Sandbox::default(), r#"always [send(data == "stop")] never send(data == "go")"#);
    beside_a_blocked_write(&sandbox, spec, &["go", "stop"]).finish().assert_code(0);
    let mut faulty = beside_a_blocked_write(&sandbox, spec, &["stop", "go"]);
    assert!(faulty.expect("verdict").contains(r#""verdict":"violated""#));
}

#[test]
fn a_violation_that_a_blocked_write_might_have_averted_stands_once_that_returns() {
    let spec =
        r#"always [send(data == "lock")] (not send(data == "lock") unless send(data == "free"))"#;
    let sandbox = Sandbox::default();
    beside_a_blocked_write(&sandbox, spec, &["lock", "lock"]).finish().assert_code(1);
    let check = ["check", "--memory-limit", "256K", "-e", spec, &sandbox.path("record")];
    Finished::of(&mut tests::onlooker(&check)).assert_code(1);
}

//! Slow hooks, unread outputs, slow monitors and large ones: none stalls a watch or grows without bound.

use std::fs::File;
use std::io::Read;

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Metrics, Repeater, Sandbox, attach, binary, check, free_address, plain,
    wait_for,
};

const CALM: &str = r#"property calm check never send(data starts "bad")"#;
/// Only a gap keeps this from passing.
const ABSENT: &str = r#"never send(data starts "none")"#;
const VIOLATIONS: &str = r#"violations_total{property="calm"}"#;
/// Each event is compared with all the earlier ones.
const SLOW: &str =
    r#"property slow with name == "slow" check always [send($t = time)] never send(time < $t)"#;

/// A named pipe, and a reader of it that takes nothing.
fn unread_pipe(sandbox: &Sandbox) -> (String, File) {
    let path = sandbox.path("pipe");
    Finished::of(plain("mkfifo").arg(&path)).assert_code(0);
    let file = File::options().read(true).write(true).open(&path).unwrap();
    (path, file)
}

/// An attach whose streams are redirected as a shell would, with `$0` for `pipe`.
fn attach_with(redirections: &str, pipe: &str, options: &[&str]) -> (Background, Metrics) {
    let metrics = Metrics(free_address().to_string());
    let watcher = Background::start(
        plain("sh")
            .args(["-c", &format!(r#"exec "$@" {redirections}"#), pipe])
            .arg(binary())
            .args(["attach", "--format=json", "--metrics", &metrics.0])
            .args(options),
    );
    metrics.reach("processes", 1);
    (watcher, metrics)
}

/// Has `target` violate `calm` until `what` is skipped. Gives how often it did, and each was counted.
fn violate_until_skipped(target: &mut Repeater, metrics: &Metrics, what: &str) -> u64 {
    let mut count = 0;
    wait_for(what, || {
        target.write(2_000, 250, "bad");
        count += 2_000;
        assert_eq!(metrics.reach(VIOLATIONS, count), count);
        metrics.get(&format!(r#"skipped_total{{what="{what}"}}"#)).filter(|&skipped| skipped > 0)
    });
    assert_eq!(metrics.get("lost_events_total"), Some(0));
    count
}

/// Two of one kind could be delivered as one.
fn signal_twice(watcher: Background) -> Finished {
    watcher.signal(Signal::SIGINT);
    watcher.signal(Signal::SIGTERM);
    watcher.finish()
}

#[test]
fn a_slow_hook_has_runs_skipped_and_loses_no_event() {
    let sandbox = Sandbox::default();
    let mut target = Repeater::start(&sandbox, "target");
    let (gate, _unread) = unread_pipe(&sandbox);
    let hook = format!("--on-violation=exec=cat >>{}; cat {gate}", sandbox.path("runs"));
    let options = ["-p", &target.pid(), "-e", CALM, "--keep-going", &hook];
    let (mut watcher, metrics) = attach_with("", "", &options);
    let count = violate_until_skipped(&mut target, &metrics, "hook_runs");
    watcher.expect_stderr("of the --on-violation command");
    wait_for("the first run", || std::fs::metadata(sandbox.path("runs")).ok());
    let finished = signal_twice(watcher);
    assert_eq!(finished.assert_code(1).of_type("instance").len() as u64, count);
    // The runs that still wait when the summary is written are told of after it.
    let skipped = finished.summary()["skipped"]["hook_runs"].as_u64().unwrap();
    assert!(skipped == count - 1 || finished.stderr.contains("with 2048 later runs skipped"));
}

#[test]
fn an_unread_report_stops_neither_the_checking_nor_a_second_signal() {
    let sandbox = Sandbox::default();
    let (mut target, (pipe, _unread)) =
        (Repeater::start(&sandbox, "target"), unread_pipe(&sandbox));
    let options = ["-p", &target.pid(), "-e", CALM, "--keep-going"];
    let (mut watcher, metrics) = attach_with(r#">"$0""#, &pipe, &options);
    let count = violate_until_skipped(&mut target, &metrics, "report_records");
    watcher.expect_stderr("of the report");
    let stderr = signal_twice(watcher).assert_code(1).stderr.clone();
    assert!(stderr.contains(&format!("1 violated, {count} failing instances")), "{stderr}");
}

#[test]
fn a_reader_that_comes_back_gets_whole_records_and_the_count_of_the_rest() {
    let sandbox = Sandbox::default();
    let (mut target, (pipe, unread)) = (Repeater::start(&sandbox, "target"), unread_pipe(&sandbox));
    let options = ["-p", &target.pid(), "-e", CALM, "--keep-going"];
    let (watcher, metrics) = attach_with(r#">"$0" 2>/dev/full"#, &pipe, &options);
    let count = violate_until_skipped(&mut target, &metrics, "report_records");
    let (mut reader, mut stdout) = (File::open(&pipe).unwrap(), String::new());
    drop(unread);
    watcher.signal(Signal::SIGINT);
    reader.read_to_string(&mut stdout).unwrap();
    let finished = Finished { stdout, ..watcher.finish() };
    let skipped = finished.assert_code(1).summary()["skipped"]["report_records"].as_u64().unwrap();
    assert_eq!(finished.of_type("instance").len() as u64 + skipped, count);
}

#[test]
fn for_ends_a_watch_whose_streams_and_hook_are_all_blocked() {
    let sandbox = Sandbox::default();
    let (mut target, (pipe, _unread)) =
        (Repeater::start(&sandbox, "target"), unread_pipe(&sandbox));
    let hook = "--on-violation=exec=exec yes";
    let options = ["-p", &target.pid(), "-e", CALM, "--keep-going", "--for=3s", hook];
    let (watcher, _) = attach_with(r#">"$0" 2>&1"#, &pipe, &options);
    target.write(2_000, 250, "bad");
    watcher.finish().assert_code(1);
}

#[test]
fn an_unread_standard_error_does_not_keep_back_the_report() {
    let sandbox = Sandbox::default();
    let (mut target, (pipe, _unread)) =
        (Repeater::start(&sandbox, "target"), unread_pipe(&sandbox));
    let _filler = Background::start(plain("sh").args(["-c", r#"exec yes >"$0""#, &pipe]));
    let options = ["-p", &target.pid(), "-e", CALM];
    let (mut watcher, _) = attach_with(r#"2>"$0""#, &pipe, &options);
    target.write(1, 3, "bad");
    watcher.expect("violated");
    assert_eq!(signal_twice(watcher).assert_code(1).summary()["verdicts"]["violated"], 1);
}

#[test]
fn what_an_unread_recording_leaves_out_is_a_gap() {
    let sandbox = Sandbox::default();
    let (mut target, (pipe, unread)) = (Repeater::start(&sandbox, "target"), unread_pipe(&sandbox));
    let options = ["-p", &target.pid(), "-e", CALM, "--record", &pipe];
    let (mut watcher, metrics) = attach_with("", "", &options);
    let mut count = 0;
    wait_for("the recording to fall behind", || {
        target.write(100, 30_000, "good");
        count = metrics.reach("events_total", count + 100);
        metrics.get(r#"skipped_total{what="unwritten_events"}"#).filter(|&skipped| skipped > 0)
    });
    target.write(1, 3, "bad");
    watcher.expect("violated");
    let (mut reader, mut recording) = (File::open(&pipe).unwrap(), String::new());
    drop(unread);
    watcher.signal(Signal::SIGINT);
    reader.read_to_string(&mut recording).unwrap();
    assert_eq!(watcher.finish().assert_code(1).summary()["lost"], 0);
    let replayed = check(&["-e", ABSENT], &recording);
    assert_eq!(replayed.assert_code(3).of_type("verdict")[0]["missing"], "unwritten");
}

#[test]
fn a_monitor_that_is_far_behind_at_the_end_is_inconclusive() {
    let sandbox = Sandbox::default();
    for (spec, option) in
        [(SLOW, "--for=3s"), (SLOW, "--analysis=internal"), (SLOW, "--analysis=external")]
    {
        let mut target = Repeater::start(&sandbox, "slow");
        let watcher = attach(&["attach", "-p", &target.pid(), "-e", spec, option]);
        target.write(60_000, 1, "x");
        let finished = if option == "--for=3s" { watcher.finish() } else { signal_twice(watcher) };
        let verdicts = finished.assert_code(3).of_type("verdict");
        assert!(verdicts.iter().all(|verdict| verdict["missing"] == "backlog"), "{verdicts:?}");
        assert!(finished.summary()["skipped"]["unjudged_events"].as_u64() > Some(0), "{option}");
    }
}

#[test]
fn a_slow_property_across_processes_holds_up_neither_the_metrics_nor_the_end() {
    let sandbox = Sandbox::default();
    let spec = SLOW.replace("with", "per run with");
    for option in ["--for=3s", "--keep-going"] {
        let mut target = Repeater::start(&sandbox, "slow");
        let (watcher, metrics) = attach_with("", "", &["-p", &target.pid(), "-e", &spec, option]);
        target.write(60_000, 1, "x");
        let finished = if option == "--for=3s" {
            watcher.finish()
        } else {
            metrics.reach("events_total", 1_000);
            signal_twice(watcher)
        };
        assert_eq!(finished.assert_code(3).of_type("verdict")[0]["missing"], "backlog");
    }
}

#[test]
fn one_slow_worker_holds_back_neither_the_others_nor_their_memory() {
    let sandbox = Sandbox::default();
    let [mut slow, mut fast] =
        ["slow", "fast"].map(|name| Repeater::start_as_child(&sandbox, name));
    let calm = CALM.replace("check", r#"with name == "fast" check"#);
    let (pids, recording) = (format!("{},{}", slow.pid(), fast.pid()), sandbox.path("recording"));
    let options = ["-p", &pids, "-e", SLOW, "-e", &calm, "--workers=4", "--record", &recording];
    let (mut watcher, metrics) = attach_with("", "", &options);
    slow.write(60_000, 1, "x");
    wait_for("the merge to fill", || {
        fast.write(20, 30_000, "good");
        metrics.get(r#"skipped_total{what="unmerged_events"}"#).filter(|&skipped| skipped > 0)
    });
    watcher.expect_stderr("one worker is far behind");
    wait_for("the violation", || {
        fast.write(1, 3, "bad");
        metrics.get(VIOLATIONS).filter(|&count| count > 0)
    });
    signal_twice(watcher).assert_code(1);
    let replayed = check(&["-e", ABSENT], &sandbox.read("recording"));
    assert!(replayed.assert_code(3).stdout.contains(r#""missing":"backlog""#));
}

#[test]
fn the_total_memory_limit_ends_the_largest_monitor_and_spares_the_rest() {
    let sandbox = Sandbox::default();
    let [mut large, mut small] = ["large", "small"].map(|name| Repeater::start(&sandbox, name));
    let spec = "(always [send($t = time)] never send(time == $t)) and never send(len == 7)";
    let pids = format!("{},{}", large.pid(), small.pid());
    let options = ["-p", &pids, "-e", spec, "--total-memory-limit=1M"];
    let (mut watcher, metrics) = attach_with("", "", &options);
    small.write(100, 1, "x");
    metrics.reach("monitor_memory_bytes", 1);
    large.write(20_000, 1, "x");
    let verdict = watcher.expect(r#""missing":"total_memory""#);
    assert!(verdict.contains(r#""name":"large""#) && verdict.contains("--total-memory-limit"));
    small.write(1, 7, "x");
    assert!(watcher.expect("violated").contains(r#""name":"small""#));
}

#[test]
fn the_total_memory_limit_holds_for_a_trace_of_many_processes() {
    let line =
        |index| format!("{{\"event\":\"send\",\"pid\":{},\"len\":{index}}}\n", 1 + index % 20);
    let trace: String = (0..20_000).map(line).collect();
    let spec = "always [send($n = len)] never send(len == $n)";
    check(&["-e", spec, "--memory-limit=2M"], &trace).assert_code(0);
    let limited = check(&["-e", spec, "--memory-limit=2M", "--total-memory-limit=2M"], &trace);
    let counts = &limited.assert_code(3).summary()["verdicts"];
    assert!(counts["inconclusive"] != 0 && counts["undecided"] != 0, "{counts}");
}

#[test]
fn keys_that_have_a_verdict_count_against_the_total_memory_limit() {
    let line = |len| format!("{{\"event\":\"send\",\"len\":{len}}}\n");
    let trace: String = (0..9_000).map(line).collect();
    let spec = "property keys per key len check eventually send  property other check never exit";
    check(&["-e", spec], &trace).assert_code(0);
    let limited = check(&["-e", spec, "--total-memory-limit=1M"], &trace);
    let counts = &limited.assert_code(3).summary()["verdicts"];
    assert!(counts["satisfied"].as_u64() < Some(1_000), "{counts}");
    assert_eq!([&counts["inconclusive"], &counts["undecided"]], [1, 1]);
}

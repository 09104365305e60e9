//! What a watch says while it goes on, and whether its remedies suit the command.

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Metrics, Repeater, Sandbox, attach, binary, check, is_stopped, onlooker,
    plain, run, wait_for,
};

const CALM: &str = r#"property calm check never send(data contains "bad")"#;

/// Overflows a small ring, while its reader is stopped.
fn overflow(watcher: &Background, target: &mut Repeater) {
    watcher.signal(Signal::SIGSTOP);
    wait_for("Onlooker to stop", || is_stopped(watcher.pid().into()).then_some(()));
    target.write(5_000, 100, "good");
    watcher.signal(Signal::SIGCONT);
}

#[test]
fn a_loss_and_the_first_doubt_are_told_at_once_and_not_at_each_repeat() {
    let mut target = Repeater::start(&Sandbox::default(), "target");
    let mut watcher =
        attach(&["attach", "-p", &target.pid(), "-e", CALM, "--ring-size=64K", "--metrics=0"]);
    let (metrics, start) = (Metrics::of(&mut watcher), std::time::Instant::now());
    let mut lost = 0;
    for _ in 0..5 {
        overflow(&watcher, &mut target);
        lost = metrics.reach("lost_events_total", lost + 1);
    }
    assert_eq!(metrics.reach(r#"doubts_total{property="calm"}"#, 1), 1);
    watcher.expect_stderr("help: raise --ring-size");
    watcher.expect_stderr("help: raise --ring-size");

    target.write(1, 3, "bad");
    watcher.expect("violated");
    let stderr = watcher.interrupt().assert_code(1).stderr.clone();
    assert_eq!(stderr.matches("`calm` is in doubt (target, pid").count(), 1, "{stderr}");
    let allowed = 1 + start.elapsed().as_secs() / 10;
    assert!((1..=allowed).contains(&(stderr.matches("warning: lost").count() as u64)), "{stderr}");
}

#[test]
fn a_doubt_without_a_loss_is_told_at_once() {
    let mut target = Repeater::start(&Sandbox::default(), "target");
    let mut watcher = attach(&["attach", "-p", &target.pid(), "-e", CALM, "--capture=1K"]);
    target.write(1, 2_000, "long");
    assert!(watcher.expect_stderr("is in doubt").contains("bytes that were not captured"));
    assert!(watcher.expect_stderr("help:").contains("raise --capture"));
    assert_eq!(watcher.interrupt().assert_code(3).summary()["lost"], 0);
}

#[test]
fn a_recording_that_fills_its_disk_is_told_at_once_and_checking_goes_on() {
    let sandbox = Sandbox::default();
    let script = r#"mount -t tmpfs -o size=64K none "$0" && exec "$@""#;
    for (word, code) in [("good", 2), ("bad", 1)] {
        let mut target = Repeater::start(&sandbox, word);
        let mut watcher = Background::start(
            plain("unshare")
                .args(["--mount", "sh", "-c", script, &sandbox.path("")])
                .arg(binary())
                .args(["attach", "-p", &target.pid(), "-e", CALM, "--metrics=0", "--format=json"])
                .args(["--record", &sandbox.path("recording")]),
        );
        let metrics = Metrics::of(&mut watcher);
        assert_eq!(metrics.get(r#"output_failed{output="recording"}"#), Some(0));
        target.write(1_000, 100, "good");
        assert!(watcher.expect_stderr("the recording ends here").contains("No space left"));
        metrics.reach(r#"output_failed{output="recording"}"#, 1);
        target.write(1, 4, word);
        assert!(watcher.interrupt().assert_code(code).summary()["events"].as_u64() > Some(1_000));
    }
}

#[test]
fn a_report_that_cannot_be_written_is_told_at_once_and_its_summary_is_kept() {
    let mut target = Repeater::start(&Sandbox::default(), "target");
    let mut watcher = attach(&["attach", "-p", &target.pid(), "-e", CALM, "-o", "/dev/full"]);
    target.write(1, 3, "bad");
    watcher.expect_stderr("the report ends here");
    assert!(watcher.interrupt().assert_code(1).stderr.contains("calm  violated"));
}

#[test]
fn a_remedy_under_check_asks_for_another_trace() {
    let sandbox = Sandbox::default();
    let remedies = |finished: Finished| {
        let verdicts = finished.assert_code(3).of_type("verdict");
        let all = verdicts.iter().filter_map(|verdict| verdict["remedy"].as_str());
        all.collect::<Vec<_>>().join("\n")
    };
    let flood = [&sandbox.program("flood"), "1", "5000"];
    let shrinks = "always [send($n = len)] never send(len > $n)";
    let live = remedies(Finished::of(&mut run(&["--ring-size=64K", "-e", shrinks], &flood)));
    assert!(live.starts_with("raise --ring-size"), "{live}");

    let record = ["--ring-size=64K", "--record", &sandbox.path("recording")];
    Finished::of(&mut run(&record, &flood)).assert_code(0);
    let recorded = remedies(check(&["-e", shrinks], &sandbox.read("recording")));
    assert!(recorded.starts_with("record again with a larger --ring-size"), "{recorded}");

    let foreign = remedies(check(&["-e", CALM], r#"{"event":"send","len":9,"data":"cut"}"#));
    assert!(foreign.starts_with("check a trace that has whole payloads"), "{foreign}");
}

#[test]
fn a_child_that_is_not_followed_is_a_doubt_for_all_that_spans_processes() {
    let formula = r#"on send check not send(data starts "use") unless send(data starts "did")"#;
    let script = "(echo did > /dev/null); echo use > /dev/null";
    for unit in ["run", "key len", "tree"] {
        let spec = format!("property p per {unit} {formula}");
        let judge = |most| Finished::of(&mut run(&[most, "-e", &spec], &["sh", "-c", script]));
        judge("--max-processes=2").assert_code(0);
        let finished = judge("--max-processes=1");
        let stderr = &finished.assert_code(3).stderr;
        assert!(stderr.contains("--max-processes") && !stderr.contains("--ring-size"), "{stderr}");
    }
}

#[test]
fn a_listing_that_cannot_be_written_is_told_at_once() {
    let mut command = onlooker(&["trace", "-o", "/dev/full", "--", "cat"]);
    let mut tracer = Background::start(&mut command);
    assert!(tracer.expect_stderr("ends here").contains("No space left"));
    tracer.finish().assert_code(2);
}

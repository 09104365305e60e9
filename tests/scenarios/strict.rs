//! What a pass says that it rests on, and what `--strict` makes of too little.

use nix::sys::signal::Signal;
use serde_json::json;
use tests::{Background, Finished, Redis, Repeater, Sandbox, attach, check, onlooker, plain, run};

/// A server's side of one connection, with `count` exchanges.
fn conversation(count: usize) -> String {
    let transfer = |kind, data| {
        let line = json!({"event": kind, "via": "tcp", "conn": 1, "accepted": true, "data": data});
        format!("{line}\n")
    };
    let exchange = transfer("recv", "GET / HTTP/1.1\r\n\r\n")
        + &transfer("send", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
    exchange.repeat(count)
}

fn check_as(format: &str, options: &[&str], trace: &str) -> Finished {
    let mut command = onlooker(&["check", "--format", format, "-"]);
    Finished::with_input(command.args(options), trace.as_bytes())
}

#[test]
fn each_form_of_report_says_how_much_was_judged() {
    let options =
        ["--strict", "-u", "http.no_5xx", "-u", "http.replies_within", "-e", "never fork"];
    let trace = conversation(1_200);
    for format in ["text", "junit", "html"] {
        let finished = check_as(format, &options, &trace);
        assert_eq!(finished.assert_code(0).stderr, "");
        for count in ["1,200 responses", "1,200 requests and 1,200 responses", "2,400 events"] {
            let clause = format!("1 undecided; no violation in {count}");
            assert!(finished.stdout.contains(&clause), "{clause}: {}", finished.stdout);
        }
    }
    let both = json!({"http_request": 1200, "http_response": 1200});
    assert_eq!(
        check(&options, &trace).summary()["properties"],
        json!({
            "http.no_5xx": {"judged": 1200, "messages": {"http_response": 1200}},
            "http.replies_within": {"judged": 2400, "messages": both},
            "inline": {"judged": 2400},
        })
    );
}

#[test]
fn the_count_ends_with_the_monitor_and_covers_every_unit() {
    let judged = |options: &[&str]| {
        let summary = check(options, &conversation(5)).summary();
        (summary["properties"]["p"]["judged"].as_u64(), summary["unexercised"].is_null())
    };
    let failing = "property p on send check never send";
    assert_eq!(judged(&["-e", failing]), (Some(1), true));
    assert_eq!(judged(&["-e", failing, "--keep-going"]), (Some(5), true));
    let part = "on http_response check never http_response(status == 500)";
    for (unit, whole) in [
        ("thread", "sync fork check never region(any(part, violated))"),
        ("process", "on http_response check @part"),
    ] {
        let spec = format!("property part per {unit} {part}\nproperty p {whole}");
        assert_eq!(judged(&["-e", &spec]), (Some(5), true), "{whole}");
    }
    for unit in ["process", "thread", "conn", "tree", "run", "key number"] {
        let spec = format!(
            "property p per {unit} on http_response check never http_response(status == 500)"
        );
        assert_eq!(judged(&["-e", &spec]), (Some(5), true), "{unit}");
    }
}

#[test]
fn a_live_count_is_the_sum_over_the_workers_or_says_that_the_kernel_judged() {
    let sandbox = Sandbox::default();
    let spec = r#"property outline on send check never send(data contains "bad")
        property central per run on send check never send(data contains "bad")
        property kernel check never send(data starts "bad")"#;
    for analysis in ["--analysis=internal", "--analysis=external"] {
        let mut targets = ["a", "b", "c"].map(|name| Repeater::start(&sandbox, name));
        let pids = targets.each_ref().map(Repeater::pid).join(",");
        let watcher =
            attach(&["attach", "-p", &pids, "-e", spec, "--workers=4", "--strict", analysis]);
        for target in &mut targets {
            // It makes one more write, to say that it is done.
            target.write(499, 4, "good");
        }
        let properties = &watcher.interrupt().assert_code(0).summary()["properties"];
        assert_eq!([&properties["outline"], &properties["central"]], [&json!({"judged": 1500}); 2]);
        assert_eq!(properties["kernel"]["inline"], true);
    }
    let sieved =
        "on send(fd > 0) check always [send(fd == 2, $n = len)] never send(fd == 2, len == $n)";
    let options = ["run", "-e", "never fork", "-e", &format!("property sieved {sieved}")];
    let text = Finished::of(onlooker(&options).args(["echo", "x"])).stderr;
    assert!(text.contains("1 satisfied; ran in the kernel\n"), "{text}");
    assert!(text.contains("no violation in 0 events that left the kernel\n"), "{text}");
}

#[test]
fn a_protocol_that_was_not_seen_is_a_warning_and_fails_only_a_strict_check() {
    let (options, trace) = (["-u", "http.no_5xx", "-u", "http.no_upstream_5xx"], conversation(3));
    let lax = check(&options, &trace);
    assert_eq!(lax.assert_code(0).summary()["unexercised"], json!(["http.no_upstream_5xx"]));
    assert!(lax.stderr.starts_with("warning: `http.no_upstream_5xx` saw no `http_response`"));
    assert!(check_as("junit", &options, &trace).stdout.contains(r#"errors="0""#));

    let strict = [&options[..], &["--strict"]].concat();
    let junit = check_as("junit", &strict, &trace);
    assert!(junit.assert_code(3).stdout.contains(r#"<error type="unexercised""#));
    let page = check_as("html", &strict, &trace).stdout;
    assert!(page.contains("Onlooker: Inconclusive") && page.contains("saw no `http_response`"));
    Finished::of(&mut run(&["-u", "http.no_5xx"], &["true"])).assert_code(0);
    Finished::of(&mut run(&["-u", "http.no_5xx", "--strict"], &["false"])).assert_code(3);
}

#[test]
fn a_strict_attach_needs_traffic() {
    let redis = Redis::default();
    let mut server = Background::start(plain(&redis.command[0]).args(&redis.command[1..]));
    server.expect("Ready to accept");
    let (pid, port) = (server.pid().to_string(), redis.address.port().to_string());
    let watch = || attach(&["attach", "-p", &pid, "--strict", "-u", "redis.no_commands"]);
    assert!(watch().interrupt().assert_code(3).stderr.contains("saw no `redis_command`"));
    let watcher = watch();
    Finished::of(plain("redis-cli").args(["-p", &port, "-r", "7", "ping"])).assert_code(0);
    let summary = watcher.interrupt().assert_code(0).summary();
    assert_eq!(summary["properties"]["redis.no_commands"]["messages"]["redis_command"], 7);
}

#[test]
fn a_recording_that_was_cut_off_fails_only_a_strict_check() {
    let sandbox = Sandbox::default();
    let options = ["--record", &sandbox.path("recording")];
    Finished::of(&mut run(&options, &["echo", "x"])).assert_code(0);
    let (whole, strict) = (sandbox.read("recording"), ["-e", "never fork", "--strict"]);
    check(&strict, &whole).assert_code(0);
    let last_line = whole.trim_end().rfind('\n').unwrap() + 1;
    for cut in [&whole[..last_line], &whole[..last_line - 5]] {
        check(&strict[..2], cut).assert_code(0);
        check(&["-e", "never init", "--strict"], cut).assert_code(1);
        let junit = check_as("junit", &strict, cut);
        assert!(junit.assert_code(3).stdout.contains(r#"message="the trace was cut off""#));
    }
}

#[test]
fn an_interrupted_run_fails_only_a_strict_check() {
    let script = "trap 'exit 0' TERM; echo ready; read line";
    for (option, code) in [("--keep-going", 0), ("--strict", 3)] {
        let mut running =
            Background::start(&mut run(&["-e", "never fork", option], &["sh", "-c", script]));
        running.expect_stderr("ready");
        running.signal(Signal::SIGTERM);
        running.expect(r#""interrupted":true"#);
        running.finish().assert_code(code);
    }
}

#[test]
fn a_command_that_fails_gives_4_when_nothing_else_is_wrong() {
    let blind = r#"never send(data contains "x")"#;
    for (spec, script, lax, strict) in [
        ("never fork", "exit 0", 0, 0),
        ("never fork", "exit 1", 0, 4),
        ("never fork", "kill -KILL $$", 0, 4),
        ("never send", "echo; exit 1", 1, 1),
        (blind, "printf %2000s; exit 1", 3, 3),
    ] {
        for (options, code) in [(&[][..], lax), (&["--strict"], strict)] {
            let options = [options, &["--capture=1K", "-e", spec]].concat();
            Finished::of(&mut run(&options, &["sh", "-c", script])).assert_code(code);
        }
    }
    for (format, part) in [
        ("junit", r#"<failure type="failure" message="the command exited with 1""#),
        ("html", "Onlooker: The command failed"),
    ] {
        let options = ["run", "--strict", "-e", "never fork", "--format", format, "-o-", "false"];
        assert!(Finished::of(&mut onlooker(&options)).assert_code(4).stdout.contains(part));
    }
}

#[test]
fn a_whole_module_needs_traffic_on_one_side_only() {
    check(&["--strict", "-u", "http"], &conversation(1)).assert_code(0);
    check(&["--strict", "-u", "http", "-u", "redis"], &conversation(1)).assert_code(3);
    let named = ["--strict", "-u", "http.no_5xx", "-u", "http.no_upstream_5xx"];
    check(&named, &conversation(1)).assert_code(3);
}

#[test]
fn a_recording_whose_reader_has_gone_is_cut_off() {
    let sandbox = Sandbox::default();
    let fifo = sandbox.path("fifo");
    Finished::of(plain("mkfifo").arg(&fifo)).assert_code(0);
    for (option, code) in [("--strict", 3), ("--explain=brief", 0)] {
        let options = [option, "-u", "process.no_crash", "--record", &fifo];
        let running = Background::start(&mut run(&options, &["cat"]));
        drop(std::fs::File::open(&fifo).unwrap());
        assert_eq!(running.finish().assert_code(code).summary()["cut"], true);
    }
}

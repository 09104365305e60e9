//! `attach`, and `trace` of running processes.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use nix::sys::signal::Signal;
use serde_json::json;
use tests::{
    Background, Finished, Sandbox, attach, binary, check, echo_server, in_guest, onlooker, plain,
    wait_for,
};

const NO_BAD: &str = r#"never send(data == "bad\n")"#;

fn interrupt(watcher: Background) -> Finished {
    watcher.signal(Signal::SIGINT);
    watcher.finish()
}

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
    let traced = interrupt(watcher);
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
    let [plain, from_attach] = watchers.map(interrupt).map(|finished| {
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
fn it_ends_with_its_target_or_after_a_time() {
    let (sandbox, server) = (Sandbox::default(), echo_server("sh"));
    let pid = server.pid().to_string();
    assert_eq!(
        attach(&["attach", "-p", &pid, "--for", "50ms", "-e", NO_BAD])
            .finish()
            .assert_code(0)
            .verdicts(),
        ["undecided"]
    );
    let watcher = attach(&[
        "attach",
        "-p",
        &pid,
        "-e",
        NO_BAD,
        "-e",
        "eventually exit",
        "--record",
        &sandbox.path("recording"),
    ]);
    server.finish();
    assert_eq!(watcher.finish().assert_code(3).verdicts(), ["inconclusive", "satisfied"]);
    assert_eq!(
        check(&["-e", NO_BAD, "-e", "eventually exit"], &sandbox.read("recording")).verdicts(),
        ["inconclusive", "satisfied"]
    );
}

#[test]
fn existing_threads_and_descendants_are_taken_in() {
    let script = "import os, threading
def serve(word):
    os.write(1, b'ready\\n'); os.read(0, 1); os.write(1, word)
if os.fork() == 0:
    serve(b'child\\n'); os._exit(0)
thread = threading.Thread(target=serve, args=[b'thread\\n']); thread.start(); thread.join(); os.wait()";
    let mut server = Background::start(plain("python3").args(["-c", script]));
    server.expect("ready");
    server.expect("ready");
    let spec = r#"property p per tree check never (send(data == "child\n") and once send(data == "thread\n")) and never (send(data == "thread\n") and once send(data == "child\n"))"#;
    let watcher = attach(&["attach", "-p", &server.pid().to_string(), "-e", spec]);
    server.finish();
    assert_eq!(watcher.finish().assert_code(1).verdicts(), ["violated"]);
}

#[test]
fn forks_that_race_with_the_attach_are_neither_missed_nor_doubled() {
    let sandbox = Sandbox::default();
    let spawner = sandbox.program("spawner");
    for round in 0..5 {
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
        &sandbox.install("/bin/sh", &name),
    ]));
    ours.expect("ready");
    let _other = echo_server(&sandbox.install("/bin/sh", &name.replace("worker", "admin")));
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
fn a_missing_target_is_refused() {
    let refused = |target: &[&str]| {
        Finished::of(&mut onlooker(&[&["attach", "-e", NO_BAD], target].concat()))
    };
    refused(&["-p", "4194305"]).assert_refusal(&["no process 4194305"]);
    refused(&["--cgroup", "/tmp"]).assert_refusal(&["not a cgroup"]);
    refused(&[]).assert_refusal(&["--pid"]);
    Finished::of(plain("sh").args(["-c", r#"exec "$0" trace -p $$"#]).arg(binary()))
        .assert_refusal(&["never traces itself"]);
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

#[test]
fn redis_with_a_connection_already_open() {
    let (sandbox, port) = (
        Sandbox::default(),
        TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let redis = Background::start(plain("redis-server").args([
        "--bind",
        "127.0.0.1",
        "--port",
        &port.to_string(),
        "--save",
        "",
        "--dir",
        &sandbox.path(""),
    ]));
    let connection = wait_for("Redis to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
    let mut replies = BufReader::new(&connection).lines();
    let request = |line: &str| (&connection).write_all(format!("{line}\r\n").as_bytes()).unwrap();
    request("PING");
    replies.next();
    let watch = |deadline: &str| {
        let in_time = format!(
            r#"property in_time check always [recv(via == "tcp", $c = conn)] eventually within {deadline} send(conn == $c)"#
        );
        attach(&[
            "attach",
            "-p",
            &redis.pid().to_string(),
            "-e",
            r#"property no_error check never send(via == "tcp", data starts "-")"#,
            "-e",
            &in_time,
        ])
    };

    let watcher = watch("1m");
    for _ in 0..200 {
        request("INCR counter");
        assert!(replies.next().unwrap().unwrap().starts_with(':'));
    }
    assert_eq!(interrupt(watcher).assert_code(0).verdicts(), ["undecided"; 2]);

    let mut watcher = watch("200ms");
    request("NONSENSE");
    assert!(watcher.expect(r#""property":"no_error""#).contains("-ERR unknown command"));
    request("BLPOP empty 0");
    assert!(watcher.expect(r#""property":"in_time""#).contains(r#""verdict":"violated""#));
    interrupt(watcher).assert_code(1);
}

#[test]
fn all_in_a_guest_leaves_out_onlooker_and_its_reader() {
    let console = in_guest(
        r#"(while :; do echo tick >/dev/null; sleep 1; done) &
        onlooker trace --all --for 3s --format json | cat | cat >/tmp/trace
        echo "lines $(wc -l </tmp/trace) ticks $(grep -c '"data":"tick' /tmp/trace) own $(grep -c '"name":"onlooker"' /tmp/trace)"
        echo "muted $(grep -c '"cause":"echo"' /tmp/trace)"
        onlooker attach --all --fail-fast -e 'never send(data == "tick\n")' >/dev/null; echo "status $?""#,
    );
    let number = |name: &str| {
        console
            .split_whitespace()
            .skip_while(|word| !word.ends_with(name))
            .nth(1)
            .and_then(|word| word.parse::<u32>().ok())
            .expect(&console)
    };
    assert!(number("lines") < 500 && number("ticks") > 0, "{console}");
    assert_eq!((number("own"), number("muted"), number("status")), (0, 2, 1), "{console}");
}

#[test]
fn what_followed_the_real_init_is_unknown() {
    let server = echo_server("sh");
    let verdict = |formula: &str, option: &[&str]| {
        let options = ["attach", "-p", &server.pid().to_string(), "--for", "50ms", "-e", formula];
        attach(&[&options, option].concat()).finish().verdicts()
    };
    let greets = r#"always (init -> eventually within 1ms send(data == "ready\n"))"#;
    assert_eq!(verdict(greets, &[]), ["inconclusive"]);
    assert_eq!(verdict(greets, &["--from-attach"]), ["violated"]);
    assert_eq!(verdict(r#"never init(name == "sh")"#, &[]), ["violated"]);
    assert_eq!(verdict(r#"never init(name == "other")"#, &[]), ["undecided"]);
}

#[test]
fn a_target_that_has_ended_is_named() {
    let (server, zombie) = (echo_server("sh"), echo_server("sh"));
    zombie.signal(Signal::SIGKILL);
    let status = || fs::read_to_string(format!("/proc/{}/status", zombie.pid())).unwrap();
    wait_for("it to end", || status().contains("zombie").then_some(()));
    let [live, dead] = [server.pid(), zombie.pid()].map(|pid| pid.to_string());
    let mut watcher =
        Background::start(&mut onlooker(&["attach", "-e", NO_BAD, "-p", &live, &dead]));
    watcher.expect_stderr(&format!("{dead} is not traced"));
}

#[test]
fn closing_the_terminal_ends_an_attach() {
    let (server, sandbox) = (echo_server("sh"), Sandbox::default());
    let script = r#"
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execv(sys.argv[1], sys.argv[1:])
said = b""
while b"attached to" not in said:
    said += os.read(terminal, 100)
os.close(terminal)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))"#;
    let (pid, report) = (server.pid().to_string(), sandbox.path("report"));
    let options = ["attach", "-p", &pid, "-e", NO_BAD, "-o", &report];
    let mut command = plain("python3");
    Background::start(command.args(["-c", script]).arg(binary()).args(options))
        .finish()
        .assert_code(0);
    assert!(sandbox.read("report").contains("undecided"));
}

//! `attach`, and `trace` of running processes.

use std::fs;
use std::io::{BufRead, BufReader, Write};

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Redis, Sandbox, attach, binary, check, echo_server, onlooker, plain,
    wait_for,
};

const NO_BAD: &str = r#"never send(data == "bad\n")"#;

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
fn redis_with_a_connection_already_open() {
    let server = Redis::default();
    let redis = Background::start(plain(&server.command[0]).args(&server.command[1..]));
    let connection = server.connect();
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
    assert_eq!(watcher.interrupt().assert_code(0).verdicts(), ["undecided"; 2]);

    let mut watcher = watch("200ms");
    request("NONSENSE");
    assert!(watcher.expect(r#""property":"no_error""#).contains("-ERR unknown command"));
    request("BLPOP empty 0");
    assert!(watcher.expect(r#""property":"in_time""#).contains(r#""verdict":"violated""#));
    watcher.interrupt().assert_code(1);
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

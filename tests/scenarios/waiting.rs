//! Servers that leave their clients waiting in the kernel.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Gunicorn, Nginx, Redis, Watch, attach, is_stopped, plain, wait_for,
};

/// Makes ten requests for `path` at once, and waits for their responses.
fn request_at_once<S: Read + Write>(connect: impl Fn() -> S, path: &str) {
    let mut connections: Vec<_> = (0..10).map(|_| connect()).collect();
    for own in &mut connections {
        write!(own, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    }
    for own in &mut connections {
        own.read_to_end(&mut Vec::new()).unwrap();
    }
}

fn violated(finished: &Finished) -> Vec<String> {
    let verdicts =
        finished.of_type("verdict").into_iter().filter(|own| own["verdict"] == "violated");
    let mut names: Vec<_> =
        verdicts.map(|own| own["property"].as_str().unwrap().to_owned()).collect();
    names.sort();
    names.dedup();
    names
}

#[test]
fn a_queue_before_a_busy_worker_counts_although_each_request_is_quick() {
    let gunicorn = Gunicorn::default();
    let options = ["--use=net.serves_within(900ms)", "--use=http.replies_within(900ms)"];
    let (tcp, unix) = (
        || TcpStream::connect(gunicorn.address).unwrap(),
        || UnixStream::connect(gunicorn.socket()).unwrap(),
    );
    for watch in Watch::BOTH {
        let quick = || (request_at_once(tcp, "/"), request_at_once(unix, "/")).0;
        watch.service(&gunicorn, &options, quick).assert_code(0);
        let queued = watch.service(&gunicorn, &options, || request_at_once(tcp, "/sleep"));
        assert_eq!(violated(&queued), ["http.replies_within", "net.serves_within"], "{watch:?}");
        let queued = watch.service(&gunicorn, &options, || request_at_once(unix, "/sleep"));
        assert_eq!(violated(&queued), ["net.serves_within"], "{watch:?}");
    }
}

#[test]
fn a_frozen_server_is_found_by_a_new_connection_and_by_bytes_on_an_old_one() {
    for is_new in [true, false] {
        let redis = Redis::default();
        let server = Background::start(plain(&redis.command[0]).args(&redis.command[1..]));
        let mut old = redis.connect();
        old.write_all(b"PING\r\n").unwrap();
        old.read_exact(&mut [0; 7]).unwrap();
        server.signal(Signal::SIGSTOP);
        wait_for("the stop", || is_stopped(server.pid().into()).then_some(()));
        let watcher = attach(&[
            "attach",
            "--fail-fast",
            "--use=net.serves_within(200ms)",
            "-p",
            &server.pid().to_string(),
        ]);
        let _new = if is_new {
            Some(redis.connect())
        } else {
            old.write_all(b"PING\r\n").map(|()| None).unwrap()
        };
        let event = &watcher.finish().assert_code(1).of_type("verdict")[0]["event"];
        assert_eq!(
            (&event["event"], &event["unread"]),
            (&"backlog".into(), &if is_new { 1 } else { 6 }.into())
        );
        assert!(event["waited"].as_u64().unwrap() > 200_000_000);
    }
}

#[test]
fn nginx_under_load_keeps_nobody_waiting_and_leaves_no_socket_open() {
    let nginx = Nginx::default();
    for watch in Watch::BOTH {
        let finished = watch.service(
            &nginx,
            &["--use=net.serves_within(5s)", "--use=fd.closes_after_peer(5s)"],
            || {
                for _ in 0..20 {
                    Finished::of(plain("h2load").args([
                        "--h1",
                        "-n500",
                        "-c50",
                        &format!("http://{}/pid", nginx.plain),
                    ]))
                    .assert_code(0);
                }
            },
        );
        finished.assert_code(0);
    }
}

#[test]
fn a_socket_in_close_wait_is_found_although_it_is_never_read_again() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let script = format!(
        "import socket, sys; s = socket.create_connection(('127.0.0.1', {})); sys.stdin.read()",
        listener.local_addr().unwrap().port()
    );
    let client = Background::start(plain("python3").args(["-c", &script]));
    drop(listener.accept().unwrap());
    let watcher = attach(&[
        "attach",
        "--fail-fast",
        "--use=fd.closes_after_peer(100ms)",
        "-p",
        &client.pid().to_string(),
    ]);
    assert_eq!(
        watcher.finish().assert_code(1).of_type("verdict")[0]["evidence"][0]["event"],
        "hangup"
    );
}

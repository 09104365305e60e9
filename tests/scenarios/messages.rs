//! HTTP and Redis between real programs: tunnels, odd requests, slow clients and old connections.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use tests::{
    Background, Finished, Nginx, Redis, Sandbox, attach, check, onlooker, plain, root, run,
};

fn start(command: &[String]) -> Background {
    Background::start(plain(&command[0]).args(&command[1..]))
}

fn watch(pid: u32, properties: &[&str]) -> Background {
    attach(&[&["attach", "-p", &pid.to_string()], properties].concat())
}

#[test]
fn what_goes_through_a_tunnel_is_read() {
    let nginx = Nginx::default();
    let _server = start(&nginx.command);
    nginx.ready();
    let mut proxy = Background::start(plain("python3").arg(root().join("tests/scripts/tunnel.py")));
    let address = proxy.expect("127.0.0.1:");
    for kind in ["http", "socks5"] {
        for (url, option, code) in [
            (format!("http://{}/pid", nginx.plain), "--explain=brief", 0),
            (format!("http://{}/busy", nginx.plain), "--explain=brief", 1),
            (format!("https://{}/pid", nginx.secure), "--tls", 0),
            (format!("https://{}/busy", nginx.secure), "--tls", 1),
            (format!("https://{}/busy", nginx.secure), "--explain=brief", 3),
        ] {
            let proxy = format!("{kind}://{}", address.trim());
            let curl = ["curl", "-qsSko", "/dev/null", "--noproxy", "", "-px", &proxy, &url];
            let finished = Finished::of(&mut run(&["--use=http.no_upstream_5xx", option], &curl));
            assert_eq!(finished.code, Some(code), "{proxy} {url} {}", finished.stdout);
        }
    }
    nginx.quit();
}

#[test]
fn each_request_line_that_nginx_accepts_is_a_request() {
    let nginx = Nginx::default();
    let _server = start(&nginx.command);
    let watcher = attach(&["trace", "-m", "http_request", "-p", &nginx.ready().to_string()]);
    let lines: [&[u8]; 7] = [
        b"GET /pid/caf\xe9 HTTP/1.1",
        b"GET /pid HTTP/1.2",
        b"\r\r\n\rGET   /pid\"<{|}>   HTTP/1.001  ",
        b"_ODD-METHOD-THAT-GOES-ON-FOR-QUITE-A-WHILE /pid HTTP/1.0",
        b"GET a+b://x:1/pid HTTP/1.1",
        b"GET /pid",
        b"GET /pid ",
    ];
    for line in lines {
        let (mut connection, mut response) =
            (TcpStream::connect(nginx.plain).unwrap(), String::new());
        connection.write_all(&[line, b"\nHost: x\nConnection: close\n\n"].concat()).unwrap();
        connection.read_to_string(&mut response).unwrap();
        let body = response.rsplit('\n').next().unwrap();
        assert!(body.parse::<u32>().is_ok(), "nginx refused {}", line.escape_ascii());
    }
    assert_eq!(watcher.interrupt().events("http_request").len(), lines.len());
    nginx.quit();
}

#[test]
fn bodies_take_room_in_the_ring_only_if_a_property_reads_them() {
    let script = root().join("tests/scripts/bodies.py");
    let judge = |options: &[&str], last, status| {
        let options = [&["--ring-size=1M"], options].concat();
        Finished::of(&mut run(&options, &["python3", script.to_str().unwrap(), last, status]))
    };
    let after = ["after HEAD", "after HEAD alone", "after an upload", "after chunks"];
    let streams = ["after a stream", "after a last chunk", "after HEAD of a stream"];
    for last in
        ["single", "pipelined", "straddling", "quoted"].into_iter().chain(after).chain(streams)
    {
        let both = ["--use=http.no_5xx", "--use=http.no_upstream_5xx"];
        assert_eq!(judge(&both, last, "200").assert_code(0).summary()["lost"], 0, "{last}");
        assert_eq!(judge(&both, last, "503").summary()["verdicts"]["violated"], 2, "{last}");
    }
    let copying = judge(&["--use=http.no_5xx", "--capture=128K"], "single", "200");
    assert!(copying.summary()["lost"].as_u64() > Some(0));
    let reading = ["--use=http.no_5xx", "-e", r#"never send(data contains "needle")"#];
    let finished = judge(&reading, "single", "200");
    assert!(finished.assert_code(1).summary()["lost"].as_u64() > Some(0));
}

/// A watched server that reads one request and `then` acts, and the client that has sent it.
fn server(is_threaded: bool, then: &str) -> (Background, TcpStream) {
    server_with(&[], is_threaded, then)
}

fn server_with(options: &[&str], is_threaded: bool, then: &str) -> (Background, TcpStream) {
    let address = tests::free_address();
    let script = format!(
        "import os, socket, threading
def serve():
    listener = socket.create_server(('127.0.0.1', {}))
    client = listener.accept()[0]
    client.recv(99)
    {then}
    client.close()
{}",
        address.port(),
        if is_threaded { "threading.Thread(target=serve).start()" } else { "serve()" }
    );
    let options = [&["--use=http.replies_within(1s)"], options].concat();
    let running = Background::start(&mut run(&options, &["python3", "-c", &script]));
    let mut client = tests::wait_for("the server", || TcpStream::connect(address).ok());
    client.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    (running, client)
}

#[test]
fn a_client_that_reads_slowly_does_not_make_the_server_late() {
    for is_threaded in [false, true] {
        let respond = r"client.sendall(b'HTTP/1.0 200 OK\r\n\r\n' + bytes(30_000_000))";
        let (running, mut client) = server(is_threaded, respond);
        client.peek(&mut [0]).unwrap();
        // The delay is what is tested: the server's write has to block past the limit.
        std::thread::sleep(std::time::Duration::from_millis(1500));
        assert!(std::io::copy(&mut client, &mut std::io::sink()).unwrap() > 30_000_000);
        assert_eq!(running.finish().assert_code(0).verdicts(), ["satisfied"]);
    }
}

#[test]
fn a_write_that_blocks_and_is_no_answer_excuses_nothing() {
    let sandbox = Sandbox::default();
    let recording = sandbox.path("recording");
    for stall in [
        "os.write(os.pipe()[1], bytes(9_000_000))",
        "ends = socket.socketpair(); ends[0].sendall(bytes(9_000_000))",
    ] {
        let (mut running, _client) = server_with(&["--record", &recording], false, stall);
        running.expect(r#""verdict":"violated""#);
        running.interrupt().assert_code(1);
    }
    let watch = ["--record", &recording, "--fail-fast"];
    let (running, _client) = server_with(&watch, false, "os.write(os.pipe()[1], bytes(9_000_000))");
    running.finish().assert_code(1);
    Finished::of(&mut onlooker(&["check", "--use=http.replies_within(1s)", &recording]))
        .assert_code(1);
}

#[test]
fn a_download_that_stalls_does_not_hide_another_clients_wait() {
    let stall = r"client.sendall(b'HTTP/1.1 200 OK\r\nContent-Length: 30000000\r\n\r\n')
    threading.Thread(target=client.sendall, args=[bytes(30_000_000)]).start()
    other = listener.accept()[0]; other.recv(99); other.recv(1)";
    let (mut running, client) = server(false, stall);
    client.peek(&mut [0]).unwrap();
    let mut other = TcpStream::connect(client.peer_addr().unwrap()).unwrap();
    other.write_all(b"GET /other HTTP/1.1\r\n\r\n").unwrap();
    assert!(running.expect(r#""verdict":"violated""#).contains("/other"));
}

#[test]
fn answers_that_wait_for_a_client_to_read_the_earlier_ones_are_not_late() {
    let redis = Redis::default();
    let server = start(&redis.command);
    let mut connection = redis.connect();
    let mut replies = BufReader::new(connection.try_clone().unwrap()).split(b'\n');
    connection.write_all(b"SETRANGE k 39999 x\r\n").unwrap();
    replies.next().unwrap().unwrap();
    let watcher = watch(server.pid(), &["--use=redis.replies_within(1s)", "--capture=1M"]);
    connection.write_all("*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(250).as_bytes()).unwrap();
    // The delay is what is tested: the server has to wait for room past the limit.
    std::thread::sleep(std::time::Duration::from_millis(1500));
    replies.nth(2 * 250 - 1).unwrap().unwrap();
    let finished = watcher.interrupt();
    assert_eq!(finished.assert_code(3).of_type("verdict")[0]["missing"], "slow_client");
}

#[test]
fn a_request_may_be_dropped_only_once_its_client_has_left() {
    let hang_up = "import select; select.select([client], [], [])";
    for then in ["client.recv(1)", hang_up, "client.recv(1); client.shutdown(socket.SHUT_WR)"] {
        let (running, client) = server(false, then);
        drop(client);
        assert_eq!(running.finish().assert_code(0).verdicts(), ["satisfied"], "{then}");
    }
    // This client leaves only because the server has.
    for how in ["SHUT_WR", "SHUT_RDWR"] {
        let (running, mut client) =
            server(false, &format!("client.shutdown(socket.{how}); client.recv(1)"));
        assert_eq!(client.read(&mut [0]).unwrap(), 0);
        drop(client);
        assert_eq!(running.finish().assert_code(1).verdicts(), ["violated"], "{how}");
    }
    let (running, _client) = server(false, "pass");
    assert_eq!(running.finish().assert_code(1).verdicts(), ["violated"]);
}

#[test]
fn connections_that_are_older_than_the_attach_get_definite_verdicts() {
    let (nginx, redis) = (Nginx::default(), Redis::default());
    let (_nginx, server) = (start(&nginx.command), start(&redis.command));
    let get = |path| format!("HEAD {path} HTTP/1.1\r\nHost: x\r\n\r\n");
    let command = |name: &str| format!("*1\r\n$4\r\n{name}\r\n");
    for (pid, mut connection, uses, [healthy, faulty], last) in [
        (
            nginx.ready(),
            TcpStream::connect(nginx.plain).unwrap(),
            ["--use=http.no_5xx", "--use=http.replies_within(1m)"],
            ["/pid", "/busy"].map(get),
            "\r",
        ),
        (
            server.pid(),
            redis.connect(),
            ["--use=redis.no_errors", "--use=redis.replies_within(1m)"],
            ["PING", "NOPE"].map(command),
            "",
        ),
    ] {
        let mut lines = BufReader::new(connection.try_clone().unwrap()).split(b'\n');
        let mut ask = |request: &str| {
            connection.write_all(request.as_bytes()).unwrap();
            lines
                .find(|line| last.is_empty() || line.as_ref().unwrap() == last.as_bytes())
                .unwrap()
                .unwrap();
        };
        ask(&healthy);
        for (request, code) in [(&healthy, 0), (&faulty, 1)] {
            let watcher = watch(pid, &uses);
            ask(request);
            // The server has returned from its first write once it has answered again.
            ask(&healthy);
            watcher.interrupt().assert_code(code);
        }
    }
    nginx.quit();
}

#[test]
fn a_gap_in_one_connection_leaves_the_monitors_of_the_others_definite() {
    let trace = r#"{"event":"send","conn":1,"data":"a"}
        {"event":"send","conn":2,"data":"a"}
        {"type":"gap","pid":1,"conn":2,"kinds":["send"],"lasting":true}
        {"type":"gap","pid":1,"conn":4,"kinds":["send"],"lasting":true}
        {"event":"send","conn":3,"data":"a"}
        {"event":"exit"}
"#;
    for (unit, field, unseen) in [("conn", "conn", "4"), ("key conn", "key", "null")] {
        let spec = format!(r#"property p per {unit} on send check never send(data == "b")"#);
        let describe = |record: &tests::Record| {
            format!("{} {}", record[field], record["verdict"]).replace('"', "")
        };
        let mut verdicts: Vec<_> =
            check(&["-e", &spec], trace).of_type("verdict").iter().map(describe).collect();
        verdicts.sort();
        assert_eq!(
            verdicts,
            ["1 satisfied", "2 inconclusive", "3 satisfied", &format!("{unseen} inconclusive")]
        );
    }
}

#[test]
fn a_child_that_writes_a_body_has_it_copied() {
    for (header, piece) in [
        ("Content-Length: 8192", "bytes(4096)"),
        ("Transfer-Encoding: chunked", r"b'1000\r\n' + bytes(4096) + b'\r\n'"),
    ] {
        let script = format!(
            r"import os, socket
listener = socket.create_server(('127.0.0.1', 0))
client = socket.create_connection(listener.getsockname())
server = listener.accept()[0]
client.sendall(b'GET / HTTP/1.1\r\n\r\n')
server.recv(99)
server.sendall(b'HTTP/1.1 200 OK\r\n{header}\r\n\r\n')
if os.fork() == 0:
    server.sendall({piece})
    server.sendall({piece})
else:
    os.wait()"
        );
        Finished::of(&mut run(&["--use=http.no_5xx"], &["python3", "-c", &script])).assert_code(0);
    }
}

//! Each built-in property on a real program: once where it holds, and once where it alone fails.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use tests::{Background, Finished, Nginx, Redis, Sandbox, binary, onlooker, plain, root, run};

const OVERDUE: &str = r#""hurried","verdict":"violated""#;
/// These are tested with the servers that they need, as are the modules `dns`, `grpc` and `sql`.
const NEED_A_SERVICE: [&str; 3] =
    ["http.completes_within", "net.contacts_only", "net.serves_within"];

/// The properties of some modules, each of which must be seen both to hold and to fail.
struct Examination {
    options: Vec<String>,
    /// Those that have not failed yet.
    remaining: BTreeSet<String>,
}

impl Examination {
    fn new(modules: &[&str], settings: &[&str]) -> Self {
        let list = |module: &&str| {
            Finished::of(&mut onlooker(&["list", "--format", "json", module])).of_type("property")
        };
        let remaining = modules
            .iter()
            .flat_map(list)
            .map(|entry| entry["name"].as_str().unwrap().to_owned())
            .filter(|name| crate::vetting::CASES.iter().all(|case| !case.is_the_only_test_of(name)))
            .filter(|name| !NEED_A_SERVICE.contains(&name.as_str()))
            .collect();
        let options = modules
            .iter()
            .map(|module| format!("--use={module}"))
            .chain(settings.iter().map(|setting| format!("--set={setting}")));
        Self { options: options.collect(), remaining }
    }

    /// Only a property that is meant to fail has a short deadline.
    fn start(&self, hurried: Option<&str>, command: &[impl AsRef<str>]) -> Background {
        let hurried = hurried.map(|name| format!("--use={name}(100ms) as hurried"));
        let options: Vec<_> = self.options.iter().chain(&hurried).map(String::as_str).collect();
        let command: Vec<_> = command.iter().map(AsRef::as_ref).collect();
        Background::start(&mut run(&options, &command))
    }

    /// Fails unless just these were violated, and all the others satisfied.
    #[track_caller]
    fn judge(&mut self, running: Background, hurried: Option<&str>, violated: &[&str]) {
        let finished = running.finish();
        let verdicts = finished.of_type("verdict");
        let wrong = verdicts.iter().filter(|record| record["verdict"] != "satisfied");
        let wrong: BTreeSet<_> = wrong
            .map(|record| format!("{} {}", record["property"], record["verdict"]).replace('"', ""))
            .collect();
        let expected = violated.iter().copied().chain(hurried.map(|_| "hurried"));
        assert_eq!(
            wrong,
            expected.map(|name| format!("{name} violated")).collect(),
            "{}",
            finished.stderr
        );
        finished.assert_code((!wrong.is_empty()).into());
        self.remaining.retain(|name| !violated.contains(&name.as_str()) && hurried != Some(name));
    }

    #[track_caller]
    fn finish(self) {
        assert_eq!(self.remaining, BTreeSet::new(), "these were never seen to fail");
    }
}

/// Sends `request`, and gives all that comes back.
fn exchange(address: SocketAddr, request: &str) -> String {
    let (mut connection, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
    connection.set_read_timeout(Some(tests::PATIENCE)).unwrap();
    connection.write_all(request.as_bytes()).unwrap();
    connection.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

/// The requests in one write.
fn pipelined(requests: &[&str]) -> String {
    let heads: Vec<_> =
        requests.iter().map(|request| format!("{request} HTTP/1.1\r\nHost: x\r\n")).collect();
    heads.join("\r\n") + "Connection: close\r\n\r\n"
}

#[test]
fn http_on_nginx_with_pipelining_sendfile_and_a_proxy() {
    let mut examination = Examination::new(&["http"], &["limit=1m", "status=404"]);
    for (last, hurried, violated) in [
        ("GET /pid", None, &[][..]),
        ("GET /busy", None, &["http.no_5xx"]),
        ("GET /missing", None, &["http.no_status"]),
        ("GET /shielded", None, &["http.no_upstream_5xx"]),
        ("GET /upstream", None, &["http.no_5xx", "http.no_upstream_5xx"]),
        ("GET /shielded", Some("http.replies_within"), &["http.no_upstream_5xx"]),
        ("GET /shielded", Some("http.upstream_within"), &["http.no_upstream_5xx"]),
    ] {
        let (nginx, error) = (Nginx::default(), "HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n");
        nginx.sandbox.write("errors", error.repeat(10_000));
        let mut running = examination
            .start(hurried, &nginx.command.iter().map(String::as_str).collect::<Vec<_>>());
        nginx.ready();
        let (address, requests) =
            (nginx.plain, pipelined(&["GET /errors", "HEAD /errors", "GET /upstream", last]));
        let client = std::thread::spawn(move || exchange(address, &requests));
        let answer = |response: &str, before: &mut dyn FnMut()| {
            let mut proxy = nginx.upstream.accept().unwrap().0;
            assert!(proxy.read(&mut [0; 1024]).unwrap() > 0);
            before();
            proxy.set_nodelay(true).unwrap();
            response.as_bytes().chunks(5).for_each(|piece| _ = proxy.write_all(piece));
        };
        answer(
            &format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{error}", error.len()),
            &mut || {},
        );
        if violated.contains(&"http.no_upstream_5xx") {
            answer(error, &mut || _ = hurried.map(|_| running.expect(OVERDUE)));
        }
        assert!(client.join().unwrap().matches(error).count() > 10_000);
        nginx.quit();
        examination.judge(running, hurried, violated);
    }
    examination.finish();
}

#[test]
fn https_is_inconclusive_without_its_plaintext() {
    for (option, code, said) in [("--for=1h", 3, "encrypted"), ("--tls", 1, r#""status":503"#)] {
        let nginx = Nginx::default();
        let _server = Background::start(plain(&nginx.command[0]).args(&nginx.command[1..]));
        let watcher = tests::attach(&[
            "attach",
            "--use=http.no_5xx",
            option,
            "-p",
            &nginx.ready().to_string(),
        ]);
        Finished::of(plain("curl").args(["-ksS", &format!("https://{}/busy", nginx.secure)]))
            .assert_code(0);
        assert!(watcher.interrupt().assert_code(code).stdout.contains(said));
    }
}

#[test]
fn a_status_is_found_when_it_is_written_byte_by_byte() {
    let script = "import socket
server = socket.create_server(('127.0.0.1', 0))
client, served = socket.create_connection(server.getsockname()), server.accept()[0]
for byte in b'HTTP/1.1 502 Bad Gateway\\r\\n\\r\\n': served.send(bytes([byte]))";
    let finished = Finished::of(&mut run(&["--use", "http.no_5xx"], &["python3", "-c", script]));
    assert_eq!(finished.assert_code(1).of_type("verdict")[0]["event"]["status"], 502);
}

#[test]
fn redis_with_pipelining_and_values_that_look_like_errors() {
    let mut examination = Examination::new(&["redis"], &["limit=1m"]);
    let value = "\r\n-ERR no\r\n".repeat(2_000);
    let healthy = format!(
        "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n${}\r\n{value}\r\nGET k\r\nBLPOP none 0.2\r\n",
        value.len()
    );
    for (last, hurried, violated) in [
        ("PING", None, &[][..]),
        ("MULTI\r\nINCR k\r\nEXEC", None, &["redis.no_errors"]),
        ("keys *", None, &["redis.no_commands"]),
        ("DEBUG SLEEP 0.2", Some("redis.replies_within"), &["redis.no_commands"]),
    ] {
        let redis = Redis::default();
        let (running, address) = (examination.start(hurried, &redis.command), redis.address);
        redis.connect();
        assert!(exchange(address, &format!("{healthy}QUIT\r\n")).contains(&value));
        exchange(address, &format!("{last}\r\nQUIT\r\n"));
        exchange(address, "SHUTDOWN NOSAVE\r\n");
        examination.judge(running, hurried, violated);
    }
    examination.finish();
}

#[test]
fn processes() {
    let mut examination =
        Examination::new(&["process"], &["limit=1m", "programs=true,/usr/bin/env,sh"]);
    for (script, violated) in [
        ("(exit 0); echo", &[][..]),
        ("kill -SEGV $$", &["process.no_crash", "process.no_failure"]),
        ("kill -KILL $$", &["process.not_killed", "process.no_failure"]),
        ("(exit 1) | :", &["process.no_failure"]),
        ("env true", &["process.no_exec"]),
        ("env id", &["process.no_exec", "process.execs_only"]),
        ("env sh -c :", &["process.no_exec", "process.no_shell"]),
    ] {
        let running = examination.start(None, &["sh", "-c", &format!("ulimit -c 0; {script}")]);
        examination.judge(running, None, violated);
    }
    let sandbox = Sandbox::default();
    sandbox.write("secret", "");
    let (script, hurried) =
        (root().join("tests/scripts/faults.py"), Some("process.reaps_children"));
    let mut running = examination
        .start(hurried, &["python3", script.to_str().unwrap(), &sandbox.path(""), "zombie"]);
    running.expect(OVERDUE);
    examination.judge(running, hurried, &[]);
    examination.finish();
}

#[test]
fn descriptors_connections_and_secrets() {
    let sandbox = Sandbox::default();
    let path = format!("path={}", sandbox.write("secret", "the contents"));
    let mut examination = Examination::new(
        &["fd", "net", "secret"],
        &["limit=1m", "count=30", "peers=127.0.0.1", "secret=hunter2", &path],
    );
    let (script, directory) = (root().join("tests/scripts/faults.py"), sandbox.path(""));
    let isolated =
        ["unshare", "--net", "sh", "-c", r#"busybox ip link set lo up && exec "$@""#, "sh"];
    for (fault, hurried, violated) in [
        ("none", None, &[][..]),
        ("leak", None, &["fd.at_most"]),
        ("exhaust", None, &["fd.never_exhausted"]),
        ("unclosed", Some("fd.closes_files"), &[]),
        ("close_wait", Some("fd.closes_after_peer"), &[]),
        ("refused", None, &["net.never_refused"]),
        ("stranger", None, &["net.connects_only"]),
        ("abroad", None, &["net.connects_only", "net.loopback_only"]),
        ("logs", None, &["secret.never_sent"]),
        ("split", None, &["secret.never_sent", "secret.off_network"]),
    ] {
        let command =
            [&isolated[..], &["python3", script.to_str().unwrap(), &directory, fault]].concat();
        let mut running = examination.start(hurried, &command);
        if hurried.is_some() {
            running.expect(OVERDUE);
        }
        examination.judge(running, hurried, violated);
    }
    // What sendfile sends is not seen, so only the property that goes by order can tell.
    let running =
        examination.start(None, &["python3", script.to_str().unwrap(), &directory, "upload"]);
    let mut verdicts = running.finish().of_type("verdict");
    verdicts.retain(|record| record["verdict"] != "satisfied");
    let verdicts: BTreeSet<_> = verdicts
        .iter()
        .map(|record| format!("{} {}", record["property"], record["verdict"]).replace('"', ""))
        .collect();
    let expected = [
        "secret.never_sent inconclusive",
        "secret.no_send_after_read violated",
        "secret.off_network inconclusive",
    ];
    assert_eq!(verdicts, expected.map(str::to_owned).into());
    examination.remaining.remove("secret.no_send_after_read");
    examination.finish();
}

#[test]
fn a_read_in_one_process_and_a_send_in_another() {
    let (sandbox, listener) = (Sandbox::default(), TcpListener::bind("127.0.0.1:0").unwrap());
    let secret = sandbox.write("secret", "x");
    let script = format!(
        "base64 {secret} | bash -c 'cat > /dev/tcp/127.0.0.1/{}'",
        listener.local_addr().unwrap().port()
    );
    Finished::of(&mut run(
        &["--use", &format!("secret.no_send_after_read({secret:?})")],
        &["sh", "-c", &script],
    ))
    .assert_code(1);
}

#[test]
fn files() {
    let sandbox = Sandbox::default();
    let private = sandbox.path("private");
    std::fs::create_dir(&private).unwrap();
    sandbox.write("private/key", "");
    let mut examination = Examination::new(&["file"], &[&format!("path={private}")]);
    for (script, violated) in [
        ("echo > $0-not", &[][..]),
        ("ln -s $0/key $0.link; cat $0.link", &["file.never_opens"]),
        ("echo > $0/new", &["file.never_opens", "file.never_writes"]),
        ("flock $0/lock true", &["file.never_opens", "file.never_writes"]),
        ("flock $0/lock true", &["file.never_opens"]),
        (
            "perl -MFcntl -e 'sysopen F, shift, O_TRUNC' $0/key",
            &["file.never_opens", "file.never_writes"],
        ),
        ("echo > /dev/full", &["file.has_space"]),
    ] {
        let running = examination.start(None, &["sh", "-c", script, &private]);
        examination.judge(running, None, violated);
    }
    examination.finish();
}

#[test]
fn list_shows_each_property_with_its_text_and_limits() {
    let all = Finished::of(plain(binary()).args(["list", "--format", "json"])).of_type("property");
    let modules: BTreeSet<_> = all
        .iter()
        .map(|entry| entry["name"].as_str().unwrap().split('.').next().unwrap())
        .collect();
    assert_eq!(
        modules,
        ["dns", "fd", "file", "grpc", "http", "net", "process", "redis", "secret", "sql"].into(),
        "each has its test"
    );
    let one = Finished::of(&mut onlooker(&["list", "replies_within"]));
    for part in [
        "http.replies_within($limit = 1s)  the server",
        "    # The time runs",
        "eventually within $limit",
    ] {
        assert!(one.assert_code(0).stdout.contains(part), "{}", one.stdout);
    }
    Finished::of(&mut onlooker(&["list", "htp"])).assert_refusal(&["no `htp`", "http, grpc"]);
}

//! `--tls`, in real servers under load and in real clients.

use std::net::SocketAddr;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tests::{
    Background, Etcd, Finished, Https, Nginx, Postgres, Sandbox, Watch, attach, plain, wait_for,
};

use super::{command, judged, started, violations, watched};

const HTTP: [&str; 4] =
    ["--tls", "--keep-going", "--use=http.no_5xx", "--use=http.replies_within(20s)"];

/// Makes 600 requests on 12 connections.
fn load(address: SocketAddr, version: &str, path: &str) {
    let url = format!("https://{address}{path}");
    let output = Finished::of(plain("h2load").args(["-n600", "-c12", "--npn-list", version, &url]));
    assert!(output.stdout.contains("600 done"), "{}", output.stdout);
}

fn curl(address: SocketAddr, path: &str) -> Finished {
    Finished::of(plain("curl").args(["-qksS", &format!("https://{address}{path}")]))
}

/// Checks a server that speaks these `versions`, when it is healthy, when it is not, and when it is already busy.
fn assert_https_is_read(server: &Https, versions: &[&str]) {
    for watch in Watch::BOTH {
        let clients = || versions.iter().for_each(|version| load(server.address, version, "/"));
        let healthy = watch.service(server, &HTTP, clients);
        let count = judged(healthy.assert_code(0), "http.no_5xx", "http_response");
        assert_eq!(count, 600 * versions.len() as u64, "{watch:?}");
        let faulty = watch.service(server, &HTTP, || {
            clients();
            curl(server.address, "/busy");
        });
        assert_eq!(violations(&faulty, "status"), ["http.no_5xx 503"], "{watch:?}");
    }
    let running = started(server);
    let url = format!("https://{}/", server.address);
    let mut busy = Background::start(plain("h2load").args([
        "--h1",
        "-D100",
        "--warm-up-time=500ms",
        "--rps=20",
        "-c8",
        &url,
    ]));
    busy.expect("Main benchmark duration is started");
    let watcher =
        attach(&[&["attach", "--for=500ms", "-p", &running.pid().to_string()], &HTTP[..]].concat());
    assert!(judged(watcher.finish().assert_code(0), "http.no_5xx", "http_response") > 0);
    curl(server.address, "/").assert_code(0);
}

#[test]
fn caddy_is_read() {
    assert_https_is_read(&Https::caddy(), &["http/1.1", "h2"]);
}

#[test]
fn node_is_read() {
    assert_https_is_read(&Https::node(), &["http/1.1", "h2"]);
}

#[test]
fn a_session_of_node_that_only_writes_after_the_attach_has_its_socket() {
    let node = Https::node();
    let server = started(&node);
    let url = format!("https://{}/stream", node.address);
    let mut client = Background::start(plain("curl").args(["-qksN", "--http1.1", &url]));
    client.expect("more");
    let traced =
        attach(&["trace", "--tls", "--for=300ms", "-p", &server.pid().to_string()]).finish();
    let mut writes = traced.events("send");
    writes.retain(|event| event["via"] == "tls");
    assert!(
        !writes.is_empty() && writes.iter().all(|event| event["local"] == node.address.to_string()),
        "{writes:?}"
    );
}

#[test]
fn a_write_does_not_wait_for_ever_for_its_socket() {
    let node = Https::node();
    let _server = started(&node);
    let script = tests::root().join("tests/scripts/withheld.py");
    let mut client = Background::start(
        plain("/usr/bin/python3").arg(script).arg(node.address.port().to_string()),
    );
    client.expect("ready");
    let spec = r#"never send(data == "secret")"#;
    let watcher =
        attach(&["attach", "--tls", "--fail-fast", "-e", spec, "-p", &client.pid().to_string()]);
    client.say("");
    watcher.finish().assert_code(1);
}

#[test]
fn uvicorn_is_read() {
    assert_https_is_read(&Https::uvicorn(), &["http/1.1"]);
}

#[test]
fn etcd_is_read() {
    let etcd = Etcd::with_tls();
    let options = ["--tls", "--keep-going", "--use=grpc", "--set=limit=20s"];
    let ask = |words: &[&str]| Finished::of(&mut command(&etcd.client(), words));
    for watch in Watch::BOTH {
        let healthy = watch.service(&etcd, &options, || {
            std::thread::scope(|scope| {
                for _ in 0..4 {
                    scope.spawn(|| {
                        (0..5).for_each(|_| _ = ask(&["put", "key", "value"]).assert_code(0))
                    });
                }
            });
        });
        assert_eq!(
            judged(healthy.assert_code(0), "grpc.replies_within", "grpc_request"),
            20,
            "{watch:?}"
        );
        let faulty = watch.service(&etcd, &options, || _ = ask(&["get", "--rev=99999", "key"]));
        assert_eq!(violations(&faulty, "status"), ["grpc.no_errors 11"], "{watch:?}");
    }
    let _server = started(&etcd);
    watched(&options, &etcd.client(), &["get", "key"]).assert_code(0);
    watched(&options, &etcd.client(), &["get", "--rev=99999", "key"]).assert_code(1);
}

#[test]
fn each_backend_of_postgresql_is_read() {
    let (postgres, files) = (Postgres::with_tls(), Sandbox::default());
    let options = ["--tls", "--keep-going", "--use=sql", "--set=limit=20s"];
    let script =
        files.write("script", "SELECT 1 / ssl::int FROM pg_stat_ssl WHERE pid = pg_backend_pid();");
    for watch in Watch::BOTH {
        // Each statement has a connection of its own, and fails unless that is encrypted.
        let healthy = watch.service(&postgres, &options, || {
            let words = ["-n", "-C", "-c4", "-j2", "-t25", "-f", &script];
            Finished::of(&mut command(&postgres.client("pgbench"), &words)).assert_code(0);
        });
        assert_eq!(judged(healthy.assert_code(0), "sql.no_errors", "sql_result"), 100, "{watch:?}");
        let faulty = watch.service(&postgres, &options, || {
            Finished::of(&mut command(&postgres.client("psql"), &["-c", "SELEC"]));
        });
        assert_eq!(violations(&faulty, "statement"), ["sql.no_errors SELEC"], "{watch:?}");
    }
}

#[test]
fn nginx_is_read_across_a_reload() {
    let nginx = Nginx::default();
    for (watch, path, code) in
        [(Watch::Run, "/pid", 0), (Watch::Attach, "/pid", 0), (Watch::Attach, "/busy", 1)]
    {
        let finished = watch.service(&nginx, &HTTP, || {
            let master = nginx.ready();
            let workers = || {
                std::fs::read_to_string(format!("/proc/{master}/task/{master}/children")).unwrap()
            };
            let before = workers();
            load(nginx.secure, "h2", "/pid");
            kill(Pid::from_raw(master.cast_signed()), Signal::SIGHUP).unwrap();
            let are_new = || {
                workers()
                    .split_whitespace()
                    .all(|own| !before.split_whitespace().any(|old| old == own))
            };
            wait_for("the old workers to end", || are_new().then_some(()));
            load(nginx.secure, "http/1.1", path);
        });
        assert_eq!(
            judged(finished.assert_code(code), "http.no_5xx", "http_response"),
            1200,
            "{watch:?}"
        );
    }
}

#[test]
fn wget_is_read_through_gnutls() {
    let caddy = Https::caddy();
    let _server = started(&caddy);
    let wget = |path: &str| {
        let start = [
            "wget",
            "-qO/dev/null",
            "--no-config",
            "--no-proxy",
            "--no-hsts",
            "--no-check-certificate",
        ];
        let url = format!("https://{}{path}", caddy.address);
        watched(
            &["--tls", "-e", "never http_response(status >= 500)"],
            &start.map(str::to_owned),
            &[&url, &url],
        )
    };
    assert_eq!(judged(wget("/pid").assert_code(0), "inline", "http_response"), 2);
    wget("/busy").assert_code(1);
}

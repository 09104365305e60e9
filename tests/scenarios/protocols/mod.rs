//! HTTP/2, gRPC, SQL and DNS, in real servers under load and in their real clients.

mod dns;
mod grpc;
mod http2;
mod sql;
mod tls;

use std::process::Command;

use self::sql::sysbench;
use tests::{Background, Finished, Mariadb, Nginx, Postgres, Service, attach, plain, run};

fn command(start: &[String], more: &[&str]) -> Command {
    let mut command = plain(&start[0]);
    command.args(&start[1..]).args(more);
    command
}

fn started(service: &impl Service) -> Background {
    let server = Background::start(&mut command(&service.command(), &[]));
    service.await_ready();
    server
}

/// Runs a client under Onlooker.
fn watched(options: &[&str], start: &[String], more: &[&str]) -> Finished {
    let words: Vec<_> = start.iter().map(String::as_str).chain(more.iter().copied()).collect();
    Finished::of(&mut run(options, &words))
}

/// How many messages of `kind` the `property` has judged.
fn judged(finished: &Finished, property: &str, kind: &str) -> u64 {
    finished.summary()["properties"][property]["messages"][kind].as_u64().unwrap()
}

/// The property of each violation, with this `field` of the event that it is about.
fn violations(finished: &Finished, field: &str) -> Vec<String> {
    let describe = |record: tests::Record| {
        let event =
            if record["event"].is_null() { &record["evidence"][0] } else { &record["event"] };
        format!("{} {}", record["property"], event[field]).replace('"', "")
    };
    let mut all: Vec<_> =
        finished.assert_code(1).of_type("instance").into_iter().map(describe).collect();
    all.sort();
    all
}

/// The number after `label` in `text`.
fn number_after(text: &str, label: &str) -> u64 {
    text.split_once(label)
        .unwrap_or_else(|| panic!("{text}"))
        .1
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn connections_that_are_busy_at_the_attach_give_definite_verdicts() {
    fn assert_passes(
        server: &Background,
        mut load: Command,
        sign: &str,
        options: &[&str],
        (property, kind): (&str, &str),
    ) {
        let mut load = Background::start(&mut load);
        load.expect(sign);
        for _ in 0..3 {
            let finished = attach(
                &[
                    &["attach", "--for=300ms", "--set=limit=20s", "-p", &server.pid().to_string()],
                    options,
                ]
                .concat(),
            )
            .finish();
            assert!(judged(finished.assert_code(0), property, kind) > 0);
        }
    }
    let (postgres, mariadb, nginx) = (Postgres::default(), Mariadb::default(), Nginx::default());
    let sql = ("sql.queries_within", "sql_query");
    let server = started(&postgres);
    Finished::of(&mut command(&postgres.client("pgbench"), &["-i"])).assert_code(0);
    let mut pgbench = plain("sh");
    pgbench
        .args(["-c", r#"exec "$@" -c4 -T100 -P1 -R2000 -Mprepared 2>&1"#, "sh"])
        .args(postgres.client("pgbench"));
    assert_passes(&server, pgbench, "progress", &["--use=sql"], sql);
    let server = started(&mariadb);
    Finished::of(&mut command(&sysbench(&mariadb), &["prepare"])).assert_code(0);
    let load =
        command(&sysbench(&mariadb), &["--time=100", "--rate=200", "--report-interval=1", "run"]);
    assert_passes(&server, load, "tps:", &["--use=sql"], sql);
    let mut h2load = plain("h2load");
    h2load.args([
        "-D100",
        "--warm-up-time=200ms",
        "--rps=50",
        "-c16",
        "-m4",
        &format!("http://{}/pid", nginx.multiplexed),
    ]);
    let options = ["--use=http.no_5xx", "--use=http.replies_within"];
    assert_passes(
        &started(&nginx),
        h2load,
        "Main benchmark duration is started",
        &options,
        ("http.no_5xx", "http_response"),
    );
}

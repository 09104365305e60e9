//! HTTP/2, gRPC, SQL and DNS, in real servers under load and in their real clients.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use tests::{
    Background, Dnsmasq, Etcd, Finished, Mariadb, Nginx, Postgres, Service, Watch, attach, plain,
    run,
};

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
fn nginx_is_read_in_http_2() {
    let nginx = Nginx::default();
    nginx.sandbox.write("large", vec![b'x'; 300_000]);
    let load = |options: &str, path| {
        let url = format!("http://{}/{path}", nginx.multiplexed);
        Finished::of(plain("h2load").args(options.split(' ')).arg(url)).stdout
    };
    let options = [
        "--keep-going",
        "--use=http.no_5xx",
        "--use=http.replies_within(2s)",
        "--use=http.completes_within(5s)",
    ];
    for watch in Watch::BOTH {
        let healthy = watch.service(&nginx, &options, || {
            assert_eq!(number_after(&load("-n4000 -c8 -m16", "pid"), "status codes:"), 4000);
            assert_eq!(number_after(&load("-n40 -c2 -m4 -w14", "large"), "status codes:"), 40);
        });
        healthy.assert_code(0);
        for (property, kind) in
            [("replies_within", "request"), ("no_5xx", "response"), ("completes_within", "end")]
        {
            assert_eq!(
                judged(&healthy, &format!("http.{property}"), &format!("http_{kind}")),
                4040,
                "{watch:?}"
            );
        }
        let faulty = watch.service(
            &nginx,
            &["--keep-going", "--use=http.no_5xx", "--use=http.replies_within(500ms)"],
            || {
                load("-n30 -c3 -m4", "busy");
                load("-n1 -T1", "upstream");
            },
        );
        let expected = [vec!["http.no_5xx /busy"; 30], vec!["http.replies_within /upstream"]];
        assert_eq!(violations(&faulty, "target"), expected.concat(), "{watch:?}");
    }
}

#[test]
fn requests_that_nginx_refuses_as_it_ends_a_connection_are_not_late() {
    let nginx = Nginx::default();
    let finished = Watch::Run.service(&nginx, &["--use=http.replies_within"], || {
        // It takes 1,000 requests on a connection.
        let url = format!("http://{}/pid", nginx.multiplexed);
        Finished::of(plain("h2load").args(["-n1100", "-m64", &url]));
    });
    assert_eq!(judged(finished.assert_code(0), "http.replies_within", "http_response"), 1000);
}

#[test]
fn curl_is_read_in_each_way_to_http_2_with_its_headers() {
    let nginx = Nginx::default();
    let _server = started(&nginx);
    // It takes an upgrade, which nginx does not.
    let (front, back) = (tests::free_address(), nginx.plain);
    let sides = [
        format!("-f{},{};no-tls", front.ip(), front.port()),
        format!("-b{},{}", back.ip(), back.port()),
    ];
    let _proxy = Background::start(
        plain("nghttpx").args(["--conf=/dev/null", "--single-process"]).args(sides),
    );
    tests::wait_for("the proxy", || TcpStream::connect(front).ok());
    let formula = r#"eventually http_request(host == "h.test", header("X-Mark") == "7")
        and eventually http_response(status == 503, header("content-type") == "text/plain", duration < 60s)
        and eventually http_end(complete) and never http_response(status != 503)"#;
    for (version, url) in [
        ("--http1.1", format!("http://{}/busy", nginx.plain)),
        ("--http2-prior-knowledge", format!("http://{}/busy", nginx.multiplexed)),
        ("--http2", format!("http://{front}/busy")),
        ("--http2", format!("https://{}/busy", nginx.secure)),
    ] {
        let curl = [
            "curl",
            "-qsko",
            "/dev/null",
            "-w%{http_version}",
            "-HHost: h.test",
            "-Hx-mark: 7",
            version,
            &url,
        ];
        let finished = Finished::of(&mut run(&["--tls", "-e", formula], &curl));
        assert_eq!(finished.assert_code(0).verdicts(), ["satisfied"], "{url}");
        assert!(
            finished.stderr.ends_with(if version == "--http1.1" { "1.1" } else { "2" }),
            "{}",
            finished.stderr
        );
    }
}

#[test]
fn a_response_that_the_server_cuts_off_is_not_complete() {
    let nginx = Nginx::default();
    for (version, address) in
        [("--http1.1", nginx.plain), ("--http2-prior-knowledge", nginx.multiplexed)]
    {
        let finished = Watch::Attach.service(&nginx, &["--use=http.completes_within"], || {
            let curl = Background::start(plain("curl").args([
                "-qs",
                version,
                &format!("http://{address}/upstream"),
            ]));
            let (mut upstream, _) = nginx.upstream.accept().unwrap();
            upstream
                .write_all(
                    &[
                        &b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n"[..],
                        &vec![b'x'; 50_000],
                    ]
                    .concat(),
                )
                .unwrap();
            upstream.shutdown(std::net::Shutdown::Write).unwrap();
            assert_ne!(curl.finish().code, Some(0));
        });
        let violation = finished
            .assert_code(1)
            .of_type("verdict")
            .into_iter()
            .find(|own| own["verdict"] == "violated")
            .unwrap();
        assert_eq!(
            (&violation["event"]["event"], &violation["event"]["complete"]),
            (&"http_end".into(), &false.into()),
            "{version}"
        );
    }
}

#[test]
fn malformed_frames_make_only_their_own_connection_inconclusive() {
    let nginx = Nginx::default();
    let mut client = None;
    let finished =
        Watch::Attach.service(&nginx, &["--use=http.no_5xx", "--use=http.no_status(404)"], || {
            let mut connection = TcpStream::connect(nginx.multiplexed).unwrap();
            connection
                .write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x01\x03\0\0\0\0\0x")
                .unwrap();
            client = connection.local_addr().ok();
            _ = std::io::copy(&mut connection, &mut std::io::sink());
            Finished::of(plain("h2load").arg(format!("http://{}/busy", nginx.multiplexed)));
        });
    let verdicts = finished.assert_code(1).of_type("verdict");
    let doubts: Vec<_> = verdicts
        .iter()
        .filter(|own| own["property"] == "http.no_status" && own["verdict"] == "inconclusive")
        .collect();
    assert!(
        matches!(doubts[..], [own] if own["connection"]["peer"] == client.unwrap().to_string()),
        "{verdicts:?}"
    );
}

#[test]
fn etcd_is_read_as_grpc() {
    let etcd = Etcd::default();
    let call = |options: &str, method: &str, message: &[u8]| {
        let length = u32::try_from(message.len()).unwrap().to_be_bytes();
        let body = etcd.files.write("body", [&[0], &length[..], message].concat());
        let headers = ["-Hcontent-type: application/grpc", "-Hte: trailers", "-d", &body];
        Finished::of(
            plain("h2load")
                .args(options.split(' '))
                .args(headers)
                .arg(format!("http://{}/{method}", etcd.address)),
        );
    };
    let handled = || {
        let metrics =
            Finished::of(plain("curl").args(["-qs", &format!("http://{}/metrics", etcd.address)]))
                .stdout;
        let unary = metrics
            .lines()
            .filter(|line| line.starts_with("grpc_server_handled_total") && line.contains("unary"));
        unary.map(|line| number_after(line, "} ")).sum::<u64>()
    };
    for watch in Watch::BOTH {
        let mut count = 0;
        let healthy = watch.service(&etcd, &["--use=grpc", "--set=limit=5s"], || {
            // A stream that its client ends by leaving.
            let mut stream =
                Background::start(&mut command(&etcd.client(), &["watch", "--rev=1", "key"]));
            Finished::of(&mut command(&etcd.client(), &["put", "key", "value"])).assert_code(0);
            call("-n3000 -c6 -m8", "etcdserverpb.KV/Range", b"\x0a\x03key");
            stream.expect("value");
            count = handled();
        });
        assert_eq!(
            (count, judged(healthy.assert_code(0), "grpc.replies_within", "grpc_request")),
            (3001, 3001),
            "{watch:?}"
        );
        let faulty =
            watch.service(&etcd, &["--keep-going", "--use=grpc", "--set=limit=1s"], || {
                call("-n20 -c2 -m4", "etcdserverpb.KV/Range", b"");
                // The second call waits for the lock that the first has taken.
                call(
                    "-n2 -T2",
                    "v3lockpb.Lock/Lock",
                    format!("\x0a\x01{}", watch as u8).as_bytes(),
                );
            });
        let expected = [
            vec!["grpc.no_errors /etcdserverpb.KV/Range"; 20],
            vec!["grpc.replies_within /v3lockpb.Lock/Lock"],
        ];
        assert_eq!(violations(&faulty, "method"), expected.concat(), "{watch:?}");
    }
    let _server = started(&etcd);
    watched(&["--use=grpc", "--set=limit=5s"], &etcd.client(), &["get", "key"]).assert_code(0);
    let refused = watched(
        &["--keep-going", "--use=grpc.no_errors"],
        &etcd.client(),
        &["get", "--rev=99999", "key"],
    );
    assert_eq!(violations(&refused, "status"), ["grpc.no_errors 11"]);
}

const SQL: [&str; 4] = [
    "--keep-going",
    "--use=sql.no_errors",
    "--use=sql.queries_within(700ms)",
    "--use=sql.no_idle_transaction(700ms)",
];

/// Plants two errors, a slow query that runs `sleep`, and an idle transaction, and checks what is found.
fn assert_sql_faults_are_found(service: &impl Service, client: &[String], flag: &str, sleep: &str) {
    let sql = |statement: &str| Finished::of(&mut command(client, &[flag, statement]));
    for watch in Watch::BOTH {
        let faulty = watch.service(service, &SQL, || {
            let mut idle = Background::start(&mut command(client, &[]));
            idle.say("BEGIN; SELECT 6 * 7;");
            idle.expect("42");
            sql("SELECT missing");
            sql("SELEC");
            sql(sleep).assert_code(0);
        });
        let (errors, slow) = ("sql.no_errors SELEC", format!("sql.queries_within {sleep}"));
        let found: Vec<_> = violations(&faulty, "statement")
            .iter()
            .map(|own| own.trim_end_matches(';').to_owned())
            .collect();
        assert_eq!(
            found,
            [errors, &format!("{errors}T missing"), "sql.no_idle_transaction SELECT 6 * 7", &slow],
            "{watch:?}"
        );
    }
}

#[test]
fn postgresql_is_read_in_each_mode_of_pgbench() {
    let (postgres, files) = (Postgres::default(), tests::Sandbox::default());
    let pgbench = |options: &str| {
        Finished::of(command(&postgres.client("pgbench"), &[]).args(options.split(' ')))
            .assert_code(0)
            .stdout
            .clone()
    };
    let options = ["--use=sql", "--set=limit=20s"];
    // It fills its tables with COPY.
    Watch::Run.service(&postgres, &options, || _ = pgbench("-i")).assert_code(0);
    let statements = "BEGIN;\nUPDATE pgbench_accounts SET abalance = 1 WHERE aid = :client_id + 1;\nSELECT * FROM pgbench_accounts LIMIT 200;\nEND;\n";
    let (script, pipeline) = (
        files.write("script", statements),
        files.write("pipeline", format!("\\startpipeline\n{statements}\\endpipeline\n")),
    );
    for watch in Watch::BOTH {
        let healthy = watch.service(&postgres, &options, || {
            for (mode, script) in [
                ("simple", &script),
                ("extended", &script),
                ("prepared", &script),
                ("prepared", &pipeline),
            ] {
                assert!(
                    pgbench(&format!("-n -c4 -j2 -t50 -M{mode} -f{script}")).contains("200/200")
                );
            }
        });
        for kind in ["sql_query", "sql_result"] {
            assert_eq!(
                judged(healthy.assert_code(0), "sql.queries_within", kind),
                4 * 200 * 4,
                "{watch:?}"
            );
        }
    }
    assert_sql_faults_are_found(&postgres, &postgres.client("psql"), "-c", "SELECT pg_sleep(1)");
    let _server = started(&postgres);
    let formula = r#"never sql_query(not prepared or statement contains "UPDATE" and template != "UPDATE pgbench_accounts SET abalance = ? WHERE aid = $1 + ?;")"#;
    let client = watched(
        &["--use=sql", "--set=limit=20s", "-e", formula],
        &postgres.client("pgbench"),
        &["-n", "-c4", "-j2", "-t50", "-Mprepared", "-f", &pipeline],
    );
    assert_eq!(judged(client.assert_code(0), "sql.no_errors", "sql_result"), 800);
}

#[test]
fn a_client_may_read_many_rows_in_one_call() {
    let postgres = Postgres::default();
    let _server = started(&postgres);
    let script = r"import socket, sys
client = socket.create_connection(('127.0.0.1', int(sys.argv[1])))
for kind, body, least in [(b'', b'\0\3\0\0user\0postgres\0\0', 1), (b'Q', b'SELECT generate_series(1, 50000)\0', 300000)]:
    client.sendall(kind + (len(body) + 4).to_bytes(4) + body)
    answer = client.recv(least, socket.MSG_WAITALL)
    while not answer.endswith(b'Z\0\0\0\5I'): answer += client.recv(1 << 20)";
    let port = postgres.address.port().to_string();
    let client = Finished::of(&mut run(
        &["--use=sql", "--set=limit=20s"],
        &["python3", "-c", script, &port],
    ));
    assert_eq!(judged(client.assert_code(0), "sql.no_errors", "sql_result"), 1);
}

#[test]
fn a_statement_that_waits_for_a_lock_while_it_is_prepared_is_late() {
    let (postgres, files) = (Postgres::default(), tests::Sandbox::default());
    let _server = started(&postgres);
    let mut holder = Background::start(&mut command(&postgres.client("psql"), &[]));
    holder.say("CREATE TABLE t (); BEGIN; LOCK t;");
    holder.expect("LOCK TABLE");
    let script = files.write("script", "SET lock_timeout = 1000;\nSELECT * FROM t;\n");
    let client = watched(
        &["--keep-going", "--use=sql.queries_within(500ms)"],
        &postgres.client("pgbench"),
        &["-n", "-t1", "-Mprepared", "-f", &script],
    );
    assert_eq!(violations(&client, "event"), ["sql.queries_within sql_prepare"]);
}

/// sysbench, with a small table in `mariadb`.
fn sysbench(mariadb: &Mariadb) -> Vec<String> {
    let line = format!(
        "sysbench oltp_read_write --mysql-host=127.0.0.1 --mysql-port={} --mysql-db=test --table-size=5000",
        mariadb.address.port()
    );
    line.split(' ')
        .chain(["--threads=4", "--index_updates=0", "--non_index_updates=0", "--delete_inserts=0"])
        .map(str::to_owned)
        .collect()
}

#[test]
fn mariadb_is_read_with_text_and_prepared_statements() {
    let mariadb = Mariadb::default();
    let load = |more: &[&str]| {
        Finished::of(&mut command(&sysbench(&mariadb), more)).assert_code(0).stdout.clone()
    };
    let options = ["--use=sql", "--set=limit=20s"];
    Watch::Run.service(&mariadb, &options, || _ = load(&["prepare"])).assert_code(0);
    for watch in Watch::BOTH {
        let mut count = 0;
        let healthy = watch.service(&mariadb, &options, || {
            for mode in ["--db-ps-mode=auto", "--db-ps-mode=disable"] {
                count += number_after(&load(&[mode, "--events=100", "run"]), "total:");
            }
        });
        for kind in ["sql_query", "sql_result"] {
            assert_eq!(
                (count, judged(healthy.assert_code(0), "sql.queries_within", kind)),
                (3200, 3200),
                "{watch:?}"
            );
        }
    }
    assert_sql_faults_are_found(
        &mariadb,
        &[mariadb.client(), vec!["--unbuffered".to_owned()]].concat(),
        "-e",
        "SELECT sleep(1)",
    );
    let _server = started(&mariadb);
    let formula = r#"never sql_query(not prepared) and eventually sql_result(statement == "SELECT c FROM sbtest1 WHERE id=?", in_transaction)"#;
    let client = watched(
        &["--use=sql", "--set=limit=20s", "-e", formula],
        &sysbench(&mariadb),
        &["--events=100", "run"],
    );
    assert_eq!(judged(client.assert_code(0), "sql.no_errors", "sql_result"), 1600);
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

#[test]
fn dnsmasq_is_read_over_udp_and_tcp() {
    let dnsmasq = Dnsmasq::default();
    for watch in Watch::BOTH {
        let healthy = watch.service(&dnsmasq, &["--use=dns"], || {
            let start = |transport| {
                Background::start(
                    dnsmasq.dig().args(["+short", "+keepopen", transport]).args(["good.test"; 100]),
                )
            };
            for dig in ["+notcp", "+notcp", "+notcp", "+tcp"].map(start) {
                assert_eq!(dig.finish().stdout.matches("127.0.0.2").count(), 100);
            }
        });
        for kind in ["dns_query", "dns_answer"] {
            assert_eq!(judged(healthy.assert_code(0), "dns.no_failures", kind), 400, "{watch:?}");
        }
        let faulty =
            watch.service(&dnsmasq, &["--keep-going", "--use=dns.no_failures(500ms)"], || {
                Finished::of(dnsmasq.dig().args([
                    "+timeout=1",
                    "a.none.test",
                    "other.test",
                    "a.slow.test",
                ]));
            });
        // The slow name is missed both by the server and by its own query upstream.
        let hosts = ["a.none.test", "a.slow.test", "a.slow.test", "other.test"];
        assert_eq!(
            violations(&faulty, "host"),
            hosts.map(|host| format!("dns.no_failures {host}")),
            "{watch:?}"
        );
    }
}

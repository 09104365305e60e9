//! SQL, in PostgreSQL, in MariaDB and in their clients.

use tests::{Background, Finished, Mariadb, Postgres, Service, Watch, run};

use super::{command, judged, number_after, started, violations, watched};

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
pub(super) fn sysbench(mariadb: &Mariadb) -> Vec<String> {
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

//! What watching costs a program, beside other tracers and the least that a probe can do.

mod baseline;
mod messages;
mod protocols;
mod rest;
mod sample;
mod table;
mod watcher;
mod workload;

use anyhow::Result;

pub(crate) use baseline::baseline;

use crate::ROUNDS;
use watcher::Watcher;
use workload::Workload;

const fn checking(name: &'static str, spec: &'static str) -> Watcher {
    Watcher::Onlooker { name, option: "--mode=auto", spec }
}

const PREFIX: &str = r#"never send(data starts "hunter2")"#;
const BOTH_WAYS: Watcher = Watcher::Onlooker {
    name: "inline, reading every payload",
    option: "--mode=inline",
    spec: r#"never (send(data starts "hunter2") or recv(data starts "hunter2"))"#,
};
const INLINE: Watcher = Watcher::Onlooker { name: "inline", option: "--mode=inline", spec: PREFIX };
const FILTERED: Watcher =
    Watcher::Onlooker { name: "filtered out", option: "--mode=outline", spec: PREFIX };
const OUTLINE: Watcher = Watcher::Onlooker {
    name: "every payload outline",
    option: "--mode=outline",
    spec: r#"never (send(data contains "hunter2") or recv(data contains "hunter2"))"#,
};
const DEADLINE: Watcher =
    checking("a deadline for each read", "always [recv] eventually within 10s send");
const LIFECYCLE: Watcher = checking("every exit", "never exit(code != 0)");

const PER_CONN: Watcher = checking(
    "deadline `per conn`",
    r#"property replies per conn on send(via == "tcp") or recv(via == "tcp") check always [recv] eventually within 1s send"#,
);
const BY_DATA: Watcher = checking(
    "deadline by a variable",
    r#"always [recv(via == "tcp", $c = conn)] eventually within 1s send(conn == $c)"#,
);
const PER_RUN: Watcher = checking(
    "deadline `per run`",
    r#"per run check always [recv(via == "tcp", $c = conn)] eventually within 1s send(conn == $c)"#,
);
const PER_KEY: Watcher = checking(
    "deadline `per key`",
    r#"per key conn on send(via == "tcp"), recv(via == "tcp") check always [recv] eventually within 1s send"#,
);

const HTTP_STATUS: Watcher =
    checking("status prefix", r#"never send(via == "tcp", data starts "HTTP/1.1 5")"#);
const NO_5XX: Watcher = checking("`http.no_5xx`", "use http.no_5xx");
/// The command that the README recommends.
const RECOMMENDED: Watcher = checking(
    "`http.no_5xx` and `http.replies_within`",
    "use http.no_5xx use http.replies_within(200ms)",
);
const WITH_TLS: Watcher = Watcher::Onlooker {
    name: "`--tls`, `http.no_5xx` and `http.replies_within`",
    option: "--tls",
    spec: "use http.no_5xx use http.replies_within(200ms)",
};
const RECORDING: Watcher =
    Watcher::Onlooker { name: "`--record`", option: "--record=/dev/null", spec: "use http.no_5xx" };
const REDIS_STATUS: Watcher =
    checking("status prefix", r#"never send(via == "tcp", data starts "-")"#);
const REDIS: Watcher = checking("`redis`", "use redis");

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Runs only these parts of the comparison with other tracers
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// Beside the bare workload and the baseline, measures only the watchers with one of these in
    /// their names
    #[arg(long, value_delimiter = ',')]
    watchers: Vec<String>,
    /// How many times each is measured
    #[arg(long, default_value_t = ROUNDS)]
    rounds: usize,
    /// Leaves out bpftrace and strace, which take most of the time
    #[arg(long)]
    quick: bool,
}

impl Options {
    fn includes(&self, watcher: Watcher) -> bool {
        self.watchers.is_empty() || self.watchers.iter().any(|part| watcher.name().contains(part))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    Dd,
    Untraced,
    Nginx,
    Bodies,
    Go,
    Tls,
    Redis,
    Pipelines,
    Protocols,
    Forks,
    Start,
    Idle,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    use Watcher::{Empty, Floor};
    baseline::require_first_namespace()?;
    let all = <Part as clap::ValueEnum>::value_variants();
    for part in if options.only.is_empty() { all } else { &options.only } {
        let compare = |title: &str, workload, watchers: &[_]| {
            table::compare(title, workload, watchers, options)
        };
        match part {
            Part::Dd => compare(
                "dd, for each call",
                Workload::Dd,
                &[Floor, Empty, OUTLINE, FILTERED, INLINE, BOTH_WAYS, DEADLINE],
            ),
            Part::Untraced => compare(
                "A process that is not traced, for each call",
                Workload::Untraced,
                &[Empty, Floor, OUTLINE, DEADLINE],
            ),
            Part::Nginx => compare(
                "nginx, for each request",
                Workload::Nginx,
                &[
                    Floor,
                    HTTP_STATUS,
                    NO_5XX,
                    RECOMMENDED,
                    BY_DATA,
                    PER_CONN,
                    PER_RUN,
                    PER_KEY,
                    RECORDING,
                ],
            ),
            Part::Bodies => compare(
                "nginx with a body of 32 KB, for each request",
                Workload::NginxFile,
                &[Floor, RECOMMENDED],
            ),
            Part::Go => compare(
                "A threaded server in Go, for each request",
                Workload::Go,
                &[Floor, NO_5XX, RECOMMENDED],
            ),
            Part::Tls => [("nginx", Workload::NginxTls), ("The server in Go", Workload::GoTls)]
                .into_iter()
                .try_for_each(|(name, workload)| {
                    compare(
                        &format!("{name} with TLS, for each request"),
                        workload,
                        &[Floor, WITH_TLS],
                    )
                }),
            Part::Redis => compare(
                "Redis, for each command",
                Workload::Redis { pipeline: 1 },
                &[Floor, REDIS_STATUS, REDIS, BY_DATA, PER_CONN, PER_RUN, PER_KEY],
            ),
            Part::Pipelines => [16, 100].into_iter().try_for_each(|pipeline| {
                let title = format!("Redis with {pipeline} commands in a call, for each command");
                compare(&title, Workload::Redis { pipeline }, &[Floor, REDIS])
            }),
            Part::Protocols => messages::compare(options.rounds),
            Part::Forks => compare(
                "A fork and an exec, for each child",
                Workload::Forks,
                &[LIFECYCLE, OUTLINE],
            ),
            Part::Start => rest::start_up(options.rounds),
            Part::Idle => rest::idle(OUTLINE),
        }?;
    }
    Ok(())
}

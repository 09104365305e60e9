//! `--metrics`: counts for Prometheus, over HTTP. They include no data from the traced programs.

use std::fmt::Write;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use monitor::Verdict;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::{Snapshot, View};
use crate::os::console::print_note;
use crate::os::locked;
use crate::output::report::PropertyRow;
use crate::pipeline::Skip;

/// Limits on clients: concurrent connections, time for each connection, and bytes in a request.
const CLIENTS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);
const REQUEST_LIMIT: usize = 16 << 10;

pub(super) struct Metrics(Arc<Mutex<Snapshot>>);

impl Metrics {
    pub(super) fn bind(address: SocketAddr) -> Result<TcpListener> {
        TcpListener::bind(address).with_context(|| format!("cannot serve metrics on {address}"))
    }

    pub(super) fn serve(listener: TcpListener, first: Snapshot) -> Result<Self> {
        let (latest, address) = (Arc::new(Mutex::new(first)), listener.local_addr()?);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let shared = Arc::clone(&latest);
        std::thread::Builder::new()
            .name("metrics".into())
            .spawn(move || runtime.block_on(accept(listener, shared)))?;
        print_note(format_args!("metrics are at http://{address}/metrics"));
        Ok(Self(latest))
    }
}

impl View for Metrics {
    fn show(&mut self, snapshot: &Snapshot) {
        locked(&self.0).clone_from(snapshot);
    }
}

async fn accept(listener: tokio::net::TcpListener, latest: Arc<Mutex<Snapshot>>) {
    let room = Arc::new(Semaphore::new(CLIENTS));
    while let Ok(permit) = Arc::clone(&room).acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
            // Descriptors have run out, and trying again at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let latest = Arc::clone(&latest);
        tokio::spawn(async move {
            (tokio::time::timeout(PATIENCE, answer(client, &latest)).await.is_ok(), drop(permit))
        });
    }
}

async fn answer(mut client: TcpStream, latest: &Mutex<Snapshot>) -> io::Result<()> {
    let mut bytes = Vec::new();
    let (status, body, has_body) = loop {
        let is_over = client.read_buf(&mut bytes).await? == 0 || bytes.len() > REQUEST_LIMIT;
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        let parsed = request.parse(&bytes);
        let (status, body) =
            match (parsed, request.method, request.path.and_then(|path| path.split('?').next())) {
                (Ok(httparse::Status::Partial), ..) if !is_over => continue,
                (Ok(httparse::Status::Partial) | Err(_), ..) => ("400 Bad Request", String::new()),
                (_, Some("GET" | "HEAD"), Some("/metrics")) => {
                    ("200 OK", exposition(&locked(latest)))
                }
                (_, Some("GET" | "HEAD"), _) => {
                    ("404 Not Found", "The metrics are at /metrics.\n".to_owned())
                }
                _ => ("405 Method Not Allowed", String::new()),
            };
        break (status, body, request.method != Some("HEAD"));
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if has_body { &body } else { "" }
    );
    client.write_all(response.as_bytes()).await
}

/// A property's name has only letters, digits, `_` and `.`, so a label needs no escapes.
fn exposition(snapshot: &Snapshot) -> String {
    let Snapshot { processes, unfollowed, memory, totals, scoreboard, failures, .. } = snapshot;
    let mut text = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, u64)>| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(text, "# HELP onlooker_{name} {help}\n# TYPE onlooker_{name} {kind}");
        for (labels, value) in samples {
            _ = writeln!(text, "onlooker_{name}{labels} {value}");
        }
    };
    let single = |value| vec![(String::new(), value)];
    let verdicts = |row: &PropertyRow| {
        let sample = |&verdict| {
            (
                format!(r#"{{property="{}",verdict="{verdict}"}}"#, row.name),
                row.verdicts.of(verdict),
            )
        };
        Verdict::ALL.iter().map(sample).collect::<Vec<_>>()
    };
    let sample = |label: &str, name: &str, value| (format!(r#"{{{label}="{name}"}}"#), value);
    let by_property = |count: fn(&PropertyRow) -> u64| {
        scoreboard.rows.iter().map(|row| sample("property", &row.name, count(row))).collect()
    };
    family("processes", "Processes that are being followed.", single(*processes));
    family("events_total", "Events that have left the kernel.", single(totals.events));
    family("lost_events_total", "Events that did not fit in a ring.", single(totals.lost));
    family(
        "verdicts_total",
        "Monitors that have reached each verdict.",
        scoreboard.rows.iter().flat_map(verdicts).collect(),
    );
    family(
        "violations_total",
        "Violations: one for each monitor, or with --keep-going for each failing instance.",
        by_property(|row| row.instances.max(row.verdicts.of(Verdict::Violated))),
    );
    family(
        "doubts_total",
        "Monitors that have met missing evidence, counted when that first happened.",
        by_property(|row| row.doubts),
    );
    family(
        "unfollowed_processes_total",
        "Processes that could not be followed.",
        single(*unfollowed),
    );
    family(
        "skipped_total",
        "What was skipped, so as not to stall or to grow without bound.",
        Skip::ALL.map(|skip| sample("what", skip.name(), totals.skipped[skip])).into(),
    );
    family(
        "output_failed",
        "Whether an output can no longer be written.",
        vec![
            sample("output", "report", failures.report.into()),
            sample("output", "recording", failures.recording.into()),
        ],
    );
    family("monitor_memory_bytes", "Memory that the monitors hold.", single(*memory as u64));
    text
}

//! The Onlooker of the soak, and what it reports.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::client::Fault;
use crate::running::{self, Running};

/// The deadlines are so long that the servers meet them on a busy machine too.
const PROPERTIES: &str = "
    use http.no_5xx
    use http.replies_within(30s)
    use redis.no_errors
    use redis.replies_within(30s)
    use redis.no_commands as provoked";
/// What the hook prints each time that it runs.
const HOOK_MARK: &str = "the hook has run";
/// How long Onlooker may take over anything.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Watch {
    pub(super) running: Running,
    metrics: SocketAddr,
    /// The hook is slow until this file exists.
    hurry: PathBuf,
    records: Receiver<String>,
    notes: Receiver<String>,
    /// The events of the planted faults that have been reported.
    caught: Vec<Value>,
    summary: Option<Value>,
    /// The last line on standard error that was not the hook's.
    last_note: String,
    report: Report,
}

#[derive(Default)]
pub(super) struct Report {
    pub(super) events: u64,
    pub(super) lost: u64,
    /// How many of the provoked violations were reported.
    pub(super) reported: u64,
    pub(super) hook_runs: u64,
    /// The records of violations that were neither provoked nor planted.
    pub(super) unplanted: Vec<String>,
}

impl Watch {
    pub(super) fn attach(pids: &[u32], directory: &Path) -> Result<Self> {
        // Under sudo the hook runs as the caller, who has to see the file.
        std::fs::set_permissions(directory, PermissionsExt::from_mode(0o755))?;
        let (metrics, hurry) = (running::free_address()?, directory.join("hurry"));
        let hook = format!("exec=echo {HOOK_MARK}; [ -e '{}' ] || sleep 0.5", hurry.display());
        let mut command = Command::new(crate::onlooker()?);
        command.args([
            "attach",
            "--format=json",
            "--keep-going",
            "--ring-size=2M",
            "-e",
            PROPERTIES,
        ]);
        command.args(["--on-violation", &hook, "--metrics", &metrics.to_string(), "-p"]);
        let mut running = Running::start(command.args(pids.iter().map(u32::to_string)))?;
        running.expect("attached")?;
        Ok(Self {
            records: lines(running.0.stdout.take().context("no output")?),
            notes: lines(running.0.stderr.take().context("no errors")?),
            running,
            metrics,
            hurry,
            caught: Vec::new(),
            summary: None,
            last_note: String::new(),
            report: Report::default(),
        })
    }

    pub(super) fn resident_kilobytes(&mut self) -> Result<u32> {
        if let Some(status) = self.running.0.try_wait()? {
            self.read_reports();
            bail!("Onlooker has ended too soon, with {status}: {}", self.last_note);
        }
        self.running.kilobytes("VmRSS")
    }

    pub(super) fn lost(&self) -> Result<u64> {
        self.metric("onlooker_lost_events_total")
    }

    /// Waits until more than `before` events are lost and the counts stand still, or gives up.
    pub(super) fn lost_once_caught_up(&self, before: u64) -> Result<u64> {
        let counts = || anyhow::Ok((self.lost()?, self.metric("onlooker_events_total")?));
        let (start, mut last) = (Instant::now(), counts()?);
        loop {
            sleep(Duration::from_millis(500));
            let now = counts()?;
            if now == last && now.0 > before || start.elapsed() > PATIENCE {
                return Ok(now.0);
            }
            last = now;
        }
    }

    fn metric(&self, name: &str) -> Result<u64> {
        let (mut stream, mut page) = (TcpStream::connect(self.metrics)?, String::new());
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: soak\r\nConnection: close\r\n\r\n")?;
        stream.read_to_string(&mut page).context("the metrics have stalled")?;
        let value = |line: &str| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok();
        page.lines().find_map(value).with_context(|| format!("the metrics have no {name}"))
    }

    /// Takes in what Onlooker has written so far.
    pub(super) fn read_reports(&mut self) {
        while let Ok(line) = self.records.try_recv() {
            self.take_record(line);
        }
        for note in self.notes.try_iter() {
            if note.contains(HOOK_MARK) {
                self.report.hook_runs += 1;
            } else {
                self.last_note = note;
            }
        }
    }

    fn take_record(&mut self, line: String) {
        let mut record: Value = serde_json::from_str(&line).unwrap_or_default();
        let is_failure = record["type"] == "instance" && record["verdict"] == "violated";
        let has_mark =
            |field| record["event"][field].as_str().is_some_and(|text| text.contains("planted"));
        if record["type"] == "summary" {
            self.summary = Some(record);
        } else if is_failure && record["property"] == "provoked" {
            self.report.reported += 1;
        } else if is_failure && (has_mark("target") || has_mark("error")) {
            self.caught.push(record["event"].take());
        } else if is_failure {
            self.report.unplanted.push(line);
        }
    }

    /// How soon the fault is reported, if it is. Only one that `is_expected` is waited for at length.
    pub(super) fn await_fault(&mut self, fault: &Fault, is_expected: bool) -> Option<Duration> {
        let patience = if is_expected { PATIENCE } else { Duration::from_secs(2) };
        let is_it = |event: &Value| {
            event[fault.field].as_str().is_some_and(|text| text.contains(&fault.mark))
        };
        let start = Instant::now();
        while !self.caught.iter().any(is_it) {
            let line = self.records.recv_timeout(patience.checked_sub(start.elapsed())?).ok()?;
            self.take_record(line);
        }
        Some(start.elapsed())
    }

    /// Ends the attach. Only the runs of the hook count that it has had while it was slow.
    pub(super) fn finish(mut self) -> Result<Report> {
        self.read_reports();
        let hook_runs = self.report.hook_runs;
        std::fs::write(&self.hurry, "")?;
        self.running.signal(Signal::SIGINT)?;
        let summary = loop {
            if let Some(summary) = self.summary.take() {
                break summary;
            }
            let line = self.records.recv_timeout(3 * PATIENCE);
            self.take_record(line.context("Onlooker has given no summary")?);
        };
        let count =
            |key| summary[key].as_u64().with_context(|| format!("the summary has no {key}"));
        Ok(Report { events: count("events")?, lost: count("lost")?, hook_runs, ..self.report })
    }
}

/// Reads on a thread, so that Onlooker never waits for its reader.
fn lines(source: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, lines) = channel();
    let mut source = BufReader::new(source).lines().map_while(Result::ok);
    thread::spawn(move || source.try_for_each(|line| sender.send(line)));
    lines
}

//! The tracers that are compared.

use std::io::{BufRead, BufReader};
use std::process::Command;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use crate::running::Running;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Watcher {
    Bare,
    /// A probe that returns at once.
    Empty,
    /// A probe that copies 64 bytes of each transfer into a ring, which is polled.
    Floor,
    Onlooker {
        name: &'static str,
        option: &'static str,
        spec: &'static str,
    },
    Bpftrace,
    Strace,
}

/// What a watcher has cost, apart from the time that it took from the workload.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub(super) cpu: Duration,
    pub(super) kilobytes: u32,
    pub(super) events: u64,
    pub(super) lost: u64,
}

pub(super) struct Watching {
    watcher: Watcher,
    pub(super) running: Running,
    cpu: Duration,
    /// Counts bpftrace's lines, and the events that it says are lost.
    counter: Option<JoinHandle<(u64, u64)>>,
}

/// bpftrace, with tracefs mounted where only it can see.
pub(super) fn bpftrace() -> Command {
    let script = r#"[ -e /sys/kernel/tracing/events ] || mount -t tracefs none /sys/kernel/tracing; exec bpftrace "$@""#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", script, "sh"]);
    command
}

impl Watcher {
    pub(super) fn name(self) -> String {
        match self {
            Self::Bare => "bare".into(),
            Self::Empty => "empty probe".into(),
            Self::Floor => "floor".into(),
            Self::Onlooker { name, .. } => format!("Onlooker, {name}"),
            Self::Bpftrace => "bpftrace".into(),
            Self::Strace => "strace".into(),
        }
    }

    /// Returns once `pid` is being watched.
    pub(super) fn attach(self, pid: u32) -> Result<Option<Watching>> {
        let pid = pid.to_string();
        let (mut command, arguments) = match self {
            Self::Bare => return Ok(None),
            Self::Empty => (Command::new(std::env::current_exe()?), vec!["baseline", "empty"]),
            Self::Floor => (Command::new(std::env::current_exe()?), vec!["baseline", "floor"]),
            Self::Onlooker { option, spec, .. } => (
                Command::new(crate::onlooker()?),
                vec!["attach", "--format=json", "-o/dev/stderr", option, "-e", spec, "-p"],
            ),
            Self::Bpftrace => (bpftrace(), vec!["-e", include_str!("watch.bt")]),
            Self::Strace => (Command::new("strace"), vec!["-f", "-s64", "-o/dev/null", "-p"]),
        };
        let mut running = Running::start(command.args(arguments).arg(pid))?;
        let counter = if self == Self::Bpftrace {
            Some(count_lines(&mut running)?)
        } else {
            running.expect("attached").map(|()| None)?
        };
        Ok(Some(Watching { watcher: self, cpu: running.cpu()?, running, counter }))
    }
}

fn count_lines(bpftrace: &mut Running) -> Result<JoinHandle<(u64, u64)>> {
    let output = BufReader::new(bpftrace.0.stdout.take().context("no output")?);
    let mut lines = output.split(b'\n').map_while(Result::ok);
    ensure!(lines.any(|line| line == b"attached"), "bpftrace has failed:\n{}", bpftrace.finish()?);
    let lost = |line: &[u8]| {
        str::from_utf8(line.strip_prefix(b"Lost ")?.strip_suffix(b" events")?)
            .ok()?
            .parse::<u64>()
            .ok()
    };
    Ok(thread::spawn(move || {
        lines.fold((0, 0), |(events, all), line| {
            lost(&line).map_or((events + 1, all), |lost| (events, all + lost))
        })
    }))
}

impl Watching {
    pub(super) fn finish(mut self) -> Result<Usage> {
        let (cpu, kilobytes) =
            (self.running.cpu()?.saturating_sub(self.cpu), self.running.kilobytes("RssAnon")?);
        self.running.signal(Signal::SIGINT)?;
        // bpftrace now and then overlooks one.
        while self.counter.as_ref().is_some_and(|counter| !counter.is_finished()) {
            thread::sleep(Duration::from_millis(500));
            self.running.signal(Signal::SIGINT)?;
        }
        let report = self.running.finish()?;
        let (events, lost) = match (self.watcher, self.counter) {
            (_, Some(counter)) => counter.join().ok().context("a thread has failed")?,
            (Watcher::Strace, _) => (0, 0),
            _ => {
                let last = report.lines().next_back().unwrap_or_default();
                let summary: serde_json::Value =
                    serde_json::from_str(last).context(report.clone())?;
                ensure!(
                    summary["verdicts"]["violated"].as_u64().unwrap_or(0) == 0,
                    "a property has failed:\n{report}"
                );
                summary["events"].as_u64().zip(summary["lost"].as_u64()).context(report)?
            }
        };
        Ok(Usage { cpu, kilobytes, events, lost })
    }
}

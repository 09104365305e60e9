//! The programs that are watched. Each waits, so that a watcher can attach before the clock starts.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::running::{self, Running};

const STORM: Duration = Duration::from_millis(500);
const FORKS: u32 = 1_000;
const REQUESTS: u32 = 150_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Workload {
    Dd,
    /// `dd` again, while the watcher has another process.
    Untraced,
    Nginx,
    Redis,
    Forks,
}

pub(super) struct Ready {
    workload: Workload,
    target: Running,
    address: SocketAddr,
    /// By how much the work is to be cut, for a watcher that is slow.
    divisor: u32,
    _files: TempDir,
}

/// A shell that runs each line that it is given.
pub(super) fn shell() -> Result<Running> {
    let mut shell = Running::start(&mut Command::new("sh"))?;
    time(&mut shell, ":")?;
    Ok(shell)
}

/// Seconds for a line of the shell's.
fn time(shell: &mut Running, line: &str) -> Result<f64> {
    let start = Instant::now();
    writeln!(shell.0.stdin.as_mut().context("no input")?, "{line}; echo $?")?;
    let mut status = String::new();
    BufReader::new(shell.0.stdout.as_mut().context("no output")?).read_line(&mut status)?;
    ensure!(status == "0\n", "`{line}` has failed");
    Ok(start.elapsed().as_secs_f64())
}

/// It is stopped, and would otherwise copy for ever.
fn dd() -> Result<Running> {
    let dd = Running::start(Command::new("dd").args(["if=/dev/zero", "of=/dev/null", "bs=64"]))?;
    while calls(&dd)? < 1_000 {
        std::thread::yield_now();
    }
    dd.signal(Signal::SIGSTOP)?;
    Ok(dd)
}

fn calls(process: &Running) -> Result<u64> {
    let counters = std::fs::read_to_string(format!("/proc/{}/io", process.0.id()))?;
    let count = |line: &str| line.strip_prefix("sysc")?.split_once(' ')?.1.parse::<u64>().ok();
    Ok(counters.lines().filter_map(count).sum())
}

/// Seconds for each of `dd`'s calls.
fn storm(dd: &Running) -> Result<f64> {
    let (before, start) = (calls(dd)?, Instant::now());
    dd.signal(Signal::SIGCONT)?;
    std::thread::sleep(STORM);
    let seconds = start.elapsed().as_secs_f64() / (calls(dd)? - before) as f64;
    dd.signal(Signal::SIGSTOP)?;
    Ok(seconds)
}

impl Workload {
    pub(super) fn prepare(self, divisor: u32) -> Result<Ready> {
        let (address, files) = (running::free_address()?, TempDir::new()?);
        let target = match self {
            Self::Dd => dd()?,
            Self::Untraced | Self::Forks => shell()?,
            Self::Redis => running::redis(address)?,
            Self::Nginx => {
                running::nginx(address, files.path(), "location / { return 200 hello; }")?
            }
        };
        if matches!(self, Self::Nginx | Self::Redis) {
            running::connect(address)?;
        }
        Ok(Ready { workload: self, target, address, divisor, _files: files })
    }
}

impl Ready {
    /// The process to attach to.
    pub(super) fn pid(&self) -> u32 {
        self.target.0.id()
    }

    /// Does the work, and gives the seconds for each call, request or child.
    pub(super) fn run(&mut self) -> Result<f64> {
        let forks = FORKS / self.divisor;
        Ok(match self.workload {
            Workload::Dd => storm(&self.target)?,
            Workload::Untraced => storm(&dd()?)?,
            Workload::Forks => {
                let line =
                    format!("i=0; while [ $i -lt {forks} ]; do /bin/true; i=$((i + 1)); done");
                time(&mut self.target, &line)? / f64::from(forks)
            }
            Workload::Nginx => {
                let url = format!("http://{}/", self.address);
                1.0 / rate(
                    Command::new("wrk").args(["-t1", "-c32", "-d2s", &url]),
                    "Requests/sec:",
                )?
            }
            Workload::Redis => {
                let (port, count) =
                    (self.address.port().to_string(), (REQUESTS / self.divisor).to_string());
                let mut client = Command::new("redis-benchmark");
                1.0 / rate(
                    client.args(["-h", "127.0.0.1", "-p", &port, "-n", &count, "-t", "set"]),
                    "throughput summary:",
                )?
            }
        })
    }
}

/// The number that follows `label` in a client's output.
fn rate(client: &mut Command, label: &str) -> Result<f64> {
    let output = String::from_utf8(client.output()?.stdout)?;
    let number =
        output.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    number.with_context(|| format!("the client gave no rate:\n{output}"))
}

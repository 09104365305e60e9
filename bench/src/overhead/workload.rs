//! The programs that are watched. Each waits, so that a watcher can attach before the clock starts.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::protocols::{self, Protocol, Server};
use crate::running::{self, Running};

const STORM: Duration = Duration::from_millis(500);
const FORKS: u32 = 1_000;
const REQUESTS: u32 = 150_000;
const FILE_SIZE: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Workload {
    Dd,
    /// `dd` again, while the watcher has another process.
    Untraced,
    Nginx,
    /// nginx, which reads a file into memory and sends it.
    NginxFile,
    /// nginx, in HTTP/2.
    NginxHttp2,
    Protocol(Protocol),
    Go,
    /// nginx and the server in Go, with TLS.
    NginxTls,
    GoTls,
    Redis {
        /// How many commands the client writes at once.
        pipeline: u32,
    },
    Forks,
}

/// One run of a workload.
#[derive(Clone, Copy)]
pub(super) struct Work {
    /// How many calls, requests or children there were.
    pub(super) count: u64,
    pub(super) elapsed: Duration,
    /// The CPU time of the watched process, which includes that of the probes.
    pub(super) cpu: Duration,
}

pub(super) struct Ready {
    workload: Workload,
    target: Running,
    address: SocketAddr,
    /// By how much the work is to be cut, for a watcher that is slow.
    divisor: u32,
    _files: TempDir,
    server: Option<Server>,
}

impl Drop for Ready {
    fn drop(&mut self) {
        if self.server.is_some() {
            protocols::stop(&mut self.target);
        }
    }
}

/// A shell that runs each line that it is given.
pub(super) fn shell() -> Result<Running> {
    let mut shell = Running::start(&mut Command::new("sh"))?;
    time(&mut shell, ":")?;
    Ok(shell)
}

/// How long the shell takes to run `line`.
fn time(shell: &mut Running, line: &str) -> Result<Duration> {
    let start = Instant::now();
    writeln!(shell.0.stdin.as_mut().context("no input")?, "{line}; echo $?")?;
    let mut status = String::new();
    BufReader::new(shell.0.stdout.as_mut().context("no output")?).read_line(&mut status)?;
    ensure!(status == "0\n", "`{line}` has failed");
    Ok(start.elapsed())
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

/// Lets `dd` run for a while, and gives how many calls it has made in what time.
fn storm(dd: &Running) -> Result<(u64, Duration)> {
    let (before, start) = (calls(dd)?, Instant::now());
    dd.signal(Signal::SIGCONT)?;
    std::thread::sleep(STORM);
    let done = (calls(dd)? - before, start.elapsed());
    dd.signal(Signal::SIGSTOP)?;
    Ok(done)
}

/// Makes a certificate and its key in `directory`, and gives their paths.
fn certificate(directory: &Path) -> Result<[PathBuf; 2]> {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout key -out certificate";
    let made = Command::new("openssl").args(request.split(' ')).current_dir(directory).output()?;
    ensure!(made.status.success(), "cannot make a certificate");
    Ok(["certificate", "key"].map(|name| directory.join(name)))
}

fn go_server(address: SocketAddr, tls: &[PathBuf]) -> Result<Running> {
    let program = crate::built("bench-server")?;
    let mut go = Command::new("go");
    go.env("GOCACHE", crate::built("go")?).args(["build", "-o"]).arg(&program);
    let status = go.arg(crate::root().join("bench/src/overhead/server.go")).status();
    ensure!(status.context("cannot run go")?.success(), "cannot build the server in Go");
    Running::start(Command::new(program).arg(address.to_string()).args(tls))
}

impl Workload {
    pub(super) fn prepare(self, divisor: u32) -> Result<Ready> {
        let (address, files) = (running::free_address()?, TempDir::new()?);
        let mut server = None;
        let target = match self {
            Self::Protocol(protocol) => {
                let (running, own) = protocol.prepare()?;
                server = Some(own);
                running
            }
            Self::NginxHttp2 => {
                let rules = format!(
                    "listen {} http2; keepalive_requests 100000000; location / {{ return 200 hello; }}",
                    second(address)
                );
                running::nginx(address, files.path(), &rules)?
            }
            Self::Dd => dd()?,
            Self::Untraced | Self::Forks => shell()?,
            Self::Redis { .. } => running::redis(address)?,
            Self::Go => go_server(address, &[])?,
            Self::GoTls => go_server(address, &certificate(files.path())?)?,
            Self::NginxTls => {
                certificate(files.path())?;
                let rules = format!(
                    "listen {} ssl; ssl_certificate certificate; ssl_certificate_key key; keepalive_requests 100000000;
                     location / {{ return 200 hello; }}",
                    second(address)
                );
                running::nginx(address, files.path(), &rules)?
            }
            Self::Nginx => {
                running::nginx(address, files.path(), "location / { return 200 hello; }")?
            }
            Self::NginxFile => {
                std::fs::write(files.path().join("page"), vec![b'x'; FILE_SIZE])?;
                running::nginx(address, files.path(), "root .;")?
            }
        };
        if !matches!(self, Self::Dd | Self::Untraced | Self::Forks | Self::Protocol(_)) {
            running::connect(address)?;
        }
        Ok(Ready { workload: self, target, address, divisor, _files: files, server })
    }
}

impl Ready {
    /// The process to attach to.
    pub(super) fn pid(&self) -> u32 {
        self.target.0.id()
    }

    pub(super) fn run(&mut self) -> Result<Work> {
        // PostgreSQL works in children.
        let cpu = |own: &Self| {
            anyhow::Ok(
                own.target.cpu()?
                    + if own.server.is_some() {
                        own.target.children_cpu()?
                    } else {
                        Duration::ZERO
                    },
            )
        };
        let before = cpu(self)?;
        let (count, elapsed) = match self.workload {
            Workload::Protocol(_) => {
                self.server.as_ref().context("no server")?.load(&self.target)?
            }
            Workload::NginxHttp2 => {
                let options = format!("-c32 -D2 http://{}/page", second(self.address));
                (
                    protocols::count_of(&["h2load".to_owned()], &options, "status codes:")?,
                    Duration::from_secs(2),
                )
            }
            Workload::Dd => storm(&self.target)?,
            Workload::Untraced => storm(&dd()?)?,
            Workload::Forks => {
                let forks = FORKS / self.divisor;
                let line =
                    format!("i=0; while [ $i -lt {forks} ]; do /bin/true; i=$((i + 1)); done");
                (forks.into(), time(&mut self.target, &line)?)
            }
            Workload::Nginx | Workload::NginxFile | Workload::Go => wrk("http", self.address)?,
            Workload::NginxTls => wrk("https", second(self.address))?,
            Workload::GoTls => wrk("https", self.address)?,
            Workload::Redis { pipeline } => {
                // A pipeline is far faster, and has to last long enough to fill a ring.
                let count = REQUESTS * pipeline.min(20) / self.divisor;
                (count.into(), redis_benchmark(self.address, count, pipeline)?)
            }
        };
        Ok(Work { count, elapsed, cpu: cpu(self)?.saturating_sub(before) })
    }
}

/// Where the nginx at `address` speaks HTTP/2 or TLS.
fn second(address: SocketAddr) -> SocketAddr {
    ([127, 0, 0, 2], address.port()).into()
}

/// How many requests wrk has made, and in what time.
fn wrk(scheme: &str, address: SocketAddr) -> Result<(u64, Duration)> {
    let url = format!("{scheme}://{address}/page");
    let output = Command::new("wrk").args(["-t1", "-c32", "-d2s", &url]).output()?.stdout;
    let output = String::from_utf8(output)?;
    ensure!(!output.contains("Non-2xx"), "the server has refused requests:\n{output}");
    let count = output
        .split_once(" requests in")
        .and_then(|(start, _)| start.split_whitespace().next_back()?.parse::<u64>().ok())
        .with_context(|| format!("wrk gave no count:\n{output}"))?;
    Ok((count, Duration::from_secs_f64(count as f64 / rate(&output, "Requests/sec:")?)))
}

fn redis_benchmark(address: SocketAddr, count: u32, pipeline: u32) -> Result<Duration> {
    let arguments =
        format!("-h {} -p {} -n {count} -P {pipeline} -t set", address.ip(), address.port());
    let output = Command::new("redis-benchmark").args(arguments.split(' ')).output()?.stdout;
    let rate = rate(&String::from_utf8(output)?, "throughput summary:")?;
    Ok(Duration::from_secs_f64(f64::from(count) / rate))
}

/// The number that follows `label` in a client's output.
fn rate(output: &str, label: &str) -> Result<f64> {
    let number =
        output.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    number.with_context(|| format!("the client gave no rate:\n{output}"))
}

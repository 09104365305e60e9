//! A child process, and what it uses.

use std::io::{BufRead, BufReader, Read};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::time::ClockId;
use nix::unistd::Pid;

/// It is killed when this is dropped.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        Ok(Self(child.with_context(|| format!("cannot run {}", command.get_program().display()))?))
    }

    /// Waits until it says something with `part` in it on standard error.
    pub(crate) fn expect(&mut self, part: &str) -> Result<()> {
        let (mut said, errors) = (String::new(), self.0.stderr.as_mut().context("no errors")?);
        let mut errors = BufReader::with_capacity(1, errors);
        while !said.contains(part) {
            if errors.read_line(&mut said)? == 0 {
                bail!("a program has ended too soon:\n{said}");
            }
        }
        Ok(())
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id().cast_signed())
    }

    /// What all of its threads have used so far.
    pub(crate) fn cpu(&self) -> Result<Duration> {
        Ok(ClockId::pid_cpu_clock_id(self.pid())?.now()?.into())
    }

    /// What the children that it has reaped have used.
    pub(crate) fn children_cpu(&self) -> Result<Duration> {
        let status = std::fs::read_to_string(format!("/proc/{}/stat", self.pid()))?;
        let after_name = status.rsplit(')').next().unwrap_or_default().split_whitespace();
        let ticks = after_name.skip(13).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?;
        Ok(Duration::from_millis(10 * ticks))
    }

    /// A size from its status in /proc.
    pub(crate) fn kilobytes(&self, key: &str) -> Result<u32> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let size = |line: &str| line.strip_prefix(key)?.split_whitespace().nth(1)?.parse().ok();
        status.lines().find_map(size).with_context(|| format!("no {key}"))
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(self.pid(), signal)?)
    }

    /// Waits for its end, and gives the rest of its standard error.
    pub(crate) fn finish(&mut self) -> Result<String> {
        let mut errors = String::new();
        self.0.stderr.as_mut().context("no errors")?.read_to_string(&mut errors)?;
        self.0.wait()?;
        Ok(errors)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

/// A port on loopback that was free just now.
pub(crate) fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?)
}

/// Waits until a server listens.
pub(crate) fn connect(address: SocketAddr) -> Result<TcpStream> {
    let attempt = |_| {
        TcpStream::connect(address)
            .inspect_err(|_| std::thread::sleep(Duration::from_millis(10)))
            .ok()
    };
    (0..1000).find_map(attempt).context("the server does not listen")
}

/// One process, whose files are in `directory`. `directives` are those of its only server.
pub(crate) fn nginx(address: SocketAddr, directory: &Path, directives: &str) -> Result<Running> {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path {name};"));
    let configuration = format!(
        "daemon off; master_process off; pid pid; events {{}}
         http {{ access_log off; {} server {{ listen {address}; {directives} }} }}",
        temporary.concat()
    );
    std::fs::write(directory.join("conf"), configuration)?;
    Running::start(Command::new("nginx").args(["-e", "stderr", "-c", "conf", "-p"]).arg(directory))
}

pub(crate) fn redis(address: SocketAddr) -> Result<Running> {
    let port = address.port().to_string();
    Running::start(Command::new("redis-server").args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        &port,
    ]))
}

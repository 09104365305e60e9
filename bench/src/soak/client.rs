//! The servers of the soak, and what is said to them.

use std::fmt;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::running::{self, Running};

/// What a reader that has lost its place in a body would take for errors.
const DECOY: &str = "\r\n-ERR decoy\r\nHTTP/1.1 500 Decoy\r\nContent-Length: 0\r\n\r\n";
/// How often a body has it.
const DECOYS: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Http,
    Redis,
}

/// What a connection has been through when a fault is planted on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Age {
    New,
    Old,
    Flooded,
}

/// How the report of a planted fault is known: its event has `mark` in `field`.
pub(super) struct Fault {
    pub(super) field: &'static str,
    pub(super) mark: String,
}

pub(super) struct Server {
    pub(super) protocol: Protocol,
    address: SocketAddr,
    running: Running,
}

pub(super) struct Connection {
    protocol: Protocol,
    stream: BufReader<TcpStream>,
}

impl Server {
    pub(super) fn nginx(directory: &Path) -> Result<Self> {
        let address = running::free_address()?;
        std::fs::write(directory.join("page"), DECOY.repeat(DECOYS))?;
        let directives = "root .; keepalive_requests 1000000000; keepalive_timeout 1d;
                          location /planted { return 503; }";
        Self::ready(Protocol::Http, address, running::nginx(address, directory, directives)?)
    }

    pub(super) fn redis() -> Result<Self> {
        let address = running::free_address()?;
        Self::ready(Protocol::Redis, address, running::redis(address)?)
    }

    fn ready(protocol: Protocol, address: SocketAddr, running: Running) -> Result<Self> {
        running::connect(address)?;
        Ok(Self { protocol, address, running })
    }

    pub(super) fn pid(&self) -> u32 {
        self.running.0.id()
    }

    pub(super) fn cpu(&self) -> Result<Duration> {
        self.running.cpu()
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        let stream = TcpStream::connect(self.address)?;
        stream.set_read_timeout(Some(Duration::from_mins(1)))?;
        Ok(Connection { protocol: self.protocol, stream: BufReader::new(stream) })
    }
}

impl Connection {
    /// A healthy request, whose answer has decoys in its body.
    pub(super) fn exchange(&mut self) -> Result<()> {
        match self.protocol {
            Protocol::Http => self.get("/page", "HTTP/1.1 200"),
            Protocol::Redis => self.command(&["ECHO", &DECOY.repeat(DECOYS)], '$'),
        }
    }

    /// Gives Redis a command that `redis.no_commands` forbids.
    pub(super) fn provoke(&mut self) -> Result<()> {
        self.command(&["KEYS", "none"], '*')
    }

    /// Has the server answer with an error.
    pub(super) fn plant(&mut self, age: Age) -> Result<Fault> {
        let mark = format!("planted{}", age as u8);
        match self.protocol {
            Protocol::Http => self.get(&format!("/{mark}"), "HTTP/1.1 503")?,
            Protocol::Redis => self.command(&[&mark], '-')?,
        }
        Ok(Fault { field: if self.protocol == Protocol::Http { "target" } else { "error" }, mark })
    }

    fn get(&mut self, target: &str, status: &str) -> Result<()> {
        let first = self.ask(&format!("GET {target} HTTP/1.1\r\nHost: soak\r\n\r\n"))?;
        ensure!(first.starts_with(status), "nginx has answered {first:?}");
        let mut length = None;
        loop {
            let header = self.line()?;
            if header.is_empty() {
                return self.skip(length.context("nginx has given no length")?);
            }
            length = length.or_else(|| header.strip_prefix("Content-Length: ")?.parse().ok());
        }
    }

    /// The reply must be of the type `sign`. An array must be empty.
    fn command(&mut self, words: &[&str], sign: char) -> Result<()> {
        let bulks: Vec<_> =
            words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
        let first = self.ask(&format!("*{}\r\n{}", words.len(), bulks.concat()))?;
        ensure!(first.starts_with(sign), "Redis has answered {first:?}");
        match first.strip_prefix('$') {
            Some(length) => self.skip(length.parse::<usize>()? + 2),
            None => Ok(()),
        }
    }

    /// Gives the first line of the answer.
    fn ask(&mut self, request: &str) -> Result<String> {
        self.stream.get_mut().write_all(request.as_bytes())?;
        self.line()
    }

    fn line(&mut self) -> Result<String> {
        let mut line = String::new();
        ensure!(self.stream.read_line(&mut line)? > 0, "{} has hung up", self.protocol);
        Ok(line.trim_end().to_owned())
    }

    fn skip(&mut self, length: usize) -> Result<()> {
        Ok(self.stream.read_exact(&mut vec![0; length])?)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Http => "nginx",
            Self::Redis => "Redis",
        })
    }
}

impl fmt::Display for Age {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::New => "a new connection",
            Self::Old => "a long-lived connection",
            Self::Flooded => "the connection whose events were lost",
        })
    }
}

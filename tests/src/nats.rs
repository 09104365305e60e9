//! A real NATS server, and a client that sees what goes through it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use crate::{Background, Namespace, PATIENCE, Sandbox, free_address, plain, wait_for};

/// It has JetStream.
pub struct Nats {
    /// Its files.
    pub sandbox: Sandbox,
    /// Where it listens.
    pub address: SocketAddr,
    command: Command,
    process: Option<Background>,
}

impl Nats {
    /// On loopback, with more lines of configuration.
    pub fn start(configuration: &str) -> Self {
        Self::new(plain("nats-server"), free_address(), configuration)
    }

    /// On every address of `namespace`.
    pub fn start_in(namespace: &Namespace) -> Self {
        Self::new(namespace.command("nats-server"), ([0, 0, 0, 0], 4222).into(), "")
    }

    fn new(mut command: Command, address: SocketAddr, configuration: &str) -> Self {
        let sandbox = Sandbox::default();
        let file = sandbox.write("nats.conf", format!("listen: {address}\n{configuration}\n"));
        command.args(["-js", "-c", &file, "-sd", &sandbox.path("store")]);
        let mut server = Self { sandbox, address, command, process: None };
        server.restart();
        server
    }

    /// As `--nats` takes it.
    pub fn url(&self) -> String {
        format!("nats://{}", self.address)
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// With the same store.
    pub fn restart(&mut self) {
        self.kill();
        self.process.insert(Background::start(&mut self.command)).expect_stderr("Server is ready");
    }

    /// With the same store, and these lines of configuration instead.
    pub fn restart_with(&mut self, configuration: &str) {
        self.sandbox.write("nats.conf", format!("listen: {}\n{configuration}\n", self.address));
        self.restart();
    }

    /// Starts it anew without JetStream.
    pub fn restart_plain(&mut self) {
        self.command = plain("nats-server");
        self.command.args(["-c", &self.sandbox.path("nats.conf")]);
        self.restart();
    }

    /// Makes a request of `$JS.API.`, which has to succeed.
    pub fn ask(&self, subject: &str, request: &serde_json::Value) -> serde_json::Value {
        let (mut tap, text) = (self.connect("answer"), request.to_string());
        let mut answers =
            tap.exchange(&format!("PUB $JS.API.{subject} answer {}\r\n{text}\r\n", text.len()));
        let (_, answer) = wait_for("an answer", || answers.pop().or_else(|| tap.messages().pop()));
        let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
        assert!(answer["error"].is_null(), "{answer}");
        answer
    }

    /// Listens from now on to all that fleets publish.
    pub fn tap(&self) -> Tap {
        self.connect("onlooker.>")
    }

    fn connect(&self, subjects: &str) -> Tap {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut tap = Tap(BufReader::new(stream));
        tap.exchange(&format!(
            "CONNECT {{\"verbose\":false,\"echo\":false}}\r\nSUB {subjects} 1\r\n"
        ));
        tap
    }
}

/// It gets no headers and sends none, so the server does not know what it repeats.
pub struct Tap(BufReader<TcpStream>);

impl Tap {
    /// The subject and the text of each message since the last call.
    pub fn messages(&mut self) -> Vec<(String, String)> {
        self.exchange("")
    }

    /// Returns once the server has it.
    pub fn publish(&mut self, subject: &str, text: &str) {
        self.exchange(&format!("PUB {subject} {}\r\n{text}\r\n", text.len()));
    }

    fn exchange(&mut self, request: &str) -> Vec<(String, String)> {
        self.0.get_mut().write_all(format!("{request}PING\r\n").as_bytes()).unwrap();
        let mut messages = Vec::new();
        loop {
            let mut line = String::new();
            assert_ne!(self.0.read_line(&mut line).unwrap(), 0, "the server has hung up");
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["PONG"] => return messages,
                ["PING"] => self.0.get_mut().write_all(b"PONG\r\n").unwrap(),
                ["MSG", subject, .., length] => {
                    let mut text = vec![0; length.parse().unwrap()];
                    self.0.read_exact(&mut text).unwrap();
                    messages.push((subject.to_owned(), String::from_utf8(text).unwrap()));
                }
                _ => {}
            }
        }
    }
}

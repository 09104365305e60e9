//! Servers of HTTPS in several runtimes.

use std::net::{SocketAddr, TcpStream};

use crate::{Finished, Sandbox, Service, free_address, plain, root, wait_for};

/// Writes the files `key` and `certificate`, which anyone can read.
pub fn make_certificate(sandbox: &Sandbox) {
    let script = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost \
        -addext subjectAltName=IP:127.0.0.1 -keyout key -out certificate && chmod 644 key";
    Finished::of(plain("sh").args(["-c", script]).current_dir(sandbox.path(""))).assert_code(0);
}

/// A server that answers `/busy` with the status 503, and any other path with 200.
pub struct Https {
    /// Where it listens.
    pub address: SocketAddr,
    command: Vec<String>,
    _files: Sandbox,
}

impl Https {
    /// `command` is given the port, and the sandbox that has the certificate.
    fn new(command: impl FnOnce(u16, &Sandbox) -> String) -> Self {
        let (address, files) = (free_address(), Sandbox::default());
        make_certificate(&files);
        let command =
            command(address.port(), &files).split_whitespace().map(str::to_owned).collect();
        Self { address, command, _files: files }
    }

    /// Caddy, which is written in Go.
    pub fn caddy() -> Self {
        Self::new(|port, files| {
            let home = files.path("");
            let rules = format!(
                "{{\n admin off\n auto_https off\n servers {{\n protocols h1 h2\n }}\n }}
                 https://:{port} {{\n bind 127.0.0.1\n tls {home}/certificate {home}/key\n respond /busy 503\n respond ok\n }}"
            );
            format!(
                "env HOME={home} caddy run --adapter caddyfile --config {}",
                files.write("rules", rules)
            )
        })
    }

    /// Node.js, which moves the ciphertext itself.
    pub fn node() -> Self {
        Self::new(|port, files| {
            format!("node {}/tests/scripts/secure.js {port} {}", root().display(), files.path(""))
        })
    }

    /// uvicorn, which moves the ciphertext itself too, and speaks only HTTP/1.
    pub fn uvicorn() -> Self {
        Self::new(|port, files| {
            format!(
                "/usr/bin/python3 -B -m uvicorn --app-dir={}/tests/scripts --port={port} --lifespan=off --log-level=error
                 --ssl-keyfile={} --ssl-certfile={} asgi:application",
                root().display(),
                files.path("key"),
                files.path("certificate")
            )
        })
    }
}

impl Service for Https {
    fn command(&self) -> Vec<String> {
        self.command.clone()
    }

    fn await_ready(&self) {
        wait_for("the server to listen", || TcpStream::connect(self.address).ok());
    }
}

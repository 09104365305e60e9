//! A command for a real Redis on loopback.

use std::net::{SocketAddr, TcpStream};

use crate::{Sandbox, free_address, wait_for};

/// A server that saves nothing, and takes `DEBUG`.
pub struct Redis {
    /// Where it listens.
    pub address: SocketAddr,
    /// What starts it.
    pub command: Vec<String>,
    _files: Sandbox,
}

impl Default for Redis {
    fn default() -> Self {
        let (address, files) = (free_address(), Sandbox::default());
        let (port, directory) = (address.port().to_string(), files.path(""));
        let fixed = "redis-server --bind 127.0.0.1 --enable-debug-command local".split(' ');
        let command = fixed.chain(["--save", "", "--port", &port, "--dir", &directory]);
        Self { address, command: command.map(str::to_owned).collect(), _files: files }
    }
}

impl Redis {
    /// Waits until it listens.
    pub fn connect(&self) -> TcpStream {
        wait_for("Redis to listen", || TcpStream::connect(self.address).ok())
    }
}

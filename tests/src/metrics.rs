//! Reads what `--metrics` serves.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::{Background, wait_for};

/// The address of a running Onlooker's metrics.
pub struct Metrics(pub String);

impl Metrics {
    /// Those that `watcher` announces on standard error.
    pub fn of(watcher: &mut Background) -> Self {
        Self(watcher.expect_stderr("metrics are at").split('/').nth(2).unwrap().to_owned())
    }

    /// The value of a sample, which is named with its labels and without `onlooker_`.
    pub fn get(&self, sample: &str) -> Option<u64> {
        let (mut server, mut text) = (TcpStream::connect(&self.0).ok()?, String::new());
        server.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        server.read_to_string(&mut text).ok()?;
        let start = format!("onlooker_{sample} ");
        text.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    /// Waits until a sample is at least `least`, and gives its value.
    pub fn reach(&self, sample: &str, least: u64) -> u64 {
        wait_for(sample, || self.get(sample).filter(|&value| value >= least))
    }
}

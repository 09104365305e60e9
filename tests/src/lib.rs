//! What the scenarios share: they drive the release binary as a user would.
//!
//! Nothing here skips. Without root, or without a program that it needs, a scenario fails.

#![expect(clippy::missing_panics_doc, reason = "a helper that panics fails its test, as it should")]

mod allocations;
mod background;
mod guest;
mod https;
mod installed;
mod metrics;
mod nats;
mod network;
mod nginx;
mod programs;
mod redis;
mod released;
mod repeater;
mod report;
mod sandbox;
mod services;
mod terminal;
mod tracepoints;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use allocations::{CountingAllocator, allocations};
pub use background::Background;
pub use guest::{Guest, Machine, in_guests, is_in_guest};
pub use https::{Https, make_certificate};
pub use installed::Installed;
pub use metrics::Metrics;
pub use nats::{Nats, Tap};
pub use network::Namespace;
pub use nginx::{Nginx, free_address};
pub use redis::Redis;
pub use released::assert_kept;
pub use repeater::Repeater;
pub use report::{Finished, Record};
pub use sandbox::Sandbox;
pub use services::{Dnsmasq, Etcd, Gunicorn, Mariadb, Postgres, Service, Watch};
pub use terminal::Terminal;
pub use tracepoints::tracepoints;

/// Long enough that only a hang runs into it.
pub const PATIENCE: Duration = Duration::from_mins(2);

/// The root of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Where Cargo and the tasks put what they make.
pub fn target_dir() -> PathBuf {
    root().join(option_env!("CARGO_TARGET_DIR").unwrap_or("target"))
}

/// The binary under test: `$ONLOOKER`, or else a fresh release build.
pub fn binary() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| {
        std::env::var_os("ONLOOKER").map_or_else(
            || {
                let build = Command::new(env!("CARGO"))
                    .args(["build", "--release", "--package", "onlooker"])
                    .current_dir(root())
                    .status();
                assert!(build.unwrap().success());
                target_dir().join("release/onlooker")
            },
            PathBuf::from,
        )
    });
    &BINARY
}

/// A program in a plain environment, as if nobody had used sudo.
pub fn plain(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command
        .env_clear()
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin:/usr/local/bin")
        .stdin(Stdio::null());
    command
}

/// Onlooker with these arguments.
pub fn onlooker(arguments: &[&str]) -> Command {
    let mut command = plain(binary());
    command.args(arguments);
    command
}

/// `onlooker run` of `command`, with a JSON report on standard output.
pub fn run(options: &[&str], command: &[&str]) -> Command {
    onlooker(&[&["run", "--format", "json", "-o", "-"], options, &["--"], command].concat())
}

/// The entries of `onlooker trace`, which must succeed, as must `command`.
pub fn trace(options: &[&str], command: &[&str]) -> Finished {
    let traced = Finished::of(&mut onlooker(
        &[&["trace", "--format", "json", "-o", "-"], options, &["--"], command].concat(),
    ));
    traced.assert_code(0);
    traced
}

/// `attach` or `trace` with a JSON report, once it has taken in its target.
pub fn attach(arguments: &[&str]) -> Background {
    let mut watcher = Background::start(onlooker(arguments).args(["--format", "json"]));
    watcher.expect_stderr("attached to");
    watcher
}

/// A `shell` that repeats each line, once it is waiting for the first.
pub fn echo_server(shell: &str) -> Background {
    echo_server_of(plain(shell))
}

/// Likewise, for a command that ends in the name of a shell.
pub fn echo_server_of(mut shell: Command) -> Background {
    let mut server = Background::start(
        shell.args(["-c", r#"echo ready; while read -r line; do echo "$line"; done"#]),
    );
    server.expect("ready");
    let is_reading = || {
        std::fs::read_to_string(format!("/proc/{}/syscall", server.pid()))
            .unwrap()
            .starts_with("0 ")
    };
    wait_for("the server to read", || is_reading().then_some(()));
    server
}

/// `onlooker check` of the trace `lines`, with a JSON report.
pub fn check(options: &[&str], lines: &str) -> Finished {
    Finished::with_input(
        &mut onlooker(&[&["check", "--format", "json"], options, &["-"]].concat()),
        lines.as_bytes(),
    )
}

/// Polls until `attempt` gives something.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(result) = attempt() {
            return result;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Whether a signal has stopped the process.
pub fn is_stopped(pid: u64) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| status.contains("T (stopped)"))
}

//! A command that runs while the scenario goes on.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use crate::{Finished, PATIENCE, wait_for};

/// It gets a process group of its own, all of which is killed when this is dropped.
pub struct Background {
    child: Child,
    stdout: Stream,
    stderr: Stream,
}

struct Stream {
    lines: Receiver<String>,
    seen: String,
}

impl Stream {
    fn new(source: impl Read + Send + 'static) -> Self {
        let (sender, lines) = channel();
        let mut source = BufReader::new(source).split(b'\n').map_while(Result::ok);
        std::thread::spawn(move || {
            source.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
        });
        Self { lines, seen: String::new() }
    }

    fn next(&mut self) -> Option<String> {
        let line = self.lines.recv_timeout(PATIENCE).ok()?;
        self.seen.extend([&line, "\n"]);
        Some(line)
    }

    fn find(&mut self, part: &str) -> Option<String> {
        std::iter::from_fn(|| self.next()).find(|line| line.contains(part))
    }

    fn rest(&mut self) -> String {
        while self.next().is_some() {}
        std::mem::take(&mut self.seen)
    }
}

impl Background {
    /// Starts `command`, with pipes for its three streams.
    pub fn start(command: &mut Command) -> Self {
        let mut child = command
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (stdout, stderr) =
            (Stream::new(child.stdout.take().unwrap()), Stream::new(child.stderr.take().unwrap()));
        Self { child, stdout, stderr }
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Waits for the next line of standard output that has `part` in it.
    #[track_caller]
    pub fn expect(&mut self, part: &str) -> String {
        let found = self.stdout.find(part);
        found.unwrap_or_else(|| {
            panic!(
                "no {part:?} in:\n{:.4000}\n{:.4000}",
                self.stdout.seen,
                self.stderr.lines.try_iter().collect::<String>()
            )
        })
    }

    /// As [`expect`](Self::expect), on standard error.
    #[track_caller]
    pub fn expect_stderr(&mut self, part: &str) -> String {
        self.stderr
            .find(part)
            .unwrap_or_else(|| panic!("no {part:?} in:\n{:.4000}", self.stderr.seen))
    }

    /// Writes a line to its standard input, in one call.
    pub fn say(&mut self, line: &str) {
        self.child.stdin.as_mut().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// Signals it alone.
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    /// Sends it SIGINT, and waits for it to end.
    pub fn interrupt(self) -> Finished {
        self.signal(Signal::SIGINT);
        self.finish()
    }

    /// Closes its standard input, and waits for it to end. What it left running is then killed.
    pub fn finish(mut self) -> Finished {
        drop(self.child.stdin.take());
        let code = wait_for("a command to end", || self.child.try_wait().unwrap()).code();
        self.kill_group();
        Finished { code, stdout: self.stdout.rest(), stderr: self.stderr.rest() }
    }

    fn kill_group(&self) {
        _ = killpg(Pid::from_raw(self.pid().cast_signed()), Signal::SIGKILL);
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            self.kill_group();
            _ = self.child.wait();
        }
    }
}

//! What the coordinator does about the command that `run` has started.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, Instant};

use monitor::Escaped;
use nix::sys::signal::Signal;

use super::LiveSink;
use super::coordinator::{Coordinator, GRACE};
use crate::os::console::{counted, print_note, print_warning};
use crate::os::{Launched, Running, signal_if};

/// How long other processes may outlive the command before the user is told of them.
const PATIENCE: Duration = Duration::from_secs(1);
/// How many of those processes are named.
const NAMED: usize = 5;

impl Coordinator {
    pub(super) fn reap(&mut self) {
        if self.totals.command.is_none() {
            self.totals.command = self.child.as_mut().and_then(Launched::status).map(Into::into);
            self.alone_since = self.totals.command.map(|_| Instant::now());
        }
    }

    /// Whether `--for` has passed while the command itself still runs.
    pub(super) fn is_out_of_time(&mut self) -> bool {
        let is_running = self.child.as_mut().is_some_and(|child| child.status().is_none());
        is_running && self.shutdown.is_due() && !self.shutdown.was_signalled()
    }

    /// Says once whom the session is waiting for, so that a daemon does not look like a hang.
    pub(super) fn name_remaining(&mut self) {
        if self.alone_since.take_if(|since| since.elapsed() > PATIENCE).is_some() {
            let help = if self.plan.duration.is_none() {
                "; press Ctrl-C, or give --for, to stop waiting"
            } else {
                ""
            };
            print_note(format_args!(
                "the command has ended; waiting for {}{help}",
                self.remaining()
            ));
        }
    }

    fn remaining(&self) -> String {
        let name = |pid| {
            let identity = Running::read(pid).and_then(|running| running.identity);
            format!("{} (pid {pid})", Escaped(identity.as_ref().map_or(b"?", |own| &own.name)))
        };
        let mut names: Vec<_> =
            self.probes.processes().take(NAMED).map(|process| name(process.pid)).collect();
        let more = self.probes.shared.counts().live.saturating_sub(NAMED as u64);
        names.extend((more > 0).then(|| format!("and {more} more")));
        names.join(", ")
    }

    /// Sends `signal` to every traced process, repeating for the children that are forked meanwhile.
    pub(super) fn signal_all(&self, signal: Signal) {
        const ROUNDS: usize = 16;
        let mut signalled = HashSet::new();
        for _ in 0..ROUNDS {
            let fresh: Vec<_> = self
                .probes
                .processes()
                .filter(|process| signalled.insert(process.serial))
                .collect();
            if fresh.is_empty() {
                return;
            }
            for process in fresh {
                signal_if(process.pid, signal, || self.probes.is_alive(&process));
            }
        }
    }

    /// Ends the launched command if the sink asks for that or its time is up, and reaps it. An attached target
    /// is left alone.
    pub(super) fn finish_command(&mut self, sink: &dyn LiveSink) {
        let live = |this: &Self| this.probes.shared.counts().live;
        self.shutdown.begin();
        let is_out_of_time = self.is_out_of_time();
        if self.child.is_some() && sink.ends_command(is_out_of_time) {
            self.signal_all(Signal::SIGTERM);
            let limit = Instant::now() + GRACE;
            while live(self) > 0 && Instant::now() < limit && !self.shutdown.is_hurried() {
                thread::sleep(Duration::from_millis(1));
            }
        }
        match (live(self), &mut self.child) {
            (0, Some(child)) => child.wait(),
            (count, Some(_)) => print_warning(format_args!(
                "the command has {} left running: {}",
                counted(count, "process"),
                self.remaining()
            )),
            (_, None) => {}
        }
        self.reap();
    }
}

//! `--on-violation`.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use monitor::analysis::Finding;
use monitor::{Event, Kind};
use nix::sys::signal::Signal;

use crate::cli::arguments::Action;
use crate::os::console::{counted, print_note, print_warning};
use crate::os::{Account, Hook, Inherited, Shutdown, poll_until, signal_if};
use crate::output::report::{Throttle, to_json};
use crate::probes::kernel::Probes;

/// How long shutdown waits for the hooks before it warns, and how long it waits past its deadline.
const PATIENCE: Duration = Duration::from_secs(1);

/// Carries out `--on-violation`: runs the hooks, and stops or kills offending processes.
pub(super) struct ViolationActions {
    hooks: Vec<Hook>,
    /// Whether waiting would lose events. If so, a run is skipped when the hook's queue is full.
    is_live: bool,
    /// The properties with a violation so far. The first violation of a property is never skipped.
    violated: HashSet<String>,
    /// How many runs of a hook were skipped.
    pub(super) skipped: u64,
    /// What an offender is sent.
    signal: Option<Signal>,
    pub(super) has_frozen: bool,
}

impl ViolationActions {
    /// `signals` is `Some` only in a live session.
    pub(super) fn new(actions: &[Action], signals: Option<Inherited>) -> Result<Self> {
        let signal = match (actions.contains(&Action::Stop), actions.contains(&Action::Kill)) {
            (true, true) => bail!("--on-violation cannot both stop and kill\nhelp: choose one"),
            (stops, kills) => stops.then_some(Signal::SIGSTOP).or(kills.then_some(Signal::SIGKILL)),
        };
        let mut hooks = Vec::new();
        for action in actions {
            if let Action::Exec(line) = action {
                hooks.push(Hook::new(line, Account::invoking()?, signals, failure_warner())?);
            }
        }
        Ok(Self {
            hooks,
            is_live: signals.is_some(),
            violated: HashSet::new(),
            skipped: 0,
            signal,
            has_frozen: false,
        })
    }

    /// Stops or kills the [offender](Finding::offender).
    pub(super) fn signal_offender(&mut self, finding: &Finding, probes: &Probes) {
        let Some(signal) = self.signal.filter(|_| is_new_violation(finding)) else { return };
        let Some(pid) = finding.offender() else { return };
        // A new process may have the pid of one that has ended.
        let is_exit = |event: &Event| event.kind() == Some(Kind::Exit) && event.pid() == pid;
        let has_ended = finding.outcome.event().is_some_and(is_exit);
        let process = probes.processes().find(|process| process.pid == pid).filter(|_| !has_ended);
        let is_sent =
            process.is_some_and(|process| signal_if(pid, signal, || probes.is_alive(&process)));
        self.has_frozen |= is_sent && signal == Signal::SIGSTOP;
        match (signal, is_sent) {
            (Signal::SIGSTOP, true) => print_note(format_args!(
                "stopped pid {pid}; debug it with `gdb -p {pid}`, and resume it with `kill -CONT {pid}`"
            )),
            (Signal::SIGSTOP, false) => {
                print_note(format_args!("pid {pid} ended before it could be stopped"))
            }
            (_, true) => print_note(format_args!("killed pid {pid}")),
            (_, false) => print_note(format_args!("pid {pid} ended before it could be killed")),
        }
    }

    pub(super) fn notify(&mut self, finding: &Finding) {
        if self.hooks.is_empty() || !is_new_violation(finding) {
            return;
        }
        let property = finding.outcome.property();
        let is_first = !self.violated.contains(property) && self.violated.insert(property.into());
        for hook in &self.hooks {
            poll_until(|| self.is_live || hook.has_room());
            if is_first || hook.has_room() {
                hook.run(&to_json(finding));
            } else {
                self.skipped += 1;
            }
        }
    }

    /// Waits for the last run of each hook, for as long as `shutdown` allows.
    pub(super) fn finish(&mut self, shutdown: &Shutdown) {
        let (hooks, start, mut has_told) = (std::mem::take(&mut self.hooks), Instant::now(), false);
        let has_finished = shutdown.wait(PATIENCE, || {
            if start.elapsed() > PATIENCE
                && !shutdown.is_due()
                && !std::mem::replace(&mut has_told, true)
            {
                print_warning("waiting for the command of --on-violation to end");
            }
            hooks.iter().all(Hook::is_idle)
        });
        if !has_finished {
            let cancelled = hooks.iter().map(Hook::cancel).sum();
            self.skipped += cancelled;
            print_warning(format_args!(
                "the command of --on-violation is left running, with {} skipped",
                counted(cancelled, "later run")
            ));
        }
    }
}

/// Returns a rate-limited warning printer, so that a hook that always fails cannot flood standard error.
fn failure_warner() -> impl FnMut(String) {
    let (mut throttle, mut failures) = (Throttle::default(), 0);
    move |problem| {
        failures += 1;
        match throttle.increase(failures) {
            Some(_) if failures == 1 => print_warning(problem),
            Some(_) => print_warning(format_args!("{problem}; it has failed {failures} times")),
            None => {}
        }
    }
}

fn is_new_violation(finding: &Finding) -> bool {
    finding.is_violation() && !finding.repeats_verdict
}

//! `--on-violation`.

use anyhow::Result;
use monitor::{Event, Kind};
use nix::sys::signal::Signal;

use crate::analysis::Finding;
use crate::cli::Action;
use crate::host::{Account, Hook, Inherited, signal_if};
use crate::kernel::Probes;
use crate::report::{print_note, print_warning, to_json};

pub(super) struct Reaction {
    hooks: Vec<Hook>,
    stops: bool,
    pub(super) has_frozen: bool,
}

impl Reaction {
    pub(super) fn new(actions: &[Action], signals: Option<Inherited>) -> Result<Self> {
        let mut hooks = Vec::new();
        for action in actions {
            if let Action::Exec(line) = action {
                hooks.push(Hook::new(line, Account::invoking()?, signals, print_warning)?);
            }
        }
        Ok(Self { hooks, stops: actions.contains(&Action::Stop), has_frozen: false })
    }

    /// Stops the process that made the deciding event, or else the one that was watched.
    pub(super) fn freeze(&mut self, finding: &Finding, probes: &Probes) {
        let event = finding.outcome.event();
        let Some(pid) = event
            .map(Event::pid)
            .or(finding.subject.pid)
            .filter(|&pid| pid != 0)
            .filter(|_| self.stops && is_news(finding))
        else {
            return;
        };
        let process = probes
            .processes()
            .find(|process| process.pid == pid)
            .filter(|_| event.and_then(Event::kind) != Some(Kind::Exit));
        if process
            .is_some_and(|process| signal_if(pid, Signal::SIGSTOP, || probes.is_alive(&process)))
        {
            self.has_frozen = true;
            print_note(format_args!(
                "stopped pid {pid}; debug it with `gdb -p {pid}`, and resume it with `kill -CONT {pid}`"
            ));
        } else {
            print_note(format_args!("pid {pid} ended before it could be stopped"));
        }
    }

    pub(super) fn notify(&self, finding: &Finding) {
        for hook in self.hooks.iter().filter(|_| is_news(finding)) {
            hook.run(to_json(finding));
        }
    }
}

fn is_news(finding: &Finding) -> bool {
    finding.is_violation() && !finding.repeats_verdict
}

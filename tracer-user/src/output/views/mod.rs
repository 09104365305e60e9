//! Live views of a session: the status line, the full-screen view, metrics and the progress bar.

mod metrics;
mod progress;
mod status;
mod tui;

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::Result;

pub(crate) use progress::Progress;

use crate::os::Shutdown;
use crate::os::console::counted;
use crate::output::report::{Report, Scoreboard};
use crate::pipeline::Totals;
use metrics::Metrics;
use status::StatusLine;
use tui::Tui;

/// The socket and terminal that the views need. They are acquired first, since that can fail.
pub(crate) struct ViewResources {
    listener: Option<TcpListener>,
    tty: Option<File>,
    has_line: bool,
}

impl ViewResources {
    /// `may_show` allows a status line. It is false when a launched command shares the terminal.
    pub(crate) fn new(metrics: Option<SocketAddr>, has_tui: bool, may_show: bool) -> Result<Self> {
        Ok(Self {
            listener: metrics.map(Metrics::bind).transpose()?,
            tty: has_tui.then(Tui::find_terminal).transpose()?,
            has_line: may_show && !has_tui && io::stderr().is_terminal(),
        })
    }

    pub(crate) fn has_tui(&self) -> bool {
        self.tty.is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.listener.is_none() && self.tty.is_none() && !self.has_line
    }

    /// Starts threads, so signals must be blocked by now.
    pub(crate) fn open(self, report: &mut Report) -> Result<Vec<Box<dyn View>>> {
        let first = Snapshot { scoreboard: report.scoreboard.clone(), ..Snapshot::default() };
        let mut views: Vec<Box<dyn View>> = Vec::new();
        if let Some(listener) = self.listener {
            views.push(Box::new(Metrics::serve(listener, first.clone())?));
        }
        if let Some(tty) = self.tty {
            views.push(Box::new(Tui::open(tty, report.history(), first)?));
        }
        if self.has_line {
            views.push(Box::new(StatusLine::start()?));
        }
        Ok(views)
    }
}

/// The current counts of a live session.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    pub(crate) elapsed: Duration,
    pub(crate) processes: u64,
    pub(crate) unfollowed: u64,
    /// How many bytes the monitors hold.
    pub(crate) memory: usize,
    pub(crate) totals: Totals,
    pub(crate) scoreboard: Scoreboard,
    pub(crate) failures: Failures,
}

/// The outputs that can no longer be written.
#[derive(Clone, Copy, Default)]
pub(crate) struct Failures {
    pub(crate) report: bool,
    pub(crate) recording: bool,
}

pub(crate) trait View: Send {
    /// Updates the view. This must not block.
    fn show(&mut self, snapshot: &Snapshot);
}

/// Takes the views off the terminal. That blocks while the terminal is stopped, so it gets a thread.
pub(crate) fn close_views(views: Vec<Box<dyn View>>, shutdown: &Shutdown) {
    if !views.is_empty()
        && let Ok(thread) = std::thread::Builder::new().spawn(move || drop(views))
    {
        shutdown.wait(Duration::from_millis(500), || thread.is_finished());
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let elapsed = humantime::format_duration(Duration::from_secs(self.elapsed.as_secs()));
        write!(f, "{elapsed}: {}, {}; ", counted(self.processes, "process"), self.totals)?;
        match self.scoreboard.all.gravest() {
            Some(_) => self.scoreboard.all.fmt(f),
            None if self.scoreboard.rows.iter().any(|row| row.verdicts.gravest().is_some()) => {
                f.write_str("only blocks have verdicts")
            }
            None => f.write_str("no verdict yet"),
        }
    }
}

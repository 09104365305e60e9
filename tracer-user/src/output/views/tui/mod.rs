//! `--tui`: a full screen, drawn by a thread of its own so that a slow terminal loses no event.

mod picture;
mod screen;

use std::fs::File;
use std::io::{self, Write};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, kill};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::crossterm::{cursor, execute, terminal as modes};

use super::{Snapshot, View};
use crate::os::console::terminal;
use crate::os::locked;
use crate::output::report::ProcessHistory;
use picture::Picture;
use screen::Screen;

const FRAME: Duration = Duration::from_millis(200);

pub(super) struct Tui {
    tty: File,
    latest: Arc<Mutex<Snapshot>>,
    /// `None` tells the painter to end.
    input: Sender<Option<Event>>,
    painter: Option<JoinHandle<io::Result<()>>>,
}

impl Tui {
    pub(super) fn find_terminal() -> Result<File> {
        let tty = File::options().read(true).write(true).open("/dev/tty").ok();
        tty.context("--tui needs a terminal\nhelp: leave it out, or give ssh its -t")
    }

    pub(super) fn open(
        tty: File,
        history: Arc<Mutex<ProcessHistory>>,
        first: Snapshot,
    ) -> Result<Self> {
        let (input, events) = channel();
        let mut tui =
            Self { tty, latest: Arc::new(Mutex::new(first)), input: input.clone(), painter: None };
        terminal::take_screen();
        modes::enable_raw_mode()?;
        execute!(tui.tty, modes::EnterAlternateScreen)?;
        // A terminal read cannot be cancelled, so this thread lasts as long as the process.
        thread::Builder::new().name("keys".into()).spawn(move || {
            std::iter::from_fn(|| event::read().ok()).try_for_each(|event| input.send(Some(event)))
        })?;
        let (tty, latest) = (tui.tty.try_clone()?, Arc::clone(&tui.latest));
        tui.painter = Some(
            thread::Builder::new()
                .name("screen".into())
                .spawn(move || paint(tty, &events, &history, &latest))?,
        );
        Ok(tui)
    }
}

fn paint(
    tty: File,
    events: &Receiver<Option<Event>>,
    history: &Mutex<ProcessHistory>,
    latest: &Mutex<Snapshot>,
) -> io::Result<()> {
    let (mut terminal, mut screen) =
        (Terminal::new(CrosstermBackend::new(io::BufWriter::new(tty)))?, Screen::default());
    loop {
        let snapshot = locked(latest).clone();
        let picture = Picture::new(&locked(history), &snapshot, screen.chosen());
        terminal.draw(|frame| screen.draw(frame, &picture))?;
        let key = match events.recv_timeout(FRAME) {
            Ok(None) => return Ok(()),
            Ok(Some(Event::Key(key))) => key,
            _ => continue,
        };
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Char('q'), _) | (KeyCode::Char('c'), true) => {
                kill(nix::unistd::getpid(), Signal::SIGINT)?
            }
            (KeyCode::Char('l'), true) => terminal.resize(terminal.size()?.into())?,
            (code, _) => screen.press(code, &picture),
        }
    }
}

impl View for Tui {
    fn show(&mut self, snapshot: &Snapshot) {
        locked(&self.latest).clone_from(snapshot);
    }
}

/// Restores the terminal. Errors are ignored, since the terminal may be gone.
impl Drop for Tui {
    fn drop(&mut self) {
        _ = self.input.send(None);
        _ = self.painter.take().map(JoinHandle::join);
        _ = execute!(self.tty, modes::LeaveAlternateScreen, cursor::Show);
        _ = modes::disable_raw_mode();
        _ = self.tty.write_all(&terminal::release());
    }
}

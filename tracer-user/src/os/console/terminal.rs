//! Keeps what is written to the terminal from running into what is drawn on it.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;

use indicatif::ProgressBar;

use crate::os::locked;

/// How much is held back behind a full screen. Past it the oldest goes, so that the summary stays.
const HELD_LIMIT: usize = 16 << 20;

static OVERLAY: Mutex<Option<Overlay>> = Mutex::new(None);

enum Overlay {
    Line(ProgressBar),
    /// With what has been held back.
    Screen(Vec<u8>),
}

pub(crate) fn allows_colour() -> bool {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    !is_refused && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether a line can be drawn on standard error, and drawn over.
pub(crate) fn takes_line() -> bool {
    let is_in_front = nix::unistd::tcgetpgrp(io::stderr()) == Ok(nix::unistd::getpgrp());
    io::stderr().is_terminal()
        && is_in_front
        && std::env::var_os("TERM").is_some_and(|term| term != "dumb")
}

/// Keeps `line` below all other output.
pub(crate) fn show_line(line: &ProgressBar) {
    *locked(&OVERLAY) = Some(Overlay::Line(line.clone()));
}

/// Holds all other output back.
pub(crate) fn take_screen() {
    *locked(&OVERLAY) = Some(Overlay::Screen(Vec::new()));
}

/// Ends either, and gives what was held back.
pub(crate) fn release() -> Vec<u8> {
    match locked(&OVERLAY).take() {
        Some(Overlay::Screen(held)) => return held,
        Some(Overlay::Line(line)) => line.finish_and_clear(),
        None => {}
    }
    Vec::new()
}

/// Writes whole lines to a terminal.
pub(super) fn write(terminal: &mut dyn Write, lines: &[u8]) -> io::Result<()> {
    let mut write = || terminal.write_all(lines).and_then(|()| terminal.flush());
    match &mut *locked(&OVERLAY) {
        None => write(),
        Some(Overlay::Line(line)) => line.suspend(write),
        Some(Overlay::Screen(held)) => {
            if held.len() > HELD_LIMIT {
                held.splice(..HELD_LIMIT / 2, *b"(earlier output is left out)\n");
            }
            held.extend_from_slice(lines);
            Ok(())
        }
    }
}

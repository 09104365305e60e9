//! Keeps ordinary output from corrupting the status line or the full-screen view.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;

use indicatif::ProgressBar;

use crate::os::locked;

/// The most bytes held back behind the full-screen view. The oldest are dropped, so the summary stays.
const HELD_LIMIT: usize = 16 << 20;

static OVERLAY: Mutex<Option<Overlay>> = Mutex::new(None);

enum Overlay {
    Line(ProgressBar),
    /// The full-screen view, with the output that has been held back.
    Screen(Vec<u8>),
}

pub(crate) fn allows_colour() -> bool {
    let is_refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    !is_refused && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Whether a status line can be drawn and redrawn on standard error.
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

/// Holds back all other output while the full-screen view is shown.
pub(crate) fn take_screen() {
    *locked(&OVERLAY) = Some(Overlay::Screen(Vec::new()));
}

/// Removes the status line or ends the full-screen view, and returns the output that was held back.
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

//! How far `check` has read.

use std::io::{self, Read};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::os::console::terminal;

/// A bar appears at once for a file of this size, and for any other input after this long.
const LARGE: u64 = 16 << 20;
const PATIENCE: Duration = Duration::from_millis(500);

pub(crate) struct Progress<R> {
    input: R,
    size: Option<u64>,
    read: u64,
    /// When the bar is to appear. `None` if it has appeared or never will.
    due: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl<R> Progress<R> {
    pub(crate) fn new(input: R, size: Option<u64>, is_wanted: bool) -> Self {
        let wait = if size >= Some(LARGE) { Duration::ZERO } else { PATIENCE };
        let due = (is_wanted && terminal::takes_line()).then(|| Instant::now() + wait);
        Self { input, size, read: 0, due, bar: None }
    }

    fn appear(&mut self) {
        let (bar, template) = match self.size {
            Some(size) => (
                ProgressBar::new(size),
                "checking {wide_bar} {percent:>3}% of {total_bytes}, {eta} left",
            ),
            None => (ProgressBar::no_length(), "checking: {bytes} in {elapsed}"),
        };
        let bar = bar.with_style(
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        terminal::show_line(&bar);
        self.bar = Some(bar);
    }
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.read += count as u64;
        if self.due.take_if(|due| *due <= Instant::now()).is_some() {
            self.appear();
        }
        self.bar.iter().for_each(|bar| bar.set_position(self.read));
        Ok(count)
    }
}

impl<R> Drop for Progress<R> {
    fn drop(&mut self) {
        terminal::release();
    }
}

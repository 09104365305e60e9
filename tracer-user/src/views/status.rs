//! A line at the foot of the terminal.

use indicatif::{ProgressBar, ProgressStyle};

use super::{Snapshot, View};
use crate::report::terminal;

/// It is there only while Onlooker is the terminal's foreground job.
#[derive(Default)]
pub(super) struct StatusLine(Option<ProgressBar>);

impl View for StatusLine {
    fn show(&mut self, snapshot: &Snapshot) {
        if !terminal::takes_line() {
            return self.0.take().into_iter().for_each(|_| drop(terminal::release()));
        }
        let line = self.0.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner());
            let line = ProgressBar::no_length().with_style(style);
            terminal::show_line(&line);
            line
        });
        line.set_message(format!("watching for {snapshot}"));
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        terminal::release();
    }
}

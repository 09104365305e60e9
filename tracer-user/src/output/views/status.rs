//! A line at the foot of the terminal, drawn by a thread of its own since a terminal can be stopped.

use std::io;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use indicatif::{ProgressBar, ProgressStyle};

use super::{Snapshot, View};
use crate::os::console::terminal;

/// The status line, which is shown only while Onlooker is the terminal's foreground job.
pub(super) struct StatusLine(Option<(SyncSender<String>, JoinHandle<()>)>);

impl StatusLine {
    pub(super) fn start() -> io::Result<Self> {
        let (sender, messages) = sync_channel(1);
        let painter = thread::Builder::new().name("status".into()).spawn(|| paint(messages))?;
        Ok(Self(Some((sender, painter))))
    }
}

fn paint(messages: Receiver<String>) {
    let mut shown = None;
    for message in messages {
        if !terminal::takes_line() {
            if shown.take().is_some() {
                terminal::release();
            }
            continue;
        }
        let line = shown.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner());
            let line = ProgressBar::no_length().with_style(style);
            terminal::show_line(&line);
            line
        });
        line.set_message(message);
    }
    terminal::release();
}

impl View for StatusLine {
    fn show(&mut self, snapshot: &Snapshot) {
        if let Some((sender, _)) = &self.0 {
            _ = sender.try_send(format!("watching for {snapshot}"));
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        if let Some((sender, painter)) = self.0.take() {
            drop(sender);
            _ = painter.join();
        }
    }
}

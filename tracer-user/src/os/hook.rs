//! A command of the user's, which is run for each violation.

use std::io::{self, Write};
use std::process::Stdio;
use std::sync::Arc;
use std::thread;

use super::{Account, Inherited, Launch, WorkQueue};

/// How many inputs can wait for the command, and how many bytes they can have.
const WAITING_LIMIT: usize = 2048;
const BYTE_LIMIT: usize = 8 << 20;

/// Runs the command once for each input, in turn, on a thread of its own.
pub(crate) struct Hook(Arc<WorkQueue>);

impl Hook {
    /// `line` goes to the shell as the user typed it. The input goes only to standard input.
    pub(crate) fn new(
        line: &str,
        user: Option<Account>,
        signals: Option<Inherited>,
        mut complain: impl FnMut(String) + Send + 'static,
    ) -> io::Result<Self> {
        let command = ["/bin/sh", "-c", line].map(Into::into);
        let queue = Arc::new(WorkQueue::default());
        let inputs = Arc::clone(&queue);
        thread::Builder::new().name("hook".into()).spawn(move || {
            let launch =
                Launch { command: &command, user, output_to_stderr: true, has_own_session: false };
            inputs.serve(|input| {
                let run =
                    launch.prepare(signals).stdin(Stdio::piped()).spawn().and_then(|mut child| {
                        // The command need not read it.
                        _ = child.stdin.take().map(|mut stdin| stdin.write_all(input));
                        child.wait()
                    });
                match run {
                    Ok(status) if status.success() => {}
                    Ok(status) => {
                        complain(format!("the command of --on-violation ended with {status}"))
                    }
                    Err(error) => {
                        complain(format!("cannot run the command of --on-violation: {error}"))
                    }
                }
            });
        })?;
        Ok(Self(queue))
    }

    pub(crate) fn has_room(&self) -> bool {
        self.0.waiting() < WAITING_LIMIT && self.0.bytes() < BYTE_LIMIT
    }

    /// Queues a run, whether or not there is room.
    pub(crate) fn run(&self, input: &[u8]) {
        self.0.push(input, 1, 0);
    }

    /// Whether the last run has ended.
    pub(crate) fn is_idle(&self) -> bool {
        self.0.bytes() == 0
    }

    /// Cancels the runs that have not started, and returns their number.
    pub(crate) fn cancel(&self) -> u64 {
        self.0.discard()
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.0.close();
    }
}

//! A command of the user's, which is run for each violation.

use std::convert::Infallible;
use std::io::{self, Write};
use std::process::Stdio;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, channel, sync_channel};
use std::thread;
use std::time::Duration;

use super::{Account, Inherited, Launch};

/// How many verdicts can wait for the command before the report waits too.
const QUEUE: usize = 1024;
/// How long the end waits for the command before it says so.
const PATIENCE: Duration = Duration::from_secs(1);

/// Runs the command once for each input, in turn. Dropping this waits for the last run.
pub(crate) struct Hook {
    inputs: Option<SyncSender<Vec<u8>>>,
    /// Disconnects when the last run has ended.
    done: Receiver<Infallible>,
    complain: fn(String),
}

impl Hook {
    /// `line` goes to the shell as the user typed it. The input goes only to standard input.
    pub(crate) fn new(
        line: &str,
        user: Option<Account>,
        signals: Option<Inherited>,
        complain: fn(String),
    ) -> io::Result<Self> {
        let command = ["/bin/sh", "-c", line].map(Into::into);
        let (inputs, queue) = sync_channel::<Vec<u8>>(QUEUE);
        let (working, done) = channel();
        thread::Builder::new().name("hook".into()).spawn(move || {
            let _working = working;
            let launch =
                Launch { command: &command, user, output_to_stderr: true, has_own_session: false };
            for input in queue {
                let run =
                    launch.prepare(signals).stdin(Stdio::piped()).spawn().and_then(|mut child| {
                        // The command need not read it.
                        _ = child.stdin.take().map(|mut stdin| stdin.write_all(&input));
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
            }
        })?;
        Ok(Self { inputs: Some(inputs), done, complain })
    }

    pub(crate) fn run(&self, input: Vec<u8>) {
        _ = self.inputs.as_ref().map(|inputs| inputs.send(input));
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.inputs = None;
        if self.done.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            (self.complain)("waiting for the command of --on-violation to end".into());
            _ = self.done.recv();
        }
    }
}

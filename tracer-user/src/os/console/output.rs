//! Where a report or a recording goes.

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;

use anyhow::{Result, anyhow, ensure};
use serde::Serialize;

use super::json::write_json;
use super::writer::Writer;
use super::{print_warning, terminal};
use crate::os::{Destination, Shutdown};

/// Past this many bytes the buffer is written without waiting for a flush.
const BATCH: usize = 256 << 10;

/// How many bytes of a live report can wait for its reader. The last third is kept for violations.
pub(crate) const REPORT_BACKLOG: usize = 12 << 20;

/// The queued writer for standard error, once a live session has set it up.
static STDERR: OnceLock<Writer> = OnceLock::new();

/// From now on, writing to standard error never blocks. Signals must be blocked by now.
pub(crate) fn queue_stderr(shutdown: &Shutdown) -> io::Result<()> {
    _ = STDERR.set(Writer::new(io::stderr().as_fd().try_clone_to_owned()?.into(), shutdown)?);
    Ok(())
}

/// Waits for what has yet to be written to standard error.
pub(crate) fn drain_stderr() {
    if let Some(writer) = STDERR.get() {
        writer.drain(|| {});
    }
}

/// Writes whole lines. A failure is kept for the end, so that checking goes on and the exit code
/// still tells of violations.
pub(crate) struct Output {
    backend: Backend,
    name: String,
    buffer: Vec<u8>,
    /// The first error from a direct write or from JSON serialisation.
    failure: Option<io::Error>,
    is_terminal: bool,
    pub(crate) has_colour: bool,
    /// Whether the output is a file that the user named.
    pub(crate) is_named: bool,
}

/// How an output ended, if it did not fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    Whole,
    ReaderLeft,
}

enum Backend {
    /// A write waits for the reader.
    Direct(Box<dyn Write + Send>),
    Queued(Writer),
}

impl Output {
    fn new(backend: Backend, is_terminal: bool, name: String, is_named: bool) -> Self {
        let has_colour = is_terminal && terminal::allows_colour();
        Self { backend, name, buffer: Vec::new(), failure: None, is_terminal, has_colour, is_named }
    }

    /// Opens a file. With a `shutdown` the writes are queued, as they must be in a live session.
    pub(crate) fn file(destination: Destination, shutdown: Option<&Shutdown>) -> Result<Self> {
        let name = destination.path().display().to_string();
        let output = match shutdown {
            Some(shutdown) if destination.lacks_reader() => {
                Writer::opening(|| destination.claim(), shutdown)
                    .map(|writer| Self::new(Backend::Queued(writer), false, name.clone(), true))
            }
            _ => destination.claim().and_then(|file| Self::open(file, &name, true, shutdown)),
        };
        output.map_err(|error| anyhow!(error).context(format!("cannot write to {name}")))
    }

    /// Opens standard output. With a `shutdown` the writes are queued.
    pub(crate) fn stdout(shutdown: Option<&Shutdown>) -> io::Result<Self> {
        let file = io::stdout().as_fd().try_clone_to_owned()?;
        Self::open(file.into(), "standard output", false, shutdown)
    }

    pub(crate) fn stderr() -> Self {
        let direct = || Backend::Direct(Box::new(io::stderr()));
        let backend = STDERR.get().cloned().map_or_else(direct, Backend::Queued);
        Self::new(backend, io::stderr().is_terminal(), "standard error".to_owned(), false)
    }

    /// An output to the same file as standard error shares its writer, which keeps their lines in order.
    fn open(
        file: File,
        name: &str,
        is_named: bool,
        shutdown: Option<&Shutdown>,
    ) -> io::Result<Self> {
        let is_terminal = file.is_terminal();
        let backend = match (shutdown, STDERR.get().filter(|writer| writer.writes_to(&file))) {
            (None, _) => Backend::Direct(Box::new(file)),
            (Some(_), Some(shared)) => Backend::Queued(shared.clone()),
            (Some(shutdown), None) => Backend::Queued(Writer::new(file, shutdown)?),
        };
        Ok(Self::new(backend, is_terminal, name.to_owned(), is_named))
    }

    pub(crate) fn line(&mut self, text: impl fmt::Display) {
        // Writing to memory cannot fail.
        _ = writeln!(self.buffer, "{text}");
        self.flush_if_full();
    }

    /// Writes a line, using the alternate format (`{:#}`) of `text` if the output has colours.
    pub(crate) fn styled(&mut self, text: impl fmt::Display) {
        if self.has_colour { self.line(format_args!("{text:#}")) } else { self.line(text) }
    }

    pub(crate) fn json(&mut self, record: &impl Serialize) {
        self.line_by(|line| write_json(line, record));
    }

    /// Has `write` append a line, with its line break.
    pub(crate) fn line_by(&mut self, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) {
        if let Err(error) = write(&mut self.buffer) {
            self.failure.get_or_insert(error);
        }
        self.flush_if_full();
    }

    /// Marks the end of a report record, so that [`Self::catch_up`] can count the records that it drops.
    pub(crate) fn end_record(&mut self) {
        if let Backend::Queued(writer) = &self.backend {
            writer.push(&self.buffer, 1);
            self.buffer.clear();
        }
    }

    fn flush_if_full(&mut self) {
        if self.buffer.len() >= BATCH {
            self.flush();
        }
    }

    pub(crate) fn flush(&mut self) {
        if self.failure.is_none() && !self.buffer.is_empty() {
            match &mut self.backend {
                Backend::Queued(writer) => writer.push(&self.buffer, 0),
                Backend::Direct(backend) if self.is_terminal => {
                    self.failure = terminal::write(backend, &self.buffer).err();
                }
                Backend::Direct(backend) => self.failure = backend.write_all(&self.buffer).err(),
            }
        }
        self.buffer.clear();
    }

    fn writer(&self) -> Option<&Writer> {
        match &self.backend {
            Backend::Queued(writer) => Some(writer),
            Backend::Direct(_) => None,
        }
    }

    /// Whether the summary can go to standard error instead, if it cannot be written here.
    pub(crate) fn has_fallback(&self) -> bool {
        self.writer().zip(STDERR.get()).is_some_and(|(own, stderr)| !own.is_same(stderr))
    }

    /// How many bytes wait for the reader.
    pub(crate) fn backlog(&self) -> usize {
        self.writer().map_or(0, Writer::backlog)
    }

    /// See [`Writer::make_room`].
    #[inline]
    pub(crate) fn make_room(&mut self, limit: usize, is_checking: bool) -> bool {
        match &mut self.backend {
            Backend::Queued(writer) => writer.make_room(limit, is_checking),
            Backend::Direct(_) => true,
        }
    }

    /// Waits for the reader. If shutdown is overdue first, drops the queue and returns its record count.
    pub(crate) fn catch_up(&mut self) -> u64 {
        if self.drain() { 0 } else { self.writer().map_or(0, Writer::discard) }
    }

    fn drain(&mut self) -> bool {
        self.flush();
        let tell = || {
            let help = "read it, or end the wait with a second signal";
            print_warning(format_args!("waiting for {} to be read\nhelp: {help}", self.name));
        };
        self.writer().is_none_or(|writer| writer.drain(tell))
    }

    fn failure(&self) -> Option<&io::Error> {
        self.failure.as_ref().or_else(|| self.writer()?.failure())
    }

    /// Why nothing more can be written, if that is so.
    pub(crate) fn problem(&self) -> Option<String> {
        self.failure().map(|error| format!("cannot write to {}: {error}", self.name))
    }

    pub(crate) fn has_lost_its_reader(&self) -> bool {
        self.failure().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    }

    /// Drains and closes the output. A reader that has gone away, as `head` does, is not a failure.
    pub(crate) fn close(mut self) -> Result<Delivery> {
        ensure!(
            self.drain(),
            "{} was not read in time, so it is cut off\nhelp: write to a file, or keep reading it",
            self.name
        );
        match self.problem() {
            None => Ok(Delivery::Whole),
            Some(_) if self.has_lost_its_reader() => Ok(Delivery::ReaderLeft),
            Some(problem) => Err(anyhow!(problem)),
        }
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.flush();
    }
}

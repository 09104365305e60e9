//! Where a report or a recording goes.

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::ser::Formatter;

use super::terminal;

/// Past this many bytes the buffer is written without waiting for a flush.
const BATCH: usize = 64 << 10;

/// Writes whole lines. A failure is kept for the end, so that checking goes on and the exit code
/// still tells of violations.
pub(crate) struct Output {
    sink: Box<dyn Write + Send>,
    name: String,
    buffer: Vec<u8>,
    failure: Option<io::Error>,
    is_terminal: bool,
    pub(super) has_colour: bool,
    /// Whether it is a file that the user named.
    pub(super) is_named: bool,
}

impl Output {
    fn new(sink: impl Write + IsTerminal + Send + 'static, name: String, is_named: bool) -> Self {
        let is_terminal = sink.is_terminal();
        let has_colour = is_terminal && terminal::allows_colour();
        Self {
            sink: Box::new(sink),
            name,
            buffer: Vec::new(),
            failure: None,
            is_terminal,
            has_colour,
            is_named,
        }
    }

    pub(crate) fn file(file: File, name: String) -> Self {
        Self::new(file, name, true)
    }

    pub(crate) fn stdout() -> Self {
        Self::new(io::stdout(), "standard output".to_owned(), false)
    }

    pub(crate) fn stderr() -> Self {
        Self::new(io::stderr(), "standard error".to_owned(), false)
    }

    pub(crate) fn line(&mut self, text: impl fmt::Display) {
        // Writing to memory cannot fail.
        _ = writeln!(self.buffer, "{text}");
        self.flush_if_full();
    }

    /// A line of something whose alternate form has colours.
    pub(crate) fn styled(&mut self, text: impl fmt::Display) {
        if self.has_colour { self.line(format_args!("{text:#}")) } else { self.line(text) }
    }

    pub(crate) fn json(&mut self, record: &impl Serialize) {
        if let Err(error) = write_json(&mut self.buffer, record) {
            self.failure.get_or_insert(error);
        }
        self.flush_if_full();
    }

    fn flush_if_full(&mut self) {
        if self.buffer.len() >= BATCH {
            self.flush();
        }
    }

    pub(crate) fn flush(&mut self) {
        if self.failure.is_none() && !self.buffer.is_empty() {
            let written = if self.is_terminal {
                terminal::write(&mut self.sink, &self.buffer)
            } else {
                self.sink.write_all(&self.buffer).and_then(|()| self.sink.flush())
            };
            self.failure = written.err();
        }
        self.buffer.clear();
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// A reader that has gone away, as `head` does, is no failure.
    pub(crate) fn close(mut self) -> Result<()> {
        self.flush();
        let failure = self.failure.take().filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
        failure.map_or(Ok(()), Err).with_context(|| format!("cannot write to {}", self.name))
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.flush();
    }
}

pub(super) fn write_json(line: &mut Vec<u8>, record: &impl Serialize) -> io::Result<()> {
    record.serialize(&mut serde_json::Serializer::with_formatter(&mut *line, Inert))?;
    line.push(b'\n');
    Ok(())
}

/// JSON allows DEL, the C1 controls and direction marks in a string, but a terminal obeys them.
struct Inert;

impl Formatter for Inert {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        writer: &mut W,
        mut text: &str,
    ) -> io::Result<()> {
        let is_active = |c| matches!(c, '\u{7f}'..='\u{9f}' | '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if text.bytes().any(|byte| byte >= 0x7f) {
            while let Some((at, c)) = text.char_indices().find(|&(_, c)| is_active(c)) {
                write!(writer, "{}\\u{:04x}", &text[..at], u32::from(c))?;
                text = &text[at + c.len_utf8()..];
            }
        }
        writer.write_all(text.as_bytes())
    }
}

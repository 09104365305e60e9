//! What goes to standard error beside a report.

use std::sync::atomic::{AtomicU64, Ordering};
use std::{fmt, io};

use monitor::Diagnostic;

use super::Output;
use super::style::{RED, YELLOW, painted};

/// How many bytes can wait for standard error. It leaves room beside a report that goes there too.
const BACKLOG_LIMIT: usize = super::REPORT_BACKLOG + (1 << 20);

static SKIPPED: AtomicU64 = AtomicU64::new(0);

/// How many notes and warnings were dropped because the queue for standard error was full.
pub(crate) fn skipped_notes() -> u64 {
    SKIPPED.load(Ordering::Relaxed)
}

fn print(write: impl FnOnce(&mut Output)) {
    let mut output = Output::stderr();
    if output.backlog() < BACKLOG_LIMIT {
        write(&mut output);
    } else {
        SKIPPED.fetch_add(1, Ordering::Relaxed);
    }
}

/// Prints an error. Its message may have further lines that start with `help:`.
pub(crate) fn print_error(error: &anyhow::Error) {
    print(|output| match error.downcast_ref::<Diagnostic>() {
        Some(diagnostic) => output.styled(diagnostic),
        None => output.line(format_args!("{}: {error:#}", painted(output, RED, "error"))),
    });
}

pub(crate) fn print_diagnostic(warning: &Diagnostic) {
    print(|output| {
        output.styled(warning);
        output.line("");
    });
}

pub(crate) fn print_warning(warning: impl fmt::Display) {
    print(|output| output.line(format_args!("{}: {warning}", painted(output, YELLOW, "warning"))));
}

pub(crate) fn print_note(note: impl fmt::Display) {
    print(|output| output.line(format_args!("onlooker: {note}")));
}

/// The writer for `--verbose` lines. Like notes, they must not block a worker.
pub(crate) struct VerboseLog;

impl io::Write for VerboseLog {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        print(|output| output.line(String::from_utf8_lossy(lines).trim_end()));
        Ok(lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

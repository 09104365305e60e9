//! A trace written out: for `trace`, and as a recording.

use monitor::internal::{ProcessEntry, ProcessTable, Redaction, Remedies};
use monitor::trace::Entry;
use monitor::{Event, Filter, Gap, Missing, Process};

use super::columns::Columns;
use super::event_line::write_event;
use super::json::Summary;
use super::{Format, Scoreboard};
use crate::os::console::{Delivery, Output, counted, print_warning};
use crate::pipeline::{Dropped, Totals};

static UNKNOWN_PROCESS: Process = Process::new();

pub(crate) struct Listing {
    writer: LineWriter,
    filter: Option<Filter>,
    /// The process table, kept only if process names are shown or matched.
    processes: Option<ProcessTable>,
}

struct LineWriter {
    output: Output,
    /// The text layout, or `None` for JSON.
    columns: Option<Columns>,
    redaction: Option<Redaction>,
    queueing: Queueing,
    /// What has been left out since the last line.
    dropped: Option<Dropped>,
    /// Whether the backlog has reached its limit, and not yet fallen to half of that.
    is_behind: bool,
    /// How many events were left out.
    skipped: u64,
}

/// What a listing does while its reader is behind.
#[derive(Clone, Copy)]
pub(crate) struct Queueing {
    /// How many bytes can wait for the reader. Entries about processes and gaps may use a quarter more.
    pub(crate) limit: usize,
    /// Whether waiting for the reader would delay checking. If so, entries are dropped and gaps written.
    pub(crate) is_checking: bool,
}

impl Listing {
    pub(crate) fn recording(
        output: Output,
        redaction: Option<Redaction>,
        queueing: Queueing,
    ) -> Self {
        Self::new(output, Format::Json, 0, None, redaction, queueing)
    }

    /// In text format, `shown` bytes of each string are printed.
    pub(crate) fn new(
        output: Output,
        format: Format,
        shown: usize,
        filter: Option<Filter>,
        redaction: Option<Redaction>,
        queueing: Queueing,
    ) -> Self {
        let columns = (format == Format::Text).then_some(Columns {
            has_colour: output.has_colour,
            shown,
            start: u64::MAX,
        });
        let processes = (columns.is_some() || filter.is_some()).then(ProcessTable::default);
        let writer = LineWriter {
            output,
            columns,
            redaction,
            queueing,
            dropped: None,
            is_behind: false,
            skipped: 0,
        };
        Self { writer, filter, processes }
    }

    pub(crate) fn write(&mut self, entry: Entry<'_>) {
        match (entry, self.writer.columns) {
            (Entry::Event(event), _) => self.event(event),
            (Entry::Gap(gap), _) => self.gap(gap),
            (Entry::End { .. }, Some(_)) => self.writer.write_gaps(),
            (_, None) if self.writer.admit(entry) => self.writer.output.json(&entry),
            _ => {}
        }
        // Mark the trace as filtered, or `check` would assume that the omitted events never happened.
        if let (Entry::Header(_), Some(_), None) = (entry, &self.filter, self.writer.columns) {
            let mut gap = Gap::new(Missing::Filtered);
            gap.lasting = true;
            self.writer.output.json(&Entry::Gap(&gap));
        }
    }

    fn event(&mut self, event: &Event) {
        let Some(processes) = &mut self.processes else {
            return self.writer.event(event, &UNKNOWN_PROCESS);
        };
        if let Some(columns) = &mut self.writer.columns {
            columns.start = columns.start.min(event.time());
        }
        processes.follow(event, |ProcessEntry { process, .. }| match &mut self.filter {
            Some(filter) => {
                filter.pick(process, event, |picked| self.writer.event(picked, process))
            }
            None => self.writer.event(event, process),
        });
    }

    fn gap(&mut self, gap: &Gap) {
        let process = self.processes.as_ref().zip(gap.pid).and_then(|(all, pid)| all.find(pid));
        let is_shown = self.writer.columns.is_none() || gap.cause != Missing::Nearby;
        if is_shown && self.writer.admit(Entry::Gap(gap)) {
            self.writer.gap(gap, process.map_or(&UNKNOWN_PROCESS, |entry| &entry.process));
        }
        if let Some(processes) = &mut self.processes {
            processes.gap(gap);
        }
        self.filter
            .iter_mut()
            .filter(|_| gap.cause != Missing::Nearby)
            .for_each(|filter| filter.gap(gap));
    }

    pub(crate) fn flush(&mut self) {
        self.writer.output.flush();
    }

    /// Why nothing more can be written, if that is so.
    pub(crate) fn problem(&self) -> Option<String> {
        self.writer.output.problem()
    }

    /// How many events were left out, since the reader was behind.
    pub(crate) fn skipped(&self) -> u64 {
        self.writer.skipped
    }

    /// Writes the summary, on standard error if the listing cannot take it.
    pub(crate) fn close_with(mut self, totals: Totals, remedies: &Remedies) -> anyhow::Result<()> {
        match self.writer.columns {
            None => self.writer.output.json(&Summary::new(totals, &Scoreboard::default())),
            Some(_) => self.writer.output.line(totals),
        }
        if let Some((count, cause)) = self.filter.as_ref().and_then(Filter::doubts) {
            self.flush();
            let (count, reason, remedy) =
                (counted(count, "more event"), cause.reason(), remedies.of(cause));
            print_warning(format_args!("{count} may have matched, but {reason}\nhelp: {remedy}"));
        }
        let has_fallback = self.writer.output.has_fallback();
        self.close().map(drop).inspect_err(|_| {
            if has_fallback {
                Output::stderr().line(totals);
            }
        })
    }

    pub(crate) fn has_lost_its_reader(&self) -> bool {
        self.writer.output.has_lost_its_reader()
    }

    pub(crate) fn close(self) -> anyhow::Result<Delivery> {
        self.writer.output.close()
    }
}

impl LineWriter {
    /// Whether `entry` is to be written now. Any gap that has to precede it is then written.
    #[inline]
    fn admit(&mut self, entry: Entry<'_>) -> bool {
        let (Queueing { limit, is_checking }, is_essential) =
            (self.queueing, Dropped::is_essential(entry));
        let limit = match entry {
            Entry::End { .. } => usize::MAX,
            _ if is_essential => limit + limit / 4,
            _ if self.is_behind => limit / 2,
            _ => limit,
        };
        let has_room = self.output.make_room(limit, is_checking);
        if !is_essential {
            self.is_behind = !has_room;
        }
        if has_room {
            self.write_gaps();
        } else {
            self.dropped.get_or_insert_with(|| Dropped::new(Missing::Unwritten)).add(entry);
            self.skipped += u64::from(matches!(entry, Entry::Event(_)));
        }
        has_room
    }

    fn write_gaps(&mut self) {
        if let Some(mut dropped) = self.dropped.take() {
            dropped.gaps().iter().for_each(|gap| self.gap(gap, &UNKNOWN_PROCESS));
        }
    }

    fn gap(&mut self, gap: &Gap, process: &Process) {
        match self.columns {
            Some(columns) => self.output.line(columns.gap(gap, process)),
            None => self.output.json(&Entry::Gap(gap)),
        }
    }

    fn event(&mut self, event: &Event, process: &Process) {
        if !self.admit(Entry::Event(event)) {
            return;
        }
        let redacted = self.redaction.map(|level| event.redacted_to(level));
        let event = redacted.as_ref().unwrap_or(event);
        match self.columns {
            Some(columns) => self.output.line(columns.event(event, process)),
            None => self.output.line_by(|line| write_event(line, event)),
        }
    }
}

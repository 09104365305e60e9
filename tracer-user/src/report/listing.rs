//! A trace written out: for `trace`, and as a recording.

use foldhash::HashMap;
use monitor::trace::Entry;
use monitor::{Event, Filter, Gap, Kind, Missing, Process};

use super::columns::Columns;
use super::json::Summary;
use super::{Format, Output, Scoreboard, Totals, counted, print_warning};

static NOBODY: Process = Process::new();

pub(crate) struct Listing {
    page: Page,
    filter: Option<Filter>,
    /// Kept only where names are shown or matched.
    processes: Option<HashMap<u32, Process>>,
}

struct Page {
    output: Output,
    /// For text.
    columns: Option<Columns>,
    redacts: bool,
}

impl Listing {
    pub(crate) fn recording(output: Output, redacts: bool) -> Self {
        Self { page: Page { output, columns: None, redacts }, filter: None, processes: None }
    }

    /// As text, it has `shown` bytes of each string.
    pub(crate) fn new(
        output: Output,
        format: Format,
        shown: usize,
        filter: Option<Filter>,
        redacts: bool,
    ) -> Self {
        let columns = (format == Format::Text).then_some(Columns {
            has_colour: output.has_colour,
            shown,
            start: u64::MAX,
        });
        let processes = (columns.is_some() || filter.is_some()).then(HashMap::default);
        Self { page: Page { output, columns, redacts }, filter, processes }
    }

    pub(crate) fn write(&mut self, entry: Entry<'_>) {
        match (entry, self.page.columns) {
            (Entry::Event(event), _) => self.event(event),
            (Entry::Gap(gap), _) => self.gap(gap),
            (_, Some(_)) => {}
            (_, None) => self.page.output.json(&entry),
        }
        // Without this, `check` would take what was left out not to have happened.
        if let (Entry::Header(_), Some(_), None) = (entry, &self.filter, self.page.columns) {
            let mut gap = Gap::new(Missing::Filtered);
            gap.lasting = true;
            self.page.output.json(&Entry::Gap(&gap));
        }
    }

    fn event(&mut self, event: &Event) {
        let Some(processes) = &mut self.processes else { return self.page.event(event, &NOBODY) };
        if let Some(columns) = &mut self.page.columns {
            columns.start = columns.start.min(event.time());
        }
        let process = processes.entry(event.pid()).or_default();
        if matches!(event.kind(), Some(Kind::Init | Kind::Exec)) {
            process.learn(event);
        }
        match &mut self.filter {
            Some(filter) => filter.pick(process, event, |picked| self.page.event(picked, process)),
            None => self.page.event(event, process),
        }
        if event.kind() == Some(Kind::Exit) {
            processes.remove(&event.pid());
        }
    }

    fn gap(&mut self, gap: &Gap) {
        let process = self.processes.as_ref().zip(gap.pid).and_then(|(all, pid)| all.get(&pid));
        match self.page.columns {
            None => self.page.output.json(&Entry::Gap(gap)),
            Some(_) if gap.cause == Missing::Nearby => {}
            Some(columns) => self.page.output.line(columns.gap(gap, process.unwrap_or(&NOBODY))),
        }
        self.filter
            .iter_mut()
            .filter(|_| gap.cause != Missing::Nearby)
            .for_each(|filter| filter.gap(gap));
    }

    pub(crate) fn flush(&mut self) {
        self.page.output.flush();
    }

    /// Whether nothing more can be written.
    pub(crate) fn has_failed(&self) -> bool {
        self.page.output.has_failed()
    }

    pub(crate) fn summarise(&mut self, totals: Totals) {
        match self.page.columns {
            None => self.page.output.json(&Summary::new(totals, &Scoreboard::default())),
            Some(_) => self.page.output.line(totals),
        }
        if let Some((count, cause)) = self.filter.as_ref().and_then(Filter::doubts) {
            self.flush();
            let (count, reason, remedy) =
                (counted(count, "more event"), cause.reason(), cause.remedy());
            print_warning(format_args!("{count} may have matched, but {reason}\nhelp: {remedy}"));
        }
    }

    pub(crate) fn close(self) -> anyhow::Result<()> {
        self.page.output.close()
    }
}

impl Page {
    fn event(&mut self, event: &Event, process: &Process) {
        let redacted = self.redacts.then(|| event.redacted());
        let event = redacted.as_ref().unwrap_or(event);
        match self.columns {
            Some(columns) => self.output.line(columns.event(event, process)),
            None => self.output.json(event),
        }
    }
}

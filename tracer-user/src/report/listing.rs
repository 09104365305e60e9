//! A trace written out: for `trace`, and as a recording.

use foldhash::HashMap;
use monitor::trace::Entry;
use monitor::{Escaped, Event, Gap, Kind, Missing};

use super::json::Summary;
use super::tally::{Totals, Verdicts};
use super::text::counted;
use super::{Format, Output};

pub(crate) struct Listing {
    output: Output,
    format: Format,
    /// Times are shown from the first event's.
    start: Option<u64>,
    names: HashMap<u32, String>,
}

impl Listing {
    pub(crate) fn new(output: Output, format: Format) -> Self {
        Self { output, format, start: None, names: HashMap::default() }
    }

    pub(crate) fn write(&mut self, entry: Entry<'_>) {
        match (self.format, entry) {
            (Format::Json, _) => self.output.json(&entry),
            (Format::Text, Entry::Event(event)) => self.event(event),
            (Format::Text, Entry::Gap(gap)) if gap.cause != Missing::Nearby => self.gap(gap),
            (Format::Text, _) => {}
        }
    }

    fn event(&mut self, event: &Event) {
        let (pid, tid) = (event.pid(), event.tid());
        if let Some(name) = event.get("name").as_bytes() {
            self.names.insert(pid, Escaped(name).to_string());
        }
        let micros = event.time().saturating_sub(*self.start.get_or_insert(event.time())) / 1_000;
        let id = if tid == pid { pid.to_string() } else { format!("{pid}/{tid}") };
        let name = self.names.get(&pid).map_or("?", String::as_str);
        self.output.line(format_args!(
            "{:4}.{:06} {id:>7} {name:12} {event}",
            micros / 1_000_000,
            micros % 1_000_000
        ));
        if event.kind() == Some(Kind::Exit) {
            self.names.remove(&pid);
        }
    }

    fn gap(&mut self, gap: &Gap) {
        let pid = gap.pid.map_or_else(String::new, |pid| pid.to_string());
        let what = if gap.lost > 0 {
            format!("{} lost", counted(gap.lost, "event"))
        } else {
            gap.cause.reason().to_owned()
        };
        self.output.line(format_args!("{:11} {pid:>7} {:12} gap: {what}", "", ""));
    }

    pub(crate) fn flush(&mut self) {
        self.output.flush();
    }

    /// Whether nothing more can be written.
    pub(crate) fn has_failed(&self) -> bool {
        self.output.has_failed()
    }

    pub(crate) fn summarise(&mut self, totals: Totals) {
        match self.format {
            Format::Json => self.output.json(&Summary {
                totals,
                verdicts: Verdicts::default(),
                unmatched: Vec::new(),
            }),
            Format::Text => self.output.line(totals),
        }
    }

    pub(crate) fn close(self) -> anyhow::Result<()> {
        self.output.close()
    }
}

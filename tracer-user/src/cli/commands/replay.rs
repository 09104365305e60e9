//! Judges a trace that is read from a file.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use monitor::routing::Standing;
use monitor::trace::{Entry, Reader};
use monitor::{Spec, Unit};

use crate::analysis::{Analyser, Bases, Doubt, Ending, Finding, MemoryBudget, Scope, Settings};
use crate::os::console::print_warning;
use crate::output::views::Progress;
use crate::pipeline::Totals;

/// Whoever the results are for.
pub(super) trait Listener {
    fn entry(&mut self, entry: Entry<'_>);
    fn finding(&mut self, finding: &Finding);
    /// These come only if the settings ask for them.
    fn doubt(&mut self, _: &Doubt) {}
    /// These come once, at the end.
    fn bases(&mut self, _: Bases) {}
    /// There have been findings, and the next entry may be long in coming.
    fn pause(&mut self) {}
    fn has_seen_enough(&self) -> bool {
        false
    }
}

pub(super) struct Trace {
    file: File,
    name: String,
    pub(super) path: PathBuf,
}

impl Trace {
    /// "-" is standard input.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let (file, name, path) = if path == Path::new("-") {
            let file = io::stdin().as_fd().try_clone_to_owned().map(File::from);
            (file, "standard input".to_owned(), "/dev/stdin".into())
        } else {
            (File::open(path), path.display().to_string(), path.to_owned())
        };
        Ok(Self { file: file.with_context(|| format!("cannot read {name}"))?, name, path })
    }

    pub(super) fn replay(
        self,
        spec: &Spec,
        settings: Settings,
        listener: &mut impl Listener,
    ) -> Result<Totals> {
        let Self { file, name, .. } = self;
        let size = file.metadata().ok().filter(Metadata::is_file).map(|metadata| metadata.len());
        let is_typed = file.is_terminal();
        let mut reader = Reader::new(Progress::new(file, size, !is_typed), spec);
        let mut depends_on_order = spec
            .properties()
            .iter()
            .any(|property| property.unit() == Unit::Tree || Standing::of(property).is_global());
        let budget = MemoryBudget::new(settings.total_memory_limit.unwrap_or(usize::MAX), 1);
        let mut analyser = Analyser::new(spec.clone(), settings).with_budget(&budget, 0);
        let (mut totals, mut latest, mut awaits_end, mut has_news) =
            (Totals::default(), 0, false, false);
        let mut unsettled = None;
        let is_cut_short = loop {
            let Some(entry) = reader.read().with_context(|| format!("cannot read {name}"))? else {
                break false;
            };
            match entry {
                Entry::Event(event)
                    if event.time() < latest
                        && !awaits_end
                        && std::mem::take(&mut depends_on_order) =>
                {
                    print_warning(format_args!(
                        "{name} goes back in time, and the events of several processes may be judged in the order of their lines"
                    ));
                }
                Entry::Event(event) => latest = latest.max(event.time()),
                Entry::Header(header) => {
                    (awaits_end, unsettled) = (true, header.timed.then_some(0))
                }
                Entry::Settled { time } => unsettled = Some(time),
                Entry::End { unsettled: began, .. } => {
                    (awaits_end, latest, unsettled) = (false, 0, began)
                }
                _ => {}
            }
            totals.count(entry);
            listener.entry(entry);
            analyser.take(Scope::default(), entry);
            if let (Entry::Writes(writes), Some(horizon)) = (entry, unsettled) {
                analyser.advance(writes.time, horizon);
            }
            if let Some(warning) = analyser.take_warning() {
                print_warning(warning);
            }
            while let Some(doubt) = analyser.take_doubt() {
                listener.doubt(&doubt);
            }
            if analyser.has_findings() {
                analyser.findings().for_each(|finding| listener.finding(&finding));
                has_news = true;
            }
            if has_news && listener.has_seen_enough() {
                break true;
            }
            if has_news && reader.may_block() {
                listener.pause();
                has_news = false;
            }
        };
        reader.warnings().for_each(|warning| print_warning(format_args!("{name}: {warning}")));
        match (is_cut_short, awaits_end || reader.is_cut()) {
            (true, _) => {}
            (false, true) => {
                totals.is_cut = true;
                print_warning(format_args!("{name} was cut off; it is checked as far as it goes"))
            }
            // A trace need not be in order across processes, so only its end shows that time has passed.
            (false, false) => analyser.advance(latest, latest),
        }
        analyser.stop(Ending { is_whole: !is_cut_short && !totals.is_cut, unsettled });
        std::iter::from_fn(|| analyser.take_doubt()).for_each(|doubt| listener.doubt(&doubt));
        analyser.findings().for_each(|finding| listener.finding(&finding));
        listener.bases(analyser.take_bases());
        Ok(totals)
    }
}

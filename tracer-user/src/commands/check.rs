//! `onlooker check`.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use monitor::routing::Standing;
use monitor::trace::{Entry, Reader};
use monitor::{Spec, Unit};

use super::inputs::{self, Place};
use super::reaction::Reaction;
use crate::analysis::{Analyser, Ending, Scope, Settings};
use crate::cli;
use crate::report::{Report, Status, Totals, print_warning};
use crate::views::Progress;

pub(crate) fn check(arguments: &cli::Check) -> Result<Status> {
    let spec = inputs::linted(inputs::declarations(&arguments.spec)?)?;
    let settings = inputs::settings(&arguments.checking, false, arguments.privacy.redact)?;
    let can_act = !arguments.checking.on_violation.contains(&cli::Action::Stop);
    ensure!(
        can_act,
        "a trace has no process to stop\nhelp: `--on-violation stop` is for `run` and `attach`"
    );
    let reaction = Reaction::new(&arguments.checking.on_violation, None)?;
    let (file, name, path) = if arguments.trace == Path::new("-") {
        (
            io::stdin().as_fd().try_clone_to_owned().map(File::from),
            "standard input".to_owned(),
            "/dev/stdin".into(),
        )
    } else {
        (
            File::open(&arguments.trace),
            arguments.trace.display().to_string(),
            arguments.trace.clone(),
        )
    };
    let file = file.with_context(|| format!("cannot read {name}"))?;
    let used = [inputs::files(&spec), vec![path]].concat();
    let output = Place::new(arguments.report.output.as_deref(), false, &used)?.claim()?;
    let mut report = Report::new(output, arguments.report.format, &spec, settings.options);
    let size = file.metadata().ok().filter(Metadata::is_file).map(|metadata| metadata.len());
    let is_typed = file.is_terminal();
    let reader = Reader::new(Progress::new(file, size, !is_typed), &spec);
    let run = Run { arguments, name: &name, report: &mut report, reaction };
    match run.read(reader, spec, settings) {
        Ok(totals) => Ok(report.close(totals, Ok(()))),
        // A document that is left empty would tell a CI server nothing.
        Err(error) if arguments.report.format.is_document() => {
            report.close(Totals::default(), Err(error));
            Ok(Status::Error)
        }
        Err(error) => Err(error),
    }
}

struct Run<'a> {
    arguments: &'a cli::Check,
    name: &'a str,
    report: &'a mut Report,
    reaction: Reaction,
}

impl Run<'_> {
    fn read(self, mut reader: Reader<impl Read>, spec: Spec, settings: Settings) -> Result<Totals> {
        let Self { arguments, name, report, reaction } = self;
        let mut minds_order = spec
            .properties()
            .iter()
            .any(|property| property.unit() == Unit::Tree || Standing::of(property).is_central());
        let mut analyser = Analyser::new(spec, settings);
        let (mut totals, mut latest, mut awaits_end, mut has_news) =
            (Totals::default(), 0, false, false);
        let mut unsettled = None;
        let is_cut_short = loop {
            let Some(entry) = reader.read().with_context(|| format!("cannot read {name}"))? else {
                break false;
            };
            match entry {
                Entry::Event(event)
                    if event.time() < latest && !awaits_end && std::mem::take(&mut minds_order) =>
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
            report.follow(entry, settings.redacts);
            analyser.take(Scope::default(), entry);
            if let Some(warning) = analyser.take_warning() {
                print_warning(warning);
            }
            for finding in analyser.findings() {
                report.add(&finding);
                reaction.notify(&finding);
                has_news = true;
            }
            if has_news && arguments.checking.fail_fast && report.scoreboard.has_violation() {
                break true;
            }
            if has_news && reader.may_block() {
                report.flush();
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
        for finding in analyser.findings() {
            report.add(&finding);
            reaction.notify(&finding);
        }
        Ok(totals)
    }
}

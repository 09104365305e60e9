//! `onlooker check`.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use monitor::Unit;
use monitor::trace::{Entry, Reader};

use super::inputs::{self, Place};
use super::reaction::Reaction;
use crate::analysis::{Analyser, Scope};
use crate::cli;
use crate::report::{Report, Status, Totals, print_warning};

pub(crate) fn check(arguments: &cli::Check) -> Result<Status> {
    let spec = inputs::linted(inputs::declarations(&arguments.spec)?)?;
    let settings = inputs::settings(&arguments.checking, false);
    let can_act = !arguments.checking.on_violation.contains(&cli::Action::Stop);
    ensure!(
        can_act,
        "a trace has no process to stop\nhelp: `--on-violation stop` is for `run` and `attach`"
    );
    let reaction = Reaction::new(&arguments.checking.on_violation, None)?;
    let (input, name, path): (Box<dyn Read>, _, _) = if arguments.trace == Path::new("-") {
        (Box::new(io::stdin().lock()), "standard input".to_owned(), "/dev/stdin".into())
    } else {
        let name = arguments.trace.display().to_string();
        (
            Box::new(File::open(&arguments.trace).with_context(|| format!("cannot read {name}"))?),
            name,
            arguments.trace.clone(),
        )
    };
    let used = [&arguments.spec.files[..], &[path]].concat();
    let output = Place::new(arguments.report.output.as_deref(), false, &used)?.claim()?;
    let mut report = Report::new(output, arguments.report.format, &spec, settings.options);
    let mut minds_order = spec.properties().iter().any(|property| property.unit() == Unit::Tree);
    let mut reader = Reader::new(input, &spec);
    let mut analyser = Analyser::new(spec, settings);

    let (mut totals, mut latest, mut awaits_end, mut has_news) =
        (Totals::default(), 0, false, false);
    let is_cut_short = loop {
        let Some(entry) = reader.read().with_context(|| format!("cannot read {name}"))? else {
            break false;
        };
        match entry {
            Entry::Event(event)
                if event.time() < latest && !awaits_end && std::mem::take(&mut minds_order) =>
            {
                print_warning(format_args!(
                    "{name} goes back in time, and a tree's events are judged in the order of their lines"
                ));
            }
            Entry::Event(event) => latest = latest.max(event.time()),
            Entry::Header(_) => awaits_end = true,
            Entry::End { .. } => (awaits_end, latest) = (false, 0),
            _ => {}
        }
        totals.count(entry);
        analyser.take(Scope::default(), entry);
        if let Some(warning) = analyser.take_warning() {
            print_warning(warning);
        }
        for finding in analyser.findings() {
            report.add(&finding);
            reaction.notify(&finding);
            has_news = true;
        }
        if has_news && arguments.checking.fail_fast && report.has_violation() {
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
            print_warning(format_args!("{name} was cut off; it is checked as far as it goes"))
        }
        // A trace need not be in order across processes, so only its end shows that time has passed.
        (false, false) => analyser.advance(latest),
    }
    analyser.stop();
    for finding in analyser.findings() {
        report.add(&finding);
        reaction.notify(&finding);
    }
    Ok(report.close(totals, Ok(())))
}

//! `onlooker run` and `onlooker trace`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use monitor::Spec;
use monitor::trace::{Entry, Header};

use super::inputs::{self, Target};
use super::session::{Audience, Session};
use crate::analysis::Analyser;
use crate::cli;
use crate::host::{Account, Launch};
use crate::kernel::Sizes;
use crate::report::{Format, Listing, Report, Status, print_warning};

pub(crate) fn run(arguments: &cli::Run) -> Result<Status> {
    // A recording can be made before there is anything to check.
    let only_records = arguments.tracing.record.is_some()
        && arguments.spec.texts.is_empty()
        && arguments.spec.files.is_empty();
    let spec = if only_records { Spec::default() } else { inputs::linted_spec(&arguments.spec)? };
    if let Some(place) = spec.properties().iter().find_map(monitor::Property::declared_kind) {
        bail!(
            "{place}: `{}` is a declared kind, which no process produces\nhelp: use `onlooker check` on a trace that has it",
            place.text()
        );
    }
    if let Some(kind) = monitor::Kind::ALL.iter().find(|&&kind| spec.hides(kind)) {
        bail!(
            "a declaration hides the built-in kind `{}`\nhelp: remove it, or use `onlooker check`",
            kind.name()
        );
    }
    let options = inputs::options(&arguments.checking);
    let Started { mut session, output, mut recording } =
        start(&arguments.tracing, &arguments.report, &arguments.spec.files, |header| {
            warn_of_uncaptured(&spec, header)
        })?;
    let report = Report::new(output, arguments.report.format, &spec, options);
    let mut checker = Checker {
        analyser: Analyser::new(spec, options),
        report,
        fail_fast: arguments.checking.fail_fast,
    };
    let watched = session.watch(&mut checker, recording.as_mut());
    checker.analyser.stop();
    checker.publish();
    let recorded = recording.map_or(Ok(()), Listing::close);
    Ok(checker.report.close(session.totals, watched.and(recorded)))
}

pub(crate) fn trace(arguments: &cli::Trace) -> Result<Status> {
    let Started { mut session, output, mut recording } =
        start(&arguments.tracing, &arguments.report, &[], |_| {})?;
    let mut listing = Listing::new(output, arguments.report.format);
    let watched = session.watch(&mut listing, recording.as_mut());
    listing.summarise(session.totals);
    watched
        .and(listing.close())
        .and(recording.map_or(Ok(()), Listing::close))
        .map(|()| Status::Clean)
}

struct Started {
    session: Session,
    output: crate::report::Output,
    recording: Option<Listing>,
}

/// Starts the command, once everything that could fail has been tried.
fn start(
    tracing: &cli::Tracing,
    report: &cli::Report,
    inputs: &[PathBuf],
    review: impl FnOnce(&Header),
) -> Result<Started> {
    let user = tracing
        .user
        .as_deref()
        .map_or_else(Account::invoking, |name| Account::named(name).map(Some))?;
    let used = [inputs, &[PathBuf::from(&tracing.command[0])]].concat();
    let target = Target::new(report.output.as_deref(), true, &used)?;
    let used = [&used[..], report.output.as_slice()].concat();
    let record =
        tracing.record.as_deref().map(|path| Target::new(Some(path), true, &used)).transpose()?;
    let on_stdout = [Some(&target), record.as_ref()]
        .into_iter()
        .filter(|target| matches!(target, Some(Target::Stdout)))
        .count();
    ensure!(
        on_stdout < 2,
        "the report and the recording cannot both take standard output\nhelp: give one of them a file"
    );

    let mut session =
        Session::new(Sizes::new(tracing.capture, tracing.ring_size, tracing.max_processes))?;
    review(session.header());
    session.launch(&Launch { command: &tracing.command, user, output_to_stderr: on_stdout > 0 })?;
    let recording =
        record.map(Target::claim).transpose()?.map(|output| Listing::new(output, Format::Json));
    Ok(Started { session, output: target.claim()?, recording })
}

fn warn_of_uncaptured(spec: &Spec, header: &Header) {
    for field in header.uncaptured() {
        if let Some(property) = spec.properties().iter().find(|property| property.reads(field)) {
            print_warning(format_args!(
                "`{}` tests `{field}`, which is not captured; a verdict that depends on it is inconclusive",
                property.name()
            ));
        }
    }
}

struct Checker {
    analyser: Analyser,
    report: Report,
    fail_fast: bool,
}

impl Checker {
    fn publish(&mut self) {
        self.analyser.findings().for_each(|finding| self.report.add(&finding));
    }
}

impl Audience for Checker {
    fn take(&mut self, entry: Entry<'_>) {
        self.analyser.take(entry);
        self.publish();
    }

    fn settle(&mut self, time: u64) -> Option<u64> {
        self.analyser.advance(time);
        self.publish();
        self.report.flush();
        self.analyser.next_deadline()
    }

    fn has_seen_enough(&self) -> bool {
        self.fail_fast && self.report.has_violation()
    }
}

impl Audience for Listing {
    fn take(&mut self, entry: Entry<'_>) {
        self.write(entry);
    }

    fn settle(&mut self, _: u64) -> Option<u64> {
        self.flush();
        None
    }

    fn has_seen_enough(&self) -> bool {
        false
    }
}

//! `onlooker run`, `attach` and `trace`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use monitor::{Kind, Property, Spec};

use super::audience::{Checking, Outputs};
use super::inputs::{self, Place};
use super::reaction::Reaction;
use crate::analysis::Settings;
use crate::cli;
use crate::functions::Remover;
use crate::host::{Account, Cgroup, Launch};
use crate::kernel::Setup;
use crate::live::{Plan, Session, Target};
use crate::report::{Format, Listing, Report, Status, counted, print_note, print_warning};
use crate::sieve::{Arrangement, Circumstances, Mode};

/// Unless told otherwise, there are as many workers as CPUs, up to this.
const DEFAULT_WORKERS: usize = 4;

/// What is to be watched.
#[derive(Clone, Copy)]
enum Subject<'a> {
    Command { command: &'a [OsString], user: Option<&'a str> },
    Running(&'a cli::Target),
}

pub(crate) fn run(arguments: &cli::Run) -> Result<Status> {
    let subject = Subject::Command { command: &arguments.command, user: arguments.user.as_deref() };
    watch(
        subject,
        &arguments.spec,
        Some(&arguments.checking),
        &arguments.tracing,
        &arguments.report,
    )
}

pub(crate) fn attach(arguments: &cli::Attach) -> Result<Status> {
    watch(
        Subject::Running(&arguments.target),
        &arguments.spec,
        Some(&arguments.checking),
        &arguments.tracing,
        &arguments.report,
    )
}

pub(crate) fn trace(arguments: &cli::Trace) -> Result<Status> {
    let subject = match &arguments.command[..] {
        [] => Subject::Running(&arguments.target),
        command => Subject::Command { command, user: arguments.user.as_deref() },
    };
    watch(subject, &arguments.spec, None, &arguments.tracing, &arguments.report)
}

/// Without `checks` the events are printed. Nothing is started until all that could fail has been tried.
fn watch(
    subject: Subject<'_>,
    sources: &cli::Spec,
    checks: Option<&cli::Checking>,
    tracing: &cli::Tracing,
    report: &cli::Report,
) -> Result<Status> {
    let declared = inputs::declarations(sources)?;
    let spec = match checks {
        // A recording can be made before there is anything to check.
        Some(_) if tracing.record.is_none() || !declared.properties().is_empty() => {
            inputs::live(declared.clone(), tracing.tls)?
        }
        _ => Spec::default(),
    };
    let mut settings =
        checks.map_or_else(Settings::default, |checking| inputs::settings(checking, true));
    settings.has_tls = Some(tracing.tls);
    let (output, record) = destinations(subject, &sources.files, tracing, report)?;
    let takes_stdout = matches!(output, Place::Stdout) || matches!(record, Some(Place::Stdout));
    let (target, duration) = match subject {
        Subject::Running(arguments) => (Some(target(arguments)?), arguments.duration),
        Subject::Command { .. } => (None, None),
    };

    let is_listing = checks.is_none() || record.is_some();
    let needs_calls = |property: &Property| {
        property.needs().kind(Kind::Call) || property.needs().kind(Kind::Return)
    };
    let functions = if is_listing || spec.properties().iter().any(needs_calls) {
        declared.functions()
    } else {
        &[]
    };
    let setup = setup(tracing, target.as_ref(), functions.len());
    let plan = Plan {
        spec: spec.clone(),
        arrangement: arrangement(&spec, tracing, settings, setup, is_listing)?,
        stops: checks.is_some_and(|checking| checking.on_violation.contains(&cli::Action::Stop)),
        functions: functions.to_vec(),
        setup,
        settings,
        is_analysis_external: tracing.analysis == cli::Analysis::External,
        is_listing,
        duration,
    };
    let mut remover = Remover::default();
    let mut session = Session::new(plan, &mut remover)?;
    let reaction = Reaction::new(
        checks.map_or(&[], |checking| &checking.on_violation),
        Some(session.inherited_signals()),
    )?;
    if let Subject::Command { command, user } = subject {
        let user = user.map_or_else(Account::invoking, |name| Account::named(name).map(Some))?;
        let has_own_session = checks.is_some_and(|checking| {
            checking.fail_fast && checking.on_violation.contains(&cli::Action::Stop)
        });
        session.launch(&Launch {
            command,
            user,
            output_to_stderr: takes_stdout,
            has_own_session,
        })?;
    }
    if let Some(target) = &target {
        // A report of verdicts alone is finite, but a list of events can feed on itself.
        let found =
            session.attach(target, checks.is_none() || matches!(record, Some(Place::Stdout)))?;
        print_note(format_args!("attached to {}", counted(found as u64, "process")));
    }

    let recording =
        record.map(Place::claim).transpose()?.map(|output| Listing::new(output, Format::Json));
    let (listing, checking) = match checks {
        None => (Some(Listing::new(output.claim()?, report.format)), None),
        Some(checking) => {
            let report = Report::new(output.claim()?, report.format, &spec, settings.options);
            (
                None,
                Some(Checking {
                    arguments: sources,
                    spec,
                    report,
                    reaction,
                    fail_fast: checking.fail_fast,
                    has_tls: tracing.tls,
                }),
            )
        }
    };
    let mut outputs = Outputs { checking, listing, recording, is_attached: target.is_some() };
    let (totals, result) = session.watch(&mut outputs);
    outputs.close(totals, result)
}

fn arrangement(
    spec: &Spec,
    tracing: &cli::Tracing,
    settings: Settings,
    setup: Setup,
    is_listing: bool,
) -> Result<Arrangement> {
    let obstacles = [
        (tracing.mode == cli::Mode::Outline, "--mode says so"),
        // Every event leaves the kernel anyway, and `check` is to give the very same report.
        (tracing.mode == cli::Mode::Auto && is_listing, "--record is given"),
        (settings.options.keep_going, "--keep-going asks for every instance"),
        (settings.options.derive, "--explain full asks for every step"),
        (tracing.tls, "--tls is given"),
    ];
    let arrangement = Arrangement::new(
        spec,
        Circumstances {
            rules_out_inline: obstacles
                .into_iter()
                .find_map(|(applies, reason)| applies.then_some(reason)),
            keeps_all: is_listing || settings.options.derive || tracing.tls,
            from_attach: settings.from_attach,
            capture: setup.capture as usize,
        },
    );
    for (property, mode) in &arrangement.properties {
        if let (cli::Mode::Inline, Mode::Outline(reason)) = (tracing.mode, mode) {
            bail!(
                "`{}` cannot run inline, since {reason}\nhelp: --mode auto runs it outline",
                property.name()
            );
        }
    }
    Ok(arrangement)
}

/// The arrangement that `run` and `attach` have without options.
pub(super) fn default_arrangement(spec: &Spec) -> Arrangement {
    Arrangement::new(
        spec,
        Circumstances { capture: default_setup().capture as usize, ..Circumstances::default() },
    )
}

/// Where the report goes, and the recording.
fn destinations(
    subject: Subject<'_>,
    inputs: &[PathBuf],
    tracing: &cli::Tracing,
    report: &cli::Report,
) -> Result<(Place, Option<Place>)> {
    let mut used = inputs.to_vec();
    if let Subject::Command { command: [program, ..], .. } = subject {
        used.push(PathBuf::from(program));
    }
    let output =
        Place::new(report.output.as_deref(), matches!(subject, Subject::Command { .. }), &used)?;
    used.extend(report.output.clone());
    let record =
        tracing.record.as_deref().map(|path| Place::new(Some(path), true, &used)).transpose()?;
    let is_clash = matches!((&output, &record), (Place::Stdout, Some(Place::Stdout)));
    ensure!(
        !is_clash,
        "the report and the recording cannot both take standard output\nhelp: give one of them a file"
    );
    Ok((output, record))
}

fn target(arguments: &cli::Target) -> Result<Target> {
    Ok(match (&arguments.name, &arguments.cgroup) {
        (Some(name), _) => Target::Name(name.as_encoded_bytes().to_vec()),
        (_, Some(path)) => Target::Cgroup(Cgroup::find(path)?),
        _ if arguments.all => Target::All,
        _ => Target::Pids(arguments.pids.clone()),
    })
}

fn default_workers() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(DEFAULT_WORKERS)
}

pub(super) fn default_setup() -> Setup {
    Setup::new(cli::DEFAULT_CAPTURE, None, default_workers(), cli::DEFAULT_PROCESSES)
}

fn setup(tracing: &cli::Tracing, target: Option<&Target>, functions: usize) -> Setup {
    let workers = tracing.workers.map_or_else(default_workers, NonZeroUsize::get);
    if workers > Setup::RING_LIMIT {
        print_warning(format_args!(
            "there are {} workers, which is the most that there can be",
            Setup::RING_LIMIT
        ));
    }
    let mut setup = Setup::new(
        tracing.capture.unwrap_or(cli::DEFAULT_CAPTURE),
        tracing.ring_size,
        workers,
        tracing.max_processes,
    );
    setup.has_cgroup = target.is_some_and(Target::is_open);
    (setup.functions, setup.has_tls) = (functions, tracing.tls);
    setup
}

//! `onlooker run`, `attach` and `trace`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use monitor::internal::{AnalysisSettings, Redaction, Remedies, TraceOrigin};
use monitor::{Filter, Kind, Property, Source, Spec};

use super::actions::ViolationActions;
use super::fleet::PendingMembership;
use super::inputs::{self, OutputTarget};
use super::probing::{offload_plan, setup};
use super::sink::{Checking, SessionOutputs};
use crate::cli::arguments::{
    Action, AnalysisThread, AttachArgs, CheckingArgs, MOST_PROCESSES, MembershipArgs, PrivacyArgs,
    ReportArgs, RunArgs, SpecArgs, TargetArgs, TraceArgs, TracingArgs,
};
use crate::os::console::{counted, print_note};
use crate::os::sudo::Caller;
use crate::os::{Account, Cgroup, Launch};
use crate::output::report::{Alerts, Listing, Queueing, Report, ReportFormat};
use crate::output::views::{Failures, ViewResources};
use crate::pipeline::{Session, SessionPlan, Status, Target};
use crate::probes::uprobes::Remover;

/// What is to be watched.
#[derive(Clone, Copy)]
enum Watched<'a> {
    Command { command: &'a [OsString], user: Option<&'a str>, caller: Option<&'a Arc<Caller>> },
    Running { target: &'a Target },
}

/// What the three commands have in common.
#[derive(Clone, Copy)]
struct Job<'a> {
    watched: Watched<'a>,
    duration: Option<Duration>,
    sources: &'a SpecArgs,
    tracing: &'a TracingArgs,
    output: Option<&'a Path>,
    redaction: Option<Redaction>,
}

/// `caller` is the process that is to start the command, under `--sudo`.
pub(crate) fn run(arguments: &RunArgs, caller: Option<&Arc<Caller>>) -> Result<Status> {
    let RunArgs {
        spec: sources,
        checking,
        report,
        privacy,
        tracing,
        exposure,
        user,
        sudo: _,
        duration,
        membership,
        command,
    } = arguments;
    let watched = Watched::Command { command, user: user.as_deref(), caller };
    let job = Job::new(watched, *duration, sources, tracing, report, privacy);
    job.check(
        checking,
        membership,
        report.format,
        ViewResources::new(exposure.metrics, false, false)?,
    )
}

pub(crate) fn attach(arguments: &AttachArgs) -> Result<Status> {
    let AttachArgs {
        spec: sources,
        target,
        checking,
        report,
        privacy,
        tracing,
        exposure,
        tui,
        membership,
    } = arguments;
    let watched = Watched::Running { target: &find(target)? };
    let job = Job::new(watched, target.duration, sources, tracing, report, privacy);
    job.check(
        checking,
        membership,
        report.format,
        ViewResources::new(exposure.metrics, *tui, true)?,
    )
}

pub(crate) fn trace(arguments: &TraceArgs) -> Result<Status> {
    let TraceArgs { spec: sources, target, pattern, show, report, privacy, tracing, user, command } =
        arguments;
    let watched = match &command[..] {
        [] => Watched::Running { target: &find(target)? },
        command => Watched::Command { command, user: user.as_deref(), caller: None },
    };
    let job = Job::new(watched, target.duration, sources, tracing, report, privacy);
    let builder = inputs::builder(sources)?;
    let filter = (!pattern.is_empty())
        .then(|| builder.filter(&Source::new("--match", &pattern.join(", ")), tracing.tls));
    let filter = filter.transpose()?;
    ensure!(
        tracing.tls || !filter.as_ref().is_some_and(Filter::needs_tls),
        "the pattern asks for `via == \"tls\"`, which is not captured\nhelp: add --tls"
    );
    let declared = builder.compile()?;
    let plan = job.plan(&declared, Spec::default(), AnalysisSettings::default(), true)?;
    let mut remover = Remover::default();
    let (mut session, output, record) =
        job.prepare(plan, inputs::files(&declared), &mut remover)?;
    let recording = job.start(&mut session, &output, record, None)?;
    let shown = usize::try_from(*show).unwrap_or(usize::MAX).min(u16::MAX.into());
    let (output, queueing) = (output.claim_queued(session.shutdown())?, queueing(session.plan()));
    let listing = Listing::new(output, report.format, shown, filter, job.redaction, queueing);
    job.watch(session, Some(listing), None, recording)
}

impl<'a> Job<'a> {
    fn new<F: clap::ValueEnum + Send + Sync>(
        watched: Watched<'a>,
        duration: Option<Duration>,
        sources: &'a SpecArgs,
        tracing: &'a TracingArgs,
        report: &'a ReportArgs<F>,
        privacy: &PrivacyArgs,
    ) -> Self {
        Self {
            watched,
            duration,
            sources,
            tracing,
            output: report.output.as_deref(),
            redaction: privacy.redaction(),
        }
    }

    /// Runs a checking session. Nothing is started until every step that could fail has been tried.
    fn check(
        self,
        checking: &CheckingArgs,
        fleet: &MembershipArgs,
        form: ReportFormat,
        resources: ViewResources,
    ) -> Result<Status> {
        let (declared, has_tls) = (inputs::declarations(self.sources)?, self.tracing.tls);
        let pending = PendingMembership::new(fleet, &declared, has_tls, checking.from_attach)?;
        let host = pending.as_ref().map(PendingMembership::host);
        // A recording can be made before there is anything to check.
        let only_records =
            self.tracing.record.is_some() && declared.properties().is_empty() && host.is_none();
        let (spec, with_facts) = if only_records {
            Default::default()
        } else {
            (declared.clone(), inputs::live(&declared, host, has_tls)?)
        };
        let mut settings = inputs::settings(checking, true, self.redaction)?;
        settings.reports_doubts = true;
        let plan = SessionPlan {
            // The probes stop a process that is to be killed, so that it does no more meanwhile.
            stops: [Action::Stop, Action::Kill]
                .iter()
                .any(|own| checking.on_violation.contains(own)),
            has_history: form.is_document() || resources.has_tui(),
            shows_stats: !resources.is_empty(),
            heartbeat: pending.as_ref().map(PendingMembership::heartbeat),
            ..self.plan(&declared, with_facts, settings, self.tracing.record.is_some())?
        };
        let mut remover = Remover::default();
        let used = inputs::files(&declared).into_iter().chain(fleet.server.files()).collect();
        let (mut session, output, record) = self.prepare(plan, used, &mut remover)?;
        let actions =
            ViolationActions::new(&checking.on_violation, Some(session.inherited_signals()))?;
        let clock = session.clock();
        let mut membership = pending.map(|pending| pending.connect(clock)).transpose()?;
        let before = clock.now();
        let recording = self.start(&mut session, &output, record, Some(checking))?;
        // A launched command has no events before it starts, so the earlier time is safe for it.
        let is_attached = matches!(self.watched, Watched::Running { .. });
        if let Some(membership) = &mut membership {
            membership.join(if is_attached { clock.now() } else { before }, is_attached);
        }
        let mut report =
            Report::new(output.claim_queued(session.shutdown())?, form, &spec, settings.options);
        report.scoreboard.is_strict = checking.strict;
        let checking = Checking {
            views: resources.open(&mut report)?,
            arguments: self.sources,
            spec,
            report,
            actions,
            membership,
            fail_fast: checking.fail_fast,
            has_tls,
            redacts: self.redaction.is_some(),
            start: Instant::now(),
        };
        self.watch(session, None, Some(checking), recording)
    }

    /// Plans the session. `spec` is what gets checked, and `declared` supplies the declared functions.
    fn plan(
        self,
        declared: &Spec,
        spec: Spec,
        mut settings: AnalysisSettings,
        is_listing: bool,
    ) -> Result<SessionPlan> {
        settings.set_tls(self.tracing.tls);
        let needs_calls = |property: &Property| {
            property.needs().kind(Kind::Call) || property.needs().kind(Kind::Return)
        };
        let functions = if is_listing || spec.properties().iter().any(needs_calls) {
            declared.functions()
        } else {
            &[]
        };
        let has_cgroup = matches!(self.watched, Watched::Running { target } if target.is_open());
        let setup = setup(&spec, self.tracing, has_cgroup, functions.len());
        settings.remedies = Remedies {
            origin: if self.tracing.record.is_some() {
                TraceOrigin::Recording
            } else {
                TraceOrigin::Live
            },
            capture: setup.capture.into(),
            ring_size: Some(setup.ring_size),
            has_most_processes: self.tracing.max_processes == MOST_PROCESSES,
            has_tls: self.tracing.tls,
            is_root: nix::unistd::geteuid().is_root(),
            has_launched: matches!(self.watched, Watched::Command { .. }),
            ..settings.remedies
        };
        Ok(SessionPlan {
            offload_plan: offload_plan(&spec, self.tracing, settings, setup, is_listing)?,
            spec,
            functions: functions.to_vec(),
            setup,
            settings,
            is_analysis_external: self.tracing.analysis == AnalysisThread::External,
            is_listing,
            has_history: false,
            shows_stats: false,
            heartbeat: None,
            stops: false,
            duration: self.duration,
        })
    }

    /// Loads the probes, and opens the targets of the report and the recording. Neither target may
    /// be one of the `used` files.
    fn prepare(
        self,
        plan: SessionPlan,
        mut used: Vec<PathBuf>,
        remover: &mut Remover,
    ) -> Result<(Session, OutputTarget, Option<OutputTarget>)> {
        if let Watched::Command { command: [program, ..], .. } = self.watched {
            used.push(PathBuf::from(program));
        }
        let output =
            OutputTarget::new(self.output, matches!(self.watched, Watched::Command { .. }), &used)?;
        used.extend(self.output.map(Path::to_owned));
        let record = self
            .tracing
            .record
            .as_deref()
            .map(|path| OutputTarget::new(Some(path), true, &used))
            .transpose()?;
        ensure!(
            !matches!((&output, &record), (OutputTarget::Stdout, Some(OutputTarget::Stdout))),
            "the report and the recording cannot both take standard output\nhelp: give one of them a file"
        );
        Ok((Session::new(plan, remover)?, output, record))
    }

    /// Starts the command or attaches, and returns the recording. Without `checks` the events are
    /// printed.
    fn start(
        self,
        session: &mut Session,
        output: &OutputTarget,
        record: Option<OutputTarget>,
        checks: Option<&CheckingArgs>,
    ) -> Result<Option<Listing>> {
        let records_to_stdout = matches!(record, Some(OutputTarget::Stdout));
        match self.watched {
            Watched::Command { command, user, caller } => session.launch(
                &Launch {
                    command,
                    user: user
                        .map_or_else(Account::invoking, |name| Account::named(name).map(Some))?,
                    output_to_stderr: matches!(output, OutputTarget::Stdout) || records_to_stdout,
                    has_own_session: checks.is_some_and(|checking| {
                        checking.fail_fast && checking.on_violation.contains(&Action::Stop)
                    }),
                },
                caller,
            )?,
            Watched::Running { target, .. } => {
                // Printing events can cause more events in the processes that read them. Printing
                // only verdicts cannot loop like that.
                let found = session.attach(target, checks.is_none() || records_to_stdout)?;
                print_note(format_args!("attached to {}", counted(found as u64, "process")));
            }
        }
        let output = record.map(|place| place.claim_queued(session.shutdown())).transpose()?;
        Ok(output
            .map(|output| Listing::recording(output, self.redaction, queueing(session.plan()))))
    }

    fn watch(
        self,
        session: Session,
        listing: Option<Listing>,
        checking: Option<Checking<'a>>,
        recording: Option<Listing>,
    ) -> Result<Status> {
        let is_attached = matches!(self.watched, Watched::Running { .. });
        let remedies = session.plan().settings.remedies;
        let mut outputs = SessionOutputs {
            checking,
            listing,
            recording,
            is_attached,
            shutdown: session.shutdown().clone(),
            remedies,
            // A warning is about this session, whether or not it is being recorded.
            alerts: Some(Alerts::new(Remedies { origin: TraceOrigin::Live, ..remedies })),
            failures: Failures::default(),
        };
        let (totals, result) = session.watch(&mut outputs);
        outputs.close(totals, result)
    }
}

fn queueing(plan: &SessionPlan) -> Queueing {
    let is_checking =
        !plan.spec.properties().is_empty() || plan.shows_stats || plan.heartbeat.is_some();
    Queueing { limit: plan.backlog_limit(), is_checking }
}

fn find(arguments: &TargetArgs) -> Result<Target> {
    Ok(match (&arguments.name, &arguments.cgroup) {
        (Some(name), _) => Target::Name(name.as_encoded_bytes().to_vec()),
        (_, Some(path)) => Target::Cgroup(Cgroup::find(path)?),
        _ if arguments.all => Target::All,
        _ => Target::Pids(arguments.pids.clone()),
    })
}

//! `onlooker simulate`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fleet::{FleetUpdate, HostReport, Layout, Recorder, RecorderOptions};
use monitor::internal::AnalysisSettings;
use monitor::{Options, Spec, Verdict};

use super::replica::Replica;
use super::{layout, nanoseconds, property_info, systems};
use crate::cli::arguments::SimulateArgs;
use crate::cli::commands::inputs::{self, OutputTarget};
use crate::cli::commands::replay::TraceFile;
use crate::os::console::{counted, print_warning};
use crate::output::report::FleetReport;
use crate::pipeline::Status;

pub(crate) fn simulate(arguments: &SimulateArgs) -> Result<Status> {
    let spec = inputs::declarations(&arguments.spec)?;
    inputs::warn_of(&spec);
    ensure!(
        systems(&spec).next().is_some(),
        "there is no system to simulate\nhelp: write one, as in `fact up on web = accept  system busy round 1s check always up`; or use `onlooker check`"
    );
    let layouts =
        systems(&spec).map(|system| layout(&spec, system, arguments.strategy, arguments.skew));
    let layouts = layouts.collect::<Result<Vec<_>>>()?;
    require_traces(&layouts, &arguments.traces)?;
    let used: Vec<_> = inputs::files(&spec)
        .into_iter()
        .chain(arguments.traces.iter().map(|(_, path)| path.clone()))
        .collect();
    let output = OutputTarget::new(arguments.report.output.as_deref(), false, &used)?.claim()?;
    let mut report = FleetReport::new(output, arguments.report.format, &spec, arguments.wall_clock);
    spec.properties()
        .iter()
        .for_each(|property| report.take(FleetUpdate::Property(property_info(property))));
    for layout in &layouts {
        report.take(FleetUpdate::System(layout.plan().name.clone()));
    }

    let mut totals = fleet::FleetTotals::default();
    let recorded = record(arguments, &spec, &layouts, &mut report, &mut totals.hosts);
    totals.unmatched =
        spec.properties().iter().map(|property| property.name().to_owned()).collect();
    let result = recorded.map(|mut recorders| {
        for (index, layout) in layouts.into_iter().enumerate() {
            let hosts = layout.plan().hosts.iter();
            let hosts = hosts.map(|host| recorders.get_mut(host.as_str())?[index].take()).collect();
            judge(layout, hosts, &mut report, &mut totals);
        }
    });
    match result {
        Err(error) if !arguments.report.format.is_document() => Err(error),
        result => Ok(report.close(totals, result)),
    }
}

fn judge(
    layout: Layout,
    hosts: Vec<Option<Recorder>>,
    report: &mut FleetReport,
    totals: &mut fleet::FleetTotals,
) {
    let (plan, earliest) =
        (layout.plan().clone(), hosts.iter().flatten().map(Recorder::start).min());
    let (system_verdict, cost) = fleet::simulate(layout, hosts);
    let (name, skipped) = (&plan.name, system_verdict.rounds.start - earliest.unwrap_or(0));
    if skipped > 0
        && system_verdict.rounds.is_empty()
        && system_verdict.verdict == Verdict::Undecided
    {
        totals
            .unchecked
            .insert(name.clone(), "the traces of its hosts have no round in common".into());
        return;
    }
    if skipped > 0 {
        let skipped = counted(skipped, "round");
        print_warning(format!(
            "`{name}` begins with the last of its traces, {skipped} after the first"
        ));
    }
    report.take(FleetUpdate::SystemVerdict { id: String::new(), system_verdict });
    report.add_cost(&plan, cost);
}

fn require_traces(layouts: &[Layout], traces: &[(String, PathBuf)]) -> Result<()> {
    let mut given = BTreeSet::new();
    for (host, _) in traces {
        ensure!(
            given.insert(host),
            "`{host}` is given two traces\nhelp: join them, or give them to two hosts"
        );
    }
    ensure!(
        traces.iter().filter(|(_, path)| path == Path::new("-")).count() < 2,
        "only one trace can come from standard input"
    );
    for plan in layouts.iter().map(Layout::plan) {
        for (index, host) in plan.hosts.iter().enumerate().filter(|(_, host)| !given.contains(host))
        {
            let (fact, system) = (plan.facts_of(index).next(), &plan.name);
            ensure!(
                fact.is_none(),
                "`{system}` has a fact on `{host}`, which has no trace\nhelp: add {host}=TRACE"
            );
        }
    }
    Ok(())
}

/// Replays each host's trace and checks its own properties. Returns, by host, a recorder for each
/// of `layouts` that the host takes part in.
fn record<'a>(
    arguments: &'a SimulateArgs,
    spec: &Spec,
    layouts: &[Layout],
    report: &mut FleetReport,
    hosts: &mut Vec<HostReport>,
) -> Result<BTreeMap<&'a str, Vec<Option<Recorder>>>> {
    let options = RecorderOptions {
        skew: nanoseconds(arguments.skew),
        has_plaintext: false,
        from_attach: arguments.from_attach,
    };
    let mut settings = AnalysisSettings::new(Options::default(), arguments.from_attach, false);
    (settings.redaction, settings.reports_doubts) = (arguments.privacy.redaction(), true);
    let (mut all, mut epochs) = (BTreeMap::new(), BTreeSet::new());
    for (host, path) in &arguments.traces {
        let recorders = layouts
            .iter()
            .map(|layout| Recorder::new(spec, layout.plan(), host, options))
            .collect();
        let mut replica = Replica::new(host, spec, report, recorders, arguments.wall_clock);
        let totals = TraceFile::open(path)?.replay(spec, settings, &mut replica)?;
        let lacks = || {
            format!(
                "{} does not say how its times stand to the wall clock\nhelp: leave --wall-clock out",
                path.display()
            )
        };
        epochs.extend(if arguments.wall_clock {
            Some(replica.epoch.with_context(lacks)?)
        } else {
            replica.epoch
        });
        all.insert(host.as_str(), replica.recorders);
        hosts.push(HostReport {
            host: host.clone(),
            state: "left",
            events: totals.events,
            lost: totals.lost,
        });
    }
    let spread = epochs.first().zip(epochs.last()).map_or(0, |(first, last)| first.abs_diff(*last));
    if !arguments.wall_clock && layouts.iter().any(|layout| spread > layout.plan().round / 4) {
        print_warning(
            "these recordings have their times from different clocks\nhelp: --wall-clock aligns them",
        );
    }
    Ok(all)
}

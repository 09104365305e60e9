//! The commands that only print information: `lint`, `list`, `completions` and `manual`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::CommandFactory;
use fleet::StrategyComparison;
use monitor::library;
use monitor::systems::Systems;

use super::inputs::{self, OutputTarget};
use crate::cli::arguments::{Cli, LintArgs, ListArgs};
use crate::os::console::Output;
use crate::output::report::{catalogue, lints};
use crate::pipeline::Status;

pub(crate) fn lint(arguments: &LintArgs) -> Result<Status> {
    let spec = inputs::declarations(&arguments.spec)?;
    let survey = |system| Ok((system, StrategyComparison::of(Systems::of(&spec), system)?));
    let systems = super::fleet::systems(&spec).map(survey).collect::<Result<Vec<_>>>()?;
    if systems.is_empty() || arguments.dot {
        inputs::with_properties(spec.clone())?;
    }
    let mut output =
        OutputTarget::new(arguments.report.output.as_deref(), false, &inputs::files(&spec))?
            .claim()?;
    if arguments.dot {
        inputs::warn_of(&spec);
        spec.properties().iter().for_each(|property| output.line(property.dot()));
    } else {
        let offload_plan = super::probing::default_offload_plan(&spec);
        lints::write(
            &mut output,
            arguments.report.format,
            spec.warnings(),
            &offload_plan.properties,
            &systems,
        );
    }
    output.close().map(|_| Status::Clean)
}

pub(crate) fn list(arguments: &ListArgs) -> Result<Status> {
    let mut entries = library::entries();
    let module = |name: &str| name.split('.').next().unwrap_or_default().to_owned();
    let mut modules: Vec<_> = entries.iter().map(|entry| module(entry.name())).collect();
    modules.dedup();
    if let Some(wanted) = &arguments.name {
        entries.retain(|entry| {
            module(entry.name()) == *wanted
                || entry.name() == wanted
                || entry.name().ends_with(&format!(".{wanted}"))
        });
        ensure!(
            !entries.is_empty(),
            "the library has no `{}`\nhelp: its modules are {}",
            wanted.escape_debug(),
            modules.join(", ")
        );
    }
    let mut output = OutputTarget::new(arguments.report.output.as_deref(), false, &[])?.claim()?;
    catalogue::write(&mut output, arguments.report.format, &entries, arguments.brief);
    output.close().map(|_| Status::Clean)
}

pub(crate) fn completions(shell: clap_complete::Shell) -> Result<Status> {
    let (mut script, mut output) = (Vec::new(), Output::stdout(None)?);
    clap_complete::generate(shell, &mut Cli::command(), "onlooker", &mut script);
    output.line(String::from_utf8_lossy(&script).trim_end());
    output.close().map(|_| Status::Clean)
}

pub(crate) fn manual(directory: &Path) -> Result<Status> {
    clap_mangen::generate_to(Cli::command(), directory)
        .with_context(|| format!("cannot write to {}", directory.display()))?;
    Ok(Status::Clean)
}

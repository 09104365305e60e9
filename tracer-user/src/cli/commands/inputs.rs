//! Turns arguments into specifications, options and outputs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use monitor::internal::{AnalysisSettings, Redaction};
use monitor::systems::Systems;
use monitor::{Builder, Kind, Options, Source, Spec};

use crate::cli::arguments::{CheckingArgs, DEFAULT_MEMORY_LIMIT, Explain, SpecArgs};
use crate::os::console::{Output, print_diagnostic, print_warning};
use crate::os::{Account, Destination, Shutdown, available_memory, same_file};

/// Compiles the specification, which need not have a property.
pub(super) fn declarations(arguments: &SpecArgs) -> Result<Spec> {
    Ok(builder(arguments)?.compile()?)
}

pub(super) fn builder(arguments: &SpecArgs) -> Result<Builder> {
    let mut builder = Spec::builder().allow_files().environment(Account::environment());
    let name = |option: &str, index: usize, count: usize| {
        if count == 1 { option.to_owned() } else { format!("{option} #{}", index + 1) }
    };
    for (index, text) in arguments.texts.iter().enumerate() {
        builder = builder.source(Source::new(&name("-e", index, arguments.texts.len()), text));
    }
    for path in &arguments.files {
        builder = builder
            .source(Source::read(path).with_context(|| format!("cannot read {}", path.display()))?);
    }
    for (index, text) in arguments.uses.iter().enumerate() {
        builder = builder.source(Source::new(
            &name("--use", index, arguments.uses.len()),
            &format!("use {text}"),
        ));
    }
    Ok(arguments.settings.iter().fold(builder, |builder, (name, value)| builder.set(name, value)))
}

pub(super) fn files(spec: &Spec) -> Vec<PathBuf> {
    spec.files().map(Path::to_owned).collect()
}

pub(super) fn with_properties(spec: Spec) -> Result<Spec> {
    if spec.properties().is_empty() {
        warn_of(&spec);
        bail!(
            "there is no property to check\n\
             help: pick one from `onlooker list`, as in --use process.no_crash; or give a formula with -e, or a file with -f"
        );
    }
    Ok(spec)
}

/// Prints the warnings that `lint` would give.
pub(super) fn warn_of(spec: &Spec) {
    let own = spec.properties().iter().flat_map(monitor::Property::warnings);
    spec.warnings().iter().cloned().chain(own).for_each(|warning| print_diagnostic(&warning));
}

/// Warns that this command does not check systems, or fails if there is nothing else to check.
pub(super) fn on_one_host(spec: Spec) -> Result<Spec> {
    if let Some(system) = super::fleet::systems(&spec).next() {
        let problem = format!(
            "the system `{}` spans hosts, and is not checked here\nhelp: give each host --nats, or use `onlooker simulate` on their traces",
            system.name
        );
        ensure!(!spec.properties().is_empty(), problem);
        print_warning(problem);
    }
    Ok(spec)
}

pub(super) fn linted(spec: Spec) -> Result<Spec> {
    with_properties(spec).inspect(warn_of)
}

/// The specification for live processes: `declared`, plus what the facts of the fleet's `host` need.
pub(super) fn live(declared: &Spec, host: Option<&str>, has_tls: bool) -> Result<Spec> {
    let spec = match host {
        Some(host) if super::fleet::systems(declared).next().is_some() => {
            warn_of(declared);
            Systems::with_facts(declared, host)
        }
        _ => linted(on_one_host(declared.clone())?)?,
    };
    for property in spec.properties() {
        let name = property.name();
        ensure!(
            has_tls || !property.needs().tls(),
            "`{name}` asks for `via == \"tls\"`, which is not captured\nhelp: add --tls"
        );
        ensure!(
            !spec.functions().is_empty()
                || !property.sees(Kind::Call) && !property.sees(Kind::Return),
            "`{name}` is about the calls of functions, but none is declared\n\
             help: declare one, as in `function getenv(key: str) in \"libc.so.6\"`"
        );
    }
    if let Some(place) = spec.properties().iter().find_map(monitor::Property::declared_kind) {
        bail!(
            "{place}: `{}` is a declared kind, which no process produces\nhelp: use `onlooker check` on a trace that has it",
            place.text()
        );
    }
    if let Some(kind) = Kind::ALL.iter().find(|&&kind| spec.hides(kind)) {
        bail!(
            "a declaration hides the built-in kind `{}`\nhelp: remove it, or use `onlooker check`",
            kind.name()
        );
    }
    Ok(spec)
}

pub(super) fn settings(
    arguments: &CheckingArgs,
    is_live: bool,
    redaction: Option<Redaction>,
) -> Result<AnalysisSettings> {
    ensure!(
        redaction.is_none() || arguments.explain == Explain::Brief,
        "a derivation shows payloads, so --explain full cannot go with --redact\nhelp: leave one of them out"
    );
    let mut options = Options::default();
    options.keep_going = arguments.keep_going;
    options.derive = arguments.explain == Explain::Full;
    options.memory_limit = usize::try_from(arguments.memory_limit).unwrap_or(usize::MAX);
    let mut settings = AnalysisSettings::new(options, arguments.from_attach, is_live);
    settings.redaction = redaction;
    settings.total_memory_limit = usize::try_from(total_memory_limit(arguments)).ok();
    settings.remedies.has_memory_options = true;
    Ok(settings)
}

/// The limit for all monitors together. The default is half of the available memory, but at least a
/// raised `--memory-limit`, so that one such monitor fits.
fn total_memory_limit(arguments: &CheckingArgs) -> u64 {
    let raised = Some(arguments.memory_limit).filter(|&limit| limit > DEFAULT_MEMORY_LIMIT);
    arguments
        .total_memory_limit
        .unwrap_or_else(|| (available_memory() / 2).max(raised.unwrap_or(0)))
}

/// Where a report or a recording is to go. A file is emptied only once the work has really begun.
pub(super) enum OutputTarget {
    Stdout,
    Stderr,
    File(Box<Destination>),
}

impl OutputTarget {
    /// `others` are the files that the same command reads or writes.
    pub(super) fn new(
        path: Option<&Path>,
        beside_command: bool,
        others: &[PathBuf],
    ) -> Result<Self> {
        match path {
            None if beside_command => Ok(Self::Stderr),
            None => Ok(Self::Stdout),
            Some(path) if path == Path::new("-") => Ok(Self::Stdout),
            Some(path) => {
                let is_used = others.iter().any(|other| same_file(path, other));
                ensure!(
                    !is_used,
                    "will not overwrite {}, which this command also uses\nhelp: choose another file",
                    path.display()
                );
                Ok(Self::File(Destination::open(path, Account::invoking()?)?.into()))
            }
        }
    }

    /// Opens the output. Writes to it block until the reader takes them.
    pub(super) fn claim(self) -> Result<Output> {
        self.open(None)
    }

    /// Opens the output so that writes never block. This starts a thread, so signals must be
    /// blocked by now.
    pub(super) fn claim_queued(self, shutdown: &Shutdown) -> Result<Output> {
        self.open(Some(shutdown))
    }

    fn open(self, shutdown: Option<&Shutdown>) -> Result<Output> {
        match self {
            Self::Stdout => Output::stdout(shutdown).context("cannot write to standard output"),
            Self::Stderr => Ok(Output::stderr()),
            Self::File(destination) => Output::file(*destination, shutdown),
        }
    }
}

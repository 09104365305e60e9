//! Turns arguments into specifications, options and outputs.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use monitor::{Kind, Options, Source, Spec};

use crate::analysis::Settings;
use crate::cli;
use crate::host::{Account, Destination, same_file};
use crate::report::Output;

/// More than a specification may have, so that the compiler refuses it and a device is not read for ever.
const READ_LIMIT: u64 = 2 << 20;

/// The specification, which need not have a property.
pub(super) fn declarations(arguments: &cli::Spec) -> Result<Spec> {
    let name = |index| {
        if arguments.texts.len() == 1 { "-e".to_owned() } else { format!("-e #{}", index + 1) }
    };
    let texts =
        arguments.texts.iter().enumerate().map(|(index, text)| Ok(Source::new(&name(index), text)));
    let sources: Vec<_> =
        texts.chain(arguments.files.iter().map(|path| source(path))).collect::<Result<_>>()?;
    Ok(Spec::compile(&sources)?)
}

pub(super) fn with_properties(spec: Spec) -> Result<Spec> {
    ensure!(
        !spec.properties().is_empty(),
        "there is no property to check\nhelp: give a formula, as in -e 'never exit(code != 0)', or a file with -f"
    );
    Ok(spec)
}

fn source(path: &Path) -> Result<Source> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(READ_LIMIT).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        bail!("{} is in UTF-16\nhelp: save it as UTF-8", path.display());
    }
    match str::from_utf8(&bytes) {
        Err(error) if (bytes.len() as u64) < READ_LIMIT => {
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            bail!(
                "{}:{line} is not UTF-8\nhelp: save it as UTF-8; in a string, write other bytes as \\xff",
                path.display()
            )
        }
        _ => Ok(Source::new(&path.display().to_string(), &String::from_utf8_lossy(&bytes))),
    }
}

/// The specification, after showing what `lint` would warn of.
pub(super) fn linted(spec: Spec) -> Result<Spec> {
    let (spec, mut output) = (with_properties(spec)?, Output::stderr());
    for warning in spec.properties().iter().flat_map(monitor::Property::warnings) {
        output.styled(warning);
        output.line("");
    }
    Ok(spec)
}

/// A specification that real processes can be checked against.
pub(super) fn live(spec: Spec, has_tls: bool) -> Result<Spec> {
    let spec = linted(spec)?;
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

pub(super) fn settings(arguments: &cli::Checking, is_live: bool) -> Settings {
    let mut options = Options::default();
    options.keep_going = arguments.keep_going;
    options.derive = arguments.explain == cli::Explain::Full;
    options.memory_limit = usize::try_from(arguments.memory_limit).unwrap_or(usize::MAX);
    Settings::new(options, arguments.from_attach, is_live)
}

/// Where a report or a recording is to go. A file is emptied only once the work has really begun.
pub(super) enum Place {
    Stdout,
    Stderr,
    File(Box<Destination>),
}

impl Place {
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

    pub(super) fn claim(self) -> Result<Output> {
        Ok(match self {
            Self::Stdout => Output::stdout(),
            Self::Stderr => Output::stderr(),
            Self::File(destination) => {
                let name = destination.path().display().to_string();
                Output::new(
                    destination.claim().with_context(|| format!("cannot write to {name}"))?,
                    name,
                )
            }
        })
    }
}

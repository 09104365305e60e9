//! Judges a trace that is read from a file.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use monitor::Spec;
use monitor::analysis::TraceChecker;
use monitor::internal::{Analyser, AnalysisSettings, MemoryBudget, Warning};
use monitor::trace::Reader;

use crate::os::console::print_warning;
use crate::output::views::Progress;
use crate::pipeline::{Sink, Totals};

pub(super) struct TraceFile {
    file: File,
    name: String,
    pub(super) path: PathBuf,
}

impl TraceFile {
    /// Opens a trace. The path "-" means standard input.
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
        settings: AnalysisSettings,
        sink: &mut impl Sink,
    ) -> Result<Totals> {
        let Self { file, name, .. } = self;
        let size = file.metadata().ok().filter(Metadata::is_file).map(|metadata| metadata.len());
        let is_typed = file.is_terminal();
        let mut reader = Reader::new(Progress::new(file, size, !is_typed), spec);
        let budget = MemoryBudget::new(settings.total_memory_limit.unwrap_or(usize::MAX), 1);
        let analyser = Analyser::new(spec.clone(), settings).with_budget(&budget, 0);
        let mut checker = TraceChecker::with_analyser(analyser);
        let (mut totals, mut has_new_findings) = (Totals::default(), false);
        let is_cut_short = loop {
            let Some(entry) = reader.read().with_context(|| format!("cannot read {name}"))? else {
                break false;
            };
            totals.count(entry);
            sink.entry(entry);
            checker.take(entry);
            has_new_findings |= pass_on(&mut checker, &name, sink);
            if has_new_findings && sink.has_seen_enough() {
                break true;
            }
            if has_new_findings && reader.may_block() {
                sink.flush();
                has_new_findings = false;
            }
        };
        reader.warnings().for_each(|warning| print_warning(format_args!("{name}: {warning}")));
        totals.is_cut = !is_cut_short && (checker.is_cut() || reader.is_cut());
        if totals.is_cut {
            print_warning(format_args!("{name} was cut off; it is checked as far as it goes"));
        }
        if is_cut_short || totals.is_cut {
            checker.stop()
        } else {
            checker.finish()
        }
        pass_on(&mut checker, &name, sink);
        sink.bases(checker.analyser().take_evidence());
        Ok(totals)
    }
}

/// Forwards the warnings, doubts and findings for the trace `name`. Returns whether there were findings.
#[inline]
fn pass_on(checker: &mut TraceChecker, name: &str, sink: &mut impl Sink) -> bool {
    while let Some(warning) = checker.analyser().take_warning() {
        match warning {
            Warning::OutOfOrder => print_warning(format_args!("{name} {warning}")),
            _ => print_warning(warning),
        }
    }
    while let Some(doubt) = checker.analyser().take_doubt() {
        sink.doubt(&doubt);
    }
    let findings = checker.findings();
    let has_findings = findings.len() > 0;
    findings.for_each(|finding| sink.finding(&finding));
    while let Some(finding) = checker.analyser().take_late_answer() {
        sink.late_answer(&finding);
    }
    has_findings
}

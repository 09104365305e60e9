//! `onlooker check`.

use anyhow::{Result, ensure};
use monitor::analysis::Finding;
use monitor::internal::EvidenceByProperty;
use monitor::trace::Entry;

use super::actions::ViolationActions;
use super::inputs::{self, OutputTarget};
use super::replay::TraceFile;
use crate::cli::arguments::{Action, CheckArgs};
use crate::os::Shutdown;
use crate::output::report::Report;
use crate::pipeline::{Sink, Status, Totals};

pub(crate) fn check(arguments: &CheckArgs) -> Result<Status> {
    let spec = inputs::linted(inputs::on_one_host(inputs::declarations(&arguments.spec)?)?)?;
    let settings = inputs::settings(&arguments.checking, false, arguments.privacy.redaction())?;
    let can_act =
        arguments.checking.on_violation.iter().all(|action| matches!(action, Action::Exec(_)));
    ensure!(
        can_act,
        "a trace has no process to stop or kill\nhelp: `--on-violation stop` and `kill` are for `run` and `attach`"
    );
    let actions = ViolationActions::new(&arguments.checking.on_violation, None)?;
    let trace = TraceFile::open(&arguments.trace)?;
    let used = [inputs::files(&spec), vec![trace.path.clone()]].concat();
    let output = OutputTarget::new(arguments.report.output.as_deref(), false, &used)?.claim()?;
    let mut report = Report::new(output, arguments.report.format, &spec, settings.options);
    report.scoreboard.is_strict = arguments.checking.strict;
    let mut outputs = CheckOutputs { arguments, report, actions };
    let replayed = trace.replay(&spec, settings, &mut outputs);
    outputs.actions.finish(&Shutdown::default());
    match replayed {
        Ok(totals) => Ok(outputs.report.close(totals, Ok(()))),
        // Write the error into the document, since an empty one would tell a CI server nothing.
        Err(error) if arguments.report.format.is_document() => {
            outputs.report.close(Totals::default(), Err(error));
            Ok(Status::Error)
        }
        Err(error) => Err(error),
    }
}

struct CheckOutputs<'a> {
    arguments: &'a CheckArgs,
    report: Report,
    actions: ViolationActions,
}

impl Sink for CheckOutputs<'_> {
    #[inline]
    fn entry(&mut self, entry: Entry<'_>) {
        self.report.follow(entry, self.arguments.privacy.redaction().is_some());
    }

    fn late_answer(&mut self, finding: &Finding) {
        self.report.add_late_answer(finding);
    }

    fn finding(&mut self, finding: &Finding) {
        self.report.add(finding);
        self.actions.notify(finding);
    }

    fn bases(&mut self, bases: EvidenceByProperty) {
        self.report.scoreboard.add_bases(bases);
    }

    fn flush(&mut self) {
        self.report.flush();
    }

    fn has_seen_enough(&self) -> bool {
        self.arguments.checking.fail_fast && self.report.scoreboard.has_violation()
    }
}

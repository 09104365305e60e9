//! Adds to each finding what only the analyser knows: its ancestry, and what became of a late request.

use super::late::late_request;
use super::{Analyser, Finding};
use crate::event::Verdict;
use crate::runtime::redact::concealed;

impl Analyser {
    /// Takes what has been concluded since the last call.
    #[inline]
    pub fn findings(&mut self) -> impl Iterator<Item = Finding> + use<> {
        let mut findings = std::mem::take(&mut self.monitors.findings);
        for finding in &mut findings {
            self.complete(finding);
        }
        findings.into_iter()
    }

    /// Takes a finding that has been given before, now that its late answer has come or never will.
    #[inline]
    pub fn take_late_answer(&mut self) -> Option<Finding> {
        let mut finding = self.late_answers.pop()?;
        self.conceal_secrets(&mut finding);
        Some(finding)
    }

    /// Adds to a monitor's finding what only the analyser knows.
    fn complete(&mut self, finding: &mut Finding) {
        finding.outcome.set_epoch(self.epoch);
        if matches!(finding.outcome.verdict(), Verdict::Violated | Verdict::Inconclusive)
            && let Some(pid) = finding.offender()
        {
            let ancestors = self.ancestry.of(pid, finding.time().unwrap_or(u64::MAX));
            finding.outcome.set_ancestry(ancestors, self.settings.redaction.is_some());
        }
        self.explain_lateness(finding);
        self.conceal_secrets(finding);
    }

    fn explain_lateness(&mut self, finding: &mut Finding) -> Option<()> {
        let pid = late_request(finding)?.pid();
        let property =
            self.spec.properties().iter().find(|own| own.name() == finding.outcome.property())?;
        let kinds = property.subscription().kinds;
        let Some((key, _)) = self.processes.iter().find(|(key, _)| key.pid == pid) else {
            let (_, requests) = self.departed.as_ref().filter(|(own, _)| *own == pid)?;
            return requests.explain(finding, kinds, &self.settings).map(drop);
        };
        let requests = self.processes.entry(key).state.requests.as_mut()?;
        let key = requests.explain(finding, kinds, &self.settings)?;
        (!finding.is_instance && !finding.is_block)
            .then(|| requests.await_answer(finding, key, kinds))
    }

    fn conceal_secrets(&self, finding: &mut Finding) {
        let secrets: Vec<_> = self.spec.secrets().collect();
        if !secrets.is_empty() {
            finding.outcome.conceal(&secrets);
            if finding.subject.key().is_some_and(|key| concealed(key, &secrets).is_some()) {
                finding.subject.redact_key();
            }
        }
    }
}

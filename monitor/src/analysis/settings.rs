//! How a trace is to be judged, and what it cannot hold.

use super::Remedies;
use crate::runtime::evaluation::Options;
use crate::runtime::redact::Redaction;
use crate::spec::Property;
use crate::spec::systems::is_fact_pattern;

/// How an analyser is to judge its trace.
#[derive(Clone, Copy, Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub struct AnalysisSettings {
    /// The options of each monitor.
    pub options: Options,
    /// Judges every formula from the attach on.
    pub from_attach: bool,
    /// Whether the trace is live. There a child's `init` comes at once, and maybe to another scope.
    pub is_live: bool,
    coverage: PropertySet,
    /// Whether calls say when they began.
    pub(super) is_timed: bool,
    /// Whether processes can still come when none is left.
    pub(super) is_open: bool,
    /// Whether the trace has the plaintext of TLS, if that is known.
    pub(super) has_tls: Option<bool>,
    /// What is kept out of findings.
    pub redaction: Option<Redaction>,
    /// What the findings advise about missing evidence.
    pub remedies: Remedies,
    /// What all monitors may hold together, in bytes.
    pub total_memory_limit: Option<usize>,
    /// Whether to report each monitor's first doubt, ahead of its verdict.
    pub reports_doubts: bool,
    /// Whether the trace's header says that it cannot hold a declared kind.
    pub(super) has_only_built_in_kinds: bool,
}

/// Which of the properties an analyser runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum PropertySet {
    #[default]
    All,
    /// The properties that need the events of only one tracer.
    Local,
    /// The properties that span tracers.
    Global,
}

impl AnalysisSettings {
    /// The settings for a file, or if `is_live` for one worker of a session.
    pub fn new(options: Options, from_attach: bool, is_live: bool) -> Self {
        let coverage = if is_live { PropertySet::Local } else { PropertySet::All };
        let remedies = Remedies { from_attach, ..Remedies::default() };
        Self {
            options,
            from_attach,
            is_live,
            coverage,
            remedies,
            is_timed: is_live,
            ..Self::default()
        }
    }

    /// These settings, changed for the analyser of a live session's merged entries, which are like a
    /// recording.
    #[must_use]
    pub fn global(self, is_open: bool) -> Self {
        Self { coverage: PropertySet::Global, is_live: false, is_open, ..self }
    }

    pub(super) fn is_global(&self) -> bool {
        self.coverage == PropertySet::Global
    }

    pub(super) fn covers(&self, property: &Property) -> bool {
        self.coverage == PropertySet::All
            || (self.coverage == PropertySet::Global) == property.is_global()
                && !is_fact_pattern(property)
    }

    /// Says whether the trace has the plaintext of TLS.
    pub fn set_tls(&mut self, has_tls: bool) {
        (self.has_tls, self.options.has_plaintext) = (Some(has_tls), has_tls);
    }

    /// Whether the trace cannot hold events that `property` is about.
    pub(super) fn rule_out(&self, property: &Property) -> bool {
        self.has_only_built_in_kinds && property.declared_kind().is_some()
            || self.has_tls == Some(false) && property.needs().tls()
    }
}

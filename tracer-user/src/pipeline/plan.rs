//! What a session is to do.

use std::time::Duration;

use monitor::function::Function;
use monitor::internal::AnalysisSettings;
use monitor::systems::is_fact_pattern;
use monitor::{Kind, Property, Spec};

use crate::probes::kernel::Setup;
use crate::probes::offload::{FilterTable, OffloadPlan};
use crate::probes::records::CapturePlan;

#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct SessionPlan {
    pub(crate) spec: Spec,
    pub(crate) offload_plan: OffloadPlan,
    /// The functions that are probed.
    pub(crate) functions: Vec<Function>,
    pub(crate) setup: Setup,
    pub(crate) settings: AnalysisSettings,
    pub(crate) is_analysis_external: bool,
    pub(crate) is_listing: bool,
    /// Whether the sink gets the processes' starts, execs and exits, even without a listing.
    pub(crate) has_history: bool,
    /// Whether a view shows the counts, so that the workers are asked for them several times a second.
    pub(crate) shows_stats: bool,
    /// The interval, in nanoseconds, at which the sink is told how far the entries have come.
    pub(crate) heartbeat: Option<u64>,
    /// Whether a process that violates a property is stopped.
    pub(crate) stops: bool,
    pub(crate) duration: Option<Duration>,
}

impl SessionPlan {
    pub(super) fn capture_plan<'a>(&'a self, spec: &'a Spec) -> CapturePlan<'a> {
        CapturePlan {
            spec,
            functions: &self.functions,
            is_listing: self.is_listing,
            setup: self.setup,
        }
    }

    pub(super) fn has_global(&self) -> bool {
        self.spec.properties().iter().any(Property::is_global)
    }

    /// Whether the probes may leave out a connection whose messages a worker does not want. They may not if
    /// the merge has readers of its own.
    pub(super) fn ignores_connections(&self) -> bool {
        !self.has_global() && self.heartbeat.is_none() && self.offload_plan.reads_only_messages()
    }

    /// How many bytes of entries can wait in the merge, and again for the reader of a listing.
    pub(crate) fn backlog_limit(&self) -> usize {
        (self.setup.ring_size as usize).max(16 << 20)
    }

    /// How long a worker waits for room in the merge. The wait is short if the worker has monitors,
    /// since they would lose events meanwhile.
    pub(super) fn max_merge_wait(&self) -> Duration {
        let is_local = |property: &Property| !property.is_global() && !is_fact_pattern(property);
        let has_monitors = self.spec.properties().iter().any(is_local);
        Duration::from_millis(if has_monitors { 250 } else { 5_000 })
    }

    /// The filter table for `spec`, whose offload plan is `offload_plan`.
    pub(super) fn table(&self, spec: &Spec, offload_plan: &OffloadPlan) -> FilterTable {
        let (mut table, capture_plan) = (FilterTable::new(offload_plan), self.capture_plan(spec));
        let ignores = self.ignores_connections()
            && spec.properties().iter().any(|property| property.needs().messages());
        let may_be_left_out = |kind| {
            !capture_plan.includes(kind) || ignores && matches!(kind, Kind::Send | Kind::Recv)
        };
        for (offload, property) in table.offloads.iter_mut().zip(spec.properties()) {
            offload.is_filtered |=
                Kind::ALL.iter().any(|&kind| property.sees(kind) && may_be_left_out(kind));
        }
        table
    }
}

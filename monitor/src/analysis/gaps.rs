//! Passes each gap to the monitors that it concerns, and finds what a trace's header says is missing.

use super::analyser::ProcessState;
use super::group::Group;
use super::publisher::StartCertainty;
use super::{Analyser, Subject};
use crate::event::{Event, Gap, Kind, Missing, ProcessKey, Scope};
use crate::language::syntax::ast::Unit;
use crate::spec::Spec;
use crate::spec::offload::KernelFilter;
use crate::trace::Header;

impl Analyser {
    pub(super) fn header(&mut self, scope: Scope, header: &Header) {
        self.settings.has_only_built_in_kinds = header
            .kinds
            .iter()
            .all(|name| Kind::named(name).is_some_and(|kind| !self.hidden.contains(kind)));
        self.settings.set_tls(header.tls);
        self.epoch = header.epoch;
        self.monitors.remedies.learn(header);
        (self.settings.is_timed, self.settings.is_open) = (header.timed, header.open);
        self.warns_of_ciphertext = !header.tls;
        if let Some(gap) = unrecorded(&self.spec, header) {
            self.gap(scope, &gap);
        }
    }

    pub(super) fn gap(&mut self, scope: Scope, gap: &Gap) {
        self.monitors.began = None;
        match (gap.pid.map(|pid| ProcessKey { scope, pid }), gap.cause) {
            (None, Missing::Process | Missing::Forbidden | Missing::Unmapped) => {
                self.each_property(None, |group, context| {
                    let needs = context.property.needs();
                    if gap
                        .kinds
                        .as_ref()
                        .is_none_or(|kinds| kinds.iter().any(|&kind| needs.kind(kind)))
                    {
                        context.give_up(Subject::default(), gap.cause);
                    }
                    if Group::has_monitors(context.property) {
                        group.gap(context, gap);
                    }
                });
                self.deliver_updates();
            }
            (Some(key), Missing::Nearby) => {
                self.each_binding(key, |binding, context, group| binding.gap(context, group, gap))
            }
            (None, _) => {
                // Processes may have come and gone.
                if gap.hides(Kind::Init) {
                    self.each_property(None, |_, context| {
                        if gap.cause == Missing::Skipped {
                            context.give_up(Subject::default(), gap.cause);
                        }
                        if !Group::has_monitors(context.property) {
                            context.monitors.mark_uncounted(context.property, None, gap.cause);
                        }
                    });
                    self.deliver_updates();
                }
                for key in self.processes.keys() {
                    self.apply_gap(key, gap);
                }
                self.general.add(gap);
            }
            (Some(key), Missing::Process) => self.adopt_orphan(key, gap),
            (Some(key), _) => {
                if !self.processes.has_begun(key) {
                    self.begin(key, None, None);
                }
                self.apply_gap(key, gap);
                if gap.ends_process() {
                    self.end(key, None);
                }
            }
        }
    }

    /// A lasting gap in one connection ends with the connection's last descriptor.
    pub(super) fn forget_gaps(&mut self, key: ProcessKey, close: &Event) {
        if let Some(ProcessState { lasting, .. }) =
            self.processes.get_mut(key).map(|own| &mut own.state)
            && !lasting.is_empty()
            && let Some(conn) = close.get("conn").as_int()
        {
            lasting.forget(conn);
        }
    }

    /// Enters a process whose fork was lost, so that neither its program nor its tree is known.
    fn adopt_orphan(&mut self, key: ProcessKey, gap: &Gap) {
        self.retire(key);
        self.add_process(key, None);
        let entry = self.processes.entry(key);
        entry.begin(None);
        entry.process.forget(gap.cause);
        self.each_binding(key, |binding, context, group| {
            context.certainty = StartCertainty::Undated(gap.cause);
            if context.property.unit() == Unit::Tree {
                binding.doubt(context, gap.cause)
            } else {
                binding.enter(context, group, false)
            }
            binding.gap(context, group, gap);
        });
        self.decode_gap(key, gap);
    }

    /// Gives the monitors of runs and keys a lasting gap, because a process may be running unfollowed.
    fn miss_a_process(&mut self, gap: &Gap) {
        let mut lasting = Gap::new(gap.cause);
        (lasting.time, lasting.lasting) = (gap.time, true);
        self.each_property(None, |group, context| {
            if Group::has_monitors(context.property) {
                group.gap(context, &lasting);
            }
        });
        self.deliver_updates();
    }

    /// Gives `gap` to the monitors and the decoder of one process.
    pub(super) fn apply_gap(&mut self, key: ProcessKey, gap: &Gap) {
        // A lost fork record does not count here, because the probes still follow that child.
        if matches!(gap.cause, Missing::Unfollowed | Missing::Skipped | Missing::Forbidden)
            && gap.hides(Kind::Fork)
        {
            self.miss_a_process(gap);
        }
        self.each_binding(key, |binding, context, group| binding.gap(context, group, gap));
        self.decode_gap(key, gap);
        let entry = self.processes.entry(key);
        if gap.lasting {
            entry.state.lasting.add(gap);
        }
        if entry.miss(gap) {
            self.each_binding(key, |binding, context, group| binding.enter(context, group, false));
        }
    }
}

/// A gap for the kinds that a recording with this header lacks, as `spec` declares them.
pub fn unrecorded(spec: &Spec, header: &Header) -> Option<Gap> {
    let has_functions =
        spec.functions().iter().all(|function| header.functions.contains(&function.to_string()));
    let mut without_returns =
        spec.functions().iter().filter(|function| !header.returns.contains(&function.name));
    let lacks_returns = without_returns.any(|function| {
        spec.properties()
            .iter()
            .any(|property| KernelFilter::new(property).concerns(Kind::Return, &function.name))
    });
    let is_recorded = |kind: Kind| {
        header.kinds.iter().any(|name| name == kind.name())
            && (has_functions || !matches!(kind, Kind::Call | Kind::Return))
            && (kind != Kind::Return || !lacks_returns)
    };
    let absent: Vec<_> = Kind::ALL.iter().copied().filter(|&kind| !is_recorded(kind)).collect();
    let mut gap = Gap::new(Missing::Kind);
    (gap.kinds, gap.lasting) = (Some(Some(absent).filter(|absent| !absent.is_empty())?), true);
    Some(gap)
}

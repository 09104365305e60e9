//! Takes the entries of a trace, and gives each event to the monitors that `with` and `per` call for.

use super::ancestry::Ancestry;
use super::binding::{Binding, STEPPED};
use super::context::BindingContext;
use super::decoding::{Decoding, subscription};
use super::earlier::EarlierGaps;
use super::group::Group;
use super::late::LateRequests;
use super::memory::BudgetShare;
use super::monitors::Monitors;
use super::publisher::StartCertainty;
use super::update::Update;
use super::{AnalysisSettings, EvidenceByProperty, Finding, FirstDoubt, Warning};
use crate::event::{
    Event, Field, Kind, KindSet, Missing, ProcessEntry, ProcessKey, ProcessTable, Scope, child_in,
    looks_like_tls,
};
use crate::protocol::{Decoder, Ignorable, Lateness, Messages, Subscription};
use crate::runtime::overlap::LONGEST_CALL;
use crate::spec::Spec;
use crate::spec::offload::{Handover, Offload};
use crate::trace::Entry;

/// Runs the monitors of a specification on the entries of a live session or of a file.
pub struct Analyser {
    pub(super) spec: Spec,
    /// What the probes do for each property, in the order of the properties.
    pub(super) offloads: Vec<Offload>,
    pub(super) groups: Vec<Group>,
    /// How many layers the hierarchy of properties has.
    pub(super) layers: usize,
    /// The `exit` that left no process alive. It may be the last event of the groups' traces.
    pub(super) last_exit: Option<Event>,
    pub(super) settings: AnalysisSettings,
    /// The built-in kinds that a declaration hides. Their events start and end no process or monitor.
    pub(super) hidden: KindSet,
    pub(super) processes: ProcessTable<ProcessState>,
    /// The protocol messages that this analyser's properties need, taken together.
    pub(super) subscription: Subscription,
    /// The messages of the last event.
    pub(super) messages: Messages,
    pub(super) monitors: Monitors,
    /// Gaps that concern every process, including those to come.
    pub(super) general: EarlierGaps,
    /// Whether to warn at the next payload test on ciphertext. The warning is given only once.
    pub(super) warns_of_ciphertext: bool,
    pub(super) warnings: Vec<Warning>,
    /// A hand-over from the kernel, kept until the event that caused it arrives.
    pub(super) handover: Option<Handover>,
    /// During an exec, the state of the process's monitors, for any upper monitor that the exec starts.
    pub(super) snapshot: Vec<Update>,
    /// This analyser's share of `--total-memory-limit`. Without a share, only each monitor is limited.
    pub(super) budget_share: Option<BudgetShare>,
    /// Whether the analyser has skipped an entry, after which it judges nothing.
    pub(super) has_given_up: bool,
    pub(super) ancestry: Ancestry,
    /// The offset to add to a time to get nanoseconds since 1970, if it is known.
    pub(super) epoch: Option<i64>,
    /// The findings whose late answers have come since they were given.
    pub(super) late_answers: Vec<Finding>,
    /// The requests of the process that has ended last, whose findings may still have to be explained.
    pub(super) departed: Option<(u32, Box<LateRequests>)>,
}

/// What the analyser keeps for a live process.
#[derive(Default)]
pub(super) struct ProcessState {
    /// The process's binding to each property, in the order of the properties.
    pub(super) bindings: Vec<Binding>,
    pub(super) lasting: EarlierGaps,
    pub(super) is_concurrent: bool,
    /// Present only while a monitor reads the process's messages.
    pub(super) decoder: Option<Box<Decoder>>,
    /// What a new decoder inherits from its parent, unless that is the default.
    pub(super) lateness: Option<Box<Lateness>>,
    /// Present once the process has had a message, if a property gives answers a deadline.
    pub(super) requests: Option<Box<LateRequests>>,
}

impl Analyser {
    /// An analyser that has seen no process yet.
    pub fn new(spec: Spec, settings: AnalysisSettings) -> Self {
        let hidden = Kind::ALL.iter().copied().filter(|&kind| spec.hides(kind)).collect();
        let covered = spec.properties().iter().filter(|property| settings.covers(property));
        Self {
            layers: covered.map(|property| property.layer() + 1).fold(1, usize::max),
            groups: spec.properties().iter().map(|_| Group::default()).collect(),
            last_exit: None,
            messages: Messages::new(),
            subscription: subscription(&spec, &settings),
            offloads: vec![Offload::default(); spec.properties().len()],
            spec,
            settings,
            hidden,
            processes: ProcessTable::default(),
            monitors: Monitors::new(settings.remedies),
            general: EarlierGaps::default(),
            warns_of_ciphertext: settings.has_tls != Some(true),
            warnings: Vec::new(),
            handover: None,
            snapshot: Vec::new(),
            budget_share: None,
            has_given_up: false,
            ancestry: Ancestry::default(),
            epoch: None,
            late_answers: Vec::new(),
            departed: None,
        }
    }

    /// Says what the probes do for each property.
    #[must_use]
    pub fn with_offloads(self, offloads: Vec<Offload>) -> Self {
        Self { offloads, ..self }
    }

    /// Gives the analyser of a live session what a recording's header and its other processes would.
    #[must_use]
    pub fn in_session(self, ancestry: Ancestry, epoch: i64) -> Self {
        Self { ancestry, epoch: Some(epoch), ..self }
    }

    /// Moves inline properties from the probes to their monitors. Call this before the event that caused
    /// the hand-over.
    pub fn take_over(&mut self, scope: Scope, handover: Handover) {
        self.each_binding(ProcessKey { scope, pid: handover.pid }, |binding, context, _| {
            binding.take_over(context, handover)
        });
        self.handover = Some(handover);
    }

    /// Takes the next entry of `scope`.
    #[inline]
    pub fn take(&mut self, scope: Scope, entry: Entry<'_>) {
        match entry {
            Entry::Event(event) => self.event(ProcessKey { scope, pid: event.pid() }, event),
            Entry::Gap(gap) => self.gap(scope, gap),
            Entry::Header(header) => self.header(scope, header),
            Entry::ThreadStart { pid, tid, time } => {
                (self.monitors.now, self.monitors.began) = (time, None);
                self.each_binding(ProcessKey { scope, pid }, |binding, context, _| {
                    binding.start_thread(context, tid)
                });
            }
            Entry::Concurrent { pid, .. } => self.expect_overlaps(ProcessKey { scope, pid }),
            Entry::ThreadExit { pid, tid, time } => {
                (self.monitors.now, self.monitors.began) = (time, None);
                self.each_binding(ProcessKey { scope, pid }, |binding, context, group| {
                    binding.end_thread(context, group, tid, time)
                })
            }
            Entry::Writes(writes) => self.monitors.writes.clone_from(writes),
            Entry::Settled { time } => self.advance(time, time),
            Entry::End { time, unsettled } => self.advance(time, unsettled.unwrap_or(time)),
        }
        self.count_memory();
    }

    /// Whether this analyser runs the properties that span tracers, and no others.
    pub fn is_global(&self) -> bool {
        self.settings.is_global()
    }

    /// When [`Self::advance`] is next worth calling: just after this time.
    pub fn next_deadline(&self) -> Option<u64> {
        self.monitors.next_deadline()
    }

    /// Forgets a process that no property selects, because the process moves to another scope.
    pub fn release(&mut self, scope: Scope, pid: u32) {
        self.each_binding(ProcessKey { scope, pid }, |binding, context, _| {
            binding.withdraw(context.monitors)
        });
        self.processes.remove(ProcessKey { scope, pid });
    }

    /// Switches to `spec`. Unchanged properties keep their monitors, and new ones start as on an attach.
    pub fn reload(&mut self, spec: Spec, offloads: Vec<Offload>) {
        if self.has_given_up {
            return;
        }
        self.offloads = offloads;
        self.subscription = subscription(&spec, &self.settings);
        self.messages.clear();
        self.groups.resize_with(spec.properties().len(), Group::default);
        let old = std::mem::replace(&mut self.spec, spec);
        let origins: Vec<_> = self
            .spec
            .properties()
            .iter()
            .map(|new| old.properties().iter().position(|old| old == new))
            .collect();
        for key in self.processes.keys() {
            let bindings = &mut self.processes.entry(key).state.bindings;
            let kept = origins
                .iter()
                .map(|origin| {
                    origin
                        .map_or_else(Binding::default, |index| std::mem::take(&mut bindings[index]))
                })
                .collect();
            for mut binding in std::mem::replace(bindings, kept) {
                binding.withdraw(&mut self.monitors);
            }
            let mut origins = origins.iter();
            self.each_binding(key, |binding, context, group| {
                context.is_late = true;
                if origins.next() == Some(&None) {
                    binding.enter(context, group, false);
                }
            });
            self.reload_decoder(key);
        }
    }

    /// Whether [`Self::findings`] has any to give.
    #[inline]
    pub fn has_findings(&self) -> bool {
        !self.monitors.findings.is_empty()
    }

    /// Takes a warning that has yet to be shown.
    #[inline]
    pub fn take_warning(&mut self) -> Option<Warning> {
        self.warnings.pop()
    }

    /// Takes the first doubt of a monitor, if the settings ask for those.
    #[inline]
    pub fn take_doubt(&mut self) -> Option<FirstDoubt> {
        self.monitors.doubts.pop()
    }

    /// Takes the connection that was last found to carry no message that a property reads.
    #[inline]
    pub fn take_ignorable(&mut self) -> Option<Ignorable> {
        self.messages.ignorable.take()
    }

    /// Takes the counts of the monitors that have stopped running since the last call.
    pub fn take_evidence(&mut self) -> EvidenceByProperty {
        std::mem::take(&mut self.monitors.bases)
    }

    #[inline]
    pub(super) fn each_binding(
        &mut self,
        key: ProcessKey,
        act: impl FnMut(&mut Binding, &mut BindingContext<'_>, &mut Group),
    ) {
        self.each_binding_deferred(key, act);
        self.deliver_updates();
    }

    #[inline]
    pub(super) fn each_binding_deferred(
        &mut self,
        key: ProcessKey,
        mut act: impl FnMut(&mut Binding, &mut BindingContext<'_>, &mut Group),
    ) {
        self.visit(key, |_, _| true, |binding, context, group, _| act(binding, context, group));
    }

    /// Looks a process up once, to `prepare` it and then to `act` on each of its bindings. Returns false,
    /// without acting, if there is no such process or `prepare` refuses it.
    #[inline]
    pub(super) fn visit(
        &mut self,
        key: ProcessKey,
        prepare: impl FnOnce(&mut ProcessEntry<ProcessState>, Decoding<'_>) -> bool,
        mut act: impl FnMut(&mut Binding, &mut BindingContext<'_>, &mut Group, &Messages),
    ) -> bool {
        let Some(entry) = self.processes.get_mut(key) else { return false };
        let decoding = Decoding {
            spec: &self.spec,
            monitors: &self.monitors,
            settings: &self.settings,
            subscription: &self.subscription,
            messages: &mut self.messages,
            late_answers: &mut self.late_answers,
        };
        if !prepare(entry, decoding) {
            return false;
        }
        let ProcessState { bindings, lasting, is_concurrent, .. } = &mut entry.state;
        let (properties, offloads) = (self.spec.properties(), &self.offloads[..]);
        let (Some(property), Some(offload)) = (properties.first(), offloads.first()) else {
            return true;
        };
        let context = &mut BindingContext {
            pid: key.pid,
            process: &entry.process,
            is_concurrent: *is_concurrent,
            lasting,
            property,
            offload,
            settings: &self.settings,
            is_late: false,
            certainty: StartCertainty::Seen,
            snapshot: &self.snapshot,
            monitors: &mut self.monitors,
        };
        let all = properties.iter().zip(offloads).zip(&mut self.groups);
        for (binding, ((property, offload), group)) in bindings.iter_mut().zip(all) {
            (context.property, context.offload) = (property, offload);
            (context.is_late, context.certainty) = (false, StartCertainty::Seen);
            act(binding, context, group, &self.messages);
        }
        true
    }

    #[inline]
    fn event(&mut self, key: ProcessKey, event: &Event) {
        let kind = event.kind().filter(|kind| !self.hidden.contains(*kind));
        (self.monitors.now, self.monitors.began) = (event.time(), event.began());
        if self.layers > 1 && !self.settings.is_timed {
            // Such a trace does not say how far it has settled, and those above wait for that.
            let settled = event.time().saturating_sub(LONGEST_CALL);
            self.advance(settled, settled);
        }
        let is_usual = !matches!(kind, Some(Kind::Init | Kind::Exec)) && self.handover.is_none();
        if let Some(kind @ (Kind::Init | Kind::Exec | Kind::Exit)) = kind
            && !self.settings.is_global()
        {
            self.ancestry.follow(kind, event);
        }
        if !(is_usual && self.observe(key, event, kind, |_| true)) {
            self.observe_in_general(key, event, kind);
        }
        match kind {
            Some(kind @ (Kind::Send | Kind::Recv))
                if self.warns_of_ciphertext && is_ciphertext(event) =>
            {
                self.warn_of_ciphertext(key, event, kind)
            }
            // The child's first line may come long after, when its parent has ended or changed.
            Some(Kind::Fork) if !self.settings.is_live => {
                if let Some(pid) = child_in(event, kind) {
                    self.retire(ProcessKey { pid, ..key });
                    self.add_process(ProcessKey { pid, ..key }, Some(key.pid));
                }
            }
            Some(Kind::Init) if is_attach(event) && !self.settings.from_attach => self
                .each_binding(key, |binding, context, group| {
                    binding.after_attach(context, group, event)
                }),
            Some(Kind::Exec) => self
                .each_binding_upward(key, |binding, context, _| binding.after_exec(context, event)),
            Some(Kind::Close) if event.ends_connection() => self.forget_gaps(key, event),
            Some(Kind::Exit) => self.end(key, Some(event)),
            _ => {}
        }
    }

    /// Gives `event` and its messages to the bindings of the properties that are `due` to get it. Returns
    /// false, and does nothing, if the process has yet to begin.
    #[inline]
    fn observe(
        &mut self,
        key: ProcessKey,
        event: &Event,
        kind: Option<Kind>,
        is_due: impl Fn(&Offload) -> bool,
    ) -> bool {
        let has_begun = self.visit(
            key,
            |entry, decoding| {
                if entry.has_begun() {
                    decoding.take(&mut entry.state, event);
                }
                entry.has_begun()
            },
            |binding, context, group, messages| {
                if is_due(context.offload) {
                    binding.observe(context, group, event, kind, messages);
                }
            },
        );
        self.deliver_updates();
        has_begun
    }

    /// As [`Self::observe`], for an event that can begin a process or a program, or follow a hand-over.
    #[inline(never)]
    fn observe_in_general(&mut self, key: ProcessKey, event: &Event, kind: Option<Kind>) {
        if self.processes.is_first(key, kind) {
            self.begin(key, Some(event), kind);
        } else if kind == Some(Kind::Exec) {
            self.processes.entry(key).process.learn(event);
            self.enter_after_exec(key);
        }
        let handover = self.handover.take_if(|handover| {
            (handover.pid, handover.time) == (key.pid, event.time())
                && kind.is_some_and(|kind| STEPPED.contains(&kind))
        });
        self.observe(key, event, kind, |offload| {
            let slot = handover.as_ref().zip(offload.slot.as_ref());
            !slot.is_some_and(|(handover, slot)| handover.slots[slot.index].has_stepped)
        });
        let has_stopped = handover.is_some_and(|handover| handover.has_stopped);
        if has_stopped && !self.monitors.findings.iter().any(Finding::is_violation) {
            self.warnings.push(Warning::Stopped { pid: key.pid });
        }
    }

    #[cold]
    fn warn_of_ciphertext(&mut self, key: ProcessKey, event: &Event, kind: Kind) {
        let mut affected = None;
        self.each_binding(key, |binding, BindingContext { property, process, .. }, _| {
            if !matches!(binding, Binding::Out)
                && property.needs().payload(kind) > 0
                // A property that reads plaintext reports the encryption in its own verdict.
                && !property.needs().plaintext()
                && property.may_see(process, event)
            {
                affected.get_or_insert_with(|| property.name().to_owned());
            }
        });
        if let Some(property) = affected {
            let remedy = self.monitors.remedies.of(Missing::Encrypted);
            self.warnings.push(Warning::Ciphertext { property, pid: key.pid, remedy });
            self.warns_of_ciphertext = false;
        }
    }
}

pub(super) fn is_attach(init: &Event) -> bool {
    init.get("attached") == true.into()
}

#[inline]
fn is_ciphertext(transfer: &Event) -> bool {
    looks_like_tls(transfer.seen()) && matches!(transfer.bytes(Field::Via), Some(b"tcp" | b"unix"))
}

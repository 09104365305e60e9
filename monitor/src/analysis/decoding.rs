//! Parses each connection once, for all the monitors that read its messages.
//!
//! A process has a decoder while some monitor reads its messages. A monitor that starts later gets
//! the messages from there on, from connections that the decoder may have followed for longer.

use super::analyser::ProcessState;
use super::binding::Binding;
use super::monitors::Monitors;
use super::{Analyser, AnalysisSettings, Finding};
use crate::event::{Event, Gap, ProcessKey};
use crate::protocol::{Decoder, DecoderSettings, Detail, Lateness, Messages, Subscription};
use crate::runtime::redact::Redaction;
use crate::spec::{Property, Spec};

/// The protocol messages that an analyser's properties need, taken together.
pub(super) fn subscription(spec: &Spec, settings: &AnalysisSettings) -> Subscription {
    let covered = spec.properties().iter().filter(|property| settings.covers(property));
    // A template takes the place of a statement that is redacted.
    let shown = (settings.redaction == Some(Redaction::Values)).then_some(Detail::Template);
    let least = Subscription { details: shown.into_iter().collect(), ..Subscription::default() };
    covered.map(Property::subscription).fold(least, Subscription::union)
}

/// The parts of an analyser that the decoding of an event needs.
pub(super) struct Decoding<'a> {
    pub(super) spec: &'a Spec,
    pub(super) monitors: &'a Monitors,
    pub(super) settings: &'a AnalysisSettings,
    pub(super) subscription: &'a Subscription,
    pub(super) messages: &'a mut Messages,
    pub(super) late_answers: &'a mut Vec<Finding>,
}

impl Decoding<'_> {
    /// Makes `self.messages` those in an `event` of the process that has this `state`.
    #[inline]
    pub(super) fn take(self, state: &mut ProcessState, event: &Event) {
        if self.subscription.kinds.is_empty() {
            return;
        }
        self.messages.clear();
        let Some(decoder) = state.decoder(self.spec, self.monitors) else { return };
        decoder.take(event, &self.decoder_settings(), self.messages);
        if let Some(deadline) = self.subscription.deadline
            && (state.requests.is_some() || self.messages.iter().next().is_some())
        {
            let is_overdue = || self.monitors.next_deadline().is_some_and(|own| own < event.time());
            let requests = state.requests.get_or_insert_default();
            requests.take(
                (event, self.messages),
                deadline,
                is_overdue,
                self.settings,
                self.late_answers,
            );
        }
    }

    #[inline]
    fn decoder_settings(&self) -> DecoderSettings {
        DecoderSettings {
            wanted: *self.subscription,
            has_plaintext: self.settings.options.has_plaintext,
            memory_limit: self.settings.options.memory_limit,
        }
    }
}

impl ProcessState {
    /// The lateness of a child that is forked now.
    pub(super) fn lateness_of_child(&self) -> Option<Box<Lateness>> {
        match &self.decoder {
            Some(decoder) => Some(decoder.lateness_of_child())
                .filter(|own| *own != Lateness::default())
                .map(Box::new),
            None => self.lateness.clone(),
        }
    }

    /// The process's decoder, which is made or dropped as its monitors come and go.
    #[inline]
    pub(super) fn decoder(&mut self, spec: &Spec, monitors: &Monitors) -> Option<&mut Decoder> {
        let reads = |(binding, property): (&Binding, &Property)| {
            !property.subscription().kinds.is_empty() && binding.takes_events(monitors)
        };
        let awaits_answer = || self.requests.as_ref().is_some_and(|own| own.awaits_any());
        if !self.bindings.iter().zip(spec.properties()).any(reads) && !awaits_answer() {
            self.decoder = None;
            return None;
        }
        if self.decoder.is_none() {
            self.start_decoder();
        }
        self.decoder.as_deref_mut()
    }

    #[cold]
    fn start_decoder(&mut self) {
        let mut decoder = Decoder::new(self.lateness.as_deref().cloned().unwrap_or_default());
        self.lasting.iter().for_each(|gap| decoder.gap(gap));
        self.decoder = Some(decoder.into());
    }
}

impl Analyser {
    fn decoder(&mut self, key: ProcessKey) -> Option<&mut Decoder> {
        if self.subscription.kinds.is_empty() {
            return None;
        }
        self.processes.get_mut(key)?.state.decoder(&self.spec, &self.monitors)
    }

    /// Gives the monitors the messages that have waited for a later call, since none will come.
    pub(super) fn stop_decoding(&mut self) {
        let now = self.monitors.now;
        for key in self.processes.keys() {
            self.visit(
                key,
                |entry, decoding| {
                    let settings = decoding.decoder_settings();
                    decoding.messages.clear();
                    entry
                        .state
                        .decoder
                        .iter_mut()
                        .for_each(|own| own.stop(now, &settings, decoding.messages));
                    decoding.messages.iter().next().is_some()
                },
                |binding, context, group, messages| {
                    // A carrier that is itself a message is not shown twice.
                    if let Some((_, first, _)) = messages.iter().next() {
                        binding.observe(context, group, first, None, messages);
                    }
                },
            );
        }
        self.deliver_updates();
    }

    pub(super) fn decode_gap(&mut self, key: ProcessKey, gap: &Gap) {
        if let Some(decoder) = self.decoder(key) {
            decoder.gap(gap);
        }
    }

    /// After a reload, drops the process's decoder if it is no longer read, since it would miss events.
    /// A decoder that is new starts as on an attach.
    pub(super) fn reload_decoder(&mut self, key: ProcessKey) {
        let state = &mut self.processes.entry(key).state;
        let is_new = state.decoder.is_none();
        if let Some(decoder) = state.decoder(&self.spec, &self.monitors).filter(|_| is_new) {
            decoder.join_late();
        }
    }

    /// Finds the monitors for which a write that blocks can carry an answer, and so meet a deadline.
    pub(super) fn find_blocked_answers(&mut self) {
        let mut found = std::mem::take(&mut self.monitors.blocked_answers);
        found.clear();
        for write in &self.monitors.writes.blocked {
            for (_, process) in self.processes.iter() {
                let ProcessState { decoder: Some(decoder), bindings, .. } = &process.state else {
                    continue;
                };
                let all = bindings.iter().zip(self.spec.properties()).zip(&self.groups);
                for ((binding, property), group) in all {
                    if decoder.may_answer(write.conn, property.subscription().kinds) {
                        for id in binding.subscribers_of(write.conn, property, group) {
                            let oldest = found.entry(id).or_insert(write.began);
                            *oldest = write.began.min(*oldest);
                        }
                    }
                }
            }
        }
        self.monitors.blocked_answers = found;
    }
}

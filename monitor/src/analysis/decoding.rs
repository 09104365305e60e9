//! Parses each connection once, for all the monitors that read its messages.
//!
//! A process has a decoder while some monitor reads its messages. A monitor that starts later gets
//! the messages from there on, from connections that the decoder may have followed for longer.

use super::analyser::ProcessState;
use super::binding::Binding;
use super::monitors::Monitors;
use super::{Analyser, AnalysisSettings};
use crate::event::{Gap, ProcessKey};
use crate::protocol::{Decoder, DecoderSettings, Lateness, Subscription};
use crate::spec::{Property, Spec};

/// The protocol messages that an analyser's properties need, taken together.
pub(super) fn subscription(spec: &Spec, settings: &AnalysisSettings) -> Subscription {
    let covered = spec.properties().iter().filter(|property| settings.covers(property));
    covered.map(Property::subscription).fold(Subscription::default(), Subscription::union)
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
        if !self.bindings.iter().zip(spec.properties()).any(reads) {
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

    #[inline]
    pub(super) fn decoder_settings(&self) -> DecoderSettings {
        DecoderSettings {
            wanted: self.subscription,
            has_plaintext: self.settings.options.has_plaintext,
            memory_limit: self.settings.options.memory_limit,
        }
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

//! A monitor that is used without an analyser, and so decodes the messages in its events itself.

use std::sync::Arc;

use super::Monitor;
use crate::event::{Event, Missing, Process};
use crate::protocol::TraceDecoder;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{NO_PROCESS, Options, PendingOutcome};

impl Monitor {
    /// A monitor that has a decoder of its own, if its property names a kind of message.
    pub(crate) fn new(compiled: Arc<CompiledProperty>, options: Options) -> Self {
        let decoder = TraceDecoder::new(compiled.subscription, options.has_plaintext);
        let mut monitor = Self::without_decoder(compiled, options);
        monitor.decoder = decoder.filter(|_| monitor.is_running());
        monitor
    }

    /// Takes the messages that have waited for a later call, since none will come.
    pub(super) fn stop_decoding(&mut self) {
        if let Some(mut decoder) = self.decoder.take() {
            let take = |message: &Event, doubt| self.step(&NO_PROCESS, message, doubt);
            let (messages, wanted) = (decoder.stop(), decoder.wanted());
            messages.each(wanted, take);
        }
    }

    /// Takes `event` and the messages in it. The decoder counts towards the monitor's memory limit.
    pub(super) fn decode_and_observe(&mut self, process: &Process, event: &Event) {
        let Some(decoder) = &mut self.decoder else { return };
        let (messages, decoder_size) = (decoder.take(event), decoder.heap_size());
        self.observe_decoded(process, event, &messages);
        if let Some(evaluation) = self.evaluation()
            && evaluation.heap_size() + decoder_size > evaluation.options.memory_limit
        {
            let outcome = evaluation.abandoned(&self.compiled, Missing::Memory);
            self.publish(vec![PendingOutcome { outcome, is_instance: false }], true);
        }
    }
}

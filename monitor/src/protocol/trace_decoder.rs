//! Decodes the events of any number of processes, for a monitor or a filter that is used by itself.

use foldhash::HashMap;

use super::decoder::{Decoder, DecoderSettings, hides_transfers};
use super::messages::Messages;
use super::subscription::Subscription;
use crate::event::{Event, Gap, Kind};

/// Keeps a [`Decoder`] for each process of a trace.
#[derive(Debug)]
pub(crate) struct TraceDecoder {
    settings: DecoderSettings,
    processes: HashMap<u32, Decoder>,
    /// The decoder that new processes start from. It gets only the gaps that concern every process.
    template: Decoder,
    size: usize,
    /// The time of the latest event.
    latest: u64,
}

impl TraceDecoder {
    /// Gives `None` if no kind of message is `wanted`. The caller is to bound [`Self::heap_size`].
    pub(crate) fn new(wanted: Subscription, has_plaintext: bool) -> Option<Box<Self>> {
        let settings = DecoderSettings { wanted, has_plaintext, memory_limit: usize::MAX };
        let (processes, template) = Default::default();
        (!wanted.kinds.is_empty())
            .then(|| Self { settings, processes, template, size: 0, latest: 0 }.into())
    }

    /// Marks every process as attached, so that its connections may be in the middle of a message.
    pub(crate) fn join_late(&mut self) {
        self.processes.values_mut().chain([&mut self.template]).for_each(Decoder::join_late);
    }

    /// The messages that `event` completes, in order.
    pub(crate) fn take(&mut self, event: &Event) -> Messages {
        let settings = self.settings;
        self.latest = self.latest.max(event.time());
        if !event.kind().is_some_and(|kind| kind == Kind::Init || settings.wanted.kinds.need(kind))
        {
            return Messages::new();
        }
        let mut messages = Messages::new();
        self.update(event.pid(), |decoder| decoder.take(event, &settings, &mut messages));
        if event.kind() == Some(Kind::Exit) {
            self.remove(event.pid());
        }
        messages
    }

    pub(crate) fn wanted(&self) -> Subscription {
        self.settings.wanted
    }

    /// The messages that wait for a later call, now that the trace ends.
    pub(crate) fn stop(&mut self) -> Messages {
        let mut messages = Messages::new();
        for decoder in self.processes.values_mut() {
            decoder.stop(self.latest, &self.settings, &mut messages);
        }
        messages
    }

    /// Gives `gap` to the decoders of the processes that it concerns.
    pub(crate) fn gap(&mut self, gap: &Gap) {
        match gap.pid {
            _ if !hides_transfers(gap) => {}
            Some(pid) if gap.ends_process() => self.remove(pid),
            Some(pid) => self.update(pid, |decoder| decoder.gap(gap)),
            None => {
                self.processes
                    .values_mut()
                    .chain([&mut self.template])
                    .for_each(|own| own.gap(gap));
                self.size = self.processes.values().map(Decoder::heap_size).sum();
            }
        }
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.size
    }

    fn update(&mut self, pid: u32, act: impl FnOnce(&mut Decoder)) {
        let decoder = self.processes.entry(pid).or_insert_with(|| self.template.with_same_gaps());
        self.size -= decoder.heap_size();
        act(decoder);
        self.size += decoder.heap_size();
    }

    fn remove(&mut self, pid: u32) {
        self.size -= self.processes.remove(&pid).map_or(0, |decoder| decoder.heap_size());
    }
}

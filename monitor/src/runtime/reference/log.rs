//! The events that a monitor saw, kept so that its verdict can be derived afterwards.

use super::{Derivation, Interpreter};
use crate::event::{Event, Process};
use crate::language::eval::{Context, Streams};
use crate::language::logic::Definition;

/// A longer trace gets no derivation, which bounds the memory of the log.
const EVENT_LIMIT: usize = 100_000;
const BYTE_LIMIT: usize = 64 << 20;

/// An event, with everything else that a pattern can read at it.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    pub(crate) event: Event,
    pub(crate) process: Process,
    pub(crate) streams: Option<Streams>,
}

/// How a trace ends, and at what time.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ending {
    Stopped(u64),
    Complete(u64),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    trace: Vec<Observation>,
    bytes: usize,
    /// Why there can be no derivation.
    reason: Option<&'static str>,
}

impl Log {
    pub(crate) fn push(&mut self, context: &Context<'_>) {
        if self.reason.is_some() {
            return;
        }
        let Context { event, process, streams, .. } = *context;
        self.bytes +=
            event.heap_size() + process.heap_size() + streams.map_or(0, Streams::heap_size);
        self.trace.push(Observation {
            event: event.clone(),
            process: process.clone(),
            streams: streams.cloned(),
        });
        if self.trace.len() > EVENT_LIMIT || self.bytes > BYTE_LIMIT {
            self.abandon("no derivation: the monitor saw more than 100,000 events or 64 MiB");
        }
    }

    pub(crate) fn abandon_for_gap(&mut self) {
        self.abandon("no derivation: the rules do not cover a trace with missing events");
    }

    /// Discards the log. `reason` tells the user why there is no derivation.
    pub(crate) fn abandon(&mut self, reason: &'static str) {
        self.trace = Vec::new();
        self.reason.get_or_insert(reason);
    }

    pub(crate) fn derive(&self, definition: &Definition, ending: Ending) -> Derivation {
        match self.reason {
            Some(reason) => Derivation { steps: Vec::new(), note: Some(reason.to_owned()) },
            None => Interpreter::new(definition, &self.trace, ending).derivation(),
        }
    }
}

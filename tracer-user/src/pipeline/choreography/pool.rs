//! The tracers of one worker.

use foldhash::HashMap;
use serde::Serialize;

use super::tracer::{StepContext, Tracer};
use super::{EventSummary, Message, TracerId, World};

/// What the choreography has done.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Counters {
    /// Tracers that were made.
    pub(crate) started: u64,
    /// Tracers that were garbage-collected.
    pub(crate) collected: u64,
    /// Events that reached another tracer's mailbox than their own.
    pub(crate) routed: u64,
    /// How many further hops routed events have taken.
    pub(crate) forwarded: u64,
    /// Detach commands that came back.
    pub(crate) detached: u64,
    /// Events that wait for their tracer to leave priority mode.
    #[serde(skip)]
    pub(crate) waiting: u64,
}

impl std::ops::AddAssign for Counters {
    fn add_assign(&mut self, other: Self) {
        self.started += other.started;
        self.collected += other.collected;
        self.routed += other.routed;
        self.forwarded += other.forwarded;
        self.detached += other.detached;
        self.waiting += other.waiting;
    }
}

/// The tracers that one worker hosts.
#[derive(Clone, Debug)]
pub(crate) struct TracerPool<S, E> {
    pub(super) tracers: HashMap<TracerId, Box<Tracer<S, E>>>,
    pub(crate) counters: Counters,
}

impl<S, E> Default for TracerPool<S, E> {
    fn default() -> Self {
        Self { tracers: HashMap::default(), counters: Counters::default() }
    }
}

impl<S, E> TracerPool<S, E> {
    /// Takes an event from the ring, which the probe addressed to `tracer`.
    ///
    /// The tracer is created if it does not exist. That happens for the root tracer at the start, and
    /// for a tracer whose last known process has ended while a child, whose fork was lost, lives on.
    #[inline]
    pub(crate) fn collect<W: World<State = S, Kept = E>>(
        &mut self,
        tracer: TracerId,
        summary: EventSummary,
        event: &W::Event<'_>,
        world: &mut W,
    ) {
        let entry = if let Some(entry) = self.tracers.get_mut(&tracer) {
            entry
        } else {
            self.counters.started += 1;
            self.tracers.entry(tracer).or_insert(Tracer::root(tracer).into())
        };
        entry.collect(summary, event, &mut StepContext { world, counters: &mut self.counters });
        if entry.is_finished() {
            self.collect_garbage(tracer);
        }
    }

    /// Takes a message for `tracer`.
    ///
    /// Before a [`Message::Detach`], the ring must have been read up to every record that a probe
    /// had begun when the message was sent. That is what makes the command the last in line.
    pub(crate) fn receive<W: World<State = S, Kept = E>>(
        &mut self,
        tracer: TracerId,
        message: Message<S, E>,
        world: &mut W,
    ) {
        let step = &mut StepContext { world, counters: &mut self.counters };
        match (self.tracers.get_mut(&tracer), message) {
            (None, Message::Start { router, process, state }) => {
                step.counters.started += 1;
                self.tracers
                    .insert(tracer, Tracer::start(tracer, router, process, state, step).into());
            }
            (Some(entry), message) => {
                entry.receive(message, step);
                if entry.is_finished() {
                    self.collect_garbage(tracer);
                }
            }
            (None, _) => debug_assert!(false, "I4: {tracer:?} ended while a message was due to it"),
        }
    }

    fn collect_garbage(&mut self, tracer: TracerId) {
        let ended = self.tracers.remove(&tracer);
        debug_assert!(
            ended.is_some_and(|ended| ended.is_finished() && ended.priority.is_none()),
            "I4: a tracer ends with Π and Γ empty"
        );
        self.counters.collected += 1;
    }

    pub(crate) fn has_processes(&self) -> bool {
        self.tracers.values().any(|tracer| !tracer.components.is_empty())
    }

    /// Calls `each` with every process that is traced, and its tracer.
    pub(crate) fn each_process(&mut self, mut each: impl FnMut(TracerId, &mut S)) {
        for (&id, tracer) in &mut self.tracers {
            tracer
                .components
                .values_mut()
                .filter_map(super::tracer::Component::state_mut)
                .for_each(|state| each(id, state));
        }
    }
}

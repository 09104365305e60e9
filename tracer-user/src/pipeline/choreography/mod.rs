//! Decentralised outline instrumentation, as state machines without I/O.
//!
//! This is the algorithm of Aceto, Attard, Francalanza and Ingólfsdóttir, "A Choreographed Outline
//! Instrumentation Algorithm for Asynchronous Components". Assertions are named for the
//! invariants I1 to I25 of Attard's thesis, and run in tests and debug builds.
//!
//! A process's events go to its tracer's mailbox, and a child inherits its parent's tracer. When a child
//! is to have a tracer of its own, the new tracer *preempts* the child. Events that reached the old
//! tracer, the *router*, are passed down hop by hop. The new tracer takes only those routed events, in
//! *priority mode*, until a *detach* command that it sent to the router has come back behind the last of
//! them.
//!
//! The code departs from the paper in three ways. A process can also move at an exec, since that is when
//! a Unix process gets its program. A process that appears without its fork, which may have been lost,
//! joins the tracer that gets its event. And the caller, not preempt, waits for late records: see
//! [`TracerPool::receive`].

mod pool;
#[cfg(test)]
mod simulation;
mod tracer;

pub(crate) use pool::{Counters, TracerPool};

/// A process, by a number that is not reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ProcessId(pub(crate) u32);

/// A tracer has the number of the process that it was made for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TracerId(pub(crate) u32);

impl TracerId {
    /// The tracer that the first processes are given. It has no router.
    pub(crate) const ROOT: Self = Self(0);

    /// Which of `count` workers hosts this tracer, and so which ring is the tracer's mailbox.
    pub(crate) fn worker(self, count: usize) -> usize {
        self.0 as usize % count
    }
}

/// What the choreography must know of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EventSummary {
    pub(crate) source: ProcessId,
    pub(crate) effect: Effect,
}

/// What an event does to the set of processes, or to a process's program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effect {
    None,
    Fork(ProcessId),
    Exec,
    Exit,
}

/// A message from one tracer to another. `S` is a process's state, and `E` an event.
#[derive(Clone, Debug, Hash)]
pub(crate) enum Message<S, E> {
    /// Creates the tracer of `process`, whose events have so far gone to `router`.
    Start { router: TracerId, process: ProcessId, state: S },
    /// An event that `router` collected.
    Routed { router: TracerId, summary: EventSummary, event: E },
    /// Tells the router that `issuer` has preempted `process`.
    Detach { issuer: TracerId, process: ProcessId },
    /// A detach command on its way back to `issuer`, along the process's route.
    Detached { issuer: TracerId, process: ProcessId },
}

/// All that lies outside the choreography: the kernel, the other workers and the analysers.
pub(crate) trait World {
    /// What is kept of each process, and moves with it.
    type State;
    /// An event, which borrows its bytes from the ring or from a copy.
    type Event<'a>;
    /// An event that has been copied out of the ring, to be queued or sent to another tracer.
    type Kept;

    /// Turned off only to show that the tests notice.
    const HAS_PRIORITY_MODE: bool = true;

    fn keep(event: &Self::Event<'_>) -> Self::Kept;
    /// The event that was kept.
    fn view(kept: &Self::Kept) -> Option<Self::Event<'_>>;
    fn send(&mut self, to: TracerId, message: Message<Self::State, Self::Kept>);
    /// Sends the process's later events to `tracer`. An event that a probe is writing at this moment may
    /// still go to the old tracer.
    fn preempt(&mut self, state: &Self::State, tracer: TracerId);

    /// Makes the state of an unknown process from its first `event`. `None` means that the event is
    /// dropped.
    fn discover(&mut self, event: &Self::Event<'_>) -> Option<Self::State>;
    /// Tells the analyser of `tracer` of a process that is new to it.
    fn introduce(&mut self, tracer: TracerId, state: &mut Self::State);
    /// Gives `event` to the analyser of `tracer`. For a fork it returns the child's state.
    fn analyse(
        &mut self,
        tracer: TracerId,
        state: &mut Self::State,
        event: &Self::Event<'_>,
    ) -> Option<Self::State>;
    /// The instrumentation map: whether a new child is to have a tracer of its own.
    fn instruments_child(&mut self, child: &Self::State) -> bool;
    /// Whether the process is to have a tracer of its own from this exec on. If so, `tracer` releases
    /// it.
    fn instruments_exec(
        &mut self,
        tracer: TracerId,
        state: &mut Self::State,
        exec: &Self::Event<'_>,
    ) -> bool;

    /// Called when `tracer` has gone into direct mode, and has handled its backlog.
    fn caught_up(&mut self, tracer: TracerId);
}

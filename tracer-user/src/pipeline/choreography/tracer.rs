//! One tracer.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::{Counters, Effect, EventSummary, Message, ProcessId, TracerId, World};

/// Analyses the events of its own processes, and routes those of processes that have other tracers.
#[derive(Clone, Debug)]
pub(super) struct Tracer<S, E> {
    id: TracerId,
    /// Π: the next hop for each process whose events are passed on.
    pub(super) routes: HashMap<ProcessId, TracerId>,
    /// Γ: the processes whose events are analysed here.
    pub(super) components: HashMap<ProcessId, Component<S>>,
    /// Present in priority mode.
    pub(super) priority: Option<Box<Priority<E>>>,
}

/// A process whose events a tracer analyses.
#[derive(Clone, Debug, Hash)]
pub(super) struct Component<S> {
    /// `None` once the process has ended. The component stays until its detach command is back.
    state: Option<Box<S>>,
    /// Whether the process's detach command has yet to come back. The paper marks this with •.
    awaits_detach: bool,
    /// Whether the process inherited its parent's tracer, and so can still be given its own.
    is_inherited: bool,
}

/// The state of a tracer in priority mode.
#[derive(Clone, Debug, Hash)]
pub(super) struct Priority<E> {
    router: TracerId,
    /// How many detach commands have yet to come back.
    outstanding: usize,
    /// What came straight to the mailbox, in order.
    pub(super) backlog: VecDeque<Direct<E>>,
}

/// An event or a command that came straight to a tracer, and waits until priority mode ends.
#[derive(Clone, Debug, Hash)]
pub(super) enum Direct<E> {
    Event(EventSummary, E),
    Detach { issuer: TracerId, process: ProcessId },
}

/// What a step of a tracer works with.
pub(super) struct StepContext<'a, W> {
    pub(super) world: &'a mut W,
    pub(super) counters: &'a mut Counters,
}

impl<S, E> Tracer<S, E> {
    /// A tracer in direct mode. Having no priority state, it has no router (I2).
    pub(super) fn root(id: TracerId) -> Self {
        Self { id, routes: HashMap::default(), components: HashMap::default(), priority: None }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.routes.is_empty() && self.components.is_empty()
    }

    pub(super) fn start<W: World<State = S, Kept = E>>(
        id: TracerId,
        router: TracerId,
        process: ProcessId,
        state: S,
        step: &mut StepContext<'_, W>,
    ) -> Self {
        debug_assert_ne!(id, TracerId::ROOT, "I2: the root tracer has no router");
        let priority = Priority { router, outstanding: 0, backlog: VecDeque::new() };
        let mut tracer = Self { priority: Some(priority.into()), ..Self::root(id) };
        tracer.join(process, state, Some(router), step);
        tracer
    }

    /// Takes an event from this tracer's own mailbox.
    #[inline]
    pub(super) fn collect<W: World<State = S, Kept = E>>(
        &mut self,
        summary: EventSummary,
        event: &W::Event<'_>,
        step: &mut StepContext<'_, W>,
    ) {
        if let Some(priority) = self.priority.as_mut().filter(|_| W::HAS_PRIORITY_MODE) {
            step.counters.waiting += 1;
            return priority.backlog.push_back(Direct::Event(summary, W::keep(event)));
        }
        debug_assert!(
            self.priority.is_none() || !W::HAS_PRIORITY_MODE,
            "I17, I20, I23: only direct mode takes direct events"
        );
        if summary.effect == Effect::Exec {
            self.hand_over_at_exec(summary.source, event, step);
        }
        if !self.routes.is_empty() && self.routes.contains_key(&summary.source) {
            step.counters.routed += 1;
            return self.pass_on(self.id, summary, W::keep(event), step);
        }
        self.analyse(summary, event, None, step);
    }

    pub(super) fn receive<W: World<State = S, Kept = E>>(
        &mut self,
        message: Message<S, E>,
        step: &mut StepContext<'_, W>,
    ) {
        match message {
            Message::Start { .. } => debug_assert!(false, "a tracer is started once"),
            Message::Routed { router, summary, event }
                if self.routes.contains_key(&summary.source) =>
            {
                step.counters.forwarded += 1;
                self.pass_on(router, summary, event, step);
            }
            Message::Routed { router, summary, event } => {
                debug_assert!(
                    self.priority.is_some(),
                    "I21: direct mode only forwards routed events"
                );
                debug_assert_eq!(
                    self.priority.as_ref().map(|priority| priority.router),
                    Some(router),
                    "I3: a tracer has one router"
                );
                if let Some(event) = W::view(&event) {
                    self.analyse(summary, &event, Some(router), step);
                }
            }
            Message::Detach { issuer, process } => match &mut self.priority {
                // I24: priority mode routes no command.
                Some(priority) if W::HAS_PRIORITY_MODE => {
                    priority.backlog.push_back(Direct::Detach { issuer, process })
                }
                _ => self.return_detach(issuer, process, step),
            },
            Message::Detached { issuer, process } if issuer != self.id => {
                self.return_detach(issuer, process, step)
            }
            Message::Detached { process, .. } => self.detached(process, step),
        }
    }

    /// Routes or forwards an event. A child's events go the way of its parent's (I12, I13).
    fn pass_on<W: World<State = S, Kept = E>>(
        &mut self,
        router: TracerId,
        summary: EventSummary,
        event: E,
        step: &mut StepContext<'_, W>,
    ) {
        let next = self.routes.get(&summary.source).copied();
        debug_assert!(next.is_some(), "I16: nothing is passed on without a route");
        let Some(next) = next else { return };
        if let Effect::Fork(child) = summary.effect {
            self.add_route(child, next);
        }
        step.world.send(next, Message::Routed { router, summary, event });
    }

    fn add_route(&mut self, process: ProcessId, next: TracerId) {
        let old = self.routes.insert(process, next);
        debug_assert!(old.is_none(), "I9: no route is added twice");
    }

    /// Routes or forwards a detach command, and removes the process's route (I14, I15).
    fn return_detach<W: World<State = S, Kept = E>>(
        &mut self,
        issuer: TracerId,
        process: ProcessId,
        step: &mut StepContext<'_, W>,
    ) {
        let next = self.routes.remove(&process);
        debug_assert!(next.is_some(), "I10, I22, I25: a detach command has a route");
        if self.routes.is_empty() {
            self.routes.shrink_to_fit();
        }
        step.world.send(next.unwrap_or(issuer), Message::Detached { issuer, process });
    }

    /// Analyses an event, and follows its fork or exit. `router` is set for a routed event. A direct event
    /// can be the first that is known of its process.
    #[inline]
    fn analyse<W: World<State = S, Kept = E>>(
        &mut self,
        summary: EventSummary,
        event: &W::Event<'_>,
        router: Option<TracerId>,
        step: &mut StepContext<'_, W>,
    ) {
        let component = match self.components.get_mut(&summary.source) {
            None if router.is_none() => {
                let Some(state) = step.world.discover(event) else { return };
                self.join(summary.source, state, None, step);
                self.components.get_mut(&summary.source)
            }
            known => known,
        };
        let state = component.and_then(Component::state_mut);
        debug_assert!(
            state.is_some() || summary.effect == Effect::None,
            "I1, I6: an event is analysed for a traced process"
        );
        let Some(state) = state else { return };
        match (step.world.analyse(self.id, state, event), summary.effect) {
            // I11
            (Some(state), Effect::Fork(child)) if step.world.instruments_child(&state) => {
                self.spawn(child, state, router.unwrap_or(self.id), step)
            }
            // I7
            (Some(state), Effect::Fork(child)) => self.join(child, state, router, step),
            // I8
            (_, Effect::Exit) => match self.components.get_mut(&summary.source) {
                Some(component) if component.awaits_detach => component.state = None,
                _ => _ = self.components.remove(&summary.source),
            },
            _ => {}
        }
    }

    fn spawn<W: World<State = S, Kept = E>>(
        &mut self,
        process: ProcessId,
        state: S,
        router: TracerId,
        step: &mut StepContext<'_, W>,
    ) {
        self.add_route(process, TracerId(process.0));
        step.world.send(TracerId(process.0), Message::Start { router, process, state });
    }

    fn hand_over_at_exec<W: World<State = S, Kept = E>>(
        &mut self,
        process: ProcessId,
        exec: &W::Event<'_>,
        step: &mut StepContext<'_, W>,
    ) {
        let is_shared = self.components.len() > 1;
        let Some(Component { state: Some(state), is_inherited: true, .. }) =
            self.components.get_mut(&process)
        else {
            return;
        };
        if is_shared
            && step.world.instruments_exec(self.id, state, exec)
            && let Some(Component { state: Some(state), .. }) = self.components.remove(&process)
        {
            self.spawn(process, *state, self.id, step);
        }
    }

    /// Adds a process to Γ. If its events go to a `router`, preempts it and sends that router a detach.
    fn join<W: World<State = S, Kept = E>>(
        &mut self,
        process: ProcessId,
        mut state: S,
        router: Option<TracerId>,
        step: &mut StepContext<'_, W>,
    ) {
        step.world.introduce(self.id, &mut state);
        if let (Some(router), Some(priority)) = (router, &mut self.priority) {
            priority.outstanding += 1;
            step.world.preempt(&state, self.id);
            step.world.send(router, Message::Detach { issuer: self.id, process });
        }
        let component = Component {
            state: Some(state.into()),
            awaits_detach: router.is_some(),
            is_inherited: router.is_none(),
        };
        let old = self.components.insert(process, component);
        debug_assert!(old.is_none(), "I5: no process is added twice");
    }

    fn detached<W: World<State = S, Kept = E>>(
        &mut self,
        process: ProcessId,
        step: &mut StepContext<'_, W>,
    ) {
        let component =
            self.components.get_mut(&process).filter(|component| component.awaits_detach);
        debug_assert!(self.priority.is_some(), "I22: direct mode only forwards routed commands");
        debug_assert!(
            component.is_some(),
            "I19: each command was issued for one process, live or ended"
        );
        let (Some(component), Some(priority)) = (component, &mut self.priority) else { return };
        step.counters.detached += 1;
        component.awaits_detach = false;
        if component.state.is_none() {
            self.components.remove(&process);
        }
        priority.outstanding -= 1;
        let Some(priority) = self.priority.take_if(|priority| priority.outstanding == 0) else {
            return;
        };
        debug_assert!(
            self.components.values().all(|component| !component.awaits_detach),
            "I18: direct mode waits for every process"
        );
        for direct in priority.backlog {
            match direct {
                Direct::Event(summary, event) => {
                    step.counters.waiting -= 1;
                    if let Some(event) = W::view(&event) {
                        self.collect(summary, &event, step);
                    }
                }
                Direct::Detach { issuer, process } => self.return_detach(issuer, process, step),
            }
        }
        step.world.caught_up(self.id);
    }
}

impl<S> Component<S> {
    pub(super) fn state_mut(&mut self) -> Option<&mut S> {
        self.state.as_deref_mut()
    }
}

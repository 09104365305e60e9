//! A kernel, its rings and the channels between workers, in which every choice is explicit.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::pipeline::choreography::{
    Counters, Effect, EventSummary, Message, ProcessId, TracerId, TracerPool, World,
};

/// One thing that a thread does. A script lists them in the order in which their probes begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Act {
    pub(super) summary: EventSummary,
    pub(super) thread: u8,
}

pub(super) struct Scenario {
    pub(super) script: Vec<Act>,
    /// The processes that get a tracer at their fork, and those that get one at an exec.
    pub(super) selected: Vec<u32>,
    pub(super) selected_at_exec: Vec<u32>,
    pub(super) workers: usize,
    /// How many probes can be running at once.
    pub(super) cpus: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Choice {
    /// The next probe reads its process's tracer.
    Begin,
    /// A probe that has begun writes its record.
    Commit(usize),
    /// A worker takes a record from its ring.
    Read(usize),
    /// A worker takes a message from another.
    Deliver(usize, usize),
}

/// A message and its addressee. An event is represented by its position in the script.
type Mail = (TracerId, Message<ProcessId, usize>);

/// Each message has the probes that were in flight when it was sent.
type Channel = VecDeque<(Mail, Vec<usize>)>;

/// The simulated state outside the tracers: the kernel, the rings, the channels and the analysers.
#[derive(Clone, Default, Hash)]
struct Outside {
    /// The kernel's map from each process to its tracer.
    tracers: BTreeMap<ProcessId, TracerId>,
    begun: usize,
    /// Probes that have read a tracer, and not yet written.
    in_flight: Vec<(usize, TracerId)>,
    rings: Vec<VecDeque<(usize, TracerId)>>,
    /// The channels between workers, by sender and receiver.
    channels: BTreeMap<(usize, usize), Channel>,
    /// What the analysers were given of each process, and which tracer gave it.
    analysed: BTreeMap<ProcessId, Vec<(usize, TracerId)>>,
}

#[derive(Clone)]
pub(super) struct System<const PRIORITY: bool> {
    pools: Vec<TracerPool<ProcessId, usize>>,
    outside: Outside,
}

/// The [`World`] that one simulated worker sees.
struct View<'a, const PRIORITY: bool> {
    scenario: &'a Scenario,
    outside: &'a mut Outside,
    worker: usize,
}

impl<const PRIORITY: bool> World for View<'_, PRIORITY> {
    type State = ProcessId;
    type Event<'a> = usize;
    type Kept = usize;

    const HAS_PRIORITY_MODE: bool = PRIORITY;

    fn keep(event: &usize) -> usize {
        *event
    }

    fn view(kept: &usize) -> Option<usize> {
        Some(*kept)
    }

    fn send(&mut self, to: TracerId, message: Message<ProcessId, usize>) {
        let is_detach = matches!(message, Message::Detach { .. });
        let in_flight =
            self.outside.in_flight.iter().filter(|_| is_detach).map(|&(event, _)| event).collect();
        self.outside
            .channels
            .entry((self.worker, to.worker(self.scenario.workers)))
            .or_default()
            .push_back(((to, message), in_flight));
    }

    fn preempt(&mut self, process: &ProcessId, tracer: TracerId) {
        self.outside.tracers.entry(*process).and_modify(|entry| *entry = tracer);
    }

    fn discover(&mut self, event: &usize) -> Option<ProcessId> {
        assert_eq!(*event, 0, "only the first process comes without a fork");
        Some(self.scenario.script[0].summary.source)
    }

    fn introduce(&mut self, _: TracerId, _: &mut ProcessId) {}

    fn analyse(
        &mut self,
        tracer: TracerId,
        process: &mut ProcessId,
        event: &usize,
    ) -> Option<ProcessId> {
        self.outside.analysed.entry(*process).or_default().push((*event, tracer));
        if let Effect::Fork(child) = self.scenario.script[*event].summary.effect {
            Some(child)
        } else {
            None
        }
    }

    fn instruments_child(&mut self, child: &ProcessId) -> bool {
        self.scenario.selected.contains(&child.0)
    }

    fn instruments_exec(&mut self, _: TracerId, process: &mut ProcessId, _: &usize) -> bool {
        self.scenario.selected_at_exec.contains(&process.0)
    }

    fn caught_up(&mut self, _: TracerId) {}
}

impl<const PRIORITY: bool> System<PRIORITY> {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let tracers = [(scenario.script[0].summary.source, TracerId::ROOT)].into();
        let outside = Outside {
            tracers,
            rings: vec![VecDeque::new(); scenario.workers],
            ..Outside::default()
        };
        Self { pools: vec![TracerPool::default(); scenario.workers], outside }
    }

    pub(super) fn choices(&self, scenario: &Scenario) -> Vec<Choice> {
        let Outside { begun, in_flight, rings, channels, .. } = &self.outside;
        // A thread makes one call at a time, a child waits for its fork, and an exec or exit for
        // every thread.
        let blocks = |next: &Act, &(event, _): &(usize, TracerId)| {
            let (Act { summary, thread }, source) = (scenario.script[event], next.summary.source);
            let is_alone = [summary.effect, next.summary.effect]
                .iter()
                .any(|effect| matches!(effect, Effect::Exec | Effect::Exit));
            event == 0
                || summary.effect == Effect::Fork(source)
                || summary.source == source && (thread == next.thread || is_alone)
        };
        let can_begin = in_flight.len() < scenario.cpus
            && scenario
                .script
                .get(*begun)
                .is_some_and(|next| !in_flight.iter().any(|probe| blocks(next, probe)));
        // This is the rule that `TracerPool::receive` sets for its caller.
        let can_deliver = |to: usize, ((_, message), late): &(Mail, Vec<usize>)| {
            !matches!(message, Message::Detach { .. })
                || rings[to].is_empty() && !in_flight.iter().any(|(event, _)| late.contains(event))
        };
        let deliveries = channels
            .iter()
            .filter(|((_, to), queue)| queue.front().is_some_and(|mail| can_deliver(*to, mail)));
        (can_begin.then_some(Choice::Begin).into_iter())
            .chain((0..in_flight.len()).map(Choice::Commit))
            .chain((0..rings.len()).filter(|&ring| !rings[ring].is_empty()).map(Choice::Read))
            .chain(deliveries.map(|(&(from, to), _)| Choice::Deliver(from, to)))
            .collect()
    }

    pub(super) fn take(&mut self, scenario: &Scenario, choice: Choice) {
        let outside = &mut self.outside;
        match choice {
            Choice::Begin => {
                let EventSummary { source, effect } = scenario.script[outside.begun].summary;
                let tracer = outside.tracers[&source];
                match effect {
                    Effect::Fork(child) => _ = outside.tracers.insert(child, tracer),
                    Effect::Exit => _ = outside.tracers.remove(&source),
                    Effect::None | Effect::Exec => {}
                }
                outside.in_flight.push((outside.begun, tracer));
                outside.begun += 1;
            }
            Choice::Commit(probe) => {
                let (event, tracer) = outside.in_flight.remove(probe);
                outside.rings[tracer.worker(scenario.workers)].push_back((event, tracer));
                outside
                    .channels
                    .values_mut()
                    .flatten()
                    .for_each(|(_, late)| late.retain(|&other| other != event));
            }
            Choice::Read(worker) => {
                let (event, tracer) = outside.rings[worker].pop_front().unwrap();
                self.pools[worker].collect(
                    tracer,
                    scenario.script[event].summary,
                    &event,
                    &mut View::<PRIORITY> { scenario, outside, worker },
                );
            }
            Choice::Deliver(from, worker) => {
                let ((tracer, message), _) =
                    outside.channels.get_mut(&(from, worker)).unwrap().pop_front().unwrap();
                outside.channels.retain(|_, queue| !queue.is_empty());
                self.pools[worker].receive(
                    tracer,
                    message,
                    &mut View::<PRIORITY> { scenario, outside, worker },
                );
            }
        }
    }

    pub(super) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.outside.hash(&mut hasher);
        for (id, tracer) in
            self.pools.iter().flat_map(|pool| &pool.tracers).collect::<BTreeMap<_, _>>()
        {
            let (routes, components): (BTreeMap<_, _>, BTreeMap<_, _>) =
                (tracer.routes.iter().collect(), tracer.components.iter().collect());
            (id, routes, components, &tracer.priority).hash(&mut hasher);
        }
        hasher.finish()
    }

    pub(super) fn counters(&self) -> Counters {
        self.pools.iter().fold(Counters::default(), |mut sum, pool| {
            sum += pool.counters;
            sum
        })
    }

    /// What must hold when nothing more can happen.
    pub(super) fn assert_correct(&self, scenario: &Scenario) {
        assert_eq!(self.outside.begun, scenario.script.len(), "the system is stuck");
        assert!(
            self.outside.channels.is_empty()
                && self.pools.iter().all(|pool| pool.tracers.is_empty()),
            "a tracer or a route is left"
        );
        let mut homes = BTreeMap::from([(scenario.script[0].summary.source, TracerId::ROOT)]);
        let mut last: BTreeMap<(ProcessId, u8), usize> = BTreeMap::new();
        for (event, &Act { summary: EventSummary { source, effect }, thread }) in
            scenario.script.iter().enumerate()
        {
            let analysed = &self.outside.analysed[&source];
            let position =
                analysed.iter().position(|&(found, _)| found == event).expect("an event was lost");
            assert!(
                last.insert((source, thread), position).is_none_or(|before| before < position),
                "event {event} is out of order"
            );
            assert!(
                effect != Effect::Exit || position + 1 == analysed.len(),
                "an event of {source:?} follows its exit"
            );
            // Whether an exec moves a process depends on the interleaving, and either is right.
            if effect == Effect::Exec
                && scenario.selected_at_exec.contains(&source.0)
                && analysed[position].1 == TracerId(source.0)
            {
                homes.insert(source, TracerId(source.0));
            }
            assert_eq!(
                analysed[position].1, homes[&source],
                "event {event} went to the wrong tracer"
            );
            if let Effect::Fork(child) = effect {
                homes.insert(
                    child,
                    if scenario.selected.contains(&child.0) {
                        TracerId(child.0)
                    } else {
                        homes[&source]
                    },
                );
            }
        }
        assert_eq!(
            self.outside.analysed.values().map(Vec::len).sum::<usize>(),
            scenario.script.len(),
            "an event came twice"
        );
    }
}

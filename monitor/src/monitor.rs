//! One run of one property over one stream of events.

use std::sync::Arc;

use bumpalo::Bump;

use crate::compile::{Program, Visibility};
use crate::engine::{Engine, Finding, Input, is_visible};
use crate::eval::{Context, Streams, Truth, without_event};
use crate::event::{Event, Gap, Kind, Missing, Process};
use crate::explain::{Moment, Outcome, Verdict};
use crate::logic::{Definition, KindId, Symbols};
use crate::messages::{Message, Messages};
use crate::needs::Needs;
use crate::reference::{Ending, Log};
use crate::sieve::Automaton;
use crate::syntax::ast::Logic;

static NOBODY: Process = Process::new();

#[derive(Debug)]
pub(crate) struct Compiled {
    pub(crate) definition: Definition,
    pub(crate) program: Program,
    pub(crate) needs: Needs,
}

/// How a monitor runs.
///
/// ```
/// let mut options = monitor::Options::default();
/// options.keep_going = true;
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// A monitor whose state outgrows this many bytes ends inconclusive. The default is 1 GiB.
    pub memory_limit: usize,
    /// Goes on after a top-level `always` or `never` fails. See [`Monitor::take_instances`].
    pub keep_going: bool,
    /// Adds the derivation by the small-step rules to the outcome.
    pub derive: bool,
    /// Says that the plaintext of TLS comes as events of its own, so that ciphertext hides no message.
    pub has_plaintext: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory_limit: 1 << 30, keep_going: false, derive: false, has_plaintext: false }
    }
}

/// Judges one stream of events against one property.
///
/// Give it the events in order, and end with [`finish`](Self::finish) or [`stop`](Self::stop).
/// Each method returns the outcome if there is one by then, and an outcome never changes.
///
/// A deadline passes when a later event comes, or when [`advance`](Self::advance) says so:
///
/// ```
/// use monitor::{Event, Spec, Verdict};
///
/// let spec = Spec::parse("always [recv($c = conn)] eventually within 200ms send(conn == $c)")?;
/// let mut monitor = spec.properties()[0].monitor();
///
/// monitor.observe(&Event::new("recv").at(0).with("conn", 41));
/// assert_eq!(monitor.next_deadline(), Some(200_000_000));
/// assert_eq!(monitor.advance(200_000_001).unwrap().verdict(), Verdict::Violated);
/// # Ok::<(), monitor::Diagnostic>(())
/// ```
#[derive(Debug)]
pub struct Monitor {
    compiled: Arc<Compiled>,
    /// Dropped as soon as no event can matter.
    run: Option<Box<Run>>,
    outcome: Option<Box<Outcome>>,
    instances: Vec<Outcome>,
}

#[derive(Debug)]
struct Run {
    options: Options,
    engine: Engine,
    /// How many events have passed `on`.
    seen: u64,
    /// Only for a formula that looks into them.
    streams: Option<Box<Streams>>,
    /// Likewise.
    messages: Option<Box<Messages>>,
    arena: Bump,
    /// Kinds that may be missing anywhere from now on, and why.
    blind: Vec<(Vec<KindId>, Missing)>,
    log: Option<Box<Log>>,
}

impl Monitor {
    pub(crate) fn new(compiled: Arc<Compiled>, options: Options) -> Self {
        let Symbols { needles, messages, .. } = &compiled.definition.symbols;
        let run = Run {
            options,
            engine: Engine::new(&compiled.program, options.keep_going, options.memory_limit),
            seen: 0,
            streams: (!needles.is_empty()).then(|| Streams::new(needles).into()),
            messages: (!messages.is_empty())
                .then(|| Messages::new(messages, options.has_plaintext).into()),
            arena: Bump::new(),
            blind: Vec::new(),
            log: options.derive.then(Box::default),
        };
        let mut monitor =
            Self { compiled, run: Some(run.into()), outcome: None, instances: Vec::new() };
        monitor.harvest(None, Ending::Stopped(0));
        monitor
    }

    /// Takes the next event.
    #[inline]
    pub fn observe(&mut self, event: &Event) -> Option<&Outcome> {
        self.observe_in(&NOBODY, event)
    }

    /// Takes the next event, whose `name`, `exe`, `argv`, `uid` and `parent` are by default those
    /// of `process`.
    pub fn observe_in(&mut self, process: &Process, event: &Event) -> Option<&Outcome> {
        if self.run.as_ref().is_some_and(|run| run.has_business_before(event.time())) {
            self.advance(event.time());
        }
        match self
            .run
            .as_mut()
            .and_then(|run| run.messages.as_mut())
            .map(|messages| messages.take(event))
        {
            None => self.step(process, event, None),
            Some(messages) => self.step_with(&messages, process, event),
        }
        self.outcome()
    }

    /// A call comes before the messages in it. Those that a trace has lines for lack their fields.
    fn step_with(&mut self, messages: &[Message], process: &Process, carrier: &Event) {
        let symbols = &self.compiled.definition.symbols;
        if !symbols.kind_of(carrier).is_some_and(|kind| symbols.is_message(kind)) {
            self.step(process, carrier, None);
        }
        for message in messages {
            self.step(process, &message.event, message.doubt);
        }
    }

    #[inline]
    fn step(&mut self, process: &Process, event: &Event, doubt: Option<Missing>) {
        if let Some(run) = &mut self.run {
            run.observe(&self.compiled, process, event, doubt);
            if run.has_findings() || run.is_too_large() {
                self.harvest(Some(event), Ending::Stopped(event.time()));
            }
        }
    }

    /// Takes bytes that someone else moved on a connection that this monitor shares with them.
    ///
    /// They count for `stream contains` and for where messages start, and for nothing else.
    pub fn overhear(&mut self, event: &Event) {
        if let Some(run) = &mut self.run {
            run.streams.iter_mut().for_each(|streams| streams.extend(event));
            run.messages.iter_mut().for_each(|messages| drop(messages.take(event)));
        }
    }

    /// Says that every event before `now` has been given, so that deadlines before it have passed.
    pub fn advance(&mut self, now: u64) -> Option<&Outcome> {
        self.between_events(None, Ending::Stopped(now), |run, program, context| {
            if run.engine.earliest().is_some_and(|earliest| earliest < now) {
                run.engine.expire(program, now, context);
            }
        })
    }

    /// When [`advance`](Self::advance) is next worth calling: just after this time.
    pub fn next_deadline(&self) -> Option<u64> {
        self.run.as_ref()?.engine.earliest()
    }

    /// Says that events may be missing here.
    ///
    /// What depends on them becomes unknown. A violation that is certain without them is still found.
    pub fn gap(&mut self, gap: &Gap) -> Option<&Outcome> {
        self.advance(gap.time);
        let Compiled { definition, program, .. } = &*self.compiled;
        let hidden = |&kind: &KindId| match kind.built_in() {
            Some(kind) => gap.hides(kind),
            None if definition.symbols.is_message(kind) => {
                gap.hides(Kind::Send) || gap.hides(Kind::Recv)
            }
            None => gap.kinds.is_none(),
        };
        let kinds: Vec<_> = definition.symbols.kinds().filter(hidden).collect();
        if let Some(run) = &mut self.run {
            without_event(&NOBODY, |context| run.interrupt(program, &kinds, gap.cause, &context));
            // Every later event pays for a lasting gap, so one that changes nothing is not kept.
            let matters = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
            let lasts = gap.lasting && (run.streams.is_some() || kinds.iter().any(matters));
            if lasts && !run.blind.iter().any(|(known, _)| *known == kinds) {
                run.blind.push((kinds, gap.cause));
            }
        }
        self.harvest(None, Ending::Stopped(gap.time));
        self.outcome()
    }

    /// Says, before the first event, that the process has a past that was not seen.
    ///
    /// A top-level `always` or `never` is then judged from here on, with past operators starting
    /// unknown. Any other formula speaks of the whole trace and is inconclusive, unless `from_here`.
    pub fn join_late(&mut self, from_here: bool) -> Option<&Outcome> {
        let Compiled { definition, program, .. } = &*self.compiled;
        if !from_here && !program.is_invariant(program.root) {
            return Some(self.abandon(Missing::Beginning));
        }
        if let (Some(run), false) = (&mut self.run, program.histories.is_empty()) {
            let visible = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
            run.engine.forget_past(
                program,
                &definition.symbols.kinds().filter(visible).collect::<Vec<_>>(),
                Missing::Beginning,
            );
            run.log.iter_mut().for_each(|log| log.spoil());
        }
        self.outcome()
    }

    /// Takes over from the property's automaton, which events that were not given have led to `state`.
    #[doc(hidden)]
    pub fn resume(&mut self, automaton: &Automaton, state: u8) {
        if let Some(run) = &mut self.run {
            run.engine = Engine::resumed(
                &self.compiled.program,
                run.options.memory_limit,
                automaton.obligations(state),
            );
        }
    }

    /// Says that the trace is complete, which settles whatever was pending.
    ///
    /// `last`, if given, is the event that ended it, and is shown as the deciding one.
    pub fn finish(&mut self, last: Option<&Event>) -> &Outcome {
        let now = last.map_or(0, Event::time);
        self.between_events(last, Ending::Complete(now), |run, program, context| {
            run.engine.end(program, context)
        });
        self.stop()
    }

    /// Says that watching ends although the trace may go on.
    pub fn stop(&mut self) -> &Outcome {
        let Compiled { definition, program, .. } = &*self.compiled;
        let run = self.run.take();
        self.outcome.get_or_insert_with(|| {
            let moment = Moment { at: run.as_ref().map_or(0, |run| run.seen), event: None };
            let satisfiable = definition.logic == Logic::Linear;
            let doubt = run.and_then(|run| {
                run.engine.doubt(false).or_else(|| run.engine.doubt(true).filter(|_| satisfiable))
            });
            Box::new(match doubt {
                Some(finding) => Outcome::new(finding, moment, definition, program),
                None => Outcome::plain(Verdict::Undecided, None, moment, definition),
            })
        })
    }

    /// Ends the monitor as inconclusive, unless it has an outcome.
    pub fn abandon(&mut self, cause: Missing) -> &Outcome {
        let moment = Moment { at: self.run.take().map_or(0, |run| run.seen), event: None };
        let outcome =
            Outcome::plain(Verdict::Inconclusive, Some(cause), moment, &self.compiled.definition);
        self.outcome.get_or_insert_with(|| outcome.into())
    }

    /// The outcome, if there is one yet.
    #[inline]
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_deref()
    }

    /// Whether further events can still bring an outcome, or with `keep_going` an instance.
    #[inline]
    pub fn is_running(&self) -> bool {
        self.run.is_some()
    }

    /// With `keep_going`, the instances that have failed since the last call, the first included.
    ///
    /// If the monitor cannot go on, the last of them is inconclusive and says why.
    #[inline]
    pub fn take_instances(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.instances)
    }

    fn between_events(
        &mut self,
        last: Option<&Event>,
        ending: Ending,
        act: impl FnOnce(&mut Run, &Program, &Context<'_>),
    ) -> Option<&Outcome> {
        let program = &self.compiled.program;
        if let Some(run) = &mut self.run {
            without_event(&NOBODY, |context| {
                for (kinds, cause) in run.blind.clone() {
                    run.interrupt(program, &kinds, cause, &context);
                }
                if run.engine.result.is_none() {
                    act(run, program, &context);
                }
            });
        }
        self.harvest(last, ending);
        self.outcome()
    }

    /// Turns what the engine has found into outcomes.
    fn harvest(&mut self, event: Option<&Event>, ending: Ending) {
        let Some(run) = &mut self.run else { return };
        let Compiled { definition, program, .. } = &*self.compiled;
        let moment = Moment { at: run.seen, event };
        let explain = |finding: Finding| Outcome::new(finding, moment, definition, program);
        let mut last = run.engine.result.take().map(|finding| explain(*finding));
        if last.is_none() && run.is_too_large() {
            last = Some(Outcome::plain(
                Verdict::Inconclusive,
                Some(Missing::Memory),
                moment,
                definition,
            ));
        }
        let earlier = self.instances.len();
        self.instances.extend(run.engine.failures.drain(..).map(explain));

        let is_over = last.is_some();
        if self.outcome.is_none() {
            let first = self.instances.get(earlier).cloned().or_else(|| last.take());
            self.outcome = first.map(|first| {
                first
                    .with_derivation(run.log.take().map(|log| log.derive(definition, ending)))
                    .into()
            });
        }
        self.instances.extend(
            last.filter(|last| matches!(last.verdict(), Verdict::Violated | Verdict::Inconclusive)),
        );
        if is_over {
            self.run = None;
        }
    }
}

impl Run {
    #[inline]
    fn has_business_before(&self, time: u64) -> bool {
        self.engine.earliest().is_some_and(|earliest| earliest < time) || !self.blind.is_empty()
    }

    #[inline]
    fn has_findings(&self) -> bool {
        self.engine.result.is_some() || !self.engine.failures.is_empty()
    }

    #[inline]
    fn is_too_large(&self) -> bool {
        let streams = self.streams.as_deref().map_or(0, Streams::heap_size)
            + self.messages.as_deref().map_or(0, Messages::heap_size);
        (self.engine.may_have_grown || streams > 0)
            && self.engine.heap_size() + streams > self.options.memory_limit
    }

    #[inline]
    fn observe(
        &mut self,
        Compiled { definition, program, .. }: &Compiled,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        let Some(kind) = definition.symbols.kind_of(event) else { return };
        let context =
            Context { event, process, streams: self.streams.as_deref(), arena: &self.arena };
        let input = Input { context, kind, at: self.seen + 1 };
        match (is_visible(program, &input), doubt) {
            (Truth::False, _) => {}
            (Truth::True, None) => {
                self.seen += 1;
                self.engine.step(program, &input);
                if let Some(log) = &mut self.log {
                    log.push(&context);
                }
            }
            // The monitor may or may not be meant to see this event, which is what a gap says.
            (_, Some(cause)) | (Truth::Unknown(cause), _) => {
                self.engine.interrupt(program, &[kind], cause, &context);
                self.log.iter_mut().for_each(|log| log.spoil());
            }
        }
        if let Some(streams) = &mut self.streams {
            streams.extend(event);
        }
        self.arena.reset();
    }

    fn interrupt(
        &mut self,
        program: &Program,
        kinds: &[KindId],
        cause: Missing,
        context: &Context<'_>,
    ) {
        if kinds.iter().any(|kind| matches!(kind.built_in(), Some(Kind::Send | Kind::Recv))) {
            self.streams.iter_mut().for_each(|streams| streams.interrupt(cause));
            self.messages.iter_mut().for_each(|messages| messages.interrupt());
        }
        let visible: Vec<_> = kinds
            .iter()
            .copied()
            .filter(|kind| program.visibility[kind.0] != Visibility::None)
            .collect();
        if !visible.is_empty() && self.engine.result.is_none() {
            self.engine.interrupt(program, &visible, cause, context);
            self.log.iter_mut().for_each(|log| log.spoil());
        }
    }
}

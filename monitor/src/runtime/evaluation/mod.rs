//! One property, judged over events in one order.

mod census;
mod counts;
mod gaps;
mod options;
mod origins;
mod outcomes;
mod regions;
mod tally;

use bumpalo::Bump;

pub use counts::EventCounts;
pub(crate) use gaps::Doubt;
pub(crate) use gaps::PropertyGap;
pub use options::Options;

use crate::compiler::program::{Matcher, Program, Visibility};
use crate::event::{Event, GapExtent, Kind, Missing, Process, Value};
use crate::language::eval::{Context, Streams, Truth, without_event};
use crate::language::logic::KindId;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::engine::{Engine, Input, SharedFields, Unseen, is_visible, matches};
use crate::runtime::explain::Outcome;
use crate::runtime::reference::{Ending, Log};
use census::Census;
use gaps::LastingGaps;
use origins::DoubtOrigins;
use regions::Regions;

/// An empty process, for events that have no known process.
pub(crate) static NO_PROCESS: Process = Process::new();

/// The state of one property over one order of events: the engine, and the inputs that it needs.
#[derive(Clone, Debug)]
pub(crate) struct Evaluation {
    pub(crate) options: Options,
    pub(crate) engine: Engine,
    seen: EventCounts,
    /// Present only if the formula searches streams, as with `stream contains`.
    streams: Option<Box<Streams>>,
    extension: Option<Box<Extension>>,
    arena: Arena,
    lasting: LastingGaps,
    origins: DoubtOrigins,
    log: Option<Box<Log>>,
    /// Outcomes that were reached, kept until the caller takes them.
    pub(crate) reports: Vec<PendingOutcome>,
    pub(crate) is_over: bool,
}

/// An outcome that the monitor has not reported yet.
#[derive(Clone, Debug)]
pub(crate) struct PendingOutcome {
    pub(crate) outcome: Outcome,
    /// Whether this is one failure of an invariant that is still checked afterwards, under
    /// `keep_going`.
    pub(crate) is_instance: bool,
}

/// State that only a property with `decide`, aggregates or `sync` needs.
#[derive(Clone, Debug)]
struct Extension {
    /// The state of the synthesised monitor, or `None` once that monitor has missed an event.
    state: Option<usize>,
    census: Option<Census>,
    regions: Option<Regions>,
}

/// Scratch memory for expressions. It is empty between events, so a clone starts empty.
#[derive(Debug, Default)]
struct Arena(Bump);

impl Clone for Arena {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Evaluation {
    pub(crate) fn new(compiled: &CompiledProperty, options: Options) -> Self {
        let CompiledProperty { definition, program, synthesised, .. } = compiled;
        let (symbols, is_scope) = (&definition.symbols, definition.sync.is_some());
        let has_census = definition.counts();
        let extension = (synthesised.is_some() || has_census || is_scope).then(|| Extension {
            state: synthesised.as_ref().map(|_| 0),
            census: has_census.then(|| Census::new(compiled)),
            regions: is_scope.then(|| Regions::new(options)),
        });
        let mut evaluation = Self {
            options,
            engine: Engine::new(program, options.keep_going, options.memory_limit),
            seen: EventCounts::default(),
            streams: (!symbols.needles.is_empty())
                .then(|| Streams::new(&symbols.needles, options.has_plaintext).into()),
            extension: extension.map(Box::new),
            arena: Arena::default(),
            lasting: LastingGaps::default(),
            origins: DoubtOrigins::default(),
            log: options.derive.then(Box::default),
            reports: Vec::new(),
            is_over: false,
        };
        if let (Some(log), true) = (&mut evaluation.log, program.has_views) {
            log.abandon("no derivation: the rules do not cover references");
        }
        evaluation.collect_outcomes(compiled, None, Ending::Stopped(0));
        evaluation
    }

    /// Whether time has to be [advanced](Self::advance) before an event of this time.
    #[inline]
    pub(crate) fn needs_advance_before(&self, time: u64) -> bool {
        self.engine.earliest().is_some_and(|earliest| earliest < time) || !self.lasting.0.is_empty()
    }

    /// Whether an obligation has a deadline before `time`. The engine keeps only a lower bound, which this
    /// may have to raise.
    #[inline]
    pub(crate) fn has_deadline_before(&mut self, compiled: &CompiledProperty, time: u64) -> bool {
        let is_due = |engine: &Engine| engine.earliest().is_some_and(|earliest| earliest < time);
        if is_due(&self.engine) && !self.is_over {
            // No deadline passes by time 0, but the engine's bound becomes exact.
            without_event(&NO_PROCESS, |context| {
                self.engine.expire(&compiled.program, 0, &context)
            });
            self.collect_outcomes(compiled, None, Ending::Stopped(0));
        }
        is_due(&self.engine)
    }

    /// Judges `event`. With a `doubt`, any number of events like it may have occurred here,
    /// including none.
    #[inline]
    pub(crate) fn step(
        &mut self,
        compiled: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        if self.extension.is_some() {
            return self.step_extended(compiled, process, event, doubt);
        }
        if !self.is_over {
            self.judge(compiled, process, event, doubt);
            if self.engine.result.is_some()
                || !self.engine.failures.is_empty()
                || self.is_too_large()
            {
                self.collect_outcomes(compiled, Some(event), Ending::Stopped(event.time()));
            }
        }
    }

    #[inline(never)]
    fn step_extended(
        &mut self,
        compiled: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        let Some(Extension { census, regions, .. }) = self.extension.as_deref_mut() else { return };
        let counted = census.as_mut().map(|census| census.take(compiled, event));
        let closed =
            regions.as_mut().and_then(|regions| regions.take(compiled, process, event, doubt));
        self.account_for_regions(compiled);
        let events = closed.iter().map(|region| (region, None));
        for (event, doubt) in events.chain([(counted.as_ref().unwrap_or(event), doubt)]) {
            self.judge_and_collect(compiled, process, event, doubt);
        }
    }

    /// Judges `event` and collects the outcomes. The engine may already have a result, from a gap
    /// in the regions that was accounted for just before.
    fn judge_and_collect(
        &mut self,
        compiled: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        if !self.is_over {
            if self.engine.result.is_none() {
                self.judge(compiled, process, event, doubt);
            }
            self.collect_outcomes(compiled, Some(event), Ending::Stopped(event.time()));
        }
    }

    #[inline]
    fn judge(
        &mut self,
        compiled: &CompiledProperty,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
    ) {
        let CompiledProperty { definition, program, synthesised, .. } = compiled;
        let Some(kind) = definition.symbols.kind_of(event) else { return };
        let context =
            Context { event, process, streams: self.streams.as_deref(), arena: &self.arena.0 };
        let mut input = Input { context, kind, at: self.seen.events + 1, hidden: 0 };
        let is_seen = if program.has_views {
            mark_hidden_views(program, &mut input)
        } else {
            is_visible(program, &input)
        };
        match (is_seen, doubt) {
            (Truth::False, _) => {}
            (Truth::True, None) => {
                self.seen.count(compiled.messages[kind.0]);
                self.engine.step(program, &input);
                if let Some(log) = &mut self.log {
                    log.push(&context);
                }
                if let (Some(extension), Some(own)) = (&mut self.extension, synthesised) {
                    let letter = letter(&own.patterns, &input);
                    extension.state =
                        extension.state.and_then(|state| own.moore.step(state, letter?));
                }
            }
            // It is unknown whether the monitor should see this event, so treat the event as a gap.
            (_, Some(cause)) | (Truth::Unknown(cause), _) => {
                let is_sample = doubt.is_some() && definition.symbols.is_message(kind);
                let likeness = if is_sample { SharedFields::Fields } else { SharedFields::Nothing };
                let unseen = Unseen { kinds: &[kind], context, likeness };
                if self.engine.interrupt(program, &unseen, cause) {
                    self.origins.note(cause, event);
                }
                self.log.iter_mut().for_each(|log| log.abandon_for_gap());
                self.extension.iter_mut().for_each(|extension| extension.state = None);
            }
        }
        if let Some(streams) = &mut self.streams {
            streams.extend(event);
        }
        self.lasting.take(event);
        self.arena.0.reset();
    }

    /// Whether `other` is certain to reach the same verdicts from here on.
    pub(crate) fn has_same_state(&self, other: &Self) -> bool {
        let is_plain = |own: &Self| {
            own.streams.is_none()
                && own.extension.is_none()
                && own.lasting.0.is_empty()
                && own.reports.is_empty()
                && !own.is_over
        };
        is_plain(self) && is_plain(other) && self.engine.has_same_state(&other.engine)
    }

    pub(crate) fn overhear(&mut self, event: &Event) {
        self.streams.iter_mut().for_each(|streams| streams.extend(event));
    }

    pub(crate) fn end_thread(&mut self, compiled: &CompiledProperty, pid: u32, tid: u32) {
        self.regions().into_iter().for_each(|regions| regions.end_thread(compiled, pid, tid));
    }

    /// Counts the judged events. For a scope, these are the events that its threads' properties
    /// have judged.
    pub(crate) fn judged(&self) -> EventCounts {
        let regions = self.extension.as_ref().and_then(|extension| extension.regions.as_ref());
        regions.map_or(self.seen, |regions| regions.judged)
    }

    fn regions(&mut self) -> Option<&mut Regions> {
        self.extension.as_mut()?.regions.as_mut()
    }

    /// Adds a gap for `region` events if a synchronising action may have been missed.
    fn account_for_regions(&mut self, compiled: &CompiledProperty) {
        if let Some(cause) = self.regions().and_then(Regions::take_loss) {
            let regions: Vec<_> = compiled.definition.symbols.notice_kinds().collect();
            self.interrupt(&compiled.program, &regions, GapExtent::Everything, cause);
        }
    }

    pub(crate) fn advance(&mut self, compiled: &CompiledProperty, now: u64) {
        self.between_events(compiled, None, Ending::Stopped(now), |engine, context| {
            if engine.earliest().is_some_and(|earliest| earliest < now) {
                engine.expire(&compiled.program, now, context);
            }
        });
    }

    /// The outcome that deadlines before `now` would bring if no call in progress meets them, made
    /// inconclusive.
    pub(crate) fn contested_by(&self, compiled: &CompiledProperty, now: u64) -> Option<Outcome> {
        self.engine.earliest().filter(|&earliest| earliest < now)?;
        let mut copy = self.clone();
        copy.reports.clear();
        copy.advance(compiled, now);
        copy.reports.into_iter().next().map(|report| report.outcome.contested())
    }

    pub(crate) fn take_gap(&mut self, compiled: &CompiledProperty, hidden: &PropertyGap) {
        let (program, PropertyGap { gap, kinds, uncounted }) = (&compiled.program, hidden);
        self.advance(compiled, gap.time);
        if self.is_over {
            return;
        }
        self.interrupt(program, kinds, gap.extent(), gap.cause);
        let census = self.extension.as_mut().and_then(|extension| extension.census.as_mut());
        if let Some((census, property)) = census.zip(*uncounted) {
            census.mark_uncounted(property, gap.cause);
        }
        self.regions().into_iter().for_each(|regions| regions.gap(compiled, gap));
        self.account_for_regions(compiled);
        // A lasting gap slows every later event, so it is kept only if it can change something.
        let matters = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
        let lasts = gap.lasting && (self.streams.is_some() || kinds.iter().any(matters));
        if lasts {
            self.lasting.add(hidden);
        }
        self.collect_outcomes(compiled, None, Ending::Stopped(gap.time));
    }

    /// Makes the past operators unknown, because any events may have occurred before the first one
    /// seen.
    pub(crate) fn forget_past(
        &mut self,
        CompiledProperty { definition, program, .. }: &CompiledProperty,
    ) {
        if !program.histories.is_empty() {
            let visible = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
            let kinds: Vec<_> = definition.symbols.kinds().filter(visible).collect();
            self.engine.forget_past(program, &kinds, Missing::Beginning);
            self.log.iter_mut().for_each(|log| log.abandon_for_gap());
        }
    }

    /// Concludes at the end of a complete trace. `last` is the event that ended the trace.
    pub(crate) fn finish(&mut self, compiled: &CompiledProperty, last: Option<&Event>) {
        let now = last.map_or(0, Event::time);
        if let Some(region) = self.regions().map(|regions| regions.close(compiled, last))
            && !self.is_over
        {
            self.account_for_regions(compiled);
            self.judge_and_collect(compiled, &NO_PROCESS, &region, None);
        }
        self.between_events(compiled, last, Ending::Complete(now), |engine, context| {
            engine.end(&compiled.program, context)
        });
    }

    fn between_events(
        &mut self,
        compiled: &CompiledProperty,
        last: Option<&Event>,
        ending: Ending,
        act: impl FnOnce(&mut Engine, &Context<'_>),
    ) {
        if self.is_over {
            return;
        }
        for (kinds, extent, cause) in self.lasting.0.clone() {
            self.interrupt(&compiled.program, &kinds, extent, cause);
        }
        if self.engine.result.is_none() {
            without_event(&NO_PROCESS, |context| act(&mut self.engine, &context));
        }
        self.collect_outcomes(compiled, last, ending);
    }

    fn interrupt(
        &mut self,
        program: &Program,
        kinds: &[KindId],
        extent: GapExtent,
        cause: Missing,
    ) {
        if kinds.iter().any(|kind| matches!(kind.built_in(), Some(Kind::Send | Kind::Recv))) {
            self.streams.iter_mut().for_each(|streams| streams.interrupt(extent, cause));
        }
        let is_visible = |kind: &KindId| program.visibility[kind.0] != Visibility::None;
        let visible: Vec<_> = kinds.iter().copied().filter(is_visible).collect();
        let sample = Event::new("init");
        let (event, likeness) = match extent {
            GapExtent::Everything => (&sample, SharedFields::Nothing),
            GapExtent::Files => (&sample.with("via", "file"), SharedFields::Via),
            GapExtent::Connection(conn, accepted) => {
                let accepted = accepted.map_or(Value::Unknown(cause), Value::Bool);
                (&sample.with("conn", conn).with("accepted", accepted), SharedFields::Conn)
            }
        };
        let unseen = Unseen {
            kinds: &visible,
            context: Context { event, process: &NO_PROCESS, streams: None, arena: &self.arena.0 },
            likeness,
        };
        if !visible.is_empty() && self.engine.result.is_none() && unseen.may_be_visible(program) {
            if self.engine.interrupt(program, &unseen, cause) {
                self.origins.note(cause, event);
            }
            self.arena.0.reset();
            self.log.iter_mut().for_each(|log| log.abandon_for_gap());
            self.extension.iter_mut().for_each(|extension| extension.state = None);
        }
    }

    #[inline]
    fn is_too_large(&self) -> bool {
        (self.engine.may_have_grown || self.streams.is_some() || self.extension.is_some())
            && self.heap_size() > self.options.memory_limit
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        let extension =
            self.extension.as_deref().map_or(0, |Extension { census, regions, .. }| {
                census.as_ref().map_or(0, Census::heap_size)
                    + regions.as_ref().map_or(0, Regions::heap_size)
            });
        self.engine.heap_size() + self.streams.as_deref().map_or(0, Streams::heap_size) + extension
    }
}

/// Marks in `input` the views whose filters hide the event, and returns whether any view sees it.
#[cold]
fn mark_hidden_views(program: &Program, input: &mut Input<'_>) -> Truth {
    let mut is_seen = false;
    for (view, filter) in program.filters.iter().enumerate() {
        match matches(filter, input) {
            Truth::True => is_seen = true,
            Truth::False => input.hidden |= 1 << view,
            unknown @ Truth::Unknown(_) => return unknown,
        }
    }
    is_seen.into()
}

/// The synthesised monitor's input: a bit for each pattern that the event matches. Returns `None`
/// if any match is unknown.
#[cold]
fn letter(patterns: &[Matcher], input: &Input<'_>) -> Option<u64> {
    patterns.iter().enumerate().try_fold(0, |letter, (bit, pattern)| {
        match matches(pattern, input) {
            Truth::Unknown(_) => None,
            truth => Some(letter | u64::from(truth == Truth::True) << bit),
        }
    })
}

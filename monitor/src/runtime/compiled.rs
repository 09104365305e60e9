//! A compiled property and the facts derived from it, which all of its monitors share.

use std::sync::Arc;

use bumpalo::Bump;

use crate::compiler::needs::Needs;
use crate::compiler::program::{Program, Visibility};
use crate::compiler::synthesis::Synthesised;
use crate::event::{Event, Field, Kind, KindSet, NoticeKind, Process, Value};
use crate::language::eval::{Context, Truth, without_event};
use crate::language::hierarchy::Rank;
use crate::language::logic::{Atom, Definition, Expr, Form, Formula, KindId, Pattern, Read};
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{Logic, Recall, Unit};
use crate::protocol::{Detail, MessageKind, MessageKinds, MessageRole, Subscription};
use crate::runtime::engine::{Input, is_visible, wakes_any};
use crate::runtime::sample::Sample;

/// What a verdict can depend on. Each variant includes the previous one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sensitivity {
    /// Which events there are, or their order within a thread.
    Events,
    /// The order of the events of different threads.
    Order,
    /// The order of calls that overlapped in time.
    Overlaps,
}

#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct CompiledProperty {
    pub(crate) definition: Definition,
    pub(crate) program: Program,
    pub(crate) needs: Needs,
    /// The synthesised monitor of a `decide` property.
    pub(crate) synthesised: Option<Synthesised>,
    /// The lower properties whose verdicts this property receives, or which a scope runs in each
    /// thread.
    pub(crate) below: Vec<Arc<CompiledProperty>>,
    pub(crate) layer: usize,
    pub(crate) is_published: bool,
    /// The messages that this property needs, including the needs of a scope's per-thread properties.
    pub(crate) subscription: Subscription,
    /// For each kind that the property knows, the kind of message in the subscription that it is, if any.
    pub(crate) messages: Box<[Option<MessageKind>]>,
    /// The built-in kinds that show its monitors nothing but the time, and perhaps messages.
    pub(crate) hidden_kinds: KindSet,
    /// Whether the property has a deadline and sees a server's answers. An answer counts from the
    /// start of its write.
    pub(crate) awaits_answers: bool,
    /// Whether an event that `on` hides has no effect. It can otherwise start the monitor of a thread or a
    /// connection, or count in a scope or a stream.
    ignores_hidden: bool,
    pub(crate) sensitivity: Sensitivity,
    /// Present if only a deadline can depend on the order of events of different connections. It is the
    /// shortest deadline, or `u64::MAX`.
    pub(crate) commutes_within: Option<u64>,
    /// Whether a verdict can depend on when the lower monitors conclude or end.
    pub(crate) depends_on_timing: bool,
    /// Whether this property, or a lower one, can depend on a call that takes time.
    pub(crate) rests_on_calls: bool,
    /// Every field that a monitor reads. `None` if a monitor depends on more than single events'
    /// fields, as with a scope, aggregates or streams.
    pub(crate) reads: Option<Vec<Read>>,
    /// Whether a monitor may read a field of an event's process.
    pub(crate) reads_identity: bool,
    /// Each monitor with a long queue of calls holds a clone, so the reference count says how many
    /// monitors share the memory for queues.
    pub(crate) long_queues: Arc<()>,
}

impl CompiledProperty {
    pub(crate) fn new(
        definition: Definition,
        rank: &Rank,
        below: Vec<Arc<Self>>,
    ) -> Result<Self, Fault> {
        let program = Program::compile(&definition)?;
        require_whole_census(&definition, &program)?;
        let synthesised = (definition.logic == Logic::Earliest)
            .then(|| Synthesised::new(&definition, &program.visibility))
            .transpose()
            .map_err(|refusal| refusal.fault(definition.formula.span))?;
        let locals = if definition.sync.is_some() { &below[..] } else { &[] };
        let mut needs = Needs::of(&definition, &program);
        let mut kinds: MessageKinds = definition.symbols.messages.iter().copied().collect();
        for local in locals {
            // Any event that `local` sees can give a thread its type, or a result in a region.
            let counts_all = local.definition.entry.is_none()
                || matches!(definition.sync, Some((_, Recall::Continuing)));
            needs.include(&local.needs, counts_all.then_some(&local.program));
            kinds |= local.subscription.kinds;
        }
        let has_state = definition.sync.is_some() || !definition.symbols.aggregates.is_empty();
        let reads = (!has_state && !needs.streams()).then(|| reads(&definition));
        let depends_on_order =
            definition.unit != Unit::Thread && (has_state || !is_unordered(&definition.formula));
        let is_call = |kind: Kind| kind.takes_time() && kind != Kind::Exec;
        let has_calls = Kind::ALL.iter().any(|&kind| is_call(kind) && needs.kind(kind))
            || below.iter().any(|part| part.rests_on_calls);
        // An exec ends the other threads first, so only another process can overlap it.
        let has_overlapping_execs =
            needs.kind(Kind::Exec) && !matches!(definition.unit, Unit::Process | Unit::Conn);
        let awaits_answers = awaits_answers(&definition, &program)
            || locals.iter().any(|local| local.awaits_answers);
        let definitions = locals.iter().map(|local| &local.definition).chain([&definition]);
        let details = definitions.clone().flat_map(details).collect();
        let deadline = definitions.flat_map(deadlines).min().filter(|_| awaits_answers);
        let is_hidden = |&kind: &Kind| {
            kind.is_original()
                && program.visibility[kind as usize] == Visibility::None
                && !has_state
                && !program.has_views
                && !needs.streams()
        };
        let ignores_hidden = !has_state
            && !needs.streams()
            && !matches!(definition.unit, Unit::Thread | Unit::Conn)
            && program.markers().next().is_none();
        let message = |kind| {
            MessageKind::named(definition.symbols.kind_name(kind))
                .filter(|&own| kinds.contains(own))
        };
        Ok(Self {
            messages: definition.symbols.kinds().map(message).collect(),
            hidden_kinds: Kind::ALL.iter().copied().filter(is_hidden).collect(),
            awaits_answers,
            subscription: Subscription { kinds, details, deadline },
            ignores_hidden,
            sensitivity: match (depends_on_order, has_calls || has_overlapping_execs) {
                (false, _) => Sensitivity::Events,
                (true, false) => Sensitivity::Order,
                (true, true) => Sensitivity::Overlaps,
            },
            commutes_within: (reads.is_some()
                && synthesised.is_none()
                && program.keeps_connections_apart())
            .then(|| deadlines(&definition).fold(u64::MAX, u64::min)),
            depends_on_timing: depends_on_order || reads_time_dependent_field(&definition),
            rests_on_calls: has_calls || needs.kind(Kind::Exec),
            layer: rank.layer,
            is_published: rank.is_published,
            definition,
            program,
            needs,
            synthesised,
            below,
            reads_identity: (reads.as_ref())
                .is_none_or(|reads| reads.iter().any(|read| matches!(read, Read::Identity(_)))),
            reads,
            long_queues: Arc::default(),
        })
    }

    /// The properties that a scope runs in each thread. Empty for any other property.
    pub(crate) fn locals(&self) -> &[Arc<Self>] {
        if self.definition.sync.is_some() { &self.below } else { &[] }
    }

    /// Whether an event like `sample` can matter, other than by the messages in it.
    pub(crate) fn may_depend_on(&self, sample: &Sample) -> bool {
        !self.ignores_hidden || sample.may_be_seen(&self.definition, &self.program)
    }

    /// Whether an event of `kind` can change a monitor, other than by the messages in it.
    pub(crate) fn reacts_to(&self, kind: Kind) -> bool {
        let wakes = || self.program.states.iter().any(|state| state.wakes[kind as usize]);
        self.needs.kind(kind)
            && (self.reads.is_none() || !self.program.histories.is_empty() || wakes())
    }

    /// Whether `event` leaves every state of a monitor unchanged, whatever values the monitor has
    /// bound.
    pub(crate) fn ignores(&self, process: &Process, event: &Event) -> bool {
        let wakes = |input: &Input<'_>| wakes_any(&self.program, input).into();
        self.reads.is_some()
            && self.program.histories.is_empty()
            && self.test(process, event, wakes) == Truth::False
    }

    /// The time up to which `event` proves that deadlines have passed, in a process with one thread.
    ///
    /// That can be before the event's own time, because the write of an answer can still be in
    /// progress at a signal, and at the sends of the answer's own ciphertext.
    pub(crate) fn time_shown_by(&self, process: &Process, event: &Event) -> u64 {
        match event.kind() {
            _ if !self.awaits_answers || self.sees(process, event) != Truth::False => event.time(),
            Some(Kind::Signal) => 0,
            _ => event.began().unwrap_or(event.time()),
        }
    }

    pub(crate) fn selects(&self, process: &Process) -> Truth {
        self.definition.with.as_ref().map_or(Truth::True, |with| {
            without_event(process, |context| Truth::of(context.eval(with, &|_| Value::None)))
        })
    }

    /// Whether `event` passes `on`, as far as can be told without the streams.
    pub(crate) fn sees(&self, process: &Process, event: &Event) -> Truth {
        self.test(process, event, |input| is_visible(&self.program, input))
    }

    /// Runs `test` on `event`. The result is false if the property does not know the event's kind.
    pub(crate) fn test(
        &self,
        process: &Process,
        event: &Event,
        test: impl FnOnce(&Input<'_>) -> Truth,
    ) -> Truth {
        let context = Context { event, process, streams: None, arena: &Bump::new() };
        let kind = self.definition.symbols.kind_of(event);
        kind.map_or(Truth::False, |kind| test(&Input::unnumbered(context, kind)))
    }
}

/// Refuses a `per key` property with aggregates whose `on` hides `census` events. A key's monitor
/// gets no hidden events, so its counts would be wrong.
fn require_whole_census(definition: &Definition, program: &Program) -> Result<(), Fault> {
    let sees_all = |kind: KindId| program.visibility[kind.0] == Visibility::All;
    let counts_by_key = definition.unit == Unit::Key && definition.counts();
    if counts_by_key && !definition.symbols.notice(NoticeKind::Census).is_some_and(sees_all) {
        let message = "a key's aggregates count only the `census` events that it sees";
        return Err(Fault::new(definition.formula.span, message, "add `census` to its `on`"));
    }
    Ok(())
}

/// Whether `formula` asks only which events occur, and not in what order.
fn is_unordered(formula: &Formula) -> bool {
    let is_of_one_event = |inner: &Formula| match &inner.form {
        Form::Modal(_, _, then) => matches!(then.form, Form::Const(_)),
        form => matches!(
            form,
            Form::Const(_)
                | Form::Here(_)
                | Form::Given(..)
                | Form::Implies(..)
                | Form::Not(_)
                | Form::Junction(..)
                | Form::If(..)
        ),
    };
    match &formula.form {
        Form::Every(_, None, inner) => inner.walk().all(is_of_one_event),
        Form::Const(_) | Form::Not(_) | Form::Junction(..) | Form::Implies(..) => {
            formula.operands().into_iter().all(is_unordered)
        }
        _ => false,
    }
}

/// Whether the property reads a field of a `verdict` or `census` that depends on when the event occurs.
fn reads_time_dependent_field(definition: &Definition) -> bool {
    let is_of_notices =
        |atom: &&Atom| definition.symbols.notice_kinds().any(|kind| atom.admits(kind));
    let tests = definition.atoms().filter(is_of_notices).flat_map(Atom::exprs);
    tests.chain(&definition.key).any(is_time_dependent)
}

/// Whether `expr` can have another value on a `verdict` or a `census` that comes at another time.
pub(crate) fn is_time_dependent(expr: &Expr) -> bool {
    expr.any(&mut |part| match part {
        Expr::Read(Read::Own(field) | Read::OwnFlag(field)) => &**field == "live",
        part => matches!(part, Expr::Read(Read::Field(Field::Time) | Read::Identity(_))),
    })
}

/// The costly fields of messages that the property reads.
fn details(definition: &Definition) -> impl Iterator<Item = Detail> {
    let is_read = |detail: &Detail| {
        let atoms = definition.atoms().chain(definition.markers().flat_map(Pattern::atoms));
        let mut is_it =
            |part: &Expr| matches!(part, Expr::Read(Read::Own(name)) if **name == *detail.name());
        atoms.flat_map(Atom::exprs).chain(&definition.key).any(|expr| expr.any(&mut is_it))
    };
    Detail::ALL.iter().copied().filter(is_read)
}

/// The duration after each `within`.
fn deadlines(definition: &Definition) -> impl Iterator<Item = u64> {
    definition.formula.walk().filter_map(|inner| match inner.form {
        Form::Every(_, within, _) | Form::Until { within, .. } => within,
        _ => None,
    })
}

fn has_deadline(definition: &Definition) -> bool {
    deadlines(definition).next().is_some()
}

fn awaits_answers(definition: &Definition, program: &Program) -> bool {
    let is_seen = |&kind: &MessageKind| {
        Sample::of_message(kind).with("accepted", true).may_be_seen(definition, program)
    };
    let mut answers =
        definition.symbols.messages.iter().filter(|kind| kind.role() == MessageRole::Answer);
    has_deadline(definition) && answers.any(is_seen)
}

fn reads(definition: &Definition) -> Vec<Read> {
    let mut all = Vec::from_iter(has_deadline(definition).then_some(Read::Field(Field::Time)));
    for expr in definition.atoms().flat_map(Atom::exprs) {
        expr.any(&mut |part| {
            match part {
                Expr::Read(read) if !all.contains(read) => all.push(read.clone()),
                _ => {}
            }
            false
        });
    }
    all
}

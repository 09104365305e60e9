//! Verdicts, and the reasons for them.

mod ancestor;
mod connection;
mod json;
mod text;
mod wait;

pub(crate) use ancestor::Ancestor;
pub(crate) use connection::DescriptorFields;
pub(crate) use wait::{Subrequest, Wait, WaitEnd};

use crate::compiler::program::{Op, Program};
use crate::event::{Event, Kind, Missing, Owned, Seconds, Time, Value, Verdict};
use crate::language::eval::Truth;
use crate::language::logic::Definition;
use crate::language::syntax::Location;
use crate::language::syntax::ast::Logic;
use crate::runtime::engine::{Conclusion, Why, Witness};
use crate::runtime::redact::{Redaction, concealed, mask};
use crate::runtime::reference::Derivation;

/// A verdict with its explanation.
///
/// It displays as the report shows it, with terminal colours in the alternate form, `{:#}`. It
/// serialises as the fields of a verdict record.
#[derive(Clone, Debug)]
pub struct Outcome {
    property: String,
    verdict: Verdict,
    at: u64,
    is_counted: bool,
    event: Option<Event>,
    location: Option<Location>,
    /// What happened at `location`.
    detail: String,
    deadline: Option<u64>,
    missing: Option<Missing>,
    /// Overrides the usual remedy for `missing`.
    remedy: Option<&'static str>,
    /// The only connection whose events are missing.
    connection: Option<Box<DescriptorFields>>,
    vacuous: bool,
    trail: Vec<Evidence>,
    derivation: Option<Derivation>,
    /// The property's description with its arguments, unless the property holds.
    claim: Option<String>,
    /// The offender's program, and then the programs that led to it.
    ancestry: Vec<Ancestor>,
    /// The offset to add to a time to get nanoseconds since 1970.
    epoch: Option<i64>,
    /// What became of a request whose answer has missed the deadline.
    wait: Option<Box<Wait>>,
}

/// An event on the way to a verdict, and the variables that it bound.
#[derive(Clone, Debug)]
struct Evidence {
    /// `None` for the deciding event, and for variables that were bound before the first event.
    event: Option<Event>,
    at: u64,
    bindings: Vec<BoundVariable>,
}

#[derive(Clone, Debug)]
struct BoundVariable {
    name: String,
    value: Owned,
    /// Whether the variable cannot hold any part of a payload, and so needs no redaction.
    is_harmless: bool,
}

/// Where in the trace an outcome is reached.
#[derive(Clone, Copy)]
pub(crate) struct Moment<'a> {
    pub(crate) at: u64,
    pub(crate) event: Option<&'a Event>,
}

impl Outcome {
    /// An outcome that does not point to a sub-formula.
    pub(crate) fn plain(
        verdict: Verdict,
        missing: Option<Missing>,
        moment: Moment<'_>,
        definition: &Definition,
    ) -> Self {
        Self {
            property: definition.name.clone(),
            verdict,
            at: moment.at,
            is_counted: true,
            event: moment.event.cloned(),
            location: None,
            detail: String::new(),
            deadline: None,
            missing,
            remedy: None,
            connection: None,
            vacuous: false,
            trail: Vec::new(),
            derivation: None,
            claim: match verdict {
                Verdict::Violated | Verdict::Inconclusive => definition.claim.clone(),
                Verdict::Satisfied | Verdict::Undecided => None,
            },
            ancestry: Vec::new(),
            epoch: None,
            wait: None,
        }
    }

    pub(crate) fn new(
        conclusion: Conclusion,
        moment: Moment<'_>,
        definition: &Definition,
        program: &Program,
    ) -> Self {
        let (verdict, missing) = match conclusion.value {
            Truth::False => (Verdict::Violated, None),
            Truth::True if definition.logic == Logic::Branching => (Verdict::Undecided, None),
            Truth::True => (Verdict::Satisfied, None),
            Truth::Unknown(missing) => (Verdict::Inconclusive, Some(missing)),
        };
        let node = &program[conclusion.node];
        let recursive = matches!(&node.op, Op::Guard(guard) if guard.recursive);
        let ends_run = moment.event.is_some_and(|event| event.kind() == Some(Kind::Exit));
        // The event that ends a trace need not be the last one that the monitor saw.
        let is_deciding =
            |at| at == moment.at && moment.event.is_some() && conclusion.why != Why::Ended;
        Self {
            location: Some(definition.sources.locate(node.span)),
            detail: detail(&conclusion, node.negated),
            deadline: conclusion.deadline,
            vacuous: conclusion.value == Truth::True
                && conclusion.why == Why::Missed
                && conclusion.unexpected
                && recursive
                && !ends_run,
            trail: evidence_trail(conclusion.trail, definition, is_deciding),
            ..Self::plain(verdict, missing, moment, definition)
        }
    }

    /// The verdict of a synthesised monitor, which is about the whole formula.
    pub(crate) fn foregone(holds: bool, moment: Moment<'_>, definition: &Definition) -> Self {
        let (verdict, detail) = if holds {
            (Verdict::Satisfied, "holds however the trace goes on")
        } else {
            (Verdict::Violated, "fails however the trace goes on")
        };
        Self {
            location: Some(definition.sources.locate(definition.formula.span)),
            detail: detail.to_owned(),
            ..Self::plain(verdict, None, moment, definition)
        }
    }

    /// Makes this outcome inconclusive, because it holds in only some orders of overlapping calls.
    pub(crate) fn contested(self) -> Self {
        if self.verdict == Verdict::Inconclusive {
            return self;
        }
        Self {
            detail: format!("{} in one order of overlapping calls", self.verdict),
            verdict: Verdict::Inconclusive,
            missing: Some(Missing::Overlap),
            vacuous: false,
            derivation: None,
            ..self
        }
    }

    /// Adds to the evidence a call that overlapped one of its events.
    pub(crate) fn add_overlapping_call(&mut self, call: Event) {
        self.trail.insert(0, Evidence { event: Some(call), at: 0, bindings: Vec::new() });
    }

    pub(crate) fn set_connection(&mut self, connection: Option<&DescriptorFields>) {
        self.connection = connection.cloned().map(Box::new);
    }

    pub(crate) fn set_derivation(&mut self, derivation: Option<Derivation>) {
        self.derivation = derivation;
    }

    pub(crate) fn set_wait(&mut self, wait: Wait) {
        self.wait = Some(wait.into());
    }

    /// Each event that the outcome holds.
    fn events_mut(&mut self) -> impl Iterator<Item = &mut Event> {
        let earlier = self.trail.iter_mut().map(|entry| &mut entry.event);
        let subrequests = self.wait.iter_mut().flat_map(|wait| &mut wait.meanwhile);
        earlier
            .chain([&mut self.event])
            .flatten()
            .chain(subrequests.map(|subrequest| &mut subrequest.question))
    }

    pub(crate) fn set_epoch(&mut self, epoch: Option<i64>) {
        self.epoch = epoch;
    }

    pub(crate) fn set_ancestry(&mut self, mut ancestry: Vec<Ancestor>, redacts: bool) {
        ancestry.iter_mut().filter(|_| redacts).for_each(Ancestor::redact);
        self.ancestry = ancestry;
    }

    /// Puts asterisks in place of `secrets`, wherever the outcome has one.
    pub(crate) fn conceal(&mut self, secrets: &[&[u8]]) {
        self.events_mut().for_each(|event| event.conceal(secrets));
        for BoundVariable { value, .. } in
            self.trail.iter_mut().flat_map(|entry| &mut entry.bindings)
        {
            if let Some(concealed) = concealed(value.get(), secrets) {
                *value = concealed;
            }
        }
        for Ancestor { argv, cwd, .. } in &mut self.ancestry {
            cwd.iter_mut().chain([argv]).for_each(|text| _ = mask(text, secrets));
        }
        self.derivation = None;
    }

    /// The wall-clock time of the deciding event or deadline, if that is known.
    fn wall_time(&self) -> Option<Time> {
        let time = self.deadline.or(self.event.as_ref().map(Event::time))?;
        self.epoch.map(|_| Time(time, self.epoch))
    }

    /// Says that events which could not change the verdict were left out, so that `at` is null in JSON.
    pub fn mark_filtered(&mut self) {
        self.is_counted = false;
    }

    /// Removes payload bytes. The events are [redacted](Event::redacted), and the outcome loses its
    /// derivation and the value of each variable that is not a plain copy of a number.
    pub fn redact(&mut self) {
        self.redact_to(Redaction::All);
    }

    pub(crate) fn redact_to(&mut self, level: Redaction) {
        self.events_mut().for_each(|event| *event = event.redacted_to(level));
        for binding in self
            .trail
            .iter_mut()
            .flat_map(|entry| &mut entry.bindings)
            .filter(|binding| !binding.is_harmless)
        {
            binding.value = Owned::new(Value::Unknown(Missing::Redacted));
        }
        self.ancestry.iter_mut().for_each(Ancestor::redact);
        self.derivation = None;
    }

    /// The name of the property.
    pub fn property(&self) -> &str {
        &self.property
    }

    /// What was concluded.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// How many events the monitor had seen, the deciding one included.
    pub fn at(&self) -> u64 {
        self.at
    }

    /// The deciding event. A deadline that passes has none.
    pub fn event(&self) -> Option<&Event> {
        self.event.as_ref()
    }

    /// The deadline that passed, if a deadline decided the verdict.
    pub fn deadline(&self) -> Option<u64> {
        self.deadline
    }

    /// What happened at the [`location`](Self::location).
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// The sub-formula that decided, or that could not be judged.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    /// The variables that were in scope at the [`location`](Self::location), by name without `$`.
    pub fn bindings(&self) -> impl Iterator<Item = (&str, Value<'_>)> {
        let all = || self.trail.iter().flat_map(|entry| &entry.bindings);
        let unshadowed = all().enumerate().filter(move |(index, binding)| {
            all().skip(index + 1).all(|later| later.name != binding.name)
        });
        unshadowed.map(|(_, binding)| (binding.name.as_str(), binding.value.get()))
    }

    /// The earlier events that bound the [variables](Self::bindings) or started the wait, oldest first.
    ///
    /// These events keep only the first 256 bytes of each string.
    pub fn evidence(&self) -> impl Iterator<Item = &Event> {
        self.trail.iter().filter_map(|entry| entry.event.as_ref())
    }

    /// For an inconclusive verdict, what is missing.
    pub fn missing(&self) -> Option<Missing> {
        self.missing
    }

    /// For an inconclusive verdict, what the user can do about it.
    #[doc(hidden)]
    pub fn remedy(&self) -> Option<&'static str> {
        self.missing.map(|missing| self.remedy.unwrap_or(missing.remedy()))
    }

    /// Replaces the remedy with one that suits how the events were gathered.
    #[doc(hidden)]
    pub fn set_remedy(&mut self, remedy: &'static str) {
        self.remedy = Some(remedy);
    }

    /// Whether a recursive formula ended on an event that it has no case for.
    ///
    /// Such an event satisfies the formula, but that is rarely what its author meant.
    pub fn is_vacuous(&self) -> bool {
        self.vacuous
    }
}

fn evidence_trail(
    trail: Vec<Witness>,
    definition: &Definition,
    is_deciding: impl Fn(u64) -> bool,
) -> Vec<Evidence> {
    let mut entries: Vec<Evidence> = Vec::new();
    for Witness { at, event, values } in trail {
        let variables =
            values.into_iter().map(|(var, value)| (definition.symbols.variable(var), value));
        let bindings =
            variables.filter(|(variable, _)| variable.exported).map(|(variable, value)| {
                BoundVariable {
                    name: variable.name.clone(),
                    value,
                    is_harmless: variable.is_harmless,
                }
            });
        match entries.last_mut() {
            Some(entry) if entry.at == at => entry.bindings.extend(bindings),
            _ => entries.push(Evidence {
                event: event.filter(|_| !is_deciding(at)),
                at,
                bindings: bindings.collect(),
            }),
        }
    }
    entries
}

/// Describes what happened to the underlined sub-formula. With `negated`, `conclusion` is about the
/// negation of that sub-formula.
fn detail(conclusion: &Conclusion, negated: bool) -> String {
    let holds = (conclusion.value == Truth::True) != negated;
    match conclusion.why {
        Why::Expired => {
            let deadline = Seconds(conclusion.deadline.unwrap_or_default());
            return if holds {
                format!("held until {deadline}")
            } else {
                format!("not met by {deadline}")
            };
        }
        Why::Constant if holds => "always true",
        Why::Constant => "always false",
        Why::Matched => "the event matches",
        Why::Missed => "the event does not match",
        Why::Condition(true) => "the condition is true",
        Why::Condition(false) => "the condition is false",
        Why::Exhausted if holds => "true at the event",
        Why::Exhausted => "false at the event",
        Why::Past if holds => "true of the events so far",
        Why::Past => "false of the events so far",
        Why::Ended if holds => "held to the end",
        Why::Ended => "still not met at the end",
        Why::Unknown(Missing::Events | Missing::Nearby) => {
            "cannot be judged across a gap in the events"
        }
        Why::Unknown(_) => "cannot be judged",
    }
    .to_owned()
}

//! What a probe can decide in the kernel: which sends and receives a property does not need, and whether
//! the whole property fits in a small automaton.
//!
//! This module serves Onlooker's own probes and changes with them. It is not a stable interface.

mod automaton;
mod condition;
mod handover;

use std::sync::Arc;

use foldhash::HashMap;

pub use automaton::{Automaton, Obstacle, Transition};
pub use condition::{PREFIX_LIMIT, Test};
pub use handover::{Handover, Offload, Slot, SlotState};

use crate::compiler::needs::counts_all;
use crate::compiler::program::{self, AtomCode, Instruction, Op, Operand, Program, Visibility};
use crate::event::{Field, Kind};
use crate::language::logic::Read;
use crate::language::syntax::ast::{Connective, Relation, Unit};
use crate::protocol::MessageKinds;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::sample::Sample;
use crate::spec::Property;
use condition::{Condition, join};

/// What is known of one event: its kind, and for each test of a [`KernelFilter`] its result, if any.
#[derive(Clone, Copy)]
pub struct Letter<'a> {
    /// Only a `send` or a `recv` has results.
    pub kind: Kind,
    /// In the order of [`KernelFilter::tests`].
    pub results: &'a [Option<bool>],
}

/// A property, as seen through the tests that a probe can make.
pub struct KernelFilter<'a> {
    compiled: &'a CompiledProperty,
    tests: Vec<Test>,
    /// The condition of each atom that a `send` or `recv` can match, by the atom's address.
    conditions: HashMap<*const AtomCode, Condition>,
    /// Whether a `send` or `recv` can carry messages of the kinds that the property reads.
    carries: Condition,
    /// Whether it can carry messages that `on` lets through, or that explain a late answer.
    is_parsed: Condition,
    /// Whether a `recv` has to be counted, so that the wait in its socket is known.
    is_counted: Condition,
}

impl<'a> KernelFilter<'a> {
    /// Finds the tests in `property` that a probe can make.
    pub fn new(property: &'a Property) -> Self {
        Self::of(&property.0)
    }

    fn of(compiled: &'a CompiledProperty) -> Self {
        let (program, mut tests) = (&compiled.program, Vec::new());
        let guards = program
            .ops()
            .filter_map(|op| if let Op::Guard(guard) = op { Some(&guard.matcher) } else { None });
        let atoms = program
            .filters
            .iter()
            .chain(program.markers())
            .chain(guards)
            .flat_map(program::Matcher::atoms);
        let conditions = atoms
            .filter(|atom| atom.admits(Kind::Send.into()) || atom.admits(Kind::Recv.into()))
            .map(|atom| (std::ptr::from_ref(atom), Condition::of(atom, &mut tests)))
            .collect();
        let kinds = compiled.subscription.kinds;
        let reads_side = |accepted: bool| {
            let sample = |kind| Sample::of_message(kind).with("accepted", accepted);
            kinds.iter().any(|kind| compiled.may_depend_on(&sample(kind)))
                || !accepted && compiled.subscription.deadline.is_some()
        };
        let mut any_of = |all: &[Test]| {
            let each = all.iter().map(|test| Condition::test(test.clone(), &mut tests));
            Condition::Junction(Connective::Or, each.collect())
        };
        let parsed = compiled.subscription.parsed(false);
        let [streams, datagrams, own_datagrams] =
            [stream_tests(kinds), datagram_tests(parsed), datagram_tests(kinds)].map(&mut any_of);
        let carries =
            Condition::Junction(Connective::Or, vec![any_of(stream_tests(kinds)), own_datagrams]);
        let is_counted =
            any_of(if compiled.needs.kind(Kind::Backlog) { &[Test::Via("unix")] } else { &[] });
        let mut accepted = || Condition::test(Test::Accepted, &mut tests);
        let side = match (reads_side(true), reads_side(false)) {
            (true, false) => accepted(),
            (false, true) => Condition::Not(accepted().into()),
            _ => Condition::Other,
        };
        let on_stream = Condition::Junction(Connective::And, vec![streams, side]);
        let is_parsed = Condition::Junction(Connective::Or, vec![on_stream, datagrams]);
        Self { compiled, tests, conditions, carries, is_parsed, is_counted }
    }

    /// The tests, each once.
    pub fn tests(&self) -> &[Test] {
        &self.tests
    }

    /// Whether a monitor may count an event.
    pub fn may_see(&self, letter: Letter<'_>) -> bool {
        self.sees(letter) != Some(false)
    }

    /// Whether an event may carry messages of the kinds that the property reads, on either side.
    pub fn may_carry_messages(&self, letter: Letter<'_>) -> bool {
        matches!(letter.kind, Kind::Send | Kind::Recv)
            && self.carries.value(letter.results) != Some(false)
    }

    /// Whether an event may change a verdict, in any state that a monitor can be in.
    pub fn matters(&self, letter: Letter<'_>) -> bool {
        matches!(letter.kind, Kind::Send | Kind::Recv)
            && self.is_parsed.value(letter.results) != Some(false)
            || self.matters_itself(letter)
    }

    /// Whether a `send` or `recv` on a stream socket may change a verdict, apart from the messages in it.
    pub fn reads_streams(&self) -> bool {
        ["tcp", "unix"].into_iter().any(|via| {
            let result = |test: &Test| match test {
                Test::Via(own) => Some(*own == via),
                Test::Raw => Some(false),
                _ => None,
            };
            let results: Vec<_> = self.tests.iter().map(result).collect();
            [Kind::Send, Kind::Recv]
                .into_iter()
                .any(|kind| self.matters_itself(Letter { kind, results: &results }))
        })
    }

    fn matters_itself(&self, letter: Letter<'_>) -> bool {
        letter.kind == Kind::Recv && self.is_counted.value(letter.results) != Some(false)
            || !self.compiled.locals().is_empty() && self.compiled.needs.kind(letter.kind)
            || self.matters_if(letter.kind, &|atom| self.answer(atom, letter))
    }

    /// Whether a `fail` with this `errno` may change a verdict.
    pub fn concerns_error(&self, errno: &str) -> bool {
        // A connect can fail in most ways, but not in these, which are common.
        let may_be_contact = !["EAGAIN", "ENOENT", "ENOTTY"].contains(&errno);
        self.compiled.subscription.kinds.need(Kind::Fail) && may_be_contact
            || self.compiled.needs.kind(Kind::Fail)
                && self.compiled.may_depend_on(&Sample::of(Kind::Fail).with("errno", errno))
    }

    /// Whether the `close` of anything but a socket may change a verdict.
    pub fn concerns_closes_of_files(&self) -> bool {
        let close = |via| Sample::of(Kind::Close).with("via", via).with("accepted", false);
        let compiled = self.compiled;
        (compiled.needs.kind(Kind::Close) || compiled.definition.unit == Unit::Conn)
            && ["pipe", "file", "tty", "other"]
                .into_iter()
                .any(|via| compiled.may_depend_on(&close(via)))
    }

    /// Whether a `call` or `return` of `function` may change a verdict.
    pub fn concerns(&self, kind: Kind, function: &str) -> bool {
        let is_another = |instruction: &Instruction| {
            matches!(instruction, Instruction::Compare(Relation::Equal, Operand::Read(Read::Field(Field::Function)), Operand::Const(name))
                if name.get() != function.into())
        };
        let answer = |atom: &AtomCode| {
            if atom.code.iter().any(is_another) {
                Some(false)
            } else {
                self.answer(atom, Letter { kind, results: &[] })
            }
        };
        let is_local =
            |local: &Arc<CompiledProperty>| KernelFilter::of(local).concerns(kind, function);
        self.matters_if(kind, &answer) || self.compiled.locals().iter().any(is_local)
    }

    fn matters_if(&self, kind: Kind, answer: Answers<'_>) -> bool {
        let CompiledProperty { definition, program, needs, .. } = self.compiled;
        let wakes = || {
            program
                .states
                .iter()
                .any(|state| !program.is_idle(state.node, &mut |_, atom| answer(atom)))
        };
        let marks = |marker: &program::Matcher| matches(&marker.test, answer) != Some(false);
        // A stream includes the bytes of the calls that `on` hides.
        needs.kind(kind)
            && (needs.streams() && matches!(kind, Kind::Send | Kind::Recv)
                || self.sees_if(kind, answer) != Some(false)
                    && (counts_all(definition, program) || wakes())
                || program.markers().any(marks))
    }

    fn program(&self) -> &'a Program {
        &self.compiled.program
    }

    fn sees(&self, letter: Letter<'_>) -> Option<bool> {
        self.sees_if(letter.kind, &|atom| self.answer(atom, letter))
    }

    fn sees_if(&self, kind: Kind, answer: Answers<'_>) -> Option<bool> {
        let Program { visibility, filters, .. } = self.program();
        match visibility[kind as usize] {
            Visibility::None => Some(false),
            Visibility::All => Some(true),
            Visibility::Some => {
                join(Connective::Or, filters.iter().map(|filter| matches(&filter.test, answer)))
            }
        }
    }

    fn answer(&self, atom: &AtomCode, Letter { kind, results }: Letter<'_>) -> Option<bool> {
        match kind {
            _ if !atom.admits(kind.into()) => Some(false),
            Kind::Send | Kind::Recv => {
                self.conditions.get(&std::ptr::from_ref(atom))?.value(results)
            }
            _ => atom.code.is_empty().then_some(true),
        }
    }
}

/// The tests that find the connections which can carry these `kinds`.
fn stream_tests(kinds: MessageKinds) -> &'static [Test] {
    if kinds.are_on_streams() { &[Test::Via("tcp"), Test::Via("unix")] } else { &[] }
}

/// The tests that find the other sockets which can carry these `kinds`. Such a socket is never accepted.
fn datagram_tests(kinds: MessageKinds) -> &'static [Test] {
    match (kinds.are_on_datagrams(), kinds.are_on_raw_sockets()) {
        (false, _) => &[],
        (true, false) => &[Test::Via("udp")],
        (true, true) => &[Test::Via("udp"), Test::Raw],
    }
}

/// Whether an event matches each atom, where that is known.
type Answers<'a> = &'a dyn Fn(&AtomCode) -> Option<bool>;

fn matches(test: &program::Test, answer: Answers<'_>) -> Option<bool> {
    match test {
        program::Test::Atom(atom) => answer(atom),
        program::Test::Not(inner) => matches(inner, answer).map(|matches| !matches),
        program::Test::Junction(connective, all) => {
            join(*connective, all.iter().map(|test| matches(test, answer)))
        }
    }
}

//! A property without data or time, as a deterministic automaton.
//!
//! Each of its states is what the engine's tree would be: a positive Boolean combination of
//! obligations. Such a combination is a verdict exactly when the engine's is, so both conclude at
//! the same event, and a monitor can take over from any state.

use std::fmt;

use super::{KernelFilter, Letter};
use crate::compiler::program::{NodeId, Op, StateId};
use crate::event::Kind;
use crate::language::syntax::ast::{Connective, Unit};
use crate::runtime::monitor::Monitor;

const TEST_LIMIT: usize = 10;
const STATE_LIMIT: usize = 32;
const ALTERNATIVE_LIMIT: usize = 64;
/// How many nodes the construction of the automaton may visit.
const BUDGET: u32 = 2_000_000;

/// A disjunction of bit sets of the engine's states. It is sorted, and no set includes another.
type Choice = Vec<u64>;

/// A property without data or time, as a deterministic automaton that a probe can step.
#[derive(Debug)]
pub struct Automaton {
    /// State 0 is the state after `init`.
    states: Vec<Choice>,
}

/// What an event does to an [`Automaton`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    /// The automaton goes to this state.
    To(u8),
    /// The formula has this value.
    Verdict(bool),
    /// The transition depends on a test whose result is unknown, so a monitor has to take over.
    Unknown,
}

/// Why a property has no [`Automaton`]. It displays as a clause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// It is not `per process`.
    Unit(Unit),
    /// It has a `with`.
    Selector,
    /// It builds on another property, or another property reads its verdicts.
    Hierarchy,
    /// It is a `decide`.
    Synthesis,
    /// It sees a kind on which the probes cannot step an automaton.
    Kind,
    /// It has `within`.
    Deadline,
    /// It has a past operator.
    Past,
    /// It has variables.
    Data,
    /// It has a test that is not a [`super::Test`].
    Test,
    /// It is too large.
    Size,
    /// It is decided by `init`.
    Immediate,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unit(unit) => return write!(f, "it is `per {}`", unit.name()),
            Self::Selector => "it selects processes by `with`",
            Self::Hierarchy => "it is part of a hierarchy",
            Self::Synthesis => "its monitor is synthesised",
            Self::Kind => "it names a kind other than init, fork, exec, exit, send and recv",
            Self::Deadline => "it has a deadline",
            Self::Past => "it has a past operator",
            Self::Data => "it has variables or conditions",
            Self::Test => "it has a test that a probe cannot make; those are on fd, len, via, accepted, spliced, and `starts` or `==` on up to 32 bytes of data",
            Self::Size => "it needs more than 10 tests or 32 states",
            Self::Immediate => "it is decided as soon as a process begins",
        })
    }
}

impl Automaton {
    /// How many states it has.
    pub fn size(&self) -> usize {
        self.states.len()
    }

    /// Makes `monitor` continue from `state`, which the automaton reached on events that the monitor was
    /// not given.
    pub(crate) fn resume(&self, monitor: &mut Monitor, state: u8) {
        let alternatives = self.states.get(usize::from(state)).into_iter().flatten();
        let alternatives: Vec<_> = alternatives.map(|&set| members(set).collect()).collect();
        monitor.resume(&alternatives);
    }
}

fn members(set: u64) -> impl Iterator<Item = StateId> {
    (0..u64::BITS).filter(move |bit| set >> bit & 1 == 1).map(StateId)
}

impl KernelFilter<'_> {
    /// The property as an automaton. It steps on `fork`, `exec`, `send` and `recv`.
    ///
    /// # Errors
    ///
    /// The reason why the property has no automaton.
    pub fn automaton(&self) -> Result<Automaton, Obstacle> {
        self.require_plain()?;
        let results = |bits: u32| {
            (0..self.tests.len()).map(|index| Some(bits >> index & 1 == 1)).collect::<Vec<_>>()
        };
        let results: Vec<_> = (0..1 << self.tests.len()).map(results).collect();
        let transfers = results
            .iter()
            .flat_map(|results| [Kind::Send, Kind::Recv].map(|kind| Letter { kind, results }));
        let plain = |kind| Letter { kind, results: &[] };
        let letters: Vec<_> = transfers.chain([Kind::Fork, Kind::Exec].map(plain)).collect();

        let mut stepper = Stepper { filter: self, letter: plain(Kind::Init), budget: BUDGET };
        let root = stepper.enter(self.program().root)?;
        let mut states = vec![stepper.choice(&root)?];
        if verdict(&states[0]).is_some() {
            return Err(Obstacle::Immediate);
        }
        let mut explored = 0;
        while let Some(state) = states.get(explored).cloned() {
            for &letter in &letters {
                stepper.letter = letter;
                let next = stepper.choice(&state)?;
                if verdict(&next).is_none() && !states.contains(&next) {
                    states.push(next);
                }
            }
            if states.len() > STATE_LIMIT {
                return Err(Obstacle::Size);
            }
            explored += 1;
        }
        Ok(Automaton { states })
    }

    /// What an event does to `automaton`, which must be this property's, in `state`.
    pub fn step(&self, automaton: &Automaton, state: u8, letter: Letter<'_>) -> Transition {
        let mut stepper = Stepper { filter: self, letter, budget: BUDGET };
        let next =
            automaton.states.get(usize::from(state)).and_then(|state| stepper.choice(state).ok());
        let position =
            |next: &Choice| (0..).zip(&automaton.states).find(|(_, known)| *known == next);
        next.and_then(|next| {
            verdict(&next)
                .map(Transition::Verdict)
                .or_else(|| Some(Transition::To(position(&next)?.0)))
        })
        .unwrap_or(Transition::Unknown)
    }

    fn require_plain(&self) -> Result<(), Obstacle> {
        let (definition, program) = (&self.compiled.definition, self.program());
        let has = |test: fn(&Op) -> bool| program.ops().any(test);
        let is_default =
            |kind: crate::language::logic::KindId| kind.built_in().is_some_and(Kind::is_default);
        let obstacles = [
            (definition.unit != Unit::Process, Obstacle::Unit(definition.unit)),
            (definition.with.is_some(), Obstacle::Selector),
            (
                self.compiled.is_published
                    || definition.is_block
                    || definition.sync.is_some()
                    || definition.reads_verdicts()
                    || program.has_views,
                Obstacle::Hierarchy,
            ),
            (self.compiled.synthesised.is_some(), Obstacle::Synthesis),
            (
                definition.symbols.declared_use.is_some()
                    || !definition.atoms().filter_map(|atom| atom.kind).all(is_default),
                Obstacle::Kind,
            ),
            (has(|op| matches!(op, Op::Timer { .. })), Obstacle::Deadline),
            (!program.histories.is_empty(), Obstacle::Past),
            (
                definition.symbols.sites.iter().any(|site| !site.is_empty())
                    || has(|op| matches!(op, Op::If(..))),
                Obstacle::Data,
            ),
            (self.compiled.needs.streams(), Obstacle::Test),
            (
                self.tests.len() > TEST_LIMIT || program.states.len() > u64::BITS as usize,
                Obstacle::Size,
            ),
        ];
        obstacles
            .into_iter()
            .find(|&(applies, _)| applies)
            .map_or(Ok(()), |(_, obstacle)| Err(obstacle))
    }
}

fn constant(value: bool) -> Choice {
    if value { vec![0] } else { Vec::new() }
}

fn verdict(choice: &Choice) -> Option<bool> {
    [false, true].into_iter().find(|&value| *choice == constant(value))
}

fn combine(connective: Connective, left: &Choice, right: &Choice) -> Result<Choice, Obstacle> {
    let mut all: Choice = match connective {
        Connective::Or => left.iter().chain(right).copied().collect(),
        Connective::And => {
            left.iter().flat_map(|one| right.iter().map(move |other| one | other)).collect()
        }
    };
    all.sort_unstable();
    let mut least = Choice::new();
    for set in all {
        if least.iter().all(|smaller| smaller & !set != 0) {
            least.push(set);
        }
        if least.len() > ALTERNATIVE_LIMIT {
            return Err(Obstacle::Size);
        }
    }
    Ok(least)
}

/// The engine's transition function, restricted to properties without data or time.
struct Stepper<'a> {
    filter: &'a KernelFilter<'a>,
    letter: Letter<'a>,
    budget: u32,
}

impl Stepper<'_> {
    fn choice(&mut self, state: &Choice) -> Result<Choice, Obstacle> {
        if !self.filter.sees(self.letter).ok_or(Obstacle::Test)? {
            return Ok(state.clone());
        }
        let program = self.filter.program();
        self.junction(Connective::Or, state.iter().copied(), |this, set| {
            this.junction(Connective::And, members(set), |this, state| {
                this.step(program[state].node)
            })
        })
    }

    fn step(&mut self, node: NodeId) -> Result<Choice, Obstacle> {
        self.budget = self.budget.checked_sub(1).ok_or(Obstacle::Size)?;
        match &self.filter.program()[node].op {
            Op::Guard(guard) => match super::matches(&guard.matcher.test, &|atom| {
                self.filter.answer(atom, self.letter)
            })
            .ok_or(Obstacle::Test)?
            {
                false => Ok(constant(guard.otherwise)),
                true if guard.consumes => self.enter(guard.then),
                true => self.step(guard.then),
            },
            Op::Loop(body) => {
                let goal = self.step(body.goal)?;
                if goal == constant(!body.outer.neutral()) {
                    return Ok(goal);
                }
                let later = combine(body.outer.dual(), &self.step(body.hold)?, &self.enter(node)?)?;
                combine(body.outer, &goal, &later)
            }
            _ => self.take_apart(node, Self::step),
        }
    }

    fn enter(&mut self, node: NodeId) -> Result<Choice, Obstacle> {
        self.budget = self.budget.checked_sub(1).ok_or(Obstacle::Size)?;
        match self.filter.program()[node].state {
            Some(StateId(state)) => Ok(vec![1 << state]),
            None => self.take_apart(node, Self::enter),
        }
    }

    fn take_apart(
        &mut self,
        node: NodeId,
        judge: fn(&mut Self, NodeId) -> Result<Choice, Obstacle>,
    ) -> Result<Choice, Obstacle> {
        match &self.filter.program()[node].op {
            Op::Const(value) => Ok(constant(*value)),
            Op::Junction(connective, all) => self.junction(*connective, all.iter().copied(), judge),
            Op::Implies(connective, both) => {
                self.junction(*connective, both.iter().copied(), judge)
            }
            Op::Jump(jump) => judge(self, jump.target),
            _ => Err(Obstacle::Data),
        }
    }

    fn junction<T>(
        &mut self,
        connective: Connective,
        operands: impl Iterator<Item = T>,
        judge: impl Fn(&mut Self, T) -> Result<Choice, Obstacle>,
    ) -> Result<Choice, Obstacle> {
        let mut result = constant(connective.neutral());
        for operand in operands {
            if verdict(&result) == Some(!connective.neutral()) {
                break;
            }
            result = combine(connective, &result, &judge(self, operand)?)?;
        }
        Ok(result)
    }
}

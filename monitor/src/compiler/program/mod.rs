//! Compiles a formula into an alternating automaton with data.
//!
//! Negation is pushed into the nodes, recursion becomes a jump, and constants are folded. The
//! nodes at which a monitor can wait for an event are its *states*. An obligation is a state
//! with values for its variables.

mod history;
mod idle;
mod lower;
mod matcher;
mod response;
mod states;

use std::ops::Index;

pub(crate) use history::{Condition, Gate, History, Trigger};
pub(crate) use idle::Answer;
pub(crate) use matcher::{AtomCode, IndexKey, Instruction, Matcher, Operand, Selector, Test};
pub(crate) use response::{Half, Response};

use crate::language::logic::{Definition, KindId, SiteId, Var};
use crate::language::syntax::ast::Connective;
use crate::language::syntax::{Fault, Span};

/// The compiled formula and filters of one property, which all its monitors share.
#[derive(Debug)]
pub(crate) struct Program {
    nodes: Vec<Node>,
    pub(crate) root: NodeId,
    pub(crate) states: Vec<State>,
    pub(crate) histories: Vec<History>,
    /// For each kind, which of its events the monitor sees.
    pub(crate) visibility: Vec<Visibility>,
    pub(crate) filters: Vec<Matcher>,
    /// Whether the property has references, so that each filter applies to one [`Node::view`].
    pub(crate) has_views: bool,
    pub(crate) entry: Option<Matcher>,
    pub(crate) sync: Option<Matcher>,
    pub(crate) response: Option<Response>,
}

impl Program {
    pub(crate) fn compile(definition: &Definition) -> Result<Self, Fault> {
        let mut program = lower::lower(definition)?;
        states::analyse(&mut program, definition);
        program.response = Response::of(&program);
        Ok(program)
    }

    pub(crate) fn markers(&self) -> impl Iterator<Item = &Matcher> {
        self.entry.iter().chain(&self.sync)
    }

    pub(crate) fn ops(&self) -> impl Iterator<Item = &Op> {
        self.nodes.iter().map(|node| &node.op)
    }

    /// Whether `node` is an `always` or `never` without a deadline, or a conjunction of such nodes.
    pub(crate) fn is_invariant(&self, node: NodeId) -> bool {
        match &self[node].op {
            Op::Loop(body) => body.invariant,
            Op::Junction(Connective::And, all) => all.iter().all(|&inner| self.is_invariant(inner)),
            _ => false,
        }
    }
}

/// Which events of one kind a monitor sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visibility {
    None,
    /// The events that match one of the program's filters.
    Some,
    All,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct NodeId(pub(crate) u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct StateId(pub(crate) u32);

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) op: Op,
    pub(crate) span: Span,
    /// Whether the node is the negation of the text at `span`.
    pub(crate) negated: bool,
    /// How many frames of variables can enclose this node.
    pub(crate) depth: u16,
    /// The number of the referenced property that this node belongs to, or 0 for the property itself.
    pub(crate) view: u8,
    /// Set if a monitor can wait at this node. Any other node is expanded as soon as it is reached.
    pub(crate) state: Option<StateId>,
}

#[derive(Debug)]
pub(crate) enum Op {
    Const(bool),
    Junction(Connective, Box<[NodeId]>),
    /// `premise -> conclusion` as `not premise or conclusion`, or the negation of that.
    Implies(Connective, [NodeId; 2]),
    Guard(Guard),
    Jump(Jump),
    If(Operand, [NodeId; 2]),
    /// Starts the clock of a [`Op::Loop`].
    Timer {
        duration: u64,
        body: NodeId,
    },
    Loop(Loop),
    /// Starts a run of another property. All references to that property share its nodes.
    Refer(NodeId),
    Past {
        history: usize,
        negated: bool,
    },
}

/// A pattern, and what follows from it.
#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(crate) struct Guard {
    pub(crate) matcher: Matcher,
    /// Where the pattern is written.
    pub(crate) span: Span,
    /// The value when the event does not match, or the trace ends first.
    pub(crate) otherwise: bool,
    pub(crate) then: NodeId,
    /// Whether `then` is judged from the next event, rather than from this one.
    pub(crate) consumes: bool,
    /// Whether a match is kept, for its variables or as evidence.
    pub(crate) records: bool,
    /// Whether the guard is a step of a `max` or `min`, so that a mismatch ends the recursion.
    pub(crate) recursive: bool,
}

/// Enters the body of a fixpoint.
#[derive(Debug)]
pub(crate) struct Jump {
    pub(crate) target: NodeId,
    /// The jump drops the frames that are deeper than this.
    pub(crate) depth: u16,
    /// New values for the parameters, unless they stay as they are.
    pub(crate) arguments: Option<(SiteId, Box<[Operand]>)>,
}

/// `goal or (hold and next self)` when `outer` is `or`, and the dual when it is `and`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loop {
    pub(crate) outer: Connective,
    pub(crate) goal: NodeId,
    pub(crate) hold: NodeId,
    /// The value when the trace ends or the deadline passes.
    pub(crate) at_end: bool,
    /// Whether this is a top-level `always` or `never`.
    pub(crate) invariant: bool,
}

/// A node at which a monitor can wait for an event.
#[derive(Debug)]
pub(crate) struct State {
    pub(crate) node: NodeId,
    /// The variables that the state can still read. Obligations that agree on them are equal.
    pub(crate) vars: Box<[Var]>,
    /// For each kind, whether an event of it can change this state.
    pub(crate) wakes: Box<[bool]>,
    /// For each kind, tests that an event of it has to pass to change this state. Only an invariant has
    /// any.
    pub(crate) preconditions: Box<[Box<[Instruction]>]>,
    pub(crate) keys: Box<[StateKey]>,
    pub(crate) at_end: bool,
    /// After a gap, the state is joined to `unknown` by this connective. With `None` it is replaced by
    /// `unknown`.
    pub(crate) after_gap: Option<Connective>,
}

/// A key under which the obligations in a state are indexed.
#[derive(Debug)]
pub(crate) struct StateKey {
    pub(crate) id: u32,
    /// The kind of the events that look the key up, unless all do.
    pub(crate) kind: Option<KindId>,
    /// The values to hash.
    pub(crate) awaited: Box<[Operand]>,
}

impl Index<NodeId> for Program {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl Index<StateId> for Program {
    type Output = State;

    #[inline]
    fn index(&self, id: StateId) -> &State {
        &self.states[id.0 as usize]
    }
}

/// An index as a `u32`. A specification's size limit keeps every count far below the maximum.
fn narrow(index: usize) -> u32 {
    u32::try_from(index).unwrap_or(u32::MAX)
}

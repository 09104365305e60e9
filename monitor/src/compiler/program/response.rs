//! Recognises the *response pattern*, `always [request] eventually answer`, which most properties of a
//! server have. Its requests are independent of each other, and the runtime saves work on that. The pattern
//! can also have other triggers, as in `and [answer(…)] ff`, on any kind of event but that of its requests.

use super::{
    AtomCode, Guard, Instruction, Loop, NodeId, Op, Operand, Program, State, StateId, Test,
};
use crate::event::{Field, Kind};
use crate::language::logic::{KindId, Read, Var};
use crate::language::syntax::ast::{Connective, Relation};

/// A formula in which a request and its answer together leave a monitor as it was, whatever other
/// requests and answers come between them.
#[derive(Debug)]
pub(crate) struct Response {
    pub(crate) request: Half,
    pub(crate) answer: Half,
    /// The state in which a request awaits its answer.
    pub(crate) waiting: StateId,
    /// How long a request may wait, or `u64::MAX`.
    pub(crate) duration: u64,
    /// For each other trigger on the answer's kind, tests that an event must pass to set it off.
    pub(crate) other_triggers: Box<[Box<[Instruction]>]>,
    /// Whether an event of the request's kind can change an obligation, so that its place among them matters.
    pub(crate) wakes_obligations: bool,
}

/// The pattern of a request or of an answer, without its variables.
#[derive(Debug)]
pub(crate) struct Half {
    pub(crate) kind: KindId,
    pub(crate) tests: Box<[Instruction]>,
    /// The fields that an answer and its request agree on, in the same order in both.
    pub(crate) key: Box<[Read]>,
    /// The other fields that the pattern binds.
    pub(crate) bound: Box<[Read]>,
}

impl Response {
    /// How many fields a key can have.
    pub(crate) const KEY_LIMIT: usize = 3;

    pub(super) fn of(program: &Program) -> Option<Self> {
        let triggers = triggers(program)?;
        let (&(guard, request), others) = triggers.split_first()?;
        if !matches!(guard.matcher.test, Test::Atom(_)) {
            return None;
        }
        let (duration, node) = match program[guard.then].op {
            Op::Timer { duration, body } => (duration, body),
            _ => (u64::MAX, guard.then),
        };
        let Op::Loop(Loop { outer: Connective::Or, goal, .. }) = program[node].op else {
            return None;
        };
        let (waiting, kind) = (program[node].state?, request.kind?);
        if others.iter().any(|(_, atom)| atom.admits(kind)) {
            return None;
        }
        let wakes_obligations = obligations(program, &triggers).any(|state| state.wakes[kind.0]);
        let alternatives = match &program[goal].op {
            Op::Junction(Connective::Or, all) => all,
            _ => std::slice::from_ref(&goal),
        };
        alternatives.iter().find_map(|&alternative| {
            let answer = answer(program, node, alternative)?;
            let equations = || answer.code.iter().filter_map(equation);
            let key: Option<Box<_>> =
                equations().map(|(_, var)| binding(guard, request, var).cloned()).collect();
            let key = key.filter(|key| key.len() <= Self::KEY_LIMIT)?;
            let bound = request.code.iter().filter_map(|instruction| match instruction {
                Instruction::Bind(_, Operand::Read(read)) if !key.contains(read) => Some(read),
                _ => None,
            });
            let request = Half {
                kind,
                tests: tests(request, |own| matches!(own, Instruction::Bind(_, Operand::Read(_))))?,
                bound: bound.cloned().collect(),
                key,
            };
            let answer = Half {
                kind: answer.kind.filter(|&own| own != kind)?,
                tests: tests(answer, |own| equation(own).is_some())?,
                key: equations().map(|(read, _)| read.clone()).collect(),
                bound: Box::default(),
            };
            let closed_tests = |(_, atom): &Trigger<'_>| {
                atom.code.iter().filter(|own| own.is_closed_test()).cloned().collect()
            };
            let other_triggers = others
                .iter()
                .filter(|(_, atom)| atom.admits(answer.kind))
                .map(closed_tests)
                .collect();
            Some(Self { request, answer, waiting, duration, other_triggers, wakes_obligations })
        })
    }
}

impl Program {
    /// Whether each obligation reacts only to the events of the connection that began it. Events of
    /// different connections can then change places without changing a monitor.
    pub(crate) fn keeps_connections_apart(&self) -> bool {
        let Some(triggers) = triggers(self) else { return false };
        let conn = Read::Field(Field::Conn);
        let is_own = |(read, var): (&Read, Var)| {
            let binds = |&(guard, atom): &Trigger<'_>| binding(guard, atom, var) == Some(&conn);
            *read == conn && triggers.iter().any(binds)
        };
        let mut ask = |_: &Guard, atom: &AtomCode| {
            // An exit is of no connection, so it keeps its place among the events of each.
            let is_exit = atom.kind == Some(Kind::Exit.into());
            (is_exit || atom.code.iter().filter_map(equation).any(is_own)).then_some(false)
        };
        obligations(self, &triggers).all(|state| self.is_idle(state.node, &mut ask))
    }
}

/// The guard of `[atom] …` or of `[atom and …] …`, and that atom.
type Trigger<'a> = (&'a Guard, &'a AtomCode);

/// The states that the obligations begun by the `triggers` can be in.
fn obligations<'a>(
    program: &'a Program,
    triggers: &[Trigger<'_>],
) -> impl Iterator<Item = &'a State> {
    // No obligation waits at a clock that a trigger starts.
    let is_clock = |node: NodeId| {
        matches!(program[node].op, Op::Timer { .. })
            && triggers.iter().any(|(guard, _)| guard.then == node)
    };
    program.states.iter().filter(move |state| state.node != program.root && !is_clock(state.node))
}

/// The triggers of a formula `always ([atom] … and [atom] …)`.
fn triggers(program: &Program) -> Option<Vec<Trigger<'_>>> {
    let trigger = |&node: &NodeId| {
        let Op::Guard(guard @ Guard { otherwise: true, .. }) = &program[node].op else {
            return None;
        };
        let first = match &guard.matcher.test {
            Test::Junction(Connective::And, all) => all.first()?,
            only => only,
        };
        if let Test::Atom(atom) = first { Some((guard, atom)) } else { None }
    };
    conjuncts(program)?.iter().map(trigger).collect()
}

/// What a formula `always (… and …)` asks of each event.
fn conjuncts(program: &Program) -> Option<&[NodeId]> {
    match &program[program.root].op {
        Op::Loop(Loop { invariant: true, goal, .. })
            if program.histories.is_empty() && !program.has_views =>
        {
            Some(if let Op::Junction(Connective::And, all) = &program[*goal].op {
                all
            } else {
                std::slice::from_ref(goal)
            })
        }
        _ => None,
    }
}

fn atom_at(program: &Program, node: NodeId) -> Option<(&Guard, &AtomCode)> {
    let Op::Guard(guard) = &program[node].op else { return None };
    if let Test::Atom(atom) = &guard.matcher.test { Some((guard, atom)) } else { None }
}

/// The atom at `alternative`, if a match satisfies the loop at `waiting`, and no other event of the atom's
/// kind changes that loop.
fn answer(program: &Program, waiting: NodeId, alternative: NodeId) -> Option<&AtomCode> {
    let (guard, answer) = atom_at(program, alternative)?;
    let kind = answer.kind?;
    let mut ask = |_: &Guard, atom: &AtomCode| {
        (std::ptr::eq(atom, answer) || !atom.admits(kind)).then_some(false)
    };
    let satisfies = matches!(program[guard.then].op, Op::Const(true));
    (satisfies && program.is_idle(waiting, &mut ask)).then_some(answer)
}

/// The two sides of `field == $var`.
fn equation(instruction: &Instruction) -> Option<(&Read, Var)> {
    match instruction {
        Instruction::Compare(Relation::Equal, Operand::Read(read), Operand::Var(var))
        | Instruction::Compare(Relation::Equal, Operand::Var(var), Operand::Read(read)) => {
            Some((read, *var))
        }
        _ => None,
    }
}

/// The field that the `atom` of `guard` binds to `var`.
fn binding<'a>(guard: &Guard, atom: &'a AtomCode, var: Var) -> Option<&'a Read> {
    atom.code.iter().find_map(|instruction| match instruction {
        Instruction::Bind(index, Operand::Read(read))
            if var.site == guard.matcher.site && var.index as usize == *index =>
        {
            Some(read)
        }
        _ => None,
    })
}

/// The instructions of `atom` other than those that are `handled`, if each is a test without variables.
fn tests(atom: &AtomCode, is_handled: impl Fn(&Instruction) -> bool) -> Option<Box<[Instruction]>> {
    let others = atom.code.iter().filter(|own| !is_handled(own));
    others.map(|own| own.is_closed_test().then(|| own.clone())).collect()
}

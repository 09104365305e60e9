//! Chooses the nodes at which a monitor waits, and precomputes what the engine needs about each.

use std::collections::BTreeSet;

use super::{
    AtomCode, Guard, Instruction, NodeId, Op, Operand, Program, State, StateId, StateKey, narrow,
};
use crate::language::logic::{Definition, KindId, Var};
use crate::language::syntax::ast::Connective;

pub(super) fn analyse(program: &mut Program, definition: &Definition) {
    let vars = free_vars(program);
    let eager = fixpoint(program, false, |node, eager| match &program[node].op {
        Op::If(..) | Op::Timer { .. } => true,
        Op::Junction(..) | Op::Implies(..) | Op::Jump(_) => {
            operands(program, node).iter().any(|&inner| eager[index(inner)])
        }
        _ => false,
    });
    let at_end = fixpoint(program, false, |node, at_end| value_at_end(program, node, at_end));

    for node in waiting_nodes(program, &eager) {
        let wakes = |kind| {
            let mut ask = |_: &Guard, atom: &AtomCode| {
                if atom.admits(kind) { atom.code.is_empty().then_some(true) } else { Some(false) }
            };
            !program.is_idle(node, &mut ask)
        };
        let state = State {
            node,
            vars: vars[index(node)].iter().copied().collect(),
            wakes: definition.symbols.kinds().map(wakes).collect(),
            preconditions: (definition.symbols.kinds())
                .filter(|_| program.is_invariant(node))
                .map(|kind| precondition(program, node, kind))
                .collect(),
            keys: keys(program, node),
            at_end: at_end[index(node)],
            after_gap: after_gap(program, node),
        };
        program.nodes[index(node)].state = Some(StateId(narrow(program.states.len())));
        program.states.push(state);
    }
}

fn index(node: NodeId) -> usize {
    node.0 as usize
}

fn operands(program: &Program, node: NodeId) -> Vec<NodeId> {
    match &program[node].op {
        Op::Const(_) | Op::Past { .. } => Vec::new(),
        Op::Junction(_, all) => all.to_vec(),
        Op::Implies(_, both) | Op::If(_, both) => both.to_vec(),
        Op::Guard(guard) => vec![guard.then],
        Op::Jump(jump) => vec![jump.target],
        Op::Timer { body, .. } | Op::Refer(body) => vec![*body],
        Op::Loop(body) => vec![body.goal, body.hold],
    }
}

/// Applies the monotone `rule` to every node until nothing changes.
fn fixpoint<T: Clone + PartialEq>(
    program: &Program,
    bottom: T,
    rule: impl Fn(NodeId, &[T]) -> T,
) -> Vec<T> {
    let mut values = vec![bottom; program.nodes.len()];
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for node in 0..values.len() {
            let value = rule(NodeId(narrow(node)), &values);
            changed |= value != values[node];
            values[node] = value;
        }
    }
    values
}

fn free_vars(program: &Program) -> Vec<BTreeSet<Var>> {
    fixpoint(program, BTreeSet::new(), |node, free| {
        let mut vars: BTreeSet<_> = operands(program, node)
            .iter()
            .flat_map(|&inner| &free[index(inner)])
            .copied()
            .collect();
        match &program[node].op {
            Op::Guard(guard) => {
                vars.extend(guard.matcher.vars());
                vars.retain(|var| var.site != guard.matcher.site);
            }
            Op::Jump(jump) => {
                if let Some((site, arguments)) = &jump.arguments {
                    vars.retain(|var| var.site != *site);
                    vars.extend(arguments.iter().flat_map(Operand::vars));
                }
            }
            Op::If(condition, _) => vars.extend(condition.vars()),
            Op::Past { history, .. } => {
                vars.extend(
                    program.histories[*history]
                        .dimensions
                        .iter()
                        .flat_map(|dimension| dimension.value.vars()),
                );
            }
            _ => {}
        }
        vars
    })
}

fn value_at_end(program: &Program, node: NodeId, at_end: &[bool]) -> bool {
    let mut inner = operands(program, node).into_iter().map(|inner| at_end[index(inner)]);
    match &program[node].op {
        Op::Const(value) | Op::Past { negated: value, .. } => *value,
        Op::Guard(guard) => guard.otherwise,
        Op::Loop(body) => body.at_end,
        Op::Junction(Connective::Or, _) | Op::Implies(Connective::Or, _) => {
            inner.any(|value| value)
        }
        _ => inner.all(|value| value),
    }
}

/// The nodes that become obligations.
///
/// A junction stays one obligation, which is cheapest. It is split if it contains an `eager` node, which
/// must be judged at once, or a long-lived node, which is best indexed on its own. The body of a
/// fixpoint stays whole if it can, since only then can `is_idle` see that it steps to itself.
fn waiting_nodes(program: &Program, eager: &[bool]) -> Vec<NodeId> {
    let all = || (0..narrow(program.nodes.len())).map(NodeId);
    let mut is_body = vec![false; eager.len()];
    let mut entered = vec![program.root];
    let mut waits = vec![false; eager.len()];
    for node in all() {
        match &program[node].op {
            Op::Guard(guard) if guard.consumes => entered.push(guard.then),
            Op::Refer(root) => entered.push(*root),
            Op::Jump(jump) => is_body[index(jump.target)] = true,
            Op::Loop(_) => waits[index(node)] = true,
            _ => {}
        }
    }
    let mut visited = vec![false; eager.len()];
    while let Some(node) = entered.pop() {
        if std::mem::replace(&mut visited[index(node)], true) {
            continue;
        }
        let inner = operands(program, node);
        let splits = match &program[node].op {
            Op::Const(_) | Op::Jump(_) | Op::If(..) => true,
            Op::Junction(..) | Op::Implies(..) => {
                let lasts =
                    |&inner: &NodeId| matches!(program[inner].op, Op::Loop(_) | Op::Jump(_));
                eager[index(node)] || !is_body[index(node)] && inner.iter().any(lasts)
            }
            Op::Guard(_) | Op::Timer { .. } | Op::Loop(_) | Op::Past { .. } | Op::Refer(_) => false,
        };
        if splits {
            entered.extend(inner);
        } else {
            waits[index(node)] = true;
        }
    }
    all().filter(|&node| waits[index(node)]).collect()
}

/// If a single atom decides whether an event of `kind` changes `state`, its tests without variables.
fn precondition(program: &Program, state: NodeId, kind: KindId) -> Box<[Instruction]> {
    let (mut count, mut tests) = (0, Box::default());
    let is_idle = program.is_idle(state, &mut |_, atom| {
        count += usize::from(atom.admits(kind));
        if atom.kind == Some(kind) && count == 1 {
            tests = atom.code.iter().filter(|own| own.is_closed_test()).cloned().collect();
        }
        Some(false)
    });
    if is_idle && count == 1 { tests } else { Box::default() }
}

/// The keys of every atom that [`Program::is_idle`] can ask about for this state.
fn keys(program: &Program, state: NodeId) -> Box<[StateKey]> {
    let (mut keys, mut pending) = (Vec::new(), vec![state]);
    while let Some(node) = pending.pop() {
        match &program[node].op {
            Op::Guard(guard) => {
                for atom in guard.matcher.atoms() {
                    keys.extend(atom.keys().iter().map(|key| StateKey {
                        id: key.id,
                        kind: atom.kind,
                        awaited: key.awaited.clone(),
                    }));
                }
                pending
                    .extend((!guard.consumes && guard.matcher.locals == 0).then_some(guard.then));
            }
            Op::Junction(..) | Op::Implies(..) | Op::Loop(_) => {
                pending.extend(operands(program, node))
            }
            _ => {}
        }
    }
    keys.into()
}

/// How a state is joined to `unknown` after a gap. Missed events may have violated an `always` or
/// satisfied an `eventually`, but not the opposite. Any other state becomes unknown, and gets `None`.
fn after_gap(program: &Program, node: NodeId) -> Option<Connective> {
    match program[node].op {
        Op::Loop(body) => {
            matches!(program[body.hold].op, Op::Const(value) if value != body.outer.neutral())
                .then_some(body.outer)
        }
        _ => None,
    }
}

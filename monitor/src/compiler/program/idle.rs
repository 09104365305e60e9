//! Decides whether an event leaves a state unchanged, without looking at individual obligations.
//!
//! The compiler asks this for each kind of event. The engine asks it for each event, once for all the
//! obligations whose index keys the event does not match.

use super::{AtomCode, Guard, NodeId, Op, Program, Test};
use crate::language::syntax::ast::Connective;

/// Whether a pattern matches: `None` if that differs between obligations, or is unknown.
pub(crate) type Answer = Option<bool>;

/// What a step turns a node into.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Residual {
    Done(bool),
    Same,
    Other,
}

impl Program {
    /// Whether the state at `node` steps to itself when its atoms answer as `ask` says.
    pub(crate) fn is_idle(
        &self,
        node: NodeId,
        ask: &mut impl FnMut(&Guard, &AtomCode) -> Answer,
    ) -> bool {
        Idle { program: self, state: node, ask }.step(node) == Residual::Same
    }
}

struct Idle<'a, Ask> {
    program: &'a Program,
    state: NodeId,
    ask: &'a mut Ask,
}

impl<Ask: FnMut(&Guard, &AtomCode) -> Answer> Idle<'_, Ask> {
    /// Most nodes are guards whose pattern does not match, and those need no recursive call.
    #[inline]
    fn step(&mut self, node: NodeId) -> Residual {
        match &self.program[node].op {
            Op::Const(value) => Residual::Done(*value),
            Op::Guard(guard) => match self.answer(guard, &guard.matcher.test) {
                Some(false) => Residual::Done(guard.otherwise),
                Some(true) if guard.consumes => self.enter(guard.then),
                Some(true) if guard.matcher.locals == 0 => self.step_compound(guard.then),
                _ => Residual::Other,
            },
            _ => self.step_compound(node),
        }
    }

    #[inline(never)]
    fn step_compound(&mut self, node: NodeId) -> Residual {
        match &self.program[node].op {
            Op::Const(_) | Op::Guard(_) => self.step(node),
            Op::Junction(connective, all) => {
                join(*connective, all.iter().map(|&node| self.step(node)))
            }
            Op::Implies(connective, both) => {
                join(*connective, both.iter().map(|&node| self.step(node)))
            }
            Op::Loop(body) => {
                let goal = self.step(body.goal);
                if goal == Residual::Done(!body.outer.neutral()) {
                    return goal;
                }
                let again = if node == self.state { Residual::Same } else { Residual::Other };
                join(body.outer, [goal, join(body.outer.dual(), [self.step(body.hold), again])])
            }
            Op::Jump(_) | Op::If(..) | Op::Timer { .. } | Op::Past { .. } | Op::Refer(_) => {
                Residual::Other
            }
        }
    }

    fn enter(&self, node: NodeId) -> Residual {
        match &self.program[node].op {
            Op::Const(value) => Residual::Done(*value),
            Op::Jump(jump) if jump.arguments.is_none() && jump.target == self.state => {
                Residual::Same
            }
            _ => Residual::Other,
        }
    }

    #[inline]
    fn answer(&mut self, guard: &Guard, test: &Test) -> Answer {
        match test {
            Test::Atom(atom) => (self.ask)(guard, atom),
            _ => self.answer_compound(guard, test),
        }
    }

    #[inline(never)]
    fn answer_compound(&mut self, guard: &Guard, test: &Test) -> Answer {
        match test {
            Test::Atom(atom) => (self.ask)(guard, atom),
            Test::Not(inner) => self.answer(guard, inner).map(|matches| !matches),
            Test::Junction(connective, all) => {
                let answers = all
                    .iter()
                    .map(|test| self.answer(guard, test).map_or(Residual::Other, Residual::Done));
                match join(*connective, answers) {
                    Residual::Done(matches) => Some(matches),
                    _ => None,
                }
            }
        }
    }
}

#[inline]
fn join(connective: Connective, operands: impl IntoIterator<Item = Residual>) -> Residual {
    let mut result = Residual::Done(connective.neutral());
    for operand in operands {
        match operand {
            Residual::Done(value) if value != connective.neutral() => return operand,
            Residual::Same | Residual::Other if result != Residual::Other => result = operand,
            _ => {}
        }
    }
    result
}

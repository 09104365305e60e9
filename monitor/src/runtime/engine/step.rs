//! The transition function: what one obligation becomes on one event.

use super::frames::{Env, Frame, Frames};
use super::past::Past;
use super::plain;
use super::scope::{BindingScope, Values};
use super::term::{Cause, Content, NO_DEADLINE, Obligation, Term, Terms, Why};
use crate::compiler::program::{
    AtomCode, Guard, Jump, Loop, NodeId, Op, Operand, Program, StateId, Test,
};
use crate::event::Missing;
use crate::language::eval::{Context, Truth};
use crate::language::logic::KindId;
use crate::language::syntax::ast::Connective;

/// How many jumps one obligation may take on one event. Nested fixpoints can double the work
/// at each level.
const JUMP_LIMIT: u32 = 100_000;

/// One event, as a monitor sees it.
pub(crate) struct Input<'a> {
    pub(crate) context: Context<'a>,
    pub(crate) kind: KindId,
    /// The event's number, from 1. It is 0 while the monitor is set up, before any event.
    pub(crate) at: u64,
    /// A bit for each view whose filter hides the event.
    pub(crate) hidden: u64,
}

impl<'a> Input<'a> {
    /// An event that is only to be matched.
    #[inline]
    pub(crate) fn unnumbered(context: Context<'a>, kind: KindId) -> Self {
        Self { context, kind, at: 0, hidden: 0 }
    }

    #[inline]
    pub(super) fn is_hidden_from(&self, view: u8) -> bool {
        self.hidden >> (view % 64) & 1 == 1
    }
}

/// Steps obligations on one event, using parts borrowed from the engine.
pub(super) struct Stepper<'a> {
    pub(super) program: &'a Program,
    pub(super) input: &'a Input<'a>,
    pub(super) pasts: &'a [Past],
    pub(super) frames: &'a mut Frames,
    pub(super) spare: &'a mut Frame,
    pub(super) terms: &'a mut Terms,
    pub(super) keep_going: bool,
    /// The obligation being stepped.
    pub(super) current: Option<Obligation>,
    pub(super) jumps: u32,
    /// Whether any pattern has matched this event.
    pub(super) expected: bool,
}

impl Stepper<'_> {
    #[inline]
    pub(super) fn obligation(&mut self, obligation: Obligation) -> Term {
        (self.current, self.jumps) = (Some(obligation), 0);
        let node = self.program[obligation.state].node;
        match &self.program[node].op {
            _ if self.input.is_hidden_from(self.program[node].view) => Term::SAME,
            Op::Loop(body) => self.round(node, *body, obligation.env, obligation.deadline),
            _ => self.step(node, obligation.env),
        }
    }

    /// The memory of the frames, plus an estimate of what this round's terms will take in the tree.
    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.frames.heap_size() + 4 * size_of_val(&self.terms.kept[..])
    }

    /// Judges `node` on this event.
    #[inline]
    fn step(&mut self, node: NodeId, env: Env) -> Term {
        match &self.program[node].op {
            Op::Guard(guard) => self.guard(node, guard, env),
            Op::Const(value) => Term::done(*value, Cause { node, env, why: Why::Constant }),
            _ => self.step_compound(node, env),
        }
    }

    fn step_compound(&mut self, node: NodeId, env: Env) -> Term {
        match &self.program[node].op {
            Op::Guard(_) | Op::Const(_) => self.step(node, env),
            Op::Junction(connective, all) => {
                match self.junction(*connective, all, |this, inner| this.step(inner, env)) {
                    term if term.value() == Some(false) && *connective == Connective::Or => {
                        Term::done(false, Cause { node, env, why: Why::Exhausted })
                    }
                    term => term,
                }
            }
            Op::Implies(connective, both) => {
                self.junction(*connective, both, |this, inner| this.step(inner, env))
            }
            Op::Jump(jump) => self.jump(node, jump, env, Self::step),
            Op::If(condition, branches) => self.branch(node, condition, *branches, env, Self::step),
            Op::Loop(body) => self.round(node, *body, env, NO_DEADLINE),
            &Op::Timer { duration, body: inner } => {
                let Op::Loop(body) = self.program[inner].op else { return self.step(inner, env) };
                let env = self.witness(node, env);
                self.round(inner, body, env, deadline(self.input.context.event.time(), duration))
            }
            &Op::Refer(root) if self.input.is_hidden_from(self.program[root].view) => {
                self.enter(root, env, None)
            }
            &Op::Refer(root) => self.step(root, env),
            &Op::Past { history, negated } => {
                let scope = BindingScope::new(&self.input.context, self.frames, env);
                let truth = self.pasts[history].holds(&self.program.histories[history], &scope);
                drop(scope);
                match truth {
                    Truth::Unknown(missing) => self.unknown(node, env, missing),
                    truth => Term::done(
                        (truth == Truth::True) != negated,
                        Cause { node, env, why: Why::Past },
                    ),
                }
            }
        }
    }

    /// Makes `node` wait for the next event. Its deadlines count from `anchor`, or else from that
    /// event.
    #[inline]
    pub(super) fn enter(&mut self, node: NodeId, env: Env, anchor: Option<u64>) -> Term {
        let target = &self.program[node];
        match (&target.op, target.state, anchor) {
            (&Op::Timer { duration, body }, _, Some(start)) => {
                self.wait(body, env, deadline(start, duration))
            }
            (_, Some(state), _) => self.wait_in(state, env, NO_DEADLINE),
            (&Op::Jump(Jump { target, depth, arguments: None }), ..)
                if let (Some(state), false) = (
                    self.program[target].state,
                    matches!(self.program[target].op, Op::Timer { .. }),
                ) =>
            {
                self.wait_in(state, self.frames.unwind(env, depth), NO_DEADLINE)
            }
            _ => self.take_apart(node, env, anchor),
        }
    }

    fn take_apart(&mut self, node: NodeId, env: Env, anchor: Option<u64>) -> Term {
        let enter = |this: &mut Self, inner, env| this.enter(inner, env, anchor);
        match &self.program[node].op {
            Op::Jump(jump) => self.jump(node, jump, env, enter),
            Op::Junction(connective, all) => {
                self.junction(*connective, all, |this, inner| enter(this, inner, env))
            }
            // A deadline to the right of `->` counts from the event that the left is judged on.
            Op::Implies(connective, both) => self.junction(*connective, both, |this, inner| {
                this.enter(inner, env, anchor.filter(|_| inner == both[0]))
            }),
            Op::If(condition, branches) => self.branch(node, condition, *branches, env, enter),
            _ => self.step(node, env),
        }
    }

    #[inline]
    fn wait(&mut self, node: NodeId, env: Env, deadline: u64) -> Term {
        debug_assert!(self.program[node].state.is_some(), "every loop is a state");
        self.wait_in(self.program[node].state.unwrap_or_default(), env, deadline)
    }

    #[inline]
    fn wait_in(&mut self, state: StateId, env: Env, deadline: u64) -> Term {
        let obligation = Obligation { state, env, deadline };
        if self.current == Some(obligation) {
            Term::SAME
        } else {
            self.terms.leaf(Content::Waiting(obligation))
        }
    }

    #[inline]
    fn junction(
        &mut self,
        connective: Connective,
        operands: &[NodeId],
        judge: impl Fn(&mut Self, NodeId) -> Term,
    ) -> Term {
        let mut term = Term::done(connective.neutral(), Cause::default());
        for &operand in operands {
            let next = judge(self, operand);
            if next.value() == Some(!connective.neutral()) {
                return next;
            }
            term = self.terms.join(connective, term, next);
        }
        term
    }

    /// Most patterns are one atom, and most events are not of its kind.
    #[inline]
    fn guard(&mut self, node: NodeId, guard: &Guard, env: Env) -> Term {
        match &guard.matcher.test {
            Test::Atom(atom) if !atom.admits(self.input.kind) => missed(node, guard, env),
            Test::Atom(atom) if !guard.records => self.plain_guard(node, guard, atom, env),
            _ => self.guard_in_general(node, guard, env),
        }
    }

    fn plain_guard(&mut self, node: NodeId, guard: &Guard, atom: &AtomCode, env: Env) -> Term {
        let var = |var| self.frames.plain(env, var);
        match plain::run(&atom.code, self.input.context.event, &var) {
            Some(false) => missed(node, guard, env),
            Some(true) => {
                self.expected = true;
                self.follow(node, guard, env)
            }
            None => self.guard_in_general(node, guard, env),
        }
    }

    /// What comes after a guard that has matched.
    #[inline]
    fn follow(&mut self, node: NodeId, guard: &Guard, env: Env) -> Term {
        match self.program[guard.then].op {
            Op::Const(value) => Term::done(value, Cause { node, env, why: Why::Matched }),
            _ if guard.consumes => {
                self.enter(guard.then, env, Some(self.input.context.event.time()))
            }
            _ => self.step_compound(guard.then, env),
        }
    }

    #[inline(never)]
    fn guard_in_general(&mut self, node: NodeId, guard: &Guard, env: Env) -> Term {
        let Input { context, kind, at, .. } = self.input;
        let matcher = &guard.matcher;
        let mut scope = BindingScope::new(context, self.frames, env);
        scope.open(matcher.site, matcher.locals);
        let truth = scope.matches(&matcher.test, *kind);
        if truth == Truth::False {
            // `[not P] X` is meant to end when `P` occurs, so that event is not unexpected.
            self.expected |= matcher.is_negation();
            return missed(node, guard, env);
        }
        self.expected = true;
        if guard.records {
            self.spare.fill(Some(matcher.site), &scope.locals, *at, context.event);
        }
        drop(scope);
        let inner = if guard.records {
            Some(self.frames.push(self.spare, env, self.program[node].depth + 1))
        } else {
            env
        };
        let then = self.follow(node, guard, inner);
        let Truth::Unknown(missing) = truth else { return then };
        let doubt = self.unknown(node, env, missing);
        self.terms.join(if guard.otherwise { Connective::Or } else { Connective::And }, doubt, then)
    }

    fn round(&mut self, node: NodeId, body: Loop, env: Env, deadline: u64) -> Term {
        let mut goal = self.step(body.goal, env);
        if body.invariant && self.keep_going {
            goal = self.terms.instance(goal);
        }
        if goal.value() == Some(!body.outer.neutral()) {
            return goal;
        }
        let (hold, again) = (self.step(body.hold, env), self.wait(node, env, deadline));
        let later = self.terms.join(body.outer.dual(), hold, again);
        self.terms.join(body.outer, goal, later)
    }

    #[inline]
    fn jump(
        &mut self,
        node: NodeId,
        jump: &Jump,
        env: Env,
        judge: impl FnOnce(&mut Self, NodeId, Env) -> Term,
    ) -> Term {
        self.jumps += 1;
        if self.jumps > JUMP_LIMIT {
            return self.terms.leaf(Content::Unknown(Cause {
                node,
                env,
                why: Why::Unknown(Missing::Nesting),
            }));
        }
        let mut outer = self.frames.unwind(env, jump.depth);
        if let Some((site, arguments)) = &jump.arguments {
            let scope = BindingScope::new(&self.input.context, self.frames, env);
            let values: Values<'_> =
                arguments.iter().map(|argument| scope.value(argument)).collect();
            self.spare.fill(Some(*site), &values, self.input.at, self.input.context.event);
            drop((values, scope));
            outer = Some(self.frames.push(self.spare, outer, jump.depth + 1));
        }
        judge(self, jump.target, outer)
    }

    fn branch(
        &mut self,
        node: NodeId,
        condition: &Operand,
        [then, otherwise]: [NodeId; 2],
        env: Env,
        judge: impl FnOnce(&mut Self, NodeId, Env) -> Term,
    ) -> Term {
        let truth =
            Truth::of(BindingScope::new(&self.input.context, self.frames, env).value(condition));
        let taken = match truth {
            Truth::True => then,
            Truth::False => otherwise,
            Truth::Unknown(missing) => return self.unknown(node, env, missing),
        };
        match self.program[taken].op {
            Op::Const(value) => {
                Term::done(value, Cause { node, env, why: Why::Condition(taken == then) })
            }
            _ => judge(self, taken, env),
        }
    }

    fn unknown(&mut self, node: NodeId, env: Env, missing: Missing) -> Term {
        let env = self.witness(node, env);
        self.terms.leaf(Content::Unknown(Cause { node, env, why: Why::Unknown(missing) }))
    }

    /// Returns `env` with the current event recorded in it as evidence.
    fn witness(&mut self, node: NodeId, env: Env) -> Env {
        if self.frames.chain(env).next().is_some_and(|frame| frame.at == self.input.at) {
            return env;
        }
        self.spare.fill(None, &[], self.input.at, self.input.context.event);
        Some(self.frames.push(self.spare, env, self.program[node].depth + 1))
    }
}

/// The value of a guard whose pattern does not match.
#[inline]
fn missed(node: NodeId, guard: &Guard, env: Env) -> Term {
    Term::done(guard.otherwise, Cause { node, env, why: Why::Missed })
}

fn deadline(start: u64, duration: u64) -> u64 {
    start.saturating_add(duration)
}

//! Turns a formula into nodes.

use super::{Guard, History, Jump, Loop, Matcher, Node, NodeId, Op, Program, Visibility, narrow};
use crate::language::logic::{
    self, Definition, Expr, Form, Formula, KindId, Pattern, SiteId, Symbols, Var,
};
use crate::language::syntax::ast::{Connective, Modality, Quantifier};
use crate::language::syntax::{Fault, Span};

pub(super) fn lower(definition: &Definition) -> Result<Program, Fault> {
    let symbols = &definition.symbols;
    let filter = |pattern| Matcher::plain(pattern, symbols);
    let program = Program {
        nodes: Vec::new(),
        root: NodeId::default(),
        states: Vec::new(),
        histories: Vec::new(),
        visibility: symbols.kinds().map(|kind| visibility(definition, kind)).collect(),
        filters: definition.on.iter().map(filter).collect(),
        has_views: !symbols.references.is_empty(),
        entry: definition.entry.as_ref().map(filter),
        sync: definition.sync.as_ref().map(|(pattern, _)| filter(pattern)),
        response: None,
    };
    let mut lowering =
        Lowering { program, symbols, keys: 0, fixpoints: Vec::new(), referred: Vec::new() };
    let root = lowering.formula(
        &definition.formula,
        Position { negated: false, depth: 0, view: 0, top: true, recursive: false },
    )?;
    Ok(Program { root, ..lowering.program })
}

fn visibility(definition: &Definition, kind: KindId) -> Visibility {
    fn admits(pattern: &Pattern, kind: KindId) -> Option<bool> {
        match pattern {
            Pattern::Atom(atom) if atom.admits(kind) => atom.items.is_empty().then_some(true),
            Pattern::Atom(_) => Some(false),
            Pattern::Not(inner) => admits(inner, kind).map(|admitted| !admitted),
            Pattern::Junction(connective, all) => join(*connective, all, kind),
        }
    }
    fn join(connective: Connective, all: &[Pattern], kind: KindId) -> Option<bool> {
        let (answers, neutral) = (
            all.iter().map(|pattern| admits(pattern, kind)).collect::<Vec<_>>(),
            connective.neutral(),
        );
        if answers.contains(&Some(!neutral)) {
            Some(!neutral)
        } else {
            (!answers.contains(&None)).then_some(neutral)
        }
    }
    let is_named = || definition.atoms().any(|atom| atom.kind == Some(kind));
    match join(Connective::Or, &definition.on, kind) {
        _ if kind.built_in().is_some_and(|kind| !kind.is_default()) && !is_named() => {
            Visibility::None
        }
        _ if definition.symbols.hidden.contains(&kind) => Visibility::None,
        _ if definition.unit_lacks(kind) => Visibility::None,
        _ if definition.on.is_empty() => Visibility::All,
        Some(true) => Visibility::All,
        Some(false) => Visibility::None,
        None => Visibility::Some,
    }
}

/// The context in which a subformula is lowered.
#[derive(Clone, Copy)]
struct Position {
    negated: bool,
    depth: u16,
    view: u8,
    /// Whether only conjunctions enclose the subformula.
    top: bool,
    /// Whether the closest enclosing loop is a `max` or `min`.
    recursive: bool,
}

impl Position {
    fn inner(self) -> Self {
        Self { top: false, ..self }
    }

    fn deeper(self) -> Self {
        Self { depth: self.depth + 1, ..self.inner() }
    }

    fn flipped(self) -> Self {
        Self { negated: !self.negated, ..self }
    }

    fn connective(self, connective: Connective) -> Connective {
        if self.negated { connective.dual() } else { connective }
    }
}

/// An enclosing fixpoint, and the jumps to patch once its body has been lowered.
struct Fixpoint {
    site: SiteId,
    depth: u16,
    jumps: Vec<NodeId>,
}

struct Lowering<'a> {
    program: Program,
    symbols: &'a Symbols,
    keys: u32,
    fixpoints: Vec<Fixpoint>,
    /// The root of each property that has been referred to, by its view and whether it is negated.
    referred: Vec<((usize, bool), NodeId)>,
}

impl Lowering<'_> {
    fn push(&mut self, op: Op, span: Span, position: Position) -> NodeId {
        self.program.nodes.push(Node {
            op,
            span,
            negated: position.negated,
            depth: position.depth,
            view: position.view,
            state: None,
        });
        NodeId(narrow(self.program.nodes.len() - 1))
    }

    fn node_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.program.nodes[id.0 as usize]
    }

    fn formula(&mut self, formula: &Formula, at: Position) -> Result<NodeId, Fault> {
        let span = formula.span;
        let op = match &formula.form {
            Form::Const(value) => Op::Const(*value != at.negated),
            Form::Not(inner) => {
                let node = self.formula(inner, at.flipped())?;
                let entry = self.node_mut(node);
                (entry.span, entry.negated) = (span, at.negated);
                return Ok(node);
            }
            Form::Here(guard) => {
                let then = self.push(Op::Const(!at.negated), span, at);
                self.guard(guard, at.negated, then, false, at)
            }
            Form::Modal(modality, guard, then) => {
                let then = self.formula(then, at.deeper())?;
                self.guard(guard, (*modality == Modality::Necessity) != at.negated, then, true, at)
            }
            Form::Given(guard, then) => {
                let then = self.formula(then, at.deeper())?;
                self.guard(guard, !at.negated, then, false, at)
            }
            Form::Implies(premise, conclusion) => {
                let sides = [
                    self.formula(premise, at.inner().flipped())?,
                    self.formula(conclusion, at.inner())?,
                ];
                let connective = at.connective(Connective::Or);
                self.constant(connective, &sides).map_or(Op::Implies(connective, sides), Op::Const)
            }
            Form::Junction(connective, operands) => {
                return self.junction(at.connective(*connective), operands, span, at);
            }
            Form::Fixpoint { site, initial, body, .. } => {
                self.fixpoint(*site, initial, body, at)?
            }
            Form::Recur(site, arguments) => return Ok(self.recur(*site, arguments, span, at)),
            Form::If(condition, then, otherwise) => Op::If(
                condition.into(),
                [self.formula(then, at.inner())?, self.formula(otherwise, at.inner())?],
            ),
            Form::Every(quantifier, within, inner) => {
                let outer = if *quantifier == Quantifier::Eventually {
                    Connective::Or
                } else {
                    Connective::And
                };
                let goal = (&**inner, *quantifier == Quantifier::Never);
                self.looping(outer, goal, None, outer.neutral(), *within, span, at)?
            }
            Form::Until { weak, within, hold, goal } => {
                self.looping(Connective::Or, (goal, false), Some(hold), *weak, *within, span, at)?
            }
            Form::Refer(view, body) => Op::Refer(self.referred(*view, body, at.negated)?),
            Form::Previously(_) | Form::Once(_) | Form::Since(..) => {
                self.program.histories.push(History::new(formula, self.symbols)?);
                Op::Past { history: self.program.histories.len() - 1, negated: at.negated }
            }
        };
        Ok(self.push(op, span, at))
    }

    fn referred(&mut self, view: usize, body: &Formula, negated: bool) -> Result<NodeId, Fault> {
        if let Some(&(_, root)) = self.referred.iter().find(|(key, _)| *key == (view, negated)) {
            return Ok(root);
        }
        // The frames of a referenced property must lie deeper than those of any property that refers to
        // it. A referrer always has a higher view number, or is the top-level property.
        let view_index = u8::try_from(view).unwrap_or(u8::MAX);
        let depth = u16::from(64_u8.saturating_sub(view_index)) * 512;
        let at = Position { negated, depth, view: view_index, top: false, recursive: false };
        let root = self.formula(body, at)?;
        self.referred.push(((view, negated), root));
        Ok(root)
    }

    fn guard(
        &mut self,
        guard: &logic::Guard,
        otherwise: bool,
        then: NodeId,
        consumes: bool,
        at: Position,
    ) -> Op {
        let binds = self.symbols.variables(guard.site).iter().any(|variable| variable.exported);
        let records = match &self.program[then].op {
            Op::Jump(jump) if jump.arguments.is_none() && jump.depth <= at.depth => false,
            _ => binds || self.may_wait_long(then),
        };
        let matcher = Matcher::new(&guard.pattern, guard.site, self.symbols, &mut self.keys);
        let (span, recursive) = (guard.span, at.recursive);
        Op::Guard(Guard { matcher, span, otherwise, then, consumes, records, recursive })
    }

    /// Whether `node` may wait long, so that the event that led to it is worth reporting.
    fn may_wait_long(&self, node: NodeId) -> bool {
        match &self.program[node].op {
            Op::Loop(_) | Op::Timer { .. } | Op::Refer(_) => true,
            Op::Junction(_, all) => all.iter().any(|&node| self.may_wait_long(node)),
            Op::Implies(_, both) | Op::If(_, both) => {
                both.iter().any(|&node| self.may_wait_long(node))
            }
            _ => false,
        }
    }

    fn value(&self, node: NodeId) -> Option<bool> {
        match self.program[node].op {
            Op::Const(value) => Some(value),
            _ => None,
        }
    }

    fn constant(&self, connective: Connective, operands: &[NodeId]) -> Option<bool> {
        let neutral = connective.neutral();
        if operands.iter().any(|&operand| self.value(operand) == Some(!neutral)) {
            return Some(!neutral);
        }
        operands.iter().all(|&operand| self.value(operand).is_some()).then_some(neutral)
    }

    fn junction(
        &mut self,
        connective: Connective,
        operands: &[Formula],
        span: Span,
        at: Position,
    ) -> Result<NodeId, Fault> {
        let mut flat = Vec::new();
        for operand in operands {
            let node =
                self.formula(operand, if connective == Connective::And { at } else { at.inner() })?;
            match &self.program[node].op {
                Op::Junction(inner, all) if *inner == connective => flat.extend(all),
                Op::Const(value) if *value == connective.neutral() => {}
                _ => flat.push(node),
            }
        }
        let op = match self.constant(connective, &flat) {
            Some(value) => Op::Const(value),
            None if flat.len() == 1 => return Ok(flat[0]),
            None => Op::Junction(connective, flat.into()),
        };
        Ok(self.push(op, span, at))
    }

    fn fixpoint(
        &mut self,
        site: SiteId,
        initial: &[Expr],
        body: &Formula,
        at: Position,
    ) -> Result<Op, Fault> {
        self.fixpoints.push(Fixpoint { site, depth: at.depth, jumps: Vec::new() });
        let target = self.formula(body, Position { recursive: true, ..at.deeper() })?;
        for id in self.fixpoints.pop().into_iter().flat_map(|fixpoint| fixpoint.jumps) {
            if let Op::Jump(jump) = &mut self.node_mut(id).op {
                jump.target = target;
            }
        }
        let arguments =
            (!initial.is_empty()).then(|| (site, initial.iter().map(Into::into).collect()));
        Ok(self
            .value(target)
            .map_or(Op::Jump(Jump { target, depth: at.depth, arguments }), Op::Const))
    }

    fn recur(&mut self, site: SiteId, arguments: &[Expr], span: Span, at: Position) -> NodeId {
        let index =
            self.fixpoints.iter().rposition(|fixpoint| fixpoint.site == site).unwrap_or_default();
        let depth = self.fixpoints[index].depth;
        let unchanged = (0..)
            .zip(arguments)
            .all(|(index, argument)| *argument == Expr::Var(Var { site, index }));
        let jump = Jump {
            target: NodeId::default(),
            depth: depth + u16::from(unchanged),
            arguments: (!unchanged).then(|| (site, arguments.iter().map(Into::into).collect())),
        };
        let node = self.push(Op::Jump(jump), span, at);
        self.fixpoints[index].jumps.push(node);
        node
    }

    /// Lowers a temporal operator to a loop. `never` says that `goal` is negated. Without `hold` the
    /// loop goes on unconditionally.
    #[expect(
        clippy::too_many_arguments,
        reason = "the four temporal operators differ in just these"
    )]
    fn looping(
        &mut self,
        outer: Connective,
        (goal, never): (&Formula, bool),
        hold: Option<&Formula>,
        at_end: bool,
        within: Option<u64>,
        span: Span,
        at: Position,
    ) -> Result<Op, Fault> {
        let outer = at.connective(outer);
        let inside = Position { recursive: false, ..at.deeper() };
        let body = Loop {
            outer,
            goal: self.formula(goal, if never { inside.flipped() } else { inside })?,
            hold: match hold {
                Some(hold) => self.formula(hold, inside)?,
                None => self.push(Op::Const(!outer.neutral()), span, inside),
            },
            at_end: at_end != at.negated,
            invariant: at.top && hold.is_none() && outer == Connective::And,
        };
        Ok(match within {
            Some(duration) => Op::Timer { duration, body: self.push(Op::Loop(body), span, inside) },
            None => Op::Loop(body),
        })
    }
}

//! Compiles a past formula into a circuit with a register for each past operator.

use std::cmp::Reverse;

use super::matcher::{Instruction, Operand, Split};
use crate::language::logic::{Atom, Expr, Form, Formula, Item, KindId, Pattern, SiteId, Symbols};
use crate::language::syntax::ast::{Connective, Relation};
use crate::language::syntax::{Fault, Span};

/// The registers and the output take two bits each of a `u64`.
const REGISTER_LIMIT: u32 = 31;
/// Each dimension is a level of recursion, and can multiply the work for an event.
const DIMENSION_LIMIT: usize = 8;

/// The circuit of one past formula.
#[derive(Debug, Default)]
pub(crate) struct History {
    /// Each gate reads only earlier gates. The last gate is the output.
    pub(crate) gates: Vec<Gate>,
    pub(crate) triggers: Vec<Trigger>,
    /// The outside values that the patterns compare with, the most often compared first.
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) registers: u32,
}

#[derive(Debug)]
pub(crate) enum Gate {
    Const(bool),
    Trigger(usize),
    Not(usize),
    Junction(Connective, Box<[usize]>),
    Previously { register: u32, of: usize },
    Since { register: u32, hold: usize, start: usize },
}

/// A conjunction of atoms inside a past formula.
#[derive(Debug)]
pub(crate) struct Trigger {
    kinds: Box<[KindId]>,
    pub(crate) site: SiteId,
    pub(crate) locals: usize,
    pub(crate) shared: Box<[Instruction]>,
    /// The values that `conditions` take from the event, and the dimension each is compared with.
    pub(crate) inputs: Vec<(Operand, Option<usize>)>,
    pub(crate) conditions: Vec<Condition>,
}

impl Trigger {
    pub(crate) fn admits(&self, kind: KindId) -> bool {
        self.kinds.iter().all(|&own| own == kind)
    }
}

/// A test in a [`Trigger`] that depends on a variable from outside the past formula.
#[derive(Debug)]
pub(crate) enum Condition {
    /// An index into [`Trigger::inputs`]. The input is compared with its dimension if it has one.
    Input(usize),
    Not(Box<Condition>),
    Junction(Connective, Box<[Condition]>),
}

/// An expression over outside variables. The monitor keeps registers for each of its values.
#[derive(Debug)]
pub(crate) struct Dimension {
    pub(crate) value: Operand,
    /// Whether the value is compared under `not`, where a missing value and an unequal value give
    /// different results.
    pub(crate) negated: bool,
}

impl History {
    pub(super) fn new(formula: &Formula, symbols: &Symbols) -> Result<Self, Fault> {
        let mut builder = Builder { history: Self::default(), symbols, dimensions: Vec::new() };
        builder.gate(formula)?;
        let Builder { mut history, dimensions, .. } = builder;
        if history.registers > REGISTER_LIMIT || dimensions.len() > DIMENSION_LIMIT {
            let message = format!(
                "a past formula can have {REGISTER_LIMIT} past operators and {DIMENSION_LIMIT} variables"
            );
            return Err(Fault::new(formula.span, message, "split it into several"));
        }
        // An event that does not fix a dimension visits every value of that dimension, so the least
        // compared dimensions come last.
        let mut inputs: Vec<_> = history
            .triggers
            .iter_mut()
            .flat_map(|t| &mut t.inputs)
            .filter_map(|(_, of)| of.as_mut())
            .collect();
        let mut order: Vec<_> = (0..dimensions.len()).collect();
        order.sort_by_key(|&dimension| {
            Reverse(inputs.iter().filter(|input| ***input == dimension).count())
        });
        for input in &mut inputs {
            **input = order.iter().position(|dimension| dimension == *input).unwrap_or_default();
        }
        let dimension = |&index: &usize| Dimension {
            value: dimensions[index].0.into(),
            negated: dimensions[index].1,
        };
        history.dimensions = order.iter().map(dimension).collect();
        Ok(history)
    }
}

struct Builder<'a> {
    history: History,
    symbols: &'a Symbols,
    dimensions: Vec<(&'a Expr, bool)>,
}

impl<'a> Builder<'a> {
    fn push(&mut self, gate: Gate) -> usize {
        self.history.gates.push(gate);
        self.history.gates.len() - 1
    }

    fn register(&mut self) -> u32 {
        self.history.registers += 1;
        self.history.registers - 1
    }

    fn gate(&mut self, formula: &'a Formula) -> Result<usize, Fault> {
        let mut operands = Vec::new();
        if let Some(guard) = formula.guard() {
            operands.push(self.pattern(&guard.pattern, &[], guard.site, formula.span)?);
        }
        for operand in formula.operands() {
            operands.push(self.gate(operand)?);
        }
        let gate = match (&formula.form, &operands[..]) {
            (Form::Const(value), _) => Gate::Const(*value),
            (Form::Not(_), &[of]) => Gate::Not(of),
            (Form::Junction(connective, _), all) => Gate::Junction(*connective, all.into()),
            (Form::Given(..) | Form::Implies(..), &[premise, conclusion]) => {
                Gate::Junction(Connective::Or, [self.push(Gate::Not(premise)), conclusion].into())
            }
            (Form::Previously(_), &[of]) => Gate::Previously { register: self.register(), of },
            (Form::Once(_), &[start]) => {
                Gate::Since { register: self.register(), hold: self.push(Gate::Const(true)), start }
            }
            (Form::Since(..), &[hold, start]) => {
                Gate::Since { register: self.register(), hold, start }
            }
            // The checker lets only a bare pattern get here.
            _ => return Ok(operands[0]),
        };
        Ok(self.push(gate))
    }

    /// Compiles `pattern`, which can read the variables of the atoms `binders`. Its atoms are joined into as few
    /// triggers as its `not` and `or` allow.
    fn pattern(
        &mut self,
        pattern: &'a Pattern,
        binders: &[&'a Atom],
        site: SiteId,
        span: Span,
    ) -> Result<usize, Fault> {
        let (mut atoms, mut gates, mut rest) = (binders.to_vec(), Vec::new(), vec![pattern]);
        while let Some(conjunct) = rest.pop() {
            let binds = |atom: &&Atom| atom.items.iter().any(|item| !item.bound().is_empty());
            let earlier: Vec<_> = atoms.iter().copied().filter(binds).collect();
            let mut compile = |inner| self.pattern(inner, &earlier, site, span);
            let gate = match conjunct {
                Pattern::Atom(atom) => {
                    atoms.push(atom);
                    continue;
                }
                Pattern::Junction(Connective::And, all) => {
                    rest.extend(all.iter().rev());
                    continue;
                }
                Pattern::Junction(Connective::Or, all) => Gate::Junction(
                    Connective::Or,
                    all.iter().map(compile).collect::<Result<_, _>>()?,
                ),
                Pattern::Not(inner) => Gate::Not(compile(inner)?),
            };
            gates.push(self.push(gate));
        }
        if atoms.len() > binders.len() {
            let trigger = self.trigger(&atoms, site, span)?;
            self.history.triggers.push(trigger);
            gates.push(self.push(Gate::Trigger(self.history.triggers.len() - 1)));
        }
        Ok(match gates[..] {
            [only] => only,
            _ => self.push(Gate::Junction(Connective::And, gates.into())),
        })
    }

    /// Compiles the conjunction of `atoms`.
    fn trigger(&mut self, atoms: &[&'a Atom], site: SiteId, span: Span) -> Result<Trigger, Fault> {
        let split = Split::new(atoms.iter().flat_map(|atom| &atom.items), site);
        let mut inputs = Vec::new();
        let condition = |item: &&'a Item| match item {
            Item::Test(test) => self.condition(test, &split, &mut inputs, false),
            _ => None,
        };
        let conditions = split.dependent.iter().map(condition).collect::<Option<_>>().ok_or_else(|| {
            let help = "write tests like `conn == $c`, with the event on one side and the variable on the other";
            Fault::new(span, "inside a past operator, a variable from outside can only be compared with `==`", help)
        })?;
        Ok(Trigger {
            kinds: atoms.iter().filter_map(|atom| atom.kind).collect(),
            site,
            locals: self.symbols.variables(site).len(),
            shared: split.shared_code(),
            inputs,
            conditions,
        })
    }

    fn condition(
        &mut self,
        test: &'a Expr,
        split: &Split<'_>,
        inputs: &mut Vec<(Operand, Option<usize>)>,
        negated: bool,
    ) -> Option<Condition> {
        let mut compare = |(offered, awaited): (&Expr, &'a Expr), negated: bool| {
            inputs.push((offered.into(), Some(self.dimension(awaited, negated))));
            Condition::Input(inputs.len() - 1)
        };
        Some(match test {
            _ if split.is_shared(test) => {
                inputs.push((test.into(), None));
                Condition::Input(inputs.len() - 1)
            }
            Expr::Relation(Relation::Equal, left, right) => {
                compare(split.sides(left, right)?, negated)
            }
            Expr::Relation(Relation::Unequal, left, right) => {
                Condition::Not(compare(split.sides(left, right)?, true).into())
            }
            Expr::In(subject, options) => {
                let sides = options.iter().map(|option| split.sides(subject, option));
                Condition::Junction(
                    Connective::Or,
                    sides.map(|sides| Some(compare(sides?, negated))).collect::<Option<_>>()?,
                )
            }
            Expr::Not(inner) => Condition::Not(self.condition(inner, split, inputs, true)?.into()),
            Expr::Junction(connective, all) => {
                let all = all.iter().map(|operand| self.condition(operand, split, inputs, negated));
                Condition::Junction(*connective, all.collect::<Option<_>>()?)
            }
            _ => return None,
        })
    }

    fn dimension(&mut self, value: &'a Expr, negated: bool) -> usize {
        let index =
            self.dimensions.iter().position(|(known, _)| *known == value).unwrap_or_else(|| {
                self.dimensions.push((value, false));
                self.dimensions.len() - 1
            });
        self.dimensions[index].1 |= negated;
        index
    }
}

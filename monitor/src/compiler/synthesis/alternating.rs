//! A formula as a weak alternating automaton over infinite traces.

use foldhash::HashMap;

use super::{Budget, Propositions, Refusal};
use crate::language::logic::{Form, Formula, Guard, SiteId, Symbols};
use crate::language::syntax::ast::{Connective, Extreme, Modality, Quantifier};

/// A conjunction of states, as a bit set: all of them must accept the rest of the trace.
pub(super) type Set = u128;
/// A disjunction of [`Set`]s. It is sorted, and no set includes another.
pub(super) type Choice = Vec<Set>;

pub(super) struct Automaton {
    nodes: Vec<Node>,
    /// The node of each state. State 0 is the initial state.
    states: Vec<usize>,
    /// The states in which a run may stay for ever.
    pub(super) accepting: Set,
    known: HashMap<(Set, u64), Choice>,
}

enum Node {
    Const(bool),
    /// A proposition, and the value that it must have.
    Test(usize, bool),
    Junction(Connective, Vec<usize>),
    Next(usize),
    /// A temporal operator, with its value when the trace ends and its unfolding.
    Temporal(bool, usize),
}

impl Automaton {
    pub(super) const START: Set = 1;

    pub(super) fn new(
        formula: &Formula,
        negated: bool,
        propositions: &Propositions<'_>,
        symbols: &Symbols,
    ) -> Result<Self, Refusal> {
        let automaton =
            Self { nodes: Vec::new(), states: vec![0], accepting: 0, known: HashMap::default() };
        let mut builder = Builder { automaton, propositions, symbols, loops: Vec::new() };
        builder.automaton.states[0] = builder.formula(formula, negated)?;
        Ok(builder.automaton)
    }

    /// What must hold after `letter`, for all of `set` to hold before it.
    pub(super) fn step(
        &mut self,
        set: Set,
        letter: u64,
        budget: &mut Budget,
    ) -> Result<Choice, Refusal> {
        budget.spend(8)?;
        if let Some(known) = self.known.get(&(set, letter)) {
            return Ok(known.clone());
        }
        let lowest = set & set.wrapping_neg();
        let choice = match set {
            0 => vec![0],
            _ if set == lowest => {
                self.node(self.states[set.trailing_zeros() as usize], letter, budget)?
            }
            _ => {
                let first = self.step(lowest, letter, budget)?;
                let rest = self.step(set ^ lowest, letter, budget)?;
                combine(Connective::And, &first, &rest, budget)?
            }
        };
        budget.spend(16 + choice.len())?;
        self.known.insert((set, letter), choice.clone());
        Ok(choice)
    }

    /// The states that accept a trace that ends here.
    pub(super) fn ending(&self) -> Set {
        let mut known = vec![None; self.nodes.len()];
        let states = self.states.iter().enumerate();
        states.map(|(state, &node)| Set::from(self.at_end(node, &mut known)) << state).sum()
    }

    fn at_end(&self, node: usize, known: &mut [Option<bool>]) -> bool {
        let value = known[node].unwrap_or_else(|| match &self.nodes[node] {
            Node::Const(value) | Node::Temporal(value, _) => *value,
            Node::Test(_, wanted) => !wanted,
            // A `Next` is always joined to a test, which decides the value at the end.
            Node::Next(_) => false,
            Node::Junction(Connective::And, all) => all.iter().all(|&own| self.at_end(own, known)),
            Node::Junction(Connective::Or, all) => all.iter().any(|&own| self.at_end(own, known)),
        });
        *known[node].insert(value)
    }

    fn node(&self, node: usize, letter: u64, budget: &mut Budget) -> Result<Choice, Refusal> {
        let constant = |value: bool| if value { vec![0] } else { Vec::new() };
        match &self.nodes[node] {
            Node::Const(value) => Ok(constant(*value)),
            Node::Test(bit, wanted) => Ok(constant((letter >> bit & 1 == 1) == *wanted)),
            Node::Next(state) => Ok(vec![1 << state]),
            Node::Temporal(_, unfolded) => self.node(*unfolded, letter, budget),
            Node::Junction(connective, all) => {
                all.iter().try_fold(constant(connective.neutral()), |so_far, &operand| {
                    combine(*connective, &so_far, &self.node(operand, letter, budget)?, budget)
                })
            }
        }
    }
}

pub(super) fn combine(
    connective: Connective,
    left: &[Set],
    right: &[Set],
    budget: &mut Budget,
) -> Result<Choice, Refusal> {
    budget.spend(4 + left.len() * right.len())?;
    let mut all: Choice = match connective {
        Connective::Or => [left, right].concat(),
        Connective::And => {
            left.iter().flat_map(|one| right.iter().map(move |other| one | other)).collect()
        }
    };
    all.sort_unstable();
    let mut least = Choice::new();
    for set in all {
        budget.spend(least.len())?;
        if least.iter().all(|smaller| smaller & !set != 0) {
            least.push(set);
        }
    }
    Ok(least)
}

/// An enclosing fixpoint or temporal operator.
struct Loop {
    site: Option<SiteId>,
    node: usize,
    may_last: bool,
}

struct Builder<'a> {
    automaton: Automaton,
    propositions: &'a Propositions<'a>,
    symbols: &'a Symbols,
    loops: Vec<Loop>,
}

impl Builder<'_> {
    fn push(&mut self, node: Node) -> usize {
        self.automaton.nodes.push(node);
        self.automaton.nodes.len() - 1
    }

    fn join(&mut self, connective: Connective, negated: bool, operands: Vec<usize>) -> usize {
        self.push(Node::Junction(if negated { connective.dual() } else { connective }, operands))
    }

    fn next(&mut self, node: usize) -> Result<usize, Refusal> {
        let state = self.automaton.states.len();
        if state == Set::BITS as usize {
            return Err(Refusal::Budget);
        }
        self.automaton.states.push(node);
        self.automaton.accepting |=
            Set::from(self.loops.last().is_none_or(|own| own.may_last)) << state;
        Ok(self.push(Node::Next(state)))
    }

    fn test(&mut self, guard: &Guard, negated: bool) -> Result<usize, Refusal> {
        if let Some(variable) = self.symbols.variables(guard.site).first() {
            return Err(Refusal::Form("a variable", variable.span));
        }
        let bit = self.propositions.of_guard(guard).ok_or(Refusal::Budget)?;
        Ok(self.push(Node::Test(bit, !negated)))
    }

    fn formula(&mut self, formula: &Formula, negated: bool) -> Result<usize, Refusal> {
        use Connective::{And, Or};
        let refuse = |what| Err(Refusal::Form(what, formula.span));
        let (connective, operands) = match &formula.form {
            Form::Const(value) => return Ok(self.push(Node::Const(*value != negated))),
            Form::Here(guard) => return self.test(guard, negated),
            Form::Not(inner) => return self.formula(inner, !negated),
            Form::Refer(view, _) => {
                let bit = self.propositions.of_reference(*view).ok_or(Refusal::Budget)?;
                return Ok(self.push(Node::Test(bit, !negated)));
            }
            Form::Modal(modality, guard, then) => {
                let is_necessity = *modality == Modality::Necessity;
                let test = self.test(guard, negated != is_necessity)?;
                let then = self.formula(then, negated)?;
                (if is_necessity { Or } else { And }, vec![test, self.next(then)?])
            }
            Form::Given(guard, then) => {
                (Or, vec![self.test(guard, !negated)?, self.formula(then, negated)?])
            }
            Form::Implies(premise, conclusion) => {
                (Or, vec![self.formula(premise, !negated)?, self.formula(conclusion, negated)?])
            }
            Form::Junction(connective, all) => {
                let operands = all.iter().map(|operand| self.formula(operand, negated));
                (*connective, operands.collect::<Result<_, _>>()?)
            }
            Form::Fixpoint { site, extreme, initial, body } if initial.is_empty() => {
                let may_last = (*extreme == Extreme::Max) != negated;
                return self.looping(Some(*site), may_last, |this, _| this.formula(body, negated));
            }
            Form::Recur(site, _) => {
                let start = self.loops.iter().rposition(|own| own.site == Some(*site));
                let crossed = &self.loops[start.unwrap_or(0)..];
                return match crossed {
                    [own, rest @ ..] if rest.iter().all(|inner| inner.may_last == own.may_last) => {
                        Ok(own.node)
                    }
                    _ => refuse("recursion through both `max` and `min`"),
                };
            }
            Form::Every(quantifier, None, inner) => {
                let is_eventually = *quantifier == Quantifier::Eventually;
                return self.looping(None, is_eventually == negated, |this, again| {
                    let now = this.formula(inner, negated != (*quantifier == Quantifier::Never))?;
                    let operands = vec![now, this.next(again)?];
                    Ok(this.join(if is_eventually { Or } else { And }, negated, operands))
                });
            }
            Form::Until { weak, within: None, hold, goal } => {
                return self.looping(None, *weak != negated, |this, again| {
                    let later = vec![this.formula(hold, negated)?, this.next(again)?];
                    let either = vec![this.formula(goal, negated)?, this.join(And, negated, later)];
                    Ok(this.join(Or, negated, either))
                });
            }
            Form::Every(..) | Form::Until { .. } => return refuse("a deadline"),
            Form::Fixpoint { .. } | Form::If(..) => return refuse("a parameter or a condition"),
            Form::Previously(_) | Form::Once(_) | Form::Since(..) => {
                return refuse("a past operator");
            }
        };
        Ok(self.join(connective, negated, operands))
    }

    /// Builds a loop. `body` is given the loop's own node, so that it can recur.
    fn looping(
        &mut self,
        site: Option<SiteId>,
        may_last: bool,
        body: impl FnOnce(&mut Self, usize) -> Result<usize, Refusal>,
    ) -> Result<usize, Refusal> {
        let node = self.push(Node::Const(false));
        self.loops.push(Loop { site, node, may_last });
        let body = body(self, node)?;
        self.loops.pop();
        self.automaton.nodes[node] = match site {
            Some(_) => Node::Junction(Connective::And, vec![body]),
            None => Node::Temporal(may_last, body),
        };
        Ok(node)
    }
}

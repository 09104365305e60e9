//! Systems, whose formulae are over facts and rounds rather than events.

use super::{Checked, Checker, Environment};
use crate::language::syntax::ast::{self, Connective, Form, Name, Quantifier, Unit};
use crate::language::syntax::{Fault, Location, NESTING_LIMIT, Span, closest};

/// The most rounds that a `within` can span. A monitor has a state for each of them.
const WINDOW_LIMIT: u64 = 600;
const SHORTEST_ROUND: u64 = 1_000;

/// A property over the facts of several hosts.
#[derive(Clone, Debug)]
pub struct System {
    /// The name after `system`.
    pub name: String,
    /// The text after the name.
    pub description: Option<String>,
    /// Whether it is only a building block for other systems.
    pub is_block: bool,
    /// The host on which its monitor must run.
    pub host: Option<String>,
    /// The length of a round in nanoseconds. A block uses the rounds of the system that refers to it.
    pub round: u64,
    /// The formulae of the systems that it refers to at any depth, and last its own. Each has the index
    /// of its system, and comes after the formulae that it refers to.
    pub formulae: Vec<(usize, Ltl)>,
    /// Where its formula is written.
    pub location: Location,
}

impl PartialEq for System {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.host, self.round, &self.formulae)
            == (&other.name, &other.host, other.round, &other.formulae)
    }
}

/// A formula over rounds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ltl {
    /// `tt` or `ff`.
    Const(bool),
    /// A fact, by its index among the facts.
    Fact(usize),
    /// A reference to the system with this index.
    Refer(usize),
    /// Negation.
    Not(Box<Self>),
    /// Conjunction.
    And(Vec<Self>),
    /// The operand holds in the next round.
    Next(Box<Self>),
    /// The first operand holds until the second does, within the given number of rounds if any.
    Until(Box<[Self; 2]>, Option<u64>),
}

impl Ltl {
    fn not(self) -> Self {
        Self::Not(self.into())
    }

    fn or(all: impl IntoIterator<Item = Self>) -> Self {
        Self::And(all.into_iter().map(Self::not).collect()).not()
    }

    fn eventually(self, within: Option<u64>) -> Self {
        Self::Until([Self::Const(true), self].into(), within)
    }
}

pub(crate) fn check_systems(
    facts: &[&ast::Fact],
    systems: &[&ast::System],
    environment: Environment<'_>,
) -> Checked<Vec<System>> {
    let properties = environment.instances.iter().map(|instance| instance.name.as_str());
    require_distinct(facts.iter().map(|fact| &fact.name), [].into_iter(), "fact")?;
    require_distinct(systems.iter().map(|system| &system.name), properties, "property or system")?;
    let facts: Vec<_> = facts.iter().map(|fact| fact.name.text.as_str()).collect();
    let positions = facts.iter().copied().zip(0..).collect();
    let check = |(index, system): (usize, &&ast::System)| {
        let mut lowering = Lowering {
            checker: Checker::new(&system.name.text, Unit::Run, false, environment, 0),
            facts: &facts,
            positions: &positions,
            systems,
            round: 0,
            open: Vec::new(),
            depth: 0,
            done: Vec::new(),
        };
        lowering.round = lowering.round_of(system)?.unwrap_or(0);
        lowering.system(index, &system.name)?;
        Ok(System {
            name: system.name.text.clone(),
            description: system.description.clone(),
            is_block: system.is_block,
            host: system.host.as_ref().map(|host| host.text.clone()),
            round: lowering.round,
            formulae: lowering.done,
            location: environment.modules.sources.locate(system.formula.span),
        })
    };
    systems.iter().enumerate().map(check).collect()
}

fn require_distinct<'a>(
    mut names: impl Iterator<Item = &'a Name>,
    taken: impl Iterator<Item = &'a str>,
    what: &str,
) -> Checked<()> {
    let mut taken: foldhash::HashSet<_> = taken.collect();
    names.find(|name| !taken.insert(&name.text)).map_or(Ok(()), |Name { text, span }| {
        let message = format!("there is already a {what} named `{text}`");
        Err(Fault::new(*span, message, "give one of them another name"))
    })
}

struct Lowering<'a> {
    /// Used only to evaluate durations.
    checker: Checker<'a>,
    facts: &'a [&'a str],
    positions: &'a foldhash::HashMap<&'a str, usize>,
    systems: &'a [&'a ast::System],
    /// The length of a round. It is 0 while a block without a `round` is checked by itself.
    round: u64,
    /// The systems that are being expanded, outermost first.
    open: Vec<usize>,
    depth: usize,
    done: Vec<(usize, Ltl)>,
}

impl Lowering<'_> {
    fn round_of(&mut self, system: &ast::System) -> Checked<Option<u64>> {
        match (self.checker.within(system.round.as_ref())?, &system.round) {
            (Some(..SHORTEST_ROUND), Some(round)) => {
                Err(Fault::new(round.span, "this round is too short", "write one such as `1s`"))
            }
            (round, _) => Ok(round),
        }
    }

    fn system(&mut self, index: usize, Name { text, span }: &Name) -> Checked<()> {
        if let Some(start) = self.open.iter().position(|&open| open == index) {
            let names =
                self.open[start..].iter().map(|&open| self.systems[open].name.text.as_str());
            let cycle = names.collect::<Vec<_>>().join(" -> ");
            let message = format!("these systems form a cycle: {cycle} -> {text}");
            return Err(Fault::new(*span, message, "a system can build only on those below it"));
        }
        let system = self.systems[index];
        if self.round_of(system)?.is_some_and(|own| own != self.round && self.round != 0) {
            let help = "make it a `block system` without `round`, which takes that of this one";
            return Err(Fault::new(*span, format!("`{text}` has rounds of another length"), help));
        }
        if self.done.iter().all(|&(known, _)| known != index) {
            self.open.push(index);
            let formula = self.formula(&system.formula)?;
            self.open.pop();
            self.done.push((index, formula));
        }
        Ok(())
    }

    fn formula(&mut self, formula: &ast::Formula) -> Checked<Ltl> {
        self.depth += 1;
        if self.depth > NESTING_LIMIT {
            let message = format!(
                "with its references, this is nested more than {NESTING_LIMIT} levels deep"
            );
            return Err(Fault::new(formula.span, message, "flatten it"));
        }
        let lowered = self.form(formula);
        self.depth -= 1;
        lowered
    }

    fn form(&mut self, ast::Formula { form, span }: &ast::Formula) -> Checked<Ltl> {
        Ok(match form {
            Form::Const(value) => Ltl::Const(*value),
            Form::Atom(atom) => self.fact(atom)?,
            Form::Refer(name) => {
                let known: Vec<_> = self.systems.iter().map(|system| &*system.name.text).collect();
                let index =
                    known.iter().position(|&known| known == name.text).ok_or_else(|| {
                        Fault::unknown(
                            name.span,
                            format!("unknown system `{}`", name.text),
                            &name.text,
                            &known,
                        )
                    })?;
                self.system(index, name).map(|()| Ltl::Refer(index))?
            }
            Form::Not(inner) => self.formula(inner)?.not(),
            Form::Next(inner) => Ltl::Next(self.formula(inner)?.into()),
            Form::Junction(connective, all) => {
                let all = all.iter().map(|inner| self.formula(inner)).collect::<Checked<_>>()?;
                if *connective == Connective::And { Ltl::And(all) } else { Ltl::or(all) }
            }
            Form::Implies(premise, conclusion) => {
                Ltl::or([self.formula(premise)?.not(), self.formula(conclusion)?])
            }
            Form::Every(quantifier, within, inner) => {
                let (within, inner) = (self.rounds(within.as_ref())?, self.formula(inner)?);
                match quantifier {
                    Quantifier::Eventually => inner.eventually(within),
                    Quantifier::Never => inner.eventually(within).not(),
                    Quantifier::Always => inner.not().eventually(within).not(),
                }
            }
            Form::Until { weak, within, hold, goal } => {
                let within = self.rounds(within.as_ref())?;
                let (hold, goal) = (self.formula(hold)?, self.formula(goal)?);
                if *weak {
                    unless(hold, goal, within, *span)?
                } else {
                    Ltl::Until([hold, goal].into(), within)
                }
            }
            Form::Previously(_) | Form::Once(_) | Form::Since(..) => {
                let help = "a fact `= from PATTERN until PATTERN` remembers what has happened";
                return Err(Fault::new(*span, "a system cannot have a past operator", help));
            }
            Form::Modal(..) | Form::Fixpoint { .. } | Form::If(..) => {
                let help = "use `next`, `until`, `always` and `eventually`, as in `s -> next l` for `[s] l`";
                return Err(Fault::new(
                    *span,
                    "a system's formula is over rounds, and has no events or data",
                    help,
                ));
            }
        })
    }

    fn fact(&self, ast::Atom { name, items, span }: &ast::Atom) -> Checked<Ltl> {
        let text = &name.text;
        match self.positions.get(text.as_str()) {
            Some(&index) if items.is_empty() => Ok(Ltl::Fact(index)),
            Some(_) => Err(Fault::new(
                *span,
                "a fact has no fields",
                "put the test in the fact's own pattern",
            )),
            None => {
                let help = match closest(text, self.facts) {
                    _ if self.systems.iter().any(|system| system.name.text == *text) => {
                        format!("did you mean `@{text}`?")
                    }
                    Some(meant) if items.is_empty() => format!("did you mean `{meant}`?"),
                    _ => "declare it with `fact NAME on HOST = PATTERN`".to_owned(),
                };
                Err(Fault::new(name.span, format!("unknown fact `{text}`"), help))
            }
        }
    }

    fn rounds(&mut self, within: Option<&ast::Expr>) -> Checked<Option<u64>> {
        let Some((length, written)) = self.checker.within(within)?.zip(within) else {
            return Ok(None);
        };
        let refuse = |message: String, help| Err(Fault::new(written.span, message, help));
        match length.checked_div(self.round) {
            None => Ok(Some(0)),
            Some(_) if length % self.round != 0 => {
                refuse("this is not a whole number of rounds".into(), "change it, or the round")
            }
            Some(count) if count > WINDOW_LIMIT => {
                refuse(format!("this is more than {WINDOW_LIMIT} rounds"), "make the round longer")
            }
            count => Ok(count),
        }
    }
}

/// Rewrites `hold unless goal` as `not (not goal until (not hold and not goal))`.
fn unless(hold: Ltl, goal: Ltl, within: Option<u64>, at: Span) -> Checked<Ltl> {
    /// The goal is written twice, so nesting there doubles the formula each time.
    const SIZE_LIMIT: usize = 50_000;
    fn size(formula: &Ltl) -> usize {
        1 + match formula {
            Ltl::Const(_) | Ltl::Fact(_) | Ltl::Refer(_) => 0,
            Ltl::Not(inner) | Ltl::Next(inner) => size(inner),
            Ltl::And(all) => all.iter().map(size).sum(),
            Ltl::Until(both, _) => both.iter().map(size).sum(),
        }
    }
    if size(&goal) > SIZE_LIMIT {
        return Err(Fault::new(at, "this formula is too large", "split it into several systems"));
    }
    let neither = Ltl::And(vec![hold.not(), goal.clone().not()]);
    Ok(Ltl::Until([goal.not(), neither].into(), within).not())
}

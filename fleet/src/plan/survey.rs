//! What `lint` says of a system.

use monitor::Diagnostic;
use monitor::systems::{System, Systems, diagnostic};

use super::loss::lossy_part;
use super::{Layout, Strategy};
use crate::logic::{Id, Symbol, Term};

/// How a system would run under each strategy.
pub struct StrategyComparison {
    /// The hosts of the system's facts.
    pub hosts: Vec<String>,
    /// The number of states of the central monitor, and whether every state can still reach a verdict.
    pub monitor: Option<(usize, bool)>,
    /// The host and formula of each monitor of the choreography. Formulae refer to the nth monitor
    /// as `@n`.
    pub parts: Vec<(String, String)>,
    /// The system's likely mistakes, and the reasons why a strategy cannot run it.
    pub warnings: Vec<Diagnostic>,
}

impl StrategyComparison {
    /// Compares the strategies for `system`. Fails if no strategy can run it.
    pub fn of(systems: &Systems, system: &System) -> Result<Self, Diagnostic> {
        let [central, split] = [Strategy::Orchestration, Strategy::Choreography]
            .map(|strategy| Layout::of(systems, system, strategy));
        let some = central.as_ref().or(split.as_ref()).map_err(Clone::clone)?;
        let moving =
            (!systems.links.is_empty()).then(|| Layout::of(systems, system, Strategy::Migration));
        let misfits = [&central, &split].into_iter().chain(&moving).zip([
            "orchestration",
            "choreography",
            "migration or round-robin",
        ]);
        let misfits = misfits.filter_map(|(layout, strategy)| {
            let error = layout.as_ref().err()?;
            let message = format!("it cannot run as {strategy}: {}", error.message());
            Some(diagnostic(error.location(), Some("misfit"), &message, error.help()))
        });
        let own = central.iter().chain(&split).flat_map(|layout| layout.warnings(system));
        let mut warnings: Vec<_> = own.chain(misfits).collect();
        warnings.dedup_by(|one, other| one.message() == other.message());
        let parts = split.iter().flat_map(|layout| {
            let plan = &layout.plan;
            plan.parts
                .iter()
                .rev()
                .map(|&(formula, host)| (plan.hosts[host].clone(), layout.text(formula)))
        });
        Ok(Self {
            hosts: some.plan.hosts.clone(),
            monitor: central
                .as_ref()
                .ok()
                .map(|layout| &layout.root().automaton)
                .map(|own| (own.size(), own.is_monitorable())),
            parts: parts.collect(),
            warnings,
        })
    }
}

impl Layout {
    /// Warns of likely mistakes under this layout's strategy. `system` must be the layout's own system.
    pub fn warnings(&self, system: &System) -> Vec<Diagnostic> {
        let warn = |code, message: &str, help| {
            vec![diagnostic(&system.location, Some(code), message, help)]
        };
        let automaton = &self.root().automaton;
        if let Some(holds) = automaton.constant() {
            let verdict = if holds { "satisfied" } else { "violated" };
            let message = format!("this formula is constant: it is {verdict} before any round");
            warn("constant", &message, "its verdict does not depend on what the hosts do")
        } else if let Some((formula, host)) = lossy_part(self).map(|part| self.plan.parts[part]) {
            let (text, host) = (self.text(formula), &self.plan.hosts[host]);
            let message = format!(
                "splitting can lose a verdict: a choreography judges `{text:.200}` apart, on `{host}`"
            );
            warn(
                "lossy_split",
                &message,
                "it never gives a wrong one; any other strategy gives them all",
            )
        } else if !automaton.is_monitorable() {
            let message = "this is not monitorable: after some rounds no facts can bring a verdict";
            warn("unmonitorable", message, "bound the wait with `within`")
        } else {
            Vec::new()
        }
    }

    fn text(&self, formula: Id) -> String {
        let mut text = String::new();
        self.write(&mut text, formula, false, true);
        text
    }

    /// Appends the formula `id` to `text`. Negations are pushed inwards, which restores the
    /// operators that were encoded with `not`.
    fn write(&self, text: &mut String, id: Id, is_negated: bool, is_outermost: bool) {
        /// Shared formulae are written out each time, so they can be very long.
        const LENGTH_LIMIT: usize = 2_000;
        let formulae = &self.plan.formulae;
        let within = |rounds: Option<u64>| {
            let length = |rounds: u64| std::time::Duration::from_nanos(rounds * self.plan.round);
            rounds.map(|rounds| format!("within {:?} ", length(rounds))).unwrap_or_default()
        };
        let (prefix, infix, operands, negates) = match &formulae[id] {
            _ if text.len() > LENGTH_LIMIT => {
                return text.extend((!text.ends_with('…')).then_some('…'));
            }
            Term::Not(inner) => return self.write(text, *inner, !is_negated, is_outermost),
            Term::And(all) if all.is_empty() => {
                return text.push_str(if is_negated { "ff" } else { "tt" });
            }
            Term::Symbol(symbol) => {
                text.push_str(if is_negated { "not " } else { "" });
                let name = match *symbol {
                    Symbol::Fact(fact) => self.plan.facts[fact].0.clone(),
                    Symbol::Part(part) => format!("@{}", self.parts.len() - 1 - part),
                };
                return text.push_str(&name);
            }
            Term::And(all) => (
                String::new(),
                if is_negated { " or " } else { " and " }.to_owned(),
                &all[..],
                is_negated,
            ),
            Term::Next(inner) => {
                ("next ".to_owned(), String::new(), std::slice::from_ref(inner), is_negated)
            }
            Term::Until([hold, goal], rounds) if formulae[*hold] == Term::And(Vec::new()) => {
                let word = if is_negated { "always " } else { "eventually " };
                (
                    word.to_owned() + &within(*rounds),
                    String::new(),
                    std::slice::from_ref(goal),
                    is_negated,
                )
            }
            Term::Until(both, rounds) => (
                if is_negated { "not " } else { "" }.to_owned(),
                format!(" until {}", within(*rounds)),
                &both[..],
                false,
            ),
        };
        let is_enclosed = operands.len() > 1 && !(is_outermost && prefix.is_empty());
        text.extend([prefix.as_str(), if is_enclosed { "(" } else { "" }]);
        for (index, &operand) in operands.iter().enumerate() {
            text.push_str(if index == 0 || text.ends_with('…') { "" } else { &infix });
            self.write(text, operand, negates, false);
        }
        text.push_str(if is_enclosed { ")" } else { "" });
    }
}

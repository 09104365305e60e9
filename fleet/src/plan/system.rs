//! All that the hosts of a system have to agree on.

use std::collections::{BTreeMap, BTreeSet};

use monitor::Diagnostic;
use monitor::systems::{Ltl, System, Systems, diagnostic, is_host_name};
use serde::{Deserialize, Serialize};

use super::placement::Network;
use super::{Layout, choreography};
use crate::logic::{Builder, Formulae, Id, Symbol, Term};

/// How the hosts share the work of a system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// One host has the monitor, and the others send it their facts.
    #[default]
    Orchestration,
    /// The monitor moves to the host of the oldest fact that it lacks.
    Migration,
    /// The monitor moves to each host in turn.
    RoundRobin,
    /// The formula is split, and each part sends its verdicts to the parts above it.
    Choreography,
}

impl Strategy {
    /// All the strategies.
    pub const ALL: [Self; 4] =
        [Self::Orchestration, Self::Migration, Self::RoundRobin, Self::Choreography];

    /// The strategy's name, as given to `--strategy`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Orchestration => "orchestration",
            Self::Migration => "migration",
            Self::RoundRobin => "round-robin",
            Self::Choreography => "choreography",
        }
    }
}

/// A system, divided among its hosts. It holds none of the facts' patterns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SystemPlan {
    /// The system's name.
    pub name: String,
    /// The length of a round, in nanoseconds.
    pub round: u64,
    /// How the work is shared.
    pub strategy: Strategy,
    /// The hosts that have a fact or a monitor of the system.
    pub hosts: Vec<String>,
    /// The name and the host of each fact.
    pub(crate) facts: Vec<(String, usize)>,
    pub(crate) formulae: Formulae,
    /// The system's whole formula, with `@name` references expanded.
    pub(crate) whole: Id,
    /// The formula and the host of each monitor.
    pub(crate) parts: Vec<(Id, usize)>,
}

/// A [`SystemPlan`] under construction.
pub(super) struct PlanDraft<'a> {
    pub(super) systems: &'a Systems,
    pub(super) system: &'a System,
    pub(super) builder: Builder,
    /// The hosts sorted by name, followed by any hosts that placement has added.
    pub(super) hosts: Vec<String>,
    pub(super) facts: Vec<(String, usize)>,
    /// Maps a fact's index in the specification to its index in `facts`.
    numbers: BTreeMap<usize, usize>,
}

impl Layout {
    /// Plans `system`, which is one of `systems`, and synthesises its monitors.
    pub fn of(systems: &Systems, system: &System, strategy: Strategy) -> Result<Self, Diagnostic> {
        Self::new(SystemPlan::new(systems, system, strategy)?).map_err(|_| {
            let help = match strategy {
                Strategy::Choreography => "split it into several systems, or shorten a `within`",
                _ => "split it into several systems, shorten a `within`, or try --strategy choreography",
            };
            diagnostic(&system.location, None, "synthesis has run out of its budget for this formula", help)
        })
    }
}

impl SystemPlan {
    fn new(systems: &Systems, system: &System, strategy: Strategy) -> Result<Self, Diagnostic> {
        let mut draft = PlanDraft::new(systems, system, strategy)?;
        let mut lowered = BTreeMap::new();
        let mut whole = 0;
        for (index, formula) in &system.formulae {
            whole = draft.lower(formula, &lowered);
            lowered.insert(*index, whole);
        }
        let network = Network::new(&draft.hosts, &systems.links);
        let parts = match strategy {
            Strategy::Choreography => choreography::parts(&mut draft, &network)?,
            _ => vec![(whole, draft.centre(whole, strategy, &network)?)],
        };
        let PlanDraft { builder: Builder { formulae, .. }, hosts, facts, .. } = draft;
        Ok(Self {
            name: system.name.clone(),
            round: system.round,
            strategy,
            hosts,
            facts,
            formulae,
            whole,
            parts,
        })
    }

    pub(crate) fn host(&self, name: &str) -> Option<usize> {
        self.hosts.iter().position(|host| host == name)
    }

    /// The names of the facts of a host, in the order in which its log has them.
    pub fn facts_of(&self, host: usize) -> impl Iterator<Item = &str> {
        self.facts.iter().filter(move |(_, own)| *own == host).map(|(name, _)| name.as_str())
    }

    /// Whether both plans have the same rounds, facts and formula, whatever their strategies.
    pub(crate) fn means_the_same(&self, other: &Self) -> bool {
        let facts = |own: &Self| {
            own.facts
                .iter()
                .map(|(name, host)| (name.clone(), own.hosts[*host].clone()))
                .collect::<Vec<_>>()
        };
        (self.round, self.whole, facts(self)) == (other.round, other.whole, facts(other))
            && (0..=self.whole).all(|id| self.formulae[id] == other.formulae[id])
    }

    pub(crate) fn root_host(&self) -> usize {
        self.parts.last().map_or(0, |&(_, host)| host)
    }

    /// Validates a plan that was received in a message: its names are legal and its indices are in
    /// range.
    pub(crate) fn is_well_formed(&self) -> bool {
        let refers_below = |root: Id, parts: usize| {
            let exists = |symbol| match symbol {
                Symbol::Fact(fact) => fact < self.facts.len(),
                Symbol::Part(part) => part < parts,
            };
            root < self.formulae.len() && self.formulae.symbols(root).into_iter().all(exists)
        };
        let hosts = self
            .facts
            .iter()
            .map(|&(_, host)| host)
            .chain(self.parts.iter().map(|&(_, host)| host));
        let is_word =
            |name: &String| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        self.round > 0
            && self.facts.iter().map(|(name, _)| name).chain([&self.name]).all(is_word)
            && self.hosts.iter().all(|host| is_host_name(host))
            && self.formulae.is_well_formed()
            && hosts.max().is_some_and(|last| last < self.hosts.len())
            && refers_below(self.whole, 0)
            && (self.parts.len() == 1
                || self.parts.len() > 1 && self.strategy == Strategy::Choreography)
            && self.parts.iter().zip(0..).all(|(&(root, _), index)| refers_below(root, index))
    }
}

impl<'a> PlanDraft<'a> {
    fn new(
        systems: &'a Systems,
        system: &'a System,
        strategy: Strategy,
    ) -> Result<Self, Diagnostic> {
        let mut used = BTreeSet::new();
        system.formulae.iter().for_each(|(_, formula)| gather_facts(formula, &mut used));
        if used.is_empty() {
            let help = "declare one with `fact NAME on HOST = PATTERN`, and name it here";
            return Err(diagnostic(&system.location, None, "this system has no fact", help));
        }
        let parts = system.formulae.iter().filter(|_| strategy == Strategy::Choreography);
        let pins =
            parts.map(|(index, _)| &systems.all[*index].host).chain([&system.host]).flatten();
        let hosts: BTreeSet<_> =
            used.iter().map(|&fact| &systems.facts[fact].host).chain(pins).collect();
        let hosts: Vec<_> = hosts.into_iter().cloned().collect();
        let fact = |&fact: &usize| {
            let fact = &systems.facts[fact];
            (fact.name.clone(), hosts.partition_point(|host| *host < fact.host))
        };
        Ok(Self {
            systems,
            system,
            builder: Builder::default(),
            facts: used.iter().map(fact).collect(),
            numbers: used.into_iter().zip(0..).collect(),
            hosts,
        })
    }

    /// Adds `formula` to the table. `references` maps each referenced system to its replacement.
    pub(super) fn lower(&mut self, formula: &Ltl, references: &BTreeMap<usize, Id>) -> Id {
        let mut lower = |inner| self.lower(inner, references);
        match formula {
            Ltl::Const(value) => self.builder.constant(*value),
            Ltl::Fact(fact) => self.builder.symbol(Symbol::Fact(self.numbers[fact])),
            Ltl::Refer(system) => references[system],
            Ltl::Not(inner) => {
                let inner = lower(inner);
                self.builder.not(inner)
            }
            Ltl::Next(inner) => {
                let inner = lower(inner);
                self.builder.next(inner)
            }
            Ltl::And(all) => {
                let all = all.iter().map(lower).collect();
                self.builder.and(all)
            }
            Ltl::Until(both, within) => {
                let both = both.each_ref().map(lower);
                self.builder.until(both, *within)
            }
        }
    }

    pub(super) fn pin(&self, system: &System) -> Option<usize> {
        self.hosts.iter().position(|host| Some(host) == system.host.as_ref())
    }

    /// How often each host's facts occur in `root`.
    pub(super) fn scores(&self, root: Id) -> BTreeMap<usize, u64> {
        let formulae = &self.builder.formulae;
        let (mut ways, mut scores) = (BTreeMap::from([(root, 1_u64)]), BTreeMap::new());
        let add = |all: &mut BTreeMap<usize, u64>, key, count| {
            all.entry(key).and_modify(|own| *own = own.saturating_add(count)).or_insert(count);
        };
        while let Some((id, count)) = ways.pop_last() {
            if let Term::Symbol(Symbol::Fact(fact)) = formulae[id] {
                add(&mut scores, self.facts[fact].1, count);
            }
            formulae[id].operands().iter().for_each(|&inner| add(&mut ways, inner, count));
        }
        scores
    }

    /// Chooses the host on which the single monitor runs, or starts if it migrates.
    fn centre(
        &self,
        whole: Id,
        strategy: Strategy,
        network: &Network,
    ) -> Result<usize, Diagnostic> {
        let (scores, hosts) = (self.scores(whole), 0..self.hosts.len());
        let mut candidates: Vec<_> =
            self.pin(self.system).map_or_else(|| hosts.clone().collect(), |pin| vec![pin]);
        candidates.sort_by_key(|host| std::cmp::Reverse(scores.get(host)));
        let moves = strategy != Strategy::Orchestration;
        let fits = |&centre: &usize| {
            hosts.clone().all(|host| {
                network.reaches(host, centre) && (!moves || network.reaches(centre, host))
            })
        };
        candidates.into_iter().find(fits).ok_or_else(|| {
            let message = format!("{} does not fit the links between the hosts", strategy.name());
            let help = if moves {
                "each host has to reach every other"
            } else {
                "each host has to reach that of the monitor"
            };
            diagnostic(&self.system.location, None, &message, &format!("{help}; {network}"))
        })
    }
}

fn gather_facts(formula: &Ltl, facts: &mut BTreeSet<usize>) {
    match formula {
        Ltl::Const(_) | Ltl::Refer(_) => {}
        Ltl::Fact(fact) => _ = facts.insert(*fact),
        Ltl::Not(inner) | Ltl::Next(inner) => gather_facts(inner, facts),
        Ltl::And(all) => all.iter().for_each(|inner| gather_facts(inner, facts)),
        Ltl::Until(both, _) => both.iter().for_each(|inner| gather_facts(inner, facts)),
    }
}

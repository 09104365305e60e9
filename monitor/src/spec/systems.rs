//! The part of a specification that spans hosts: facts, and the systems over those facts.
//!
//! This module serves Onlooker's own fleet and changes with it. It is no part of the stable interface.

use std::sync::Arc;

pub use crate::language::check::systems::{Ltl, System};
pub use crate::language::syntax::is_host_name;

use crate::language::syntax::{Diagnostic, Location};
use crate::runtime::filter::Filter;
use crate::spec::{Property, Spec};

/// Starts the name of a fact's property. The space keeps it from clashing with a user's property.
pub(crate) const FACT_PREFIX: &str = "fact ";

/// The part of a specification that spans hosts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Systems {
    /// The facts, in the order in which they were written.
    pub facts: Vec<Fact>,
    /// The systems, in the order in which they were written.
    pub all: Vec<System>,
    /// Each pair lets the first host send to the second. Without links, every host can send to all.
    pub links: Vec<[String; 2]>,
}

/// A proposition of one host, which has a value in each round.
#[derive(Clone, Debug, PartialEq)]
pub struct Fact {
    /// The name after `fact`.
    pub name: String,
    /// The name after `on`.
    pub host: String,
    /// The events that make it true.
    pub start: FactPattern,
    /// For a fact with `from` and `until`, the events that make it false again.
    pub end: Option<FactPattern>,
}

/// A pattern of a fact.
#[derive(Clone, Debug, PartialEq)]
pub struct FactPattern(pub(crate) Property);

impl Systems {
    /// The facts, systems and links of `spec`.
    pub fn of(spec: &Spec) -> &Self {
        &spec.systems
    }

    /// A copy of `spec` with a building block for each pattern of the facts of `host`, so that the
    /// events of those patterns are captured.
    pub fn with_facts(spec: &Spec, host: &str) -> Spec {
        let own = spec.systems.facts.iter().filter(|fact| fact.host == host);
        let mut all = spec.clone();
        all.properties.extend(own.flat_map(Fact::patterns).map(|pattern| pattern.0.clone()));
        all
    }
}

/// Whether [`Systems::with_facts`] added `property`. Such a property needs no monitors.
pub fn is_fact_pattern(property: &Property) -> bool {
    property.name().starts_with(FACT_PREFIX)
}

impl Fact {
    /// Its one or two patterns.
    pub fn patterns(&self) -> impl Iterator<Item = &FactPattern> {
        std::iter::once(&self.start).chain(&self.end)
    }
}

impl FactPattern {
    /// A property that sees just the events that match.
    pub fn property(&self) -> &Property {
        &self.0
    }

    /// Whether the pattern matches the verdicts of monitors.
    pub fn reads_verdicts(&self) -> bool {
        self.0.0.definition.reads_verdicts()
    }

    /// Whether the pattern can match a verdict of `property`.
    pub fn reads_verdicts_of(&self, property: &str) -> bool {
        crate::language::hierarchy::may_read(&self.0.0.definition, property)
    }

    /// A filter for the events that match. `has_plaintext` is as in [`Options`](crate::Options).
    pub fn filter(&self, has_plaintext: bool) -> Filter {
        Filter::new(Arc::clone(&self.0.0), has_plaintext)
    }
}

/// An error, or with a `code` a warning.
pub fn diagnostic(
    at: &Location,
    code: Option<&'static str>,
    message: &str,
    help: &str,
) -> Diagnostic {
    Diagnostic::new(code, at.clone(), message, help)
}

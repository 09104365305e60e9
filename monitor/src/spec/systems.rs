//! What a specification says of several hosts: their facts, and the systems over those.
//!
//! This module serves Onlooker's own fleet and changes with it. It is no part of the stable interface.

use std::sync::Arc;

pub use crate::language::check::systems::{Ltl, System};
pub use crate::language::syntax::is_host_name;

use crate::language::syntax::{Diagnostic, Location};
use crate::runtime::filter::Filter;
use crate::spec::{Property, Spec};

/// No property of the user's has a space in its name.
pub(crate) const FACT_PREFIX: &str = "fact ";

/// The part of a specification that spans hosts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Systems {
    /// In the order in which they were written.
    pub facts: Vec<Fact>,
    /// Likewise.
    pub all: Vec<System>,
    /// Who can send to whom. If there is none, all can.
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
    /// If it lasts, those that end it.
    pub end: Option<FactPattern>,
}

/// A pattern of a fact.
#[derive(Clone, Debug, PartialEq)]
pub struct FactPattern(pub(crate) Property);

impl Systems {
    /// Those of `spec`.
    pub fn of(spec: &Spec) -> &Self {
        &spec.systems
    }

    /// `spec`, with a building block for each pattern of the facts of `host`, so that their events are captured.
    pub fn with_facts(spec: &Spec, host: &str) -> Spec {
        let own = spec.systems.facts.iter().filter(|fact| fact.host == host);
        let mut all = spec.clone();
        all.properties.extend(own.flat_map(Fact::patterns).map(|pattern| pattern.0.clone()));
        all
    }
}

/// Whether `property` is one of those that [`Systems::with_facts`] adds, which need no monitors.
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

    /// Whether it is about the verdicts of monitors.
    pub fn reads_verdicts(&self) -> bool {
        self.0.0.definition.reads_verdicts()
    }

    /// Whether those of `property` are among them.
    pub fn reads_verdicts_of(&self, property: &str) -> bool {
        crate::language::hierarchy::may_read(&self.0.0.definition, property)
    }

    /// `has_plaintext` is as in [`Options`](crate::Options).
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

//! What a specification says of several hosts: their facts, and the systems over those.
//!
//! This module serves Onlooker's own fleet and changes with it. It is no part of the stable interface.

use std::sync::Arc;

pub use crate::check::systems::{Ltl, System};
pub use crate::syntax::is_host_name;

use crate::filter::Filter;
use crate::spec::{Property, Spec};
use crate::syntax::{Diagnostic, Location};

/// No property of the user's has a space in its name.
pub(crate) const SENSOR_PREFIX: &str = "fact ";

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
    pub start: Sensor,
    /// If it lasts, those that end it.
    pub end: Option<Sensor>,
}

/// A pattern of a fact.
#[derive(Clone, Debug, PartialEq)]
pub struct Sensor(pub(crate) Property);

impl Systems {
    /// Those of `spec`.
    pub fn of(spec: &Spec) -> &Self {
        &spec.systems
    }

    /// `spec`, with a building block for each pattern of the facts of `host`, so that their events are captured.
    pub fn sensing(spec: &Spec, host: &str) -> Spec {
        let own = spec.systems.facts.iter().filter(|fact| fact.host == host);
        let mut all = spec.clone();
        all.properties.extend(own.flat_map(Fact::sensors).map(|sensor| sensor.0.clone()));
        all
    }
}

/// Whether `property` is one of those that [`Systems::sensing`] adds, which need no monitors.
pub fn is_sensor(property: &Property) -> bool {
    property.name().starts_with(SENSOR_PREFIX)
}

impl Fact {
    /// Its one or two patterns.
    pub fn sensors(&self) -> impl Iterator<Item = &Sensor> {
        std::iter::once(&self.start).chain(&self.end)
    }
}

impl Sensor {
    /// A property that sees just the events that match.
    pub fn property(&self) -> &Property {
        &self.0
    }

    /// Whether it is about the verdicts of monitors.
    pub fn hears(&self) -> bool {
        self.0.0.definition.hears()
    }

    /// Whether those of `property` are among them.
    pub fn hears_of(&self, property: &str) -> bool {
        crate::hierarchy::may_hear(&self.0.0.definition, property)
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

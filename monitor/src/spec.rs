//! Specifications and their properties.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bumpalo::Bump;

use crate::compile::Visibility;
use crate::engine::{Input, is_visible};
use crate::eval::{Context, Truth, without_event};
use crate::event::{Declared, Event, Function, Kind, Missing, Process, Value};
use crate::lint::{self, Conclusions};
use crate::logic::Formula;
use crate::messages::{CARRIERS, may_carry};
use crate::monitor::{Compiled, Monitor, Options};
use crate::needs::Needs;
use crate::syntax::ast::Unit;
use crate::syntax::{Diagnostic, Location, Source, Sources};

/// A set of properties, checked and compiled.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub(crate) declared: Vec<Declared>,
    pub(crate) functions: Vec<Function>,
    pub(crate) properties: Vec<Property>,
    pub(crate) sources: Sources,
    pub(crate) warnings: Vec<Diagnostic>,
}

impl Spec {
    /// The files that it was read from.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.sources.iter().filter_map(Source::path)
    }

    /// The likely mistakes that are no single property's.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The properties, in the order in which they were written, and then those that are used.
    pub fn properties(&self) -> &[Property] {
        &self.properties
    }

    /// The functions that are declared, whose calls and returns are events.
    pub fn functions(&self) -> &[Function] {
        &self.functions
    }

    /// Whether a declaration hides the built-in `kind`, so that its events mean nothing special.
    pub fn hides(&self, kind: Kind) -> bool {
        self.declared.iter().any(|declared| declared.name == kind.name())
    }
}

/// A named formula, with the processes and events that it applies to. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Property(pub(crate) Arc<Compiled>);

/// Two properties are equal if they differ only in layout, comments and description.
impl PartialEq for Property {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name() && self.0.definition.wording == other.0.definition.wording
    }
}

impl Property {
    /// The name after `property`.
    pub fn name(&self) -> &str {
        &self.0.definition.name
    }

    /// The text after the name, if there is one.
    pub fn description(&self) -> Option<&str> {
        self.0.definition.description.as_deref()
    }

    /// What one monitor of this property should be given the events of.
    pub fn unit(&self) -> Unit {
        self.0.definition.unit
    }

    /// Whether the property has a `with` clause.
    pub fn is_selective(&self) -> bool {
        self.0.definition.with.is_some()
    }

    /// Whether it is a top-level `always` or `never`, which can be judged from the middle of a trace.
    pub fn is_invariant(&self) -> bool {
        self.0.program.is_invariant(self.0.program.root)
    }

    /// Whether the property applies to `process`.
    ///
    /// # Errors
    ///
    /// What is missing, if not enough is known of the process.
    pub fn selects(&self, process: &Process) -> Result<bool, Missing> {
        let Some(with) = &self.0.definition.with else { return Ok(true) };
        match without_event(process, |context| Truth::of(context.eval(with, &|_| Value::None))) {
            Truth::Unknown(missing) => Err(missing),
            truth => Ok(truth == Truth::True),
        }
    }

    /// Whether the property's monitors see any events of `kind`, or read messages from them.
    pub fn sees(&self, kind: Kind) -> bool {
        self.0.program.visibility[kind as usize] != Visibility::None || self.is_carried_by(kind)
    }

    fn is_carried_by(&self, kind: Kind) -> bool {
        self.0.needs.messages() && CARRIERS.contains(&kind)
    }

    /// Whether a pattern of its formula names `kind`, which `any` does not.
    pub fn names(&self, kind: Kind) -> bool {
        let guards = self.0.definition.formula.walk().filter_map(Formula::guard);
        guards.flat_map(|guard| guard.pattern.atoms()).any(|atom| atom.kind == Some(kind.into()))
    }

    /// Whether a monitor may see `event`. It is false only if `on` is certain to hide it.
    pub fn may_see(&self, process: &Process, event: &Event) -> bool {
        let Compiled { definition, program, needs } = &*self.0;
        let Some(kind) = definition.symbols.kind_of(event) else { return false };
        let context = Context { event, process, streams: None, arena: &Bump::new() };
        needs.filters_by_stream && event.is_transfer()
            || event.kind().is_some_and(|kind| self.is_carried_by(kind)) && may_carry(event)
            || is_visible(program, &Input { context, kind, at: 0 }) != Truth::False
    }

    /// What a tracer must capture for this property.
    pub fn needs(&self) -> &Needs {
        &self.0.needs
    }

    /// Where the property first names a declared kind, if it does.
    pub fn declared_kind(&self) -> Option<Location> {
        let definition = &self.0.definition;
        definition.symbols.declared_use.map(|span| definition.sources.locate(span))
    }

    /// The likely mistakes in this property.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lint::warnings(&self.0.definition, &self.0.program.visibility)
    }

    /// Which verdicts this property can reach, and when.
    pub fn conclusions(&self) -> Conclusions {
        lint::conclusions(&self.0.definition, &self.0.program.visibility)
    }

    /// Its monitor, as a graph in Graphviz's language.
    pub fn dot(&self) -> impl fmt::Display {
        fmt::from_fn(|f| crate::drawing::draw(&self.0, f))
    }

    /// A new monitor with the default [`Options`].
    pub fn monitor(&self) -> Monitor {
        self.monitor_with(Options::default())
    }

    /// A new monitor.
    pub fn monitor_with(&self, options: Options) -> Monitor {
        Monitor::new(Arc::clone(&self.0), options)
    }
}

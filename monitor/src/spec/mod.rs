//! Specifications and their properties.

mod builder;
mod drawing;
mod lint;
#[doc(hidden)]
pub mod offload;
mod roles;
#[doc(hidden)]
pub mod systems;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use builder::Builder;
pub use lint::{Conclusions, Monitorability, When};

use crate::compiler::needs::Needs;
use crate::compiler::program::Visibility;
use crate::event::{Declared, Event, Function, Kind, Missing, Process};
use crate::language::eval::Truth;
use crate::language::logic::Formula;
use crate::language::syntax::ast::Unit;
use crate::language::syntax::{Diagnostic, Location, Source, Sources};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::Options;
use crate::runtime::monitor::Monitor;
use systems::Systems;

/// A set of properties, checked and compiled.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub(crate) declared: Vec<Declared>,
    pub(crate) functions: Vec<Function>,
    pub(crate) properties: Vec<Property>,
    pub(crate) systems: Arc<Systems>,
    pub(crate) sources: Sources,
    pub(crate) warnings: Vec<Diagnostic>,
}

impl Spec {
    /// The files that it was read from.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.sources.iter().filter_map(Source::path)
    }

    /// The likely mistakes that do not belong to a single property.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The properties in the order in which they were written, followed by those from a `use`.
    pub fn properties(&self) -> &[Property] {
        &self.properties
    }

    /// The functions that are declared, whose calls and returns are events.
    pub fn functions(&self) -> &[Function] {
        &self.functions
    }

    /// The values from `env` and `file` that reports must not show.
    #[doc(hidden)]
    pub fn secrets(&self) -> impl Iterator<Item = &[u8]> {
        let all =
            self.properties.iter().flat_map(|property| &property.0.definition.symbols.secrets);
        all.map(Vec::as_slice)
    }

    /// Whether a declaration hides the built-in `kind`, so that its events mean nothing special.
    pub fn hides(&self, kind: Kind) -> bool {
        kind.is_original() && self.declared.iter().any(|declared| declared.name == kind.name())
    }
}

/// A named formula, with the processes and events that it applies to. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Property(pub(crate) Arc<CompiledProperty>);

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

    /// The description, with the value of each parameter in place of its name.
    #[doc(hidden)]
    pub fn claim(&self) -> Option<&str> {
        self.0.definition.claim.as_deref()
    }

    /// Where its formula is written, or its `use` if the formula is the library's.
    #[doc(hidden)]
    pub fn location(&self) -> Location {
        let definition = &self.0.definition;
        let usage = definition.usage.filter(|_| definition.is_from_library);
        definition.sources.locate(usage.unwrap_or(definition.formula.span))
    }

    /// The unit after `per`, which says whose events one monitor should be given.
    pub fn unit(&self) -> Unit {
        self.0.definition.unit
    }

    /// Whether it is a building block, whose verdicts are only for other properties.
    pub fn is_block(&self) -> bool {
        self.0.definition.is_block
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
        self.0.selects(process).known()
    }

    /// Whether the property's monitors see any events of `kind`, or read messages from them.
    pub fn sees(&self, kind: Kind) -> bool {
        self.0.program.visibility[kind as usize] != Visibility::None || self.0.needs.kind(kind)
    }

    fn is_carried_by(&self, kind: Kind) -> bool {
        self.subscription().kinds.need(kind)
    }

    /// Whether a pattern of the formula names `kind`. `any` does not count as naming it.
    pub fn names(&self, kind: Kind) -> bool {
        let guards = self.0.definition.formula.walk().filter_map(Formula::guard);
        guards.flat_map(|guard| guard.pattern.atoms()).any(|atom| atom.kind == Some(kind.into()))
    }

    /// Whether a monitor may see `event`. This is false only if `on` is certain to hide the event.
    pub fn may_see(&self, process: &Process, event: &Event) -> bool {
        self.0.needs.filters_by_stream && event.is_transfer()
            || event.kind().is_some_and(|kind| self.is_carried_by(kind))
                && self.subscription().kinds.may_be_carried_by(event)
            || self.0.sees(process, event) != Truth::False
    }

    /// What a tracer must capture for this property.
    pub fn needs(&self) -> &Needs {
        &self.0.needs
    }

    /// Where the property first names a declared kind, if it does.
    pub fn declared_kind(&self) -> Option<Location> {
        let mut all = std::iter::once(&self.0).chain(self.0.locals());
        let span = all.find_map(|compiled| compiled.definition.symbols.declared_use);
        span.map(|span| self.0.definition.sources.locate(span))
    }

    /// The likely mistakes in this property.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lint::warnings(&self.0)
    }

    /// Which verdicts this property can reach, and when.
    pub fn conclusions(&self) -> Conclusions {
        lint::conclusions(&self.0.definition, &self.0.program.visibility)
    }

    /// Whether it stays able to reach a verdict on a trace that never ends. This can take a second.
    pub fn monitorability(&self) -> Monitorability {
        lint::monitorability(&self.0)
    }

    /// Its monitor, as a graph in Graphviz's language.
    pub fn dot(&self) -> impl fmt::Display {
        fmt::from_fn(|f| drawing::draw(&self.0, f))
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

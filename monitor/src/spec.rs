//! Specifications and their properties.

use std::sync::Arc;

use bumpalo::Bump;

use crate::check::{check, declare, declare_function};
use crate::compile::{Program, Visibility};
use crate::engine::{Input, is_visible};
use crate::eval::{Context, Truth, without_event};
use crate::event::{Declared, Event, Function, Kind, Missing, Process, Value};
use crate::lint::{self, Conclusions};
use crate::logic::Formula;
use crate::monitor::{Compiled, Monitor, Options};
use crate::needs::Needs;
use crate::syntax::ast::Unit;
use crate::syntax::{Diagnostic, Fault, Location, Source, Span, parse};

/// The largest text that is read, in bytes.
const SIZE_LIMIT: usize = 1 << 20;

/// A set of properties, checked and compiled.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    pub(crate) declared: Vec<Declared>,
    functions: Vec<Function>,
    properties: Vec<Property>,
}

impl Spec {
    /// Compiles one text: properties, or a bare formula, which becomes the property `inline`.
    ///
    /// # Errors
    ///
    /// The first mistake in the text.
    pub fn parse(text: &str) -> Result<Self, Diagnostic> {
        Self::compile(&[Source::new("<spec>", text)])
    }

    /// Compiles several texts. A kind or function that one of them declares can be used in all.
    ///
    /// # Errors
    ///
    /// The first mistake in the texts.
    pub fn compile(sources: &[Source]) -> Result<Self, Diagnostic> {
        let mut spec = Self::default();
        let mut files = Vec::new();
        for source in sources {
            let file = within_limit(source).and_then(parse).map_err(|fault| fault.error(source))?;
            for declaration in &file.declarations {
                declare(declaration, &mut spec.declared).map_err(|fault| fault.error(source))?;
            }
            for function in &file.functions {
                declare_function(function, &mut spec.functions)
                    .map_err(|fault| fault.error(source))?;
            }
            files.push((source, file));
        }
        let mut bare = (1..)
            .map(|count| if count == 1 { "inline".to_owned() } else { format!("inline_{count}") });
        for (source, file) in &files {
            for property in &file.properties {
                let (name, span) = match &property.name {
                    Some(name) => (name.text.clone(), name.span),
                    None => (bare.next().unwrap_or_default(), property.formula.span),
                };
                if spec.properties.iter().any(|other| other.name() == name) {
                    let message = format!("there is already a property named `{name}`");
                    return Err(
                        Fault::new(span, message, "give one of them another name").error(source)
                    );
                }
                let definition = check(property, name, source, &spec.declared, &spec.functions)
                    .map_err(|fault| fault.error(source))?;
                let program = Program::compile(&definition).map_err(|fault| fault.error(source))?;
                let needs = Needs::of(&definition, &program);
                spec.properties.push(Property(Arc::new(Compiled { definition, program, needs })));
            }
        }
        Ok(spec)
    }

    /// The properties, in the order in which they were written.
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

fn within_limit(source: &Source) -> Result<&str, Fault> {
    if source.text().len() <= SIZE_LIMIT {
        return Ok(source.text());
    }
    Err(Fault::new(
        Span::default(),
        "this specification is larger than 1 MiB",
        "split it into several files",
    ))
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

    /// Whether the property's monitors see any events of `kind`.
    pub fn sees(&self, kind: Kind) -> bool {
        self.0.program.visibility[kind as usize] != Visibility::None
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
            || is_visible(program, &Input { context, kind, at: 0 }) != Truth::False
    }

    /// What a tracer must capture for this property.
    pub fn needs(&self) -> &Needs {
        &self.0.needs
    }

    /// Where the property first names a declared kind, if it does.
    pub fn declared_kind(&self) -> Option<Location> {
        let definition = &self.0.definition;
        definition.symbols.declared_use.map(|span| definition.source.locate(span))
    }

    /// The likely mistakes in this property.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lint::warnings(&self.0.definition, &self.0.program.visibility)
    }

    /// Which verdicts this property can reach, and when.
    pub fn conclusions(&self) -> Conclusions {
        lint::conclusions(&self.0.definition, &self.0.program.visibility)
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

//! From texts and values to a specification.

use std::sync::Arc;

use crate::check::{Surroundings, check, declare, declare_function};
use crate::compiled::Compiled;
use crate::filter::Filter;
use crate::hierarchy;
use crate::logic::Definition;
use crate::modules::Modules;
use crate::spec::{Property, Spec};
use crate::syntax::{Diagnostic, Fault, Source, parse, parse_pattern};

/// Collects what a [`Spec`] is compiled from.
///
/// ```
/// use monitor::{Source, Spec};
///
/// let text = Source::new("example", "let $limit = 1s  always [recv] eventually within $limit send");
/// let spec = Spec::builder().source(text).set("limit", "200ms").compile()?;
/// assert_eq!(spec.properties().len(), 1);
/// # Ok::<(), monitor::Diagnostic>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    sources: Vec<Source>,
    settings: Vec<(String, String)>,
    reads_files: bool,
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
        sources.iter().cloned().fold(Self::builder(), Builder::source).compile()
    }

    /// For a specification that takes values from outside, or reads files.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Adds a text. What one text declares or defines can be used in all.
    pub fn source(mut self, source: Source) -> Self {
        self.sources.push(source);
        self
    }

    /// Gives a value to the `let` and to each property's parameter of this name.
    ///
    /// The value is a literal, or else it is taken as a string. Where it replaces a list, it can be
    /// items with commas between them.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.settings.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Lets the texts read others with `use "FILE"`.
    pub fn allow_files(self) -> Self {
        Self { reads_files: true, ..self }
    }

    /// Checks and compiles it all.
    ///
    /// # Errors
    ///
    /// The first mistake.
    pub fn compile(&self) -> Result<Spec, Diagnostic> {
        let mut modules = Modules::default();
        self.build(&mut modules, None).map_err(|fault| fault.error(&modules.sources))
    }

    /// Compiles `pattern`, which can use what the texts declare and define.
    ///
    /// `has_plaintext` is as in [`Options`](crate::Options).
    ///
    /// # Errors
    ///
    /// The first mistake.
    pub fn filter(&self, pattern: &Source, has_plaintext: bool) -> Result<Filter, Diagnostic> {
        let mut modules = Modules::default();
        let spec = self
            .build(&mut modules, Some(pattern))
            .map_err(|fault| fault.error(&modules.sources))?;
        Ok(Filter::new(Arc::clone(&spec.properties[0].0), has_plaintext))
    }

    /// A `pattern` becomes the first property.
    fn build(&self, modules: &mut Modules, pattern: Option<&Source>) -> Result<Spec, Fault> {
        if let Some(pattern) = pattern {
            modules.add(pattern, parse_pattern)?;
        }
        self.sources.iter().try_for_each(|source| modules.add(source, parse))?;
        self.settings.iter().for_each(|(name, value)| modules.set(name, value));
        modules.link(self.reads_files)?;

        let mut spec = Spec { sources: modules.sources.clone(), ..Spec::default() };
        for file in modules.files() {
            file.declarations.iter().try_for_each(|kind| declare(kind, &mut spec.declared))?;
            file.functions
                .iter()
                .try_for_each(|function| declare_function(function, &mut spec.functions))?;
        }
        let (instances, warnings) = modules.instances()?;
        let (declared, functions) = (&spec.declared[..], &spec.functions[..]);
        let surroundings = Surroundings { modules, declared, functions, instances: &instances };
        let mut written = 0;
        let definitions =
            instances.iter().map(|instance| check(instance, surroundings, &mut written));
        spec.properties = compile(definitions.collect::<Result<_, _>>()?)?;
        modules.require_settings_used(&instances)?;
        spec.warnings = warnings
            .into_iter()
            .map(|fault| fault.warning(&modules.sources, "unchecked"))
            .collect();
        Ok(spec)
    }
}

/// Each is compiled after those that it builds on.
fn compile(definitions: Vec<Definition>) -> Result<Vec<Property>, Fault> {
    let ranks = hierarchy::rank(&definitions)?;
    let mut upward: Vec<_> = definitions.into_iter().enumerate().collect();
    upward.sort_by_key(|&(index, _)| ranks[index].layer);
    let mut all: Vec<Option<Arc<Compiled>>> = vec![None; ranks.len()];
    for (index, definition) in upward {
        let below = ranks[index].below.iter().filter_map(|&other| all[other].clone()).collect();
        all[index] = Some(Compiled::new(definition, &ranks[index], below)?.into());
    }
    let running = all.into_iter().zip(&ranks).filter(|(_, rank)| rank.runs);
    Ok(running.filter_map(|(compiled, _)| compiled.map(Property)).collect())
}

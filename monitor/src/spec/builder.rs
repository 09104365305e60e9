//! From texts and values to a specification.

use std::ffi::OsString;
use std::sync::Arc;

use crate::event::NoticeKind;
use crate::language::check::systems::check_systems;
use crate::language::check::{Environment, check, declare, declare_function};
use crate::language::hierarchy::{self, Rank};
use crate::language::logic::Definition;
use crate::language::modules::{Instance, Modules, Surroundings};
use crate::language::syntax::{Diagnostic, Fault, Source, ast, parse, parse_pattern};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::filter::Filter;
use crate::spec::systems::{FACT_PREFIX, Fact, FactPattern, Systems};
use crate::spec::{Property, Spec};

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
    surroundings: Surroundings,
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

    /// A builder, for a specification that takes values from outside or reads files.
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

    /// Lets the texts include other files with `use "FILE"`, and take values from files with `file`.
    pub fn allow_files(mut self) -> Self {
        self.surroundings.reads_files = true;
        self
    }

    /// Gives the texts these environment variables, for `env` and for the `~` in a path.
    #[doc(hidden)]
    pub fn environment(
        mut self,
        variables: impl IntoIterator<Item = (OsString, OsString)>,
    ) -> Self {
        let bytes = |(name, value): (OsString, OsString)| {
            (name.into_encoded_bytes(), value.into_encoded_bytes())
        };
        self.surroundings.variables = variables.into_iter().map(bytes).collect();
        self
    }

    /// Checks and compiles the texts.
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

    /// Builds the specification. If there is a `pattern`, it becomes the first property.
    fn build(&self, modules: &mut Modules, pattern: Option<&Source>) -> Result<Spec, Fault> {
        if let Some(pattern) = pattern {
            modules.add(pattern, parse_pattern)?;
        }
        self.sources.iter().try_for_each(|source| modules.add(source, parse))?;
        self.settings.iter().for_each(|(name, value)| modules.set(name, value));
        modules.link(self.surroundings.clone())?;

        let mut spec = Spec { sources: modules.sources.clone(), ..Spec::default() };
        for file in modules.files() {
            file.declarations.iter().try_for_each(|kind| declare(kind, &mut spec.declared))?;
            file.functions
                .iter()
                .try_for_each(|function| declare_function(function, &mut spec.functions))?;
        }
        let (instances, warnings) = modules.instances()?;
        let (declared, functions) = (&spec.declared[..], &spec.functions[..]);
        let environment = Environment { modules, declared, functions, instances: &instances };
        let mut written = 0;
        let definitions =
            instances.iter().map(|instance| check(instance, environment, &mut written));
        spec.properties = compile(definitions.collect::<Result<_, _>>()?)?;
        spec.systems = systems(environment, &spec.properties, &mut written)?.into();
        modules.require_settings_used(&instances)?;
        spec.warnings = warnings
            .into_iter()
            .map(|fault| fault.warning(&modules.sources, "unchecked"))
            .collect();
        Ok(spec)
    }
}

/// Compiles each definition after the definitions that it builds on.
fn compile(definitions: Vec<Definition>) -> Result<Vec<Property>, Fault> {
    let ranks = hierarchy::rank(&definitions)?;
    let mut upward: Vec<_> = definitions.into_iter().enumerate().collect();
    upward.sort_by_key(|&(index, _)| ranks[index].layer);
    let mut all: Vec<Option<Arc<CompiledProperty>>> = vec![None; ranks.len()];
    for (index, definition) in upward {
        let below = ranks[index].below.iter().filter_map(|&other| all[other].clone()).collect();
        all[index] = Some(CompiledProperty::new(definition, &ranks[index], below)?.into());
    }
    let running = all.into_iter().zip(&ranks).filter(|(_, rank)| rank.runs);
    Ok(running.filter_map(|(compiled, _)| compiled.map(Property)).collect())
}

fn systems(
    environment: Environment<'_>,
    running: &[Property],
    written: &mut usize,
) -> Result<Systems, Fault> {
    let files = || environment.modules.files();
    let facts: Vec<_> = files().flat_map(|file| &file.facts).collect();
    let systems: Vec<_> = files().flat_map(|file| &file.systems).collect();
    let fact = |ast::Fact { name, host, start, end }: &ast::Fact| {
        let mut pattern = |property| {
            let name = format!("{FACT_PREFIX}{}", name.text);
            let instance = Instance { template: name.clone(), name, property, usage: None };
            pattern(check(&instance, environment, written)?, running)
        };
        let (start, end) = (pattern(start)?, end.as_ref().map(pattern).transpose()?);
        Ok(Fact { name: name.text.clone(), host: host.text.clone(), start, end })
    };
    let links = files().flat_map(|file| &file.links);
    Ok(Systems {
        facts: facts.iter().copied().map(fact).collect::<Result<_, _>>()?,
        all: check_systems(&facts, &systems, environment)?,
        links: links.map(|ends| ends.clone().map(|end| end.text)).collect(),
    })
}

fn pattern(definition: Definition, running: &[Property]) -> Result<FactPattern, Fault> {
    if definition.symbols.notice(NoticeKind::Census).is_some() {
        let help = "count in a property, and make the fact one about its `verdict`";
        return Err(Fault::new(definition.formula.span, "a fact cannot see a `census`", help));
    }
    let has_no_monitors =
        |(name, _): &(String, _)| running.iter().all(|property| property.name() != name);
    if let Some((name, span)) = hierarchy::named(&definition).into_iter().find(has_no_monitors) {
        let message = format!("`{name}` only runs inside other properties, so it gives no verdict");
        return Err(Fault::new(span, message, "take `block` away"));
    }
    Ok(FactPattern(Property(
        CompiledProperty::new(definition, &Rank::default(), Vec::new())?.into(),
    )))
}

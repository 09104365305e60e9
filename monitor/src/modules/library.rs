//! The built-in properties, which any specification can `use`.
//!
//! ```
//! let spec = monitor::Spec::parse("use http.replies_within(200ms)")?;
//! assert_eq!(spec.properties()[0].name(), "http.replies_within");
//!
//! let entries = monitor::library::entries();
//! assert!(entries.iter().any(|entry| entry.name() == "http.no_5xx"));
//! # Ok::<(), monitor::Diagnostic>(())
//! ```

use crate::syntax::ast::{Definition, Property};
use crate::syntax::{Source, Span, parse};

macro_rules! modules {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../properties/", $name, ".hml")))),*]
    };
}

const MODULES: &[(&str, &str)] =
    modules!("http", "redis", "process", "fd", "file", "net", "secret");

/// The name and text of a module.
pub(super) fn module(name: &str) -> Option<(&'static str, Source)> {
    let &(name, text) = MODULES.iter().find(|(own, _)| *own == name)?;
    Some((name, Source::new(&format!("properties/{name}.hml"), text)))
}

/// A property of the library, or a definition that its properties share.
#[derive(Clone, Debug)]
pub struct Entry {
    name: String,
    parameters: Vec<(String, Option<&'static str>)>,
    description: Option<String>,
    text: &'static str,
}

impl Entry {
    /// Its name, after that of its module and a dot.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Each parameter's name without `$`, and the text of its default.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.parameters.iter().map(|(name, default)| (name.as_str(), *default))
    }

    /// What a property promises. A definition has none.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// Its text, with the comment that gives its limits.
    pub fn text(&self) -> &str {
        self.text
    }
}

/// All that the library has, in the order in which it is written.
pub fn entries() -> Vec<Entry> {
    let mut entries = Vec::new();
    for &(module, text) in MODULES {
        let file = parse(text, 0).unwrap_or_default();
        let definitions = file
            .definitions
            .iter()
            .map(|Definition { name, parameters, .. }| (name, parameters, None));
        let properties = file.properties.iter().filter_map(
            |Property { name, parameters, description, .. }| {
                Some((name.as_ref()?, parameters, description.clone()))
            },
        );
        let mut all: Vec<_> = definitions.chain(properties).collect();
        all.sort_by_key(|(name, ..)| name.span.start);
        entries.extend(all.into_iter().map(|(name, parameters, description)| {
            Entry {
                name: format!("{module}.{}", name.text),
                parameters: parameters
                    .iter()
                    .map(|own| {
                        (
                            own.name.text.clone(),
                            own.default.as_ref().map(|default| &text[default.span.range()]),
                        )
                    })
                    .collect(),
                description,
                text: paragraph(text, name.span),
            }
        }));
    }
    entries
}

/// The lines around `span`, up to an empty one on either side.
fn paragraph(text: &str, span: Span) -> &str {
    let start = text[..span.start].rfind("\n\n").unwrap_or(0);
    let end = text[span.end..].find("\n\n").map_or(text.len(), |at| span.end + at);
    text[start..end].trim()
}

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

use crate::language::syntax::ast::{Definition, Property};
use crate::language::syntax::{Source, Span, parse};

struct Module {
    name: &'static str,
    text: &'static str,
    /// The properties that `use MODULE` checks. The list is fixed when the module is released, since an
    /// added property could fail a check that used to pass.
    members: &'static [&'static str],
}

macro_rules! modules {
    ($($name:ident: $($member:ident)*;)*) => {
        &[$(Module {
            name: stringify!($name),
            text: include_str!(concat!("../../../properties/", stringify!($name), ".hml")),
            members: &[$(concat!(stringify!($name), ".", stringify!($member))),*],
        }),*]
    };
}

const MODULES: &[Module] = modules! {
    http: no_5xx no_status replies_within no_upstream_5xx upstream_within;
    grpc: no_errors replies_within;
    sql: no_errors queries_within no_idle_transaction;
    dns: no_failures;
    redis: no_errors replies_within no_commands;
    process: no_crash no_failure not_killed reaps_children no_exec execs_only no_shell;
    fd: at_most never_exhausted closes_files closes_after_peer;
    file: never_opens never_writes has_space;
    net: connects_only loopback_only never_refused;
    secret: never_sent off_network no_send_after_read;
};

/// For each kind, the fields that library properties began to read only after their release.
const LATER_READS: [(&str, &[&str]); 8] = [
    ("http_response", &["waited", "duration"]),
    ("exec", &["script"]),
    ("send", &["raw"]),
    ("open", &["truncated"]),
    ("redis_command", &["held"]),
    ("close", &["accepted", "conn", "shut_by"]),
    ("fail", &["accepted"]),
    ("eof", &["accepted", "conn"]),
];

/// Whether the library still works if a user's declaration of `kind` lacks `field`.
pub(crate) fn can_lack(kind: &str, field: &str) -> bool {
    LATER_READS.iter().any(|&(own, fields)| own == kind && fields.contains(&field))
}

/// The name and text of a module.
pub(super) fn module(name: &str) -> Option<(&'static str, Source)> {
    let &Module { name, text, .. } = MODULES.iter().find(|module| module.name == name)?;
    Some((name, Source::new(&format!("properties/{name}.hml"), text)))
}

/// Whether `use MODULE` includes the property with this full name.
pub(super) fn is_member(module: &str, property: &str) -> bool {
    MODULES.iter().any(|own| own.name == module && own.members.contains(&property))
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
    /// Its full name, in the form `MODULE.NAME`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Each parameter's name without `$`, and the text of its default.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.parameters.iter().map(|(name, default)| (name.as_str(), *default))
    }

    /// The description of a property. A definition has none.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// Its text, with the comment that gives its limits.
    pub fn text(&self) -> &str {
        self.text
    }
}

/// All the library's properties and definitions, in the order in which they are written.
pub fn entries() -> Vec<Entry> {
    let mut entries = Vec::new();
    for &Module { name: module, text, .. } in MODULES {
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

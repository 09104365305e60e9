//! The Rust interface and the built-in properties keep all that they were released with.

mod items;
mod sources;

use monitor::{Spec, library};

#[test]
fn the_public_items_are_as_released() {
    tests::assert_kept("monitor", items::lines(&sources::Crate::read("src/lib.rs".as_ref())));
}

/// The sources do not show these traits, and a private field can take them away.
#[test]
fn what_could_cross_threads_still_can() {
    use monitor as m;
    fn sends<T: Send + Unpin>() {}
    fn shares<T: Send + Sync + Unpin>() {}
    sends::<(m::Monitor, m::Filter, m::trace::Reader<&[u8]>)>();
    shares::<(m::Spec, m::Builder, m::Property, m::Options, m::Needs, m::Outcome)>();
    shares::<(m::Event, m::Process, m::Gap, m::Value<'_>, m::List<'_>, m::function::Function)>();
    shares::<(m::Source, m::Location, m::Diagnostic, m::trace::Error, library::Entry)>();
}

#[test]
fn the_library_is_as_released() {
    let (entries, mut lines) = (library::entries(), Vec::new());
    for entry in &entries {
        let what = if entry.description().is_some() { "property" } else { "definition" };
        let parameters: Vec<_> = entry
            .parameters()
            .map(|(name, default)| match default {
                Some(default) => format!("${name} = {default}"),
                None => format!("${name}"),
            })
            .collect();
        lines.push(format!("{what} {}({})", entry.name(), parameters.join(", ")));
        lines.push(members(entry.name().split('.').next().unwrap(), &entries));
    }
    tests::assert_kept("library", lines);
}

/// What `use module` checks when every parameter has a value.
fn members(module: &str, entries: &[library::Entry]) -> String {
    let own = entries.iter().filter(|entry| entry.name().starts_with(&format!("{module}.")));
    let mut text = format!("use {module}");
    let mut builder = Spec::builder();
    for (name, _) in
        own.flat_map(library::Entry::parameters).filter(|(_, default)| default.is_none())
    {
        let value = match name {
            "status" => "404",
            "peers" => "::1",
            _ => "/a",
        };
        builder = builder.set(name, value);
        // A value that no member takes would be refused.
        if !text.contains(&format!("${name} ")) {
            text = format!("let ${name} = 0  {text}");
        }
    }
    let spec = builder.source(monitor::Source::new("spec", &text)).compile().unwrap();
    let mut names: Vec<_> = spec.properties().iter().map(monitor::Property::name).collect();
    names.sort_unstable();
    format!("use {module} is {}", names.join(" "))
}

#[test]
fn those_who_use_hidden_items_ask_for_this_very_version() {
    let manifest = std::fs::read_to_string(tests::root().join("Cargo.toml")).unwrap();
    let line = manifest.lines().find(|line| line.starts_with("monitor = ")).unwrap();
    assert!(line.contains(concat!("version = \"=", env!("CARGO_PKG_VERSION"), "\"")), "{line}");
}

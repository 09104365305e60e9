use super::*;

/// The names of the properties that `text` checks, after a property is added to the `redis` module.
fn checked_with_a_later_property(text: &str) -> Vec<String> {
    let (name, released) = library::module("redis").unwrap();
    let later = format!("{}\nproperty later check never exit", released.text());
    let mut modules = Modules::default();
    modules.add(&Source::new("spec", text), parse).ok().unwrap();
    modules.load(&Source::new(name, &later), SourceOrigin::Library(name), parse).ok().unwrap();
    modules.link(super::Surroundings::default()).ok().unwrap();
    modules.instances().ok().unwrap().0.into_iter().map(|instance| instance.name).collect()
}

#[test]
fn a_property_that_a_module_gains_is_checked_only_by_its_own_name() {
    assert_eq!(
        checked_with_a_later_property("use redis"),
        ["redis.no_errors", "redis.replies_within", "redis.no_commands"]
    );
    assert_eq!(checked_with_a_later_property("use redis.later"), ["redis.later"]);
}

/// A declaration holds for all the texts of a specification, so it could clash with a user's.
#[test]
fn the_library_declares_nothing() {
    for entry in library::entries() {
        let (_, source) = library::module(entry.name().split('.').next().unwrap()).unwrap();
        let file = parse(source.text(), 0).ok().unwrap();
        assert!(file.declarations.is_empty() && file.functions.is_empty(), "{}", entry.name());
        assert!(file.facts.is_empty() && file.systems.is_empty(), "{}", entry.name());
    }
}

//! `under`: whether a path is a given file, or lies below a given directory.

use std::path::PathBuf;

use super::text::Text;
use super::{Context, UNSEEN, combine, undefined};
use crate::event::{Field, Missing, Value};
use crate::files::{as_bytes, below};
use crate::language::logic::Under;
use crate::language::syntax::ast::Connective;

/// `under` for places that are computed, and so go by their spelling alone.
pub(super) fn under(path: Text<'_>, places: Value<'_>) -> Value<'static> {
    match places {
        Value::Bytes(place) => under_any(path, [place].into_iter()),
        Value::List(list) if list.is_whole() => under_any(path, list.items()),
        _ => places.missing().map_or_else(|| undefined(places, places), Value::Unknown),
    }
}

fn under_any<'a>(path: Text<'_>, mut places: impl Iterator<Item = &'a [u8]>) -> Value<'static> {
    let holds = |place: &[u8]| match path.seen.strip_prefix(place) {
        Some([]) => path.is_whole() || place.ends_with(b"/"),
        Some(rest) => rest[0] == b'/' || place.ends_with(b"/"),
        None => false,
    };
    let is_under = places.any(holds);
    if is_under || path.is_whole() { is_under.into() } else { UNSEEN }
}

/// `under` for places that are literals. `subject` is the value of its other argument.
pub(super) fn under_literals(
    under: &Under,
    subject: Value<'_>,
    context: &Context<'_>,
) -> Value<'static> {
    let Under { places, is_reversed, .. } = under;
    let is_spelled = |name: Value<'_>| match Text::of(name) {
        Some(name) if !is_reversed => under_any(name, places.spellings()),
        Some(name) if name.is_whole() => {
            places.spellings().any(|place| below(place, name.seen).is_some()).into()
        }
        Some(_) => UNSEEN,
        None => undefined(name, name),
    };
    let own = match is_spelled(subject) {
        Value::Bool(true) if is_mounted_from_elsewhere(under, subject, context) => false.into(),
        own => own,
    };
    if under.aliases.is_empty() || matches!(own, Value::None | Value::Bool(true)) {
        return own;
    }
    let aliases = under.alias_fields().map(|field| (field, context.event.field(field)));
    let aliases = aliases.filter(|(_, value)| *value != Value::None);
    let told = |answer: Option<bool>| answer.map_or(Value::Unknown(Missing::Alias), Value::Bool);
    let by_alias = aliases.clone().map(|alias| match alias {
        (Field::Inode, Value::Bytes(inode)) => {
            let path =
                context.event.bytes(Field::Origin).or(subject.as_bytes()).unwrap_or_default();
            told(places.hold_hard_link(inode, path, context.event.time()))
        }
        (_, name) => is_spelled(name),
    });
    let by_link = std::iter::once_with(|| {
        let names =
            aliases.clone().map(|(_, name)| name).chain([subject]).filter_map(Value::as_bytes);
        if !under.is_guard || *is_reversed {
            false.into()
        } else if names.clone().any(|name| places.hold_link_to(name)) {
            true.into()
        } else {
            told(places.hold_after_change(&names, context.event.time()))
        }
    });
    combine(Connective::Or, [own].into_iter().chain(by_alias).chain(by_link))
}

/// Whether `path` would excuse a program only because another directory is mounted on the place. A file in a
/// container's own tree keeps its path, and so does one in a place that only a container has.
fn is_mounted_from_elsewhere(under: &Under, path: Value<'_>, context: &Context<'_>) -> bool {
    let origin = under.alias_fields().next().and_then(|origin| context.event.bytes(origin));
    let (Some(origin), Some(path)) = (origin, path.as_bytes()) else { return false };
    let is_absent =
        |(place, _): &(PathBuf, _)| below(path, as_bytes(place)).is_some() && !place.exists();
    !under.is_guard
        && !under.is_reversed
        && !origin.ends_with(path)
        && !under.absent.iter().any(is_absent)
}

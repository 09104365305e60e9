//! `under`: whether a path is a given file, or lies below a given directory.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use super::text::Text;
use super::{UNSEEN, undefined};
use crate::event::Value;

/// The ways in which the kernel may name `written`, each ended by a zero byte.
///
/// The paths in events have their symbolic links resolved. The path as written is kept too, since a
/// traced process can be in a container where that path is not a link.
pub(crate) fn spellings(written: &[u8]) -> Vec<u8> {
    let written = Path::new(OsStr::from_bytes(written));
    let resolved = written
        .ancestors()
        .filter(|start| start.is_absolute())
        .find_map(|start| Some(start.canonicalize().ok()?.join(written.strip_prefix(start).ok()?)));
    let ended = |path: &Path| [tidy(path).into_os_string().into_vec(), vec![0]].concat();
    [Some(written), resolved.as_deref()].into_iter().flatten().flat_map(ended).collect()
}

fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::ParentDir => _ = tidy.pop(),
            component => tidy.push(component),
        }
    }
    tidy
}

pub(super) fn under(path: Text<'_>, places: Value<'_>) -> Value<'static> {
    let holds = |place: &[u8]| match path.seen.strip_prefix(place) {
        Some([]) => path.is_whole() || place.ends_with(b"/"),
        Some(rest) => rest[0] == b'/' || place.ends_with(b"/"),
        None => false,
    };
    let is_under = match places {
        Value::Bytes(place) => holds(place),
        Value::List(list) if list.is_whole() => list.items().any(holds),
        _ => return places.missing().map_or_else(|| undefined(places, places), Value::Unknown),
    };
    if is_under || path.is_whole() { is_under.into() } else { UNSEEN }
}

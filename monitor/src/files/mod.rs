//! What this machine's file system says of a path: its symbolic links, its mounts and its hard links.

mod clock;
mod hard_links;
mod inner_links;
mod links;
mod mounts;
mod places;

pub(crate) use links::{resolved, tidy};
pub use mounts::{Device, Mounts};
pub(crate) use places::Places;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub(crate) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub(crate) fn as_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// What `path` has beyond `place`, if it is that file or lies below that directory.
pub(crate) fn below<'a>(path: &'a [u8], place: &[u8]) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(place.strip_suffix(b"/").unwrap_or(place))?;
    rest.first().is_none_or(|&byte| byte == b'/').then_some(rest)
}

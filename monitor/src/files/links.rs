//! Follows the symbolic links in a path, which need not lead to a file.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::clock::change_time;

/// The kernel follows no more links than this in one path.
const LINK_LIMIT: usize = 40;

/// The way from a path to the place that it names.
pub(super) struct Route {
    /// The path as it reads just before each link is followed.
    pub(super) links: Vec<PathBuf>,
    pub(super) end: PathBuf,
    /// When the newest of the links was made or moved, since 1970.
    pub(super) changed: Duration,
}

impl Route {
    /// `path` must be absolute.
    pub(super) fn of(path: &Path) -> Self {
        let mut route = Self { links: Vec::new(), end: PathBuf::new(), changed: Duration::ZERO };
        let mut rest = path.to_owned();
        loop {
            let mut components = rest.components();
            match components.next() {
                None => return route,
                Some(Component::ParentDir) => _ = route.end.pop(),
                Some(Component::CurDir) => {}
                Some(component) => route.end.push(component),
            }
            rest = PathBuf::from(components.as_path());
            if route.links.len() < LINK_LIMIT
                && let Ok(target) = fs::read_link(&route.end)
            {
                let changed = fs::symlink_metadata(&route.end).map(|link| change_time(&link));
                route.changed = route.changed.max(changed.unwrap_or_default());
                route.links.push(route.end.join(&rest).components().collect());
                route.end.pop();
                rest = target.join(rest);
            }
        }
    }
}

/// An absolute `path` with its links followed.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    Route::of(path).end
}

/// `path` without `.` and `..`, as if it had no links.
pub(crate) fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::ParentDir => _ = tidy.pop(),
            component => tidy.push(component),
        }
    }
    tidy
}

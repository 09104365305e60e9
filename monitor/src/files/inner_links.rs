//! Finds the files that a guarded directory holds by way of symbolic links.

use std::collections::VecDeque;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use super::as_bytes;
use super::links::resolved;

/// How many names are read, the nearest first. This bounds the delay at the start.
const NAME_LIMIT: usize = 1 << 14;
const STICKY: u32 = 0o1000;

/// Where the links below some directories lead, if that is elsewhere.
#[derive(Debug, Default)]
pub(super) struct InnerLinks(HashSet<Vec<u8>>);

impl InnerLinks {
    pub(super) fn search(places: &[PathBuf]) -> Self {
        let places: Vec<_> = places.iter().map(|place| resolved(place)).collect();
        let mut queue: VecDeque<_> =
            places.iter().filter(|own| !is_kernels(own)).cloned().collect();
        let (mut targets, mut left) = (HashSet::default(), NAME_LIMIT);
        while let Some(directory) = queue.pop_front().filter(|_| left > 0) {
            if is_shared(&directory) {
                continue;
            }
            for entry in fs::read_dir(directory).into_iter().flatten().flatten().take(left) {
                left -= 1;
                match entry.file_type() {
                    Ok(kind) if kind.is_dir() && !is_kernels(&entry.path()) => {
                        queue.push_back(entry.path())
                    }
                    Ok(kind) if kind.is_symlink() => targets.extend(
                        own_target(&entry.path(), &places).map(|target| as_bytes(&target).to_vec()),
                    ),
                    _ => {}
                }
            }
        }
        Self(targets)
    }

    /// Whether `path` is one of the targets, or lies below one.
    pub(super) fn hold(&self, path: &[u8]) -> bool {
        let mut ends = memchr::memchr_iter(b'/', path).chain([path.len()]);
        !self.0.is_empty() && ends.any(|end| self.0.contains(&path[..end]))
    }
}

/// Where `link` leads, unless that is within `places` or cannot be said to belong to them: a directory above them,
/// a shared one, or a device.
fn own_target(link: &Path, places: &[PathBuf]) -> Option<PathBuf> {
    let target = fs::canonicalize(link).ok()?;
    let found = target.metadata().ok()?;
    let is_apart = |place: &PathBuf| !place.starts_with(&target) && !target.starts_with(place);
    let is_stored = found.is_file() || found.is_dir() && !is_shared(&target);
    (is_stored && !is_kernels(&target) && places.iter().all(is_apart)).then_some(target)
}

/// The links here describe processes and devices, and hold no files.
fn is_kernels(path: &Path) -> bool {
    path.starts_with("/proc") || path.starts_with("/sys")
}

/// Whether all users put their files in `directory`, as they do in /tmp.
fn is_shared(directory: &Path) -> bool {
    directory.metadata().is_ok_and(|own| own.mode() & STICKY != 0)
}

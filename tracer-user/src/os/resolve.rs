//! Resolves a path as it stood a moment ago, where the times of the files show that it has not changed since.
//!
//! The probes cannot read a long symbolic link, nor any link on overlayfs or Btrfs, so this does it for them.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use nix::time::{ClockId, clock_getres, clock_gettime};

/// The kernel follows no more links than this in one path.
const LINK_LIMIT: usize = 40;

/// Where the absolute `path` led at `time`, in nanoseconds of `CLOCK_MONOTONIC`. Unless it `follows_last`, the
/// last component is taken as a name.
pub(crate) fn resolve_as_of(path: &Path, follows_last: bool, time: u64) -> Option<PathBuf> {
    let read = |clock| clock_gettime(clock).ok().map(Duration::from);
    let age = read(ClockId::CLOCK_MONOTONIC)?.saturating_sub(Duration::from_nanos(time));
    let then = read(ClockId::CLOCK_REALTIME)?.checked_sub(age)?;
    // The times of files come from a coarse clock, so a later change can look this much earlier.
    let error = 2 * Duration::from(clock_getres(ClockId::CLOCK_REALTIME_COARSE).ok()?);
    let (mut done, mut rest, mut links) = (PathBuf::new(), path.to_owned(), 0);
    loop {
        let mut components = rest.components();
        let Some(component) = components.next() else { return Some(done) };
        let is_name = matches!(component, Component::Normal(_));
        match component {
            Component::ParentDir => _ = done.pop(),
            Component::CurDir => {}
            component => done.push(component),
        }
        rest = PathBuf::from(components.as_path());
        if !is_name || !follows_last && rest.as_os_str().is_empty() {
            continue;
        }
        let target = fs::read_link(&done).ok();
        // The links in /proc lead elsewhere for each process.
        let own = fs::symlink_metadata(&done).ok().filter(|_| !done.starts_with("/proc"))?;
        let directory = fs::symlink_metadata(done.parent()?).ok()?;
        // A name keeps its file until both the file and the directory change.
        let since = changed(&own).min(changed(&directory));
        match target {
            None if !own.is_symlink() && since <= then => {}
            Some(target) if since + error <= then && links < LINK_LIMIT => {
                (rest, links) = (target.join(rest), links + 1);
                done.pop();
            }
            _ => return None,
        }
    }
}

fn changed(file: &Metadata) -> Duration {
    Duration::from_secs(file.ctime().unsigned_abs())
        + Duration::from_nanos(file.ctime_nsec().unsigned_abs())
}

//! The files and directories that a specification names, in every way that an event may spell them.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::clock::{now, period_of};
use super::hard_links::HardLinks;
use super::inner_links::InnerLinks;
use super::links::{Route, resolved, tidy};
use super::mounts::Mounts;
use super::{as_bytes, as_path, below};

/// How many later targets of links are remembered.
const TARGET_LIMIT: usize = 256;

/// Some files and directories.
#[derive(Debug)]
pub(crate) struct Places {
    /// The absolute paths among those that were written.
    absolute: Vec<PathBuf>,
    /// The paths as written, with each of their links followed, and through each mount. The written ones stay,
    /// since a traced process can be in a container where they have no links.
    spellings: Vec<Vec<u8>>,
    /// The paths that have links, or that led to no file and so may come to have some.
    changeable: Vec<PathBuf>,
    targets: Mutex<LaterTargets>,
    hard_links: Mutex<HardLinks>,
    inner_links: OnceLock<InnerLinks>,
}

/// Where the changeable paths have led since the specification was read.
#[derive(Debug)]
struct LaterTargets {
    /// When the links were last followed, in nanoseconds of `CLOCK_MONOTONIC`.
    checked: u64,
    /// Each target, with the period in which the path came to lead there.
    all: VecDeque<(Vec<u8>, Range<u64>)>,
}

impl PartialEq for Places {
    fn eq(&self, other: &Self) -> bool {
        self.spellings == other.spellings
    }
}

impl Places {
    pub(crate) fn new(written: &[PathBuf]) -> Self {
        let targets = LaterTargets { checked: now(), all: VecDeque::new() };
        let absolute: Vec<_> = written.iter().filter(|path| path.is_absolute()).cloned().collect();
        let mounts = if absolute.is_empty() { Mounts::default() } else { Mounts::read() };
        // A `..` after a link does not lead to the directory before that link.
        let is_tidy =
            |path: &&PathBuf| path.is_relative() || resolved(&tidy(path)) == resolved(path);
        let mut spellings: Vec<_> =
            written.iter().filter(is_tidy).map(|path| as_bytes(&tidy(path)).to_vec()).collect();
        let mut changeable = Vec::new();
        for path in &absolute {
            let Route { links, end, .. } = Route::of(path);
            changeable.extend((!links.is_empty() || !end.exists()).then(|| path.clone()));
            let is_plain =
                |path: &&PathBuf| !path.components().any(|own| own == Component::ParentDir);
            spellings.extend(
                links.iter().chain([&end]).filter(is_plain).map(|own| as_bytes(own).to_vec()),
            );
            // A container hides files by mounting /dev/null on them, which must not make that a spelling.
            let is_stored = |point: &&[u8]| as_path(point).is_dir() || as_path(point).is_file();
            let inner =
                mounts.below(as_bytes(&end)).map(|mount| &mount.point[..]).filter(is_stored);
            for start in inner.chain([as_bytes(&end)]) {
                let others = mounts.other_paths(start).into_iter();
                spellings.extend(others.filter(|other| below(other, as_bytes(&end)).is_none()));
            }
        }
        spellings.sort_unstable();
        spellings.dedup();
        Self {
            hard_links: HardLinks::new(absolute.clone()).into(),
            absolute,
            spellings,
            changeable,
            targets: targets.into(),
            inner_links: OnceLock::new(),
        }
    }

    pub(crate) fn spellings(&self) -> impl Iterator<Item = &[u8]> {
        self.spellings.iter().map(Vec::as_slice)
    }

    /// Notes where the links in the places lead, before a traced program can change them.
    pub(crate) fn follow_inner_links(&self) {
        self.inner_links.get_or_init(|| InnerLinks::search(&self.absolute));
    }

    /// Whether a link in one of the places led to `path` or above it, when those were followed.
    pub(crate) fn hold_link_to(&self, path: &[u8]) -> bool {
        self.inner_links.get().is_some_and(|links| links.hold(path))
    }

    /// Whether one of `paths` lay in a place at `time` because a link had changed, if that can be told.
    pub(crate) fn hold_after_change<'a>(
        &self,
        paths: &(impl Iterator<Item = &'a [u8]> + Clone),
        time: u64,
    ) -> Option<bool> {
        if self.changeable.is_empty() {
            return Some(false);
        }
        let mut targets = locked(&self.targets);
        // Events come in batches, so one check serves many.
        if time >= targets.checked {
            let start = now();
            self.changeable.iter().for_each(|path| self.note_target(path, &mut targets));
            targets.checked = start;
        }
        let holding = targets.all.iter().filter(|(target, period)| {
            time >= period.start && paths.clone().any(|path| below(path, target).is_some())
        });
        holding
            .map(|(_, period)| period.end)
            .min()
            .map_or(Some(false), |end| (time >= end).then_some(true))
    }

    fn note_target(&self, path: &Path, targets: &mut LaterTargets) {
        let Route { end, changed, .. } = Route::of(path);
        let target = as_bytes(&end);
        if self
            .spellings()
            .chain(targets.all.iter().map(|(known, _)| &known[..]))
            .any(|known| known == target)
        {
            return;
        }
        let Range { start: earliest, end: latest } = period_of(changed);
        // If no link is that new, a directory has moved, at some time since the last check.
        let period = if latest > targets.checked {
            earliest.max(targets.checked)..latest
        } else {
            targets.checked..now()
        };
        if targets.all.len() == TARGET_LIMIT {
            targets.all.pop_front();
        }
        targets.all.push_back((target.to_vec(), period));
    }

    /// Whether the file with this `inode`, which was at `path`, had a hard link in a place at `time`, if that can be
    /// told.
    pub(crate) fn hold_hard_link(&self, inode: &[u8], path: &[u8], time: u64) -> Option<bool> {
        locked(&self.hard_links).find(inode, as_path(path), time)
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

//! Finds out whether a file that has several hard links has one in a guarded place.
//!
//! No call lists the names of an inode, so the place has to be searched. That is put off until a process
//! has touched such a file on the same file system.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};

use super::clock::{change_time, now, period_of};
use super::links::{Route, resolved};
use super::mounts::{Device, Mounts};
use super::{as_bytes, as_path};

/// How many names one search reads.
const NAME_LIMIT: usize = 1 << 20;

/// What the searches of some places have found.
#[derive(Debug)]
pub(super) struct HardLinks {
    places: Vec<PathBuf>,
    /// The places that were there at the start.
    present: Vec<PathBuf>,
    searches: HashMap<Device, Search>,
}

#[derive(Debug)]
struct Search {
    /// The directories that were read, and the places that are files themselves.
    holders: Vec<PathBuf>,
    /// For the number of each inode, its position in `holders`.
    inodes: HashMap<u64, usize>,
    is_whole: bool,
    /// The search has found every name that was made before this time, and stayed.
    start: u64,
    /// The latest time at which a name can have gone from the places without the search finding it.
    changed: u64,
}

impl HardLinks {
    pub(super) fn new(places: Vec<PathBuf>) -> Self {
        let present = places.iter().filter(|place| place.exists()).cloned().collect();
        Self { places, present, searches: HashMap::default() }
    }

    /// Whether one of the places held the file that an event's `inode` names, if that can be told. The event has
    /// this `path` and `time`.
    pub(super) fn find(&mut self, inode: &[u8], path: &Path, time: u64) -> Option<bool> {
        let parse = || {
            let (device, number) = str::from_utf8(inode).ok()?.rsplit_once(':')?;
            Some((Device::parse(device)?, number.parse().ok()?))
        };
        let Some((device, number)) = parse() else { return Some(false) };
        let Self { places, present, searches } = self;
        let search = searches.entry(device).or_insert_with(|| {
            let mut search = Search::new(places, device);
            let has_gone = present.iter().any(|place| !place.exists());
            search.changed = if has_gone { now() } else { search.latest_change(places) };
            search
        });
        // Making or removing a link changes the inode, so most files are known to have kept their names.
        let file = path.symlink_metadata().ok().filter(|file| file.ino() == number);
        let changed = file.map_or(u64::MAX, |file| period_of(change_time(&file)).end);
        let mut found = search.find(number);
        // A recording can have times that are yet to come.
        if found != Some(true) && search.start < changed.min(time) && time <= now() {
            search.refresh(places, device);
            found = search.find(number).filter(|&is_found| is_found || found.is_some());
        }
        // A name can have gone between the event and the first search.
        found.filter(|&is_found| is_found || changed.min(search.changed) < time)
    }
}

impl Search {
    fn new(places: &[PathBuf], device: Device) -> Self {
        let (start, mounts) = (now(), Mounts::read());
        let mut holders: Vec<_> = places.iter().map(|place| resolved(place)).collect();
        let inner = holders.iter().flat_map(|place| mounts.below(as_bytes(place)));
        let points: HashSet<_> = inner.map(|mount| as_path(&mount.point).to_owned()).collect();
        holders.extend(points.iter().cloned());
        holders.retain(|place| {
            mounts.holding(as_bytes(place)).is_some_and(|(mount, _)| mount.device == device)
        });
        let (mut inodes, mut is_whole, mut next) = (HashMap::default(), true, 0);
        while let Some(holder) = holders.get(next).cloned() {
            if inodes.len() + holders.len() > NAME_LIMIT {
                is_whole = false;
                break;
            }
            is_whole &= each_name(&holder, |number, directory| match directory {
                Some(directory) if points.contains(&directory) => {}
                Some(directory) => holders.push(directory),
                None => _ = inodes.insert(number, next),
            });
            next += 1;
        }
        Self { holders, inodes, is_whole, start, changed: 0 }
    }

    /// Searches again, unless the times of the directories show that there is no need.
    fn refresh(&mut self, places: &[PathBuf], device: Device) {
        let start = now();
        if self.latest_change(places) < self.start {
            self.start = start;
        } else {
            *self = Self { changed: self.changed, ..Self::new(places, device) };
        }
    }

    /// The latest time at which a holder, or a symbolic link on the way to one of `places`, can have changed.
    fn latest_change(&self, places: &[PathBuf]) -> u64 {
        let holders =
            self.holders.iter().filter_map(|holder| Some(change_time(&holder.metadata().ok()?)));
        let latest = holders.chain(places.iter().map(|place| Route::of(place).changed)).max();
        period_of(latest.unwrap_or_default()).end
    }

    fn find(&self, wanted: u64) -> Option<bool> {
        let Some(&holder) = self.inodes.get(&wanted) else { return self.is_whole.then_some(false) };
        // The file may have been removed since, and its number given to another.
        let mut is_there = false;
        each_name(&self.holders[holder], |number, _| is_there |= number == wanted);
        is_there.then_some(true)
    }
}

/// Gives `take` the inode of each entry of `holder`, with its path if it is a directory. A file is its own only
/// entry. Returns false if some entries could not be read.
fn each_name(holder: &Path, mut take: impl FnMut(u64, Option<PathBuf>)) -> bool {
    match fs::read_dir(holder) {
        Ok(entries) => entries.enumerate().all(|(index, entry)| {
            let Ok(entry) = entry else { return false };
            take(
                entry.ino(),
                entry.file_type().is_ok_and(|kind| kind.is_dir()).then(|| entry.path()),
            );
            index < NAME_LIMIT
        }),
        Err(error) if error.kind() == ErrorKind::NotADirectory => {
            fs::metadata(holder).map(|file| take(file.ino(), None)).is_ok()
        }
        Err(error) => error.kind() == ErrorKind::NotFound,
    }
}

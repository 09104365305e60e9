//! The mounts of this process's namespace, through which one file can have several paths.

use std::fmt;

use super::below;

/// The device of a file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Device {
    major: u32,
    minor: u32,
}

impl Device {
    /// The device that the kernel knows by `number`.
    pub fn from_kernel(number: u32) -> Self {
        Self { major: number >> 20, minor: number & 0xf_ffff }
    }

    pub(super) fn parse(text: &str) -> Option<Self> {
        let (major, minor) = text.split_once(':')?;
        Some(Self { major: major.parse().ok()?, minor: minor.parse().ok()? })
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.major, self.minor)
    }
}

/// A table of mounts. Its paths have no final slash, so the root is empty.
#[derive(Debug, Default)]
pub struct Mounts {
    /// Sorted by device, and then with the mounts that show most of a file system first.
    all: Vec<Mount>,
}

#[derive(Debug)]
pub(super) struct Mount {
    pub(super) device: Device,
    /// The directory of the file system that the mount shows.
    root: Vec<u8>,
    pub(super) point: Vec<u8>,
    /// A mount hides those at the same point that have a lower number.
    number: usize,
}

impl Mounts {
    /// The mounts as they are now. Without /proc there are none.
    pub fn read() -> Self {
        Self::parse(&std::fs::read("/proc/self/mountinfo").unwrap_or_default())
    }

    fn parse(text: &[u8]) -> Self {
        let mount = |(number, line): (usize, &[u8])| {
            let mut words = line.split(|&byte| byte == b' ').skip(2);
            let device = Device::parse(str::from_utf8(words.next()?).ok()?)?;
            let (root, point) = (unescaped(words.next()?), unescaped(words.next()?));
            Some(Mount { device, root, point, number })
        };
        let mut all: Vec<_> =
            text.split(|&byte| byte == b'\n').enumerate().filter_map(mount).collect();
        all.sort_by_key(|mount| (mount.device, mount.root.len()));
        Self { all }
    }

    /// Whether `path` is the first of the paths for the file at `inner` in the file system of `device`. This
    /// is quick, and true of nearly every file.
    #[inline]
    pub fn is_first_path(&self, device: Device, inner: &[u8], path: &[u8]) -> bool {
        let first = self.showing(device, inner).next();
        first.is_some_and(|(mount, rest)| path.strip_suffix(rest) == Some(&mount.point))
    }

    /// The paths for the file at `inner` in the file system of `device`, in a fixed order.
    pub fn paths(&self, device: Device, inner: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        self.showing(device, inner).filter_map(|(mount, rest)| {
            let path = [&mount.point, rest].concat();
            let is_visible = self.holding(&path).is_some_and(|(top, _)| top.number == mount.number);
            is_visible.then(|| if path.is_empty() { b"/".to_vec() } else { path })
        })
    }

    /// The mounts that show that file, each with the file's path within it.
    #[inline]
    fn showing<'a>(
        &self,
        device: Device,
        inner: &'a [u8],
    ) -> impl Iterator<Item = (&Mount, &'a [u8])> {
        let from = &self.all[self.all.partition_point(|mount| mount.device < device)..];
        let own = from.iter().take_while(move |mount| mount.device == device);
        own.filter_map(|mount| Some((mount, below(inner, &mount.root)?)))
    }

    /// The mount that a resolved `path` lies in, and the rest of the path.
    pub(super) fn holding<'a>(&self, path: &'a [u8]) -> Option<(&Mount, &'a [u8])> {
        let all = self.all.iter().filter_map(|mount| Some((mount, below(path, &mount.point)?)));
        all.max_by_key(|(mount, _)| (mount.point.len(), mount.number))
    }

    /// The mounts whose points lie below `path`.
    pub(super) fn below(&self, path: &[u8]) -> impl Iterator<Item = &Mount> {
        self.all
            .iter()
            .filter(move |mount| below(&mount.point, path).is_some_and(|rest| !rest.is_empty()))
    }

    /// The device of the file at a resolved `path`, and the file's path within that file system.
    pub fn locate(&self, path: &[u8]) -> Option<(Device, Vec<u8>)> {
        let (mount, rest) = self.holding(path.strip_suffix(b"/").unwrap_or(path))?;
        Some((mount.device, [&mount.root, rest].concat()))
    }

    /// Every path for the file at a resolved `path`.
    pub(super) fn other_paths(&self, path: &[u8]) -> Vec<Vec<u8>> {
        self.locate(path)
            .map_or_else(Vec::new, |(device, inner)| self.paths(device, &inner).collect())
    }
}

/// A path of `mountinfo`, which writes white space and backslashes in octal.
fn unescaped(word: &[u8]) -> Vec<u8> {
    let mut parts = word.strip_suffix(b"/").unwrap_or(word).split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        path.push(digits.iter().fold(0, |byte, digit| byte << 3 | digit & 7));
        path.extend(rest);
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: &[u8] = b"1 0 8:1 /@ / rw - btrfs
2 1 8:1 /@/srv/my\\040data /data rw - btrfs
3 1 8:1 /@home /home rw - btrfs
4 1 0:30 / /srv/my\\040data/hidden rw - tmpfs
";

    #[test]
    fn a_file_has_a_path_through_each_mount_that_shows_it() {
        let (mounts, disk) = (Mounts::parse(TABLE), Device::from_kernel(8 << 20 | 1));
        let paths = |inner: &str| -> Vec<_> {
            mounts
                .paths(disk, inner.as_bytes())
                .map(|path| String::from_utf8(path).unwrap())
                .collect()
        };
        assert_eq!(paths("/@/srv/my data/a"), ["/srv/my data/a", "/data/a"]);
        assert_eq!(paths("/@/srv/my data/hidden/a"), ["/data/hidden/a"]);
        assert_eq!(paths("/@home"), ["/home"]);
        assert_eq!(paths("/@"), ["/"]);
        assert!(paths("/@snapshots/a").is_empty());
        assert!(mounts.is_first_path(disk, b"/@home/a", b"/home/a"));
        assert!(!mounts.is_first_path(disk, b"/@/srv/my data/a", b"/data/a"));
        assert_eq!(mounts.other_paths(b"/data"), [&b"/srv/my data"[..], b"/data"]);
    }
}

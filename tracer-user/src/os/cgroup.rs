//! The processes of a cgroup.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// Where the unified hierarchy is usually mounted.
const MOUNTS: [&str; 2] = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"];

pub(crate) struct Cgroup {
    path: PathBuf,
}

impl Cgroup {
    /// `path` is a cgroup's directory, its path as /proc/PID/cgroup gives it, or a system unit's name.
    pub(crate) fn find(path: &Path) -> Result<Self> {
        let relative = path.strip_prefix("/").unwrap_or(path);
        let below = MOUNTS
            .map(Path::new)
            .into_iter()
            .flat_map(|mount| [mount.join(relative), mount.join("system.slice").join(relative)]);
        let found = [path.to_owned()]
            .into_iter()
            .chain(below)
            .find(|candidate| candidate.join("cgroup.procs").is_file());
        let help = "give a directory under /sys/fs/cgroup; /proc/PID/cgroup shows a process's";
        found
            .map(|path| Self { path })
            .with_context(|| format!("{} is not a cgroup\nhelp: {help}", path.display()))
    }

    /// Opens the cgroup's directory if it is in the unified hierarchy, the only one that probes can
    /// test.
    pub(crate) fn unified(&self) -> Option<File> {
        self.path.join("cgroup.controllers").exists().then(|| File::open(&self.path).ok())?
    }

    /// The processes in this cgroup and its descendants that are in our pid namespace.
    pub(crate) fn members(&self) -> Vec<u32> {
        let (mut members, mut pending) = (Vec::new(), vec![self.path.clone()]);
        while let Some(directory) = pending.pop() {
            let listed = fs::read_to_string(directory.join("cgroup.procs")).unwrap_or_default();
            members.extend(
                listed.lines().filter_map(|pid| pid.parse::<u32>().ok()).filter(|&pid| pid != 0),
            );
            let entries = fs::read_dir(&directory).into_iter().flatten().flatten();
            pending.extend(
                entries
                    .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
                    .map(|entry| entry.path()),
            );
        }
        members
    }
}

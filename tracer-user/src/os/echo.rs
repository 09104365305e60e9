//! Finds the processes that relay Onlooker's own output. Listing their I/O would cause a feedback loop.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;

use super::procfs::{descriptors, directory, word};

/// The `candidates` that read Onlooker's output from a pipe or terminal, directly or through each other.
pub(crate) fn echoes(candidates: &[u32]) -> HashSet<u32> {
    let (mut channels, _) = ends(std::process::id());
    let mut others: Vec<_> = if channels.is_empty() {
        Vec::new()
    } else {
        candidates.iter().map(|&pid| (pid, ends(pid))).collect()
    };
    let mut found = HashSet::new();
    while let Some(position) =
        others.iter().position(|(_, (_, reads))| !reads.is_disjoint(&channels))
    {
        let (pid, (writes, _)) = others.swap_remove(position);
        found.insert(pid);
        channels.extend(writes);
    }
    found
}

/// The pipes and terminals that a process writes to, and those whose other end it reads.
fn ends(pid: u32) -> (HashSet<PathBuf>, HashSet<PathBuf>) {
    let (directory, mut writes, mut reads) = (directory(pid), HashSet::new(), HashSet::new());
    for (fd, target) in descriptors(&directory) {
        let is_pipe = target.as_os_str().as_encoded_bytes().starts_with(b"pipe:");
        if !is_pipe && !target.starts_with("/dev/pts") && target != Path::new("/dev/ptmx") {
            continue;
        }
        let info =
            std::fs::read_to_string(directory.join(format!("fdinfo/{fd}"))).unwrap_or_default();
        let flags = word(&info, "flags:")
            .and_then(|flags| i32::from_str_radix(flags, 8).ok())
            .map(OFlag::from_bits_retain);
        match word(&info, "tty-index:") {
            Some(index) => reads.insert(format!("/dev/pts/{index}").into()),
            None if is_pipe
                && flags.is_some_and(|flags| flags & OFlag::O_ACCMODE == OFlag::O_RDONLY) =>
            {
                reads.insert(target)
            }
            None => writes.insert(target),
        };
    }
    (writes, reads)
}

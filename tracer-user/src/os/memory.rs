//! How much memory Onlooker may use.

use std::fs;
use std::path::Path;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

/// The tightest limit in bytes, if there is one, and what sets it.
pub(crate) fn memory_limit() -> Option<(u64, &'static str)> {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let files =
        cgroups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => Some(("/sys/fs/cgroup", path, "memory.max")),
            [_, "memory", path] => Some(("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes")),
            _ => None,
        });
    let files = files.flat_map(|(mount, path, name)| {
        Path::new(path.trim_start_matches('/'))
            .ancestors()
            .map(move |group| Path::new(mount).join(group).join(name))
    });
    // cgroup v1 reports "no limit" as a huge number.
    let limits = files
        .filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok())
        .filter(|&bytes| bytes < 1 << 62);
    let addresses = getrlimit(Resource::RLIMIT_AS)
        .ok()
        .map(|(soft, _)| soft)
        .filter(|&soft| soft != RLIM_INFINITY);
    let limits = limits.map(|bytes| (bytes, "the cgroup's memory limit"));
    limits.chain(addresses.map(|bytes| (bytes, "the limit on address space (ulimit -v)"))).min()
}

/// The machine's memory in bytes, or Onlooker's limit if that is less.
pub(crate) fn available_memory() -> u64 {
    let installed = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |info| info.ram_total());
    memory_limit().map_or(installed, |(limit, _)| limit.min(installed))
}

/// Returns freed memory to the kernel. glibc would keep it, such as the BTF types after the probes load.
pub(crate) fn return_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it has no preconditions.
    unsafe {
        nix::libc::malloc_trim(0)
    };
}

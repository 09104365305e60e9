//! The file system in which the kernel lists its trace events.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use anyhow::{Context, Result};
use rustix::fs::{Mode, OFlags};
use rustix::mount::{FsMountFlags, FsOpenFlags, MountAttrFlags};

const MOUNT_POINT: &str = "/sys/kernel/tracing";

/// The root of tracefs.
pub(super) struct Tracefs(OwnedFd);

impl Tracefs {
    pub(super) fn open() -> Result<Self> {
        mounted().or_else(|_| private()).map(Self).context("cannot read tracefs")
    }

    pub(super) fn file(&self, path: &str, flags: OFlags) -> Result<File> {
        let file = rustix::fs::openat(&self.0, path, flags | OFlags::CLOEXEC, Mode::empty());
        Ok(file.with_context(|| format!("cannot open {path} in tracefs"))?.into())
    }

    /// The number by which perf knows the `event`, which is named as `GROUP/NAME`.
    pub(super) fn id_of(&self, event: &str) -> Result<u32> {
        let file = self.file(&format!("events/{event}/id"), OFlags::RDONLY)?;
        Ok(io::read_to_string(file)?.trim().parse()?)
    }
}

fn mounted() -> io::Result<OwnedFd> {
    std::fs::metadata(format!("{MOUNT_POINT}/events"))?;
    Ok(File::open(MOUNT_POINT)?.into())
}

/// Makes a detached mount, which no other process sees. It ends when its descriptor is closed.
fn private() -> io::Result<OwnedFd> {
    let context = rustix::mount::fsopen("tracefs", FsOpenFlags::FSOPEN_CLOEXEC)?;
    rustix::mount::fsconfig_create(&context)?;
    Ok(rustix::mount::fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, MountAttrFlags::empty())?)
}

//! The descriptors that Onlooker was started with, which the command inherits.

use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, BorrowedFd, RawFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::PathBuf;

use nix::libc::{F_GETFD, FD_CLOEXEC, fcntl};
use rustix::fs::{OFlags, fcntl_getfl, fstatfs};

use super::Account;

const PIPEFS_MAGIC: i64 = 0x5049_5045;

/// The descriptors that a child would keep across an exec. Onlooker's own are not among them.
pub(super) fn inherited() -> Vec<(RawFd, BorrowedFd<'static>)> {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let numbers = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    // SAFETY: the call takes no pointers, and fails on a descriptor that is not open.
    let is_kept = |&fd: &RawFd| matches!(unsafe { fcntl(fd, F_GETFD) }, flags @ 0.. if flags & FD_CLOEXEC == 0);
    // SAFETY: the descriptor is open, and Onlooker closes none that it has inherited.
    numbers.filter(is_kept).map(|fd| (fd, unsafe { BorrowedFd::borrow_raw(fd) })).collect()
}

/// The paths of the files that Onlooker's caller has opened for writing, as a shell's `>` does.
pub(crate) fn redirected_files() -> Vec<Vec<u8>> {
    let is_writable =
        |fd| fcntl_getfl(fd).is_ok_and(|flags| flags.intersects(OFlags::WRONLY | OFlags::RDWR));
    let writable = inherited().into_iter().filter(|&(_, fd)| is_writable(fd));
    let paths =
        writable.filter_map(|(number, _)| fs::read_link(format!("/proc/self/fd/{number}")).ok());
    paths
        .filter(|path| path.is_file())
        .map(PathBuf::into_os_string)
        .map(OsStringExt::into_vec)
        .collect()
}

/// Standard streams of root's that belong to another user until this is dropped.
///
/// sudo gives root a terminal of its own. A command that runs as the caller could use that, but could not
/// open it again, as `> /dev/stderr` does.
#[derive(Default)]
pub(super) struct LentStreams(Vec<File>);

impl LentStreams {
    pub(super) fn to(user: &Account) -> Self {
        let lend = |fd: BorrowedFd<'_>| {
            let file = File::from(fd.try_clone_to_owned().ok()?);
            let is_pipe = fstatfs(fd).is_ok_and(|system| system.f_type == PIPEFS_MAGIC);
            // Every user can open /dev/tty and its like already.
            let is_private =
                file.metadata().is_ok_and(|own| own.uid() == 0 && own.mode() & 0o006 == 0);
            let is_lent = is_private
                && (is_pipe || fd.is_terminal())
                && fchown(fd, Some(user.uid.as_raw()), None).is_ok();
            is_lent.then_some(file)
        };
        Self(
            [io::stdin().as_fd(), io::stdout().as_fd(), io::stderr().as_fd()]
                .into_iter()
                .filter_map(lend)
                .collect(),
        )
    }
}

impl Drop for LentStreams {
    fn drop(&mut self) {
        self.0.iter().for_each(|file| _ = fchown(file, Some(0), None));
    }
}

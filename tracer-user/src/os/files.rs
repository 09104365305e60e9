//! Files that Onlooker writes. They hold other programs' bytes, so only their owner may read them.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc::ENXIO;
use nix::unistd::geteuid;

use super::Account;

const MODE: u32 = 0o600;

/// A file that is known to be writable, but not yet touched.
///
/// If it is dropped unclaimed, an old file keeps its contents and a new one is removed.
pub(crate) struct Destination {
    path: PathBuf,
    /// `None` for a named pipe that nobody has opened for reading yet.
    file: Option<File>,
    owner: Option<Account>,
    is_new: bool,
    /// Whether `path` is the file's own name, as opposed to a link such as `/dev/stdout`.
    is_direct: bool,
}

impl Destination {
    /// Opens `path` with the rights of `owner` if they suffice, and otherwise with our own.
    pub(crate) fn open(path: &Path, owner: Option<Account>) -> Result<Self> {
        Self::open_with(path, owner, OFlag::O_NONBLOCK)
    }

    /// `pipe_flags` are added to the open flags if `path` is a named pipe.
    fn open_with(path: &Path, owner: Option<Account>, pipe_flags: OFlag) -> Result<Self> {
        let existing = fs::symlink_metadata(path).ok();
        let is_link = existing.as_ref().is_some_and(fs::Metadata::is_symlink);
        let is_pipe = fs::metadata(path).is_ok_and(|file| file.file_type().is_fifo());
        let mut flags = OFlag::O_NOCTTY | if is_pipe { pipe_flags } else { OFlag::empty() };
        flags.set(OFlag::O_NOFOLLOW, !is_link);
        let open = || {
            let opened = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .mode(MODE)
                .custom_flags(flags.bits())
                .open(path);
            match opened {
                Err(error) if is_pipe && error.raw_os_error() == Some(ENXIO) => Ok(None),
                opened => opened.map(Some),
            }
        };
        let file = match owner.as_ref().map(|owner| owner.with_file_rights(open)) {
            Some(Ok(file)) => file,
            _ if geteuid().is_root() && could_mislead(path) => {
                bail!(
                    "will not write to {} as root, since it is a link or lies behind one\nhelp: name the file by its own path",
                    path.display()
                )
            }
            _ => open().with_context(|| format!("cannot write to {}", path.display()))?,
        };
        Ok(Self {
            path: path.to_owned(),
            file,
            owner,
            is_new: existing.is_none(),
            is_direct: !is_link,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether [`Self::claim`] has to wait for a reader.
    pub(crate) fn lacks_reader(&self) -> bool {
        self.file.is_none()
    }

    /// Empties the file, and gives it to its owner. Devices and pipes stay as they are.
    pub(crate) fn claim(mut self) -> io::Result<File> {
        self.is_new = false;
        let Some(file) = self.file.take() else {
            let opened = Self::open_with(&self.path, self.owner.take(), OFlag::empty());
            return opened.map_err(io::Error::other)?.claim();
        };
        let kind = file.metadata()?.file_type();
        if kind.is_fifo() {
            // From here on, a write waits for the reader.
            fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        } else if kind.is_file() {
            file.set_len(0)?;
            // Ignore errors: some file systems have no modes or owners, and the report matters more.
            if self.is_direct {
                _ = file.set_permissions(Permissions::from_mode(MODE));
                _ = self
                    .owner
                    .as_ref()
                    .map(|owner| fchown(&file, Some(owner.uid.as_raw()), Some(owner.gid.as_raw())));
            }
        }
        Ok(file)
    }
}

impl Drop for Destination {
    fn drop(&mut self) {
        if self.is_new {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// Whether another user could have redirected `path` to a system file with a symbolic or hard link.
fn could_mislead(path: &Path) -> bool {
    let is_suspect = |file: fs::Metadata| {
        if file.is_symlink() { file.uid() != 0 } else { file.is_file() && file.nlink() > 1 }
    };
    path.ancestors().filter_map(|step| fs::symlink_metadata(step).ok()).any(is_suspect)
}

/// Whether both paths lead to one regular file.
pub(crate) fn same_file(left: &Path, right: &Path) -> bool {
    let identity = |path| {
        fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    identity(left).is_some_and(|left| Some(left) == identity(right))
}
